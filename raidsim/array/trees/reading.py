"""Reading an open source, to pack it or to take its digest. A source that changes meanwhile is noticed."""

import os
import stat
from collections.abc import Iterable, Iterator

from xxhash import xxh3_128

from ...support.progress import Meter
from ...support.walk import Signature, SourceChanged, has_changed
from ..files.batch import Batch
from ..files.packer import CHUNK_BYTES, Content
from ..records.node import Node
from .holes import Span, data_spans, outside, stored_spans, with_holes


def require_unchanged(descriptor: int, expected: Signature) -> None:
    """Raise SourceChanged unless the file is still in the state that it had before it was read."""
    if has_changed(expected, os.fstat(descriptor)):
        raise SourceChanged


def require_no_more(descriptor: int, expected: Signature) -> None:
    """For a file that was read by its stated size: raise SourceChanged if it has changed, or goes on past that."""
    if os.pread(descriptor, 1, expected.size):
        raise SourceChanged
    require_unchanged(descriptor, expected)


def pack_whole(batch: Batch, descriptor: int, before: Signature, meter: Meter) -> Content:
    """Pack a source, or raise SourceChanged unless that was one whole state of it."""
    size, digest, body = _pack_stated_size(batch, descriptor, before.size, meter)
    if size != before.size and not has_changed(before, os.fstat(descriptor)):
        # Its stated size is false, as in /proc and on some mounts. Two readings that agree stand in for it.
        os.lseek(descriptor, 0, os.SEEK_SET)
        size, digest, body = batch.packer.add_stream(lambda room: os.readv(descriptor, [room]), meter)
        if _measure(descriptor, size + 1) != (size, digest):
            raise SourceChanged
    require_unchanged(descriptor, before)
    return size, digest, body


def _pack_stated_size(batch: Batch, descriptor: int, size: int, meter: Meter) -> Content:
    """Pack `size` bytes. One more is asked for, so that a file which grows is noticed."""
    if size < CHUNK_BYTES:
        data = os.read(descriptor, size + 1)
        if len(data) == size:
            meter.advance(size)
            return batch.packer.add(data)
        os.lseek(descriptor, 0, os.SEEK_SET)
    left = size + 1

    def read_into(room: memoryview) -> int:
        nonlocal left
        count = os.readv(descriptor, [room[:left]])
        left -= count
        return count

    return batch.packer.add_stream(read_into, meter)


def pack_sparse(batch: Batch, descriptor: int, before: Signature, spans: list[Span], meter: Meter) -> Content:
    """Pack only a source's data. Returns the size of that, with the digest and the extents of the file."""
    left = spans[::-1]

    def read_into(room: memoryview) -> int:
        if not left:
            return 0
        start, stop = left.pop()
        count = os.preadv(descriptor, [room[: stop - start]], start)
        if not count:
            raise SourceChanged
        if start + count < stop:
            left.append((start + count, stop))
        return count

    stored, digest, body = batch.packer.add_stream(read_into, meter)
    require_no_more(descriptor, before)
    meter.advance(before.size - stored)
    return stored, digest, with_holes(body, spans, before.size)


def digest_of(descriptor: int, expected: Signature) -> bytes:
    """The digest of an open source, which must hold still meanwhile."""
    size, digest = _measure(descriptor, expected.size + 1)
    if size != expected.size:
        raise SourceChanged
    require_unchanged(descriptor, expected)
    return digest


def _measure(descriptor: int, most: int) -> tuple[int, bytes]:
    """The size and the digest of a file's content, of which no more than `most` bytes are read."""
    digest, size = xxh3_128(), 0
    while size < most and (chunk := os.pread(descriptor, min(CHUNK_BYTES, most - size), size)):
        digest.update(chunk)
        size += len(chunk)
    return size, digest.digest()


def digest_of_spans(descriptor: int, spans: Iterable[Span]) -> bytes:
    """The digest of these parts of a file, laid end to end."""
    digest = xxh3_128()
    for chunk in _chunks(descriptor, spans):
        digest.update(chunk)
    return digest.digest()


def _chunks(descriptor: int, spans: Iterable[Span]) -> Iterator[bytes]:
    for start, stop in spans:
        while start < stop and (chunk := os.pread(descriptor, min(CHUNK_BYTES, stop - start), start)):
            start += len(chunk)
            yield chunk


def has_content(node: Node, descriptor: int) -> bool:
    """Whether an open file has the bytes of a stored one. Where that has holes, it may have holes or zeros."""
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or status.st_size != node.size:
        return False
    stored, real = stored_spans(node), data_spans(descriptor, status)
    # One more byte is asked for, in case the stated size is false.
    if digest_of_spans(descriptor, [*stored, (node.size, node.size + 1)]) != node.digest:
        return False
    in_holes = outside([(0, node.size)] if real is None else real, stored)
    if any(chunk.count(0) < len(chunk) for chunk in _chunks(descriptor, in_holes)):
        return False
    return not has_changed(Signature.of(status), os.fstat(descriptor))
