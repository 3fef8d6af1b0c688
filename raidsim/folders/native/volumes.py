"""A set's volumes: reading their checksums, checking their parity, and writing them."""

import os
import tempfile
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache, cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

import erasure.hashes
import erasure.wide

from ...support import posix
from ...support.atomic import Drafts
from ...support.buffers import Workspace
from ...support.progress import Meter
from ..blocks import CHECKSUM, Checksums, Digests, Numbers, hash_stream, split
from ..coding import ParitySet, Rows, StripCoder
from ..extents import SECTOR, Extent, ExtentMap, ExtentReader, OnFault, is_damage, write_at
from ..outputs import follow_owner, naming
from ..reports import ParityFile
from ..resources import Resources
from . import records
from .manifest import Manifest
from .records import Record
from .sets import BLOCK, SetLayout, VolumeLayout
from .store import ParityFolder

_HASHED_AT_ONCE = 256
_PER_GROUP = records.GROUP_BYTES // CHECKSUM.itemsize
_TRANSPOSED_AT_ONCE = 1 << 18


@cache
def _block_slices() -> list[slice]:
    return [slice(at, at + BLOCK) for at in range(0, _HASHED_AT_ONCE * BLOCK, BLOCK)]


def digest_blocks(data: memoryview) -> Digests:
    """The XXH3-64 of each block. No Python code runs for a block, as there is one in every 4 KiB."""
    digests = np.empty(len(data) // BLOCK, np.uint64)
    for part in split(range(len(digests)), _HASHED_AT_ONCE):
        blocks = map(data[part.start * BLOCK :].__getitem__, _block_slices())
        digests[part.start : part.stop] = np.fromiter(map(xxh3_64_intdigest, blocks), np.uint64, len(part))
    return digests


class StoredChecksums(Checksums):
    """The checksums of all of a manifest's sets, read from their volumes a group at a time."""

    block_size = BLOCK
    batch = 4096

    def __init__(self, store: ParityFolder, manifest: Manifest) -> None:
        self.count = manifest.block_count
        self._store, self._sets = store, manifest.sets
        self._firsts = [each.first for each in manifest.sets]
        self._group = lru_cache(32)(self._read_group)

    def digest(self, reader: ExtentReader, blocks: range, workspace: Workspace) -> Digests:
        digests = []
        for part in split(blocks, _HASHED_AT_ONCE):  # Each part is hashed while it is in the CPU's cache.
            reader.read(part.start * BLOCK, room := workspace.take(len(part) * BLOCK))
            digests.append(digest_blocks(room))
        return np.concatenate(digests)

    def recorded(self, blocks: range) -> NDArray[Any]:
        parts, at = [], blocks.start
        while at < blocks.stop:
            index = bisect_right(self._firsts, at) - 1
            group, start = divmod(at - self._firsts[index], _PER_GROUP)
            parts.append(self._group(index, group)[start : start + blocks.stop - at])
            at += len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _read_group(self, index: int, group: int) -> NDArray[Any]:
        layout = self._sets[index]
        record, payloads = layout.checksums, dict[int, bytes]()
        numbers = record.sectors(group)
        unseen = None
        for volume in layout.all_volumes:
            if self._store.size_of(volume.name) and len(payloads) < len(numbers):
                offsets = volume.checksums[numbers.start * SECTOR : numbers.stop * SECTOR]
                try:
                    sectors = list(records.sectors_in(self._store.path_of(volume.name), offsets))
                except OSError as error:
                    sectors, unseen = [], error
                payloads.update(
                    (n, payload) for _, found, n, payload in sectors if found == record and n in numbers
                )
        if (data := record.unseal(group, payloads)) is None:
            if unseen:
                raise unseen
            return np.zeros(min(_PER_GROUP, layout.stop - layout.first - group * _PER_GROUP), CHECKSUM)
        return np.frombuffer(data, CHECKSUM)


class StoredSet(ParitySet):
    """A set's parity as it is on the medium. `flawed` has the volumes that are not whole, `errors` those unseen."""

    def __init__(
        self, store: ParityFolder, layout: SetLayout, checksums: Checksums, resources: Resources, meter: Meter
    ) -> None:
        self.layout, self.grid = layout, layout.grid
        self.errors: dict[str, OSError] = {}
        sizes = {volume: store.size_of(volume.name) for volume in layout.all_volumes}
        self.parity = ExtentMap(
            Extent(
                volume.first_block * BLOCK,
                min(size or 0, volume.parity.stop) - volume.parity.start,
                os.fsencode(store.path_of(volume.name)),
                volume.parity.start,
            )
            for volume, size in sizes.items()
        )
        first, good = layout.parity_blocks.start, np.zeros(len(layout.parity_blocks), bool)
        meter.total = meter.done + len(good) * BLOCK
        hashed = hash_stream(checksums, self.parity, resources, meter, self._note_error)
        for blocks, digests, readable in hashed:
            matches = digests == checksums.recorded(blocks)["digest"]
            good[blocks.start - first : blocks.stop - first] = readable & matches
        extents = self.parity.within(0, layout.stop * BLOCK)
        self.parity = ExtentMap(each for each in extents if os.fsdecode(each.name) not in self.errors)
        self.sound = np.ones((layout.parity_rows, layout.columns), bool)
        rows, columns = self.grid.locate(np.flatnonzero(~good) + first)
        self.sound[rows - layout.rows, columns] = False
        self.flawed: dict[VolumeLayout, ParityFile] = {}
        for volume, size in sizes.items():
            path = store.path_of(volume.name)
            if size is None:
                self.flawed[volume] = ParityFile(path, "missing")
            elif not self._is_whole(path, volume, size) and path not in self.errors:
                self.flawed[volume] = ParityFile(path, "damaged")

    def _note_error(self, extent: Extent, error: OSError) -> None:
        if not is_damage(error):
            self.errors[os.fsdecode(extent.name)] = error

    def _is_whole(self, path: str, volume: VolumeLayout, size: int) -> bool:
        if size != volume.size or not self.sound[volume.rows.start : volume.rows.stop].all():
            return False
        parts = filter(None, (volume.manifest, volume.checksums))
        return all(
            records.is_whole_copy(records.sectors_in(path, part), part.start, len(part)) for part in parts
        )

    @cached_property
    def _code(self) -> Any:
        return code_of(self.layout)

    def solver(self, lost_rows: Numbers, column: int) -> Any:
        return self._code.solver(lost_rows.tolist(), np.flatnonzero(self.sound[:, column]).tolist())

    def syndrome_code(self, lost_rows: Numbers) -> tuple[Any, Sequence[int]]:
        return self._code, range(self.layout.parity_rows)


def code_of(layout: SetLayout) -> "erasure.wide.WideCode":
    """The code of a set's columns."""
    return erasure.wide.WideCode(layout.coded_rows, layout.parity_rows)


class SetWriter:
    """Drafts of some of a set's volumes. Call `encode`, `write_checksums` and `publish`, in a `with` block.

    Checksums come a strip at a time and are stored a row at a time, so they wait in a temporary file.
    """

    def __init__(
        self, store: ParityFolder, layout: SetLayout, volumes: Sequence[VolumeLayout], mode: int
    ) -> None:
        self._store, self._layout = store, layout
        self._strips: list[range] = []
        with ExitStack() as stack:
            self._drafts = stack.enter_context(Drafts())
            self._volumes = {volume: self._drafts.add(store.path_of(volume.name), mode) for volume in volumes}
            for draft in self._volumes.values():
                follow_owner(draft.temporary, store.path)
            stack.enter_context(naming(store.path))
            self._spool = stack.enter_context(tempfile.TemporaryFile(dir=store.path, buffering=0)).fileno()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        self._stack.__exit__(*details)

    def encode(self, data: ExtentMap, resources: Resources, meter: Meter, on_fault: OnFault) -> None:
        """Read the set's data, and write its parity."""
        layout, grid = self._layout, self._layout.grid
        meter.total = meter.done + grid.rows * grid.row_bytes
        coder = StripCoder(grid, code_of(layout), resources, meter)
        for strip, parity in coder.run(data, on_batch=self._note_checksums, on_fault=on_fault):
            self._strips.append(strip)
            self._note_checksums(range(layout.rows, layout.rows + layout.parity_rows), strip, parity)
            for volume, draft in self._volumes.items():
                shift = volume.parity.start - volume.first_block * BLOCK
                for row in volume.rows:
                    for address, start, end in grid.spans(layout.rows + row, strip):
                        write_at(draft.descriptor, address + shift, parity[row, start:end].data)

    def _spool_offset(self, strip: range, row: int) -> int:
        all_rows = self._layout.rows + self._layout.parity_rows
        return (strip.start * all_rows + row * len(strip)) // BLOCK * CHECKSUM.itemsize

    def _note_checksums(self, rows: range, strip: range, data: Rows) -> None:
        checksums = np.empty(data.size // BLOCK, CHECKSUM)
        checksums["crc"] = erasure.hashes.crc32_rows(data.reshape(-1, BLOCK))
        checksums["digest"] = digest_blocks(data.reshape(-1).data)
        write_at(self._spool, self._spool_offset(strip, rows.start), checksums.tobytes())

    def write_checksums(self) -> Iterator[tuple[range, Digests]]:
        """Write the record of checksums, and show the caller the digests of all blocks on the way."""
        layout, record, pending, group = self._layout, self._layout.checksums, bytearray(), 0
        all_rows = range(layout.rows + layout.parity_rows)
        for rows in split(all_rows, max(1, _TRANSPOSED_AT_ONCE // layout.columns)):
            checksums = self._checksums_of(rows)
            first = layout.first + rows.start * layout.columns
            yield range(first, first + len(checksums)), checksums["digest"]
            pending += checksums.tobytes()
            while len(pending) >= records.GROUP_BYTES or (pending and rows.stop == all_rows.stop):
                sealed = record.seal(group, bytes(pending[: records.GROUP_BYTES]))
                offset = record.sectors(group).start * SECTOR
                for volume, draft in self._volumes.items():
                    write_at(draft.descriptor, volume.checksums.start + offset, sealed)
                del pending[: records.GROUP_BYTES]
                group += 1

    def _checksums_of(self, rows: range) -> NDArray[Any]:
        """The checksums of these rows in the order of the stream."""
        columns, shifts = self._layout.columns, self._layout.grid.shifts
        by_column = np.empty((len(rows), columns), CHECKSUM)
        for strip in self._strips:
            part = np.empty((len(rows), len(strip) // BLOCK), CHECKSUM)
            posix.read_exactly(
                self._spool, self._spool_offset(strip, rows.start), [part.reshape(-1).view(np.uint8).data]
            )
            by_column[:, strip.start // BLOCK : strip.stop // BLOCK] = part
        if shifts is not None:
            column_at = (np.arange(columns) - np.array(shifts[rows.start : rows.stop])[:, None]) % columns
            by_column = np.take_along_axis(by_column, column_at, axis=1)
        return by_column.reshape(-1)

    def publish(self, manifest: bytes) -> None:
        """Add the copies of the manifest, and give the volumes their names. One that does not fit is left out."""
        length = self._layout.manifest_bytes
        data = (manifest if len(manifest) <= length else b"").ljust(length, b"\0")
        sealed = Record.in_volume(records.MANIFEST, xxh3_64_intdigest(data), length).seal_all(data)
        for volume, draft in self._volumes.items():
            if volume.manifest:
                write_at(draft.descriptor, volume.manifest.start, sealed)
        self._drafts.sync()
        self._drafts.publish()
