"""Units that are replaced when they fail: how often, how long they are down, and how many spares it takes.

Time is cut into cells, and the failures within one are taken as evenly spread. The laws enter as exact
averages over the cells, so that a repair far shorter than a cell, or a pole of the density, does no harm.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from . import chain
from .errors import ReliabilityError
from .lifetimes.estimates import check_confidence
from .lifetimes.law import Law, integrate

MAX_DRIVES = 10_000_000
MAX_RENEWALS = 200  # mean lives within the time, for spares
_CELLS = 4096
_NEGLIGIBLE = 1e-15


@dataclass(frozen=True)
class Spares:
    """`count` spares run out with the chance `p_shortage`, which is right to about 1e-15."""

    count: int
    confidence: float
    p_shortage: float


@dataclass(frozen=True)
class Renewal:
    """The figures are for one slot at the time `hours`, but `fleet_failures` and `spares` for all of them.

    `failures` is the renewal function, and `failures_per_hour` its density. `failures_if_patched` is for
    a repair that leaves the unit as old as it was. The availabilities are None without a law of repair.
    """

    hours: float
    drives: int
    failures: float
    failures_per_hour: float
    failures_if_patched: float
    fleet_failures: float
    spares: Spares | None
    availability: float | None
    unavailability: float | None
    steady_availability: float | None
    steady_unavailability: float | None


def renew(
    law: Law,
    hours: float,
    *,
    repair: Law | None = None,
    age: float = 0.0,
    drives: int = 1,
    confidence: float = 0.95,
) -> Renewal:
    """What happens within `hours` in slots whose units are now of that `age`, and are replaced by new ones.

    The spares are counted as if replacement took no time, which errs on the safe side. They are None past
    `MAX_RENEWALS` lives in each slot.
    """
    check_confidence(confidence)
    if not 1 <= drives <= MAX_DRIVES:
        raise ReliabilityError(f"the number of drives must be from 1 to {MAX_DRIVES:,}, not {drives:,}")
    if not 0 < hours < 1e100:
        raise ReliabilityError("the time must be finite and above 0")
    grid = np.linspace(0, hours, _CELLS + 1)
    before = law.cumulative_hazard(age) if age else 0.0
    if before > 500:
        raise ReliabilityError(f"under the law {law}, no unit reaches an age of {age:g} hours")
    spent = np.maximum(law.cumulative_hazard(age + grid[1:]) - before, 0)
    first = -np.expm1(-spent)  # the chance that the present unit has failed, by the end of each cell
    working, failed = _averages(law, grid)
    repairing = _averages(repair, grid)[0] if repair else np.zeros(_CELLS)

    # By each time the present unit has failed if, and only if, a later unit works or a repair is under way.
    outlasting = working + _convolve(failed, np.diff(repairing, prepend=0))
    failures = signal.lfilter([1], outlasting, first)
    down = _convolve(repairing, failures)
    restarts = failures - np.diff(down, prepend=0)
    density = math.exp(law.log_density(age + hours) + before)
    density += restarts[::-1] @ np.diff(law.unreliability(grid[1:]), prepend=0) / grid[1]

    total = float(failures.sum())
    spares = (
        _spares(first, failed, drives, confidence)
        if hours <= MAX_RENEWALS * working.sum() * grid[1]
        else None
    )
    return Renewal(
        hours, drives, total, float(density), float(spent[-1]), drives * total, spares,
        *(_availability(law, repair, hours, float(down[-1])) if repair else (None, None, None, None)),
    )  # fmt: skip


def _averages(law: Law, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean reliability and unreliability over each cell."""
    extra = np.r_[law.landmarks(), grid[1] * 2.0 ** np.arange(-60, 0)]
    edges = np.union1d(grid, extra[extra < grid[-1]])
    cells = np.searchsorted(grid, edges[:-1], "right") - 1
    working, failed = (
        np.bincount(cells, integrate(chance, edges, order=4)) / grid[1]
        for chance in (law.reliability, law.unreliability)
    )
    if not working[0] > 0:
        raise ReliabilityError(f"the law {law} is too short for a time of {grid[-1]:g} hours")
    return working, failed


def _convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.convolve(first, second)[: len(first)]


