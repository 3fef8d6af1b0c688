"""Which disks make up an array: creating it, finding it again, and failing and replacing disks."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from erasure.layout import Layout

from .. import posix
from ..disks import Disk, is_url
from ..disks.base import LABEL
from ..errors import (
    AlreadyExists,
    InvalidInput,
    Locked,
    NotFound,
    RaidError,
    SplitBrain,
    Unavailable,
)
from ..records.label import Label
from ..records.objects import is_own
from ..records.pack import KINDS, MAX_ARRAY_DISKS
from ..records.root import COMMIT_ID_BYTES, Member, Root
from ..store.election import Election, elect, visit
from ..store.home import Home, identity
from ..store.packs import new_id
from ..store.places import Place
from ..store.releasing import release
from ..store.settings import Settings
from ..store.writer import Writer
from ..threads import together
from .inventory import Inventory

log = logging.getLogger(__name__)

_OWN_NAMES = ("label", "roots/", "packs/", "locks/", "reserve/", ".kplusm-")


def default_place(home: str, number: int) -> str:
    return os.path.join(home, f"disk{number}")


def check_layout(layout: Layout) -> None:
    if layout.kind not in KINDS or layout.n > MAX_ARRAY_DISKS:
        raise InvalidInput(f"an array cannot be {layout}: the limit is {MAX_ARRAY_DISKS} disks")


def create(path: str, layout: Layout, locations: Sequence[str], settings: Settings) -> None:
    """Every place is checked before any is touched, and a failure takes back what was made."""
    check_layout(layout)
    if Home.exists(path):
        raise AlreadyExists(f"there is an array at {path} already")
    check_distinct(path, locations)
    for location in locations:
        check_vacant(location, None, settings)
    home = Home(path, new_id(), {location: new_id() for location in locations})
    members = tuple(Member(seat, disk) for seat, disk in enumerate(home.places.values()))
    root = Root(home.array, 0, layout, members)
    root = root.successor(1, frozenset(home.places.values()), os.urandom(COMMIT_ID_BYTES))
    new_folders = [place for place in (*locations, path) if not is_url(place) and not os.path.exists(place)]
    places = [Place(location) for location in locations]
    try:
        posix.make_folders(path, 0o700)
        for place in places:
            make_place(place, settings)
        together(
            lambda p: p.disk and p.disk.put(LABEL, [Label(home.array, home.places[p.location]).encode()]),
            places,
        )
        together(lambda p: p.disk and p.disk.put(root.name, [root.encoded]), places)
        home.save()
    except BaseException:
        for place in places:
            wipe(place, (root.name, LABEL))
        for folder in new_folders:
            with suppress(OSError):
                os.rmdir(folder)
        raise
    finally:
        release(places)


def check_distinct(home: str, locations: Sequence[str]) -> None:
    """No place may be another, lie in another, or hold the array's folder."""
    paths = sorted(f"{identity(place) if is_url(place) else os.path.realpath(place)}/" for place in locations)
    if len(set(map(identity, locations))) < len(locations):
        raise InvalidInput("a disk is named twice; each slot needs a place of its own")
    for path, following in zip(paths, [*paths[1:], ""], strict=True):
        if following.startswith(path):
            raise InvalidInput(
                f"{following[:-1]} lies in the disk {path[:-1]}; each needs a place of its own"
            )
        if (os.path.realpath(home) + "/").startswith(path):
            raise InvalidInput(f"the array's folder cannot be or lie in the disk {path[:-1]}")


