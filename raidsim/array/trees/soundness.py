"""Whether the stored copy of an unchanged file can be relied on. One that may be lost is no reason to skip it."""

from functools import lru_cache
from itertools import islice

from ..catalog.inventory import Inventory
from ..catalog.tree import Catalog
from ..commit.config import ArrayConfig
from ..commit.scrub_state import ScrubState
from ..packs.diskset import DiskSet
from ..records.names import PACKS
from ..records.pack import Pack
from ..records.root import Root

_PACKS_REMEMBERED = 4096
_FEWEST_LOOKUPS = 1000
_SCANNED_PER_LOOKUP = 20  # A lookup at random reads a page and asks each disk, which costs as much as these.
_MOST_UNSOUND = 500_000


class Soundness:
    """Looks up one pack at a time, until that has cost as much as one scan of them all, which then answers."""

    def __init__(self, config: ArrayConfig, disks: DiskSet, root: Root, catalog: Catalog) -> None:
        self._disks, self._root, self._catalog = disks, root, catalog
        self._scrubs = ScrubState(config, catalog)
        estimated_packs = sum(segment.records for segment in root.catalog) - root.files
        self._lookups_left = max(_FEWEST_LOOKUPS, estimated_packs // _SCANNED_PER_LOOKUP)
        self._unsound: set[bytes] | None = None
        self._look_up = lru_cache(_PACKS_REMEMBERED)(self._look_up_anew)

    def follow(self, root: Root, catalog: Catalog) -> None:
        """Go on with a newer commit."""
        self._root, self._catalog = root, catalog

    def is_sound(self, id: bytes) -> bool:
        """Whether the disks have enough shards of this pack, and no scrub has found it damaged."""
        return self._look_up(id) if self._unsound is None else id not in self._unsound

    def _look_up_anew(self, id: bytes) -> bool:
        self._lookups_left -= 1
        if self._lookups_left == 0:
            self._scan_all()
        if not self._catalog.get(PACKS + id):  # It was written since the last commit.
            return True
        disks, pack = self._disks, self._catalog.pack(id)
        return self._can_be_read(pack, {*disks.odd_shards(pack), *disks.absent_from(pack.seats)})

    def _scan_all(self) -> None:
        """If too many packs are unsound to remember, the lookups go on."""
        stocks = Inventory(self._disks, self._root)
        unsound = (s.pack.id for s in stocks if not self._can_be_read(s.pack, {*s.odd, *s.absent}))
        found = set(islice(unsound, _MOST_UNSOUND))
        self._unsound = found if len(found) < _MOST_UNSOUND else None

    def _can_be_read(self, pack: Pack, lost: set[int]) -> bool:
        return pack.layout.survives(lost) and not self._scrubs.last_check(pack).damaged
