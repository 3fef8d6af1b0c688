"""A segment of the catalog: sorted pages, then a directory page that says where each of them ends."""

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator

from ...errors import DataLoss
from ...support.cache import Cache
from ...support.lazy import lazy
from ..packs.diskset import DiskSet
from ..packs.ranges import ExtentReader
from ..records.envelope import Malformed
from ..records.pages import MAX_PAGE_BYTES, Page, decode_page, encode_page
from ..records.segment import CatalogPack, Segment

Record = tuple[bytes, bytes]
"""A key and its value."""

TOMBSTONE = b""
"""The value that removes a key, by hiding it in the older segments."""

_PAGE_BYTES = 48 << 10
_PACK_BYTES = 16 << 20
_RECORD_OVERHEAD = 100  # In memory.
_END = struct.Struct("<Q")

_Directory = tuple[list[bytes], list[int]]
"""The first key of each page, and the offsets at which the pages start and end."""


class SegmentReader:
    """Finds a key with two small reads, whatever the segment's size. The pages that it seeks to are cached."""

    def __init__(self, disks: DiskSet, segment: Segment) -> None:
        self._disks, self._segment = disks, segment
        self._id = segment.packs[0].id

    def get(self, key: bytes) -> bytes | None:
        """The key's value, which may be a tombstone, or None if this segment does not have the key."""
        number = bisect_right(self._directory[0], key) - 1
        if number < 0:
            return None
        keys, values = self._page(number, keep=True)
        index = bisect_left(keys, key)
        return values[index] if index < len(keys) and keys[index] == key else None

    def scan(self, start: bytes, stop: bytes | None) -> Iterator[Record]:
        """The records from `start` up to `stop`, or to the end."""
        firsts = self._directory[0]
        first = max(0, bisect_right(firsts, start) - 1)
        for number in range(first, _count_below(firsts, stop)):
            keys, values = self._page(number, keep=number == first)
            begin, end = bisect_left(keys, start), _count_below(keys, stop)
            yield from zip(keys[begin:end], values[begin:end], strict=True)

    @lazy
    def _bytes(self) -> ExtentReader:
        packs = {pack.id: pack for pack in self._segment.mirrored_on(self._disks.catalog_seats)}
        extents = [(pack.id, 0, pack.size) for pack in packs.values()]
        return ExtentReader(self._disks, extents, lambda extent: packs[extent[0]])

    @lazy
    def _directory(self) -> _Directory:
        if (directory := self._disks.cache.get(self._id)) is None:
            firsts, ends = self._read(self._segment.directory, self._segment.size)
            if any(len(end) != _END.size for end in ends):
                raise Malformed("malformed catalog directory: an offset has the wrong length")
            directory = _remember_directory(self._disks.cache, self._id, (firsts, ends))
        return directory

    def _page(self, number: int, *, keep: bool) -> Page:
        if (page := self._disks.cache.get((self._id, "page", number))) is None:
            page = self._read(*self._directory[1][number : number + 2])
            if keep:
                _remember_page(self._disks.cache, self._id, number, page)
        return page

    def _read(self, start: int, stop: int) -> Page:
        if not 0 < stop - start <= MAX_PAGE_BYTES:
            raise Malformed(f"malformed catalog directory: it gives a page {stop - start} bytes")
        if (raw := self._bytes.exactly(start, stop - start)) is None:
            raise unreadable_catalog()
        return decode_page(raw)


def unreadable_catalog() -> DataLoss:
    """The error for a block of the catalog that is bad on every disk."""
    return DataLoss("the catalog cannot be read from any disk present; bring back the others")


def _remember_directory(cache: Cache, segment: bytes, page: Page) -> _Directory:
    firsts, ends = page
    directory = firsts, [0, *struct.unpack(f"<{len(ends)}Q", b"".join(ends))]
    cache.put(segment, directory, _size_in_memory(page))
    return directory


def _remember_page(cache: Cache, segment: bytes, number: int, page: Page) -> None:
    cache.put((segment, "page", number), page, _size_in_memory(page))


def _size_in_memory(page: Page) -> int:
    keys, values = page
    return sum(map(len, keys)) + sum(map(len, values)) + _RECORD_OVERHEAD * len(keys)


def _count_below(keys: list[bytes], stop: bytes | None) -> int:
    return len(keys) if stop is None else bisect_left(keys, stop)


def write_segment(
    records: Iterable[Record], store: Callable[[memoryview], CatalogPack], cache: Cache
) -> Segment | None:
    """Write sorted records through `store`, a pack at a time. None if there are no records.

    A segment of one page is cached, as the next commit will merge it.
    """
    packs: list[CatalogPack] = []
    firsts, ends, pending = [], [], bytearray()
    size = count = tombstones = 0

    def drain(down_to: int) -> None:
        while len(pending) > down_to:
            packs.append(store(memoryview(pending[:_PACK_BYTES])))
            del pending[:_PACK_BYTES]

    for keys, values in _pages(records):
        page = encode_page(keys, values)
        size += len(page)
        count += len(keys)
        tombstones += values.count(TOMBSTONE)
        firsts.append(keys[0])
        ends.append(_END.pack(size))
        pending += page
        drain(_PACK_BYTES)
    if not count:
        return None
    pending += encode_page(firsts, ends)
    drain(0)
    if len(firsts) == 1:
        _remember_directory(cache, packs[0].id, (firsts, ends))
        _remember_page(cache, packs[0].id, 0, (keys, values))
    return Segment(tuple(packs), directory=size, records=count, tombstones=tombstones)


def _pages(records: Iterable[Record]) -> Iterator[Page]:
    keys, values, size = [], [], 0
    for key, value in records:
        keys.append(key)
        values.append(value)
        size += len(key) + len(value)
        if size >= _PAGE_BYTES:
            yield keys, values
            keys, values, size = [], [], 0
    if keys:
        yield keys, values
