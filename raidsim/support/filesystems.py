"""What filesystems lack, and what is done about it. docs/filesystems.md is the user's view of this module.

A call that a filesystem does not have at all is gone without, and one warning says what that means. A call
that it has and that fails, as with EIO, is never passed over.
"""

import errno
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, NamedTuple

from . import libc

log = logging.getLogger(__name__)

File = int | str | bytes
"""A descriptor or a path."""

_UNSUPPORTED = frozenset({errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY})
_REFUSED = _UNSUPPORTED | {errno.EPERM, errno.EACCES}  # How FAT and SMB answer for what they cannot store.


class Feature(NamedTuple):
    """Something that a filesystem may lack, the error numbers that say so, and what the user is told."""

    errnos: frozenset[int]
    warning: str


FOLDER_SYNC = Feature(
    _UNSUPPORTED | {errno.EBADF}, "cannot sync folders, so a power loss may undo the latest changes there"
)
FILE_SYNC = Feature(_UNSUPPORTED, "cannot sync files, so a power loss may damage the latest ones there")
FULL_SYNC = Feature(
    _UNSUPPORTED, "cannot flush its drive's cache, so a power loss may undo the latest writes"
)
MODES = Feature(_REFUSED, "does not let modes be set, so files have the ones that it gives them")
OWNERS = Feature(_REFUSED, "does not let owners be set, so files have the ones that it gives them")
TIMES = Feature(_REFUSED, "does not let times be set, so files have the time at which they were written")
EXTENDED_ATTRIBUTES = Feature(
    _REFUSED | {errno.E2BIG, errno.ERANGE, errno.ENOSPC},  # ext4 says ENOSPC of a value larger than a block.
    "does not let some extended attributes be set, so files are without those",
)
ACLS = Feature(EXTENDED_ATTRIBUTES.errnos, "does not let ACLs be set, so files have only their modes")
HARD_LINKS = Feature(
    _REFUSED | {errno.EXDEV, errno.EMLINK}, "does not let some hard links be made, so those names are copies"
)
HOLES = Feature(_UNSUPPORTED | {errno.ESPIPE}, "has no holes, so sparse files take their whole size")
LOCKS = Feature(
    _UNSUPPORTED | {errno.ENOLCK}, "has no file locks, so it is read with no guard against a writer elsewhere"
)
UNCACHED_READS = Feature(_UNSUPPORTED, "cannot drop files from the cache, so checks may not reach the medium")

_warned: set[tuple[Feature, int | None]] = set()


def go_without(feature: Feature, error: OSError, file: File) -> None:
    """Raise `error` again, unless it says that the filesystem of `file` lacks this feature.

    That is warned of once for each feature and filesystem.
    """
    if error.errno not in feature.errnos:
        raise error
    warn_of_lack(feature, file)


def warn_of_lack(feature: Feature, file: File) -> None:
    """Say that the filesystem of `file` lacks this feature, unless that has been said."""
    device = None
    with suppress(OSError):
        device = os.stat(file).st_dev
    if (feature, device) not in _warned:
        _warned.add((feature, device))
        log.warning("%s %s", _describe(file), feature.warning)


@contextmanager
def if_supported(feature: Feature) -> Iterator[None]:
    """Go without a feature in silence, where its lack has no consequence for the user."""
    try:
        yield
    except OSError as error:
        if error.errno not in feature.errnos:
            raise


def _describe(file: File) -> str:
    try:
        path = os.readlink(f"/proc/self/fd/{file}") if isinstance(file, int) else os.path.realpath(file)
    except OSError:
        return "a filesystem"
    if not os.path.isabs(path):  # A pipe or a socket, which /proc names as in "pipe:[42]".
        return "a filesystem"
    return f"the filesystem at {mount_point_above(os.fsdecode(path))}"


def mount_point_above(real_path: str) -> str:
    """The mount point of the filesystem that holds this path, which has no links in it and need not exist."""
    path = real_path
    while not os.path.ismount(path) and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return path


def set_mode(file: File, mode: int) -> None:
    """Set a file's permission bits, where its filesystem has them."""
    try:
        os.chmod(file, mode)
    except OSError as error:
        go_without(MODES, error, file)


def set_owner(file: File, uid: int, gid: int) -> bool:
    """Set a file's owner and group, where its filesystem has them, and return whether it has."""
    try:
        os.chown(file, uid, gid)
    except OSError as error:
        go_without(OWNERS, error, file)
        return False
    return True


def set_time(file: File, mtime_ns: int) -> None:
    """Set a file's modification time, as finely as its filesystem keeps it."""
    try:
        os.utime(file, ns=(mtime_ns, mtime_ns))
    except OSError as error:
        go_without(TIMES, error, file)


