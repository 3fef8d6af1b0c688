"""What a writer may delete: packs that were never committed, and shards that no root and no reader needs.

Shards that a reader still needs are listed in the catalog with the seq at which they died. A reader's pin
names its own seq, so it holds back only what it can see, and the first commit after it frees the rest.
"""

import os
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from ...disks import Disk
from ..catalog.segments import TOMBSTONE
from ..catalog.tree import Catalog
from ..packs.diskset import DiskSet
from ..records.dead import DeadShards
from ..records.members import Seat
from ..records.names import DEAD, past
from ..records.objects import shard_name
from ..records.root import Root

Dead = dict[bytes, DeadShards]
"""By pack id."""


@dataclass
class DeadList:
    """How a commit changes the list of dead shards. `freed` come off it, and `count` records are left."""

    changes: dict[bytes, bytes] = field(default_factory=dict)
    freed: Dead = field(default_factory=dict)
    count: int = 0


class Garbage:
    """What one writer has yet to delete.

    `uncommitted` has the ids of the packs written since the last commit began. `unlisted` has dead shards that
    are neither deleted yet nor listed in the catalog.
    """

    def __init__(self, disks: DiskSet) -> None:
        self.uncommitted: set[bytes] = set()
        self.unlisted: Dead = {}
        self._disks = disks
        self._saw_no_reader = False
        self._process = os.getpid()

    def track(self, pack_id: bytes) -> None:
        """Note a new pack, which is deleted again unless a commit comes to refer to it."""
        self.uncommitted.add(pack_id)

    def hand_over_uncommitted(self) -> None:
        """Hand over the new packs to a commit. From here on a root may refer to them."""
        self.uncommitted = set()

    def discard_uncommitted(self, but: Iterable[bytes] = ()) -> None:
        """Delete the new packs. A forked child leaves them alone, as its parent still needs them."""
        ids = self.uncommitted.difference(but)
        self.uncommitted -= ids
        if ids and os.getpid() == self._process:
            self._disks.delete([shard_name(id) for id in ids])

    def pinned_seqs(self) -> frozenset[int] | None:
        """The seqs that readers have pinned on any disk, or None if one of them may need anything."""
        found = self._disks.each(lambda _, disk: disk.pinned_seqs(), routine=True).values()
        known = [seqs for seqs in found if seqs is not None]
        self._saw_no_reader = len(known) == len(found) and not any(known)
        return frozenset().union(*known) if len(known) == len(found) else None

    def likely_pinned_seqs(self, root: Root) -> frozenset[int] | None:
        """As `pinned_seqs`; but if the last look found no reader, and nothing is listed as dead, this guesses none.

        A wrong guess costs nothing, since `sweep` looks again before it deletes shards that were never listed.
        """
        return frozenset() if self._saw_no_reader and not root.dead_records else self.pinned_seqs()

    def update_list(self, root: Root, dying: Dead, pinned: Set[int] | None) -> DeadList:
        """List those of the dying shards that a reader needs, and take off the list those that none does.

        A reader that comes after `pinned` was read elects this root or a later one, so it needs none of the latter.
        """
        listed: Dead = {}
        if root.dead_records:
            records = Catalog(self._disks, root.catalog).records(DEAD, past(DEAD))
            listed = {key[1:]: DeadShards.decode(value) for key, value in records if value}
        freed = {id: dead for id, dead in listed.items() if not dead.is_needed_by(pinned)}
        added = {id: dead.joined(listed.get(id)) for id, dead in dying.items() if dead.is_needed_by(pinned)}
        changes = {DEAD + id: TOMBSTONE for id in freed}
        changes |= {DEAD + id: dead.encode() for id, dead in added.items()}
        freed = {id: dead for id, dead in freed.items() if id not in added}
        return DeadList(changes, freed, count=len((listed.keys() | added.keys()) - freed.keys()))

    def sweep(self, freed: Dead) -> None:
        """Delete the freed shards, and the unlisted ones that no reader needs. Only a commit makes that safe."""
        pinned = self.pinned_seqs() if self.unlisted else None
        unneeded = {id: dead for id, dead in self.unlisted.items() if not dead.is_needed_by(pinned)}
        self.unlisted = {id: dead for id, dead in self.unlisted.items() if id not in unneeded}
        doomed = [*unneeded.items(), *freed.items()]
        names: dict[Seat, list[str]] = {}
        for id, dead in doomed:
            for seat in dead.seats:
                names.setdefault(seat, []).append(shard_name(id))
        self.delete(names)

    def delete(self, names: Mapping[Seat, Iterable[str]]) -> None:
        """Delete these objects from their disks."""

        def clear(seat: Seat, disk: Disk) -> None:
            for name in names[seat]:
                disk.delete(name)

        self._disks.each(clear, names)
