"""Changing the members of an array: failing and replacing disks."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

from ...disks import Disk
from ...disks.base import LABEL
from ...errors import Cancelled, DataLoss, InvalidInput, Locked, Remedy
from ..catalog.inventory import Inventory
from ..commit.config import identity
from ..commit.probe import DiskProbe
from ..commit.writer import Writer
from ..packs.labels import id_on_label
from ..records.members import MAX_ARRAY_DISKS, Member, Seat, Slot, ids_in_a_row
from ..records.root import LAST_SEQ, Root
from .former_seats import find_key_seat, with_key_seat
from .locations import check_distinct, check_mounted, check_vacant, default_location, make_disk
from .room import check_replacement_fits

log = logging.getLogger(__name__)


def free_seats(writer: Writer) -> Iterator[Seat]:
    """The seats that no member has, in order."""
    return (Seat(seat) for seat in count() if seat not in writer.root.by_seat)


def check_new_disks(writer: Writer, locations: Sequence[str], force: bool) -> None:
    """Refuse locations that cannot become further members."""
    array, members = writer.array, writer.root.members
    if len(members) + len(locations) > MAX_ARRAY_DISKS:
        raise InvalidInput(
            f"an array cannot have more than {MAX_ARRAY_DISKS} disks, counting those that are leaving"
        )
    check_distinct(array.config.path, [*filter(None, map(array.location, members)), *locations])
    for location in locations:
        check_vacant(location, array, writer.settings)
        if not force:
            check_mounted(location, array)


def label_new_disks(writer: Writer, locations: Sequence[str]) -> list[tuple[Member, Disk]]:
    """Label disks for free seats. They are no members until the writer admits them."""
    ids = ids_in_a_row(writer.disks.new_id(), len(locations))
    members = map(Member, free_seats(writer), ids)
    return [(member, _label(writer, at, member)) for at, member in zip(locations, members, strict=True)]


def _label(writer: Writer, location: str, member: Member) -> Disk:
    """Label a disk, and have the array's folder remember it."""
    writer.settings.keyring.require_kept_by(writer.root)
    array, place = writer.array, identity(location)
    for known in array.probes:
        if identity(known.location) == place:
            known.close()
    array.probes.append(probe := DiskProbe(location))
    disk = make_disk(probe, writer.settings, member.key_seat, owner_like=array.config.path)
    probe.read_roots()
    if probe.root and _had_another_seat(disk, probe.root, member.seat):
        _refuse_if_still_read(disk)
    writer.publisher.expect_roots(probe.root_names)
    disk.put(LABEL, [writer.label_for(member)])
    same = {location, *(at for at in array.config.in_use if identity(at) == place)}
    array.save_locations(
        {at: old for at, old in array.config.locations.items() if at not in same} | {location: member.disk}
    )
    return disk


def _had_another_seat(disk: Disk, own_root: Root, seat: Seat) -> bool:
    """Whether a disk's newest root has it in another seat, or is the one that retired it."""
    id = id_on_label(disk)
    member = next((member for member in own_root.members if member.disk == id), None)
    return member.seat != seat if member else id in own_root.participants


def _refuse_if_still_read(disk: Disk) -> None:
    """A repair of an older root would take the shards of this disk's new seat for damage, and overwrite them."""
    pinned = disk.pinned_seqs()
    if pinned is None or any(seq <= LAST_SEQ for seq in pinned):
        raise Locked(
            f"{disk.location} is still in use by a scrub or a read from when it was in another slot; "
            "try again once that has ended"
        )


def forget_former_members(writer: Writer) -> None:
    """Drop the locations of disks that are no longer members from the array's folder."""
    members = {member.disk for member in writer.root.members}
    in_use = {disk.location for disk in writer.disks.live.values()}
    known = writer.array.config.locations
    writer.array.save_locations({at: id for at, id in known.items() if id in members or at in in_use})


