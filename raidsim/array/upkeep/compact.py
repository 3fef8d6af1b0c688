"""Bringing the stored data into line with the array's shape, and giving back the room that is dead."""

from dataclasses import dataclass
from typing import Literal

from ...errors import DataLoss, NoQuorum, Remedy
from ..catalog.inventory import Inventory, files_in
from ..catalog.tree import Catalog
from ..commit.writer import Writer
from .compaction import Compaction, Tidying
from .debris import await_readers, sweep_debris
from .moving import Mover
from .shapes import can_place
from .turns import Turns


@dataclass(frozen=True)
class CompactReport:
    """`packs` were rewritten, and `moved_shards` only copied to another disk. `freed_bytes` is over all disks.

    `deferred` says that garbage had to be left. `deferred_by` then says why: a "reader" may still need it,
    or the disks present are a "minority".
    """

    packs: int
    moved_bytes: int
    freed_bytes: int
    deferred: bool
    deferred_by: Literal["reader", "minority"] | None = None
    moved_shards: int = 0


def compact(turns: Turns, tidying: Tidying | None) -> CompactReport:
    """Move what is misplaced or in another layout. With `tidying`, also free dead room and even a pool out.

    A shard is copied alone wherever that will do, since rewriting its pack reads and writes all of them.
    """
    with turns.view() as (disks, root):  # The first commit already frees what readers had held back.
        before = Inventory(disks, root).total_bytes()
    is_swept = sweep_debris(turns)
    mover, compaction = Mover(turns), Compaction(turns, tidying)
    mover.evacuate()
    _refuse_to_trade_live_for_absent(turns.writer)
    compaction.run()
    if tidying and turns.writer.root.is_pool:
        mover.even_out()
        if turns.writer.root.placement == "widest":  # More disks may have room now.
            compaction.run()
    is_swept = _sweep_again(turns, is_swept)
    writer = turns.take_turn()
    catalog = writer.root.catalog
    if tidying and (len(catalog) > 1 or any(segment.tombstones for segment in catalog)):
        writer.merge_catalog()
    deferred_by: Literal["reader", "minority"] | None = None
    if not is_swept or _has_dead_shards(writer):
        deferred_by = "reader" if writer.has_majority() else "minority"
    with turns.view() as (disks, root):
        if lost := sorted(compaction.lost.union(files_in(Catalog(disks, root.catalog), mover.holes))):
            message = f"{len(lost):,} files lie in packs that cannot be read in full, and were left there"
            raise DataLoss(message, lost, remedy=Remedy("find lost"))
        after = Inventory(disks, root).total_bytes()
    return CompactReport(
        packs=compaction.packs,
        moved_bytes=compaction.bytes + mover.bytes,
        freed_bytes=max(0, before - after),
        deferred=deferred_by is not None,
        deferred_by=deferred_by,
        moved_shards=mover.shards,
    )


def _refuse_to_trade_live_for_absent(writer: Writer) -> None:
    """Rewriting the packs that are left on a live disk would give its share to one that cannot take it."""
    root, live = writer.root, writer.disks.live
    leaving = [member for member in root.members if member.leaving and member.seat in live]
    if root.is_pool:
        present = (member for member in root.members if member.seat in live)
        needed = set() if can_place(root.layout, root.placement, present) else {m.seat for m in leaving}
    else:
        needed = {m.seat for m in leaving if m.heir is not None and root.heir_of(m.seat) not in live}
    if not needed:
        return
    for pack in writer.catalog().packs():
        if stuck := needed.intersection(pack.seats):
            seat = stuck.pop()
            raise NoQuorum(
                f"disk {writer.disks.slot_of(seat)} keeps its shards, as a disk that should take them is absent",
                remedy=Remedy("regain disks"),
            )


def _has_dead_shards(writer: Writer) -> bool:
    """Whether shards that are no longer in use have yet to be deleted."""
    return bool(writer.root.dead_records or writer.garbage.unlisted)


def _sweep_again(turns: Turns, is_swept: bool) -> bool:
    """Free what readers held back, if they end within a moment. Returns whether all debris has gone."""
    writer = turns.take_turn()
    is_held_back = not is_swept or _has_dead_shards(writer)
    if not is_held_back or not writer.has_majority():
        return is_swept
    await_readers(writer)
    writer.commit_unchanged()
    return is_swept or sweep_debris(turns)
