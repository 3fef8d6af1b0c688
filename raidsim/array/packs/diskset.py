"""The disks that one operation works with."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import TypeVar

from ...disks import Disk, Space
from ...errors import COULD_NOT_LOOK, NoSpace, Remedy
from ...striping.geometry import Position
from ...support.buffers import Buffer
from ...support.cache import Cache
from ...support.runtime import SYSTEM, Runtime
from ..records.envelope import ID_BYTES
from ..records.members import Member, Seat, Slot
from ..records.objects import ROOTS
from ..records.pack import Pack
from .labels import id_on_label

R = TypeVar("R")

log = logging.getLogger(__name__)

_CACHE_BYTES = 24 << 20
_ROOTS_AT_ONCE = 4
_ROOT_GROWTH = 4 << 10


class DiskSet:
    """The members of an array, and by seat the disks of those that are live.

    A disk that fails is ejected and not written to again, but stays `read_only`, as a dying disk often does.
    One that is `dispensable`, since it is about to be given up, is also ejected for being full. `damaged` gathers
    the seats that returned a bad block. `unseen` has, with the reason, the seats that are not live only because
    they could not be looked at, so that nothing on them is known to be lost. The `cache` holds pages of the
    catalog and blocks of small files.

    A disk that the root has just `retired` took part in that commit, and after a crash may be the only one present
    with its catalog. It is read for nothing else, and has a negative seat, as its own is free again.

    `root_bytes` is the size of the root in force. `is_pinned_here` says that this operation holds a reader's pin.
    Unless `warns` is cleared, a disk that a read finds damaged or out of reach is logged once.
    """

    def __init__(
        self, array: bytes, members: Iterable[Member], live: Mapping[Seat, Disk], runtime: Runtime = SYSTEM
    ) -> None:
        self.array = array
        self.members = tuple(members)
        self.live = dict(live)
        self.runtime = runtime
        self.ejected: dict[Seat, str] = {}
        self.read_only: dict[Seat, Disk] = {}
        self.retired: dict[Seat, Disk] = {}
        self.unseen: dict[Seat, str] = {}
        self.dispensable: set[Seat] = set()
        self.damaged: set[Seat] = set()
        self.root_bytes = 0
        self.cache = Cache(_CACHE_BYTES)
        self.warns = True
        self.is_pinned_here = self.closed = False
        self._warned: set[Seat] = set()

    @property
    def seats(self) -> tuple[Seat, ...]:
        """The seats of all members, live or not, in the order of their slots."""
        return tuple(member.seat for member in self.members)

    @property
    def catalog_seats(self) -> tuple[Seat, ...]:
        """The seats that the catalog can be read from."""
        return (*self.seats, *self.retired)

    @property
    def live_ids(self) -> frozenset[bytes]:
        """The ids of the live disks."""
        return frozenset(member.disk for member in self.members if member.seat in self.live)

    def note_retired(self, participants: Set[bytes], found: Mapping[bytes, Disk]) -> None:
        """Keep those of the disks found that took part in the root, and are no members of it."""
        ids = sorted((found.keys() & participants) - {member.disk for member in self.members})
        self.retired = {Seat(-1 - index): found[id] for index, id in enumerate(ids)}

    def slot_of(self, seat: Seat) -> Slot:
        """The number by which users know the member in this seat."""
        return Slot(self.seats.index(seat))

    def holders_of(self, pack: Pack) -> list[Disk | None]:
        """The disk at each of a pack's positions, or None where it cannot be read."""
        return [
            self.live.get(seat) or self.read_only.get(seat) or self.retired.get(seat) for seat in pack.seats
        ]

    def absent_from(self, seats: Sequence[Seat]) -> set[Position]:
        """The positions in `seats` of the disks that are not live."""
        return {Position(index) for index, seat in enumerate(seats) if seat not in self.live}

    def new_id(self, prefix: bytes = b"") -> bytes:
        """An id for a new pack or disk. A pack's first byte decides which folder its shards lie in."""
        return prefix + self.runtime.random_bytes(ID_BYTES - len(prefix))

    def room_for_roots(self, space: Space) -> int:
        """The most that the roots of one commit take on a disk, while the older ones are still there."""
        return _ROOTS_AT_ONCE * (space.block + self.root_bytes + _ROOT_GROWTH)

    def each(
        self, action: Callable[[Seat, Disk], R], seats: Iterable[Seat] | None = None, *, routine: bool = False
    ) -> dict[Seat, R]:
        """Act on all live disks at once, or on those among `seats`. The ejected have no result.

        A `routine` action only looks at the roots, the pins or the free space.
        """
        results: dict[Seat, R] = {}

        def attempt(seat: Seat) -> None:
            if disk := self.live.get(seat):
                try:
                    results[seat] = action(seat, disk)
                except OSError as error:
                    self.eject(seat, reason_of(error), unseen=isinstance(error, COULD_NOT_LOOK))
                except NoSpace:
                    if seat not in self.dispensable:
                        raise
                    self.eject(seat, "it is full")

        self.for_seats(attempt, list(self.live if seats is None else seats), routine=routine)
        return results

    def for_seats(self, action: Callable[[Seat], R], seats: Sequence[Seat], *, routine: bool) -> list[R]:
        """The result for each seat. Threads are used only where a disk may keep the caller waiting."""
        if all(disk.in_memory or (routine and disk.local) for disk in list(self.live.values())):
            return [action(seat) for seat in seats]
        return self.runtime.together(action, seats)

    def put(self, name: str, contents: Mapping[Seat, Sequence[Buffer]], *, urgent: bool = False) -> None:
        """Store an object on each of these seats.

        An urgent one may use up a full disk's reserve. Only a root may use the last of it, so that whatever
        debris a crash leaves, there is room for the commit that must come before a sweep.
        """
        full: list[Seat] = []

        def store(seat: Seat, disk: Disk) -> None:
            size = sum(map(len, contents[seat]))
            try:
                if urgent and not name.startswith(ROOTS):
                    self._require_room_beside_roots(disk, size)
                disk.put(name, contents[seat])
            except NoSpace as error:
                raise self._explain_no_space(error, seat, disk, size) from error

        def store_unless_full(seat: Seat, disk: Disk) -> None:
            try:
                store(seat, disk)
            except NoSpace:
                full.append(seat)

        self.each(store_unless_full if urgent else store, contents)
        if full:
            self.each(lambda _, disk: disk.release_reserve(), self._on_devices_of(full))
            self.each(store, full)

    def _require_room_beside_roots(self, disk: Disk, size: int) -> None:
        space = disk.space()
        if space and space.capacity:
            sharers = [other for other in list(self.live.values()) if _share_a_filesystem(disk, other)]
            if space.free < size + len(sharers) * self.room_for_roots(space):
                raise NoSpace(f"{disk.location} is out of space", remedy=Remedy("make room"))

    def _on_devices_of(self, seats: Iterable[Seat]) -> list[Seat]:
        disks = [self.live[seat] for seat in seats if seat in self.live]
        return [
            seat for seat, other in self.live.items() if any(_share_a_filesystem(d, other) for d in disks)
        ]

    def _explain_no_space(self, error: NoSpace, seat: Seat, disk: Disk, size: int) -> NoSpace:
        space = disk.space()
        free = f", and has {space.free:,} free beside its reserve" if space else ""
        message = f"{error}: disk {self.slot_of(seat)} needs {size:,} bytes for its next object{free}"
        return NoSpace(message, remedy=error.remedy)

    def delete(self, names: Sequence[str]) -> None:
        """Remove these objects from every live disk."""
        self.each(lambda _, disk: [disk.delete(name) for name in names])

    def odd_shards(self, pack: Pack) -> set[Position]:
        """The positions of a pack's shards that are missing from a live disk, or have the wrong size."""
        sizes = self.each(lambda _, disk: disk.list(pack.name).get(pack.name), pack.seats)
        return pack.positions_of({seat for seat, size in sizes.items() if size != pack.shard_size})

    def eject_relabelled(self, seats: Iterable[Seat]) -> None:
        """Eject those of these disks that have become another member since they were opened."""
        members = {member.seat: member for member in self.members}
        for seat, id in self.each(lambda _, disk: id_on_label(disk), seats, routine=True).items():
            if id and id != members[seat].disk:
                self.eject(seat, "it has become another disk meanwhile", unseen=True)

    def eject(self, seat: Seat, reason: str, *, unseen: bool = False) -> None:
        """Stop using a disk for the rest of this operation. An `unseen` one may well be sound."""
        if unseen and (disk := self.read_only.pop(seat, None)):
            self.unseen[seat] = f"{disk.location}: {reason}"
        if disk := self.live.pop(seat, None):
            self.ejected[seat] = f"disk {self.slot_of(seat)} ({disk.location}): {reason}"
            if unseen:
                self.unseen[seat] = f"{disk.location}: {reason}"
            else:
                self.read_only[seat] = disk
            log.warning("%s; going on without it", self.ejected[seat])

    def note_unreachable(self, seat: Seat, reason: str) -> None:
        """Warn about a disk that did not answer. A reader keeps the disk, as it may come back."""
        self._warn_once(seat, f"is out of reach: {reason}")

    def note_damaged(self, seat: Seat) -> None:
        """Warn about a disk that returned a bad block."""
        self.damaged.add(seat)
        self._warn_once(seat, "has damaged or missing blocks", Remedy("scrub repair"))

    def _warn_once(self, seat: Seat, trouble: str, remedy: Remedy | None = None) -> None:
        if self.warns and seat not in self._warned and (disk := self.live.get(seat)):
            self._warned.add(seat)
            slot = self.slot_of(seat)
            log.warning("disk %d (%s) %s", slot, disk.location, trouble, extra={"remedy": remedy})


def _share_a_filesystem(one: Disk, other: Disk) -> bool:
    return one is other or (one.device is not None and one.device == other.device)


def reason_of(error: OSError) -> str:
    """The cause of an I/O error, without its number and path."""
    return error.strerror or str(error)
