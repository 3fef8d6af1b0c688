"""Gathering bytes into packs. One pack is coded and written while the next is being filled."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from xxhash import xxh3_128, xxh3_128_digest

from ...support.buffers import Buffer, Workspace
from ...support.progress import Meter
from ...support.streams import Reader, ReadInto
from ..commit.writer import Writer
from ..packs.io import write_pack
from ..records.node import EXTENT, Extent, join
from ..records.pack import Pack

Content = tuple[int, bytes, bytes]
"""The size, the digest and the packed extents of stored bytes."""

CHUNK_BYTES = 512 << 10  # Small enough to be hashed while it is still in the cache.

_BUFFERS = 2
_NO_BUFFER = memoryview(b"")


Buffers = deque[tuple[Workspace, Workspace]]
"""For each pack in memory, room for its data and for its parity."""


def new_buffers() -> Buffers:
    """They take no memory until they are used, and may serve one packer after another."""
    return deque((Workspace(), Workspace()) for _ in range(_BUFFERS))


class Packer:
    """Fills packs with the bytes that it is given, and writes each once it is full.

    After an error in writing, `flush` raises it too, so nothing can be committed that relies on it.
    """

    def __init__(self, writer: Writer, buffers: Buffers) -> None:
        self._writer = writer
        self._plan = writer.placer.propose()
        self._threads = writer.disks.runtime.thread_pool(_BUFFERS + 1, "kplusm-pack")
        self._workspaces = buffers
        self._writes: list[Future[Pack]] = []
        self._id, self._buffer, self._used = b"", _NO_BUFFER, 0
        if (layout := self._plan.layout).m and not layout.is_mirror:
            self._threads.submit(lambda: layout.codec.warm_up())

    @property
    def is_empty(self) -> bool:
        """Whether it has taken no bytes since the last flush."""
        return not (self._id or self._writes)

    def add(self, data: Buffer) -> Content:
        """Store a few bytes, in one extent if they fit in a pack."""
        size = len(data)
        if len(self._buffer) - self._used < size <= self._plan.capacity:
            self._next_pack()
        if not 0 < size <= len(self._buffer) - self._used:
            return self.add_stream(Reader(data).read_into, Meter())
        start = self._used
        self._used += size
        self._buffer[start : self._used] = data
        return size, xxh3_128_digest(data), EXTENT.pack(self._id, start, size)

    def add_stream(self, read_into: ReadInto, meter: Meter) -> Content:
        """Store what `read_into` delivers, until it returns 0."""
        extents: list[Extent] = []
        digest, size = xxh3_128(), 0
        displaced = Reader(b"")
        while True:
            if self._used == len(self._buffer):
                self._next_pack()
            id, room = self._id, self._buffer[self._used : self._used + CHUNK_BYTES]
            assert room, "a read into no room would pass for the end of the source"
            count = displaced.read_into(room) or read_into(room)
            if count == 0:
                return size, digest.digest(), join(extents)
            if id != self._id:  # The source read from the array, and that flushed the pack.
                displaced = Reader(bytes(room[:count]))
                continue
            digest.update(room[:count])
            start = extents.pop()[1] if extents and extents[-1][0] == self._id else self._used
            self._used += count
            size += count
            extents.append((self._id, start, self._used - start))
            meter.advance(count)

    def flush(self) -> list[Pack]:
        """Make all bytes so far durable, and return the packs that are new since the last flush."""
        self._send_pack(_run_here)
        packs = [write.result() for write in self._writes]
        self._writes.clear()
        return packs

    def close(self) -> None:
        """Wait for the writes that are under way."""
        self._threads.shutdown()

    def _send_pack(self, submit: Callable[[Callable[[], Pack]], Future[Pack]]) -> None:
        """Have this buffer written."""
        writer, plan = self._writer, self._plan
        if self._used:
            writer.garbage.track(self._id)
            writer.placer.charge(plan.seats, plan.shard_size(self._used))
            data, workspace = self._buffer[: self._used], self._workspaces[0][1]
            self._writes.append(submit(partial(write_pack, writer.disks, plan, self._id, data, workspace)))
            self._workspaces.rotate()
        self._id, self._buffer, self._used = b"", _NO_BUFFER, 0

    def _next_pack(self) -> None:
        """Start writing this buffer and move on to the next, once its own write has ended."""
        self._send_pack(self._threads.submit)
        if len(self._writes) >= _BUFFERS:
            self._writes[-_BUFFERS].result()
        self._plan = self._writer.placer.plan()
        self._writer.require_decodable()
        self._id, self._buffer = self._writer.disks.new_id(), self._workspaces[0][0].take(self._plan.capacity)


def _run_here(write: Callable[[], Pack]) -> Future[Pack]:
    """For a write that the caller would only wait for."""
    future: Future[Pack] = Future()
    try:
        future.set_result(write())
    except BaseException as error:
        future.set_exception(error)
    return future
