"""The members of an array, and two of the three ways to number a disk.

A *slot* is a member's index in the root's list. Users name disks by it, and it shifts when a member leaves.
A *seat* is what packs refer to. It never changes, and the replacement of a dead disk inherits it.
A *position* (`striping.geometry.Position`) is an index into the seats of one pack.
"""

import struct
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NewType, get_args

from .envelope import ID_BYTES, Malformed, identifier, number

Slot = NewType("Slot", int)
Seat = NewType("Seat", int)

MAX_ARRAY_DISKS = 1024
MAX_DOMAIN_LENGTH = 100

_LAST_SEAT = 0xFFFF

MemberState = Literal["active", "rebuilding", "failed"]


@dataclass(frozen=True)
class Member:
    """A seat, and the id of the disk that sits in it.

    Disks with the same `domain`, such as a host, may fail together. One that is `leaving` gets no new data,
    and its shards are being moved away: to the seat of its `heir`, if a new disk is replacing it.
    An encrypted disk that was taken back into another seat keeps the keys of its `former_seat`, and so its shards.
    """

    seat: Seat
    disk: bytes
    state: MemberState = "active"
    domain: str | None = None
    leaving: bool = False
    heir: Seat | None = None
    former_seat: Seat | None = None

    @property
    def key_seat(self) -> Seat:
        """The seat that the keys of an encrypted disk's objects are derived from."""
        return self.seat if self.former_seat is None else self.former_seat

    @property
    def failure_domain(self) -> Hashable:
        """A disk that is in no named domain is one of its own."""
        return self.seat if self.domain is None else self.domain


def seat_number(field: str, value: Any) -> Seat:
    """The value of a JSON field that must be a seat."""
    return Seat(number(field, value, 0, _LAST_SEAT))


def encode_seats(seats: Sequence[Seat]) -> bytes:
    """Seats in a binary record, each as a u16."""
    return struct.pack(f"<{len(seats)}H", *seats)


def decode_seats(raw: bytes) -> tuple[Seat, ...]:
    """The inverse of `encode_seats`. An odd length raises `struct.error`."""
    return tuple(seat for (seat,) in struct.iter_unpack("<H", raw))


def ids_in_a_row(first: bytes, count: int) -> list[bytes]:
    """The ids of disks that join together, counted up from a random one so that a root lists them in one row."""
    start = int.from_bytes(first)
    return [((start + step) % (1 << 8 * ID_BYTES)).to_bytes(ID_BYTES) for step in range(count)]


def encode_members(members: Iterable[Member]) -> list[list[Any]]:
    """The rows of a root. Members that differ only in counting up their seats and ids share one."""
    runs: list[list[Member]] = []
    for member in members:
        if runs and _follows(runs[-1][-1], member):
            runs[-1].append(member)
        else:
            runs.append([member])
    rows = []
    for run in runs:
        first = run[0]
        options = {"count": len(run) if len(run) > 1 else None} | _options(first)
        given = {name: value for name, value in options.items() if value is not None}
        row = [first.seat, first.disk.hex(), first.state]
        rows.append([*row, given] if given else row)
    return rows


def decode_members(rows: Any) -> tuple[Member, ...]:
    """The members that the rows of a root stand for, in the order of their slots."""
    members: list[Member] = []
    for row in rows:
        members += _row(*row)
        number("the number of members", len(members), 1, MAX_ARRAY_DISKS)
    seats = {member.seat for member in members}
    if len(seats) < len(members) or len({member.disk for member in members}) < len(members):
        raise Malformed("two members share a seat or a disk")
    if any(member.heir is not None and member.heir not in seats - {member.seat} for member in members):
        raise Malformed("a member's heir is no other member")
    return tuple(members)


def _options(member: Member) -> dict[str, Any]:
    return {
        "domain": member.domain,
        "leaving": member.leaving or None,
        "heir": member.heir,
        "former_seat": member.former_seat,
    }


def _follows(last: Member, member: Member) -> bool:
    counts_up = (member.seat, member.disk) == (last.seat + 1, ids_in_a_row(last.disk, 2)[1])
    return counts_up and (member.state, _options(member)) == (last.state, _options(last))


def _row(seat: Any, disk: Any, state: Any, options: Any = None) -> Iterator[Member]:
    options = options or {}
    count, domain, heir = options.get("count", 1), options.get("domain"), options.get("heir")
    former_seat = options.get("former_seat")
    if state not in get_args(MemberState):
        raise Malformed("a member has an unknown state")
    if domain is not None and (type(domain) is not str or len(domain) > MAX_DOMAIN_LENGTH):
        raise Malformed(f"a domain must be text of up to {MAX_DOMAIN_LENGTH} characters")
    first = identifier("a member's id", disk)
    ids = ids_in_a_row(first, number("a count of members", count, 1, MAX_ARRAY_DISKS))
    for step, id in enumerate(ids):
        yield Member(
            seat=Seat(number("a seat", seat, 0, _LAST_SEAT - step) + step),
            disk=id,
            state=state,
            domain=domain,
            leaving=bool(options.get("leaving")),
            heir=None if heir is None else seat_number("an heir", heir),
            former_seat=None if former_seat is None else seat_number("a former seat", former_seat),
        )
