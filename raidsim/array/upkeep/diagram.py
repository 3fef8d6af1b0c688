"""Where data and parity lie, worked out by the code that stores them; and how a pool is filled."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from erasure.layout import Layout

from ..catalog.tree import Catalog
from ..commit.open import OpenArray
from ..records.members import Seat, Slot

_MOST_ROWS = 16


@dataclass(frozen=True)
class LevelFill:
    """The packs that a pool has at one level."""

    level: str
    packs: int
    data_bytes: int


@dataclass(frozen=True)
class DiskFill:
    """`shard_bytes` is by level. `free_bytes` is None unless the disk is live and has a filesystem to itself."""

    slot: Slot
    domain: str | None
    leaving: bool
    shard_bytes: dict[str, int]
    free_bytes: int | None


@dataclass(frozen=True)
class Filling:
    """What the catalog has placed on the disks of a pool. The widest level comes first."""

    levels: tuple[LevelFill, ...]
    disks: tuple[DiskFill, ...]


@dataclass(frozen=True)
class Diagram:
    """A row for each stripe, a cell for each disk. Numbers count the data in `unit`s; ' marks a copy."""

    level: str
    unit: str
    rows: tuple[tuple[str, ...], ...]
    pool: Filling | None = None


def diagram_of(array: OpenArray, stripes: int | None = None) -> Diagram:
    """Draw some stripes: by default one full rotation, as far as it fits on a screen."""
    layout = array.root.layout
    stripes = min(max(layout.n, 4), _MOST_ROWS) if stripes is None else stripes
    rows = (
        tuple(_cell(layout, stripe, column) for column in layout.columns(stripe)) for stripe in range(stripes)
    )
    pool = _filling(array) if array.root.is_pool else None
    return Diagram(layout.level, layout.interleave, tuple(rows), pool)


def _filling(array: OpenArray) -> Filling:
    packs, data = Counter[Layout](), Counter[Layout]()
    held = defaultdict[Seat, Counter[Layout]](Counter)
    for pack in Catalog(array.disks, array.root.catalog).packs():
        packs[pack.layout] += 1
        data[pack.layout] += pack.size
        shard_size = pack.shard_size
        for seat in pack.seats:
            held[seat][pack.layout] += shard_size
    free = _free_on_own_filesystems(array)
    return Filling(
        levels=tuple(
            LevelFill(str(layout), packs[layout], data[layout])
            for layout in sorted(packs, key=lambda x: -x.n)
        ),
        disks=tuple(
            DiskFill(
                slot=slot,
                domain=member.domain,
                leaving=member.leaving,
                shard_bytes={str(layout): size for layout, size in held[member.seat].items()},
                free_bytes=free.get(member.seat),
            )
            for slot, member in array.root.slots.items()
        ),
    )


def _free_on_own_filesystems(array: OpenArray) -> dict[Seat, int]:
    sharers = Counter[int | None](
        disk.device for disk in array.disks.live.values() if disk.device is not None
    )
    spaces = array.disks.each(lambda _, disk: None if sharers[disk.device] > 1 else disk.space())
    return {seat: space.free for seat, space in spaces.items() if space and space.capacity}


def _cell(layout: Layout, stripe: int, column: int) -> str:
    row = column - layout.k
    number = stripe * layout.k + column % layout.k
    if row < 0:
        return f"{number}"
    return f"{number}'" if layout.is_mirror else layout.code.parity_name(row)
