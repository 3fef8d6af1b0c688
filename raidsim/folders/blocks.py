"""Files as runs of numbered blocks, and the checksums by which a block is known wherever it lies."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import Cancelled
from ..support.buffers import Workspace
from ..support.progress import Meter
from ..support.threads import ahead
from .extents import Extent, ExtentMap, ExtentReader, OnFault, ignore_damage
from .resources import Resources

Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Digests = NDArray[np.uint64]

CHECKSUM = np.dtype([("digest", "<u8"), ("crc", "<u4")])
"""What is recorded of a block, padded with zeros: a digest that proves it, and a CRC-32 that can roll."""


class Checksums(ABC):
    """A format's record of its `count` blocks, and its way of computing their digests.

    `digest` works best on `batch` blocks at a time.
    """

    block_size: int
    count: int
    batch: int

    @abstractmethod
    def recorded(self, blocks: range) -> NDArray[Any]:
        """The `CHECKSUM` of each block. Where the record is lost it is zero, which no block matches."""

    @abstractmethod
    def digest(self, reader: ExtentReader, blocks: range, workspace: Workspace) -> Digests:
        """The digests of these blocks of a stream."""


@dataclass
class FileTable:
    """Files in a stream of blocks. File i has `sizes[i]` bytes, from the start of block `firsts[i]` on."""

    names: list[bytes]
    sizes: Numbers
    firsts: Numbers
    block_size: int

    @classmethod
    def end_to_end(cls, names: list[bytes], sizes: Numbers, block_size: int) -> "FileTable":
        """The files in this order, with no block between them."""
        counts = -(-sizes // block_size)
        return cls(names, sizes, np.cumsum(counts) - counts, block_size)

    @cached_property
    def counts(self) -> Numbers:
        """How many blocks each file has."""
        return -(-self.sizes // self.block_size)

    def blocks(self, file: int) -> range:
        """The blocks of one file."""
        return range(int(self.firsts[file]), int(self.firsts[file] + self.counts[file]))

    def subset(self, files: Numbers, names: list[bytes] | None = None) -> "FileTable":
        """Some of the files, in the same blocks, and if given under other names."""
        names = list(map(self.names.__getitem__, files.data)) if names is None else names
        return FileTable(names, self.sizes[files], self.firsts[files], self.block_size)

    def extents(self, root: bytes, lengths: Numbers | None = None) -> ExtentMap:
        """The stream, from files that have their full size, or else these lengths."""
        lengths = self.sizes if lengths is None else np.minimum(lengths, self.sizes)
        return ExtentMap.of_files(self.names, self.firsts * self.block_size, lengths, root)

    def owners(self, blocks: Numbers) -> Numbers:
        """The file that each block belongs to, or -1."""
        files, firsts = self._in_stream_order
        if not len(files):
            return np.full(len(blocks), -1)
        nearest = files[np.maximum(np.searchsorted(firsts, blocks, "right") - 1, 0)]
        place = blocks - self.firsts[nearest]
        return np.where((place >= 0) & (place < self.counts[nearest]), nearest, -1)

    def owner(self, block: int) -> int:
        """The file that one block belongs to, or -1."""
        return int(self.owners(np.array([block]))[0])

    def count_among(self, blocks: Numbers) -> Numbers:
        """How many of these sorted blocks each file has."""
        return np.searchsorted(blocks, self.firsts + self.counts) - np.searchsorted(blocks, self.firsts)

    def add_to_fingerprints(self, fingerprints: Digests, first: int, digests: Digests) -> None:
        """Count the digests of a run of blocks into the fingerprints of their files.

        A file's fingerprint is the sum, modulo 2^64, of the digest of its block j times 2j + 1.
        """
        files, firsts = self._in_stream_order
        touched = slice(
            max(int(firsts.searchsorted(first, "right")) - 1, 0), firsts.searchsorted(first + len(digests))
        )
        files, offsets = files[touched], firsts[touched] - first
        starts, stops = (
            np.minimum(np.maximum(at, 0), len(digests)) for at in (offsets, offsets + self.counts[files])
        )
        # Running sums give each file's share at once: its block j is at place i = offset + j in the run.
        plain, weighted = np.zeros((2, len(digests) + 1), np.uint64)
        np.cumsum(digests, out=plain[1:])
        np.cumsum(digests * np.arange(1, 2 * len(digests), 2, dtype=np.uint64), out=weighted[1:])
        twice_offsets = (2 * offsets).astype(np.uint64)
        fingerprints[files] += (
            weighted[stops] - weighted[starts] - twice_offsets * (plain[stops] - plain[starts])
        )

    @cached_property
    def _in_stream_order(self) -> tuple[Numbers, Numbers]:
        files = np.flatnonzero(self.sizes)
        files = files[np.argsort(self.firsts[files], kind="stable")]
        return files, self.firsts[files]


class Hashed(NamedTuple):
    """The digests of a run of blocks, and which of them could be read whole."""

    blocks: range
    digests: Digests
    readable: Flags


def hash_stream(
    checksums: Checksums,
    extents: ExtentMap,
    resources: Resources,
    meter: Meter,
    on_fault: OnFault = ignore_damage,
) -> Iterator[Hashed]:
    """Hash every block that an extent touches, in order. It reads the medium, and not the cache."""
    size, evicted, local = checksums.block_size, bytearray(len(extents.names)), threading.local()
    stops = [threading.Event(), *filter(None, [meter.cancel])]

    def hash_run(blocks: range) -> Hashed:
        readable = np.ones(len(blocks), bool)

        def note(extent: Extent, error: OSError) -> None:
            on_fault(extent, error)
            first = extent.start // size - blocks.start
            readable[first : -(-(extent.start + extent.length) // size) - blocks.start] = False

        workspace = local.__dict__.setdefault("workspace", Workspace())
        with _StoppableReader(extents, note, evicted, stops) as reader:
            return Hashed(blocks, checksums.digest(reader, blocks, workspace), readable)

    runs = (part for run in _touched(extents, size) for part in split(run, checksums.batch))
    threads = resources.readers
    with (
        ThreadPoolExecutor(threads, "kplusm-hash") as pool,
        closing(ahead(pool, hash_run, runs, 2 * threads + 2, stop=stops[0])) as results,
    ):
        for hashed in results:
            meter.advance(len(hashed.blocks) * size)
            yield hashed


class _StoppableReader(ExtentReader):
    """Gives up once any of some events is set. A run of PAR2's slices can take minutes to read."""

    def __init__(
        self, extents: ExtentMap, on_fault: OnFault, evicted: bytearray, stops: list[threading.Event]
    ) -> None:
        super().__init__(extents, on_fault, evicted)
        self._stops = stops

    def read(self, start: int, room: memoryview) -> None:
        if any(stop.is_set() for stop in self._stops):
            raise Cancelled("cancelled")
        super().read(start, room)


