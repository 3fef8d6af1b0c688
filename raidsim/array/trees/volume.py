"""Making a restore's writes durable with as few syncs as the filesystem allows."""

import os
from contextlib import suppress

from ...support import filesystems, posix
from .paths import call_on_folder, open_folder


class Volume:
    """One filesystem that is written to, and how its writes are made durable.

    Linux syncs a whole local filesystem in one call. That call does not reach a FUSE or SMB server, and
    other systems lack it, so there each file and folder is written back by itself.
    """

    def __init__(self, folder: bytes) -> None:
        self._descriptor: int | None = None
        self._syncs_at_once = False
        self._changed: set[bytes] = set()
        with suppress(PermissionError):  # A drop box, which may be written to and not read.
            self._descriptor = descriptor = open_folder(folder)
            self._syncs_at_once = filesystems.family_of(descriptor) != "other"

    def wrote(self, descriptor: int) -> None:
        """Note a file or folder that is complete, and still open."""
        if not self._syncs_at_once:
            posix.write_back(descriptor)

    def changed(self, folder: bytes) -> None:
        """Note a folder that has got a new name in it."""
        if not self._syncs_at_once:
            self._changed.add(folder)

    def sync(self) -> None:
        """Make all that was noted durable."""
        while self._changed:
            with suppress(PermissionError):
                call_on_folder(self._changed.pop(), posix.write_back)
        if self._descriptor is None:
            os.sync()
        elif self._syncs_at_once:
            posix.sync_filesystem(self._descriptor)
        else:
            posix.sync(self._descriptor)

    def close(self) -> None:
        """Release the descriptor, without a sync."""
        if self._descriptor is not None:
            os.close(self._descriptor)
