"""The array's own files and folders, which are neither stored in it nor restored over."""

import os
from contextlib import suppress
from pathlib import PurePath

from ...disks import is_url
from ...errors import InvalidInput
from ..commit.config import identity
from ..commit.open import OpenArray

OWN_PLACE = "it is part of the array itself"


class OwnPlaces:
    """Recognises the array's files and disks by inode, whatever path leads there.

    A disk that is absent has no inode, and one that is marked failed may hang. Those are recognised by their paths.
    """

    def __init__(self, array: OpenArray, *, with_folder: bool) -> None:
        """`with_folder` counts all of the array's folder as its own, and not only the array's parts in it."""
        failed = {array.location(member) for member in array.root.members if member.state == "failed"}
        paths = [*array.config.parts(), array.config.path] if with_folder else array.config.parts()
        self._inodes = {identity(path) for path in paths if path not in failed}
        absent = {each for each in self._inodes if isinstance(each, str)}
        self._paths = {os.fsencode(path) for path in failed | absent if path and not is_url(path)}
        self._last_names = {os.path.basename(path) for path in self._paths}

    def includes(self, path: bytes, status: os.stat_result | None) -> bool:
        """Whether this very path is a part of the array. It has no `status` if nothing is there."""
        if status and (status.st_dev, status.st_ino) in self._inodes:
            return True
        return self._is_place_of_missing_disk(path)

    def _is_place_of_missing_disk(self, path: bytes) -> bool:
        folder, name = os.path.split(path)
        if name not in self._last_names:
            return False
        return not self._paths.isdisjoint(
            (os.path.abspath(path), os.path.join(os.path.realpath(folder), name))
        )

    def refuse_source(self, path: bytes) -> None:
        """Raise if what the user asks to store is a part of the array, or lies in one."""
        if self.enclose(path):
            raise InvalidInput(f"{os.fsdecode(path)} is part of the array itself")

    def enclose(self, path: str | bytes) -> bool:
        """Whether a path, which need not exist, is a part of the array or lies in one."""
        real = PurePath(os.fsdecode(os.path.realpath(path)))
        for each in map(os.fsencode, (real, *real.parents)):
            if each in self._paths:
                return True
            with suppress(OSError):
                if self.includes(each, os.stat(each)):
                    return True
        return False