def fingerprint_files(
    checksums: Checksums, table: FileTable, root: bytes, resources: Resources, meter: Meter, on_fault: OnFault
) -> tuple[Digests, Flags]:
    """The fingerprint of each file as it is on the medium, and whether all of it could be read."""
    fingerprints, readable = np.zeros(len(table.names), np.uint64), np.ones(len(table.names), bool)
    for hashed in hash_stream(checksums, table.extents(root), resources, meter, on_fault):
        table.add_to_fingerprints(fingerprints, hashed.blocks.start, hashed.digests)
        readable[table.owners(np.flatnonzero(~hashed.readable) + hashed.blocks.start)] = False
    return fingerprints, readable


def _touched(extents: ExtentMap, block_size: int) -> Iterable[range]:
    """The runs of blocks that have any extent in them."""
    if not extents.names:
        return []
    starts = np.frombuffer(extents.starts, np.int64)
    firsts, ends = starts // block_size, -(-(starts + np.frombuffer(extents.lengths, np.int64)) // block_size)
    gaps = np.flatnonzero(firsts[1:] > ends[:-1])
    return map(range, firsts[np.r_[0, gaps + 1]].tolist(), ends[np.r_[gaps, -1]].tolist())


def runs_of(flags: Flags, first: int = 0) -> list[range]:
    """The runs in which `flags` is set, counting from `first`."""
    edges = (np.flatnonzero(np.diff(flags, prepend=False, append=False)) + first).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def split(run: range, most: int) -> Iterator[range]:
    """A range in parts of at most this length."""
    return (run[start : start + most] for start in range(0, len(run), most))
