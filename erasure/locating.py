"""Finds the corrupt shards of a stripe from its parity alone."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from .decoding import recipe
from .errors import InvalidArgument
from .field import Elements
from .generators import Generator, difference_products
from .matrix import multiply, row_reduce

MAX_SUBSETS = 100_000


def wrong_words(code: Generator, present: Sequence[int], spares: Sequence[int], words: Elements) -> list[int]:
    """Which shards are wrong at one position, where they hold `words`. Empty if that is beyond telling.

    `spares` are the present shards that the others determine; half as many errors can be located.
    """
    checks = _polynomial_checks(code, present) if code.points is not None else _checks(code, present, spares)
    syndrome = multiply(code.field, checks, words[:, None])
    if code.points is not None:
        found = _by_locator(code, code.points[present], syndrome[:, 0])
    else:
        found = _by_search(code, checks, syndrome)
    return [present[index] for index in found]


def _polynomial_checks(code: Generator, present: Sequence[int]) -> Elements:
    """Rows that give zero on every codeword; on errors, row r gives a sum of r-th powers of their points."""
    assert code.points is not None and code.divisors is not None
    field, points = code.field, code.points[present]
    weights = field.div(code.divisors[present], difference_products(field, points, points))
    return field.mul(field.pow(points, np.arange(len(present) - code.rows.shape[1])[:, None]), weights)


def _by_locator(code: Generator, points: Elements, syndrome: Elements) -> list[int]:
    """Peterson's method: the shortest recurrence that the syndrome obeys has the errors' points as roots."""
    hankel = np.lib.stride_tricks.sliding_window_view(syndrome, len(syndrome) // 2 + 1)
    reduced, pivots = row_reduce(code.field, hankel)
    errors = len(pivots)
    if errors == hankel.shape[1] or pivots != list(range(errors)):
        return []
    values = np.ones_like(points)
    for coefficient in reduced[:errors, errors][::-1]:
        values = code.field.mul(values, points) ^ coefficient
    roots = np.flatnonzero(values == 0).tolist()
    return roots if len(roots) == errors else []


def _checks(code: Generator, present: Sequence[int], spares: Sequence[int]) -> Elements:
    """Each spare shard minus its recipe."""
    checks = recipe(code, set(present) - set(spares), spares)
    checks[range(len(spares)), spares] = 1
    return checks[:, present]


def _by_search(code: Generator, checks: Elements, syndrome: Elements) -> list[int]:
    """The smallest set of shards that explains the syndrome, if no other of its size does."""
    shards, tried = checks.shape[1], 0
    for size in range(1, len(checks) // 2 + 1):
        tried += comb(shards, size)
        if tried > MAX_SUBSETS:
            raise InvalidArgument(
                f"locating {size} corrupt shards in a matrix of your own takes more than {MAX_SUBSETS:,} "
                "trials: use the 'vandermonde' or 'cauchy' matrix"
            )
        found = [
            subset
            for subset in combinations(range(shards), size)
            if size not in row_reduce(code.field, np.hstack([checks[:, subset], syndrome]))[1]
        ]
        if found:
            return list(found[0]) if len(found) == 1 else []
    return []
