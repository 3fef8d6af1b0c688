"""The errors of this package. Each is bad input, lost data, or trouble in the environment."""

import errno
from collections.abc import Iterable


class Remedy:
    """Names the way out of an error or a warning, so that a front end can put it in its own terms.

    A message states only the cause. For `Remedy("overwrite")` the command line adds the flag to use, which
    would mean nothing to a Python caller. A warning carries one as `extra={"remedy": ...}`.
    """

    def __init__(self, name: str, /, **details: object) -> None:
        self.name = name
        self.details = details


class RaidError(Exception):
    """The base of every error raised here."""

    def __init__(self, *arguments: object, remedy: Remedy | None = None) -> None:
        super().__init__(*arguments)
        self.remedy = remedy


class InvalidInput(RaidError, ValueError):
    """The request cannot be carried out as given. Nothing was changed."""


class NotFound(InvalidInput, LookupError):
    """Nothing is stored under that name."""


class AlreadyExists(InvalidInput):
    """The output exists, and overwriting it was not asked for."""


class BadPassphrase(InvalidInput):
    """The passphrase of an encrypted array is missing or wrong."""


class DataLoss(RaidError):
    """Some data cannot be recovered. `lost` names the files, where they are known."""

    def __init__(self, message: str, lost: Iterable[str] = (), *, remedy: Remedy | None = None) -> None:
        super().__init__(message, remedy=remedy)
        self.lost = tuple(lost)


class Unavailable(RaidError):
    """The environment is in the way. The same request may work once that is mended."""


class NoSpace(Unavailable):
    """A disk is out of space or inodes."""


class Locked(Unavailable):
    """Another writer holds the array."""


class NoQuorum(Unavailable):
    """Too few disks are present to write safely."""


class SplitBrain(Unavailable):
    """Two groups of disks were each written to without the other."""


class NewerFormat(Unavailable):
    """The data was written by a later version of kplusm."""


class Cancelled(RaidError):
    """The caller asked for the work to stop."""


class Unreachable(OSError):
    """The disk cannot be asked just now. That says nothing about what it holds, so it is never damage."""

    def __init__(self, reason: str) -> None:
        super().__init__(errno.EHOSTUNREACH, reason)

    def __str__(self) -> str:
        return str(self.strerror)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.strerror,), {**vars(self), "filename": self.filename}


class Forbidden(Unreachable, PermissionError):
    """This user may not look at the disk, or at one object on it."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.errno = errno.EACCES


class NotAuthentic(OSError):
    """An encrypted object is not as it was written, through rot or on purpose."""

    def __init__(self) -> None:
        super().__init__(errno.EBADMSG, "it fails authentication")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (), vars(self)


COULD_NOT_LOOK = (Unreachable, PermissionError)
"""The I/O errors that say nothing about what a disk holds."""


def missing_extra(feature: str, extra: str) -> Unavailable:
    """The error for a feature whose library is installed only on request, with one of the package's extras."""
    return Unavailable(
        f'{feature} needs the {extra} extra; in the kplusm folder, run: pip install ".[{extra}]"'
    )
