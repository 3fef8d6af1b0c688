"""What the disks hold, from their listings alone, set against what the catalog says they should.

Pack records sort by id, and so do a disk's 256 folders. So the two are joined one folder at a time, and memory
does not grow with the number of packs.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, islice
from operator import itemgetter

from ...striping.geometry import Position
from ...striping.reader import Hole, overlaps
from ..packs.diskset import DiskSet
from ..records.members import Seat
from ..records.names import PACKS, past
from ..records.node import Node
from ..records.objects import SHARDS, folder_of_shard, is_own, shard_folder
from ..records.pack import Pack
from ..records.root import Root
from .past import VersionNames
from .tree import Catalog

_FOLDERS = 256
_FEW_SHARDS = 50_000  # So few are listed all at once, which spares a remote disk 256 requests.

Sizes = dict[Seat, dict[str, int]]
"""For each live seat, the names and sizes of its objects."""


@dataclass(frozen=True)
class Stock:
    """A pack, and what the listings show of it.

    `odd` has the size of each shard on a live disk that has the wrong one, or None if it is missing.
    """

    pack: Pack
    odd: dict[Position, int | None]
    absent: set[Position]
    is_catalog: bool

    @property
    def lacking(self) -> set[Position]:
        """The shards that cannot be counted on: those of absent disks, the odd ones, and those known to be bad."""
        return self.absent | self.odd.keys() | self.pack.positions_of(self.pack.check.damaged)


@dataclass(frozen=True)
class Folder:
    """The packs whose ids start with one byte, and the objects that the disks have in their folder."""

    number: int
    stocks: list[Stock]
    sizes: Sizes

    def debris(self) -> dict[Seat, list[str]]:
        """The objects that no pack refers to."""
        seats_of = {stock.pack.name: stock.pack.seats for stock in self.stocks}
        return {
            seat: [name for name in names if seat not in seats_of.get(name, ())]
            for seat, names in self.sizes.items()
        }


class Inventory:
    """The packs of a root, the catalog's own among them. `held` adds up, by seat, the bytes listed so far."""

    def __init__(self, disks: DiskSet, root: Root) -> None:
        self.held: Counter[Seat] = Counter()
        self._disks = disks
        self._catalog = Catalog(disks, root.catalog)
        self._own = root.catalog_packs(disks.catalog_seats)

    def __iter__(self) -> Iterator[Stock]:
        return (stock for folder in self.folders() for stock in folder.stocks)

    def total_bytes(self) -> int:
        """The size of all shards on all live disks, garbage included."""
        folders = [SHARDS] if self._has_few_packs() else map(shard_folder, range(_FOLDERS))
        return sum(sum(names.values()) for folder in folders for names in self._list(folder).values())

    def folders(self, first: int = 0) -> Iterator[Folder]:
        """The folders from this number on."""
        if first >= _FOLDERS:
            return
        whole = self._list_by_folder() if self._has_few_packs() else None
        own = sorted((pack for pack in self._own if pack.id[0] >= first), key=lambda pack: pack.id)
        listed = (number for number in range(first, _FOLDERS) if whole is None or number in whole)
        entries = heapq.merge(
            ((number, None) for number in listed),
            ((pack.id[0], pack) for pack in own),
            ((pack.id[0], pack) for pack in self._catalog.packs(after=bytes([first]))),
            key=itemgetter(0),
        )
        own_ids = {pack.id for pack in own}
        for number, group in groupby(entries, itemgetter(0)):
            sizes = self._list(shard_folder(number)) if whole is None else whole[number]
            self.held.update({seat: sum(names.values()) for seat, names in sizes.items() if names})
            stocks = [self._stock(pack, sizes, is_catalog=pack.id in own_ids) for _, pack in group if pack]
            yield Folder(number, stocks, sizes)

    def _has_few_packs(self) -> bool:
        most = _FEW_SHARDS // len(self._disks.members)
        return not any(islice(self._catalog.records(PACKS, past(PACKS)), most, None))

    def _list(self, prefix: str) -> Sizes:
        return self._disks.each(
            lambda _, disk: {name: n for name, n in disk.list(prefix).items() if is_own(name)}
        )

    def _list_by_folder(self) -> defaultdict[int, Sizes]:
        listings = self._list(SHARDS)
        whole = defaultdict[int, Sizes](lambda: {seat: {} for seat in listings})
        for seat, names in listings.items():
            for name, size in names.items():
                whole[folder_of_shard(name)][seat][name] = size
        return whole

    def _stock(self, pack: Pack, sizes: Sizes, *, is_catalog: bool) -> Stock:
        name, size = pack.name, pack.shard_size
        odd: dict[Position, int | None] = {}
        absent = set()
        for index, seat in enumerate(pack.seats):
            if seat in self._disks.retired:
                continue
            if seat not in sizes or seat not in self._disks.live:
                absent.add(Position(index))
            elif (found := sizes[seat].get(name)) != size:
                odd[Position(index)] = found
        return Stock(pack, odd, absent, is_catalog)


def files_in(catalog: Catalog, holes: Mapping[bytes, Iterable[Hole]]) -> tuple[str, ...]:
    """The names of the files that have bytes in these holes, and the snapshots that they are in."""
    if not holes:
        return ()
    names = VersionNames(catalog)
    lost = (
        name
        for key, value in catalog.versions()
        if any(
            overlaps(holes.get(id, ()), start, start + size) for id, start, size in Node.decode(value).extents
        )
        for name in names.of(key)
    )
    return tuple(dict.fromkeys(lost))
