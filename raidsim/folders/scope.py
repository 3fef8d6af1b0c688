"""Names in a folder: which are kplusm's own, and which a caller means."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress

from ..errors import InvalidInput
from ..support import posix

PARITY_FOLDER = ".kplusm"
SUFFIX = ".kpf"
MANIFEST_NAME = re.compile(r"manifest-([0-9]{1,18})-[0-9]" + re.escape(SUFFIX))
VOLUME_NAME = re.compile(r"set-[0-9a-f]{16}-[0-9]{1,2}" + re.escape(SUFFIX))

_OURS = re.compile(rb"\.kplusm((-repair-[0-9]{1,7})?-[0-9a-f]{16}\.tmp)?")
_REPAIR_DRAFT = re.compile(r"\.kplusm-repair-([0-9]{1,7})-[0-9a-f]{16}\.tmp")


def is_ours(name: bytes) -> bool:
    """Whether the last part of a path is that of a parity folder, or of an unfinished file."""
    return _OURS.fullmatch(name) is not None


def draft_name() -> str:
    """A temporary name for a repair. It has the process id, so that debris can be told from work in progress."""
    return f".kplusm-repair-{os.getpid()}-{os.urandom(8).hex()}.tmp"


def is_abandoned_draft(name: str) -> bool:
    """Whether a repair that no longer runs has left this file. It holds nothing that cannot be made again."""
    if not (match := _REPAIR_DRAFT.fullmatch(name)):
        return False
    try:
        os.getpgid(int(match[1]))
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def holds_parity(folder: str) -> bool:
    """Whether a folder has any manifest or volume of kplusm's own format."""
    return any(MANIFEST_NAME.fullmatch(name) or VOLUME_NAME.fullmatch(name) for name in names_in(folder))


def is_same_folder(first: str, second: str) -> bool:
    """Whether both paths lead to one folder that exists."""
    return os.path.isdir(first) and os.path.isdir(second) and os.path.samefile(first, second)


def first_bytes(path: str, count: int) -> bytes:
    """The start of a regular file, by which its format can be told, or nothing if it cannot be read."""
    with suppress(OSError):
        if os.path.isfile(path):
            with posix.opened(path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
                return os.pread(descriptor, count, 0)
    return b""


def names_in(folder: str) -> list[str]:
    """The sorted names in a folder, or none if there is no such folder."""
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def names_within(folder: str, paths: Iterable[str]) -> set[bytes]:
    """Paths as names below a folder, in which the folder itself has the empty name.

    A path that leads into the folder from the current one is taken so. Any other starts at the folder.
    """
    top, names = os.path.realpath(folder), set()
    for path in paths:
        if not path:
            raise InvalidInput("an empty path names no file")
        for candidate in (path, os.path.join(top, path)):
            parent, last = os.path.split(os.path.abspath(candidate))
            if os.path.realpath(candidate) == top and not _lies_in(parent, top):
                real = top  # The folder itself may be named through a link.
            else:
                real = os.path.join(os.path.realpath(parent), last)
            if _lies_in(real, top):
                names.add(b"" if real == top else os.fsencode(os.path.relpath(real, top)))
                break
        else:
            raise InvalidInput(f"{path} does not lie in {folder}")
    return names


def _lies_in(path: str, folder: str) -> bool:
    return os.path.join(path, "").startswith(os.path.join(folder, ""))


def is_within(name: bytes, chosen: Collection[bytes]) -> bool:
    """Whether a name is among the chosen ones, or lies below one of them."""
    while name not in chosen:
        if not name or not chosen:
            return False
        name = name.rpartition(b"/")[0]
    return True
