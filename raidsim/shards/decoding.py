"""Getting a file back from its shards, and checking that one could."""

import logging
import os
from collections import deque
from collections.abc import Callable
from functools import partial
from threading import Event
from typing import BinaryIO

from ..errors import InvalidInput, Remedy
from ..support import atomic, posix
from ..support.progress import Meter, Progress
from ..support.streams import Writer
from .finding import find
from .formats.base import ShardSet
from .inputs import Shards, is_same_file
from .names import Path
from .pipeline import Write
from .reports import ShardReport

_ZEROS = bytes(1 << 16)

log = logging.getLogger(__name__)


def verify(
    shards: Shards,
    *,
    name: str | None = None,
    original: Path | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport:
    """Check every block of every shard, and the file's digest. Nothing is written.

    `shards` are files, folders, seekable binary streams or buffers. `name` chooses among shards of several
    files, by name or by id. `original` says where the file is that parity files protect.
    """
    found, _ = find(shards, name, original)
    return inspect(found, Meter(progress, cancel))


def inspect(found: ShardSet, meter: Meter) -> ShardReport:
    """Read a set through, from the medium, and report on it."""
    meter.total = found.size
    found.drop_caches()
    deque(found.examine(meter), maxlen=0)
    return _verdict(found)


def _verdict(found: ShardSet) -> ShardReport:
    """The report on a set that was examined. It says "failed" only if that is certain."""
    report = found.report()
    if report.needed:
        found.require_known_loss(report.needed)
    return report


def decode(
    shards: Shards,
    output: Path | BinaryIO,
    *,
    name: str | None = None,
    original: Path | None = None,
    salvage: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport:
    """Write the file to a path, whole or not at all, or to a binary stream. The rest is as for `verify`.

    Past recovery this raises TooFewShards. With `salvage` it writes zeros for the lost bytes instead, and
    the report lists them.
    """
    found, _ = find(shards, name, original)
    meter = Meter(progress, cancel)
    meter.total = found.size
    if not isinstance(output, str | os.PathLike):
        stream = Writer(output)
        _write_pieces(found, stream.write, partial(_write_zeros, stream.write), salvage, meter)
        stream.flush()
    else:
        _to_file(found, os.fsdecode(output), salvage, force, meter)
    return _verdict(found)


def _to_file(found: ShardSet, path: str, salvage: bool, force: bool, meter: Meter) -> None:
    sources = [member.source.path for member in found.members]
    if any(is_same_file(each, path) for each in (*sources, found.original.path if found.original else None)):
        raise InvalidInput(
            f"{path} is being read from, and only a repair may replace it", remedy=Remedy("mend in place")
        )
    with atomic.new_file(path, force, found.mode) as descriptor:
        write = partial(posix.write_all, descriptor)
        if atomic.is_stream(path):
            _write_pieces(found, write, partial(_write_zeros, write), salvage, meter)
            return
        _write_pieces(found, write, lambda count: os.lseek(descriptor, count, os.SEEK_CUR), salvage, meter)
        os.ftruncate(descriptor, found.size)


def _write_pieces(
    found: ShardSet, write: Write, skip: Callable[[int], object], salvage: bool, meter: Meter
) -> None:
    """Write the file. Lost bytes are skipped only once others follow, so a stream ends on a byte that survives."""
    lost, too_few = 0, bool(found.size and not found.original and not found.has_enough)
    try:
        for piece in found.examine(meter):
            if isinstance(piece, int):
                lost += piece
            elif salvage or not (lost or too_few):
                if lost:
                    skip(lost)
                    lost = 0
                write([piece])
    finally:
        _warn(found.report())
    if (found.missing or too_few) and not salvage:
        raise found.loss()


def _write_zeros(write: Write, count: int) -> None:
    for done in range(0, count, len(_ZEROS)):
        write([_ZEROS[: count - done]])


def _warn(report: ShardReport) -> None:
    for ignored in report.ignored:
        log.warning("%s is set aside: %s", ignored.path, ignored.reason)
    for shard in report.shards:
        if shard.state in ("damaged", "repeated"):
            log.warning("%s (shard %d) is %s", shard.path, shard.index, shard.state)
    if missing := [str(shard.index) for shard in report.shards if shard.state == "missing"]:
        log.warning("missing shards: %s", ", ".join(missing[:20]) + (" …" if missing[20:] else ""))
    if report.original and report.original.state != "ok":
        log.warning("%s is %s", report.original.path, report.original.state)
