"""How a run of bytes becomes shards of checked blocks.

The bytes are cut into stripes of k blocks, and each stripe gains m parity blocks. A shard is one block of
every stripe, each followed by a tag that binds its payload to the place where it belongs.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NewType

from xxhash import xxh3_64_digest, xxh3_128_digest

from erasure.layout import Layout

from ..support.buffers import Buffer, Workspace
from ..support.lazy import lazy

Position = NewType("Position", int)
"""Which of the n shards this is. A position holds a different column in each stripe if the parity rotates."""

TAG_BYTES = 16

_BLOCK_BYTES = 256 << 10
_SMALLEST_BLOCK = 256
_WINDOW_BYTES = 16 << 20
_STRIPE_AND_COLUMN = struct.Struct("<QI")


def block_size_for(layout: Layout) -> int:
    """The usual block, or a smaller one where a stripe would not fit in a window."""
    size = _BLOCK_BYTES
    while size > _SMALLEST_BLOCK and size * layout.n > _WINDOW_BYTES:
        size //= 2
    return size


def computed_columns(layout: Layout) -> int:
    """How many columns of a stripe need memory of their own, as they are not plain pieces of the data."""
    interleaved = 0 if layout.interleave == "block" else layout.k
    parity = 0 if layout.is_mirror else layout.m
    return interleaved + parity


def tag_sum(tags: Iterable[Buffer]) -> bytes:
    """Eight bytes that stand for a whole shard, from its tags in order."""
    return xxh3_64_digest(b"".join(tags))


@dataclass(frozen=True)
class Striping:
    """The geometry of `size` bytes under a layout. `binding` names those bytes and goes into every tag."""

    layout: Layout
    block_size: int
    size: int
    binding: bytes

    @lazy
    def stripe_bytes(self) -> int:
        """The data in a full stripe."""
        return self.layout.k * self.block_size

    @lazy
    def stripes(self) -> int:
        """How many stripes there are. The last may be short."""
        return -(-self.size // self.stripe_bytes)

    @lazy
    def shard_size(self) -> int:
        """The length of each shard, tags included."""
        last = self.stripes - 1
        return self.offset(last) + self.block_length(last) + TAG_BYTES if self.size else 0

    @lazy
    def window(self) -> int:
        """How many stripes to hold in memory at a time."""
        return max(1, _WINDOW_BYTES // (self.layout.n * self.block_size))

    def windows(self) -> list[range]:
        """The numbers of all stripes, a window at a time."""
        return [range(s, min(s + self.window, self.stripes)) for s in range(0, self.stripes, self.window)]

    def block_length(self, stripe: int) -> int:
        """The payload of each block of a stripe. The last stripe's are just long enough, in whole words."""
        word = self.layout.w // 8
        words = -(-(self.size - stripe * self.stripe_bytes) // (self.layout.k * word))
        return min(self.block_size, words * word)

    def block_start(self, offset: int) -> int:
        """The first of the data bytes that must be read together with the one at this offset."""
        stripe, within = divmod(offset, self.stripe_bytes)
        if self.layout.interleave == "block":
            within %= self.block_length(stripe)
        return offset - within

    def offset(self, stripe: int) -> int:
        """Where a stripe's block starts in each shard."""
        return stripe * (self.block_size + TAG_BYTES)

    def position(self, stripe: int, column: int) -> Position:
        """The shard that holds this column of this stripe."""
        return Position(self.layout.slot(stripe, column))

    def column(self, stripe: int, position: Position) -> int:
        """The column of this stripe that this shard holds."""
        return self.layout.column(stripe, position)

    def tag(self, stripe: int, column: int, payload: Buffer) -> bytes:
        """The tag of a block. All copies in a plain mirror count as column 0, so its shards are alike."""
        return self._bind(stripe, 0 if self.layout.is_replicated else column, xxh3_128_digest(payload))

    def column_of(self, stripe: int, payload: Buffer, tag: Buffer) -> int | None:
        """The column in which this block of a stripe is sound, if there is one."""
        digest = xxh3_128_digest(payload)
        return next((c for c in range(self.layout.n) if self._bind(stripe, c, digest) == tag), None)

    def _bind(self, stripe: int, column: int, digest: bytes) -> bytes:
        return xxh3_128_digest(self.binding + _STRIPE_AND_COLUMN.pack(stripe, column) + digest)

    def encode(self, data: memoryview, workspace: Workspace, first: int = 0) -> list[list[Buffer]]:
        """Each position's shard, as payloads and tags by turns. They point into `data` and `workspace`.

        Where `data` continues earlier whole stripes, `first` is their number.
        """
        layout = self.layout
        step = computed_columns(layout) * self.block_length(0)
        spare = workspace.take(self.stripes * step)
        shards: list[list[Buffer]] = [[] for _ in range(layout.n)]
        for stripe in range(self.stripes):
            blocks = self._blocks(stripe, data, spare[stripe * step : (stripe + 1) * step])
            for column, block in enumerate(blocks):
                if column == 0 or not layout.is_replicated:
                    tag = self.tag(first + stripe, column, block)
                shards[self.position(first + stripe, column)] += block, tag
        return shards

    def _blocks(self, stripe: int, data: memoryview, spare: memoryview) -> list[memoryview]:
        layout, length = self.layout, self.block_length(stripe)
        start, width = stripe * self.stripe_bytes, layout.k * length
        content = data[start : min(start + width, self.size)]
        if len(content) < width:
            content = memoryview(bytes(content).ljust(width, b"\0"))
        if layout.interleave != "block":
            from erasure.interleave import split

            split(content, spare[:width], layout.k, layout.interleave)
            content, spare = spare[:width], spare[width:]
        blocks = cut(content, layout.k, length)
        if layout.is_mirror or not layout.m:
            return blocks * (layout.n // layout.k)
        parity = cut(spare, layout.m, length)
        layout.codec.encode(blocks, out=parity)
        return blocks + parity


def cut(memory: memoryview, count: int, length: int) -> list[memoryview]:
    """The first `count` pieces of `length` bytes."""
    return [memory[start : start + length] for start in range(0, count * length, length)]
