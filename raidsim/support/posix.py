"""File operations that are whole and durable, which the bare system calls are not."""

import errno
import fcntl
import os
import resource
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from ..errors import Unavailable
from . import filesystems, libc
from .buffers import Buffer
from .ownership import Ownership

MOST_BUFFERS = 512
"""How many buffers one system call is given. That is below IOV_MAX everywhere."""

TEMPORARY_NAME = r"\.kplusm-[0-9a-f]+\.tmp"
"""A regular expression for what `temporary_name` returns."""

_FALLOC_FL_KEEP_SIZE = 1
_AT_FDCWD = -100
_RENAME_NOREPLACE = 1
_LONGEST_PATH = 1000  # below PATH_MAX everywhere

R = TypeVar("R")


class ShortRead(OSError):
    """The object ends before the range that was asked for."""

    def __init__(self) -> None:
        super().__init__(errno.EIO, "shorter than it should be")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (), vars(self)


def temporary_name() -> str:
    """A name for work in progress, by which its debris can be recognised later."""
    return f".kplusm-{os.urandom(8).hex()}.tmp"


def sync(descriptor: int) -> None:
    """Make a file or folder durable. A failure must not be retried: the kernel reports it only once."""
    if hasattr(fcntl, "F_FULLFSYNC"):  # On macOS, fsync stops at the drive's cache.
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            filesystems.go_without(filesystems.FULL_SYNC, error, descriptor)
    write_back(descriptor)


def write_back(descriptor: int) -> None:
    """Send a file or folder to its drive. It is durable once anything on that drive has had a `sync`."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        feature = filesystems.FOLDER_SYNC if is_folder else filesystems.FILE_SYNC
        filesystems.go_without(feature, error, descriptor)


def sync_folder(path: str | bytes, dir_fd: int | None = None) -> None:
    """Make the names in a folder durable."""
    with opened(path, os.O_RDONLY | os.O_DIRECTORY, dir_fd) as descriptor:
        sync(descriptor)


def sync_filesystem(descriptor: int) -> None:
    """Make many new files durable at the cost of one."""
    if syncfs := libc.function("syncfs"):
        syncfs(descriptor)
    else:
        os.sync()


def drop_cache(descriptor: int) -> None:
    """Make the next reads of a file come from the medium. Bytes that are yet to be written there stay cached."""
    try:
        if not hasattr(os, "posix_fadvise"):
            raise OSError(errno.ENOSYS, "this system has no posix_fadvise")
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    except OSError as error:
        filesystems.go_without(filesystems.UNCACHED_READS, error, descriptor)


def make_folders(path: str, mode: int = 0o777, ownership: Ownership | None = None) -> None:
    """Make a folder and its parents, durably. `mode` and `ownership` are for the folder itself, if it is new."""
    parent = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        # The folder may be a killed process's unsynced work, or somebody else's and unreadable.
        with suppress(OSError):
            sync_folder(parent)
        return
    make_folders(parent)
    os.mkdir(path, mode)
    if ownership:
        with opened(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW) as descriptor:
            ownership.give(descriptor)
    sync_folder(parent)


def rename_new(source: str | bytes, target: str | bytes, dir_fd: int | None = None) -> None:
    """Rename, or raise FileExistsError if the filesystem has anything by that name, however it is spelt.

    Where the system cannot do both in one step, a file that appears between the two is replaced.
    """
    if renameat2 := libc.function("renameat2"):
        folder = _AT_FDCWD if dir_fd is None else dir_fd
        try:
            return renameat2(folder, os.fsencode(source), folder, os.fsencode(target), _RENAME_NOREPLACE)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM):
                raise
    try:
        os.lstat(target, dir_fd=dir_fd)
    except FileNotFoundError:
        return os.rename(source, target, src_dir_fd=dir_fd, dst_dir_fd=dir_fd)
    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), target)


@contextmanager
def opened(path: str | bytes, flags: int, dir_fd: int | None = None) -> Iterator[int]:
    """A descriptor for the length of a block."""
    descriptor = os.open(path, flags, 0o666, dir_fd=dir_fd)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def at_any_depth(call: Callable[..., R], path: bytes, *arguments: Any, **options: Any) -> R:
    """`call(path, ...)`, for a function that takes `dir_fd`, even if the path is longer than the system allows."""
    if len(path) <= _LONGEST_PATH:
        return call(path, *arguments, **options)
    with ExitStack() as folders:
        folder = None
        while len(path) > _LONGEST_PATH and (cut := path.rfind(b"/", 1, _LONGEST_PATH)) > 0:
            flags = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
            folder = folders.enter_context(opened(path[:cut], flags, folder))
            path = path[cut:].lstrip(b"/") or b"."
        return call(path, *arguments, dir_fd=folder, **options)


def write_all(descriptor: int, chunks: Sequence[Buffer]) -> None:
    """Write every byte of the chunks, however few each system call takes."""
    _transfer(lambda part, _: os.writev(descriptor, part), chunks)


def read_exactly(descriptor: int, offset: int, buffers: Sequence[memoryview]) -> None:
    """Fill the buffers, in order, from `offset` on, or raise ShortRead."""
    _transfer(lambda part, done: os.preadv(descriptor, part, offset + done), buffers)


def _transfer(call: Callable[[list[memoryview], int], int], buffers: Sequence[Buffer]) -> None:
    """Repeat `call(buffers left, bytes done)`, which returns how many bytes it moved, until all are moved."""
    left = [memoryview(buffer) for buffer in buffers if len(buffer)]
    index = done = 0
    while index < len(left):
        moved = call(left[index : index + MOST_BUFFERS], done)
        if not moved:
            raise ShortRead
        done += moved
        while index < len(left) and moved >= len(left[index]):
            moved -= len(left[index])
            index += 1
        if moved:
            left[index] = left[index][moved:]


@contextmanager
def explaining_limits() -> Iterator[None]:
    """Turn a limit of this process into Unavailable. It says nothing about a file, so it is never damage."""
    try:
        yield
    except OSError as error:
        if limit := limit_behind(error):
            raise limit from error
        raise


def limit_behind(error: OSError) -> Unavailable | None:
    """The limit of this process that caused an error, if one did."""
    if error.errno in (errno.EMFILE, errno.ENFILE):
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return Unavailable(f"too many open files: the limit is {files}; raise it with: ulimit -n")
    size = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if error.errno == errno.EFBIG and size != resource.RLIM_INFINITY:
        return Unavailable(f"a file is too large: the limit is {size:,} bytes; raise it with: ulimit -f")
    if error.errno == errno.ENOMEM:
        return Unavailable("the system is out of memory")
    return None


def set_aside(descriptor: int, size: int) -> None:
    """Claim room for a file. Where the system allows it the file stays empty, so copies cost nothing."""
    if fallocate := libc.function("fallocate64") or libc.function("fallocate"):
        from ctypes import c_int64

        try:
            return fallocate(descriptor, _FALLOC_FL_KEEP_SIZE, c_int64(0), c_int64(size))
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
    os.lseek(descriptor, 0, os.SEEK_SET)
    return write_all(descriptor, [os.urandom(size)])  # Zeros would be compressed away.
