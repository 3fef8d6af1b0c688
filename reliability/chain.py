"""Continuous-time Markov chains, solved without a subtraction, so that tiny probabilities keep their digits.

A chain is a square matrix of rates: `rates[i, j]` leads from state i to state j, and the diagonal is ignored.
A state that nothing leaves is absorbing. Means come from the elimination of Grassmann, Taksar and
Heyman, and probabilities over time from uniformization with repeated squaring.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import ReliabilityError

Floats = NDArray[np.float64]
State = TypeVar("State", bound=Hashable)

MAX_STATES = 1000


class TooManyStates(ReliabilityError):
    """The chain is larger than `MAX_STATES`."""

    def __init__(self) -> None:
        super().__init__(f"the model has more than {MAX_STATES:,} states, which is the limit")


def explore(
    seeds: Iterable[State], moves: Callable[[State], Iterable[tuple[State, float]]]
) -> tuple[list[State], Floats]:
    """The states within reach, seeds first, and their rates. `moves(state)` yields (next state, rate)."""
    states = list(dict.fromkeys(seeds))
    index = {state: i for i, state in enumerate(states)}
    edges = []
    for source, state in enumerate(states):  # the list grows as we go
        for target, rate in moves(state):
            if rate == 0 or target == state:
                continue
            if target not in index:
                index[target] = len(states)
                states.append(target)
            edges.append((source, index[target], rate))
        if len(states) > MAX_STATES:
            raise TooManyStates
    rates = np.zeros((len(states), len(states)))
    for source, destination, rate in edges:
        rates[source, destination] += rate
    return states, rates


def mean_time_to_absorption(rates: ArrayLike) -> Floats:
    """The mean time from each state: 0 from an absorbing one, infinite where absorption is not certain."""
    flow = _checked(rates)
    size = len(flow)
    transient = np.flatnonzero(flow.any(axis=1))
    time, leaving, mean = np.ones(size), np.zeros(size), np.zeros(size)
    with np.errstate(over="ignore", divide="ignore"):
        for state in transient[::-1]:
            flow[state, state] = 0
            leaving[state] = flow[state].sum()
            sources = np.flatnonzero(flow[:state, state])
            time[state] /= leaving[state]
            time[sources] += flow[sources, state] * time[state]
            if leaving[state]:
                flow[state] /= leaving[state]
            flow[sources] += np.outer(flow[sources, state], flow[state])
            flow[sources, state] = 0
        for state in transient:
            targets = np.flatnonzero(flow[state])
            mean[state] = time[state] + flow[state, targets] @ mean[targets]
    return mean


def probabilities(rates: ArrayLike, start: int | ArrayLike, times: ArrayLike) -> Floats:
    """The probability of each state at each time, with the shape of `times` and one more axis for the state.

    `start` is a state, or a probability for each. To keep digits, add up the states wanted; never take
    the others from 1.
    """
    flow, when = _checked(rates), _checked_times(times)
    first = np.eye(len(flow))[start] if isinstance(start, int | np.integer) else np.asarray(start, float)
    jumps, speed, step = _uniformized(flow)
    rest = np.fmod(when.ravel(), step)
    rows = _poisson_mixture(np.tile(first, (when.size, 1)), jumps, speed * rest[:, None])
    # The step is a power of two, so each time splits exactly into its binary digits.
    longest = when.max(initial=0)
    powers = _powers(jumps, speed * step)
    while step <= longest:
        odd = np.fmod(when.ravel(), 2 * step) >= step
        rows[odd] = rows[odd] @ next(powers)
        step *= 2
    return np.minimum(rows, 1).reshape(*when.shape, len(flow))


def transition_matrix(rates: ArrayLike, time: float) -> Floats:
    """The probability of each state after `time`, from each state. `rates` may be a stack of chains."""
    jumps, speed, step = _uniformized(_checked(rates))
    squarings = max(0, math.frexp(float(_checked_times(time)) / step)[1])
    powers = _powers(jumps, speed * math.ldexp(time, -squarings))
    for _ in range(squarings):
        next(powers)
    return next(powers)


def _uniformized(flow: Floats) -> tuple[Floats, float, float]:
    """The chain as jumps at one common speed, and a power of two in which at most one jump is expected."""
    leaving = flow.sum(axis=-1)
    # At twice the fastest rate every state stays put at least half the time, so this difference is harmless.
    speed = 2 * float(leaving.max()) or 1.0
    jumps = flow / speed + np.eye(flow.shape[-1]) * (1 - leaving / speed)[..., None]
    return jumps, speed, math.ldexp(1, -math.frexp(speed)[1])


def _poisson_mixture(rows: Floats, jumps: Floats, expected: float | Floats) -> Floats:
    """`rows` after a Poisson number of jumps, summed until even the smallest entry has settled."""
    total, term, count = rows.copy(), rows, 0
    while (term > 1e-17 * total).any():
        count += 1
        term = term @ jumps * (expected / count)
        total += term
    return total * np.exp(-expected)


def _powers(jumps: Floats, expected: float) -> Iterator[Floats]:
    """The transition matrix over one step, then two, four, and so on."""
    matrix = _poisson_mixture(np.broadcast_to(np.eye(jumps.shape[-1]), jumps.shape), jumps, expected)
    while True:
        matrix /= matrix.sum(axis=-1, keepdims=True)  # or each squaring would double the rounding error
        yield matrix
        matrix = matrix @ matrix


def _checked(rates: ArrayLike) -> Floats:
    flow = np.array(rates, dtype=float)
    if flow.ndim < 2 or flow.shape[-1] != flow.shape[-2] or not flow.size:
        raise ReliabilityError("the rates of a chain must be a square matrix")
    if flow.shape[-1] > MAX_STATES:
        raise TooManyStates
    diagonal = np.arange(flow.shape[-1])
    flow[..., diagonal, diagonal] = 0
    if not (np.isfinite(flow) & (flow >= 0)).all():
        raise ReliabilityError("every rate must be finite and at least 0")
    return flow


def _checked_times(times: ArrayLike) -> Floats:
    when = np.asarray(times, dtype=float)
    if not (np.isfinite(when) & (when >= 0)).all():
        raise ReliabilityError("every time must be finite and at least 0")
    return when
