"""The manifest: what a folder held, and in which blocks of which set. It is kept in columns, for millions of files."""

import json
import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InvalidInput
from ..blocks import FileTable, Numbers
from .sets import BLOCK, SetLayout

FILE, FOLDER, LINK, RETIRED = range(4)
"""A retired entry is what an edited or excluded file held. The blocks that the file still has help a repair."""

ENTRY = np.dtype(
    [("kind", "u1"), ("suspect", "u1"), ("mode", "<u2"), ("size", "<i8"), ("seconds", "<i8"),
     ("nanoseconds", "<u4"), ("first", "<i8"), ("fingerprint", "<u8")]
)  # fmt: skip
"""A `suspect` file was damaged at the last update, so the next one reads it whatever its size and time."""

TIME_FIELDS = ["seconds", "nanoseconds"]

pack_entry = struct.Struct("<BxHqqI16x").pack
"""An `ENTRY` from its kind, mode, size, seconds and nanoseconds."""

MOST_BLOCKS = 1 << 40
MOST_ROWS = 65536
MOST_VOLUMES = 64

_COMPRESSED_BYTES = ENTRY.itemsize - 8  # of an entry: all but the fingerprint, which would not shrink
_SET_KEYS = ("blocks", "columns", "parity_rows", "volumes", "manifest_copies", "manifest_bytes")
_MOST_STORED = 1 << 31  # bytes of a manifest in a volume
_MOST_INFLATED = 1 << 31  # bytes of entries, names and targets
_MOST_SETS = 4096  # Merging keeps them few, but a set with a damaged or missing file is never merged.


class Malformed(ValueError):
    """The bytes are no manifest, though their checksums hold."""


