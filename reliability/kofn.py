"""k-out-of-n systems of unequal parts, by Rushdi's recurrence in O(n) memory.

With R(i, j) the chance that at least i of the first j parts work,

    R(i, j) = p[j] R(i-1, j-1) + q[j] R(i, j-1)

The chance that fewer work obeys the same recurrence from the opposite boundary. Both are computed, so
neither is ever taken from 1, and a probability of 1e-60 keeps its digits.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .chain import Floats
from .errors import ReliabilityError

MAX_PARTS = 100_000


@dataclass(frozen=True)
class KOutOfN:
    """Each figure is a float, or an array: first over k = 0 … n if no k was given, then over the times."""

    reliability: Any
    unreliability: Any


def k_out_of_n(
    k: int | None,
    reliabilities: ArrayLike | None = None,
    *,
    unreliabilities: ArrayLike | None = None,
    system: str = "G",
) -> KOutOfN:
    """The chances that a system of independent parts works, and that it fails.

    A "G" system is good while at least k parts work; an "F" system fails once at least k parts have failed.
    `k=None` answers for every k from 0 to n at once.

    Give each part's reliability, its unreliability, or both where both are known to full precision. The
    first axis runs over the parts, and any others (times, say) carry over to the result.
    """
    if system.upper() not in ("G", "F"):
        raise ReliabilityError(f"the system is G or F, not {system!r}")
    works, fails = _parts(reliabilities, unreliabilities)
    n = len(works)
    if k is not None and (not isinstance(k, int | np.integer) or not 0 <= k <= n):
        raise ReliabilityError(f"k must be a whole number from 0 to the number of parts, {n}, not {k}")
    counts_failures = system.upper() == "F"
    if k is not None and 2 * k > n + 1:  # the dual system has the shorter table
        k, counts_failures = n - k + 1, not counts_failures
    counted, other = (fails, works) if counts_failures else (works, fails)
    table = _at_least(counted, other, n if k is None else k)
    sides = table.swapaxes(0, 1) if k is None else table[k]
    reached, missed = sides.tolist() if sides.ndim == 1 else sides
    return KOutOfN(missed, reached) if counts_failures else KOutOfN(reached, missed)


def _at_least(counted: Floats, other: Floats, most: int) -> Floats:
    """For each i up to `most`, the chances that at least i of the events happen, and that fewer do."""
    table = np.zeros((most + 1, 2, *counted.shape[1:]))
    table[0, 0] = table[1:, 1] = 1
    for j, (p, q) in enumerate(zip(counted, other, strict=True), 1):
        top = min(j, most)
        carried = p * table[:top]
        table[1 : top + 1] *= q
        table[1 : top + 1] += carried
        if j % 32 == 0:  # subnormal numbers have no digits left to keep, and are many times slower
            table[table < np.finfo(float).tiny] = 0
    return np.minimum(table, 1)


def _parts(reliabilities: ArrayLike | None, unreliabilities: ArrayLike | None) -> tuple[Floats, Floats]:
    if reliabilities is None:
        if unreliabilities is None:
            raise ReliabilityError("give the parts' reliabilities or their unreliabilities")
        fails = _probabilities(unreliabilities)
        return _complement(fails), fails
    works = _probabilities(reliabilities)
    fails = _complement(works) if unreliabilities is None else _probabilities(unreliabilities)
    if works.shape != fails.shape or not np.allclose(works + fails, 1, rtol=0, atol=1e-9):
        raise ReliabilityError("each part's reliability and unreliability must add up to 1")
    return works, fails


def _probabilities(values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ReliabilityError("the parts must be numbers, or rows of numbers of one length") from None
    if array.ndim == 0 or not 1 <= len(array) <= MAX_PARTS:
        raise ReliabilityError(f"give a list of 1 to {MAX_PARTS:,} parts")
    if (wrong := array[~((array >= 0) & (array <= 1))]).size:
        raise ReliabilityError(f"{wrong[0]:g} is no probability: it must lie from 0 to 1")
    return array


def _complement(values: Floats) -> Floats:
    """1 - p. A plain list was typed in decimal, so 0.999999999999 leaves 1e-12 and not 0.99998e-12."""
    if values.ndim > 1:
        return 1 - values
    return np.array([float(1 - Decimal(repr(value))) for value in values.tolist()])
