"""Growing and shrinking a pool, one disk at a time."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import Cancelled, InvalidInput, NoQuorum, Remedy
from ..commit.config import identity
from ..commit.writer import Writer
from ..records.members import Member, Slot
from .compact import CompactReport, compact
from .leaving import retire_emptied
from .members import check_new_disks, free_seats, label_new_disks, member_in, members_by_identity
from .room import check_shape_fits
from .shapes import can_place, check_domain, require_placeable
from .turns import Turns


def add(writer: Writer, locations: Sequence[str], domain: str | None, force: bool) -> None:
    """Make these disks members, and the array a pool. No data moves.

    A disk that is a member already gets the domain, and stays if it was being drained.
    """
    check_domain(domain)
    known = members_by_identity(writer)
    named = {member.seat for at in locations if (member := known.get(identity(at)))}
    new = [location for location in locations if identity(location) not in known]
    for seat in named:
        if seat not in writer.disks.live or writer.root.by_seat[seat].heir is not None:
            slot = writer.disks.slot_of(seat)
            raise InvalidInput(
                f"{writer.array.location(writer.root.by_seat[seat])} is the place of disk {slot}, which is absent, "
                "failed or being replaced",
                remedy=Remedy("replace", slot=slot),
            )
    check_new_disks(writer, new, force)
    members = [
        replace(member, leaving=False, domain=domain or member.domain) if member.seat in named else member
        for member in writer.root.members
    ]
    placement = writer.root.placement
    staying = [member for member in members if not member.leaving]
    if placement == "ordered" and len(staying) + len(new) > writer.root.layout.n:
        placement = "fixed"
    newcomers = [Member(seat, b"", domain=domain) for seat, _ in zip(free_seats(writer), new, strict=False)]
    require_placeable(writer.root.layout, placement, [*members, *newcomers])
    if (tuple(members), placement) != (writer.root.members, writer.root.placement):
        writer.rearrange(members, placement=placement)
    writer.begin()
    for member, disk in label_new_disks(writer, new):
        member = replace(member, domain=domain)
        writer.admit((*writer.root.members, member), member, disk)
    writer.confirm()


def drain(turns: Turns, disk: Slot | str, force: bool) -> CompactReport:
    """Move a disk's shards to the other disks, or if it is dead rebuild them there, and then retire it."""
    writer = turns.writer
    member = _member_at(writer, disk) if isinstance(disk, str) else member_in(writer, disk)
    if not member.leaving or (member.heir is not None and writer.root.is_pool):
        _start_draining(writer, member, force)
    report = compact(turns, None)
    retire_emptied(turns.take_turn(), lambda other: other.disk == member.disk)
    if left := next((other for other in turns.writer.root.members if other.disk == member.disk), None):
        if not left.leaving:
            raise Cancelled("another command has called off this drain")
        raise NoQuorum(
            "some shards could not be moved, as the disks that should take them are absent",
            remedy=Remedy("regain disks"),
        )
    return report


def _start_draining(writer: Writer, member: Member, force: bool) -> None:
    root, slot = writer.root, writer.disks.slot_of(member.seat)
    members = [replace(m, leaving=True, heir=None) if m == member else m for m in root.members]
    members = [replace(m, heir=None) if m.heir == member.seat else m for m in members]
    if not can_place(root.layout, root.placement, members):
        raise InvalidInput(
            f"without disk {slot} there would be too few disks or failure domains for {root.layout.level}",
            remedy=Remedy("add before drain", slot=slot),
        )
    if not force:
        check_shape_fits(writer, root.layout, root.placement, [m for m in members if not m.leaving])
    writer.rearrange(members)


def _member_at(writer: Writer, location: str) -> Member:
    for member in writer.root.members:
        if (known := writer.array.location(member)) and identity(known) == identity(location):
            return member
    raise InvalidInput(f"{location} is no disk of this array", remedy=Remedy("status"))