def _availability(law: Law, repair: Law, hours: float, down: float) -> tuple[float, float, float, float]:
    if law.name == repair.name == "exponential":
        down = float(chain.probabilities([[0, 1 / law.mean], [1 / repair.mean, 0]], 0, hours)[1])
    life, outage = (each.remaining_life(0) * each.reliability(0) for each in (law, repair))
    if math.isinf(outage):
        raise ReliabilityError(f"the law of repair, {repair}, has no finite mean")
    down = min(max(down, 0), 1)
    return 1 - down, down, float(1 / (1 + outage / life)), float(outage / (life + outage))


def _spares(first: np.ndarray, failed: np.ndarray, drives: int, confidence: float) -> Spares:
    at_least, reached = [1.0], first  # the chances of 0 or more failures in one slot, 1 or more, and so on
    while reached[-1] * drives > _NEGLIGIBLE or len(at_least) == 1:
        at_least.append(reached[-1])
        reached = signal.fftconvolve(failed, np.diff(reached, prepend=0))[:_CELLS]
    least, chances = _sum_of_copies(np.maximum(-np.diff(at_least, append=0), 0), drives)
    beyond = np.r_[np.cumsum(chances[::-1])[-2::-1], 0]
    enough = int(np.argmax(beyond <= 1 - confidence))
    return Spares(least + enough, confidence, float(beyond[enough]) or _NEGLIGIBLE)


def _sum_of_copies(chances: np.ndarray, copies: int) -> tuple[int, np.ndarray]:
    """The law of a sum of independent counts: its least value of note, and the chances from there on."""
    if copies == 1:
        return 0, chances
    least, half = _sum_of_copies(chances, copies // 2)
    method, noise = ("fft", 1e-14) if len(half) > 4000 else ("direct", 1e-30)
    whole = signal.convolve(half, half, method=method)
    whole = signal.convolve(whole, chances, method=method) if copies % 2 else whole
    kept = np.flatnonzero(whole > noise * whole.max())
    return 2 * least + int(kept[0]), whole[kept[0] : kept[-1] + 1] / whole.sum()


@dataclass(frozen=True)
class Triples:
    """Of the `systems` with three unequal first lives, those in which they rise. By chance a sixth would."""

    systems: int
    rising: int
    p_worsening: float
    p_improving: float


@dataclass(frozen=True)
class Trend:
    """`laplace` is positive where failures come faster and faster; `p_value` is Lewis and Robinson's.

    `verdict` is "worsening", "improving" or "no trend", at that confidence.
    """

    failures: int
    laplace: float
    p_value: float
    verdict: str
    triples: Triples | None


def trend_test(histories: Iterable[ArrayLike], confidence: float = 0.95) -> Trend:
    """Whether each repair makes a system as good as new. A history is one system's times between failures."""
    check_confidence(confidence)
    systems = [np.ravel(history).astype(float) for history in histories]
    if not all(np.all(np.isfinite(lives) & (lives >= 0)) for lives in systems):
        raise ReliabilityError("the times between failures must be finite, and 0 or more")
    usable = [lives for lives in systems if len(lives) > 1 and lives.any()]
    inner = np.concatenate([[], *(np.cumsum(lives)[:-1] / lives.sum() for lives in usable)])
    if len(inner) < 3:
        raise ReliabilityError("a trend test takes four failures of one system, or two each of three")
    excess = float((inner - 0.5).sum())
    # Laplace's variance holds for exponential lives. This is the variance over every order of the lives seen.
    variance = sum((len(lives) + 1) * lives.var() / lives.mean() ** 2 for lives in usable) / 12
    p_value = float(2 * stats.norm.sf(abs(excess) / math.sqrt(variance))) if variance > 1e-20 else 1.0
    verdict = "no trend" if p_value > 1 - confidence else "worsening" if excess > 0 else "improving"
    return Trend(
        sum(map(len, systems)), excess * math.sqrt(12 / len(inner)), p_value, verdict, _triples(systems)
    )


def _triples(systems: list[np.ndarray]) -> Triples | None:
    triples = [lives[:3] for lives in systems if len(set(lives[:3])) == 3]
    if len(triples) < 2:
        return None
    rising = sum(bool(a < b < c) for a, b, c in triples)
    chance = stats.binom(len(triples), 1 / 6)
    return Triples(len(triples), rising, float(chance.cdf(rising)), float(chance.sf(rising - 1)))
