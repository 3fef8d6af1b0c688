"""Reading ranges of packs: many in order with the next ones fetched ahead, or one at a time at random."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import accumulate, cycle, islice
from typing import Generic, TypeVar

from ...disks import latency
from ...errors import InvalidInput
from ...striping.hedged import HedgedReader
from ...striping.reader import Window
from ...support.buffers import Workspace
from ...support.threads import ahead
from ..records.node import HOLE, Extent
from ..records.pack import Pack
from .diskset import DiskSet
from .io import open_pack

T = TypeVar("T")

OwnedRange = tuple[T, Pack, int, int]
"""Whom the bytes are for, their pack, their offset in it, and their length."""

SMALL_READ_BYTES = 2 << 20

_WINDOWS_AHEAD = 3
_LONGEST_PATCH = 256 << 10
_PATCH_BYTES = 8 << 20
_PATCHES_IN_A_ROW = 32
_WINDOWS_AT_HAND = 16
_SHORT_WINDOW = 2 * _LONGEST_PATCH
_LOCAL_READ_AHEAD = 1 << 20  # The kernel reads further ahead by itself.
_NO_WINDOW = Window(0, memoryview(b""), [])
_ZEROS = memoryview(bytes(1 << 20))

_idle_workspaces: deque[Workspace] = deque(maxlen=4)


def read_window(disks: DiskSet, pack: Pack, start: int, stop: int, workspace: Workspace) -> Window:
    """Read at least these bytes of a pack, and warn of the disks that failed to deliver."""
    reader = open_pack(disks, pack)
    holders = disks.holders_of(pack)
    if any(disk and disk.remote for disk in holders):
        locations = [disk.location if disk else "" for disk in holders]
        unreachable = reader.unreachable
        reader = HedgedReader(reader.striping, reader.sources, locations, latency)
        reader.unreachable = unreachable
    try:
        window = reader.read(start, stop, workspace)
    finally:
        if not disks.closed:
            for position, reason in reader.unreachable.items():
                disks.note_unreachable(pack.seat_at(position), reason)
    if disks.closed:  # Every read fails then, which is no damage.
        raise InvalidInput("the snapshot that this is read from is closed")
    for position in reader.damage:
        disks.note_damaged(pack.seat_at(position))
    return window


def read_small(disks: DiskSet, pack: Pack, start: int, stop: int) -> Window:
    """A window that has the byte at `start`, and unless it was cached, all up to `stop`.

    Blocks that hold more than was asked for are cached, so small files that are read in order fetch each block once.
    """
    striping = pack.striping(b"")
    if not disks.closed and (cached := disks.cache.get((pack.id, striping.block_start(start)))):
        return cached
    try:
        workspace = _idle_workspaces.pop()
    except IndexError:
        workspace = Workspace()
    window = read_window(disks, pack, start, stop, workspace)
    window = Window(window.start, memoryview(bytes(window.data)), window.holes)
    _idle_workspaces.append(workspace)
    if not window.holes and len(window.data) > stop - start:
        for edge in {window.start, striping.block_start(stop - 1)}:
            disks.cache.put((pack.id, edge), window, len(window.data))
    return window


def fetch_small(
    disks: DiskSet, ranges: Iterable[tuple[Pack, int, int]]
) -> Generator[memoryview | None, None, None]:
    """Like `fetch`, for a few ranges of few bytes. It needs no threads, and goes through the cache."""
    for pack, start, length in ranges:
        stop = start + length
        while start < stop:
            window = read_small(disks, pack, start, stop)
            end = min(stop, window.start + len(window.data))
            yield window.part(start, end)
            start = end


def _window_end(pack: Pack, offset: int) -> int:
    striping = pack.striping(b"")
    span = striping.window * striping.stripe_bytes
    return min((offset // span + 1) * span, pack.size)


def zeros(most: int) -> memoryview:
    """A chunk of a hole."""
    return _ZEROS[:most]


@dataclass
class _Request(Generic[T]):
    """Ranges of one pack that lie close enough to be read as one, and the `patches` that lie between them.

    Each part is an owner and a range: of the pack, or with a pack of its own a patch from a later write.
    """

    pack: Pack
    limit: int
    start: int
    stop: int
    parts: list[tuple[T, Pack | None, int, int]] = field(default_factory=list)
    patch_bytes: int = 0

    def goes_on_at(self, pack: Pack, start: int, skipped: int = 0) -> bool:
        """Whether a range from `start` can join, after `skipped` bytes that patches have replaced."""
        is_near = self.stop <= start <= self.stop + skipped + pack.block_size
        return is_near and pack.id == self.pack.id and start < self.limit


def fetch(
    disks: DiskSet, ranges: Iterable[OwnedRange[T]]
) -> Generator[tuple[T, memoryview | None], None, None]:
    """For each (owner, pack, start, length), the owner with its bytes, in one or more chunks.

    A chunk is None where bytes are lost, and lasts until the next is asked for.
    """

    def read(job: tuple[_Request[T], Workspace]) -> tuple[_Request[T], Window, Iterator[memoryview | None]]:
        request, workspace = job
        window = read_window(disks, request.pack, request.start, request.stop, workspace)
        patches = []
        if request.patch_bytes:
            patches = [(pack, start, stop) for _, pack, start, stop in request.parts if pack]
        return request, window, iter(_read_patches(disks, patches, workspace.second))

    jobs = zip(_requests(ranges), cycle([Workspace() for _ in range(_WINDOWS_AHEAD)]))
    with (
        disks.runtime.thread_pool(_WINDOWS_AHEAD - 1, "kplusm-read") as threads,
        closing(ahead(threads, read, jobs, _WINDOWS_AHEAD)) as windows,
    ):
        for request, window, patches in windows:
            for owner, patch, start, stop in request.parts:
                yield owner, next(patches) if patch else window.part(start, stop)


def _requests(ranges: Iterable[OwnedRange[T]]) -> Iterator[_Request[T]]:
    """Join neighbouring ranges into requests of at most one window each.

    Small ranges of other packs do not end a request if its own pack goes on right after them. Otherwise a file
    with many small writes would have each of its old blocks read once for every gap in it.
    """
    request: _Request[T] | None = None
    source = iter(ranges)
    upcoming: deque[OwnedRange[T]] = deque()
    while item := upcoming.popleft() if upcoming else next(source, None):
        owner, pack, start, length = item
        stop = start + length
        if (
            request
            and pack.id != request.pack.id
            and length <= _LONGEST_PATCH
            and request.patch_bytes < _PATCH_BYTES
        ):
            upcoming.extend(islice(source, _PATCHES_IN_A_ROW - len(upcoming)))
            if _resumes(request, item, upcoming):
                request.parts.append((owner, pack, start, stop))
                request.patch_bytes += length
                continue
        while start < stop:
            if not (request and request.goes_on_at(pack, start, request.patch_bytes)):
                if request:
                    yield request
                request = _Request(pack, _window_end(pack, start), start, start)
            request.stop = min(stop, request.limit)
            request.parts.append((owner, None, start, request.stop))
            start = request.stop
    if request:
        yield request


def _resumes(request: _Request[T], patch: OwnedRange[T], upcoming: Iterable[OwnedRange[T]]) -> bool:
    """Whether the request's own pack goes on after this patch and any further ones."""
    skipped = request.patch_bytes + patch[3]
    for _, pack, start, length in upcoming:
        if pack.id == request.pack.id or length > _LONGEST_PATCH:
            return request.goes_on_at(pack, start, skipped)
        skipped += length
    return False


