import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reliability import ReliabilityError, chain


@st.composite
def stiff_chains(draw):
    """A ladder of slow steps up and fast steps down, with some shortcuts, in any order of states."""
    size = draw(st.integers(2, 6))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    rates = np.diag(10 ** random.uniform(-9, -4, size - 1), 1) + np.diag(
        random.uniform(0.01, 2, size - 1), -1
    )
    rates += np.tril(random.random((size, size)) * (random.random((size, size)) < 0.3), -1)
    rates[-1] = 0
    order = random.permutation(size)
    return rates[np.ix_(order, order)]


def generator(rates):
    matrix = mpmath.matrix(rates.tolist())
    for i in range(len(rates)):
        matrix[i, i] = -sum(matrix[i, :])
    return matrix


@given(stiff_chains())
def test_mean_times_match_a_solve_in_120_digits(rates):
    live = np.flatnonzero(rates.any(axis=1)).tolist()
    with mpmath.workdps(120):
        full = generator(rates)
        exact = mpmath.lu_solve(mpmath.matrix([[-full[i, j] for j in live] for i in live]), [1] * len(live))
    assert_allclose(chain.mean_time_to_absorption(rates)[live], [float(x) for x in exact], rtol=1e-13)


@given(stiff_chains(), st.floats(-3, 9))
def test_every_probability_keeps_its_digits(rates, exponent):
    time = 10**exponent
    with mpmath.workdps(120):
        exact = np.array(mpmath.expm(generator(rates) * time).tolist(), dtype=float)
    assert_allclose(chain.transition_matrix(rates, time), exact, rtol=1e-11, atol=1e-100)
    assert_allclose(chain.probabilities(rates, 1, [0, time])[1], exact[1], rtol=1e-11, atol=1e-100)


def test_times_keep_their_shape_and_reach_far_beyond_the_fast_rates():
    rates = [[0, 1e-20, 0], [1, 0, 1e-20], [0, 0, 0]]
    times = np.array([[1e10, 1e40], [1e41, 1e42]])
    found = chain.probabilities(rates, [1, 0, 0], times)
    assert_allclose(found[..., 2], -np.expm1(-1e-40 * (times - 1)), rtol=1e-12)
    assert_allclose(found[..., 0], np.exp(-1e-40 * times), rtol=1e-11)


def test_a_stack_of_chains_is_solved_at_once():
    stack = [[[0, rate], [0, 0]] for rate in (1e-30, 2.0)]
    assert_allclose(chain.transition_matrix(stack, 3)[:, 0, 1], [3e-30, -np.expm1(-6)], rtol=1e-14)


def test_a_trap_makes_the_mean_time_infinite_only_where_it_can_be_reached():
    rates = np.zeros((5, 5))
    rates[0, 1] = rates[0, 4] = rates[1, 2] = rates[2, 1] = rates[3, 4] = 2
    assert chain.mean_time_to_absorption(rates).tolist() == [np.inf, np.inf, np.inf, 0.5, 0]


def test_exploring_adds_up_parallel_moves_and_stops_at_the_limit():
    states, rates = chain.explore("a", lambda state: [("b", 1), ("b", 2), ("c", 0)] * (state == "a"))
    assert (states, rates.tolist()) == (["a", "b"], [[0, 3], [0, 0]])
    with pytest.raises(ReliabilityError, match="1,000 states"):
        chain.explore([0], lambda state: [(state + 1, 1)])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: chain.mean_time_to_absorption([[0, 1]]), "square"),
        (lambda: chain.mean_time_to_absorption([[0, -1], [0, 0]]), "rate"),
        (lambda: chain.probabilities([[0, 1], [0, 0]], 0, [np.nan]), "time"),
    ],
)
def test_bad_chains_are_refused(call, cause):
    with pytest.raises(ReliabilityError, match=cause):
        call()
