"""Sparse files: where a real or a stored file has data, and writing one with its holes."""

import errno
import os
from collections.abc import Iterable, Iterator

from ...support import filesystems, posix
from ...support.progress import Meter
from ..packs.ranges import zeros
from ..records.node import EXTENT, HOLE, Extent, Node, hole_extents, join, section

Span = tuple[int, int]
"""The start and the end of some bytes of a file."""

Piece = memoryview | int
"""Bytes of a file, or the length of a hole in it."""

_MOST_SPANS = 1_000_000  # Later holes are stored as zeros, so that the file's record stays within its limit.
_SURE_HOLE_BYTES = 1 << 20  # A filesystem that has holes saves something on one of this size.


def data_spans(descriptor: int, status: os.stat_result) -> list[Span] | None:
    """Where a real file has data, or None if it has no holes or its filesystem does not tell."""
    size = status.st_size
    if status.st_blocks * 512 >= size:
        return None
    spans: list[Span] = []
    end = 0
    try:
        while end < size and (start := os.lseek(descriptor, end, os.SEEK_DATA)) < size:
            end = size if len(spans) >= _MOST_SPANS else min(size, os.lseek(descriptor, start, os.SEEK_HOLE))
            if end <= start:
                return None
            spans.append((start, end))
    except OSError as error:
        if error.errno in filesystems.HOLES.errnos:
            return None
        if error.errno != errno.ENXIO:  # That one says that no more data follows.
            raise
    if end:
        os.lseek(descriptor, 0, os.SEEK_SET)
    return None if spans == [(0, size)] else spans


def stored_spans(node: Node) -> list[Span]:
    """Where a stored file has data."""
    spans: list[Span] = []
    position = 0
    for pack, _, length in node.extents:
        if pack != HOLE:
            add_span(spans, position, position + length)
        position += length
    return spans


def add_span(spans: list[Span], start: int, stop: int) -> None:
    """Append a span, or extend the last one if it ends where this starts."""
    if spans and spans[-1][1] == start:
        start = spans.pop()[0]
    spans.append((start, stop))


def outside(spans: Iterable[Span], others: Iterable[Span]) -> Iterator[Span]:
    """The parts of `spans` that none of the `others` covers. Both are in order."""
    covers = iter(others)
    cover = next(covers, None)
    for start, stop in spans:
        while cover and cover[0] < stop:
            if start < cover[0]:
                yield start, cover[0]
            start = max(start, cover[1])
            if cover[1] > stop:
                break
            cover = next(covers, None)
        if start < stop:
            yield start, stop


def with_holes(body: bytes, spans: Iterable[Span], size: int) -> bytes:
    """The packed extents of a file whose spans of data were stored end to end as `body`."""
    extents: list[Extent] = []
    stored = EXTENT.iter_unpack(body)
    position = 0
    rest: list[Extent] = []
    for start, stop in spans:
        extents += hole_extents(start - position)
        position = start
        while position < stop:
            extent = rest.pop() if rest else next(stored)
            length = min(extent[2], stop - position)
            extents += section([extent], 0, length)
            rest += section([extent], length, extent[2])
            position += length
    return join([*extents, *hole_extents(size - position)])


def metered(pieces: Iterable[Piece], meter: Meter) -> Iterable[Piece]:
    """The same pieces, each counted once it has been dealt with."""
    for piece in pieces:
        yield piece
        meter.advance(piece if isinstance(piece, int) else len(piece))


def filled(pieces: Iterable[Piece]) -> Iterator[memoryview]:
    """The bytes of the pieces, for a stream."""
    for piece in pieces:
        if not isinstance(piece, int):
            yield piece
            continue
        left = piece
        while left:
            chunk = zeros(left)
            left -= len(chunk)
            yield chunk


def write_pieces(descriptor: int, pieces: Iterable[Piece]) -> None:
    """Fill a new file. A filesystem without holes puts zeros in their place."""
    largest_hole = hole = 0
    for piece in pieces:
        if isinstance(piece, int):
            hole += piece
            largest_hole = max(largest_hole, hole)
            continue
        if hole:
            os.lseek(descriptor, hole, os.SEEK_CUR)
            hole = 0
        if (written := os.write(descriptor, piece)) < len(piece):
            posix.write_all(descriptor, [piece[written:]])
    if hole:
        os.ftruncate(descriptor, os.lseek(descriptor, 0, os.SEEK_CUR) + hole)
    if largest_hole >= _SURE_HOLE_BYTES:
        status = os.fstat(descriptor)
        if status.st_blocks * 512 >= status.st_size:
            filesystems.warn_of_lack(filesystems.HOLES, descriptor)
