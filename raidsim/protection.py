"""`protect`, and `verify` and `repair` for whatever they are given: a folder, a PAR2 set, or a file's shards."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from threading import Event
from typing import TYPE_CHECKING, Any, BinaryIO

from . import shards as shard_files
from .errors import InvalidInput, NotFound, Remedy
from .folders.reports import FolderReport, Format, ProtectReport
from .folders.resources import Resources
from .folders.scope import first_bytes, is_same_folder
from .folders.target import (
    Par2Set,
    ProtectedFolder,
    fallback_for,
    par_files_in,
    parity_folder_of,
    set_among,
    target_of,
)
from .support.progress import Meter, Progress

if TYPE_CHECKING:
    from .shards import ShardReport
    from .shards.inputs import Shards

Path = str | os.PathLike[str]

LEAST_REDUNDANCY, DEFAULT_REDUNDANCY = 0.01, 0.1


def protect(
    folder: Path,
    redundancy: float | None = None,
    output: Path | None = None,
    *,
    exclude: Iterable[str] | None = None,
    format: Format = "kplusm",
    accept: Iterable[Path] = (),
    full: bool = False,
    force: bool = False,
    memory: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ProtectReport:
    """Write parity for a folder, whose files stay untouched, or bring its parity up to date.

    The parity goes to `output`, or else to `.kplusm` in the folder. `redundancy` is a fraction, 0.1 at first, and
    `exclude` has gitignore patterns; both are remembered. Damaged and missing files keep their earlier protection,
    unless they lie within a path in `accept`. `full` makes all parity again. `memory` is for buffers, in bytes.

    With `format="par2"` it writes a PAR2 set, for a folder or for one file, and `force` replaces an earlier set.
    """
    path = os.fsdecode(folder)
    parity = None if output is None else os.fsdecode(output)
    _check_request(path, redundancy, parity, format)
    patterns = None if exclude is None else _texts(exclude)
    resources, meter = Resources.within(memory), Meter(progress, cancel)
    if format == "par2":
        from .folders.par2 import front

        redundancy = redundancy or DEFAULT_REDUNDANCY
        return front.protect(
            path, parity, redundancy, patterns or (), _texts(accept), force or full, resources, meter
        )
    from .folders.native import update

    request = update.Request(redundancy, patterns, _texts(accept), full or force)
    if parity is None:
        parity = parity_folder_of(path)
    return update.protect(path, parity, request, resources, meter)


def _check_request(path: str, redundancy: float | None, output: str | None, format: str) -> None:
    if format not in ("kplusm", "par2"):
        raise InvalidInput(f"unknown format {format!r}: use kplusm or par2")
    is_in_range = isinstance(redundancy, int | float) and LEAST_REDUNDANCY <= redundancy <= 1
    if redundancy is not None and not is_in_range:
        raise InvalidInput(f"the redundancy must be from 1% to 100%, that is 0.01 to 1, not {redundancy!r}")
    if not os.path.exists(path):
        raise NotFound(f"there is no folder {path}")
    if not os.path.isdir(path) and not (format == "par2" and os.path.isfile(path)):
        raise InvalidInput(f"{path} is no folder", remedy=Remedy("protect one file", path=path))
    if output is not None and (not output or (os.path.lexists(output) and not os.path.isdir(output))):
        raise InvalidInput(f"{output!r} is no folder, so the parity cannot go there")
    if format == "kplusm" and output is not None and is_same_folder(path, output):
        raise InvalidInput(f"the parity needs a folder of its own, and not {path} itself")


def _texts(given: Path | Iterable[Path]) -> list[str]:
    """One path or pattern, or several, as a list of strings."""
    items = [given] if isinstance(given, str | bytes | os.PathLike) else given
    return [os.fsdecode(item) for item in items]


def verify(
    shards: Shards,
    *,
    name: str | None = None,
    original: Path | None = None,
    parity: Path | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport | FolderReport:
    """Check every block of a protected folder, of a PAR2 set's files, or of a file's shards. Nothing is written.

    `parity` is where a folder's parity lies, if not in the folder. `name` and `original` are for shards, as in
    `raidsim.shards.verify`.
    """
    shards = _reusable(shards)
    if not (target := _target(shards, parity, name=name, original=original)):
        try:
            return shard_files.verify(shards, name=name, original=original, progress=progress, cancel=cancel)
        except NotFound as error:
            target = _fallback(shards, error, name, original)
    return target.verify(Resources(), Meter(progress, cancel))


def repair(
    shards: Shards,
    output: Path | Iterable[Path] | Mapping[int, BinaryIO] | None = None,
    *,
    name: str | None = None,
    original: Path | None = None,
    force: bool = False,
    parity: Path | None = None,
    revert: Iterable[Path] = (),
    memory: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport | FolderReport:
    """Mend what `verify` finds damaged or missing, files and parity alike, and report the state after that.

    In a folder, edits and moves stay, except within the paths in `revert`; `force` undoes them all. What is
    replaced is kept. If some files are past recovery, the others are mended and BeyondRepair is raised.
    For shards, see `raidsim.shards.repair`.
    """
    shards, reverted = _reusable(shards), _texts(revert)
    if not (target := _target(shards, parity, name=name, original=original, output=output)):
        if reverted:
            raise InvalidInput("only a protected folder has paths to revert")
        try:
            return shard_files.repair(
                shards, output, name=name, original=original, force=force, progress=progress, cancel=cancel
            )
        except NotFound as error:
            target = _fallback(shards, error, name, original, output)
    return target.repair(reverted, force, Resources.within(memory), Meter(progress, cancel))


def _reusable(given: Any) -> Any:
    """An iterator can be gone through only once."""
    return list(given) if hasattr(given, "__next__") and not hasattr(given, "read") else given


def _paths(given: Any) -> list[str]:
    """The arguments, if all of them are paths."""
    items = list(given) if isinstance(given, list | tuple | set) else [given]
    return _texts(items) if all(isinstance(item, str | os.PathLike) for item in items) else []


def _target(given: Any, parity: Path | None, **for_shards: object) -> ProtectedFolder | Par2Set | None:
    """The folder or set that is meant, unless an argument shows that it is shards."""
    named = [argument for argument, value in for_shards.items() if value is not None]
    if named and parity is not None:
        raise InvalidInput(f"`{named[0]}` is for shard files, and `parity` for a folder")
    if named:
        return None
    paths = _paths(given)
    if target := target_of(paths, None if parity is None else os.fsdecode(parity)):
        return target
    if len(paths) == 1 and par_files_in(paths[0]) and not _holds_shards(paths[0]):
        return Par2Set([set_among(par_files_in(paths[0]))])
    return None


def _holds_shards(folder: str) -> bool:
    """Among thousands of files some pass for zfec's shares by chance, so beside a PAR2 set only sure signs count."""
    from .shards.formats.native import MAGIC
    from .shards.names import looks_like_shard

    paths = [os.path.join(folder, name) for name in os.listdir(folder)]
    return any(looks_like_shard(path) or first_bytes(path, len(MAGIC)) == MAGIC for path in paths)


def _fallback(given: Any, no_shards: NotFound, *for_shards: object) -> Par2Set:
    """The PAR2 set to turn to where no shards were found, unless an argument shows that shards were meant."""
    if all(value is None for value in for_shards) and (target := fallback_for(_paths(given), no_shards)):
        return target
    raise no_shards
