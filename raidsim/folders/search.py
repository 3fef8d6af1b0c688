"""Finding the protected blocks: in their places, in renamed files, in their twins, and at any offset."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.progress import Meter
from .blocks import (
    CHECKSUM,
    Checksums,
    Digests,
    FileTable,
    Flags,
    Numbers,
    fingerprint_files,
    hash_stream,
    runs_of,
    split,
)
from .extents import Extent, ExtentMap, is_damage
from .resources import Resources
from .rolling import Run, Scanner

ABSENT = -1

_RECORDS_AT_ONCE = 1 << 18
_MOST_PASSES = 16
_MOST_SOUGHT = 1 << 22


class BlockSearch:
    """What has been found of the files in `table`, whose names are relative to `root`.

    `found` has a flag for each block; a caller sets it at the start for blocks that hold no data. `intact`
    and `unreadable` have a flag for each file. `errors` has the files that could not be looked at, which may be
    intact. `sightings` counts, for each file that was scanned, the blocks that it gave to each protected file.
    """

    def __init__(
        self,
        root: bytes,
        table: FileTable,
        fingerprints: Digests,
        checksums: Checksums,
        resources: Resources,
        meter: Meter,
    ) -> None:
        self.root, self.table, self.fingerprints, self.checksums = root, table, fingerprints, checksums
        self.resources, self.meter = resources, meter
        self.found: Flags = np.zeros(checksums.count, bool)
        self.intact: Flags = np.zeros(len(table.names), bool)
        self.unreadable: Flags = np.zeros(len(table.names), bool)
        self.sightings: defaultdict[bytes, Counter[int]] = defaultdict(Counter)
        self.errors: dict[int, OSError] = {}
        self._lengths = np.full(len(table.names), ABSENT)
        self._in_place: dict[int, Flags] = {}  # for each file that is there and not intact, its sound blocks
        self._names: dict[int, bytes] = {}  # where a file was checked, if not under its own name
        self._elsewhere: list[Extent] = []

    def check_in_place(self, files: Numbers, lengths: Numbers, names: list[bytes] | None = None) -> None:
        """Compare files, whose present `lengths` are given, block by block. `names` if they have moved."""
        table, size = self.table.subset(files, names), self.table.block_size
        # A block that is cut is lost.
        to_read = np.where(lengths < table.sizes, lengths // size * size, lengths)
        self._lengths[files] = lengths
        if names is not None:
            self._names.update(zip(files.tolist(), names, strict=True))
        fingerprints = np.zeros(len(files), np.uint64)
        self.meter.total = self.meter.done + int(table.counts.sum()) * table.block_size

        def note(extent: Extent, error: OSError) -> None:
            if not is_damage(error):
                self.errors[int(files[table.owner(extent.start // size)])] = error

        extents = table.extents(self.root, to_read)
        for blocks, digests, readable in hash_stream(
            self.checksums, extents, self.resources, self.meter, note
        ):
            matches = digests == self.checksums.recorded(blocks)["digest"]
            self.found[blocks.start : blocks.stop] = matches & readable
            table.add_to_fingerprints(fingerprints, blocks.start, digests)
            if not readable.all():
                self.unreadable[files[table.owners(np.flatnonzero(~readable) + blocks.start)]] = True
        intact = (
            (lengths == table.sizes) & (fingerprints == self.fingerprints[files]) & ~self.unreadable[files]
        )
        self.take_as_intact(files[intact])  # This also vouches for blocks whose own checksums are lost.
        for file in files[~intact].tolist():
            blocks = self.table.blocks(file)
            self._in_place[file] = self.found[blocks.start : blocks.stop].copy()

    def raise_errors(self) -> None:
        """Raise if any file could not be looked at."""
        if self.errors:
            raise self.errors[min(self.errors)]

    def take_as_intact(self, files: Numbers) -> None:
        """Count these files as found in their places."""
        self.intact[files] = True
        self._lengths[files] = self.table.sizes[files]
        edges = np.zeros(len(self.found) + 1, np.int8)
        files = files[self.table.sizes[files] > 0]
        edges[self.table.firsts[files]] = 1
        edges[self.table.firsts[files] + self.table.counts[files]] -= 1
        self.found |= np.cumsum(edges, out=edges)[:-1].view(bool)

    def match_whole_files(self, files: Numbers, names: list[bytes], sizes: Numbers) -> dict[int, int]:
        """Look for these files among others, and return for each that has an exact copy the index of that.

        No copy stands for two files. Among equal ones, that with the same last part of the name is taken.
        """
        files = files[self.table.sizes[files] > 0]
        alike = np.flatnonzero(np.isin(sizes, self.table.sizes[files]))
        size = self.table.block_size
        others = FileTable.end_to_end([names[index] for index in alike.tolist()], sizes[alike], size)
        self.meter.total = self.meter.done + int(others.counts.sum()) * size
        fingerprints, readable = fingerprint_files(
            self.checksums, others, self.root, self.resources, self.meter, lambda extent, error: None
        )
        matches: dict[int, int] = {}
        keys = list(zip(others.sizes.tolist(), fingerprints.tolist(), strict=True))
        for tell_apart in (os.path.basename, lambda name: b""):
            taken = set(matches.values())
            copies = defaultdict(list)
            for at in np.flatnonzero(readable)[::-1].tolist():
                if (index := int(alike[at])) not in taken:
                    copies[keys[at], tell_apart(names[index])].append(index)
            for file in files.tolist():
                key = int(self.table.sizes[file]), int(self.fingerprints[file])
                if file not in matches and (same := copies.get((key, tell_apart(self.table.names[file])))):
                    matches[file] = same.pop()
        for file, index in matches.items():
            copy = ExtentMap([Extent(0, int(sizes[index]), names[index])])
            self._claim(copy, Run(self.table.blocks(file), 0, int(sizes[index])))
        return matches

    def match_twins(self) -> None:
        """Take each lost block from a found one with the same content, as where a file has a duplicate."""
        blocks, sought = self._sought()
        if not len(blocks):
            return
        digests, twins = np.unique(sought["digest"]), dict[int, int]()
        for run in split(range(self.checksums.count), _RECORDS_AT_ONCE):
            recorded = self.checksums.recorded(run)["digest"]
            nearest = digests[np.minimum(np.searchsorted(digests, recorded), len(digests) - 1)]
            same = np.flatnonzero((nearest == recorded) & self.found[run.start : run.stop])
            same = same[self.table.owners(same + run.start) >= 0]
            twins.update(zip(recorded[same].tolist(), (same + run.start).tolist(), strict=True))
        if twins:
            located, size = self.located(), self.table.block_size
            for block, digest in zip(blocks.tolist(), sought["digest"].tolist(), strict=True):
                if digest in twins:
                    self._elsewhere += located.moved(twins[digest] * size, size, block * size)
                    self.found[block] = True

    def scan_damaged_files(self, are_enough: Callable[[], bool]) -> None:
        """Search the parts of the protected files that did not match, for blocks that have shifted.

        In data that repeats, a match may cover the place of another block. So while those found are not enough,
        and a pass has found any, one more looks for just the rest.
        """
        for _ in range(_MOST_PASSES):
            before = len(self._elsewhere)
            self._scan_damaged_files_once()
            if len(self._elsewhere) == before or are_enough():
                return
            del self._scanner

    def _scan_damaged_files_once(self) -> None:
        size = self.table.block_size
        for file, sound in self._in_place.items():
            length = int(self._lengths[file])
            gaps = runs_of(~np.r_[sound, length <= len(sound) * size])
            ends = [length if gap.stop >= len(sound) else gap.stop * size for gap in gaps]
            if length == self.table.sizes[file]:
                # Whatever has shifted within a file of the same length lies wholly between matching blocks.
                starts = [
                    range(gap.start * size, end - size + 1) for gap, end in zip(gaps, ends, strict=True)
                ]
                starts = [each for each in starts if len(each) > 1]
            else:
                starts = [
                    range(max(0, (gap.start - 1) * size + 1), min(end, length))
                    for gap, end in zip(gaps, ends, strict=True)
                ]
            self._scan([(self._name_of(file), length)], starts)

    def scan_file(self, parts: Sequence[tuple[bytes, int]]) -> None:
        """Search all of some other file, given as the names and lengths of the parts that it was split into."""
        length = sum(length for _, length in parts)
        self.meter.total = self.meter.done + length
        self._scan(parts, [range(length)])

    def _scan(self, parts: Sequence[tuple[bytes, int]], starts: list[range]) -> None:
        if not any(starts) or self._scanner.is_done:
            return
        offsets = np.cumsum([0, *(length for _, length in parts)]).tolist()
        source = ExtentMap(
            (Extent(at, n, name) for at, (name, n) in zip(offsets, parts, strict=False)), self.root
        )
        for run in self._scanner.scan(source, starts):
            owner = self.table.owner(run.blocks.start)
            for extent in self._claim(source, run):
                size = self.table.block_size
                # A block that spans two parts counts for the one in which it starts.
                first, stop = -(-extent.start // size), -(-(extent.start + extent.length) // size)
                self.sightings[extent.name][owner] += stop - first

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self.table, self.checksums, self.found, *self._sought(), self.meter)

    def _sought(self) -> tuple[Numbers, NDArray[Any]]:
        """The blocks that are still lost, with their checksums. Those that follow a match need not be listed."""
        blocks, records, count = [np.empty(0, np.int64)], [np.empty(0, CHECKSUM)], 0
        for run in split(range(self.checksums.count), _RECORDS_AT_ONCE):
            lost = np.flatnonzero(~self.found[run.start : run.stop])
            if len(lost) and count < _MOST_SOUGHT:
                recorded = self.checksums.recorded(run)[lost]
                known = recorded["digest"] != 0
                blocks.append(lost[known] + run.start)
                records.append(recorded[known])
                count += len(lost)
        return np.concatenate(blocks), np.concatenate(records)

    def _claim(self, source: ExtentMap, run: Run) -> list[Extent]:
        """Note where a run of blocks lies, for those of them that were lost."""
        size, extents = self.table.block_size, list[Extent]()
        for part in runs_of(~self.found[run.blocks.start : run.blocks.stop]):
            start, length = part.start * size, min(part.stop * size, run.length) - part.start * size
            extents += source.moved(run.position + start, length, run.blocks.start * size + start)
        self.found[run.blocks.start : run.blocks.stop] = True
        self._elsewhere += extents
        return extents

    def _name_of(self, file: int) -> bytes:
        return self._names.get(file, self.table.names[file])

    def sound_in_place(self, file: int) -> Flags:
        """Which blocks of a file that is there, and not intact, are in their places."""
        return self._in_place[file]

    def is_mostly_other_content(self, file: int) -> bool:
        """Whether a file that is there, and not intact, has at most half of its blocks in their places."""
        return bool(2 * self._in_place[file].sum() <= self.table.counts[file])

    def located(self, more: Sequence[Extent] = ()) -> ExtentMap:
        """The protected stream, from wherever its blocks were found. It reads as zeros where they were not."""
        return ExtentMap(self._extents(more), self.root)

    def _extents(self, more: Sequence[Extent]) -> Iterator[Extent]:
        table, size = self.table, self.table.block_size
        for file in np.flatnonzero(self.intact).data:
            yield Extent(int(table.firsts[file]) * size, int(table.sizes[file]), self._name_of(file))
        for file, sound in self._in_place.items():
            start, length = int(table.firsts[file]) * size, int(min(table.sizes[file], self._lengths[file]))
            for run in runs_of(sound):
                offset, end = run.start * size, min(run.stop * size, length)
                yield Extent(start + offset, end - offset, self._name_of(file), offset)
        yield from self._elsewhere
        yield from more
