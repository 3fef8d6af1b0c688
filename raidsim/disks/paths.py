"""What is done to a directory disk's path from outside, before it is a disk or after. None of it hangs."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from ..errors import Unreachable
from ..support import filesystems, posix
from ..support.ownership import Ownership
from .watchdog import Watchdog, check_in


def status_of(location: str) -> os.stat_result:
    """`os.stat` of a disk's location, which raises Unreachable where that hangs."""
    return Watchdog.of(location).call(partial(os.stat, location))


def real_path_of(location: str) -> str:
    """A disk's location with its links followed, or as it is where that hangs."""
    try:
        return Watchdog.of(location).call(partial(os.path.realpath, location))
    except Unreachable:
        return location


def exists(location: str) -> bool:
    """Whether anything has the name of this location. Raises Unreachable where asking hangs."""
    return Watchdog.of(location).call(partial(os.path.lexists, location))


def mount_point_of(location: str) -> str:
    """The mount point of the filesystem that a directory is on, or would be made on."""
    return Watchdog.of(location).call(lambda: filesystems.mount_point_above(os.path.realpath(location)))


def missing_folders(locations: Iterable[str]) -> list[str]:
    """The folders that making these directories would make, parents first."""
    missing = set()
    for location in locations:
        while not exists(location):
            missing.add(location)
            location = os.path.dirname(location)
    return sorted(missing)


def obstacle_above(location: str) -> str | None:
    """The nearest thing that exists above a missing location, if that is no folder to make it in."""
    above = os.path.dirname(location)
    if missing := missing_folders([above]):
        above = os.path.dirname(missing[0])
    return None if Watchdog.of(location).call(partial(os.path.isdir, above)) else above


def make_directory(location: str, owner_like: str | None = None) -> None:
    """Make the directory for a new disk. What would be root's goes to the owner of the path `owner_like`.

    So do the folders that have to be made above it, or root's umask could keep that owner out.
    """
    model = os.stat(owner_like) if owner_like and os.geteuid() == 0 else None
    parents = missing_folders([location])[:-1]

    def make() -> None:
        if not model or not model.st_uid:
            posix.make_folders(location, 0o700)
            return
        for parent in parents:
            posix.make_folders(parent, ownership=Ownership(model.st_uid, model.st_gid, 0o755))
        posix.make_folders(location, 0o700)
        if (status := os.stat(location)).st_uid == 0:
            with posix.opened(location, os.O_RDONLY | os.O_DIRECTORY) as descriptor:
                Ownership(model.st_uid, model.st_gid, stat.S_IMODE(status.st_mode)).give(descriptor)

    Watchdog.of(location).call(make)


def remove_empty_folders(location: str, tops: Iterable[str]) -> None:
    """Remove the empty folders at and below these names in a directory that is no longer a disk."""

    def remove() -> None:
        for top in tops:
            for folder, _, _ in os.walk(os.path.join(location, top), topdown=False):
                check_in()
                with suppress(OSError):
                    os.rmdir(folder)

    with suppress(Unreachable):
        Watchdog.of(location).call(remove)
