"""Making parity for a stream of blocks, and getting lost blocks back from it, in bounded memory.

The stream is cut into rows, and parity rows follow the data rows. Each column of blocks is a codeword of its
own. Memory holds one strip, which is the same few bytes of every row, and data rows enter it in batches.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.buffers import allocate, release_freed
from ..support.progress import Meter
from ..support.threads import ahead
from .blocks import Flags, Numbers, split
from .extents import ExtentMap, ExtentReader, OnFault, ignore_damage, raise_fault, write_at
from .resources import Resources

Rows = NDArray[np.uint8]

_WORTHWHILE_READ = 32 << 10
_LEAST_MEMORY = 32 << 20
_SOLVED_AT_ONCE = 8 << 20
_CACHE_LINE = 64


@dataclass(frozen=True)
class Grid:
    """A stream of blocks as `rows` data rows of `columns` blocks, from block `first` on, and then parity rows.

    Row r is rotated: its column c is the block at place (c + shifts[r]) mod `columns` in the row.
    """

    first: int
    rows: int
    columns: int
    block_size: int
    shifts: Sequence[int] | None = None
    strip_unit: int = _CACHE_LINE  # every strip's width is a multiple of this, but for the last

    @property
    def row_bytes(self) -> int:
        """The length of a row."""
        return self.columns * self.block_size

    def locate(self, blocks: Numbers) -> tuple[Numbers, Numbers]:
        """The row and the column of each block."""
        rows, places = np.divmod(blocks - self.first, self.columns)
        if self.shifts is None:
            return rows, places
        return rows, (places - np.asarray(self.shifts)[rows]) % self.columns

    def spans(self, row: int, strip: range) -> tuple[tuple[int, int, int], ...]:
        """Where a strip of one row lies: its address in the stream, and the start and end in the strip.

        There are two spans where the rotation wraps around.
        """
        length, width = self.columns * self.block_size, len(strip)
        base = self.first * self.block_size + row * length
        start = (strip.start + (0 if self.shifts is None else self.shifts[row]) * self.block_size) % length
        if start + width <= length:
            return ((base + start, 0, width),)
        return (base + start, 0, length - start), (base, length - start, width)

    def read(self, reader: ExtentReader, rows: Sequence[int], strip: range, out: Rows) -> None:
        """Read a strip of these rows into a contiguous array."""
        flat, width = out.reshape(-1).data, len(strip)
        if width == self.row_bytes and self.shifts is None and isinstance(rows, range):
            reader.read(self.first * self.block_size + rows.start * width, flat)
            return
        for at, row in zip(range(0, len(flat), width), rows, strict=True):
            for address, start, end in self.spans(row, strip):
                reader.read(address, flat[at + start : at + end])


class StripCoder:
    """Adds the share of a grid's data rows to parity rows, one strip at a time.

    `code` is an `erasure.wide` code. One thread reads the next batch while the others code the last.
    """

    def __init__(self, grid: Grid, code: Any, resources: Resources, meter: Meter) -> None:
        self.grid, self.code, self.resources, self.meter = grid, code, resources, meter
        # Touching memory for the first time is slow, so a small job does not take all that it may.
        memory = min(resources.memory, max(_LEAST_MEMORY, grid.rows * grid.row_bytes // 8))
        # Each batch costs one transform of the parity rows, and is cheapest as a power of two.
        transform = 1 << max(code.m - 1, 31).bit_length()
        batch = 8 * transform
        wanted_width = min(grid.row_bytes, _WORTHWHILE_READ)
        while batch > 2 * transform and memory // (code.m + 2 * batch) < wanted_width:
            batch //= 2
        self.batches = list(split(range(grid.rows), batch))
        self._batch_rows = max(map(len, self.batches))
        unit = grid.strip_unit
        widest = max(unit, memory // (code.m + 2 * self._batch_rows) // unit * unit)
        strips = -(-grid.row_bytes // widest)
        self.width = min(grid.row_bytes, -(-grid.row_bytes // (strips * unit)) * unit)

    def run(
        self,
        data: ExtentMap,
        strips: Sequence[range] | None = None,
        begin: Callable[[range, Rows], None] = lambda strip, parity: parity.fill(0),
        on_batch: Callable[[range, range, Rows], None] = lambda batch, strip, rows: None,
        on_fault: OnFault = raise_fault,
    ) -> Iterator[tuple[range, Rows]]:
        """Each strip with its parity rows, which last until the next is asked for.

        `begin` sets the parity rows before a strip. `on_batch` sees all the data in the order of reading.
        """
        strips = list(split(range(self.grid.row_bytes), self.width)) if strips is None else strips
        release_freed()
        buffers = cycle([self._allocate(self._batch_rows) for _ in range(2)])
        memory = self._allocate(self.code.m)

        def read(job: tuple[range, range, Rows]) -> tuple[range, range, Rows]:
            strip, batch, buffer = job
            rows = _shaped(buffer, len(batch), len(strip))
            self.grid.read(reader, batch, strip, rows)
            on_batch(batch, strip, rows)
            return strip, batch, rows

        jobs = ((strip, batch, next(buffers)) for strip in strips for batch in self.batches)
        with (
            ExtentReader(data, on_fault) as reader,
            ThreadPoolExecutor(1, "kplusm-read") as pool,
            closing(ahead(pool, read, jobs, 2)) as batches,
        ):
            for strip, batch, rows in batches:
                parity = _shaped(memory, self.code.m, len(strip))
                if batch == self.batches[0]:
                    begin(strip, parity)
                if self.code.m:
                    self.code.add(batch, rows, parity, threads=self.resources.threads)
                self.meter.advance(rows.size)
                if batch == self.batches[-1]:
                    yield strip, parity

    def _allocate(self, rows: int) -> Rows:
        return np.frombuffer(allocate(rows * self.width, dense=True), np.uint8)


def _shaped(buffer: Rows, rows: int, width: int) -> Rows:
    return buffer[: rows * width].reshape(rows, width)


class ParitySet(ABC):
    """The stored parity of one grid.

    `parity` has the parity rows at their addresses in the stream. `sound[j, c]` says whether parity row j is
    intact in column c.
    """

    grid: Grid
    parity: ExtentMap
    sound: Flags

    @abstractmethod
    def solver(self, lost_rows: Numbers, column: int) -> Any:
        """The `erasure.wide` solver for these losses in a column."""

    @abstractmethod
    def syndrome_code(self, lost_rows: Numbers) -> tuple[Any, Sequence[int]]:
        """A code for all the parity rows that solvers will ask for, and which rows those are."""

    def lost_blocks(self, found: Flags) -> Numbers:
        """The data blocks of this set that were not found."""
        first = self.grid.first
        return np.flatnonzero(~found[first : first + self.grid.rows * self.grid.columns]) + first

    def margins(self, lost: Numbers) -> Numbers:
        """How many more blocks each column can lose. Below zero, its lost blocks cannot be recovered."""
        losses = np.bincount(self.grid.locate(lost)[1], minlength=self.grid.columns)
        return np.count_nonzero(self.sound, axis=0) - losses

    def recoverable(self, lost: Numbers) -> Flags:
        """Which of the lost blocks the parity gives back."""
        return self.margins(lost)[self.grid.locate(lost)[1]] >= 0

    def recover(
        self, data: ExtentMap, lost: Numbers, output: int, offset: int, resources: Resources, meter: Meter
    ) -> None:
        """Compute lost blocks, and write them in order to the descriptor `output`, from `offset` on.

        `lost` has all the lost blocks of the columns that it touches, and `data` reads as zeros there. Adding
        the surviving data to the stored parity leaves the syndromes, which depend on the lost blocks alone.
        """
        grid, size = self.grid, self.grid.block_size
        rows, columns = grid.locate(lost)
        order = np.argsort(columns, kind="stable")
        wanted, starts = np.unique(columns[order], return_index=True)
        losses = dict(zip(wanted.tolist(), np.split(order, starts[1:]), strict=True))
        code, parity_rows = self.syndrome_code(rows)
        place = {row: index for index, row in enumerate(parity_rows)}
        coder = StripCoder(grid, code, resources, meter)
        strips = _strips_over(list(losses), size, coder.width)
        meter.total = meter.done + grid.rows * sum(map(len, strips))

        def load(strip: range, parity: Rows) -> None:
            with ExtentReader(self.parity, ignore_damage) as reader:
                grid.read(reader, [grid.rows + row for row in parity_rows], strip, parity)

        def solve(column: int, start: int, syndromes: Rows) -> None:
            solver = self.solver(rows[losses[column]], column)
            blocks = np.empty((len(losses[column]), syndromes.shape[1]), np.uint8)
            solver.apply(syndromes[[place[row] for row in solver.parity]], blocks)
            for index, block in zip(losses[column].tolist(), blocks, strict=True):
                write_at(output, offset + index * size + start, block.data)

        with ThreadPoolExecutor(min(resources.threads, 4), "kplusm-solve") as pool:
            for strip, syndromes in coder.run(data, strips, load):
                tasks = []
                for column in range(strip.start // size, -(-strip.stop // size)):
                    if column in losses:
                        span = range(max(strip.start, column * size), min(strip.stop, (column + 1) * size))
                        width = min(_SOLVED_AT_ONCE, resources.memory // 16) // len(losses[column])
                        for part in split(span, max(width // _CACHE_LINE, 1) * _CACHE_LINE):
                            view = syndromes[:, part.start - strip.start : part.stop - strip.start]
                            tasks.append(pool.submit(solve, column, part.start - column * size, view))
                for task in tasks:
                    task.result()


def _strips_over(columns: list[int], block_size: int, width: int) -> list[range]:
    """Strips of at most this width that cover these sorted columns, and as few others as may be."""
    spans: list[range] = []
    for column in columns:
        start, stop = column * block_size, (column + 1) * block_size
        if spans and stop - spans[-1].start <= width:
            start = spans.pop().start
        spans.append(range(start, stop))
    return [strip for span in spans for strip in split(span, width)]
