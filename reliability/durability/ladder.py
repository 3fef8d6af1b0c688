"""A layout's risk by the number of disks down: the rungs of the ladder that its chain climbs.

With equal disks the rungs are exact, except for shortened Hamming codes. Otherwise each rung is an average
over the sets of disks that may be down, each weighted by the product of its failure rates. That is how often
the sets occur in the long run, so it costs n × m steps where the full chain would have 2^n states.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from erasure.layout import Layout

from ..chain import Floats
from .scenario import syndromes

MAX_DOWN = 128


class Rung(NamedTuple):
    """The rates of failures that are survived and that are fatal, and how many disks must not fail."""

    onward: float
    fatal: float
    critical: float


@lru_cache(maxsize=32)
def rungs(layout: Layout, rates: tuple[float, ...], lost: tuple[int, ...] = ()) -> tuple[Rung, ...]:
    """The rungs for no more, one more, two more … disks down than those `lost`, up to `MAX_DOWN`."""
    if layout.is_mds:
        ladder = _any_k([rate for slot, rate in enumerate(rates) if slot not in lost], layout.k)
    else:
        build = {"raid10": _mirrors, "raid01": _halves, "raid2": _hamming}[layout.kind]
        ladder = build(layout, np.array(rates), lost)
    return tuple(islice(ladder, MAX_DOWN + 1))


def _any_k(rates: Sequence[float], k: int) -> Iterator[Rung]:
    if min(rates) == max(rates):
        totals = (up * rates[0] for up in range(len(rates), 0, -1))
    else:
        totals = (onward for onward, _ in _averages(np.array(rates), np.zeros(len(rates))))
    for _ in range(len(rates) - k):
        yield Rung(next(totals), 0, 0)
    yield Rung(0, next(totals), k)


def _mirrors(layout: Layout, rates: Floats, lost: Sequence[int]) -> Iterator[Rung]:
    """RAID 10: a mirror with one disk down is lost with the other."""
    alone = float(sum(rates[slot ^ 1] for slot in lost))
    pairs = np.delete(rates.reshape(-1, 2), [slot // 2 for slot in lost], axis=0)
    for down, (onward, fatal) in enumerate(_averages(pairs.sum(axis=1), 2 * pairs.prod(axis=1))):
        yield Rung(onward, alone + fatal, len(lost) + down)


def _averages(rates: Floats, exposures: Floats) -> Iterator[tuple[float, float]]:
    """With 0, 1, 2 … units down: the mean rate of the units still up, and the mean fatal rate of those down.

    A unit's exposure is its rate times its fatal rate once down. Entry j of `weight` sums the products over
    all sets within the first j units: an elementary symmetric polynomial, scaled to stay in range.
    """
    weight, fatal = np.ones(len(rates) + 1), np.zeros(len(rates) + 1)
    for down in range(1, len(rates) + 1):
        more = np.cumsum(rates * weight[:-1])
        yield down * float(more[-1]), float(fatal[-1])
        fatal = np.append(0, np.cumsum(rates * fatal[:-1] + exposures * weight[:-1]) / more[-1])
        weight = np.append(0, more / more[-1])
    yield 0, float(fatal[-1])


def _halves(layout: Layout, rates: Floats, lost: Sequence[int]) -> Iterator[Rung]:
    """RAID 0+1 on a classic controller: one failure takes its whole half out."""
    first, second = rates.reshape(2, -1).sum(axis=1).tolist()
    if lost:
        yield Rung(0, second if lost[0] < layout.k else first, layout.k)
    else:
        yield Rung(first + second, 0, 0)
        yield Rung(0, 2 * first * second / (first + second), layout.k)


def _hamming(layout: Layout, rates: Floats, lost: Sequence[int]) -> Iterator[Rung]:
    """RAID 2. A row holds the syndromes reduced by those of the disks down, so 0 is down or critical."""
    rows = np.array([syndromes(layout)], dtype=np.uint8)
    for slot in lost:
        rows = np.minimum(rows, rows ^ rows[0, slot])
    exposed = rows[0] == 0
    exposed[list(lost)] = False
    weight, fatal = np.ones(1), np.array([rates[exposed].sum()])
    for down in range(len(lost), layout.m + 1):
        critical = weight @ (rows == 0).sum(axis=1) - down
        yield Rung(float(weight @ (rows != 0) @ rates), float(fatal.sum()), max(float(critical), 0))
        if down < layout.m:
            rows, weight, fatal = _one_more_down(rows, weight, fatal, rates)


def _one_more_down(
    rows: np.ndarray, weight: Floats, fatal: Floats, rates: Floats
) -> tuple[np.ndarray, Floats, Floats]:
    row, slot = np.nonzero(rows)
    before, syndrome = rows[row], rows[row, slot, None]
    twins = before == syndrome
    twins[np.arange(len(slot)), slot] = False
    after = np.minimum(before, before ^ syndrome)
    _, first, index = np.unique(after.view(f"V{len(rates)}").ravel(), return_index=True, return_inverse=True)
    new_weight = np.bincount(index, weight[row] * rates[slot])
    new_fatal = np.bincount(index, (fatal[row] + weight[row] * np.einsum("ij,j", twins, rates)) * rates[slot])
    return after[first], new_weight / new_weight.sum(), new_fatal / new_weight.sum()
