"""Parity files beside an untouched original, which stands in for the k data shards.

Data shard j is the j-th of k equal slices of the original, so a stripe takes its blocks from all over the
file, and one long run of damage costs each stripe little.
"""

import os
import stat
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

from xxhash import xxh3_128

from erasure.layout import Layout

from ...errors import InvalidInput
from ...striping.geometry import TAG_BYTES
from ...striping.reader import Source, StripeReader
from ...support.atomic import Draft
from ...support.buffers import Workspace, allocate
from ...support.progress import Meter
from .. import changes, names
from ..inputs import FileInput, Input, Unseen, unseen_at
from ..pipeline import Job, Write, write_each
from ..reports import Original
from .base import Piece
from .native import Header, NativeSet, block_size_of, seal

_TAGS_PER_WRITE = 4096
_SAMPLED_BLOCKS = 64


class SidecarSet(NativeSet):
    """The m parity files of one file.

    `file` is the original, if there is one at `path`. `intact` says that it matches its digest.
    A `file` given from the start is about to be encoded, and so is intact by definition.
    """

    def __init__(self, header: Header, file: FileInput | None = None) -> None:
        super().__init__(header)
        self.file = file
        self.path = file.path if file else header.name
        self.intact = True if file else None
        self._lock = threading.Lock()
        self._erasures: Counter[int] = Counter()

    @classmethod
    def plan(cls, layout: Layout, path: str | None, name: str | None) -> range:
        if name is not None:
            raise InvalidInput("parity files take the name of their original, and no other")
        if not layout.m:
            raise InvalidInput("parity files need at least one parity shard")
        if path is None or not stat.S_ISREG(os.stat(path).st_mode):
            raise InvalidInput("parity files need a regular file that stays in place, not a stream")
        return range(layout.k, layout.n)

    @classmethod
    def write(cls, job: Job) -> str:
        """Write m parity files. They are made as they are repaired: from an original known to be intact."""
        file, layout = FileInput(str(job.source.path)), job.layout
        changes.wait_for_next_tick(file.status)
        job.meter.total = 2 * file.size
        home = os.path.realpath(names.folder_of(file.path))
        header = Header(
            os.urandom(16), job.name, layout.k, layout.m, block_size_of(layout, file.size), file.size,
            mtime_ns=changes.recordable(file.status.st_mtime_ns),
            origin=os.path.relpath(os.path.join(home, job.name), os.path.realpath(job.folder)),
        )  # fmt: skip
        write_each(job.writes, lambda _: [bytes(header.record_bytes)])
        try:
            digest = cls(header, file)._write_tags_and_blocks(job.writes, job.meter)
        finally:
            file.check_unchanged()
        identity = seal(replace(header, digest=digest), job)
        for target in job.targets.values():
            if isinstance(target, Draft):
                changes.date_parity(target.descriptor)
        return identity

    def finds_file_at(self, path: str) -> bool:
        """Whether a file is at this path. If that cannot be told, the original is not known to be lost."""
        if unseen := unseen_at(path):
            self.unseen.append(unseen)
        return os.path.isfile(path)

    def look_at(self, path: str) -> None:
        """Take the file at this path, if there is one, for the original."""
        self.path = path
        self.file = FileInput(path) if self.finds_file_at(path) else None
        if self.file:
            os.close(os.open(path, os.O_RDONLY))  # A file that we may not read is not a damaged one.

    def matches(self, source: Input) -> bool:
        """Whether an input has the original's size and digest."""
        with suppress(OSError):
            return source.size == self.size and source.digest(0, self.size) == self.header.digest
        return False

    def resembles(self, file: FileInput) -> bool:
        """Whether a file may be the original, however damaged: most of a sample of its blocks are in place."""
        trial = SidecarSet(self.header)
        trial.members, trial.file, trial.intact = self.members, file, False
        step = -(-self._block_count // _SAMPLED_BLOCKS) or 1
        sound = list(trial._are_sound(range(0, self._block_count, step)))
        return 2 * sum(sound) > len(sound) or self.matches(file)

    def differs_little(self) -> bool:
        """Whether the original has its size, and at most a few bad blocks. It is read only until that is known."""
        if not self.file or self.file.size != self.size:
            return False
        bad = (is_sound for is_sound in self._are_sound(range(self._block_count)) if not is_sound)
        return len(list(islice(bad, self._few_blocks + 1))) <= self._few_blocks

    @property
    def _block_count(self) -> int:
        return self.k * self.striping.stripes

    @property
    def _few_blocks(self) -> int:
        """As many as rot is likely to spoil: a tenth, and the two at the ends of a run, if the parity has as many."""
        return min(2 + self._block_count // 10, self.m * self.striping.stripes)

    def _are_sound(self, numbers: range) -> Iterator[bool]:
        """The verdict on each of these blocks of the original, but for those that are all padding."""
        buffer = allocate(self.striping.block_size)
        for number in numbers:
            column, stripe = divmod(number, self.striping.stripes)
            if self._extent(stripe, column)[1]:
                yield bool(self._read_block(stripe, column, buffer[: self.striping.block_length(stripe)]))

    @property
    def kept_its_time(self) -> bool:
        """Whether the original has its recorded time and has not grown. Rot changes neither."""
        if not self.file or self.file.size > self.size:
            return False
        return changes.has_recorded_time(self.file.status, self.header.mtime_ns)

    @property
    def was_copied_with_parity(self) -> bool:
        """Whether the original's new time is that of a copy, rather than of an edit."""
        parity = [member.source.status for member in self.members if isinstance(member.source, FileInput)]
        return self.file is not None and changes.was_copied_with(
            self.file.status, self.header.mtime_ns, parity
        )

    @property
    def file_stem(self) -> str:
        """The name that the parity files have now, which follows a renamed original."""
        stems = {parts[0] for member in self.placed if (parts := names.parse(member.source.label))}
        return stems.pop() if len(stems) == 1 and names.stem(self.name) not in stems else self.name

    @property
    def has_enough(self) -> bool:
        """The original may stand for all k data shards, so one parity file under its own name is enough."""
        return any(map(self.has_own_name, self.members))

    @property
    def original(self) -> Original:
        if not self.file:
            return Original(self.path, "missing")
        if self.file.size == self.size and not self._erasures:
            return Original(self.path, "ok")
        if self.kept_its_time:
            return Original(self.path, "damaged")
        may_be_rot = self.file.size == self.size and self._erasures.total() <= self._few_blocks
        return Original(self.path, "edited", may_be_rot)

    def drop_caches(self) -> None:
        super().drop_caches()
        if self.file:
            self.file.drop_cache()

    def _obstacles(self) -> list[Unseen]:
        reason = self.file.obstacle() if self.file else None
        original = [Unseen(self.path, reason, holds_many=True)] if reason else []
        return original + super()._obstacles()

    def _unchecked_pieces(self) -> Iterator[Piece]:
        at_hand = self.file.size if self.file else 0
        hopeless = self.size > 2 * (at_hand + sum(member.source.size for member in self.members))
        table, position, whole = xxh3_128(), 0, not hopeless
        self._erasures.clear()
        for block, length, tag in self._blocks():
            if hopeless and position >= at_hand:
                break
            if block is None:
                whole = False
            else:
                table.update(tag)
            if length:
                yield length if block is None else block[:length]
            position += length
        self._check_members(table.digest() if whole else None)
        if position < self.size:
            self._erasures[self.striping.stripes - 1] += 1
            self.margin = min(-1, self.present + at_hand // self.header.column_bytes - self.k)
            yield self.size - position

    def _check_members(self, table: bytes | None) -> None:
        """Verify the parity files, and their tables of the original's tags against the digest `table`."""
        self._verify_blocks(self._erasures.copy())
        if (reach := self._stripes_at_hand()) < self.striping.stripes:
            worst = max((count for stripe, count in self._erasures.items() if stripe >= reach), default=0)
            self.margin = min(self.margin, -worst)
        if not table:
            return
        start, stop = self.header.record_bytes, self.header.blocks_start
        for member in self.members:
            try:
                member.flawed |= table != member.source.digest(start, stop)
            except OSError:
                member.flawed = True

    def _blocks(self) -> Iterator[tuple[memoryview | None, int, bytes]]:
        """The original's blocks in order: each padded (None if lost), its length in the file, its tag."""
        reader, workspace, buffer = self._reader(), Workspace(), allocate(self.striping.block_size)
        for column in range(self.k):
            for stripe in range(self.striping.stripes):
                size = self.striping.block_length(stripe)
                block: memoryview | None = buffer[:size]
                if not (tag := self._read_block(stripe, column, buffer[:size])):
                    self._erasures[stripe] += 1
                    start = stripe * self.striping.stripe_bytes + column * size
                    block = reader.read(start, start + size, workspace).part(start, start + size)
                    tag = b"" if block is None else self.striping.tag(stripe, column, block)
                yield block, self._extent(stripe, column)[1], tag

    def _extent(self, stripe: int, column: int) -> tuple[int, int]:
        """Where a block starts in the original, and how much of it is not padding."""
        start = column * self.header.column_bytes + stripe * self.striping.block_size
        return start, max(0, min(self.striping.block_length(stripe), self.size - start))

    def _read_block(self, stripe: int, column: int, block: memoryview) -> bytes:
        """Read a block of the original and return its tag, or nothing if it is bad."""
        start, length = self._extent(stripe, column)
        block[length:] = bytes(len(block) - length)
        if length:
            if not self.file:
                return b""
            try:
                self.file.read(start, [block[:length]])
            except OSError:
                return b""
        tag = self.striping.tag(stripe, column, block)
        place = self.header.record_bytes + (column * self.striping.stripes + stripe) * TAG_BYTES
        recorded = (member.source.peek(place, TAG_BYTES) for member in self.members)
        return tag if not length or self.intact or tag in recorded or self._is_intact() else b""

    def _is_intact(self) -> bool:
        """A block that matches no recorded tag is sound all the same if the whole file is."""
        with self._lock:
            if self.intact is None and self.file:
                self.intact = False
                with suppress(OSError):
                    self.intact = self.file.digest(0, self.size) == self.header.digest
            return bool(self.intact)

    def _read_column(self, column: int, offset: int, buffers: Sequence[memoryview]) -> None:
        blocks = zip(buffers[::2], buffers[1::2], strict=True)
        for stripe, (payload, tag) in enumerate(blocks, offset // self.striping.offset(1)):
            tag[:] = self._read_block(stripe, column, payload) or bytes(TAG_BYTES)

    def _reader(self) -> StripeReader:
        columns: list[Source | None] = [partial(self._read_column, column) for column in range(self.k)]
        return StripeReader(self.striping, columns + self._sources(self._copies())[self.k :])

    def _write_tags_and_blocks(self, targets: Mapping[int, Write], meter: Meter) -> bytes:
        """Write the original's tags and then the blocks, and return the digest of the original."""
        digest, tags = xxh3_128(), list[bytes]()
        for block, length, tag in self._blocks():
            if block is None:
                raise self._changed_meanwhile()
            digest.update(block[:length])
            tags.append(tag)
            if len(tags) == _TAGS_PER_WRITE:
                write_each(targets, lambda _: [b"".join(tags)])
                tags.clear()
            meter.advance(length)
        write_each(targets, lambda _: [b"".join(tags)])
        super()._write_body(targets, meter)
        return digest.digest()

    def _write_body(self, targets: Mapping[int, Write], meter: Meter) -> None:
        if self._write_tags_and_blocks(targets, meter) != self.header.digest:
            raise self._changed_meanwhile()

    def _shortage(self) -> str:
        return (
            f"{self.path} is {self.original.state}, beyond what {self.present} of {self.m} parity files mend"
        )
