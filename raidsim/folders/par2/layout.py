"""Choosing the slice size of a new set, and dividing its recovery slices among volumes, as par2cmdline does."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InvalidInput
from .packets import MOST_SLICES

DEFAULT_SLICES = 2000


def count_slices(sizes: ArrayLike, slice_size: int) -> int:
    """How many slices files of these sizes have. Each file starts a new one."""
    return int(np.sum(-(-np.asarray(sizes, np.int64) // slice_size)))


def slice_size_for(sizes: Sequence[int], most_slices: int) -> int:
    """The smallest size, a multiple of 4, that makes at most so many slices."""
    array = np.asarray(sizes, np.int64)
    if (files := np.count_nonzero(array)) > most_slices:
        raise InvalidInput(
            f"{files:,} files need a slice each, and only {most_slices:,} slices are allowed "
            f"(PAR2 holds at most {MOST_SLICES:,})"
        )
    candidates = range(4, int(array.max(initial=0)) + 8, 4)
    first_to_fit = bisect_left(candidates, True, key=lambda size: count_slices(array, size) <= most_slices)
    return candidates[first_to_fit]


def doubling(count: int) -> list[int]:
    """Volumes of 1, 2, 4... recovery slices, so that a download can fetch about as many as it needs."""
    return [min(1 << index, count - (1 << index) + 1) for index in range(count.bit_length())]


def uniform(count: int, volumes: int) -> list[int]:
    """Volumes of equal size, the first ones taking the remainder."""
    size, larger = divmod(count, volumes)
    return [size + 1] * larger + [size] * (volumes - larger)


def limited(count: int, largest: int) -> list[int]:
    """Doubling volumes, and then ones of the `largest` size."""
    full = max(count // largest - 1, 0)
    return doubling(count - full * largest) + [largest] * full


def exponents_of(counts: Sequence[int], first: int = 0) -> list[range]:
    """The recovery slices of each volume, from their numbers."""
    return [range(start, stop) for start, stop in pairwise(accumulate(counts, initial=first))]
