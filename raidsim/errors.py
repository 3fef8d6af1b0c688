"""The errors of this package. Each is bad input, lost data, or trouble in the environment."""

from collections.abc import Iterable


class RaidError(Exception):
    """The base of every error raised here."""


class InvalidInput(RaidError, ValueError):
    """The request cannot be carried out as given. Nothing was changed."""


class NotFound(InvalidInput, LookupError):
    """Nothing is stored under that name."""


class AlreadyExists(InvalidInput):
    """The output exists, and overwriting it was not asked for."""


class DataLoss(RaidError):
    """Some data cannot be recovered. `lost` names the files, where they are known."""

    def __init__(self, message: str, lost: Iterable[str] = ()) -> None:
        super().__init__(message)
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
