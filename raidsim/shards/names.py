"""What shard files are called. Names are a convenience: only a file's content says what it is."""

import itertools
import os
import re
from collections.abc import Iterable

from xxhash import xxh3_64_hexdigest

from ..errors import InvalidInput
from ..support import filesystems, posix
from .reports import Format

Path = str | os.PathLike[str]

SUFFIXES = {"kplusm": ".kpm", "zfec": ".fec"}

_LONGEST_STEM = 224  # leaves room for the endings within a file name's 255 bytes
_SHARD = re.compile(r"(.+)\.([0-9]{1,4})_([0-9]{1,4})(\.kpm|\.fec)", re.DOTALL)
_LEFTOVER = re.compile(posix.TEMPORARY_NAME + r"|.+\.kept(-[0-9]+)?", re.DOTALL)


def stem(name: str) -> str:
    """The start of the names of a file's shards."""
    raw = os.fsencode(name or "data")
    if len(raw) <= _LONGEST_STEM:
        return name or "data"
    return f"{raw[: _LONGEST_STEM - 17].decode(errors='ignore')}~{xxh3_64_hexdigest(raw)}"


def shard_name(name: str, index: int, count: int, format: Format) -> str:
    """Such as `backup.tar.03_14.kpm`."""
    return f"{stem(name)}.{index:0{len(str(count))}}_{count}{SUFFIXES[format]}"


def parse(path: str) -> tuple[str, int, int] | None:
    """The stem, the index and the count that a shard's name states."""
    match = _SHARD.fullmatch(os.path.basename(path))
    return (match[1], int(match[2]), int(match[3])) if match else None


def shards_named(name: str, folder: str, format: Format) -> list[str]:
    """The paths in a folder that are named as shards of this file, under any code.

    Whether a name in another letter case or Unicode form is the same name is for the filesystem to say. If it
    is, the path has the caller's spelling.
    """
    entries = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
    start, paths = stem(name), []
    for entry in entries:
        if entry.endswith(SUFFIXES[format]) and (parts := parse(entry)):
            path = os.path.join(folder, start + entry.removeprefix(parts[0]))
            if parts[0] == start or (_folded(parts[0]) == _folded(start) and os.path.lexists(path)):
                paths.append(path)
    return list(dict.fromkeys(paths))


def _folded(name: str) -> str:
    return filesystems.folded(os.fsencode(name))


def looks_like_shard(path: str) -> bool:
    """Whether a name has the suffix of one of the formats."""
    return path.lower().endswith(tuple(SUFFIXES.values()))


def is_leftover(path: str) -> bool:
    """Whether an interrupted run left this file, or a repair moved it out of the way."""
    return bool(_LEFTOVER.fullmatch(os.path.basename(path)))


def folder_of(path: str) -> str:
    """The folder that a path lies in, which for a bare name is the current one."""
    return os.path.dirname(path) or "."


def unused(path: str, ending: str) -> str:
    """A free name beside `path`, made from its own. `ending` has a {} for a number."""
    folder, name = os.path.split(path)
    start = os.path.join(folder, name if parse(name) else stem(name))
    tries = (start + ending.format(f"-{number}" if number > 1 else "") for number in itertools.count(1))
    return next(candidate for candidate in tries if not os.path.lexists(candidate))


def as_folders(output: Path | Iterable[Path]) -> list[str]:
    """The folders that a caller gave for new shards. They need not exist yet."""
    given = list(output) if isinstance(output, Iterable) and not isinstance(output, str) else [output]
    if not given or not all(isinstance(folder, str | os.PathLike) and os.fspath(folder) for folder in given):
        raise InvalidInput("the output must be a folder, several folders, or one stream for each shard")
    folders = [os.fsdecode(folder) for folder in given]
    for folder in folders:
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise InvalidInput(f"{folder} is not a folder; give a folder for the shards")
    return folders
