"""The array as the event loop sees it: every call that may block runs on a thread."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, BinaryIO, TypeVar

from ...array import Array
from ...array.commit.config import ArrayConfig
from ...array.files.batch import Batch
from ...array.files.snapshot import Snapshot
from ...array.records.root import Root
from ...disks import is_url
from . import limits
from .errors import S3Error

R = TypeVar("R")

_READERS = 16
_WRITERS = 64  # Each waits until its change is durable, so this is the most that one commit can hold.


class _SharedView:
    """A pinned view, which long reads share for as long as it is current and its disks were found recently."""

    def __init__(self, view: Snapshot) -> None:
        self.view, self.users = view, 0
        self._expires = time.monotonic() + view.array.seconds_to_keep

    def shows(self, root: Root) -> bool:
        """Whether one more read of this commit may use the view."""
        return self.users > 0 and self.view.array.root.name == root.name and time.monotonic() < self._expires


class Backend:
    """Runs calls on the array for the event loop.

    Reads have threads of their own, so that they go on while writes wait for another process's lock.
    """

    def __init__(self, array: Array) -> None:
        self.array = array
        self.uploads = 0  # The bodies that are being received.
        self._downloads = 0
        self._may_block = True
        self._loop = asyncio.get_running_loop()
        self._readers = ThreadPoolExecutor(_READERS, "s3-read")
        self._writers = ThreadPoolExecutor(_WRITERS, "s3-write")
        is_remote = any(map(is_url, ArrayConfig.load(array.path).locations))
        self._long_reads = asyncio.Semaphore(
            limits.LONG_READS_OF_REMOTE_DISKS if is_remote else limits.LONG_READS
        )
        self._latest: _SharedView | None = None

    def close(self) -> None:
        """Wait for the calls that have begun."""
        self._readers.shutdown(cancel_futures=True)
        self._writers.shutdown(cancel_futures=True)

    @property
    def upload_piece_bytes(self) -> int:
        """How much of a body to gather before a thread takes it."""
        share = limits.PIECE_BYTES_OF_ALL_UPLOADS // max(self.uploads, 1)
        return min(max(share, limits.SHORTEST_PIECE_BYTES), limits.PIECE_BYTES)

    @property
    def _download_piece_bytes(self) -> int:
        pieces = limits.PIECE_BYTES_OF_ALL_DOWNLOADS // limits.PIECE_BYTES // max(self._downloads, 1)
        return min(max(pieces, 1) * limits.PIECE_BYTES, limits.LONGEST_PIECE_BYTES)

    def on_reader(self, function: Callable[..., R], *arguments: Any) -> Awaitable[R]:
        """Start a call that changes nothing."""
        return self._loop.run_in_executor(self._readers, function, *arguments)

    def on_writer(self, function: Callable[..., R], *arguments: Any) -> "asyncio.Future[R]":
        """Start a call that may wait for a commit."""
        return self._loop.run_in_executor(self._writers, function, *arguments)

    async def read(self, action: Callable[[Snapshot], R]) -> R:
        """A short read, which may be made twice. It needs no thread if the disks are in memory."""

        def read(view: Snapshot) -> R:
            self._may_block = not all(disk.in_memory for disk in view.disks.live.values())
            return action(view)

        if self._may_block:
            return await self.on_reader(self.array.access.read, read)
        return self.array.access.read(read)

    def change(self, action: Callable[[Batch], R]) -> Awaitable[R]:
        """A change in a group commit, which may be made more than once. Its result is durable."""
        return self.on_writer(self.array.access.change, action)

    @asynccontextmanager
    async def pinned(self, root: Root) -> AsyncIterator[Snapshot]:
        """A view for a long read, of this root or a later one."""
        async with self._turn_to_download():
            if not (shared := self._latest) or not shared.shows(root):
                self._latest = shared = _SharedView(await self.on_reader(self.array.snapshot))
            shared.users += 1
            try:
                yield shared.view
            finally:
                shared.users -= 1
                if not shared.users:
                    await self.on_reader(shared.view.close)

    @asynccontextmanager
    async def _turn_to_download(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(limits.LONG_READ_WAIT_SECONDS):
                await self._long_reads.acquire()
        except TimeoutError:
            raise S3Error("SlowDown", "the server has too many long downloads under way") from None
        self._downloads += 1
        try:
            yield
        finally:
            self._downloads -= 1
            self._long_reads.release()

    async def pieces(self, view: Snapshot, name: str, span: range) -> AsyncGenerator[bytes, None]:
        """Some of a file's bytes, in order. Damage to a whole file is raised before its last piece is given."""

        def open_at_start() -> BinaryIO:
            file = view.open(name)
            file.seek(span.start)
            return file

        if span:
            with await self.on_reader(open_at_start) as file:
                while span:
                    size = min(self._download_piece_bytes, len(span))
                    yield await self.on_reader(file.read, size)
                    span = span[size:]
