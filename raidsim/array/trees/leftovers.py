"""The temporary files that a killed restore leaves behind. They are hidden, and may hold the room that is lacking.

They are only named, never removed: one may be another command's work in progress, or the best copy of a shard file.
"""

import errno
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from ...support.posix import TEMPORARY_NAME
from .paths import call_on_folder

log = logging.getLogger(__name__)


def is_leftover(name: str) -> bool:
    """Whether this is one of kplusm's own temporary names."""
    return re.fullmatch(TEMPORARY_NAME, name) is not None


def is_lack_of_room(error: Exception) -> bool:
    """Whether a write failed because its filesystem or its quota is full."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def warn_of_leftovers(folders: Iterable[bytes]) -> None:
    """Name those that lie directly in these folders."""
    for folder in folders:
        with suppress(OSError):
            for name in filter(is_leftover, call_on_folder(folder, os.listdir)):
                log.warning(
                    "%s takes up room; unless another command is writing it, it is left from one that was killed",
                    os.path.join(os.fsdecode(folder), name),
                )


@contextmanager
def naming_leftovers(dest: str) -> Iterator[None]:
    """If there is no room to make `dest`, name those beside it. The error then names `dest` itself."""
    try:
        yield
    except OSError as error:
        if not is_lack_of_room(error):
            raise
        warn_of_leftovers([os.fsencode(os.path.dirname(dest.rstrip("/")) or ".")])
        raise OSError(error.errno, error.strerror, dest) from None
