"""Where new packs go, and how large they are."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import replace

from erasure.layout import Layout

from ...errors import NoSpace, Remedy
from ...striping.geometry import TAG_BYTES, Position, block_size_for, computed_columns
from ..records.members import Member, Seat
from ..records.pack import Pack
from ..records.root import Root
from .diskset import DiskSet
from .io import PackPlan
from .pool import Shape
from .reserve import FULL_MERGE_SHARE, largest_shard, reserve_size

UNLIMITED = 1 << 60
"""The room on a disk that states no capacity, such as a bucket."""

_CODED_BYTES = 96 << 20  # A pack with its parity. Two are in memory at a time.
_SMALLEST_ROOM_BLOCKS = 8

# The catalog is mirrored on every disk, so even the smallest must keep room for it to grow.
_LEAST_HEADROOM_SHARE = 0.02
_MOST_HEADROOM_SHARE = 0.25
_AMPLE_HEADROOM = 4 << 30


def shape_of(root: Root) -> Shape:
    """The stripes that a pool writes."""
    return Shape(root.layout, varies=root.placement == "widest")


def has_right_layout(root: Root, pack: Pack) -> bool:
    """Whether a pack is coded as the array would code a new one, so that at most its shards need to move."""
    return shape_of(root).includes(pack.layout)


def misplaced_shards(root: Root, pack: Pack) -> list[Position]:
    """The shards of a pack that are not where they may be: on a disk that is leaving, or too many in a domain."""
    if not root.is_pool:
        pairs = zip(pack.seats, root.seats, strict=False)
        return [Position(index) for index, (seat, right) in enumerate(pairs) if seat != right]
    misplaced, shards, most = [], Counter[Hashable](), shape_of(root).most_per_domain
    for index, seat in enumerate(pack.seats):
        member = root.by_seat.get(seat)
        if not member or member.leaving or shards[member.failure_domain] == most:
            misplaced.append(Position(index))
        else:
            shards[member.failure_domain] += 1
    return misplaced


class Placer:
    """Plans one pack after another, and keeps count of the room that they take.

    It reads the free space once, so it serves until the next commit. Disks that share a filesystem share its
    free space; with `held`, the bytes of shards on each seat, those that hold more count as fuller.
    """

    def __init__(
        self, disks: DiskSet, root: Root, pack_size: int, held: Mapping[Seat, int] | None = None
    ) -> None:
        self._disks, self._root, self._pack_size = disks, root, pack_size
        self._shape = shape_of(root)
        self._members = [member for member in root.members if not member.leaving]
        seats = [member.seat for member in self._members]
        spaces = disks.each(lambda _, disk: disk.space(), seats, routine=True)
        self._spaces = {seat: space for seat, space in spaces.items() if space and space.capacity}
        self._largest_block = max((space.block for space in self._spaces.values()), default=1)
        self._free = self._share_out_free_space()
        self._all_free = sum(self._free[seat] for seat in self._spaces)
        self.rooms = {seat: free - self._headroom(seat) for seat, free in self._free.items()}
        self._lag = self._lag_behind_sharers(held or {})
        self._heirs = {member.heir for member in root.members if member.heir is not None}
        self.planned: set[tuple[Layout, tuple[Seat, ...]]] = set()
        if root.is_pool:  # Among equals, every writer starts elsewhere.
            self._rotate_members(int.from_bytes(disks.runtime.random_bytes(2)))

    def plan(self, *, urgent: bool = False) -> PackPlan:
        """The next pack. An urgent one makes room, and so may use the last of a full disk."""
        plan = self.propose(urgent=urgent)
        self.planned.add((plan.layout, plan.seats))
        return plan

    def propose(self, *, urgent: bool = False) -> PackPlan:
        """What the next pack would be, without taking it into `planned`."""
        if self._root.is_pool:
            chosen, rooms = self._choose(urgent)
            layout, seats = self._shape.on(len(chosen)), tuple(member.seat for member in chosen)
            # A disk that was ejected and now stands in gets nothing, so its room is no limit.
            limited = self._spaces.keys() & self._disks.live.keys()
            shard_limits = [_payload_in(rooms[seat], layout) for seat in seats if seat in limited]
        else:
            layout, seats, shard_limits = self._root.layout, self._root.seats, []
        shard_limits += [
            largest_shard(self._root, self._spaces[seat]) for seat in seats if seat in self._spaces
        ]
        coded_limit = _CODED_BYTES * layout.k // (layout.k + computed_columns(layout))
        capacity = min(self._pack_size, coded_limit, *(shard * layout.k for shard in shard_limits))
        if capacity <= 0:
            raise self._no_room(self._live())
        block_size = block_size_for(layout)
        if capacity >= layout.k * block_size:  # Whole stripes, where they fit.
            capacity -= capacity % (layout.k * block_size)
        return PackPlan(layout, seats, block_size, capacity, urgent)

    def charge(self, seats: Sequence[Seat], shard_size: int) -> None:
        """Count a shard on each of these seats. A negative size gives the room back."""
        for seat in self.rooms.keys() & seats:
            block = self._spaces[seat].block if seat in self._spaces else 1
            size = _in_whole_blocks(shard_size, block)
            self.rooms[seat] -= size
            self._free[seat] -= size

    def largest_footprint(self, shard_size: int) -> int:
        """The most room that a shard takes on any of the disks."""
        return _in_whole_blocks(shard_size, self._largest_block)

    def emptiness(self, seat: Seat) -> int:
        """What a pool evens out: a disk's room, plus how much less it holds than the others on its filesystem."""
        return self.rooms[seat] + self._lag[seat]

    def seat_for(self, pack: Pack, position: Position, barred: Set[Seat]) -> Seat | None:
        """The emptiest live disk of a pool that could take over one shard of a pack, if there is one.

        A shard on a disk that is being replaced counts as being on the new one already.
        """
        by_seat = self._root.by_seat
        others = [seat for seat in pack.seats if seat != pack.seat_at(position)]
        heirs = [heir for seat in others if (heir := self._root.heir_of(seat)) is not None]
        staying = [by_seat[seat] for seat in {*others, *heirs} if seat in by_seat]
        taken = {*pack.seats, *heirs, *barred}
        shards = Counter(member.failure_domain for member in staying if not member.leaving)
        candidates = (
            member
            for member in self._with_room(self._live(), self.rooms, pack.shard_size)
            if member.seat not in taken and shards[member.failure_domain] < self._shape.most_per_domain
        )

        def merit(member: Member) -> tuple[int, int]:
            return -shards[member.failure_domain], self.emptiness(member.seat)

        best = max(candidates, key=merit, default=None)
        return best.seat if best else None

    def free_for_data(self) -> int | None:
        """How many more bytes of files fit, or None where the disks state no limit."""
        usable = self.rooms if self._root.is_pool else self._free
        rooms = {seat: max(room - self._reserve_to_come(seat), 0) for seat, room in usable.items()}
        if self._root.is_pool:
            free = self._shape.capacity(self._sparing_heirs(self._live()), rooms)
        else:
            live = (rooms[seat] for seat in self._root.seats if seat in self._disks.live)
            free = min(live, default=0) * self._root.layout.k
        return free if free < UNLIMITED // (2 * len(self._members)) else None

    def _reserve_to_come(self, seat: Seat) -> int:
        """How much a disk's reserve will grow until it is full. The first write makes it."""
        if not (space := self._spaces.get(seat)):
            return 0
        full_root = replace(self._root, stored_bytes=UNLIMITED)
        when_full = reserve_size(self._disks, full_root, replace(space, free=0))
        return when_full - reserve_size(self._disks, self._root, space) if self._root.seq > 1 else when_full

    def _choose(self, urgent: bool) -> tuple[list[Member], Mapping[Seat, int]]:
        """Live disks if enough have room. Otherwise absent ones stand in, and are filled by a later rebuild."""
        live, attempts = self._live(), [self.rooms]
        if urgent:
            reserves = {seat: largest_shard(self._root, space) for seat, space in self._spaces.items()}
            attempts.append({seat: free + reserves.get(seat, 0) for seat, free in self._free.items()})
        for rooms in attempts:
            order = {seat: room + self._lag[seat] for seat, room in rooms.items()}
            chosen = self._shape.choose(self._with_room(live, rooms), order)
            if len(chosen) < self._shape.fewest_disks:
                absent = (member for member in self._members if member not in live)
                chosen = self._shape.choose(absent, order, chosen)[: self._shape.fewest_disks]
            if len(chosen) >= self._shape.fewest_disks and self._may_stand_in(chosen, live):
                return chosen, rooms
        raise self._no_room(live)

    def _may_stand_in(self, chosen: Sequence[Member], live: Sequence[Member]) -> bool:
        """An absent disk may make up for too few live ones, but not for those that are full."""
        most_live = self._shape.width_on(live)
        chosen_live = {member.seat for member in chosen} & {member.seat for member in live}
        return len(chosen_live) >= min(most_live, self._shape.fewest_disks)

    def _live(self) -> list[Member]:
        """The live members. Each choice asks once, as writing the previous pack may eject a disk at any moment."""
        return [member for member in self._members if member.seat in self._disks.live]

    def _with_room(self, live: list[Member], rooms: Mapping[Seat, int], size: int = 0) -> list[Member]:
        def fits(seat: Seat) -> bool:
            space = self._spaces.get(seat)
            return not space or rooms[seat] >= max(size, _SMALLEST_ROOM_BLOCKS * space.block)

        return [member for member in self._sparing_heirs(live) if fits(member.seat)]

    def _sparing_heirs(self, live: list[Member]) -> list[Member]:
        """A new disk needs its room for the shards of the one that it replaces, so stripes avoid it if they can."""
        if not self._heirs:
            return live
        others = [member for member in live if member.seat not in self._heirs]
        return others if self._shape.width_on(others) >= self._shape.fewest_disks else live

    def _no_room(self, live: list[Member]) -> NoSpace:
        roomy = self._with_room(live, self.rooms)
        full = [self._disks.slot_of(member.seat) for member in live if member not in roomy]
        return NoSpace(
            f"the pool is out of space: a stripe needs room on {self._shape.fewest_disks} disks, with at most "
            f"{self._shape.most_per_domain} in one failure domain, and these are full: "
            f"{', '.join(map(str, sorted(full))) or 'none'}",
            remedy=Remedy("make room in pool"),
        )

    def _rotate_members(self, steps: int) -> None:
        steps %= len(self._members)
        self._members = self._members[steps:] + self._members[:steps]

    def _filesystem(self, seat: Seat) -> Hashable:
        disk = self._disks.live.get(seat)
        if not disk or seat not in self._spaces:
            return None
        return disk.location if disk.device is None else disk.device

    def _share_out_free_space(self) -> dict[Seat, int]:
        sharers = Counter(map(self._filesystem, self._spaces))
        free = {self._filesystem(seat): space.free for seat, space in self._spaces.items()}
        limited = {
            seat: free[self._filesystem(seat)] // sharers[self._filesystem(seat)] for seat in self._spaces
        }
        return {member.seat: limited.get(member.seat, UNLIMITED) for member in self._members}

    def _lag_behind_sharers(self, held: Mapping[Seat, int]) -> dict[Seat, int]:
        """How much less each disk holds than the average on its filesystem, or among those without a limit."""
        groups: dict[Hashable, list[Seat]] = {}
        for member in self._members:
            groups.setdefault(self._filesystem(member.seat), []).append(member.seat)
        lag: dict[Seat, int] = {}
        for seats in groups.values():
            average = sum(held.get(seat, 0) for seat in seats) // len(seats)
            lag |= {seat: average - held.get(seat, 0) for seat in seats}
        return lag

    def _headroom(self, seat: Seat) -> int:
        """Room for the catalog to grow, with its reserve, at its present rate until the pool is full."""
        space = self._spaces.get(seat)
        if not space:
            return 0
        # Disks that share a filesystem divide its capacity as they do its free space.
        share = space.capacity * self._free[seat] // max(space.free, 1) or space.capacity
        catalog = self._root.catalog_bytes
        to_come = self._all_free / max(self._root.stored_bytes, share // 16, 1)
        growth = min(catalog * to_come * (2 + FULL_MERGE_SHARE), share * _MOST_HEADROOM_SHARE)
        least = min(share * _LEAST_HEADROOM_SHARE, _AMPLE_HEADROOM)
        return int(max(least, growth)) + self._disks.room_for_roots(space)


def _in_whole_blocks(size: int, block: int) -> int:
    """Rounded away from zero, so that a negative size gives back what the positive one took."""
    return (-(-size // block) if size > 0 else size // block) * block


def _payload_in(room: int, layout: Layout) -> int:
    """The most data of one column that fits into this room, with its tags."""
    block_size = block_size_for(layout)
    return room - (room // block_size + 2) * TAG_BYTES
