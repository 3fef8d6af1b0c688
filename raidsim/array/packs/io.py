"""Writing, verifying and repairing one pack. Packs are independent, so each of these can run anywhere."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from erasure.layout import Layout

from ...errors import DataLoss, NotAuthentic, Remedy, Unavailable
from ...striping.geometry import TAG_BYTES, Position, Striping, cut, tag_sum
from ...striping.reader import Hole, StripeReader
from ...support.buffers import Buffer, Workspace
from ...support.posix import ShortRead
from ..records.members import Seat
from ..records.objects import shard_name
from ..records.pack import Pack
from .diskset import DiskSet


@dataclass(frozen=True)
class PackPlan:
    """How new packs are to be written. Urgent ones make room, and so may use a full disk's reserve.

    Their ids start with `id_prefix`.
    """

    layout: Layout
    seats: tuple[Seat, ...]
    block_size: int
    capacity: int
    urgent: bool = False
    id_prefix: bytes = b""

    def shard_size(self, size: int) -> int:
        """The size of each shard of a pack with so many bytes."""
        return Striping(self.layout, self.block_size, size, b"").shard_size


def write_pack(disks: DiskSet, plan: PackPlan, id: bytes, data: memoryview, workspace: Workspace) -> Pack:
    """Stripe `data` over the live disks. On an error no shard is left behind."""
    shards = Striping(plan.layout, plan.block_size, len(data), disks.array + id).encode(data, workspace)
    try:
        disks.put(shard_name(id), dict(zip(plan.seats, shards, strict=True)), urgent=plan.urgent)
    except BaseException:
        disks.delete([shard_name(id)])
        raise
    return Pack(
        id=id,
        layout=plan.layout,
        block_size=plan.block_size,
        size=len(data),
        live=len(data),
        seats=plan.seats,
        sums=tuple(tag_sum(shard[1::2]) for shard in shards),
    )


def open_pack(disks: DiskSet, pack: Pack) -> StripeReader:
    """A reader of the pack's shards on the live disks. Those on one device are read in turn."""
    holders = disks.holders_of(pack)
    sources = [partial(disk.read_into, pack.name) if disk else None for disk in holders]
    lanes = [disk and (disk.device or disk) for disk in holders]
    reader = StripeReader(pack.striping(disks.array), sources, lanes, disks.runtime)
    if unseen := dict(disks.unseen):
        for position in pack.positions_of(unseen) & reader.absent:
            reader.unreachable[position] = unseen[pack.seat_at(position)]
    return reader


