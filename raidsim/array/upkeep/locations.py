"""Locations that are to become disks, or cease to be: checking, making and clearing them."""

import logging
import os
import re
from collections.abc import Collection, Sequence
from contextlib import closing, suppress

from ...disks import Disk, is_url, paths
from ...disks.base import FORGED
from ...errors import DataLoss, InvalidInput, Locked, RaidError, Remedy, Unavailable
from ..catalog.inventory import Inventory
from ..commit.ancestry import Ancestry
from ..commit.config import identity, locate
from ..commit.election import would_lose_commits
from ..commit.open import OpenArray
from ..commit.probe import DiskProbe
from ..commit.settings import Settings
from ..records import objects
from ..records.members import Seat, Slot

log = logging.getLogger(__name__)

# What a repair found in an object's place, and kept.
_DISPLACED = re.compile(r"\.displaced-[0-9a-f]{8}(/|$)")

# What other tools take for a place on another machine, as host:path, s3:/bucket or \\server\share; and a ~
# that no shell has expanded.
_NOT_A_PATH = re.compile(r"[^/]+:|\\\\|~")


def default_location(array_path: str, number: int) -> str:
    """Where a disk is made if the user names no location."""
    return os.path.join(array_path, f"disk{number}")


def locate_new(path: str | os.PathLike[str]) -> str:
    """The location of a folder that may have to be made. Refuses what was surely meant for somewhere else."""
    text = os.fspath(path)
    if not is_url(text) and _NOT_A_PATH.match(text) and not os.path.lexists(text.partition("/")[0]):
        raise InvalidInput(
            f"{text} would be made as a folder of that name in the working folder; a disk is a local or mounted "
            f"folder, or s3://bucket/prefix. If that folder is really meant, write ./{text}"
        )
    return locate(path)


def check_mounted(location: str, array: OpenArray) -> None:
    """Refuse a location on a filesystem that one of the disks was on, and that is not mounted now."""
    if is_url(location):
        return
    now = paths.mount_point_of(location)
    if mount := array.config.missing_mount(location):
        raise Unavailable(
            f"{mount} was a filesystem of its own and is not mounted, so {location} would fill {now} instead",
            remedy=Remedy("mount or go on"),
        )
    devices = {disk.device for disk in array.disks.live.values() if disk.device is not None}
    if now == "/" and devices and os.stat(now).st_dev not in devices:
        log.warning("%s is on the root filesystem, unlike the other disks; is its drive mounted?", location)


def check_distinct(array_path: str, locations: Sequence[str]) -> None:
    """No location may be another, lie in another, or hold the array's folder."""
    real = sorted(f"{identity(at) if is_url(at) else paths.real_path_of(at)}/" for at in locations)
    if len(set(map(identity, locations))) < len(locations):
        raise InvalidInput("a disk is named twice; each slot needs a place of its own")
    for path, following in zip(real, [*real[1:], ""], strict=True):
        if following.startswith(path):
            raise InvalidInput(
                f"{following[:-1]} lies in the disk {path[:-1]}; each needs a place of its own"
            )
        if (os.path.realpath(array_path) + "/").startswith(path):
            raise InvalidInput(f"the array's folder cannot be or lie in the disk {path[:-1]}")