def check_vacant(
    location: str, election: Election | None, settings: Settings, slot: int | None = None
) -> None:
    """A new disk must be empty, or hold only what this array left there and no other slot relies on."""
    if not is_url(location) and not os.path.lexists(location):
        return
    with closing(Place(location)) as place:
        place.read_label(settings.opener)
        if not place.disk or place.unreachable:
            raise Unavailable(f"{location} cannot be used as a disk: {place.problem}")
        names = place.disk.list("")
        if not place.label and (foreign := next((name for name in names if not is_own(name)), None)):
            raise InvalidInput(f"{location} is not empty (it holds {foreign}); name an empty folder")
        if not any(name.startswith(_OWN_NAMES[:3]) for name in names):
            return
        place.read_roots()
    owner = place.label or place.root
    if not election or (owner and owner.array != election.root.array):
        raise InvalidInput(f"{location} is a disk of another array; to open that, run: kplusm assemble")
    if place.root and (place.root.seq > election.root.seq or place.root.rivals(election.root)):
        raise InvalidInput(f"{location} holds changes that the array has not seen; run: kplusm assemble")
    for other, member in enumerate(election.root.members):
        known = election.present.get(member.seat)
        is_member = place.label.disk == member.disk if place.label else election.location(member) == location
        if other != slot and is_member and (not known or identity(known.location) == identity(location)):
            raise InvalidInput(f"{location} is disk {other} of this array")
    _refuse_last_copy(place, names, election, slot)


def _refuse_last_copy(place: Place, names: Collection[str], election: Election, slot: int | None) -> None:
    """In any slot but its own, what a former member still holds would count as garbage."""
    disks, former = election.disks, place.root.members if place.root else ()
    seat = next((m.seat for m in former if place.label and m.disk == place.label.disk), None)
    if seat is None or seat not in disks.seats or disks.slot(seat) == slot:
        return
    inventory = Inventory(disks, election.root)
    for pack in inventory.packs:
        lost = disks.absent_from(pack.seats) | inventory.odd_shards(pack).keys()
        if pack.name in names and not pack.layout.survives(lost):
            raise InvalidInput(
                f"{place.location} holds data that the array lacks; take it back with: "
                f"kplusm replace {election.home.path} {disks.slot(seat)} {place.location}"
            )


def make_place(place: Place, settings: Settings) -> None:
    """Open and lock a place that is to become a disk. This alone ever makes a disk's folder."""
    if not is_url(place.location):
        posix.make_folders(place.location, 0o700)
    place.disk = settings.opener(place.location)
    if not place.disk.lock():
        raise Locked(f"another writer holds {place.location}")


def enlist(writer: Writer, location: str, seat: int) -> tuple[Member, Disk]:
    """Label a new disk, and have the array's folder remember it. It is no member until `admit`."""
    election, member = writer.election, Member(seat, new_id())
    for known in election.places:
        if identity(known.location) == identity(location):
            known.close()
    election.places.append(place := Place(location))
    make_place(place, writer.settings)
    assert place.disk is not None
    place.read_roots()
    writer.acknowledge(place.names)
    place.disk.put(LABEL, [Label(election.root.array, member.disk).encode()])
    others = {
        known: id for known, id in election.home.places.items() if identity(known) != identity(location)
    }
    election.home = replace(election.home, places=others | {location: member.disk})
    election.home.save()
    return member, place.disk


def admit(writer: Writer, slot: int, member: Member, disk: Disk) -> None:
    """Put a disk into a slot, which may be the next new one. It gets the root and the catalog first."""
    disks = writer.disks
    disks.members[slot : slot + 1], disks.live[member.seat] = [member], disk
    writer.settle()
    if member.seat not in disks.live:
        raise Unavailable(f"the new disk failed: {disks.ejected[member.seat]}")
    writer.change_members(disks.members)


def forget_strangers(writer: Writer) -> None:
    """Drop the places of former members from the array's folder."""
    home, members = writer.election.home, {member.disk for member in writer.root.members}
    used = {disk.location for disk in writer.disks.live.values()}
    places = {place: id for place, id in home.places.items() if id in members or place in used}
    writer.election.home = replace(home, places=places)
    writer.election.home.save()


def wipe(place: Place, names: Sequence[str]) -> None:
    """Take these objects off a disk, and the folders that this empties, as far as that can be done."""
    if not place.disk:
        return
    with suppress(OSError, RaidError):
        for name in names:
            place.disk.delete(name)
    if not is_url(place.location):
        for folder, _, _ in os.walk(place.location, topdown=False):
            if os.path.relpath(folder, place.location).partition("/")[0] + "/" in _OWN_NAMES:
                with suppress(OSError):
                    os.rmdir(folder)


