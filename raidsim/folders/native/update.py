"""Protecting a folder, for the first time or again.

Files that are new or edited go into one new set, along with those of any set that is made again. All others keep
their blocks. A file that is damaged or missing keeps its set from being made again, until it is accepted.
"""

import os
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...errors import InvalidInput, Remedy
from ...support import posix
from ...support.filesystems import clock_tick_ns
from ...support.progress import Meter
from ...support.walk import Excludes, SourceChanged
from ..blocks import Numbers
from ..errors import UnreadableParity
from ..extents import Extent, is_damage
from ..reports import FileReport, ProtectReport, Skipped
from ..resources import Resources
from ..scope import holds_parity, is_same_folder, names_within
from .changes import NO_BLOCKS_YET, Changes
from .comparison import Comparison
from .listing import Listing, stamp_of
from .manifest import FILE, LINK, Entries, Manifest
from .plan import Plan, count_less_protected, standings_of
from .sets import BLOCK, SetLayout
from .store import MANIFEST_COPIES, ParityFolder
from .volumes import SetWriter, StoredChecksums

_LEFT_OUT = NO_BLOCKS_YET - 1  # in place of the first block of a new file that could not be read
_MOST_GONE = 0.9  # of the protected blocks: if more is gone from a folder elsewhere, it is another one
# If files that could not be read use up more than this share of a new set's parity, the set is made again.
_MOST_SPOILT = 0.05


@dataclass(frozen=True)
class Request:
    """What a caller asks of `protect`. Settings that are None stay as they were."""

    redundancy: float | None = None
    exclude: Sequence[str] | None = None
    accept: Sequence[str] = ()
    full: bool = False


def protect(folder: str, parity: str, request: Request, resources: Resources, meter: Meter) -> ProtectReport:
    """Bring the parity in the folder `parity` up to date with `folder`."""
    accepted = names_within(folder, request.accept)
    store = ParityFolder(parity)
    with store.made_for(folder), store.locked():
        old = Manifest()
        try:
            old = store.load() if holds_parity(parity) else old
        except UnreadableParity:
            if not request.full:
                raise
        update = _Update(folder, store, old, request, accepted, resources, meter)
        try:
            return update.run()
        except BaseException:
            with suppress(OSError):  # A full disk must not stay full of volumes that never came into force.
                copies = store.generations().get(update.draft.generation, ())
                if len(copies) < MANIFEST_COPIES and store.is_current(old):
                    store.remove_unneeded(old)
            raise


def parity_mode(folder: str, entries: Entries) -> int:
    """Parity gives away names and content, so it is no more widely readable than all that it protects."""
    modes = entries.rows["mode"][entries.rows["kind"] != LINK]
    return int(np.bitwise_and.reduce(modes, initial=os.stat(folder).st_mode & 0o777)) & 0o044 | 0o600


