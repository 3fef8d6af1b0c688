import math
from itertools import permutations

import numpy as np
import pytest

from reliability import ReliabilityError
from reliability.structures import working_states
from tests.reliability.structures.helpers import assert_chances, can_match, close, expectation


def test_published_counts():
    totals = [working_states(n).total for n in range(1, 7)]
    assert totals == [1, 7, 247, 37_823, 23_191_071, 54_812_742_655]
    assert working_states(3).by_working == (0, 0, 0, 6, 36, 81, 78, 36, 9, 1)


@pytest.mark.parametrize("n", range(1, 5))
def test_counts_agree_with_trying_every_mask_on_every_state(n):
    states = np.arange(2 ** (n * n))
    masks = [sum(1 << n * row + column for row, column in enumerate(jobs)) for jobs in permutations(range(n))]
    working = states[np.any([states & mask == mask for mask in masks], axis=0)]
    assert list(working_states(n).by_working) == np.bincount(np.bitwise_count(working)).tolist()


@pytest.mark.parametrize("p", ["0", "1e-30", "0.7", "0.99999999999999999999", "1"])
def test_reliability_agrees_with_brute_force(p):
    def works(state):
        return can_match([[job for job in range(3) if state[3 * unit + job]] for unit in range(3)], {0, 1, 2})

    assert_chances(working_states(3, p), expectation([p] * 9, works))


def test_eight_units_have_the_counts_that_can_be_reasoned_out():
    result = working_states(8, "0.999999999999999")
    masks = math.factorial(8)
    assert result.by_working[:10] == (0,) * 8 + (masks, masks * 56)
    assert result.by_working[57:] == tuple(math.comb(64, j) for j in range(57, 65))
    assert result.by_working[56] == math.comb(64, 8) - 16  # only a whole row or column stops it
    assert result.unreliability == close(16e-120)


@pytest.mark.parametrize("n", [0, 10, 10**9])
def test_a_size_past_the_limit_is_refused(n):
    with pytest.raises(ReliabilityError, match="limit of 9"):
        working_states(n)
