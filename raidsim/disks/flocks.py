"""The writer's lock and the readers' pins on a directory disk.

Each is a flock on a regular file, since NFS and SMB send only those to the server. Each is also a flock on a
folder, which is all that release 0.1.0 takes and sees.

A reader narrows its pin by locking the byte whose offset is its root's seq, and only then giving up the flock.
A writer looks for them in the opposite order, flocks first, so it cannot miss a reader that is between the two.
"""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress

from ..errors import Unreachable
from ..support import filesystems
from . import byte_locks

WRITER_FILE = "locks/writer_flock"
READERS_FILE = "locks/reader_flock"
FILES = (WRITER_FILE, READERS_FILE)

_READERS_FOLDER = "roots"
_PINS = (_READERS_FOLDER, READERS_FILE)
_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_ABSENT = (FileNotFoundError, NotADirectoryError)
_CANNOT_WRITE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EISDIR, errno.ENOSPC, errno.EDQUOT)


class Flocks:
    """An open directory, and the locks that one handle holds on it."""

    def __init__(self) -> None:
        self.top = -1
        self.is_writer = False
        self._open: dict[str, int] = {}
        self._process = os.getpid()
        self._has_no_locks = self._pinned_without_file = self._was_narrowed = False

    def open(self, location: str) -> None:
        """Open the directory as `top`. No lock is taken yet."""
        self.top = self._open["."] = os.open(location, _FOLDER)

    def lock_folder(self) -> bool:
        """The first half of the writer's lock, and the only one on a disk that has no label yet."""
        self.is_writer = _try_lock(self.top)
        return self.is_writer

    def lock_file(self, create: Callable[[str], object]) -> bool:
        """The second half. Files that are missing are made with `create`, for the readers too.

        A disk that is full or read-only may have to go without, or a full array could never be emptied.
        """
        try:
            for name in FILES:
                if not self._exists(name):
                    create(name)
        except OSError as error:
            if error.errno not in _CANNOT_WRITE:
                raise
        with suppress(*_ABSENT):
            if WRITER_FILE not in self._open:
                self._open[WRITER_FILE] = self._open_to_lock(WRITER_FILE)
            if not _try_lock(self._open[WRITER_FILE]):
                fcntl.flock(self.top, fcntl.LOCK_UN)
                self.is_writer = False
        return self.is_writer

    def pin(self) -> None:
        """Take a reader's shared locks. A reader writes nothing, so it makes no file that is missing."""
        for name, flags in (_READERS_FOLDER, _FOLDER), (READERS_FILE, os.O_RDONLY | os.O_NONBLOCK):
            try:
                if name not in self._open:
                    self._open[name] = os.open(name, flags, dir_fd=self.top)
            except _ABSENT:
                if name == READERS_FILE:
                    self._pinned_without_file = True
                continue
            try:
                fcntl.flock(self._open[name], fcntl.LOCK_SH)
            except OSError as error:
                filesystems.go_without(filesystems.LOCKS, error, self.top)
                self._has_no_locks = True

    def may_have_been_overlooked(self) -> bool:
        """Whether a writer elsewhere could have missed this handle's pin, and so swept what it still needs."""
        return self._has_no_locks or (self._pinned_without_file and self._exists(READERS_FILE))

    def narrow_pin(self, seq: int) -> None:
        """Pin only the root of this seq. That works on a local filesystem alone.

        On an error the whole pin stays. A forked child leaves the pin to its parent.
        """
        if not byte_locks.AVAILABLE or os.getpid() != self._process:
            return
        self._was_narrowed = True
        for name in self._open.keys() & _PINS:
            byte_locks.hold_only(self._open[name], seq)
            fcntl.flock(self._open[name], fcntl.LOCK_UN)

    def pinned_seqs(self) -> frozenset[int] | None:
        """The seqs of other handles' narrowed pins, or None if there is a whole pin."""
        seqs: set[int] = set()
        for name in _PINS:
            with suppress(*_ABSENT):
                descriptor = self._open_to_lock(name)
                try:
                    if not _try_lock(descriptor):
                        return None
                    fcntl.flock(descriptor, fcntl.LOCK_UN)
                    if (found := byte_locks.held_by_others(self._open.get(name, descriptor))) is None:
                        return None
                    seqs |= found
                finally:
                    os.close(descriptor)
        return frozenset(seqs)

    def remove_files(self) -> None:
        """Remove the lock files of a directory that ceases to be a disk.

        They are closed first, or NFS would keep them as debris.
        """
        for name in FILES:
            if name in self._open:
                os.close(self._open.pop(name))
            with suppress(OSError):
                os.unlink(name, dir_fd=self.top)

    def close(self) -> None:
        """Give up all locks and close the directory.

        A forked child shares its parent's locks. It must neither keep them alive nor end them.
        """
        top, self.top = self.top, -1
        if top >= 0 and not self._open.keys().isdisjoint(FILES):
            # If a FUSE server hangs, this call can be killed, and the closing of a regular file cannot.
            with suppress(OSError):
                os.fstatvfs(top)
        while self._open:
            name, descriptor = self._open.popitem()
            with suppress(OSError):
                if os.getpid() == self._process:
                    fcntl.flock(descriptor, fcntl.LOCK_UN)
                    if self._was_narrowed and name in _PINS:
                        byte_locks.release(descriptor)
            with suppress(OSError):
                os.close(descriptor)

    def _exists(self, name: str) -> bool:
        return os.access(name, os.F_OK, dir_fd=self.top, effective_ids=True)

    def _open_to_lock(self, name: str) -> int:
        """NFS grants an exclusive lock only on a file that is open for writing."""
        if name in FILES:
            try:
                return os.open(name, os.O_RDWR | os.O_NONBLOCK, dir_fd=self.top)
            except OSError as error:
                if error.errno not in _CANNOT_WRITE:
                    raise
        return os.open(name, os.O_RDONLY | os.O_NONBLOCK, dir_fd=self.top)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB answers EACCES for a lock that is taken.
        return False
    except OSError as error:
        if error.errno in filesystems.LOCKS.errnos:
            raise Unreachable(
                f"its filesystem has no file locks ({error.strerror}), so a second writer cannot be kept out"
            ) from error
        raise
    return True
