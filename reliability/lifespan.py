"""The mean time to failure, as the area under a reliability curve whose scale is not known beforehand."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

Curve = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-11
_MOST_PANELS = 66

# Clenshaw and Curtis's rule includes the ends of a panel, so that no step of a falling curve can hide.
_POINTS = chebyshev.chebpts2(33)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))


def mean_life(reliability: Curve, least: float = 1e-17, most: float = 1e297) -> float:
    """∫R(t) dt for a falling R, as ∫t R(t) d(ln t) over panels that are halved until they are smooth.

    `least` and `most` are rough bounds on the result. Close ones save time.
    """
    first, last = math.log(least) - 30, math.log(most) + 6
    scan = np.linspace(first, last, 1 + min(math.ceil((last - first) / 4), _MOST_PANELS))
    values = reliability(hours := np.exp(scan))
    floor = float((values * hours).max())
    if not floor:
        return 0.0
    if values[-1] * hours[-1] > _TOLERANCE * floor:
        return math.inf
    counts = values[:-1] * hours[1:] > _TOLERANCE * floor / 100
    starts, width, total = scan[:-1][counts], scan[1] - scan[0], 0.0
    while len(starts):
        hours = np.exp(starts[:, np.newaxis] + width * (_POINTS + 1) / 2)
        heights = hours * reliability(hours.ravel()).reshape(hours.shape)
        areas = heights @ _WEIGHTS * width / 2
        errors = np.abs(heights @ _TO_SERIES[-4:].T).sum(axis=1) * width
        rough = errors > _TOLERANCE * max(floor, total + areas.sum())
        total += areas[~rough].sum()
        width /= 2
        starts = np.concatenate([starts[rough], starts[rough] + width])
    return float(total)
