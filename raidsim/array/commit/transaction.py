"""Preparing one commit: its segment of the catalog, its root, and the shards that it leaves unused."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...errors import NoSpace
from ..catalog.merge import merge, segments_to_keep
from ..catalog.tree import Catalog
from ..packs.diskset import DiskSet
from ..packs.reserve import FULL_MERGE_SHARE, require_reserves
from ..records.dead import DeadShards
from ..records.members import Seat
from ..records.names import DEAD, PACKS
from ..records.pack import Pack
from ..records.root import Root
from ..records.segment import Segment
from .garbage import Dead, Garbage

PRESENT = b"\1"
"""The value of a record whose key says all."""

_RUNS_IN_ROOT = 16  # At twice as many, the older runs of the lineage move into the catalog.


@dataclass(frozen=True)
class Prepared:
    """A root that is ready to be published.

    Once it is in force, no reader needs the `freed` shards, and the `unlisted` ones are dead too.
    """

    root: Root
    freed: Dead
    unlisted: Dead


@dataclass(frozen=True)
class Transaction:
    """An `edit` of the root and `changes` to the catalog, which give up the `dropped` seats of some packs.

    `keep` is how many of the oldest segments are not to be merged; by default that follows from their sizes.
    An `urgent` one may use a full disk's reserve. Only one that nothing would be lost with is not `in_lineage`.
    """

    edit: Callable[[Root], Root] = lambda root: root
    changes: Mapping[bytes, bytes] = field(default_factory=dict)
    dropped: Sequence[tuple[Pack, Iterable[Seat]]] = ()
    keep: int | None = None
    new_data: bool = False
    urgent: bool = True
    in_lineage: bool = True

    def prepare(self, disks: DiskSet, before: Root, garbage: Garbage, *, may_sweep: bool) -> Prepared:
        """Write the new segment, if there is one. Unless `may_sweep`, all dead shards are kept and listed."""
        root, changes, seq = self.edit(before), dict(self.changes), before.seq + 1
        if self.in_lineage and len(root.lineage) >= 2 * _RUNS_IN_ROOT:
            changes |= {run.key: PRESENT for run in root.lineage[:-_RUNS_IN_ROOT]}
            root = replace(root, lineage=root.lineage[-_RUNS_IN_ROOT:])
        keep = len(root.catalog)
        if self.keep is not None:
            keep = self.keep
        elif changes:
            keep = segments_to_keep(root.catalog, changes, len(disks.members))

        dying = self._dying(disks, garbage, seq)
        pinned = garbage.likely_pinned_seqs(before) if may_sweep else None
        dead_list = garbage.update_list(before, dying | _packs_of(root.catalog[keep:], disks, seq), pinned)
        changes |= dead_list.changes
        if changes or keep < len(root.catalog):
            catalog = self._write_catalog(disks, before, garbage, changes, keep)
            root = replace(root, catalog=catalog, dead_records=dead_list.count)
        if not self.urgent:
            require_reserves(disks, root)

        dying |= _packs_of((old for old in before.catalog if old not in root.catalog), disks, seq)
        freed = dead_list.freed
        unlisted = {
            id: dead.joined(freed.pop(id, None)) for id, dead in dying.items() if not changes.get(DEAD + id)
        }
        view = Catalog(disks, before.catalog, changes)
        return Prepared(root, _unused(freed, root, view), _unused(unlisted, root, view))

    def _dying(self, disks: DiskSet, garbage: Garbage, seq: int) -> Dead:
        """The dropped shards, the new packs that no file has come to use, and what earlier commits left."""
        dying = dict(garbage.unlisted)
        for id in garbage.uncommitted:
            if not self.changes.get(PACKS + id):
                dying[id] = DeadShards(seq, seq, frozenset(disks.seats))
        for pack, seats in self.dropped:
            if seats := frozenset(seats):
                dying[pack.id] = DeadShards(pack.born, seq, seats).joined(dying.get(pack.id))
        return dying

    def _write_catalog(
        self, disks: DiskSet, root: Root, garbage: Garbage, changes: Mapping[bytes, bytes], keep: int
    ) -> tuple[Segment, ...]:
        """Merge the changes with all but the `keep` oldest segments.

        Where that does not fit, a commit that is not urgent does without the merge. An urgent one takes the
        reserve and merges all the more, since only a merge gives back the room that tombstones take.
        """
        segments, data_packs = root.catalog, set(garbage.uncommitted)
        attempts = [(keep, False)]  # How many segments to keep, and whether to use the reserve.
        if self.urgent:
            sizes = [segment.size for segment in segments]
            is_due = sum(sizes[1:]) > FULL_MERGE_SHARE * sum(sizes[:1])
            attempts += [(0 if is_due else keep, True), (min(max(keep, 1), len(segments)), True)]
        *earlier, last = dict.fromkeys([*attempts, (len(segments), self.urgent)])

        def attempt(keep: int, urgent: bool) -> tuple[Segment, ...]:
            return merge(disks, root, keep, changes, urgent=urgent, written=garbage.track)

        for each in earlier:
            try:
                return attempt(*each)
            except NoSpace:
                garbage.discard_uncommitted(but=data_packs)
        return attempt(*last)


def _packs_of(segments: Iterable[Segment], disks: DiskSet, seq: int) -> Dead:
    """The packs of segments that are merged away at this seq."""
    seats = frozenset(disks.seats)
    return {pack.id: DeadShards(segment.born, seq, seats) for segment in segments for pack in segment.packs}


def _unused(dead: Dead, root: Root, catalog: Catalog) -> Dead:
    """Leave out what the new root uses after all, such as a shard that has come back to a seat that it had left."""
    in_catalog = {pack.id for segment in root.catalog for pack in segment.packs}
    unused = {id: shards for id, shards in dead.items() if id not in in_catalog}
    for id, shards in unused.items():
        if catalog.get(PACKS + id):
            unused[id] = replace(shards, seats=shards.seats.difference(catalog.pack(id).seats))
    return unused
