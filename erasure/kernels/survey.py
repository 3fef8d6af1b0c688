"""A built-in function of (shards, None, ndarray, the dtype uint8): which entries of the list are present.

It answers with one byte each, 1 or 0, or with no bytes unless all present are flat uint8 arrays. In Python
this look would add a third to the time that a stripe of 64 KiB shards takes to decode.
"""

from typing import Any

from numba import cfunc, types

from .pointers import OPTIONS, WORD, bytes_at, external, words_at

_bytes_of = external("PyBytes_AsString", WORD, WORD)
_item = external("PyList_GetItem", WORD, WORD, WORD)
_length = external("PyList_Size", WORD, WORD)
_new_bytes = external("PyBytes_FromStringAndSize", WORD, WORD, WORD)

# Words of an array object, by NumPy's ABI. Python's own header ends with the type.
_TYPE = object.__basicsize__ // 8 - 1
_NDIM, _DTYPE = _TYPE + 2, _TYPE + 6


def _survey(module: int, arguments: Any, _: int) -> int:
    shards, none, ndarray, uint8 = arguments[0], arguments[1], arguments[2], arguments[3]
    count = _length(shards)
    for index in range(count):
        shard = _item(shards, index)
        if shard != none:
            fields = words_at(shard)
            if fields[_TYPE] != ndarray or fields[_NDIM] & 0xFFFF_FFFF != 1 or fields[_DTYPE] != uint8:
                count = 0
                break
    flags = _new_bytes(0, count)
    if flags:
        for index in range(count):
            bytes_at(_bytes_of(flags))[index] = _item(shards, index) != none
    return flags


def build() -> Any:
    return cfunc(WORD(WORD, types.CPointer(WORD), WORD), **OPTIONS)(_survey)
