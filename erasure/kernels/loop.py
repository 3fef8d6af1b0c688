"""Generates the inner loop, for any instruction set and word size.

A step reads a few vectors of every source once, and keeps the sums for all its rows in registers. A word of
several bytes is cut into planes of first bytes, second bytes and so on; its product is then one byte map from
each plane to each plane.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba import cfunc, types
from numba.core import cgutils
from numba.extending import intrinsic

from .choice import INSTRUCTION_SETS
from .multipliers import I8, I32, I64, call, load, shuffle
from .plan import GRANULE, LINE, Shape

KNOBS: dict = {}
_LANE = 16  # x86 shuffles are cheap only within this many bytes

# The addresses of the tables and of the lists of sources and targets, the number of sources, the first and
# the last offset, and whether to stream.
SIGNATURE = types.void(*[types.int64] * 7)


def build(*shape: Any) -> Any:
    @intrinsic
    def loop(
        typing: Any, tables: int, sources: int, targets: int, k: int, start: int, stop: int, stream: int
    ) -> Any:
        return SIGNATURE, lambda context, builder, _, arguments: Loop(Shape(*shape), builder).emit(*arguments)

    @cfunc(SIGNATURE)
    def kernel(tables: int, sources: int, targets: int, k: int, start: int, stop: int, stream: int) -> None:
        loop(tables, sources, targets, k, start, stop, stream)

    return kernel


class Loop:
    def __init__(self, shape: Shape, builder: ir.IRBuilder) -> None:
        self.shape, self.builder = shape, builder
        isa = INSTRUCTION_SETS[shape.kernel]
        self.multiplier = isa.multiplier
        self.unroll = KNOBS.get("unroll") or self._unroll(isa.registers)
        self.vectors = self.unroll * shape.word
        self.stride = self.vectors * self.multiplier.width
        # AVX-512 has a three-way XOR, which adds two single-instruction products at once.
        self.fold = KNOBS.get("fold") or (
            2 if self.multiplier.width == 64 and self.multiplier.table_registers == 1 else 1
        )
        self.sums = [
            [cgutils.alloca_once(builder, self.multiplier.vector) for _ in range(self.vectors)]
            for _ in range(shape.rows)
        ]

    def _unroll(self, registers: int) -> int:
        """The most words of vectors whose sums and operands fit in registers beside a table."""
        parts, word = self.multiplier.table_registers, self.shape.word
        fitting = min(
            (registers - parts - 2) // (word * (self.shape.rows + parts)),
            GRANULE // (word * self.multiplier.width),
        )
        return 1 << max(fitting, 1).bit_length() - 1

    def emit(self, *arguments: ir.Value) -> None:
        tables, sources, targets, k, start, stop, stream = arguments
        b = self.builder
        with cgutils.for_range_slice(b, start, stop, I64(self.stride), I64) as (offset, _):
            for slot in (slot for row in self.sums for slot in row):
                b.store(self.multiplier.vector(None), slot)
            odd = b.urem(k, I64(self.fold))
            if self.fold > 1:
                with b.if_then(b.trunc(odd, ir.IntType(1))):
                    self._add(tables, sources, [I64(0)], offset)
            with cgutils.for_range_slice(b, odd, k, I64(self.fold), I64) as (index, _):
                self._add(tables, sources, [b.add(index, I64(i)) for i in range(self.fold)], offset)
            self._store(targets, offset, b.trunc(stream, ir.IntType(1)))

    def _add(self, tables: ir.Value, sources: ir.Value, indices: list[ir.Value], offset: ir.Value) -> None:
        """Adds the products of these sources to the sums."""
        b, multiplier, word = self.builder, self.multiplier, self.shape.word
        multiplied = self.sums[self.shape.xor_first :]
        per_source = len(multiplied) * word * word * multiplier.table_bytes
        columns = []
        for index in indices:
            data = self._read(self._address(sources, index, offset))
            if self.shape.xor_first:
                for slot, vector in zip(self.sums[0], data, strict=True):
                    b.store(b.xor(b.load(slot), vector), slot)
            operands = [multiplier.operands(b, plane) for plane in self._by_word(self._planes, data)]
            columns.append((b.add(tables, b.mul(index, I64(per_source))), operands))
        for number, (row, into, out_of) in enumerate(product(multiplied, range(word), range(word))):
            for column, operands in columns:
                table = multiplier.load_table(b, column, number * multiplier.table_bytes)
                for slot, parts in zip(row[into::word], operands[out_of::word], strict=True):
                    terms = (multiplier.term(b, *pair) for pair in zip(table, parts, strict=True))
                    b.store(reduce(b.xor, terms, b.load(slot)), slot)

    def _read(self, address: ir.Value) -> list[ir.Value]:
        for line in range(0, self.stride, LINE):
            for distance, level in KNOBS.get("pf", [(512, 3)]):
                self._prefetch(address, distance + line, level)
        width = self.multiplier.width
        return [
            load(self.builder, address, self.multiplier.vector, at) for at in range(0, self.stride, width)
        ]

    def _prefetch(self, address: ir.Value, ahead: int, level: int) -> None:
        pointer = self.builder.inttoptr(self.builder.add(address, I64(ahead)), I8.as_pointer())
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(level), I32(1))

    def _store(self, targets: ir.Value, offset: ir.Value, stream: ir.Value) -> None:
        b, width = self.builder, self.multiplier.width
        rows = [[b.load(slot) for slot in row] for row in self.sums]
        rows[self.shape.xor_first :] = [
            self._by_word(self._words, row) for row in rows[self.shape.xor_first :]
        ]
        with b.if_else(stream) as branches:
            for streaming, branch in zip((True, False), branches, strict=True):
                with branch:
                    for number, row in enumerate(rows):
                        address = self._address(targets, I64(number), offset)
                        if not streaming and KNOBS.get("wpf"):
                            for line in range(0, self.stride, LINE):
                                self._prefetch(address, KNOBS["wpf"] + line, 3)
                        for at, vector in enumerate(row):
                            pointer = b.inttoptr(b.add(address, I64(at * width)), vector.type.as_pointer())
                            store = b.store(vector, pointer, align=width if streaming else 1)
                            if streaming:
                                store.set_metadata("nontemporal", b.module.add_metadata([I32(1)]))

    def _address(self, shards: ir.Value, index: ir.Value, offset: ir.Value) -> ir.Value:
        b = self.builder
        return b.add(load(b, b.add(shards, b.mul(index, I64(8))), I64), offset)

    def _by_word(
        self, change: Callable[[list[ir.Value]], list[ir.Value]], vectors: list[ir.Value]
    ) -> list[ir.Value]:
        word = self.shape.word
        return [vector for at in range(0, len(vectors), word) for vector in change(vectors[at : at + word])]

    def _planes(self, vectors: list[ir.Value]) -> list[ir.Value]:
        """Each round parts the even bytes from the odd ones."""
        for _ in range(self.shape.word.bit_length() - 1):
            pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
            vectors = [self._pick(*pair, range(odd, 2 * _LANE, 2)) for odd in (0, 1) for pair in pairs]
        return vectors

    def _words(self, planes: list[ir.Value]) -> list[ir.Value]:
        """The inverse of `_planes`."""
        zipped = [at + second for at in range(_LANE) for second in (0, _LANE)]
        half = len(planes) // 2
        for _ in range(self.shape.word.bit_length() - 1):
            pairs = zip(planes[:half], planes[half:], strict=True)
            planes = [self._pick(*pair, part) for pair in pairs for part in (zipped[:_LANE], zipped[_LANE:])]
        return planes

    def _pick(self, first: ir.Value, second: ir.Value, pattern: range | list[int]) -> ir.Value:
        """In each lane, these of the bytes that the two vectors have in that lane."""
        width = self.multiplier.width
        lanes = [lane + at % _LANE + at // _LANE * width for lane in range(0, width, _LANE) for at in pattern]
        return shuffle(self.builder, first, second, lanes)