class _Update:
    """One run. `draft` is the next manifest, with its entries still numbered by the old sets."""

    def __init__(
        self,
        folder: str,
        store: ParityFolder,
        old: Manifest,
        request: Request,
        accepted: Collection[bytes],
        resources: Resources,
        meter: Meter,
    ) -> None:
        self.folder, self.store, self.meter = folder, store, meter
        self.root = os.path.join(os.fsencode(folder), b"")
        exclude = old.exclude if request.exclude is None else tuple(filter(None, request.exclude))
        listing = Listing(self.root, store.path, exclude, old.entries)
        comparison = Comparison(
            self.root, old, listing, StoredChecksums(store, old), resources, meter, accepted
        )
        _check_accepted(folder, accepted, old.entries, listing.entries)
        if b"" not in accepted:
            _refuse_another_folder(folder, store, comparison)
        changes = Changes(comparison, accepted, Excludes(exclude) if exclude != old.exclude else None)
        self.stamps, self.skipped, self.tally = listing.stamps, listing.skipped, changes.tally
        for entry, error in comparison.search.errors.items():
            self._note_unreadable(comparison.present_name(entry), error)
        self.held = comparison.reports(changes.held)
        self.missing = {comparison.present_name(entry) for entry in changes.missing}
        self.pinned = set(old.set_of_entries()[changes.held + changes.unseen].tolist()) - {-1}
        self.read_bytes = 0
        self.draft = Manifest(
            generation=max([old.generation, *store.generations()]) + 1,
            redundancy=request.redundancy or old.redundancy,
            exclude=exclude,
            inode=os.stat(folder).st_ino,
            sets=old.sets,
            entries=changes.entries,
        )
        self.full = request.full or self.draft.redundancy != old.redundancy
        self.old_generation = old.generation
        self.mode = parity_mode(folder, self.draft.entries)
        self.resources = resources.beside(len(self.draft.entries))
        if store.is_current(old):
            store.remove_unneeded(old)
        store.restrict(self.mode)
        old.entries = Entries()

    def _note_unreadable(self, name: bytes, error: OSError) -> None:
        self.skipped.append(Skipped(os.fsdecode(name), (error.strerror or str(error)).lower(), failed=True))

    def run(self) -> ProtectReport:
        """Write the next generation, planning it again for as long as files fail, and report on it."""
        while not (manifest := self._attempt()):
            pass
        rows = manifest.entries.rows
        protected = (rows["kind"] == FILE) & ((rows["size"] == 0) | (rows["fingerprint"] != 0))
        return ProtectReport(
            folder=self.folder,
            format="kplusm",
            state="degraded" if self.held else "healthy",
            parity_folder=self.store.path,
            file_count=int(np.count_nonzero(protected)),
            size=int(rows["size"][protected].sum()),
            parity_size=self.store.size(),
            read_bytes=self.read_bytes,
            added=self.tally["added"],
            edited=self.tally["edited"],
            moved=self.tally["moved"],
            removed=self.tally["removed"],
            less_protected=count_less_protected(manifest, standings_of(manifest, self.missing)),
            files=tuple(sorted(self.held, key=lambda file: file.path)),
            skipped=tuple(self.skipped),
        )

    def _attempt(self) -> Manifest | None:
        """Write the next generation. If reading the files shows that the plan must change, note why and give up."""
        due = {
            index for index, layout in enumerate(self.draft.sets) if self.full or self._lacks_volumes(layout)
        }
        plan = Plan(self.draft, due, self.pinned)
        if plan.coded.any():
            layout = plan.manifest.sets[-1]
            with SetWriter(self.store, layout, layout.all_volumes, self.mode) as writer:
                if not self._can_do_without(self._encode(writer, plan), layout):
                    return None
                writer.publish(plan.to_bytes())
        elif not self.store.flawed and plan.to_bytes(self.old_generation) == self.store.stored:
            return plan.manifest
        self.store.commit(plan.manifest, plan.to_bytes(), self.mode)
        self.store.remove_unneeded(plan.manifest)
        return plan.manifest

    def _lacks_volumes(self, layout: SetLayout) -> bool:
        return any(self.store.size_of(volume.name) != volume.size for volume in layout.all_volumes)

    def _encode(self, writer: SetWriter, plan: Plan) -> dict[int, OSError | None]:
        """Code the planned files and set their fingerprints.

        Returns those that failed, by their index in the draft: each with its error, or with None if it was
        protected before and has other content now.
        """
        entries, files, in_draft = plan.manifest.entries, np.flatnonzero(plan.coded), plan.in_draft
        table, failures = entries.table().subset(files), dict[int, OSError | None]()

        def note(extent: Extent, error: OSError) -> None:
            failures[table.owner(extent.start // BLOCK)] = error

        _wait_for_the_clock(entries, files)
        writer.encode(table.extents(self.root), self.resources, self.meter, note)
        fingerprints = np.zeros(len(files), np.uint64)
        for blocks, digests in writer.write_checksums():
            table.add_to_fingerprints(fingerprints, blocks.start, digests)
        earlier = entries.rows["fingerprint"][files]
        for file in np.flatnonzero((earlier != 0) & (earlier != fingerprints)).tolist():
            failures.setdefault(file, None)
        stamps = self.stamps[in_draft[files]]
        for file, (name, stamp) in enumerate(zip(table.names, stamps.data, strict=True)):
            try:
                if stamp_of(posix.at_any_depth(os.lstat, self.root + name)) != stamp:
                    failures[file] = SourceChanged()
            except OSError as error:
                failures[file] = error
        fingerprints[list(failures)] = 0
        entries.rows["fingerprint"][files] = fingerprints
        self.read_bytes += int(table.sizes.sum())
        return {int(in_draft[files[file]]): error for file, error in failures.items()}

    def _can_do_without(self, failures: dict[int, OSError | None], layout: SetLayout) -> bool:
        """Note the files that failed, and return whether the new set is of use all the same."""
        entries, sets, spoilt, usable = self.draft.entries, self.draft.set_of_entries(), 0, True
        for file, error in failures.items():
            name = os.fsdecode(entries.names[file])
            if sets[file] >= 0:
                self.pinned.add(int(sets[file]))
                usable = False
                if error is None or is_damage(error):
                    entries.rows["suspect"][file] = 1
                    self.held.append(FileReport(name, "damaged"))
                    continue
            else:
                spoilt += -(-int(entries.rows["size"][file]) // BLOCK)
                entries.rows["first"][file] = _LEFT_OUT
            assert error is not None
            self._note_unreadable(entries.names[file], error)
        return usable and spoilt <= _MOST_SPOILT * len(layout.parity_blocks) and spoilt < layout.blocks


def _refuse_another_folder(folder: str, store: ParityFolder, comparison: Comparison) -> None:
    """Parity that lies elsewhere may be another folder's, or the folder may be an empty mount point."""
    if is_same_folder(os.path.dirname(os.path.abspath(store.path)), folder):
        return
    search, is_file = comparison.search, comparison.old.rows["kind"] == FILE
    blocks = int(search.table.counts[is_file].sum())
    gone = int(search.table.count_among(np.flatnonzero(~search.found))[is_file].sum())
    if os.stat(folder).st_ino != comparison.manifest.inode:
        is_other = gone > _MOST_GONE * blocks
    else:  # The tops of two drives have the same inode number.
        is_other = os.path.ismount(folder) and gone == blocks > 0 and int(is_file.sum()) > 1
    if is_other:
        raise InvalidInput(
            f"{folder} has next to none of the files that the parity in {store.path} protects",
            remedy=Remedy("other parity or accept"),
        )


def _check_accepted(folder: str, accepted: Collection[bytes], old: Entries, now: Entries) -> None:
    if accepted and (unknown := set(accepted).difference([b""], old.names, now.names)):
        raise InvalidInput(f"{os.fsdecode(min(unknown))} is not in {folder}, and was not protected there")


def _wait_for_the_clock(entries: Entries, files: Numbers) -> None:
    """An edit within the same tick of the filesystem's clock would keep the file's time, and later pass for rot."""
    now = time.time_ns()
    recent = files[np.abs(entries.rows["seconds"][files] - now // 10**9) <= 3]
    ends = [mtime + clock_tick_ns(mtime) for mtime in map(entries.mtime_ns, recent.data) if mtime <= now]
    time.sleep(max(0, max(ends, default=now) - now) / 1e9)
