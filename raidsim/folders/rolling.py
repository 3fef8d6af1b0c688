"""Finding blocks at any offset: a CRC-32 rolls over the bytes, and a digest confirms each hit."""

import zlib
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import erasure.hashes

from ..support.buffers import Workspace
from ..support.progress import Meter
from .blocks import Checksums, Digests, FileTable, Flags, Numbers, split
from .extents import Extent, ExtentMap, ExtentReader

_LARGEST_READ = 1 << 20
_SMALLEST_READ = 1 << 13
_MOST_FALSE_HITS = 16  # of one CRC; then a run of equal bytes is producing it at every offset
_PROBE_BUDGET = 1 << 31  # the bytes to hash, in all, in looking for files that are shorter than a block

Match = tuple[int, Numbers]
"""A position, and the sought blocks that have the content there."""


class Run(NamedTuple):
    """Consecutive blocks of one file, which were found as `length` bytes at `position`."""

    blocks: range
    position: int
    length: int


class Scanner:
    """Looks for `blocks`, whose checksums are `records`. The caller sets `found` for each run that it is given."""

    def __init__(
        self,
        table: FileTable,
        checksums: Checksums,
        found: Flags,
        blocks: Numbers,
        records: NDArray[Any],
        meter: Meter,
    ) -> None:
        self._table, self._checksums, self._found, self._meter = table, checksums, found, meter
        self._size = checksums.block_size
        order = np.argsort(records["digest"], kind="stable")
        self._blocks = blocks[order]
        self._digests, self._crcs = records["digest"][order], records["crc"][order]
        self._next = 0  # the blocks before this one have all been found
        self._false_hits: Counter[int] = Counter()
        self._probe_budget = _PROBE_BUDGET
        self._workspace, self._windows = Workspace(), Workspace()

    @property
    def is_done(self) -> bool:
        """Whether every block has been found."""
        while self._next < len(self._blocks) and self._found[self._blocks[self._next]]:
            self._next += 1
        return self._next == len(self._blocks)

    @cached_property
    def _roller(self) -> Any:
        return erasure.hashes.RollingCrc(self._size, self._crcs)

    def scan(self, source: ExtentMap, starts: list[range]) -> Iterator[Run]:
        """The runs of blocks that begin at any of these positions in the source."""
        position = 0
        with ExtentReader(source, _read_as_zeros) as reader:
            for stretch in starts:
                position = max(position, stretch.start)
                while position < stretch.stop and not self.is_done:
                    rest = range(position, stretch.stop)
                    match = self._short_file_at(reader, position) or self._roll(reader, rest)
                    if not match:
                        break
                    at, blocks = match
                    position = at + self._length(range(blocks[0], blocks[0] + 1))
                    for block in blocks[~self._found[blocks]].tolist():
                        if not self._found[block]:
                            run = self._extend(source, block, at)
                            position = max(position, run.position + run.length)
                            yield run

    def _roll(self, reader: ExtentReader, starts: range) -> Match | None:
        """The first of these positions at which a sought block starts, and the blocks with that content."""
        size, roller, position, stop = self._size, self._roller, starts.start, starts.stop
        crc, step = self._crc(reader, position), _SMALLEST_READ
        leaving = entering = memoryview(b"")
        while position < stop:
            if crc in roller:
                if len(blocks := self._with_digest(self._digest(reader.extents, position, size)[0])):
                    return position, blocks
                self._false_hits[crc] += 1
                if self._false_hits[crc] > _MOST_FALSE_HITS:
                    position += size
                    crc, leaving = self._crc(reader, position), leaving[:0]
                    continue
            if not leaving:
                count = min(step, stop - position)
                leaving, entering = self._windows.take(count), self._windows.second.take(count)
                reader.read(position, leaving)
                reader.read(position + size, entering)
                step = min(2 * step, _LARGEST_READ)
                self._meter.advance(count)
            steps, crc = roller.scan(crc, leaving, entering)
            position, leaving, entering = position + steps, leaving[steps:], entering[steps:]
        return None

    def _crc(self, reader: ExtentReader, position: int) -> int:
        crc = 0
        for part in split(range(position, position + self._size), _LARGEST_READ):
            reader.read(part.start, room := self._workspace.take(len(part)))
            crc = zlib.crc32(room, crc)
        return crc

    @cached_property
    def _short_files(self) -> dict[int, set[int]]:
        """The CRCs of the sought files that are shorter than a block, by their length."""
        owners = self._table.owners(self._blocks)
        short = np.flatnonzero((owners >= 0) & (self._table.sizes[owners] < min(self._size, _LARGEST_READ)))
        lengths: dict[int, set[int]] = {}
        sizes = self._table.sizes[owners[short]]
        for length, crc in zip(sizes.tolist(), self._crcs[short].tolist(), strict=True):
            lengths.setdefault(length, set()).add(crc)
        return lengths

    def _short_file_at(self, reader: ExtentReader, position: int) -> Match | None:
        """Try each short file here. Rolling misses one that other bytes follow, as its checksums cover padding."""
        cost = len(self._short_files) * self._size
        if not 0 < cost <= self._probe_budget:
            return None
        self._probe_budget -= cost
        data, zeros = memoryview(reader.peek(position, max(self._short_files))), memoryview(bytes(self._size))
        for length, crcs in self._short_files.items():
            if zlib.crc32(zeros[length:], zlib.crc32(data[:length])) in crcs:
                blocks = self._with_digest(self._digest(reader.extents, position, length)[0])
                if not self._found[blocks].all():
                    return position, blocks
        return None

    def _extend(self, source: ExtentMap, block: int, position: int) -> Run:
        """The run of lost blocks around a match. It is followed in growing steps, without rolling."""
        owner = self._table.owner(block)
        file = self._table.blocks(owner) if owner >= 0 else range(block, block + 1)
        first, stop, step = block, block + 1, 1
        while first > file.start and position >= self._size and not self._found[first - 1]:
            if not self._matches(source, range(first - 1, first), position - self._size)[0]:
                break
            first, position = first - 1, position - self._size
        while stop < file.stop and not self._found[stop]:
            blocks = range(stop, min(stop + step, file.stop))
            matches = self._matches(source, blocks, position + (stop - first) * self._size)
            if not matches.all():
                stop += int(matches.argmin())
                break
            stop, step = blocks.stop, min(4 * step, self._checksums.batch)
            self._meter.advance(len(blocks) * self._size)
        return Run(range(first, stop), position, self._length(range(first, stop)))

    def _length(self, blocks: range) -> int:
        """The bytes in a run of one file's blocks, without the padding after its end."""
        owner = self._table.owner(blocks.start)
        if owner < 0:
            return len(blocks) * self._size
        before = (blocks.start - int(self._table.firsts[owner])) * self._size
        return min(len(blocks) * self._size, int(self._table.sizes[owner]) - before)

    def _matches(self, source: ExtentMap, blocks: range, position: int) -> Flags:
        digests = self._digest(source, position, self._length(blocks))
        return (digests == self._checksums.recorded(blocks)["digest"]) & (digests != 0)

    def _digest(self, source: ExtentMap, position: int, length: int) -> Digests:
        """The digests of some bytes, taken as blocks. Those that cannot be read get zero."""
        faults: list[Extent] = []
        part = ExtentMap(source.moved(position, length, 0), source.root)
        with ExtentReader(part, lambda extent, error: faults.append(extent)) as reader:
            digests = self._checksums.digest(reader, range(-(-length // self._size)), self._workspace)
        for fault in faults:
            digests[fault.start // self._size : -(-(fault.start + fault.length) // self._size)] = 0
        return digests

    def _with_digest(self, digest: np.uint64) -> Numbers:
        return self._blocks[self._digests.searchsorted(digest) : self._digests.searchsorted(digest, "right")]


def _read_as_zeros(extent: Extent, error: OSError) -> None:
    """A file that is merely searched may be unreadable. It then has nothing to give."""