def assemble(path: str, locations: Sequence[str], settings: Settings, force: bool) -> None:
    """Write the array's folder from the disks alone. They are only read."""
    labels, unreachable = {}, []
    for location in locations:
        with closing(Place(location)) as place:
            place.read_label(settings.opener)
        if place.label:
            labels[location] = place.label
        else:
            log.warning("%s is left out: %s", location, place.problem)
            unreachable += [place.problem] * place.unreachable
    votes = Counter(label.array for label in set(labels.values())).most_common(2)
    if not votes and unreachable:
        raise Unavailable(f"no disk can be reached: {unreachable[0]}")
    if not votes:
        raise NotFound("none of these is a disk of an array")
    if len(votes) > 1 and votes[0][1] == votes[1][1]:
        raise InvalidInput("these disks belong to different arrays; name those of one")
    home = Home(
        path, votes[0][0], {at: label.disk for at, label in labels.items() if label.array == votes[0][0]}
    )
    for location in labels.keys() - home.places.keys():
        log.warning("%s is left out: it belongs to another array", location)
    check_distinct(path, list({identity(location): location for location in home.places}.values()))
    other = False
    with suppress(InvalidInput):
        other = Home.load(path).array != home.array
    if other and not force:
        raise AlreadyExists(f"{path} remembers another array; to overwrite that, add --force")
    with suppress(SplitBrain):  # It takes an array's folder to resolve that.
        elect(home, visit(home, settings, lambda _: None)).close()
    home.save()


def fail(writer: Writer, slot: int) -> None:
    member = _member(writer, slot)
    if member.state == "failed":
        return writer.confirm()
    if not writer.disks.live.keys() - {member.seat}:
        raise InvalidInput(f"disk {slot} is the only one left, so it cannot be given up")
    return _give_up(writer, member)


def _give_up(writer: Writer, member: Member) -> None:
    """The disk takes part in this last commit if it can, as the majority may depend on it."""
    disks = writer.disks
    disks.leaving.add(member.seat)
    writer.change_members(replace(m, state="failed") if m == member else m for m in writer.root.members)
    disks.leaving.remove(member.seat)
    disks.live.pop(member.seat, None)


def replace_disk(writer: Writer, slot: int, location: str | None) -> None:
    """Nothing on the new disk is deleted, so a disk that comes back brings its shards along."""
    old, election, disks = _member(writer, slot), writer.election, writer.disks
    location = location or election.location(old) or default_place(election.home.path, slot)
    others = [at for m in disks.members if m != old and (at := election.location(m)) and at != location]
    check_distinct(election.home.path, [*others, location])
    check_vacant(location, election, writer.settings, slot)
    serving = disks.live.get(old.seat)
    if serving and identity(serving.location) == identity(location):
        new, disk = old, serving
    else:
        if serving:
            _require_dispensable(writer, old)
        new, disk = enlist(writer, location, old.seat)
        if old.state != "failed" and disks.live.keys() - {old.seat}:
            _give_up(writer, old)
    admit(writer, slot, replace(new, state="rebuilding"), disk)
    forget_strangers(writer)


def resolve(writer: Writer) -> None:
    """Make the elected side the only one. Its history starts anew, so the other's roots are merely old."""
    writer.begin()
    writer.commit(history=(), commits=())


def _require_dispensable(writer: Writer, member: Member) -> None:
    inventory = Inventory(writer.disks, writer.root)
    for pack in inventory.packs:
        lost = writer.disks.absent_from(pack.seats) | inventory.odd_shards(pack).keys()
        also = {slot for slot, seat in enumerate(pack.seats) if seat == member.seat}
        if (
            pack.id not in inventory.catalog_ids
            and not also <= lost
            and not pack.layout.survives(lost | also)
        ):
            raise InvalidInput(
                f"disk {writer.disks.slot(member.seat)} holds data that the others cannot make up for; "
                "to move it to another disk, run: kplusm reshape"
            )


def _member(writer: Writer, slot: int) -> Member:
    members = writer.root.members
    if not 0 <= slot < len(members):
        raise InvalidInput(f"there is no slot {slot}; this array has slots 0 to {len(members) - 1}")
    return members[slot]
