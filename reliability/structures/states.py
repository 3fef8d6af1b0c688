"""Working states of n units that can each do n jobs.

A state is an n×n matrix of working and failed elements, and it works if every unit can be given a job of
its own. Rather than list the 2^(n²) states, we add one row at a time and remember only the family of
column sets that the rows so far can be matched onto. Families that differ by a renaming of columns have
the same future, so they are merged.

A family is an integer whose bit s says that the column set s belongs. The counts by number of working
elements are a polynomial, also held in one integer, with a field of n² + 1 bits for each coefficient.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from ..errors import ReliabilityError
from .chance import Chance, Probability

MAX_UNITS = 9


@dataclass(frozen=True)
class WorkingStates:
    """`by_working[j]` states work with exactly j working elements. The chances need an element's."""

    n: int
    total: int
    by_working: tuple[int, ...]
    reliability: float | None
    unreliability: float | None


def working_states(n: int, element: Probability | None = None) -> WorkingStates:
    """Count the working states of the n×n system, whose elements each work with the chance `element`."""
    if not 1 <= n <= MAX_UNITS:
        raise ReliabilityError(f"n is {n}, but must be from 1 to the limit of {MAX_UNITS}")
    chance = None if element is None else Chance.of(element)
    working = _count(n)
    if chance is None:
        return WorkingStates(n, sum(working), working, None, None)
    failing = tuple(math.comb(n * n, j) - count for j, count in enumerate(working))
    return WorkingStates(n, sum(working), working, _weigh(working, chance), _weigh(failing, chance))


def _weigh(counts: tuple[int, ...], chance: Chance) -> float:
    p, q = chance
    return min(1.0, math.fsum(count * p**j * q ** (len(counts) - 1 - j) for j, count in enumerate(counts)))


def _count(n: int) -> tuple[int, ...]:
    field, columns = n * n + 1, _Columns(n)
    rows = [1 << field * row.bit_count() for row in range(1 << n)]
    polynomials = {1: 1}
    for _ in range(n):
        renamed = cache(columns.renamed)
        following: dict[int, int] = defaultdict(int)
        for family, polynomial in polynomials.items():
            ways: dict[int, int] = defaultdict(int)
            for extended, row in zip(columns.extensions(family), rows, strict=True):
                ways[extended] += row
            merged: dict[int, int] = defaultdict(int)
            for extended in ways.keys() - {0}:
                merged[renamed(extended)] += ways[extended]
            for extended, factor in merged.items():
                following[extended] += polynomial * factor
        polynomials = following
    (polynomial,) = polynomials.values()
    return tuple(polynomial >> field * j & (1 << field) - 1 for j in range(field))


class _Columns:
    """Operations on families of column sets."""

    def __init__(self, n: int) -> None:
        self.holding = [sum(1 << s for s in range(1 << n) if s >> column & 1) for column in range(n)]

    def extensions(self, family: int) -> list[int]:
        """The family after one more row, for each of the 2ⁿ rows."""
        extended = [0]
        for column, holding in enumerate(self.holding):
            matched = (family & ~holding) << (1 << column)
            extended += [other | matched for other in extended]
        return extended

    def renamed(self, family: int) -> int:
        """The family with its columns sorted by how often they occur, alone and in pairs.

        Two families of one shape may yet stay apart, which costs time but no accuracy.
        """
        sets = [family & holding for holding in self.holding]
        keys = [sorted([(mine & other).bit_count() for other in sets]) for mine in sets]
        for a in range(len(keys)):
            b = keys.index(min(keys[a:]), a)
            if a != b:
                keys[a], keys[b] = keys[b], keys[a]
                shift = (1 << b) - (1 << a)
                moved = (family ^ family >> shift) & self.holding[a] & ~self.holding[b]
                family ^= moved | moved << shift
        return family