def _read_patches(
    disks: DiskSet, patches: Sequence[tuple[Pack, int, int]], workspace: Workspace
) -> list[memoryview | None]:
    """The bytes of small ranges. They are read in the order of their packs, so that each block is read once."""
    found: list[memoryview | None] = [None] * len(patches)
    last_id, window = b"", _NO_WINDOW
    for index in sorted(range(len(patches)), key=lambda index: (patches[index][0].id, patches[index][1])):
        pack, start, stop = patches[index]
        if pack.id != last_id or not window.start <= start < stop <= window.start + len(window.data):
            last_id, window = pack.id, read_window(disks, pack, start, stop, workspace)
        if (part := window.part(start, stop)) is not None:
            found[index] = memoryview(bytes(part))
    return found


class ExtentReader:
    """Random access to extents laid end to end. It reads further ahead the longer the reads run in order.

    It keeps the last few blocks, as a file that was patched comes back to them. A reader for one thread may have a
    `workspace`, which its long reads use again and again; what they return then lasts until the next.
    """

    def __init__(
        self,
        disks: DiskSet,
        extents: Iterable[Extent],
        pack_of: Callable[[Extent], Pack],
        workspace: Workspace | None = None,
    ) -> None:
        self._disks, self._workspace = disks, workspace
        self._extents = list(extents)
        self._starts = list(accumulate((length for _, _, length in self._extents), initial=0))
        self._pack_of = pack_of
        self._windows: list[tuple[bytes, Window]] = []  # The latest first.
        self.size = self._starts[-1]

    def some(self, position: int, most: int) -> memoryview | None:
        """At least one byte from `position`, which is below the size; or None if that byte is lost."""
        index = bisect_right(self._starts, position) - 1
        id, offset, length = self._extents[index]
        start, end = offset + position - self._starts[index], offset + length
        if id == HOLE:
            return zeros(min(most, end - start))
        window = self._window_with(self._extents[index], start, min(start + most, end), end)
        holes = (first for first, _ in window.holes if first > start)
        return window.part(start, min(start + most, end, window.start + len(window.data), *holes))

    def _window_with(self, extent: Extent, start: int, stop: int, end: int) -> Window:
        """A window with the byte at `start`. A new one reaches to `stop`, or with read-ahead up to `end`."""
        id, known = extent[0], self._windows
        window = next((w for of, w in known if of == id and w.start <= start < w.start + len(w.data)), None)
        if window is None:
            just_before = (w for of, w in known if of == id and w.start + len(w.data) == start)
            read_ahead = 2 * len(next(just_before, _NO_WINDOW).data)
            pack = self._pack_of(extent)
            if not any(disk and disk.remote for disk in self._disks.holders_of(pack)):
                read_ahead = min(read_ahead, _LOCAL_READ_AHEAD)
            stop = min(max(stop, start + read_ahead), end, _window_end(pack, start))
            window = self._read(pack, extent, start, stop)
        if not self._windows or self._windows[0][1] is not window:
            self._windows = [(id, window), *self._short_windows(but=window)]
        return window

    def _read(self, pack: Pack, extent: Extent, start: int, stop: int) -> Window:
        if extent[2] <= SMALL_READ_BYTES and extent[2] < pack.size:  # The pack has other files too.
            return read_small(self._disks, pack, start, stop)
        if self._workspace and stop - start > _SHORT_WINDOW:
            self._windows = self._short_windows()
            return read_window(self._disks, pack, start, stop, self._workspace)
        return read_window(self._disks, pack, start, stop, Workspace())

    def _short_windows(self, but: Window | None = None) -> list[tuple[bytes, Window]]:
        short = [(of, w) for of, w in self._windows if w is not but and len(w.data) <= _SHORT_WINDOW]
        return short[: _WINDOWS_AT_HAND - 1]

    def is_hole(self, position: int) -> bool:
        """Whether the byte at this position is in a run of zeros that is not stored."""
        return self._extents[bisect_right(self._starts, position) - 1][0] == HOLE

    def exactly(self, position: int, length: int) -> bytes | None:
        """All of these bytes, or None if any of them is lost."""
        chunks = []
        while length:
            if position >= self.size or (chunk := self.some(position, length)) is None:
                return None
            chunks.append(bytes(chunk))
            position, length = position + len(chunk), length - len(chunk)
        return b"".join(chunks)