def set_extended_attribute(file: File, name: bytes, value: bytes, feature: Feature) -> bool:
    """Set one on an open file, or on the link at a path, and return whether its filesystem took it."""
    try:
        if sys.platform != "linux":
            raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
        os.setxattr(file, name, value, follow_symlinks=isinstance(file, int))
    except OSError as error:
        go_without(feature, error, file if isinstance(file, int) else os.path.dirname(os.fsencode(file)))
        return False
    return True


class MountPoints:
    """The folders on which something is mounted, by their real paths. Linux's list has bind mounts too."""

    def __init__(self) -> None:
        self._listed: set[bytes] | None = None
        with suppress(OSError), open("/proc/self/mounts", "rb") as table:
            escaped = (line.split(b" ")[1] for line in table)
            self._listed = {
                re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), path) for path in escaped
            }

    def __contains__(self, path: bytes) -> bool:
        return os.path.ismount(path) if self._listed is None else path in self._listed


Family = Literal["memory", "local", "fat", "nfs", "other"]
"""A Unix filesystem in the kernel is "local". The "other" family has FUSE, SMB, and everything outside Linux."""

# By the magic numbers that statfs(2) lists.
_FAMILIES: dict[int, Family] = {
    0x01021994: "memory",  # tmpfs
    0x858458F6: "memory",  # ramfs
    0x0000EF53: "local",  # ext2, ext3 and ext4
    0x58465342: "local",  # XFS
    0x9123683E: "local",  # Btrfs
    0x2FC12FC1: "local",  # ZFS
    0xF2F52010: "local",  # F2FS
    0xCA451A4E: "local",  # bcachefs
    0x794C7630: "local",  # overlayfs
    0x00004D44: "fat",
    0x2011BAB0: "fat",  # exFAT
    0x00006969: "nfs",
}


def family_of(descriptor: int) -> Family:
    """Which kind of filesystem an open file lies on."""
    if sys.platform != "linux" or not (fstatfs := libc.function("fstatfs")):
        return "other"
    from ctypes import c_ulong

    fields = (c_ulong * 32)()  # Room for a struct statfs, whose first field is the magic number.
    with suppress(OSError):
        fstatfs(descriptor, fields)
    return _FAMILIES.get(fields[0] & 0xFFFFFFFF, "other")


def clock_tick_ns(time_ns: int) -> int:
    """The longest tick of a clock that could have given this timestamp.

    FAT counts in 2 s, and tar, zip, SFTP and old filesystems in whole seconds. A finer timestamp still comes
    from a clock that stands for some milliseconds.
    """
    return 50_000_000 if time_ns % 10**9 else 2_000_000_000


class ChangeTimes:
    """Tells, during one pass over some files, where ctime moves with every write.

    On FAT, and on mounts such as rclone's and sshfs, ctime only repeats mtime or the time of creation. An edit
    that keeps size and mtime leaves no trace there.
    """

    def __init__(self) -> None:
        self._verdicts: dict[int, bool | None] = {}  # By device. None stands for "not shown yet".
        self.local_devices: set[int] = set()
        """The devices seen so far on which a file need not be opened for its times to be current."""

    def are_real(self, descriptor: int, status: os.stat_result) -> bool:
        """Whether this file's ctime can be relied on.

        A filesystem of an unknown kind is trusted once one of its files has shown a ctime later than its mtime.
        """
        device = status.st_dev
        if self._verdicts.get(device):
            return True
        if device not in self._verdicts:
            family = family_of(descriptor)
            self._verdicts[device] = None if family == "other" else family != "fat"
            if family in ("memory", "local"):
                self.local_devices.add(device)
        if self._verdicts[device] is None and status.st_ctime_ns > status.st_mtime_ns:
            self._verdicts[device] = True
        return bool(self._verdicts[device])


def folded(name: bytes) -> str:
    """Equal for two names that some filesystem takes for one: by case, Unicode form, or dots at the end."""
    return unicodedata.normalize("NFD", os.fsdecode(name).upper()).casefold().rstrip(". ")


# What operating systems, file managers and NAS boxes put on a volume unasked.
_SYSTEM_NAME = re.compile(
    r"lost\+found|lost\.dir|found\.\d{3}|a?quota\.(user|group)|\.zfs|[.#~]snapshots?|\.trash(es|-\d+)?"
    r"|\.nfs[0-9a-f]{8,}|\.fuse_hidden[0-9a-f]+"
    r"|\.fseventsd|\.spotlight-v100|\.temporaryitems|\.documentrevisions-v100|\.ds_store|\._.*|\.apdisk"
    r"|\.volumeicon\.icns|\.metadata_never_index.*|\.com\.apple\..*|\.apple(double|db|desktop)"
    r"|system volume information|\$recycle\.bin|recycle[rd]|thumbs\.db|desktop\.ini"
    r"|@eadir|#recycle|@recycle|\.recycle|@recently-snapshot|\.@__thumb",
    re.IGNORECASE,
)


def is_system_name(name: str) -> bool:
    """Whether a folder that holds this name may still count as empty."""
    return _SYSTEM_NAME.fullmatch(name) is not None
