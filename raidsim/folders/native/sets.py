"""A set: the files of one run of `protect` under one code, and where its parity lies in its volumes."""

import struct
from dataclasses import dataclass
from functools import cached_property

from xxhash import xxh3_64_intdigest

from ..blocks import CHECKSUM
from ..coding import Grid
from ..scope import SUFFIX
from . import records
from .records import Record

BLOCK = 4096

_ROW_ALIGNMENT = 4096


@dataclass(frozen=True)
class SetLayout:
    """A set of `blocks` data blocks in `columns` columns, numbered from `first` on, and then its parity blocks.

    The parity rows are divided among `volumes` files. Each has all the checksums, and the first `manifest_copies` of
    them also have the manifest, as it was when the set was made, in `manifest_bytes` bytes.
    """

    id: int
    first: int
    blocks: int
    columns: int
    parity_rows: int
    volumes: int
    manifest_copies: int = 0
    manifest_bytes: int = 0

    @property
    def rows(self) -> int:
        """How many data rows there are. The last is filled up with zeros."""
        return -(-self.blocks // self.columns)

    @property
    def coded_rows(self) -> int:
        """The data rows of the code: those that exist, then rows of zeros, which align the parity for the FFT."""
        return -(-self.rows // _ROW_ALIGNMENT) * _ROW_ALIGNMENT

    @property
    def parity_blocks(self) -> range:
        """The numbers of the parity blocks."""
        start = self.first + self.rows * self.columns
        return range(start, start + self.parity_rows * self.columns)

    @property
    def stop(self) -> int:
        """The first block after this set."""
        return self.parity_blocks.stop

    @cached_property
    def grid(self) -> Grid:
        """Rows are rotated at random, so that no regular pattern of losses falls into one column."""
        rows = range(self.rows + self.parity_rows)
        if self.columns == 1:
            return Grid(self.first, self.rows, 1, BLOCK, strip_unit=BLOCK)
        shifts = [xxh3_64_intdigest(struct.pack("<QQ", self.id, row)) % self.columns for row in rows]
        return Grid(self.first, self.rows, self.columns, BLOCK, shifts, strip_unit=BLOCK)

    @cached_property
    def checksums(self) -> Record:
        """The record that has the checksum of every block, data and parity."""
        return Record.in_volume(records.CHECKSUMS, self.id, (self.stop - self.first) * CHECKSUM.itemsize)

    def volume(self, number: int) -> "VolumeLayout":
        """Even volumes have their records first and odd ones last, so that no one kind of damage takes them all."""
        rows = range(
            self.parity_rows * number // self.volumes, self.parity_rows * (number + 1) // self.volumes
        )
        parity_size = len(rows) * self.columns * BLOCK
        manifest_size = 0
        if number < self.manifest_copies:
            manifest_size = Record.in_volume(records.MANIFEST, 0, self.manifest_bytes).size
        records_size = manifest_size + self.checksums.size
        records_at, parity_at = (parity_size, 0) if number % 2 else (0, records_size)
        return VolumeLayout(
            name=f"set-{self.id:016x}-{number}{SUFFIX}",
            rows=rows,
            manifest=range(records_at, records_at + manifest_size),
            checksums=range(records_at + manifest_size, records_at + records_size),
            parity=range(parity_at, parity_at + parity_size),
            first_block=self.parity_blocks.start + rows.start * self.columns,
        )

    @cached_property
    def all_volumes(self) -> list["VolumeLayout"]:
        """The volumes in order."""
        return [self.volume(number) for number in range(self.volumes)]


@dataclass(frozen=True)
class VolumeLayout:
    """One file of a set: its parity rows, the offsets of its three parts, and the number of its first block."""

    name: str
    rows: range
    manifest: range
    checksums: range
    parity: range
    first_block: int

    @property
    def size(self) -> int:
        """The length of the file."""
        return max(self.checksums.stop, self.parity.stop)
