"""Turning a file, a stream or a buffer into shards."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import cycle
from threading import Event
from typing import Any, BinaryIO

from ..errors import InvalidInput, Remedy
from ..support import atomic
from ..support.progress import Meter, Progress
from ..support.streams import Writer
from . import names
from .formats import format_for
from .formats.native import LONGEST_NAME, is_name, layout_for
from .inputs import Readable
from .names import Path
from .pipeline import Job, Source, Targets
from .replacing import EarlierShards
from .reports import Format, Original, Shard, ShardReport

log = logging.getLogger(__name__)


def encode(
    source: Readable,
    k: int,
    m: int,
    output: Path | Iterable[Path] | Sequence[BinaryIO] | None = None,
    *,
    name: str | None = None,
    parity_only: bool = False,
    format: Format = "kplusm",
    force: bool = False,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport:
    """Split a file, a binary stream or a buffer into k + m shards, of which any k give it back.

    `output` is a folder (by default the file's own), several folders that take the shards in turn, or an
    empty seekable stream for each shard. With `parity_only` the file itself stands for the k data shards,
    and only m are written. `force` replaces earlier shards of that name.
    """
    layout, meter = layout_for(k, m), Meter(progress, cancel)
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    kind = format_for(format, bool(parity_only))
    _check_source(path, name)
    indices = kind.plan(layout, path, name)
    name = name or os.path.basename(path or "data")
    folders, streams = _split_output(names.folder_of(path or "") if output is None else output, len(indices))
    shard_names = [names.shard_name(name, index, layout.n, format) for index in indices]
    paths = [os.path.join(folder, shard) for folder, shard in zip(cycle(folders), shard_names)]

    with ExitStack() as stack, atomic.Drafts() as drafts:
        data = Source(stack.enter_context(open(path, "rb", buffering=0)) if path else source, path)
        meter.total = data.size
        EarlierShards(name, format, paths, path, force)  # A refusal should come before the work.
        files = [drafts.add(each, data.mode) for each in paths]
        targets: Targets = dict(zip(indices, [*streams, *files], strict=True))
        job = Job(data, layout, name, folders[0] if folders else ".", targets, meter)
        identity = kind.write(job)
        for stream in streams:
            stream.flush()
        drafts.sync()
        data.check_unchanged()
        earlier = EarlierShards(name, format, paths, path, force)
        if files:
            earlier.protect_against_rot(files[0].temporary)
        drafts.publish(replace=force)
    earlier.remove_stale(identity)
    warn_if_crowded(paths, layout.m)
    labels = paths or [f"<shard {position}>" for position in range(len(indices))]
    return ShardReport(
        name, identity, format, data.size or 0, layout.k, layout.m, "healthy", layout.m,
        shards=tuple(Shard(index, label, "ok") for index, label in zip(indices, labels, strict=True)),
        original=Original(str(path), "ok") if parity_only else None,
    )  # fmt: skip


def _check_source(path: str | None, name: str | None) -> None:
    if name is not None and not (name and is_name(name)):
        raise InvalidInput(f"{name!r} is no file name: it needs 1 to {LONGEST_NAME} bytes, and no slash")
    if path is not None and os.path.isdir(path or "."):
        raise InvalidInput(f"{path or '.'} is a folder", remedy=Remedy("pack folder", path=path or "."))


def _split_output(output: Any, count: int) -> tuple[list[str], list[Writer]]:
    """The folders or the streams, whichever were given."""
    several = isinstance(output, Iterable) and not isinstance(output, str) and not hasattr(output, "write")
    given = list(output) if several else [output]
    if not any(hasattr(each, "write") for each in given):
        return names.as_folders(given), []
    streams = [Writer(each) for each in given]
    if len({id(each) for each in given}) != count or len(given) != count:
        raise InvalidInput(f"{count} shards need {count} streams, one each")
    if not all(map(_can_take_a_shard, given)):
        raise InvalidInput("a stream for a shard must be at its start, able to seek, and not in append mode")
    return [], streams


def _can_take_a_shard(stream: Any) -> bool:
    """The header is written last, at offset 0."""
    return stream.seekable() and not stream.tell() and "a" not in str(getattr(stream, "mode", ""))


def warn_if_crowded(paths: Iterable[str], m: int, spread: bool = False) -> None:
    """Warn if the shards lie in several folders, and would not outlive the loss of the fullest."""
    counts = Counter(os.path.realpath(names.folder_of(path)) for path in paths)
    if counts and (spread or len(counts) > 1):
        fullest, count = counts.most_common(1)[0]
        if count > m:
            log.warning("%s holds %d shards, and only %d may be lost", fullest, count, m)
