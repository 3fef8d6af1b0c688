import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from erasure import InvalidArgument
from erasure.interleave import merge, split
from tests.erasure.helpers import noise


def test_bits_count_from_the_most_significant():
    out = bytearray(2)
    split(bytes([0b1010_1010, 0b0000_0011]), out, 2, "bit")
    assert list(out) == [0b1111_0001, 0b0000_0001]


@pytest.mark.parametrize("unit", ["bit", "byte"])
@given(k=st.integers(1, 70), length=st.integers(0, 5000))
@example(k=1, length=20_001)
@example(k=300, length=257)
def test_split_deals_as_numpy_does_and_merge_undoes_it(unit, k, length):
    stripe = noise(k * length)
    units = np.unpackbits(stripe) if unit == "bit" else stripe
    expected = units.reshape(-1, k).T.ravel()
    columns, back = np.full((2, k * length + 2), 0xAA, np.uint8)
    split(bytes(stripe), columns[1:-1], k, unit)
    merge(columns[1:-1], memoryview(back)[1:-1], k, unit)
    assert (
        columns.tobytes() == b"\xaa" + bytes(np.packbits(expected) if unit == "bit" else expected) + b"\xaa"
    )
    assert back.tobytes() == b"\xaa" + bytes(stripe) + b"\xaa"


SAME = bytearray(6)


@pytest.mark.parametrize(
    "arguments",
    [
        (bytes(7), bytearray(7), 3, "bit"),
        (bytes(6), bytearray(3), 3, "bit"),
        (bytes(6), bytes(6), 3, "byte"),
        (bytes(6), bytearray(6), 0, "byte"),
        (bytes(6), bytearray(6), 3, "block"),
        (bytes(6), noise(12)[::2], 3, "byte"),
        (SAME, SAME, 3, "byte"),
    ],
)
def test_mistakes_are_refused(arguments):
    with pytest.raises(InvalidArgument):
        split(*arguments)
