"""Whose a new file is. A write by root, or under another umask, must shut out nobody who had access."""

import os
import stat
from typing import NamedTuple

from . import filesystems


class Ownership(NamedTuple):
    """The owner, group and mode that a new file should have, whoever makes it."""

    uid: int
    gid: int
    mode: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Ownership":
        """The same as an existing file's."""
        return cls(status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode))

    @classmethod
    def within(cls, folder: os.stat_result, model: os.stat_result) -> "Ownership":
        """For a file below `folder`, where the file `model` shows what the folder's user meant.

        It gets the model's mode and the folder's owner, and a group that may write to the folder may write to
        it. A folder of root's or of everybody's is mostly a mount point, and then the model names the owner.
        """
        is_public = bool(folder.st_mode & stat.S_IWOTH)
        owner = model if folder.st_uid == 0 or (is_public and model.st_uid != 0) else folder
        mode = model.st_mode & 0o666 | 0o600
        if folder.st_mode & stat.S_IWGRP and not is_public:
            return cls(owner.st_uid, folder.st_gid, mode | 0o060)
        return cls(owner.st_uid, owner.st_gid, mode)

    def for_folders(self) -> "Ownership":
        """The same, with permission to enter for all who may read."""
        return self._replace(mode=self.mode | (self.mode & 0o444) >> 2)

    def give(self, descriptor: int) -> None:
        """Apply it, as far as this user may. Where a filesystem has one owner for all, nobody is shut out."""
        now = Ownership.of(os.fstat(descriptor))
        uid = self.uid if os.geteuid() == 0 else now.uid
        if (uid, self.gid) != (now.uid, now.gid):
            with filesystems.if_supported(filesystems.OWNERS):
                os.fchown(descriptor, uid, self.gid)
        mode = self.mode | now.mode & stat.S_ISGID  # A new folder inherits that bit, and must keep it.
        if mode != now.mode:
            with filesystems.if_supported(filesystems.MODES):
                os.fchmod(descriptor, mode)