def check_vacant(
    location: str, array: OpenArray | None, settings: Settings, slot: Slot | None = None
) -> bool:
    """A new disk must be empty, or hold only what this array left there and no other slot relies on.

    Returns whether it is free of file data.
    """
    if not is_url(location) and not paths.exists(location):
        if obstacle := paths.obstacle_above(location):
            raise InvalidInput(
                f"{location} cannot be made, since {obstacle} is a file or a link that leads nowhere"
            )
        return True
    with closing(DiskProbe(location)) as probe:
        if array:
            probe.read_label(settings.opener, array.root.array, settings.keyring.key)
        else:
            probe.read_raw_label(settings.opener)
        if not probe.disk or probe.unseen:
            raise Unavailable(f"{location} cannot be used as a disk: {probe.problem}")
        names = [name for name in probe.disk.list("") if not _DISPLACED.search(name)]
        if not probe.label and (foreign := next((name for name in names if not objects.is_own(name)), None)):
            raise InvalidInput(f"{location} is not empty (it holds {foreign}); name an empty folder")
        if not any(name.startswith(objects.CONTENT) for name in names):
            return True
        if array and array.root.keys and _has_a_false_label(probe, names, array):
            probe.label = None
        probe.read_roots()
    owner = probe.label or probe.root
    has_foreign_roots = not owner and any(name.endswith(FORGED) for name in names)
    if not array or has_foreign_roots or (owner and owner.array != array.root.array):
        raise InvalidInput(
            f"{location} is a disk of another array", remedy=Remedy("open disk", disk=location)
        )
    is_newer = probe.root is not None and probe.root.seq > array.root.seq
    if is_newer or would_lose_commits(array.root, probe, Ancestry(array.probes, settings.runtime)):
        raise InvalidInput(
            f"{location} holds changes that the array has not seen", remedy=Remedy("take in", disk=location)
        )
    _refuse_other_member(probe, array, slot)
    with suppress(DataLoss):  # If the catalog cannot be read, this very disk may be about to bring it back.
        _refuse_last_copy(probe, names, array, slot)
    catalog = {pack.name for pack in array.root.catalog_packs(array.disks.seats)}
    return all(name in catalog for name in names if name.startswith(objects.SHARDS))


def _has_a_false_label(probe: DiskProbe, names: Collection[str], array: OpenArray) -> bool:
    """Whether the label names another array, while all roots have names that only this array's key can make."""
    roots = [name for name in names if name.startswith(objects.ROOTS) and objects.is_own(name)]
    is_ours = any(map(objects.seq_of, roots)) and not any(name.endswith(FORGED) for name in roots)
    return is_ours and probe.label is not None and probe.label.array != array.root.array


def _refuse_other_member(probe: DiskProbe, array: OpenArray, slot: Slot | None) -> None:
    for other, member in array.root.slots.items():
        is_member = (
            probe.label.disk == member.disk if probe.label else array.location(member) == probe.location
        )
        found = array.present.get(member.seat)
        is_clone = found is not None and identity(found.location) != identity(probe.location)
        if other != slot and is_member and not is_clone:
            raise InvalidInput(f"{probe.location} is disk {other} of this array")


def _refuse_last_copy(probe: DiskProbe, names: Collection[str], array: OpenArray, slot: Slot | None) -> None:
    """In any slot but its own, what a former member still holds would count as garbage."""
    disks = array.disks
    if not probe.root or probe.own_slot is None:
        return
    seat = probe.root.slots[probe.own_slot].seat
    if seat not in disks.seats or disks.slot_of(seat) == slot:
        return
    stocks = (stock for stock in Inventory(disks, array.root) if stock.pack.name in names)
    if any(not stock.pack.layout.survives(stock.lacking) for stock in stocks):
        raise InvalidInput(
            f"{probe.location} holds data that the array lacks",
            remedy=Remedy("take back", slot=disks.slot_of(seat), disk=probe.location),
        )


def make_disk(probe: DiskProbe, settings: Settings, seat: Seat, owner_like: str | None = None) -> Disk:
    """Open and lock a location that is to become a disk. This alone ever makes a disk's folder."""
    if not is_url(probe.location):
        paths.make_directory(probe.location, owner_like)
    probe.open(settings.opener)
    if settings.keyring.key:
        probe.encrypt(settings.keyring.key, seat)
    assert probe.disk is not None
    if not probe.disk.lock():
        raise Locked(f"another writer holds {probe.location}")
    return probe.disk


def wipe(probe: DiskProbe, names: Sequence[str]) -> None:
    """Take these objects off a disk, and the folders that this empties, as far as that can be done."""
    if not probe.disk:
        return
    for name in names:
        with suppress(OSError, RaidError):
            probe.disk.delete(name)
    if not is_url(probe.location):
        paths.remove_empty_folders(probe.location, objects.FOLDERS)
