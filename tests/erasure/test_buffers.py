"""Any buffer is taken as it is, and a wrong one is refused before a byte is written."""

import array
import ctypes
import mmap
import sys
import tracemalloc

import numpy as np
import pytest

from erasure import InvalidArgument, ReedSolomon
from tests.erasure.helpers import noise, slow_product, without

SIZE = 1000


@pytest.fixture(params=["first call", "loaded"])
def rs(request):
    codec = ReedSolomon(3, 2)
    if request.param == "loaded":
        codec.warm_up()
    return codec


def mapped(row):
    memory = mmap.mmap(-1, len(row))
    memory[:] = bytes(row)
    return memory


WRITABLE = {
    "bytearray": bytearray,
    "memoryview": lambda row: memoryview(bytearray(b"x" + bytes(row)))[1:],
    "strided memoryview": lambda row: memoryview(bytearray(row.repeat(2)))[::2],
    "mmap": mapped,
    "array of words": lambda row: array.array("I", bytes(row)),
    "ctypes": lambda row: (ctypes.c_char * len(row)).from_buffer_copy(row),
    "floats": lambda row: row.copy().view(np.float32),
    "signed": lambda row: row.copy().view(np.int8),
    "block": lambda row: row.copy().reshape(10, -1),
    "strided": lambda row: row.repeat(3)[::3],
    "reversed": lambda row: row[::-1].copy()[::-1],
}


@pytest.mark.parametrize("kind", WRITABLE.values(), ids=WRITABLE)
def test_every_kind_of_buffer_goes_in_and_out(rs, kind):
    data = noise(3, SIZE)
    expected = np.vstack([data, slow_product(rs.matrix, data)])
    inputs, out = [kind(row) for row in data], [kind(row) for row in noise(2, SIZE, seed=1)]
    assert np.array_equal(rs.encode(inputs), expected[3:])
    assert rs.encode(inputs, out) is out
    result = rs.reconstruct(without(inputs + out, {1}), out=[kind(data[0])])
    assert np.array_equal(result, expected) and {row.dtype for row in result} == {np.dtype(np.uint8)}


@pytest.mark.parametrize(
    "kind",
    [
        tuple,
        iter,
        memoryview,
        np.asfortranarray,
        lambda rows: rows[::-1].copy()[::-1],
        lambda rows: rows.view("u2"),
    ],
)
def test_every_kind_of_group(rs, kind):
    data, out = noise(3, SIZE), kind(noise(2, SIZE))
    assert np.array_equal(rs.encode(kind(data)), slow_product(rs.matrix, data))
    if kind is not iter:
        assert np.asarray(rs.encode(data, out)).tobytes() == slow_product(rs.matrix, data).tobytes()


def test_interleaved_rows_do_not_count_as_overlapping(rs):
    stripe = noise(SIZE, 5).T
    rs.encode(stripe[:3], stripe[3:])
    assert rs.verify(stripe)


def test_buffers_are_neither_copied_nor_kept(rs):
    data, out = [bytes(1 << 20)] * 3, [bytearray(1 << 20) for _ in range(2)]
    rs.encode(data, out)
    references = sys.getrefcount(data[0])
    tracemalloc.start()
    rs.encode(data, out)
    with pytest.raises(InvalidArgument):
        rs.encode(data, [out[0], b""])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    out[0].clear()  # refused while anything still borrows it
    after = sys.getrefcount(data[0])
    assert peak < 100_000 and after == references


MISTAKES = {
    "must hold 3 shards, not 2": lambda data, out: (data[:2], out),
    "must hold 2 shards, not 1": lambda data, out: (list(data), [out[0]]),
    "equally long": lambda data, out: ([*data[:2], data[2, 1:]], out),
    "999 to 1000": lambda data, out: (data, out[:, 1:]),
    r"data\[1\] is None": lambda data, out: ([data[0], None, data[2]], out),
    r"out\[1\] is not a buffer": lambda data, out: (data, [out[0], None]),
    r"data\[2\] is not a buffer": lambda data, out: ([*data[:2], "x" * SIZE], out),
    "not one bytes": lambda data, out: (b"abc", out),
    "not one int": lambda data, out: (3, out),
    "not one dict": lambda data, out: (dict(enumerate(data)), out),
    "not int64": lambda data, out: (data.astype(np.int64), out),
    r"not uint8 \(3000,\)": lambda data, out: (data.ravel(), out),
    "read-only": lambda data, out: (data, [out[0], bytes(SIZE)]),
    r"out\[0\] is read-only": lambda data, out: (data, np.broadcast_to(out, out.shape)),
    "Python objects": lambda data, out: (data, [out[0], np.empty(SIZE // 8, object)]),
    "output 0 overlaps": lambda data, out: (data, [out[0], out.ravel()[SIZE - 1 : -1]]),
    "output 1 overlaps": lambda data, out: ([*data[:2], out[1]], out),
    "must be contiguous": lambda data, out: (data, [out[0], np.zeros(SIZE, np.uint16)[::2]]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named_and_change_nothing(rs, message):
    data, out = noise(3, SIZE), noise(2, SIZE, seed=1)
    with pytest.raises(InvalidArgument, match=message):
        rs.encode(*MISTAKES[message](data, out))
    assert np.array_equal(data, noise(3, SIZE)) and np.array_equal(out, noise(2, SIZE, seed=1))


def test_reconstruct_checks_shards_that_it_does_not_read():
    rs, shards = ReedSolomon(2, 2), list(noise(4, SIZE))
    rs.reconstruct([None, *shards[1:]])
    for arguments in (
        ([None, *shards[1:3], shards[3][1:]],),
        ([None, *shards[1:]], None, [shards[3]]),
        ([None, *shards[1:]], None, noise(2, SIZE)),
        ([None, *shards[1:]], None, [None]),
        ([None, *shards],),
    ):
        with pytest.raises(InvalidArgument):
            rs.reconstruct(*arguments)


@pytest.mark.parametrize(("w", "size"), [(16, 1), (16, 1001), (32, 1002)])
def test_half_a_word_is_refused(w, size):
    rs = ReedSolomon(3, 2, w)
    rs.warm_up()
    with pytest.raises(InvalidArgument, match=f"multiple of {w // 8}"):
        rs.encode(noise(3, size))
