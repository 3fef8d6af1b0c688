"""The health of an array. It comes from listings, and reads only a few packs that are under suspicion."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from erasure.layout import Layout

from ...disks import Space
from ...errors import Remedy, Unavailable
from ...striping.geometry import Position
from ...support.buffers import Workspace
from ..catalog.inventory import Inventory, Stock
from ..catalog.tree import Catalog
from ..commit.open import OpenArray
from ..commit.scrub_state import ScrubState
from ..packs.io import verify_pack
from ..packs.placement import Placer, shape_of
from ..packs.pool import domains_tolerated
from ..records.members import Member, Seat, Slot
from ..records.pack import MAX_PACK_BYTES
from ..records.root import Placement
from .shapes import is_out_of_shape

_PACKS_TO_READ = 4
_STRIPES_REMEMBERED = 4096
_LATEST_TIME = 253_402_300_799  # The end of the year 9999, past which there is no date.

ArrayState = Literal["healthy", "degraded", "failed"]
DiskState = Literal["healthy", "damaged", "stale", "rebuilding", "failed", "absent"]


@dataclass(frozen=True)
class DiskStatus:
    """A stale disk lacks shards; a damaged one has bad ones. `errors` counts the bad blocks of all scrubs.

    A disk that is `leaving` is having its shards moved away: to the slot `replaced_by`, or else to all others.
    """

    slot: Slot
    state: DiskState
    location: str | None
    detail: str | None
    live_bytes: int
    reclaimable_bytes: int
    free_bytes: int | None
    capacity_bytes: int | None
    missing_shards: int
    errors: int
    domain: str | None = None
    leaving: bool = False
    replaced_by: Slot | None = None


@dataclass(frozen=True)
class Status:
    """`tolerates` is how many more disks, whichever they are, the weakest stored data can lose.

    `lost_slots` are the disks that this data lacks already. `tolerates_domains` counts failure domains instead,
    where any are named. With the `placement` "fixed" or "widest" the array is a pool, and with the latter
    `layout` is that of its widest stripes. `free_usable_bytes` is how much more of files fits, or None where the
    disks state no limit. `oldest_unchecked` is when the data that has gone longest without a check was written
    or last scrubbed; for data from format 1 that no scrub has recorded, it is the start of 1970.
    `doubt` names a disk that could not be looked at, and without which some data cannot be read.
    """

    state: ArrayState
    tolerates: int
    level: str
    layout: Layout = field(repr=False)
    files: int
    stored_bytes: int
    lost_slots: tuple[Slot, ...]
    reshaping: bool
    shared_filesystem: bool
    disks: tuple[DiskStatus, ...]
    placement: Placement = "ordered"
    tolerates_domains: int | None = None
    free_usable_bytes: int | None = None
    last_scrub: datetime | None = None
    oldest_unchecked: datetime | None = None
    doubt: str | None = None
    encrypted: bool = False

    @property
    def is_pool(self) -> bool:
        """Whether the disks of each new pack are chosen by their free space."""
        return self.placement != "ordered"


def status_of(array: OpenArray, *, allow_doubt: bool) -> Status:
    """Assess an open array."""
    status = _Assessment(array).status()
    if status.doubt and not allow_doubt:
        raise Unavailable(
            f"too many disks cannot be looked at to tell the array's state ({status.doubt})",
            remedy=Remedy("reach or fail"),
        )
    return status


class _Margin(NamedTuple):
    """How many more disks a stripe can lose, and the seats that it lacks. The weakest sorts first."""

    disks: int
    minus_lacking: int  # Of two with the same margin, the one that lacks more shards is the weaker.
    lacking: tuple[Seat, ...]


class _Assessment:
    """Goes through the packs once, and gathers for each seat what it holds, lacks and has damaged."""

    def __init__(self, array: OpenArray) -> None:
        self.array, self.root, self.disks = array, array.root, array.disks
        self.inventory = Inventory(self.disks, self.root)
        self.scrub_state = ScrubState(array.config, Catalog(self.disks, self.root.catalog))
        self.rebuilding = {member.seat for member in self.root.members if member.state == "rebuilding"}
        self.has_domains = any(member.domain is not None for member in self.root.members)
        self.missing: Counter[Seat] = Counter()
        self.live: Counter[Seat] = Counter()
        self.damaged: set[Seat] = set()
        self.weakest = _Margin(len(self.root.members), 0, ())
        self.domains = len(self.root.members)
        self.oldest_check_ns: int | None = None
        self.has_misplaced_data = False
        self.doubt: str | None = None
        self.reads_left = _PACKS_TO_READ
        self._weigh = lru_cache(_STRIPES_REMEMBERED)(self._weigh_stripe)

    def status(self) -> Status:
        root = self.root
        self._weigh_new_data()
        for stock in self.inventory:
            self._count(stock)
        holders = [m for m in root.members if m.seat in self.disks.live and not self.array.is_behind(m)]
        margin = min(self.weakest.disks, max(len(holders) - 1, 0))  # Shards are of no use without their root.
        domains = min(self.domains, len({member.failure_domain for member in holders}) - 1)
        spaces = self.disks.each(lambda _, disk: disk.space())
        disks = tuple(
            self._disk(slot, member, spaces.get(member.seat)) for slot, member in root.slots.items()
        )
        devices = [disk.device for disk in self.disks.live.values() if disk.device is not None]
        state: ArrayState = "healthy"
        if margin < 0:
            state = "failed"
        elif any(disk.state != "healthy" for disk in disks):
            state = "degraded"
        last_scrub_ns = max(self.scrub_state.shared.last_ns, self.scrub_state.private.last_ns)
        return Status(
            state=state,
            tolerates=max(margin, 0),
            level=root.layout.level,
            layout=root.layout,
            files=root.files,
            stored_bytes=root.stored_bytes,
            lost_slots=tuple(self.disks.slot_of(seat) for seat in root.seats if seat in self.weakest.lacking),
            reshaping=self.has_misplaced_data or any(m.leaving and m.heir is None for m in root.members),
            shared_filesystem=len(set(devices)) < len(devices),
            disks=disks,
            placement=root.placement,
            tolerates_domains=max(domains, 0) if self.has_domains else None,
            free_usable_bytes=Placer(self.disks, root, MAX_PACK_BYTES).free_for_data(),
            last_scrub=_date(last_scrub_ns or None),
            oldest_unchecked=_date(self.oldest_check_ns),
            doubt=self.doubt if margin >= 0 else None,
            encrypted=root.keys is not None,
        )

    def _weigh_new_data(self) -> None:
        """A stripe that is written now counts too. A pool puts it on live disks, as far as it has enough."""
        root, layout, seats = self.root, self.root.layout, self.root.seats
        if root.is_pool:
            shape, staying = shape_of(root), [root.by_seat[seat] for seat in seats]
            rooms = dict.fromkeys(seats, 1)
            sound = self.disks.live.keys() - self.rebuilding
            chosen = shape.choose((member for member in staying if member.seat in sound), rooms)
            if len(chosen) < shape.fewest_disks:
                others = (member for member in staying if member.seat not in sound)
                chosen = shape.choose(others, rooms, chosen)[: shape.fewest_disks]
            if len(chosen) < shape.fewest_disks:
                return
            layout, seats = shape.on(len(chosen)), tuple(member.seat for member in chosen)
        self._weigh(layout, seats, frozenset(self.disks.absent_from(seats)))

    def _weigh_stripe(self, layout: Layout, seats: tuple[Seat, ...], lost: frozenset[Position]) -> None:
        """Keep this stripe's margins if they are the least so far.

        A disk that is rebuilding is not relied on, but neither is it a loss.
        """
        unproven = lost | {Position(index) for index, seat in enumerate(seats) if seat in self.rebuilding}
        margin = max(layout.margin(unproven), 0) if layout.survives(lost) else -1
        unseen = [self.disks.unseen[seats[at]] for at in lost if seats[at] in self.disks.unseen]
        if margin < 0 and unseen and layout.survives(at for at in lost if seats[at] not in self.disks.unseen):
            self.doubt, margin = unseen[0], 0
        self.weakest = min(
            self.weakest, _Margin(margin, -len(unproven), tuple(seats[at] for at in sorted(unproven)))
        )
        if self.has_domains:
            by_seat = self.root.by_seat
            domains = [by_seat[seat].failure_domain if seat in by_seat else seat for seat in seats]
            self.domains = min(self.domains, domains_tolerated(layout, domains, unproven))

    def _count(self, stock: Stock) -> None:
        pack, root = stock.pack, self.root
        check = self.scrub_state.last_check(pack)
        missing = {position for position, size in stock.odd.items() if size is None}
        self.missing.update(map(pack.seat_at, missing))
        share = -(-pack.shard_size * min(pack.live, pack.size) // pack.size)
        for index, seat in enumerate(pack.seats):
            if index not in missing and index not in stock.absent:
                self.live[seat] += share
        noted = set(check.damaged)
        if stock.is_catalog:  # It has just been read, and that may have met rot.
            noted |= self.disks.damaged
        else:
            checked_ns = max(check.time_ns, pack.written * 10**9)
            if self.oldest_check_ns is None or checked_ns < self.oldest_check_ns:
                self.oldest_check_ns = checked_ns
            if not self.has_misplaced_data:
                self.has_misplaced_data = is_out_of_shape(root, pack)
        suspect = (stock.odd.keys() | pack.positions_of(noted)) - missing if stock.odd or noted else set()
        for lost in self._losses(stock, missing, suspect, check.had_holes):
            self._weigh(pack.layout, pack.seats, frozenset(lost))

    def _losses(
        self, stock: Stock, missing: set[Position], suspect: set[Position], had_holes: bool
    ) -> list[set[Position]]:
        """The sets of shards that a pack's stripes lack."""
        pack, gone = stock.pack, stock.absent | missing
        losses = [gone | suspect]
        if suspect - stock.absent and (self.reads_left > 0 or (had_holes and self.weakest.disks >= 0)):
            self.reads_left -= 1
            reader = verify_pack(self.disks, pack, Workspace())
            suspect = (stock.odd.keys() | reader.damage.keys()) - missing
            losses = list(reader.losses().values())
        elif suspect and not pack.layout.survives(losses[0]) and pack.layout.survives(gone):
            # The suspects may be damaged in different stripes, so without reading them no loss is known.
            losses = [gone | set(sorted(suspect)[: pack.layout.margin(gone)])]
        self.damaged.update(map(pack.seat_at, suspect))
        return losses

    def _disk(self, slot: Slot, member: Member, space: Space | None) -> DiskStatus:
        seat, heir = member.seat, self.root.heir_of(member.seat)
        state, detail = self._state(member)
        return DiskStatus(
            slot=slot,
            state=state,
            location=self.array.location(member),
            detail=detail,
            live_bytes=self.live[seat],
            reclaimable_bytes=max(0, self.inventory.held[seat] - self.live[seat]),
            free_bytes=space.free if space else None,
            capacity_bytes=space.capacity if space else None,
            missing_shards=self.missing[seat],
            errors=self.scrub_state.errors_on(member.disk),
            domain=member.domain,
            leaving=member.leaving,
            replaced_by=None if heir is None else self.disks.slot_of(heir),
        )

    def _state(self, member: Member) -> tuple[DiskState, str | None]:
        if member.state == "failed":
            return "failed", None
        if member.seat not in self.disks.live:
            return "absent", self.disks.ejected.get(member.seat) or self.array.why_absent(member)
        if member.state == "rebuilding":
            return "rebuilding", None
        if old := next((other for other in self.root.members if other.heir == member.seat), None):
            return "rebuilding", f"disk {self.disks.slot_of(old.seat)} serves until it is complete"
        if self.missing[member.seat] or self.array.is_behind(member):
            return "stale", "it lacks some of what was written"
        if records := self.array.damaged_records(member):
            return "damaged", f"its {' and '.join(records)} copy is bad"
        return ("damaged", "it has bad blocks") if member.seat in self.damaged else ("healthy", None)


def _date(time_ns: int | None) -> datetime | None:
    return None if time_ns is None else datetime.fromtimestamp(min(time_ns // 10**9, _LATEST_TIME), UTC)
