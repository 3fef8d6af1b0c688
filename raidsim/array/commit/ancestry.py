"""Looking a commit up in a root's lineage, whose older part is in that root's catalog."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...support.runtime import Runtime
from ..catalog.tree import Catalog
from ..packs.diskset import DiskSet
from ..records.lineage import Run
from ..records.root import Root
from .probe import DiskProbe


@dataclass(frozen=True)
class Ancestry:
    """Answers from a root alone where it can, and otherwise reads the catalog from the probed disks."""

    probes: Sequence[DiskProbe]
    runtime: Runtime

    def lacks(self, root: Root, commit: Run) -> bool:
        """Whether the root is known not to descend from this commit.

        Of the commits before its lineage begins, which format 1 had forgotten, nothing is known.
        """
        if commit.start < root.lineage_since or any(run.includes(commit) for run in root.lineage):
            return False
        return not any(Catalog(self._disks_of(root), root.catalog).records(commit.key, commit.past_keys))

    def _disks_of(self, root: Root) -> DiskSet:
        """Of two clones, the one that holds this root is sure to have its catalog."""
        in_order = sorted(self.probes, key=lambda probe: probe.root == root)
        found = {
            probe.label.disk: probe.disk for probe in in_order if probe.label and probe.root and probe.disk
        }
        live = {member.seat: found[member.disk] for member in root.members if member.disk in found}
        disks = DiskSet(root.array, root.members, live, self.runtime)
        disks.note_retired(root.participants, found)
        disks.warns = False  # Without a pin, what looks like damage may have been swept.
        return disks
