"""update, verify and locate."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from erasure import InvalidArgument, Layout, ReedSolomon, Unrecoverable
from tests.erasure.helpers import noise, stripe, without

widths = st.sampled_from([4, 8, 16, 32])


@given(widths, st.integers(0, 4), st.integers(0, 3), st.sampled_from([0, 4, 260, 400_004]))
def test_update_equals_a_fresh_encode(w, index, m, size):
    rs = ReedSolomon(5, m, w)
    data, new = noise(5, size), noise(size, seed=1)
    parity = [bytearray(row) for row in rs.encode(data)]
    rs.update(parity, index, data[index], bytes(new))
    data[index] = new
    assert parity == [bytes(row) for row in rs.encode(data)]


def test_a_refused_update_changes_nothing():
    rs = ReedSolomon(2, 2)
    parity, old, new = noise(2, 300), bytes(300), b"x" * 300
    for arguments in (
        (parity, 2, old, new),
        (parity, -1, old, new),
        (parity, 0, old, new[1:]),
        (parity, 0, old, parity[1]),
        ([parity[0], bytes(300)], 0, old, new),
    ):
        with pytest.raises(InvalidArgument):
            rs.update(*arguments)
    assert np.array_equal(parity, noise(2, 300))


@pytest.mark.parametrize("offset", [0, 299_999, 700_000])
def test_one_flipped_bit_anywhere_is_noticed_and_located(offset):
    rs = ReedSolomon(3, 2)
    shards = stripe(rs, 700_001)
    assert rs.verify(shards) is True and rs.locate(shards) == []
    for index in range(rs.n):
        shards[index, offset] ^= 16
        assert rs.verify(shards) is False and rs.locate(shards) == [index]
        shards[index, offset] ^= 16


@pytest.mark.parametrize(
    "code",
    [
        (4, 4, 8, "vandermonde"), (3, 5, 4, "cauchy"), (4, 4, 8, "zfec"), (2, 4, 16, "cauchy"),
        (5, 2, 8, "raid6"), (5, 3, 4, "classic"), (1, 4, 8, [[1]] * 4), (3, 2, 32, "vandermonde"),
        (4, 3, 8, Layout.parse("raid2", 7).parity_rows()),
    ],
    ids=str,
)  # fmt: skip
def test_every_set_of_up_to_half_the_parity_is_located(code):
    rs = ReedSolomon(*code)
    for count in range(1, rs.m // 2 + 1):
        for corrupt in combinations(range(rs.n), count):
            shards = stripe(rs)
            shards[list(corrupt)] ^= noise(count, 260, seed=1)
            assert rs.locate(shards) == list(corrupt)


@given(
    widths,
    st.sampled_from(["vandermonde", "cauchy"]),
    st.permutations(range(12)),
    st.integers(0, 5),
    st.data(),
)
def test_scattered_flips_are_located_beside_lost_shards(w, name, order, lost, data):
    rs = ReedSolomon(6, 6, w, name)
    shards, corrupt = stripe(rs, 8), order[lost:][: (6 - lost) // 2]
    for index in corrupt:
        shards[index, data.draw(st.integers(0, 7))] ^= data.draw(st.integers(1, 255))
    assert rs.locate(without(shards, order[:lost])) == sorted(corrupt)


def test_a_wide_code_locates_without_a_search():
    rs = ReedSolomon(300, 40, w=16)
    shards, corrupt = stripe(rs), list(range(0, 340, 17))
    shards[corrupt] = noise(20, 260, seed=1)
    assert rs.locate(shards) == corrupt


@pytest.mark.parametrize(
    ("rs", "corrupt"),
    [
        (ReedSolomon(4, 1), [2]),
        (ReedSolomon(4, 2), [0, 5]),
        (ReedSolomon(10, 4), [1, 2, 3]),
        (ReedSolomon(2, 2, matrix=[[1, 0], [0, 1]]), [0]),
    ],
)
def test_too_much_corruption_is_an_error_and_not_a_guess(rs, corrupt):
    shards = stripe(rs)
    shards[corrupt] = noise(len(corrupt), 260, seed=1)
    with pytest.raises(Unrecoverable, match="cannot tell"):
        rs.locate(shards)


def test_losses_that_leave_nothing_to_check_do_not_pass_as_sound():
    rs = ReedSolomon(4, 2)
    assert rs.verify(without(stripe(rs), {0}))
    with pytest.raises(Unrecoverable, match="none to check"):
        rs.verify(without(stripe(rs), {0, 1}))