def blocks_in(sizes: Numbers) -> Numbers:
    """How many blocks files of these sizes take."""
    return -(-sizes // BLOCK)


@dataclass
class Entries:
    """Files, folders and links: a name, an `ENTRY` and a link's target for each."""

    names: list[bytes] = field(default_factory=list)
    rows: NDArray[Any] = field(default_factory=lambda: np.zeros(0, ENTRY))
    targets: list[bytes] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Entries") -> "Entries":
        return Entries(
            self.names + other.names, np.concatenate([self.rows, other.rows]), self.targets + other.targets
        )

    def take(self, indices: Numbers) -> "Entries":
        """A copy of some of the entries."""
        names = list(map(self.names.__getitem__, indices.data))
        targets = list(map(self.targets.__getitem__, indices.data))
        return Entries(names, self.rows[indices], targets)

    def mtime_ns(self, index: int) -> int:
        """An entry's modification time, which may not fit in 64 bits."""
        return int(self.rows["seconds"][index]) * 10**9 + int(self.rows["nanoseconds"][index])

    def block_counts(self) -> Numbers:
        """How many blocks each entry has."""
        return blocks_in(self.rows["size"])

    def table(self) -> FileTable:
        """The entries as runs of blocks. Folders and links have none."""
        return FileTable(self.names, self.rows["size"].copy(), self.rows["first"].copy(), BLOCK)

    def compress(self) -> bytes:
        """All but the fingerprints. Each byte of an entry is a column of its own, and those compress well."""
        rows = self.rows.copy()
        rows["first"][1:] -= self.rows["first"][:-1] + blocks_in(self.rows["size"][:-1])
        packer, columns = zlib.compressobj(3), rows.view(np.uint8).reshape(-1, ENTRY.itemsize)
        parts = [packer.compress(columns[:, byte].tobytes()) for byte in range(_COMPRESSED_BYTES)]
        texts = self.names + [target for target in self.targets if target]
        for start in range(0, len(texts), 4096):
            parts.append(packer.compress(b"\0".join(texts[start : start + 4096]) + b"\0"))
        return b"".join([*parts, packer.flush()])


@dataclass
class Manifest:
    """One generation of a folder's protection. `inode` is the folder's, and tells when it has been copied."""

    generation: int = 0
    redundancy: float = 0.1
    exclude: tuple[str, ...] = ()
    inode: int = 0
    sets: list[SetLayout] = field(default_factory=list)
    entries: Entries = field(default_factory=Entries)

    @property
    def block_count(self) -> int:
        """How many blocks are numbered, of data and of parity."""
        return self.sets[-1].stop if self.sets else 0

    def set_of_entries(self) -> Numbers:
        """The set that each entry's blocks lie in, or -1 for one that has none."""
        sets = np.searchsorted([each.first for each in self.sets], self.entries.rows["first"], "right") - 1
        return np.where(self.entries.rows["size"] > 0, sets, -1)

    def live_blocks(self) -> Numbers:
        """For each set, how many of its blocks belong to the files as they are protected now."""
        rows = self.entries.rows
        live = (rows["kind"] == FILE) & (rows["size"] > 0) & (rows["first"] >= 0)
        counts = np.bincount(self.set_of_entries()[live], blocks_in(rows["size"][live]), len(self.sets))
        return counts.astype(np.int64)

    def check_limits(self) -> None:
        """Raise if `from_bytes` would refuse this manifest for its size. It must then not be written."""
        if len(self.sets) > _MOST_SETS:
            raise InvalidInput(
                f"damaged or missing files keep {_MOST_SETS:,} sets of parity from being merged, which is "
                "the limit; repair or accept those files first"
            )
        texts = [*self.entries.names, *filter(None, self.entries.targets)]
        if len(self.entries) * _COMPRESSED_BYTES + sum(map(len, texts)) + len(texts) >= _MOST_INFLATED:
            raise InvalidInput(
                f"{len(self.entries):,} files and folders are too many for one manifest, which holds "
                "2 GiB of names and attributes; protect the folder in parts"
            )

    def to_bytes(self, compressed: bytes | None = None) -> bytes:
        """The manifest as stored. `compressed` saves compressing the entries again."""
        head = {
            "generation": self.generation,
            "redundancy": self.redundancy,
            "exclude": self.exclude,
            "inode": self.inode,
            "entries": len(self.entries),
            "sets": [{"id": f"{s.id:016x}"} | {key: getattr(s, key) for key in _SET_KEYS} for s in self.sets],
        }
        fingerprints = self.entries.rows["fingerprint"].tobytes()
        return b"".join(
            [json.dumps(head).encode(), b"\n", fingerprints, compressed or self.entries.compress()]
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        """Read and check a stored manifest, or raise Malformed."""
        try:
            end = data.index(b"\n")
            head = json.loads(data[:end])
            manifest = cls(
                generation=_number(head, "generation", 1, 1 << 62),
                redundancy=float(head["redundancy"]),
                exclude=tuple(head["exclude"]),
                inode=_number(head, "inode", 0, 1 << 128),
                sets=_read_sets(head["sets"]),
                entries=_read_entries(
                    memoryview(data)[end + 1 :], _number(head, "entries", 0, len(data) // 8)
                ),
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError, zlib.error) as error:
            raise Malformed(str(error)) from None
        _require(0 < manifest.redundancy <= 1, "the redundancy is out of range")
        _require(
            all(isinstance(pattern, str) for pattern in manifest.exclude), "an exclude pattern is no text"
        )
        manifest._check_blocks()
        return manifest

    def _check_blocks(self) -> None:
        rows = self.entries.rows
        rows["first"][rows["size"] == 0] = 0
        with_blocks = np.flatnonzero(rows["size"])
        sets, firsts = self.set_of_entries()[with_blocks], rows["first"][with_blocks]
        _require(bool(np.all((sets >= 0) & (firsts < MOST_BLOCKS))), "a file lies in no set")
        stops = firsts + blocks_in(rows["size"][with_blocks])
        ends = np.array([each.first + each.blocks for each in self.sets], np.int64)
        _require(bool(np.all(stops <= ends[sets])), "a file reaches past its set")
        order = np.argsort(firsts, kind="stable")
        _require(bool(np.all(stops[order][:-1] <= firsts[order][1:])), "two files share a block")


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise Malformed(otherwise)


def _number(fields: dict[str, Any], key: str, least: int, most: int) -> int:
    _require(
        type(fields[key]) is int and least <= fields[key] <= most, f"{key} is not from {least} to {most}"
    )
    return int(fields[key])


def _read_sets(listed: list[dict[str, Any]]) -> list[SetLayout]:
    _require(len(listed) <= _MOST_SETS, "there are too many sets")
    sets: list[SetLayout] = []
    for fields in listed:
        layout = SetLayout(
            id=int(fields["id"], 16),
            first=sets[-1].stop if sets else 0,
            blocks=_number(fields, "blocks", 1, MOST_BLOCKS),
            columns=_number(fields, "columns", 1, fields["blocks"]),
            parity_rows=_number(fields, "parity_rows", 1, MOST_ROWS),
            volumes=_number(fields, "volumes", 1, min(fields["parity_rows"], MOST_VOLUMES)),
            manifest_copies=_number(fields, "manifest_copies", 0, fields["volumes"]),
            manifest_bytes=_number(fields, "manifest_bytes", 1, _MOST_STORED),
        )
        _require(0 <= layout.id < 1 << 64, "the id of a set does not fit in 64 bits")
        _require(layout.coded_rows + layout.parity_rows <= MOST_ROWS, "a set has too many rows")
        _require(layout.stop <= MOST_BLOCKS, "there are too many blocks")
        sets.append(layout)
    _require(len({layout.id for layout in sets}) == len(sets), "two sets have the same id")
    return sets


def _read_entries(data: memoryview, count: int) -> Entries:
    unpacker = zlib.decompressobj()
    inflated = unpacker.decompress(data[8 * count :], _MOST_INFLATED)
    _require(unpacker.eof, "the entries are cut short")
    rows = np.zeros(count, ENTRY)
    columns = np.frombuffer(inflated, np.uint8, count * _COMPRESSED_BYTES).reshape(_COMPRESSED_BYTES, count)
    rows.view(np.uint8).reshape(count, ENTRY.itemsize)[:, :_COMPRESSED_BYTES] = columns.T
    rows["fingerprint"] = np.frombuffer(data, "<u8", count)
    text = inflated[count * _COMPRESSED_BYTES :]
    del columns, inflated
    links = np.flatnonzero(rows["kind"] == LINK).tolist()
    _require(text.count(b"\0") == count + len(links), "the names do not match the entries")
    names, targets = text.split(b"\0"), [b""] * count
    for link, target in zip(links, names[count:], strict=False):
        _require(bool(target), "a link leads nowhere")
        targets[link] = target
    del names[count:]
    _check_names(text[: sum(map(len, names)) + count])
    _check_rows(rows)
    rows["first"][1:] += blocks_in(rows["size"][:-1])
    rows["first"] = np.cumsum(rows["first"])
    entries = Entries(names, rows, targets)
    unprotected = (rows["size"] > 0) & (rows["fingerprint"] == 0)  # These could not be read.
    return entries.take(np.flatnonzero(~unprotected)) if unprotected.any() else entries


def _check_rows(rows: NDArray[Any]) -> None:
    _require(bool(np.all(rows["kind"] <= RETIRED)), "an entry is of an unknown kind")
    _require(bool(np.all(rows["mode"] <= 0o7777)), "a mode has more than permission bits")
    largest = np.where(np.isin(rows["kind"], (FILE, RETIRED)), MOST_BLOCKS * BLOCK, 0)
    _require(bool(np.all((rows["size"] >= 0) & (rows["size"] <= largest))), "an entry has an impossible size")
    _require(bool(np.all(rows["nanoseconds"] < 10**9)), "a time has a second or more in its nanoseconds")


def _check_names(text: bytes) -> None:
    """No name may lead out of the folder, or into a parity folder."""
    parts = b"/" + text.replace(b"\0", b"/")
    _require(not any(bad in parts for bad in (b"//", b"/./", b"/../", b"/.kplusm/")), "a name is not allowed")
