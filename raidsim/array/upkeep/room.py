"""Refusing at the start what cannot fit: a replacement disk that is too small, and a shape without room."""

import os
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from erasure.layout import Layout

from ...disks import Space, is_url, paths
from ...errors import DataLoss, NoSpace, Remedy
from ..commit.writer import Writer
from ..packs.placement import UNLIMITED
from ..packs.pool import Shape
from ..packs.reserve import reserve_size
from ..records.members import Member, Seat
from ..records.objects import shard_folder
from ..records.root import Placement


def check_replacement_fits(writer: Writer, member: Member, location: str) -> None:
    """Refuse a disk that has no room for the shards of this member.

    If the catalog cannot be read, this very disk may be about to bring it back.
    """
    with suppress(DataLoss):
        held, _ = _held_by_seat(writer)
        _, room = _room_at(writer, location)
        needed = held[member.seat]
        if room < needed:
            raise NoSpace(
                f"{location} is too small: disk {writer.disks.slot_of(member.seat)} holds {needed:,} bytes, "
                f"and there is room for {room:,}",
                remedy=Remedy("go on regardless"),
            )


def check_shape_fits(
    writer: Writer, layout: Layout, placement: Placement, chosen: Sequence[Member | str]
) -> None:
    """Refuse a shape in which the data would not fit on these disks, even once all present shards have gone."""
    held, data = _held_by_seat(writer)
    room: Counter[Hashable] = Counter()
    filesystem_of: dict[Seat, Hashable] = {}
    for seat, space in writer.disks.each(lambda _, disk: disk.space()).items():
        disk = writer.disks.live[seat]
        filesystem: Hashable = disk.device or disk.location
        filesystem_of[seat] = filesystem
        free = space.free if space and space.capacity else UNLIMITED
        room[filesystem] = room.get(filesystem, free) + held[seat]
    targets: list[tuple[Member, str, Hashable]] = []
    for index, choice in enumerate(chosen):
        if isinstance(choice, str):
            filesystem, size = _room_at(writer, choice)
            room.setdefault(filesystem, size)
            newcomer = Member(Seat(-1 - index), b"")  # No member has a negative seat.
            targets.append((newcomer, choice, filesystem))
        elif choice.seat in filesystem_of:
            location = writer.disks.live[choice.seat].location
            targets.append((replace(choice, leaving=False), location, filesystem_of[choice.seat]))
    sharers = Counter(filesystem for _, _, filesystem in targets)
    if placement == "ordered":
        for _, location, filesystem in targets:
            if (needed := -(-data // layout.k) * sharers[filesystem]) > room[filesystem]:
                raise NoSpace(
                    f"the data would not fit as {layout}: the filesystem of {location} would have to hold "
                    f"{needed:,} bytes, and has room for {room[filesystem]:,}",
                    remedy=Remedy("go on regardless"),
                )
    elif len(targets) == len(chosen):  # Of an absent disk's room nothing is known.
        rooms = {member.seat: room[filesystem] // sharers[filesystem] for member, _, filesystem in targets}
        capacity = Shape(layout, placement == "widest").capacity([member for member, _, _ in targets], rooms)
        if data > capacity:
            raise NoSpace(
                f"the data would not fit: it has {data:,} bytes, and those disks can hold {capacity:,}",
                remedy=Remedy("go on regardless"),
            )


def _held_by_seat(writer: Writer) -> tuple[Counter[Seat], int]:
    """The bytes of shards that each seat should hold, and the live bytes of all packs."""
    held = Counter(dict.fromkeys(writer.disks.seats, sum(segment.size for segment in writer.root.catalog)))
    data = 0
    for pack in writer.catalog().packs():
        held.update(dict.fromkeys(pack.seats, pack.shard_size))
        data += min(pack.live, pack.size)
    return held, data


def _room_at(writer: Writer, location: str) -> tuple[Hashable, int]:
    """The filesystem of a location, and the room for shards there, counting those that it holds already.

    A disk without shards has yet to make its reserve.
    """
    if is_url(location):
        return location, UNLIMITED
    if paths.exists(location):
        with closing(writer.settings.opener(location)) as disk:
            space = disk.space()
            if not space or not space.capacity:
                return location, UNLIMITED
            held = sum(sum(disk.list(shard_folder(number)).values()) for number in range(256))
            return disk.device or location, space.free + held if held else _beside_reserve(writer, space)
    parent = os.path.dirname(paths.missing_folders([location])[0])
    usage = os.statvfs(parent)
    space = Space(usage.f_bavail * usage.f_frsize, usage.f_blocks * usage.f_frsize, usage.f_frsize)
    return os.stat(parent).st_dev, _beside_reserve(writer, space) if space.capacity else UNLIMITED


def _beside_reserve(writer: Writer, space: Space) -> int:
    reserve = reserve_size(writer.disks, writer.root, replace(space, free=0))
    return max(0, space.free - reserve - writer.disks.room_for_roots(space))
