"""Brute force in exact fractions, as an oracle for the fast methods."""

import math
from fractions import Fraction
from itertools import product

import pytest
from hypothesis import strategies as st

probabilities = st.sampled_from(["0", "1", "0.5", "0.9", "0.37", "0.999", "1e-9", "0.99999999999999999999"])


def close(value, rel=1e-11):
    """Within a relative error, however small the value."""
    return pytest.approx(value if isinstance(value, list | tuple) else float(value), rel=rel, abs=0)


def expectation(reliabilities, measure):
    """The mean of `measure(state)`, where a state tells for each independent part whether it works."""
    ps = [Fraction(str(p)) for p in reliabilities]
    total = Fraction(0)
    for state in product((False, True), repeat=len(ps)):
        if value := measure(state):
            total += value * math.prod(p if up else 1 - p for p, up in zip(ps, state, strict=True))
    return total


def assert_chances(result, works):
    assert result.reliability == close(works)
    assert result.unreliability == close(1 - works)


def can_match(choices, free):
    """Whether each of `choices` can be given a member of its own from `free`."""
    return not choices or any(can_match(choices[1:], free - {each}) for each in free & set(choices[0]))
