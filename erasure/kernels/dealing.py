"""The loops behind `erasure.interleave`.

A round is k bytes of the stream, and gives one byte to each column. Bytes are dealt by a plain transposition.
Bits are first transposed as bytes too; after that the same bit moves the same way in every round, so eight
rounds go at a time in a 64-bit word.
"""

from typing import Any

from numba import cfunc, types

from .pointers import OPTIONS, bytes_at, inlined, words_at

_LOW_BITS = 0x0101_0101_0101_0101


@inlined
def _copy(source: int, source_step: int, target: int, target_step: int, count: int) -> None:
    for index in range(count):
        bytes_at(target)[index * target_step] = bytes_at(source)[index * source_step]


@inlined
def _move_bits(source: int, target: int, k: int, tile: int, rounds: int, merging: int) -> None:
    """Between k rows of bytes in stream order and k rows of column bytes, all `tile` bytes apart."""
    for row in range(k):
        sums = words_at(target + row * tile)
        for bit in range(8):
            if merging:
                from_bit, from_row = divmod(8 * row + bit, k)
            else:
                from_row, from_bit = divmod(bit * k + row, 8)
            words = words_at(source + from_row * tile)
            kept = ~(_LOW_BITS << 7 - bit)
            for index in range((rounds + 7) // 8):
                sums[index] = sums[index] & kept | (words[index] >> 7 - from_bit & _LOW_BITS) << 7 - bit


def _deal(stream: int, columns: int, k: int, length: int, scratch: int, tile: int, merging: int) -> None:
    """With 2 × k × `tile` bytes of scratch the unit is a bit; with none it is a byte."""
    first, second = scratch, scratch + k * tile
    for number in range((length + tile - 1) // tile):
        start = number * tile
        rounds = min(tile, length - start)
        if scratch and merging:
            for j in range(k):
                _copy(columns + j * length + start, 1, second + j * tile, 1, rounds)
            _move_bits(second, first, k, tile, rounds, 1)
        for j in range(k):
            row = first + j * tile if scratch else columns + j * length + start
            if merging:
                _copy(row, 1, stream + start * k + j, k, rounds)
            else:
                _copy(stream + start * k + j, k, row, 1, rounds)
        if scratch and not merging:
            _move_bits(first, second, k, tile, rounds, 0)
            for j in range(k):
                _copy(second + j * tile, 1, columns + j * length + start, 1, rounds)


def build() -> Any:
    return cfunc(types.void(*[types.int64] * 7), **OPTIONS)(_deal)
