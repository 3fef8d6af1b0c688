"""A stream of bytes that is pieced together from files, and reading it."""

import errno
import os
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..support import posix

SECTOR = 4096

# What a medium or a filesystem answers for bytes that it has lost. Any other error says nothing about them.
_DAMAGE = {errno.EIO, errno.EBADMSG, errno.EILSEQ, errno.ENODATA, getattr(errno, "EUCLEAN", errno.EIO)}
_ZEROS = memoryview(bytes(1 << 16))


class Extent(NamedTuple):
    """`length` bytes of the stream from `start` on, which lie at `offset` in the file `name`."""

    start: int
    length: int
    name: bytes
    offset: int = 0


OnFault = Callable[[Extent, OSError], None]
"""Told of bytes that cannot be read. If it returns, they read as zeros."""


def is_damage(error: OSError) -> bool:
    """Whether an error means that bytes are gone, rather than that we could not look."""
    return error.errno in _DAMAGE


def raise_fault(extent: Extent, error: OSError) -> None:
    """The `OnFault` of a reader that needs every byte."""
    raise error


def ignore_damage(extent: Extent, error: OSError) -> None:
    """The `OnFault` of a reader whose caller checks the bytes anyway."""
    if not is_damage(error):
        raise error


class ExtentMap:
    """Where the bytes of a stream lie. Extents must not overlap, and between them the stream is zeros.

    A name that is not absolute has `root` put before it. The map is held in columns, as it may have millions
    of extents.
    """

    def __init__(self, extents: Iterable[Extent] = (), root: bytes = b"") -> None:
        self.root = root
        self.starts, self.lengths, self.offsets = array("q"), array("q"), array("q")
        self.names: list[bytes] = []
        in_order = True
        for start, length, name, offset in extents:
            if length > 0:
                in_order = in_order and (not self.names or start > self.starts[-1])
                self.starts.append(start)
                self.lengths.append(length)
                self.offsets.append(offset)
                self.names.append(name)
        if not in_order:
            self._fill(
                np.asarray(self.starts), np.asarray(self.lengths), np.asarray(self.offsets), self.names
            )

    @classmethod
    def of_files(
        cls, names: list[bytes], starts: NDArray[np.int64], lengths: NDArray[np.int64], root: bytes
    ) -> Self:
        """The stream that has the first `lengths` bytes of each file at `starts`."""
        extents = cls(root=root)
        extents._fill(starts, lengths, np.zeros_like(starts), names)
        return extents

    def _fill(
        self,
        starts: NDArray[np.int64],
        lengths: NDArray[np.int64],
        offsets: NDArray[np.int64],
        names: list[bytes],
    ) -> None:
        order = np.flatnonzero(lengths > 0)
        order = order[np.argsort(starts[order], kind="stable")]
        self.starts, self.lengths, self.offsets = (
            array("q", np.asarray(column[order], np.int64).tobytes()) for column in (starts, lengths, offsets)
        )
        self.names = list(map(names.__getitem__, order.data))

    def path(self, name: bytes) -> bytes:
        """The path of a file that an extent names."""
        return name if name.startswith(b"/") else self.root + name

    def within(self, start: int, stop: int) -> Iterator[Extent]:
        """The extents of a part of the stream, cut to it."""
        for index in range(max(bisect_right(self.starts, start) - 1, 0), len(self.names)):
            at = self.starts[index]
            if at >= stop:
                return
            first, end = max(at, start), min(at + self.lengths[index], stop)
            if first < end:
                yield Extent(first, end - first, self.names[index], self.offsets[index] + first - at)

    def moved(self, start: int, length: int, to: int) -> Iterator[Extent]:
        """The extents of a part of the stream, for another stream that has those bytes at `to`."""
        for at, count, name, offset in self.within(start, start + length):
            yield Extent(at - start + to, count, name, offset)


class ExtentReader:
    """Reads a stream, for one thread. It holds one file open at a time.

    `evicted` makes it read the medium and not the cache. It has a flag for each extent, shared by all readers
    of the stream, so that each file is dropped from the cache only once.
    """

    def __init__(
        self, extents: ExtentMap, on_fault: OnFault = raise_fault, evicted: bytearray | None = None
    ) -> None:
        self.extents, self._on_fault, self._evicted = extents, on_fault, evicted
        self._name: bytes | None = None
        self._descriptor = -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the open file. The reader can still be used."""
        if self._name is not None:
            self._name = None
            os.close(self._descriptor)

    def read(self, start: int, room: memoryview) -> None:
        """Fill `room` with the stream from `start` on."""
        extents = self.extents
        starts, lengths = extents.starts, extents.lengths
        stop, done = start + len(room), 0
        for index in range(max(bisect_right(starts, start) - 1, 0), len(starts)):
            at = starts[index]
            if at >= stop:
                break
            first = at - start if at > start else 0
            end = at + lengths[index]
            end = (end if end < stop else stop) - start
            if first >= end:
                continue
            if done < first:
                _clear(room[done:first])
            offset, part = extents.offsets[index] + start + first - at, room[first:end]
            try:
                whole = os.preadv(self._open(index), (part,), offset) == end - first
            except OSError:
                whole = False
            if not whole:
                self._read_by_sectors(index, start + first, offset, part)
            done = end
        if done < len(room):
            _clear(room[done:])

    def peek(self, start: int, length: int) -> bytes:
        """These bytes of the stream."""
        room = bytearray(length)
        self.read(start, memoryview(room))
        return bytes(room)

    def _open(self, index: int) -> int:
        name = self.extents.names[index]
        if name is not self._name:
            self.close()
            self._descriptor = posix.at_any_depth(
                os.open, self.extents.path(name), os.O_RDONLY | os.O_NONBLOCK
            )
            self._name = name
        if self._evicted is not None and not self._evicted[index]:
            posix.drop_cache(self._descriptor)
            self._evicted[index] = 1
        return self._descriptor

    def _read_by_sectors(self, index: int, start: int, offset: int, room: memoryview) -> None:
        """After a read has failed: a bad sector must not cost its neighbours."""
        name, done = self.extents.names[index], 0
        while done < len(room):
            end = min(len(room), done + SECTOR - (offset + done) % SECTOR)
            try:
                with posix.explaining_limits():
                    posix.read_exactly(self._open(index), offset + done, [room[done:end]])
            except OSError as error:
                if isinstance(error, posix.ShortRead) or self._name is None or not is_damage(error):
                    end = len(room)  # The rest would fail in the same way.
                _clear(room[done:end])
                named = OSError(error.errno, error.strerror, os.fsdecode(self.extents.path(name)))
                self._on_fault(Extent(start + done, end - done, name, offset + done), named)
            done = end


def _clear(room: memoryview) -> None:
    for start in range(0, len(room), len(_ZEROS)):
        part = room[start : start + len(_ZEROS)]
        part[:] = _ZEROS[: len(part)]


def write_at(descriptor: int, offset: int, data: memoryview | bytes) -> None:
    """Write all of `data` at an offset, from any thread."""
    done = os.pwrite(descriptor, data, offset)
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], offset + done)
