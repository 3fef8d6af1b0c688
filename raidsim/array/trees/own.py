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

    A disk that is marked failed may hang, so that is recognised by its path.
    """

    def __init__(self, array: OpenArray, *, with_folder: bool) -> None:
        """`with_folder` counts all of the array's folder as its own, and not only the array's parts in it."""
        failed = {array.location(member) for member in array.root.members if member.state == "failed"}
        paths = [*array.config.parts(), array.config.path] if with_folder else array.config.parts()
        self._inodes = {identity(path) for path in paths if path not in failed}
        self._failed = {os.fsencode(path) for path in failed if path and not is_url(path)}

    def includes(self, path: bytes, status: os.stat_result) -> bool:
        """Whether this very file or folder is a part of the array."""
        if (status.st_dev, status.st_ino) in self._inodes:
            return True
        return bool(self._failed) and os.path.abspath(path) in self._failed

    def refuse_source(self, path: bytes) -> None:
        """Raise if what the user asks to store is a part of the array, or lies in one."""
        if self.enclose(path):
            raise InvalidInput(f"{os.fsdecode(path)} is part of the array itself")

    def enclose(self, path: str | bytes) -> bool:
        """Whether a path, which need not exist, is a part of the array or lies in one."""
        real = PurePath(os.fsdecode(os.path.realpath(path)))
        for each in map(os.fsencode, (real, *real.parents)):
            # An absent disk's identity is its path.
            if each in self._failed or os.fsdecode(each) in self._inodes:
                return True
            with suppress(OSError):
                if self.includes(each, os.stat(each)):
                    return True
        return False