def verify_pack(
    disks: DiskSet,
    pack: Pack,
    workspace: Workspace,
    positions: Collection[Position] | None = None,
    throttle: Callable[[int], None] | None = None,
) -> StripeReader:
    """Check every block of all shards, or of some, and return the reader that saw the damage.

    The blocks come from the medium, as a cache would hide rot. `throttle` hears of them as they are read.
    """
    reader = open_pack(disks, pack)
    for position, disk in enumerate(disks.holders_of(pack)):
        if disk and (positions is None or position in positions):
            disk.drop_cache(pack.name)
    striping, remote = reader.striping, any(disk.remote for disk in list(disks.live.values()))
    for numbers in striping.windows() if remote or throttle else [range(striping.stripes)]:
        reader.verify_blocks(numbers, workspace, positions, remote=remote)
        if throttle:
            present = pack.layout.n - len(reader.absent)
            throttle(present * pack.shard_size * len(numbers) // striping.stripes)
    for position, reason in reader.unreachable.items():
        disks.eject(pack.seat_at(position), reason, unseen=True)
    return reader


def verify_written(
    disks: DiskSet, pack: Pack, workspace: Workspace, positions: Collection[Position] | None = None
) -> None:
    """Read new shards back. They must all be right before anything depends on them."""
    written = (pack.positions if positions is None else set(positions)) - disks.absent_from(pack.seats)
    if damaged := verify_pack(disks, pack, workspace, written).damage:
        slot = disks.slot_of(pack.seat_at(min(damaged)))
        raise Unavailable(
            f"disk {slot} does not give back what was written to it", remedy=Remedy("replace", slot=slot)
        )


def repair_pack(
    disks: DiskSet,
    pack: Pack,
    positions: Collection[Position],
    workspace: Workspace,
    *,
    urgent: bool = False,
    under_lock: bool = False,
) -> StripeReader:
    """Write these shards anew, and return the reader that saw the damage.

    Blocks beyond recovery keep the bytes that they had. Such a shard ends in one extra byte, so that a
    mere listing shows that it is still to be repaired.

    Unless the repair runs `under_lock`, a writer may meanwhile have given a disk another seat, in which it has
    other shards under the same names. So each label is read just before the write.
    """
    reader = open_pack(disks, pack)
    shards = _regenerate(reader, pack, set(positions) - disks.absent_from(pack.seats), workspace)
    better = {pack.seat_at(at): shard.chunks() for at, shard in shards.items() if shard.worth_writing}
    if not under_lock:
        disks.eject_relabelled(better)
    disks.put(pack.name, better, urgent=urgent)
    return reader


def copy_shard(disks: DiskSet, pack: Pack, position: Position, to: Seat, workspace: Workspace) -> list[Hole]:
    """Write one shard to another seat. Others are read only for the blocks that its own disk cannot give.

    If it cannot be made whole, nothing is written, and the lost bytes are returned.
    """
    reader = open_pack(disks, pack)
    shard = _regenerate(reader, pack, {position}, workspace)[position]
    if not shard.whole:
        return reader.holes() or [(0, pack.size)]
    disks.put(pack.name, {to: shard.chunks()})
    return []


def _regenerate(
    reader: StripeReader, pack: Pack, positions: Collection[Position], workspace: Workspace
) -> dict[Position, "_Shard"]:
    size = pack.shard_size
    rooms = cut(workspace.second.take(len(positions) * size), len(positions), size)
    shards = {
        position: _Shard(reader, position, room) for position, room in zip(positions, rooms, strict=True)
    }
    for position, stripe, block in reader.regenerate(shards, workspace):
        shards[position].add(stripe, block)
    if any(shard.whole and tag_sum(shard.tags) != pack.sums[at] for at, shard in shards.items()):
        raise DataLoss(f"pack {pack.id.hex()} decodes to other bytes than were written; it was left as it is")
    return shards


class _Shard:
    """A shard being put together in memory.

    It is `whole` if every block was recovered. Otherwise it `gains` if some bad block was, and is `harmless`
    if it keeps all that the old shard may still hold.
    """

    def __init__(self, reader: StripeReader, position: Position, memory: memoryview) -> None:
        self.reader, self.position, self.memory = reader, position, memory
        self.tags: list[Buffer] = []
        self.whole = self.harmless = True
        self.gains = False

    @property
    def worth_writing(self) -> bool:
        return self.whole or (self.gains and self.harmless)

    def chunks(self) -> list[Buffer]:
        return [self.memory, b"" if self.whole else b"\0"]

    def add(self, stripe: int, block: tuple[memoryview, Buffer] | None) -> None:
        """Take a stripe's payload and tag, or where they are lost, whatever the old shard has there."""
        striping, source = self.reader.striping, self.reader.sources[self.position]
        offset = striping.offset(stripe)
        room = self.memory[offset : offset + striping.block_length(stripe) + TAG_BYTES]
        if block:
            room[:-TAG_BYTES], room[-TAG_BYTES:] = block
            self.tags.append(block[1])
            if stripe in self.reader.damage.get(self.position, ()):
                self.gains = True
        else:
            self.whole, room[:] = False, bytes(len(room))
            try:
                if source:
                    source(offset, [room])
            except (FileNotFoundError, ShortRead, NotAuthentic):
                pass
            except OSError:  # What cannot be read now may be the last copy, and readable later.
                self.harmless = False
