"""Laws that are built from exponentials: series, parallel, triangle and piecewise. Rates are per hour."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from .. import chain
from .law import Law

Numbers = Sequence[float] | np.ndarray


def _plain(**parameters: Numbers) -> dict[str, list[float]]:
    return {name: [float(value) for value in values] for name, values in parameters.items()}


def series(weights: Numbers, rates: Numbers) -> "PhaseLaw":
    """Exclusive modes of failure: with the chance weights[i], the life is exponential at rates[i]."""
    return PhaseLaw("series", _plain(weights=weights, rates=rates), weights, np.zeros(len(rates) - 1), rates)


def parallel(rates: Numbers) -> "PhaseLaw":
    """Stages that are all passed, one after another: the sum of exponential times."""
    stages = np.eye(len(rates))
    return PhaseLaw("parallel", _plain(rates=rates), stages[0], rates[:-1], stages[-1] * rates[-1])


def triangle(advance: Numbers, rates: Numbers) -> "PhaseLaw":
    """Stages of wear: stage i moves on at advance[i], and fails at rates[i]."""
    return PhaseLaw("triangle", _plain(advance=advance, rates=rates), np.eye(len(rates))[0], advance, rates)


class PhaseLaw(Law):
    """The time to pass through a row of states.

    Sums of exponentials cancel when rates are close, and fail when they are equal. So the states are
    solved as a Markov chain. Two states, which a fit tries thousands of times, have a safe closed form.
    """

    def __init__(
        self, name: str, parameters: Mapping[str, Any], start: Numbers, advance: Numbers, failure: Numbers
    ) -> None:
        self.name, self.parameters = name, parameters
        self._start = np.asarray(start, float) / np.sum(start)
        self._failure = np.asarray(failure, float)
        self._leave = self._failure + np.r_[advance, 0]
        self._generator = np.diag(np.asarray(advance, float), 1) - np.diag(self._leave)
        self._horizon = 600 / self._leave.min()  # beyond it, the chances would underflow

    @cached_property
    def _lives(self) -> np.ndarray:
        return linalg.solve_triangular(-self._generator, np.ones(len(self._start)))

    @property
    def mean(self) -> float:
        return float(self._start @ self._lives)

    @property
    def variance(self) -> float:
        return float(2 * self._start @ linalg.solve_triangular(-self._generator, self._lives)) - self.mean**2

    def _states(self, hours: np.ndarray) -> np.ndarray:
        """The chance of each state, the last being failure, along a new last axis."""
        hours = np.minimum(hours, self._horizon)
        if len(self._start) == 2:
            return self._two_states(hours)
        rates = np.pad(np.c_[self._generator, self._failure], ((0, 1), (0, 0)))
        return chain.probabilities(rates, np.r_[self._start, 0], hours)

    def _two_states(self, hours: np.ndarray) -> np.ndarray:
        (first, second), (a, b), advance = self._start, self._leave, self._generator[0, 1]
        slow, gap = min(a, b) * hours, np.maximum(abs(a - b) * hours, 1e-300)
        fading, parted = np.exp(-slow), -np.expm1(-gap)
        moved = first * advance * hours * fading * (parted / gap)
        through = _two_events(slow) + slow * fading * (parted - _two_events(gap, per=gap))
        failed = first * (advance * through - self._failure[0] * np.expm1(-a * hours)) / a
        failed -= second * np.expm1(-b * hours)
        return np.stack([first * np.exp(-a * hours), second * np.exp(-b * hours) + moved, failed], axis=-1)

    def _overtime(self, hours: np.ndarray) -> np.ndarray:
        return np.maximum(hours - self._horizon, 0) * self._leave.min()

    def _log_reliability(self, hours: np.ndarray) -> np.ndarray:
        states = self._states(hours)
        failed, working = states[..., -1], states[..., :-1].sum(-1)
        return np.where(failed < 0.5, np.log1p(-failed), np.log(working)) - self._overtime(hours)

    def _log_density(self, hours: np.ndarray) -> np.ndarray:
        return np.log(self._states(hours)[..., :-1] @ self._failure) - self._overtime(hours)

    def _remaining_life(self, age: float) -> float:
        working = self._states(np.asarray(age))[:-1]
        return float(working @ self._lives / working.sum())


def _two_events(x: np.ndarray, per: np.ndarray | float = 1.0) -> np.ndarray:
    """The Poisson chance of two events or more, over `per`. Near 0 the difference would cancel."""
    small = np.minimum(x, 0.01)
    series = 1 / 2 + small * (1 / 6 + small * (1 / 24 + small * (1 / 120 + small * (1 / 720 + small / 5040))))
    return np.where(
        x < 0.01, small / per * small * series * np.exp(-small), (-np.expm1(-x) - x * np.exp(-x)) / per
    )


class PiecewiseLaw(Law):
    """A constant hazard between given ages. The last rate holds for ever."""

    name = "piecewise"

    def __init__(self, rates: Numbers, breaks: Numbers) -> None:
        self.parameters = _plain(rates=rates, breaks=breaks)
        self._rates = np.asarray(rates, float)
        self._starts = np.r_[0.0, breaks]
        self._spent = np.r_[0.0, np.cumsum(self._rates[:-1] * np.diff(self._starts))]

    @property
    def corners(self) -> tuple[float, ...]:
        return tuple(self.parameters["breaks"])

    @property
    def mean(self) -> float:
        return self._integrals(0.0)[0]

    @property
    def variance(self) -> float:
        mean, moment = self._integrals(0.0)
        return 2 * moment - mean**2

    def _remaining_life(self, age: float) -> float:
        return self._integrals(age)[0]

    def _integrals(self, age: float) -> tuple[float, float]:
        """The integrals of R(t) and t R(t) from that age on, for one that works then."""
        starts = np.r_[age, self._starts[self._starts > age]]
        rates = np.maximum(self._rates[self._piece(starts)], 1e-100)
        spent = rates * np.diff(np.r_[starts, np.inf])
        reached = np.exp(-np.r_[0, np.cumsum(spent[:-1])])
        within = -np.expm1(-spent) / rates
        moments = starts * within + special.gammainc(2, spent) / rates**2
        return float(reached @ within), float(reached @ moments)

    def _piece(self, hours: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, hours, "right") - 1

    def _log_reliability(self, hours: np.ndarray) -> np.ndarray:
        piece = self._piece(hours)
        return -(self._spent[piece] + self._rates[piece] * (hours - self._starts[piece]))

    def _log_density(self, hours: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self._starts[1:], hours)  # a failure at a break ends the piece before it
        return np.log(self._rates[piece]) + self._log_reliability(hours)

    def _quantile(self, shares: np.ndarray) -> np.ndarray:
        target = -np.log1p(-shares)
        piece = np.searchsorted(self._spent, target, "right") - 1
        return self._starts[piece] + (target - self._spent[piece]) / self._rates[piece]
