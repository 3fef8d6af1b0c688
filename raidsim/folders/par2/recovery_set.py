"""A recovery set, as the packets of its volumes describe it."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import erasure.wide
from erasure.errors import Unrecoverable

from ...errors import InvalidInput
from ...support import posix
from ...support.buffers import Workspace
from ..blocks import CHECKSUM, Checksums, Digests, FileTable, Numbers, runs_of
from ..coding import Grid, ParitySet
from ..errors import UnreadableParity
from ..extents import Extent, ExtentMap, ExtentReader, is_damage
from . import names, packets
from .packets import DESCRIPTION_FIELDS, MAIN_FIELDS, Packet, Volume

_MOST_PADDING = 1 << 33
_LARGEST_UNSEEN_SLICE = 1 << 30


class NoMainPacket(UnreadableParity):
    """No volume holds the packet that lists the set's files."""


class SliceChecksums(Checksums):
    """The checksums of a set's slices."""

    def __init__(self, slice_size: int, count: int) -> None:
        self.block_size, self.count, self.batch = slice_size, count, packets.rows_at_once(slice_size)
        self._records = np.zeros(count, CHECKSUM)

    def recorded(self, blocks: range) -> NDArray[Any]:
        return self._records[blocks.start : blocks.stop]

    def digest(self, reader: ExtentReader, blocks: range, workspace: Workspace) -> Digests:
        checksums, crcs = np.empty(len(blocks), packets.SLICE_CHECKSUM), np.zeros(len(blocks), np.uint32)
        checksums["md5"] = packets.md5_rows(reader, blocks, self.block_size, workspace, crcs)
        checksums["crc"] = crcs
        return digests_of(checksums)


def digests_of(checksums: NDArray[Any]) -> Digests:
    """A slice's digest is the XOR of the two halves of its MD5 and its CRC, which tells MD5's collisions apart."""
    halves = np.ascontiguousarray(checksums["md5"]).view("<u8")
    return halves[:, 0] ^ halves[:, 1] ^ checksums["crc"]


@dataclass(frozen=True)
class SourceFile:
    """A file as its description packet has it."""

    id: bytes
    md5: bytes
    size: int
    stored_name: bytes

    def is_at(self, path: str | bytes) -> bool:
        """Whether a file has just this content. This is the slow way, for one whose slice checksums are lost."""
        if not os.path.isfile(path) or os.path.getsize(path) != self.size:
            return False
        try:
            with open(path, "rb") as file:
                posix.drop_cache(file.fileno())
                digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        except OSError as error:
            if is_damage(error):
                return False
            raise
        return digest.digest() == self.md5


def set_id_of(volumes: Sequence[Volume]) -> bytes:
    """The set that most packets of the first volume belong to, or if that has none, of those with its stem."""
    stem = os.path.abspath(names.stem_of(volumes[0].path)).lower()
    namesakes = [each for each in volumes if os.path.abspath(names.stem_of(each.path)).lower() == stem]
    for chosen in (volumes[:1], namesakes):
        if counts := Counter(packet.set_id for volume in chosen for packet in volume.packets):
            return counts.most_common(1)[0][0]
    return b""


