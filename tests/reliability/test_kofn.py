from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom

from reliability import ReliabilityError, k_out_of_n


@pytest.mark.parametrize(
    ("k", "parts", "fails"),
    [
        (1, [0.8, 0.9], 2e-2),
        (3, [0.9, 0.8, 0.85, 0.75], 1.4125e-1),
        (3, [0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.65], 3.141875e-3),
        (17, [0.9999] * 10 + [0.999] * 10, 3.493902592e-10),
        (20, [0.9999] * 14 + [0.999] * 14, 1.057103927e-23),
        (1, [0.999999999999] * 5, 1e-60),
        (0, [0.1, 0.2], 0),
    ],
)
def test_known_systems(k, parts, fails):
    result = k_out_of_n(k, parts)
    assert_allclose([result.reliability, result.unreliability], [1 - fails, fails], rtol=1e-9)


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=6), st.sampled_from("GF"))
def test_every_k_matches_enumeration(thousandths, system):
    parts, n = [Fraction(value, 1000) for value in thousandths], len(thousandths)
    every = k_out_of_n(None, parts, system=system)
    for k in range(n + 1):
        works = sum(
            prod(p if up else 1 - p for p, up in zip(parts, state, strict=True))
            for state in product((0, 1), repeat=n)
            if (sum(state) >= k if system == "G" else n - sum(state) < k)
        )
        one = k_out_of_n(k, parts, system=system)
        assert_allclose([one.reliability, every.reliability[k]], float(works), rtol=1e-13)
        assert_allclose([one.unreliability, every.unreliability[k]], float(1 - works), rtol=1e-13)


def test_parts_may_be_arrays_over_time():
    fails = np.array([1e-20, 1e-3, 0.5])
    result = k_out_of_n(8, unreliabilities=np.tile(fails, (10, 1)))
    assert_allclose(result.unreliability, binom.sf(2, 10, fails), rtol=1e-12)


def test_ten_thousand_parts_match_the_binomial_law():
    result = k_out_of_n(None, [0.99] * 10_000)
    ks = np.arange(9500, 10_001)
    assert_allclose(result.unreliability[ks], binom.sf(10_000 - ks, 10_000, 0.01), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((1, [1.5]), {}, "1.5 is no probability"),
        ((1, [float("nan")]), {}, "nan is no probability"),
        ((3, [0.5, 0.5]), {}, "from 0 to the number of parts"),
        ((1.5, [0.5, 0.5]), {}, "whole number"),
        ((0, []), {}, "1 to 100,000"),
        ((1, ["x"]), {}, "numbers"),
        ((1,), {}, "give the parts"),
        ((1, [0.5]), {"unreliabilities": [0.4]}, "add up to 1"),
        ((1, [0.5]), {"system": "H"}, "G or F"),
    ],
)
def test_bad_systems_are_refused(arguments, options, cause):
    with pytest.raises(ReliabilityError, match=cause):
        k_out_of_n(*arguments, **options)