def fail(writer: Writer, slot: Slot, confirm: Callable[[str], bool] | None) -> None:
    """Stop using the disk in a slot. If data cannot be read without it, `confirm` is asked first."""
    member = member_in(writer, slot)
    if member.state == "failed":
        writer.confirm()
        return
    if not writer.disks.live.keys() - {member.seat}:
        raise InvalidInput(f"disk {slot} is the only one left, so it cannot be given up")
    is_needed = member.seat in writer.disks.live and _is_needed(writer, member)
    if is_needed and confirm and not confirm(f"Some data cannot be read without disk {slot}."):
        raise Cancelled(f"disk {slot} is still in use")
    writer.mark_failed(member)
    if is_needed:
        remedy = Remedy("undo fail", slot=slot)
        log.warning(
            "some data cannot be read without disk %d, which still holds it", slot, extra={"remedy": remedy}
        )


def replace_disk(writer: Writer, slot: Slot, location: str | None, force: bool) -> None:
    """Put a disk into a slot. Nothing on it is deleted, so a disk that comes back brings its shards along.

    A disk that is still at work moves to a slot at the end, and serves until a rebuild has copied it.
    With `force`, the location is taken even if it looks unmounted or too small.
    """
    old, array, disks = member_in(writer, slot), writer.array, writer.disks
    location = location or array.location(old) or default_location(array.config.path, slot)
    others = [at for m in disks.members if m != old and (at := array.location(m)) and at != location]
    check_distinct(array.config.path, [*others, location])
    is_blank = check_vacant(location, array, writer.settings, slot)
    if not force:
        check_mounted(location, array)
        check_replacement_fits(writer, old, location)
    key_seat = None if is_blank else find_key_seat(writer, location)
    serving = disks.live.get(old.seat)
    if serving and identity(serving.location) == identity(location):
        if any(member.heir == old.seat for member in disks.members):  # This is the same command again.
            writer.confirm()
            return
        new, disk = old, serving
    elif (
        serving
        and old.state == "active"
        and not old.leaving
        and len(disks.members) < MAX_ARRAY_DISKS
        and (is_blank or _has_all_data(writer))  # Otherwise the shards on a used disk are wanted at once.
    ):
        _name_heir(writer, slot, old, location, key_seat)
        return
    else:
        if serving and _is_needed(writer, old):
            raise InvalidInput(
                f"disk {slot} holds data that the others cannot make up for", remedy=Remedy("move by reshape")
            )
        new = with_key_seat(replace(old, disk=disks.new_id()), key_seat)
        disk = _label(writer, location, new)
        if old.state != "failed" and disks.live.keys() - {old.seat}:
            writer.mark_failed(old)
    new = replace(new, state="rebuilding")
    writer.admit((*disks.members[:slot], new, *disks.members[slot + 1 :]), new, disk)
    forget_former_members(writer)


def _name_heir(writer: Writer, slot: Slot, old: Member, location: str, key_seat: Seat | None) -> None:
    """Give the slot to a new disk, and keep the old one at the end until its shards have been copied there."""
    new = with_key_seat(Member(next(free_seats(writer)), writer.disks.new_id(), domain=old.domain), key_seat)
    disk, members = _label(writer, location, new), writer.root.members
    leaving = replace(old, leaving=True, heir=new.seat)
    writer.admit((*members[:slot], new, *members[slot + 1 :], leaving), new, disk)
    forget_former_members(writer)


def member_in(writer: Writer, slot: Slot) -> Member:
    """The member in a slot that the user named."""
    slots = writer.root.slots
    if slot not in slots:
        raise InvalidInput(f"there is no slot {slot}; this array has slots 0 to {len(slots) - 1}")
    return slots[slot]


def members_by_identity(writer: Writer) -> dict[object, Member]:
    """The members whose locations are known, by the `identity` of those."""
    return {identity(at): member for member in writer.root.members if (at := writer.array.location(member))}


def _has_all_data(writer: Writer) -> bool:
    with suppress(DataLoss):
        return all(
            stock.pack.layout.survives(stock.lacking) for stock in Inventory(writer.disks, writer.root)
        )
    return False


def _is_needed(writer: Writer, member: Member) -> bool:
    """Whether a live member holds a shard that the others cannot make up for."""
    with suppress(DataLoss):  # Without the catalog, nothing more can be lost.
        for stock in Inventory(writer.disks, writer.root):
            held = stock.pack.positions_of({member.seat})
            if stock.is_catalog or not held:
                continue
            is_there = held.isdisjoint(stock.odd.keys() | stock.absent)
            if is_there and not stock.pack.layout.survives(stock.lacking | held):
                return True
    return False
