"""From one group to many, and from chances over time to a mean life."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..chain import Floats

_PANELS = 24
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def in_series(intact: ArrayLike, lost: ArrayLike, count: ArrayLike) -> tuple[Floats, Floats]:
    """The chances that `count` independent groups are all intact, and that one is lost, to full precision."""
    with np.errstate(divide="ignore"):
        log_intact = np.where(np.less(lost, 0.5), np.log1p(-np.minimum(lost, 0.5)), np.log(intact)) * count
    return np.exp(log_intact), np.abs(np.expm1(log_intact))


def mean_life(chances: Callable[[Floats], tuple[Floats, Floats]], least: float, most: float) -> float:
    """The integral of the chance to be intact over all time, which lies roughly from `least` to `most`.

    A coarse pass finds where that chance falls, and Gauss-Legendre panels in log time cover that stretch.
    """
    times = np.exp(np.arange(np.log(least) - 18, np.log(most) + 6))
    intact, lost = chances(times)
    negligible = 1e-14 * np.max(intact * times)
    first = max(int(np.count_nonzero(lost * times < negligible)) - 1, 0)
    last = min(int(np.flatnonzero(intact * times > negligible)[-1]) + 1, len(times) - 1)
    width = (last - first) / _PANELS
    nodes = times[first] * np.exp(width * (np.arange(_PANELS)[:, None] + (_NODES + 1) / 2))
    return float(times[first] * intact[first] + width / 2 * np.sum(chances(nodes)[0] * nodes * _WEIGHTS))