class RecoverySet:
    """The set of the first volume, whose files lie below `root`. Packets of other sets are passed over.

    `without_checksums` has the files whose slice checksums are in no volume. `other_files` are those that the
    set describes and has no parity for, by their names. `unseen` is why a volume could not be read, if any.
    """

    def __init__(self, volumes: Sequence[Volume], root: bytes) -> None:
        self.path, self.id = volumes[0].path, set_id_of(volumes)
        # The packets' bodies, by kind and the id of the file concerned.
        self.critical: dict[tuple[bytes, bytes], bytes] = {}
        self.creators: list[bytes] = []
        ours = [packet for volume in volumes for packet in volume.packets if packet.set_id == self.id]
        for packet in ours:
            if packet.kind == packets.MAIN:
                if (packet.kind, b"") not in self.critical and packets.md5(packet.body) == self.id:
                    self.critical[packet.kind, b""] = packet.body
            elif packet.kind in (packets.DESCRIPTION, packets.CHECKSUMS, packets.UNICODE_NAME):
                self.critical.setdefault((packet.kind, packet.body[:16]), packet.body)
            elif packet.kind == packets.CREATOR:
                self.creators.append(packet.body.rstrip(b"\0"))
        self.unseen = next((volume.error for volume in volumes if volume.error), None)
        if self.unseen and (packets.MAIN, b"") not in self.critical:
            raise self.unseen
        self.slice_size, ids, other_ids = self._read_main()
        self.files = [self._read_description(file_id) for file_id in ids]
        others = [
            self._read_description(each) for each in other_ids if (packets.DESCRIPTION, each) in self.critical
        ]
        local = self._local_names(root, self.files + others)
        self.table = self._table(local[: len(ids)])
        self.other_files = dict(zip(local[len(ids) :], others, strict=True))
        self.checksums = SliceChecksums(self.slice_size, int(self.table.counts.sum()))
        self.without_checksums = {file for file in range(len(ids)) if not self._read_checksums(file)}
        self.recovery = {packet.exponent: packet for packet in ours[::-1] if self.is_recovery_slice(packet)}

    def is_recovery_slice(self, packet: Packet) -> bool:
        """Whether a packet is a usable recovery slice of this set."""
        return (
            (packet.set_id, packet.kind) == (self.id, packets.RECOVERY)
            and packet.length == packets.RECOVERY_HEADER_BYTES + self.slice_size
            and packet.exponent <= packets.MOST_EXPONENTS
        )

    def _read_main(self) -> tuple[int, list[bytes], list[bytes]]:
        if (body := self.critical.get((packets.MAIN, b""))) is None:
            raise NoMainPacket(
                f"neither {self.path} nor any volume with it has a main packet, which lists the files"
            )
        if len(body) < MAIN_FIELDS.size or (len(body) - MAIN_FIELDS.size) % 16:
            raise self._malformed("its main packet has a wrong length")
        slice_size, recoverable = MAIN_FIELDS.unpack_from(body)
        ids = [body[at : at + 16] for at in range(MAIN_FIELDS.size, len(body), 16)]
        if not 0 < slice_size <= packets.LARGEST_SLICE or slice_size % 4:
            raise self._malformed(
                f"its slices have {slice_size:,} bytes, and not a multiple of 4 up to 1 TiB"
            )
        if recoverable > len(ids):
            raise self._malformed(f"it counts {recoverable:,} files and lists {len(ids):,}")
        return slice_size, ids[:recoverable], ids[recoverable:]

    def _read_description(self, file_id: bytes) -> SourceFile:
        body = self.critical.get((packets.DESCRIPTION, file_id), b"")
        if len(body) < DESCRIPTION_FIELDS.size:
            raise UnreadableParity(
                f"{self.path} and its volumes have lost the description of a file, without which the slices "
                "cannot be numbered"
            )
        _, md5, _, size = DESCRIPTION_FIELDS.unpack_from(body)
        return SourceFile(file_id, md5, size, body[DESCRIPTION_FIELDS.size :].partition(b"\0")[0])

    def _local_names(self, root: bytes, files: Sequence[SourceFile]) -> list[bytes]:
        unicode = [self.critical.get((packets.UNICODE_NAME, file.id), b"")[16:] for file in files]
        stored = [
            names.StoredName(f.stored_name, text, f.size) for f, text in zip(files, unicode, strict=True)
        ]
        is_ours = any(creator.startswith(packets.OUR_CREATOR) for creator in self.creators)
        return names.local_names(root, stored, verbatim=is_ours)

    def _table(self, local: list[bytes]) -> FileTable:
        sizes = [file.size for file in self.files]
        slices = sum(-(-size // self.slice_size) for size in sizes)
        if slices > packets.MOST_SLICES:
            raise self._malformed(f"it has {slices:,} slices, and PAR2 allows {packets.MOST_SLICES:,}")
        return FileTable.end_to_end(local, np.array(sizes, np.int64), self.slice_size)

    def _read_checksums(self, file: int) -> bool:
        """Take in the checksums of a file's slices, and return whether all of them are known."""
        blocks = self.table.blocks(file)
        body = self.critical.get((packets.CHECKSUMS, self.files[file].id), b"")
        if len(body) != 16 + len(blocks) * packets.SLICE_CHECKSUM.itemsize:
            return not blocks
        stored, records = np.frombuffer(body[16:], packets.SLICE_CHECKSUM), self.checksums.recorded(blocks)
        records["digest"], records["crc"] = digests_of(stored), stored["crc"]
        return True

    def check_padding(self, lengths: Numbers, volumes: Sequence[Volume]) -> None:
        """Padding is hashed too, so the bytes that really are at hand must bound it, and not the stated sizes."""
        in_volumes = sum(os.path.getsize(volume.path) for volume in volumes if volume.packets)
        at_hand = int(lengths[lengths > 0].sum()) + in_volumes
        padding = int(np.count_nonzero(lengths > 0)) * self.slice_size
        if padding > 100 * at_hand + _MOST_PADDING or self.slice_size > 4 * at_hand + _LARGEST_UNSEEN_SLICE:
            raise InvalidInput(
                f"{self.path} has slices of {self.slice_size:,} bytes, which for the {at_hand:,} bytes of files "
                "and volumes at hand would be nearly all padding"
            )

    def _malformed(self, reason: str) -> InvalidInput:
        return InvalidInput(f"{self.path} is no valid PAR2 set: {reason}")

    @property
    def grid(self) -> Grid:
        """Each slice is a row."""
        return Grid(0, self.checksums.count, 1, self.slice_size)

    def fingerprints(self) -> Digests:
        """The fingerprint of each file, from the checksums of its slices."""
        fingerprints = np.zeros(len(self.files), np.uint64)
        digests = self.checksums.recorded(range(self.checksums.count))["digest"]
        self.table.add_to_fingerprints(fingerprints, 0, digests)
        return fingerprints

    @cached_property
    def parity(self) -> "RecoverySlices":
        """The recovery slices at hand."""
        return RecoverySlices(self.grid, self.recovery)


class RecoverySlices(ParitySet):
    """PAR2's parity. Its matrix can be singular, so as many slices as are lost do not always suffice."""

    def __init__(self, grid: Grid, slices: dict[int, Packet]) -> None:
        self.grid, self.exponents = grid, sorted(slices)
        self.sound = np.ones((len(slices), 1), bool)
        paths, size = {packet.path: os.fsencode(packet.path) for packet in slices.values()}, grid.block_size
        self.parity = ExtentMap(
            Extent(row * size, size, paths[packet.path], packet.offset + packets.RECOVERY_HEADER_BYTES)
            for row, packet in enumerate(map(slices.__getitem__, self.exponents), grid.rows)
        )
        self._solvers: dict[bytes, Any] = {}

    def solver(self, lost_rows: Numbers, column: int = 0) -> Any:
        if (key := lost_rows.tobytes()) not in self._solvers:
            code = erasure.wide.Par2Code(self.grid.rows, self.exponents)
            self._solvers = {key: code.solver(lost_rows.tolist(), range(len(self.exponents)))}
        return self._solvers[key]

    def syndrome_code(self, lost_rows: Numbers) -> tuple[Any, Sequence[int]]:
        rows = [int(row) for row in self.solver(lost_rows).parity]
        return erasure.wide.Par2Code(self.grid.rows, [self.exponents[row] for row in rows]), rows

    def margins(self, lost: Numbers) -> Numbers:
        margins = super().margins(lost)
        present = np.zeros(packets.MOST_EXPONENTS + 1, bool)
        present[self.exponents] = True
        # Consecutive exponents make a Vandermonde matrix, which is never singular.
        if margins[0] >= 0 and max(map(len, runs_of(present)), default=0) < len(lost):
            try:
                self.solver(lost)
            except Unrecoverable:
                return np.array([-1])
        return margins
