"""Reshape: commit a new shape for new data, move the old data into it, then let spare disks go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

from erasure.layout import Layout

from ...errors import InvalidInput, NoQuorum, Remedy
from ..commit.config import identity
from ..commit.writer import Writer
from ..records.members import Member
from ..records.root import Placement, Root
from .compact import CompactReport, compact
from .leaving import retire_emptied
from .locations import default_location
from .members import check_new_disks, free_seats, label_new_disks, members_by_identity
from .room import check_shape_fits
from .shapes import Level, require_placeable, shape_for, width_of
from .turns import Turns


@dataclass(frozen=True)
class _Goal:
    """A layout and a placement, and for each slot a member or a new location."""

    layout: Layout
    placement: Placement
    chosen: list[Member | str]

    @property
    def new_locations(self) -> list[str]:
        return [choice for choice in self.chosen if isinstance(choice, str)]


def reshape(
    turns: Turns, level: Level | None, survive: int | None, disks: int | Sequence[str] | None, force: bool
) -> CompactReport:
    """Move an array to another level or other disks, going on from wherever an earlier call stopped."""
    writer = turns.writer
    goal = _goal(writer, level, survive, disks)
    is_adopted = _is_adopted(writer, goal)
    _check(writer, goal, is_adopted, force)
    writer.begin()
    if not is_adopted:
        _adopt(writer, goal)
    report = compact(turns, None)
    retire_emptied(turns.take_turn())
    return report


def _goal(
    writer: Writer, level: Level | None, survive: int | None, disks: int | Sequence[str] | None
) -> _Goal:
    root, width = writer.root, width_of(level)
    current = _current_members(root)
    chosen: list[Member | str]
    if disks is None or isinstance(disks, int):
        if disks is None:  # A pool keeps its disks. Any other array takes as many as the level says.
            disks = max(width or 0, len(current)) if root.is_pool else width or len(current)
        layout, placement = shape_for(level, survive, disks)
        usable = [member for member in root.members if member.seat in writer.disks.live]
        if (layout, len(current)) == (root.layout, disks):
            kept = current
        else:
            kept = sorted(usable if len(usable) >= disks else root.members, key=lambda member: member.leaving)
        return _Goal(layout, placement, [*kept[:disks], *_fresh_locations(writer, disks - len(kept))])
    known = members_by_identity(writer)
    chosen = [known.get(identity(location), location) for location in disks]
    if width != len(chosen):
        if set(current).isdisjoint(chosen):
            chosen = [*current, *chosen]
        elif chosen == current[-len(chosen) :] and _has_shape(writer, level, survive, len(current)):
            # This is the same command again, which named only the disks that it added.
            chosen = list(current)
    return _Goal(*shape_for(level, survive, len(chosen)), chosen)


def _current_members(root: Root) -> list[Member]:
    return [root.by_seat[seat] for seat in root.seats]


def _has_shape(writer: Writer, level: Level | None, survive: int | None, disks: int) -> bool:
    try:
        return shape_for(level, survive, disks) == (writer.root.layout, writer.root.placement)
    except ValueError:
        return False


def _fresh_locations(writer: Writer, number: int) -> list[str]:
    array = writer.array
    taken = {array.location(member) for member in writer.root.members}
    locations = (default_location(array.config.path, index) for index in count())
    return list(islice((location for location in locations if location not in taken), max(0, number)))


def _is_adopted(writer: Writer, goal: _Goal) -> bool:
    root = writer.root
    return (goal.layout, goal.placement, goal.chosen) == (root.layout, root.placement, _current_members(root))


def _check(writer: Writer, goal: _Goal, is_adopted: bool, force: bool) -> None:
    if len(set(goal.chosen)) < len(goal.chosen):
        raise InvalidInput("a disk is named twice; each slot needs a place of its own")
    check_new_disks(writer, goal.new_locations, force)
    seats = free_seats(writer)
    members = [Member(next(seats), b"") if isinstance(each, str) else _staying(each) for each in goal.chosen]
    require_placeable(goal.layout, goal.placement, members)
    absent = [each for each in goal.chosen if isinstance(each, Member) and each.seat not in writer.disks.live]
    if absent and not is_adopted:
        slot = writer.disks.slot_of(absent[0].seat)
        raise NoQuorum(f"the new layout would start without disk {slot}", remedy=Remedy("replace", slot=slot))
    if not force:
        check_shape_fits(writer, goal.layout, goal.placement, goal.chosen)


def _adopt(writer: Writer, goal: _Goal) -> None:
    """New disks join one at a time and without a role, and then all take their new slots at once."""
    new = dict(zip(goal.new_locations, label_new_disks(writer, goal.new_locations), strict=True))
    for member, disk in new.values():
        member = replace(member, leaving=True)
        writer.admit((*writer.root.members, member), member, disk)
    first = [_staying(new[each][0] if isinstance(each, str) else each) for each in goal.chosen]
    seats = {member.seat for member in first}
    others = (
        replace(member, leaving=True, heir=member.heir if member.heir in seats else None)
        for member in writer.root.members
        if member.seat not in seats
    )
    writer.rearrange((*first, *others), goal.layout, goal.placement)


def _staying(member: Member) -> Member:
    return replace(member, leaving=False, heir=None)
