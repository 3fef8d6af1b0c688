"""A disk that is a directory."""

import errno
import logging
import os
import stat
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ..errors import Forbidden, NoSpace, RaidError, Remedy, Unreachable
from ..support import atomic, filesystems, posix
from ..support.buffers import Buffer
from ..support.ownership import Ownership
from . import flocks
from .base import LABEL, ROOTS, Disk, Space
from .guarded import read_cached, read_guarded
from .watchdog import Watchdog, check_in

R = TypeVar("R")

log = logging.getLogger(__name__)

_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_READ = os.O_RDONLY | os.O_NONBLOCK  # Never wait for a pipe that stands in an object's place.
_RESERVE = [f"reserve/{number}" for number in range(8)]  # The first holds the bytes, all hold an inode.

# These errors say that there is no such object, or that the disk is at fault. Any other, such as a lost
# connection, says only that the disk could not be asked.
_ABSENT = frozenset({errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP})
_FAULT_NAMES = "EIO", "EBADMSG", "EUCLEAN", "EILSEQ", "ENODATA", "EINVAL", "ENXIO", "ESPIPE", "EROFS", "EBADF"
_FAULTS = frozenset(getattr(errno, name) for name in _FAULT_NAMES if hasattr(errno, name))


class DirectoryDisk(Disk):
    """Each object is a file below the directory.

    All calls go through a descriptor of the directory, so nothing lands under a mount point that went away,
    and through the location's watchdog, so none waits for ever.
    """

    def __init__(self, location: str) -> None:
        self.location = location
        self._watchdog = Watchdog.of(location)
        self._locks = flocks.Flocks()
        self._release = weakref.finalize(self, self._watchdog.clean_up, self._locks.close)
        self._durable_folders = {""}
        self._reserved: int | None = None
        self._family: filesystems.Family = "other"
        self._status, self._family = self._call(self._open)
        self.device = self._status.st_dev
        self.local = self._family in ("local", "memory")
        self.in_memory = self._family == "memory"

    def put(self, name: str, chunks: Sequence[Buffer]) -> None:
        self._call(partial(self._put, name, [chunks]), size=sum(map(len, chunks)))

    def put_pieces(self, name: str, size: int, pieces: Iterable[Buffer]) -> None:
        if type(self).put is DirectoryDisk.put:
            self._call(partial(self._put, name, ([piece] for piece in pieces)), size=size)
        else:  # A subclass that has its own `put` expects every write to come that way.
            super().put_pieces(name, size, pieces)

    def read_into(self, name: str, offset: int, buffers: Sequence[memoryview]) -> None:
        request = self._request_key("open", name)
        is_cached = self._family == "local" and self._watchdog.answered_just_now(request)
        if not (is_cached and self._read_from_cache(name, offset, buffers)):
            self._call(partial(self._read_into, name, offset, buffers))
        self._watchdog.remember(request)

    def list(self, prefix: str) -> dict[str, int]:
        is_routine = prefix in (LABEL, ROOTS)  # Every opening of an array, and every commit, lists these.
        return self._call(partial(self._list, prefix), routine=prefix if is_routine else None)

    def root_names(self) -> Set[str]:
        if type(self).list is not DirectoryDisk.list:  # A subclass expects every listing to come that way.
            return super().root_names()
        return self._call(self._root_names, routine=ROOTS)

    def delete(self, name: str) -> None:
        self._call(partial(self._delete, name))

    def lock(self) -> bool:
        self._reserved = None  # Another writer may have used it.
        return self._call(self._lock)

    def pin(self) -> None:
        self._call(self._locks.pin, routine="pin")

    def narrow_pin(self, seq: int) -> None:
        if self.local:  # A share may keep byte locks from the other machines.
            with suppress(OSError, RaidError):
                self._call(partial(self._locks.narrow_pin, seq), routine="pin")

    def is_pinned(self) -> bool:
        return self.pinned_seqs() != frozenset()

    def pinned_seqs(self) -> frozenset[int] | None:
        return self._call(self._locks.pinned_seqs, routine="pinned_seqs")

    def close(self) -> None:
        if self.local and not self._watchdog.is_hung and self._release.detach():
            self._locks.close()  # There it never waits for the drive.
        self._release()

    def sync(self, names: Iterable[str]) -> None:
        self._call(partial(self._sync, {os.path.dirname(name) for name in names}))

    def drop_cache(self, name: str) -> None:
        with suppress(OSError):
            self._call(partial(self._drop_cache, name))

    def is_writable(self) -> bool:
        return self._call(lambda: os.access(".", os.W_OK, dir_fd=self._top, effective_ids=True))

    def space(self) -> Space:
        return self._call(self._space, routine="space")

    def hold_reserve(self, size: int) -> None:
        if size != self._reserved:
            with suppress(OSError, RaidError):
                self._reserved = self._call(partial(self._hold_reserve, size), size=size)

    def release_reserve(self) -> None:
        self._reserved = None
        for name in _RESERVE:
            self.delete(name)

    def _call(self, action: Callable[[], R], *, size: int = 0, routine: str | None = None) -> R:
        """Do some work on the disk, under the watchdog unless it cannot hang. That costs some 30 µs.

        Nothing in memory can hang. Nor can a `routine` request to a local filesystem, if the same one was made a
        moment ago: the kernel answers it from its cache.
        """
        if self.in_memory:
            return self._explaining_errors(action)
        explained = partial(self._explaining_errors, action)
        if self._family != "local" or not routine:
            return self._watchdog.call(explained, size)
        request = self._request_key(routine)
        result = explained() if self._watchdog.answered_just_now(request) else self._watchdog.call(explained)
        self._watchdog.remember(request)
        return result

    def _request_key(self, *what: str) -> Hashable:
        """Names a request to this very directory, and not to another that was at its location before."""
        return self.device, self._status.st_ino, what

    def _read_from_cache(self, name: str, offset: int, buffers: Sequence[memoryview]) -> bool:
        """Whether all of a read could be done without waiting for the drive."""
        try:
            descriptor = os.open(name, _READ, dir_fd=self._top)
        except OSError:
            return False
        try:
            return read_cached(descriptor, offset, buffers) == sum(map(len, buffers)) > 0
        finally:
            os.close(descriptor)

    def _explaining_errors(self, action: Callable[[], R]) -> R:
        """Tell a disk that is failing from one that is full or cannot be asked, and from this process's limits."""
        try:
            return action()
        except Unreachable:
            raise
        except OSError as error:
            if limit := posix.limit_behind(error):
                raise limit from error
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                message = f"{self.location} is out of {self._what_ran_out(error)}"
                raise NoSpace(message, remedy=Remedy("make room")) from error
            if error.errno in (errno.EACCES, errno.EPERM):
                raise Forbidden(str(error.strerror)) from error
            if error.errno in _ABSENT or error.errno in _FAULTS or error.errno is None:
                raise
            raise Unreachable(str(error.strerror)) from error

    def _what_ran_out(self, error: OSError) -> str:
        usage = os.fstatvfs(self._top)
        if usage.f_files and usage.f_favail <= 1:  # A temporary file has just been removed.
            return "inodes"
        return "quota" if error.errno == errno.EDQUOT else "space"

    # The rest runs under the watchdog.

    @property
    def _top(self) -> int:
        return self._locks.top

    def _open(self) -> tuple[os.stat_result, filesystems.Family]:
        self._locks.open(self.location)
        return os.fstat(self._top), filesystems.family_of(self._top)

    def _put(self, name: str, writes: Iterable[Sequence[Buffer]]) -> None:
        is_first_label = name == LABEL and not self._list(LABEL)
        ownership = None if is_first_label else self._ownership()
        self._make_folder(name.rpartition("/")[0])
        check_in()
        with atomic.Draft(name, dir_fd=self._top) as draft:
            (ownership or Ownership.within(self._status, os.fstat(draft.descriptor))).give(draft.descriptor)
            for chunks in writes:
                draft.write(chunks)
                check_in()
            draft.sync()
            draft.close()
            check_in()  # Once this call is abandoned, its caller may have put other bytes into the chunks.
            try:
                draft.publish()
            except IsADirectoryError:
                self._move_aside(name)
                draft.publish()
        draft.sync_folder()
        if name == LABEL and self._locks.is_writer:
            self._locks.lock_file(self._create_empty)

    def _read_into(self, name: str, offset: int, buffers: Sequence[memoryview]) -> None:
        try:
            with posix.opened(name, _READ, self._top) as descriptor:
                read_guarded(descriptor, offset, buffers, local=self._family == "local")
        except OSError as error:
            if error.errno not in _ABSENT and error.errno != errno.ESTALE:
                raise
            if name.startswith("packs/") and self._locks.may_have_been_overlooked():
                raise Unreachable("a file is gone, and no lock kept a writer from removing it") from error
            if error.errno == errno.ESTALE and not name.startswith(ROOTS):
                raise
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name) from error

    def _list(self, prefix: str) -> dict[str, int]:
        if prefix and not prefix.endswith("/"):
            size = _size_of(partial(os.stat, prefix, dir_fd=self._top))
            return {} if size is None else {prefix: size}
        found: dict[str, int] = {}
        folders = [prefix]
        while folders:
            folder = folders.pop()
            with (
                suppress(FileNotFoundError, NotADirectoryError),
                posix.opened(folder or ".", _FOLDER, self._top) as descriptor,
                os.scandir(descriptor) as entries,
            ):
                for entry in entries:
                    check_in()
                    name = folder + entry.name
                    if name in flocks.FILES or filesystems.is_system_name(entry.name):
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(name + "/")
                    elif (size := _size_of(entry.stat)) is not None:
                        found[name] = size
        return found

    def _root_names(self) -> Set[str]:
        try:
            descriptor = os.open(ROOTS, _FOLDER, dir_fd=self._top)
        except (FileNotFoundError, NotADirectoryError):
            return set()
        try:
            with os.scandir(descriptor) as entries:
                return {ROOTS + entry.name for entry in entries if not entry.is_dir()}
        finally:
            os.close(descriptor)

    def _delete(self, name: str) -> None:
        try:
            os.unlink(name, dir_fd=self._top)
        except OSError:
            if self._list(name):  # Otherwise it is gone, or a folder stands there, which is no object.
                raise
        if name == LABEL:
            check_in()
            self._locks.remove_files()

    def _lock(self) -> bool:
        if not self._locks.lock_folder():
            return False
        return not self._list(LABEL) or self._locks.lock_file(self._create_empty)

    def _sync(self, folders: Iterable[str]) -> None:
        for folder in folders:
            self._make_folder(folder)
            posix.sync_folder(folder, self._top)

    def _drop_cache(self, name: str) -> None:
        with posix.opened(name, _READ, self._top) as descriptor:
            posix.drop_cache(descriptor)

    def _space(self) -> Space:
        usage = os.fstatvfs(self._top)
        return Space(usage.f_bavail * usage.f_frsize, usage.f_blocks * usage.f_frsize, usage.f_frsize)

    def _hold_reserve(self, size: int) -> int:
        """Returns how much of `size` is held."""
        if not self._list(_RESERVE[-1]) or not self._list(_RESERVE[0]):  # They are made and removed in order.
            for name in _RESERVE:
                self._create_empty(name)
        with posix.opened(_RESERVE[0], os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK, self._top) as descriptor:
            held = os.fstat(descriptor).st_blocks * 512
            if held > 2 * size:
                os.ftruncate(descriptor, 0)
                held = 0
            wanted = size if held >= size else min(size, held + self._space().free)
            if held < wanted:
                posix.set_aside(descriptor, wanted)
        return wanted

    def _create_empty(self, name: str) -> None:
        """Make a lock file or a part of the reserve. Neither needs to be durable."""
        ownership = self._ownership()
        self._add_folder(os.path.dirname(name))
        with (
            suppress(FileExistsError),
            posix.opened(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, self._top) as new,
        ):
            ownership.give(new)

    def _make_folder(self, folder: str) -> None:
        """Make a folder durably. One that exists may be a crashed writer's unsynced work, so it is synced once."""
        if not folder or (folder in self._durable_folders and self._is_folder(folder)):
            return
        parent = os.path.dirname(folder)
        self._make_folder(parent)
        self._add_folder(folder)
        posix.sync_folder(parent or ".", self._top)
        self._durable_folders.add(folder)

    def _add_folder(self, folder: str) -> None:
        check_in()
        try:
            os.mkdir(folder, dir_fd=self._top)
        except FileExistsError:
            if self._is_folder(folder):
                return
            self._move_aside(folder)
            os.mkdir(folder, dir_fd=self._top)
        with posix.opened(folder, _FOLDER | os.O_NOFOLLOW, self._top) as descriptor:
            self._ownership().for_folders().give(descriptor)

    def _is_folder(self, name: str) -> bool:
        try:
            return stat.S_ISDIR(os.stat(name, dir_fd=self._top).st_mode)
        except OSError as error:
            if error.errno not in _ABSENT:
                raise
            return False

    def _move_aside(self, name: str) -> None:
        """Clear a name that something of the wrong kind has taken. It may be somebody's, so it is kept."""
        check_in()
        with suppress(OSError):
            return os.rmdir(name, dir_fd=self._top)
        aside = f"{name}.displaced-{os.urandom(4).hex()}"
        with suppress(FileNotFoundError):  # Another thread was quicker.
            os.rename(name, aside, src_dir_fd=self._top, dst_dir_fd=self._top)
            log.warning("%s was in the way on %s, and is now %s", name, self.location, aside)
        return None

    def _ownership(self) -> Ownership:
        """What a new file gets. This raises where the label has gone, so that nothing is written there."""
        return Ownership.within(self._status, os.stat(LABEL, dir_fd=self._top))


def _size_of(get_status: Callable[[], os.stat_result]) -> int | None:
    """The size of an object, or None where there is nothing or a folder."""
    try:
        status = get_status()
    except OSError as error:
        if error.errno not in _ABSENT:
            raise
        return None
    return None if stat.S_ISDIR(status.st_mode) else status.st_size
