"""Meshes, crossbars and hypercubes that keep their full size by switching to spares.

A spare is as reliable as what it stands in for, and the switching over never fails.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammaln, xlogy

from ..errors import ReliabilityError
from ..structures.chance import Chance, Estimate, Probability
from .matching import covered
from .routing import check_nodes

MAX_SIDE = 10_000
MAX_SHARING_NODES = 65_536


@dataclass(frozen=True, kw_only=True)
class SparedFabric(Estimate):
    """`primaries` and `spares` count nodes or switches. `uncovered` primaries have no spare to turn to."""

    primaries: int
    spares: int
    uncovered: int
    reliability_without_spares: float


def mesh(
    rows: int,
    columns: int,
    node: Probability,
    *,
    spares_per_node: int = 1,
    trials: int | None = None,
    seed: int = 0,
) -> SparedFabric:
    """A mesh with interstitial spares, each of which can replace one of the four nodes around it.

    In the (1, 4) scheme a spare sits within each 2×2 cluster. In the (4, 4) scheme one sits at every corner
    of every node, the rim included.
    """
    _check_sides(rows, columns)
    chance, nodes = Chance.of(node), rows * columns
    if spares_per_node == 1:
        if rows % 2 or columns % 2:
            raise ReliabilityError("with one spare for each 2×2 cluster, the rows and columns must be even")
        return _result(_clusters(nodes // 4, 4, chance), chance, nodes, nodes // 4)
    if spares_per_node != 4:
        raise ReliabilityError(f"a node of a mesh has 1 spare or 4, not {spares_per_node}")
    if nodes > MAX_SHARING_NODES:
        raise ReliabilityError(f"with 4 spares for each node, the limit is {MAX_SHARING_NODES:,} nodes")
    width, length = sorted((rows, columns))
    firsts = (row * (width + 1) + column for row in range(length) for column in range(width))
    corners = [(first, first + 1, first + width + 1, first + width + 2) for first in firsts]
    return _result(covered(corners, chance, trials, seed), chance, nodes, (rows + 1) * (columns + 1))


def hypercube(
    dimension: int,
    node: Probability,
    *,
    spares: int = 0,
    spares_at: Iterable[int] = (),
    trials: int | None = None,
    seed: int = 0,
) -> SparedFabric:
    """A hypercube cut into as many subcubes as there are `spares`, each with one of them.

    Or else with a second processor in the nodes `spares_at`, which can replace the first or a neighbour's.
    """
    chance, hosts = Chance.of(node), list(spares_at)
    check_nodes(dimension, hosts)
    nodes = 2**dimension
    if hosts and spares:
        raise ReliabilityError("give either a number of spares or the nodes that hold them, not both")
    if hosts:
        near = defaultdict(list)
        for spare, host in enumerate(hosts):
            for served in (host, *(host ^ 1 << bit for bit in range(dimension))):
                near[served].append(spare)
        estimate = covered([tuple(near[each]) for each in range(nodes)], chance, trials, seed)
        return _result(estimate, chance, nodes, len(hosts), sum(not each for each in near.values()))
    if not spares:
        return _result(Estimate(*Chance.from_log(nodes * chance.log_works)), chance, nodes, 0, nodes)
    if spares < 0 or nodes % spares:
        raise ReliabilityError(f"the spares must number a power of two up to {nodes:,}, not {spares}")
    return _result(_clusters(spares, nodes // spares, chance), chance, nodes, spares)


def crossbar(inputs: int, outputs: int, switch: Probability) -> SparedFabric:
    """A crossbar with a spare row and column. It works if one row and one column hold all failed switches."""
    _check_sides(inputs, outputs)
    chance, rows, columns = Chance.of(switch), inputs + 1, outputs + 1
    clean, single = columns * chance.log_works, columns * chance.fails * math.exp(outputs * chance.log_works)
    several = _all_but_one(columns, chance)

    def with_singles(among: int) -> np.ndarray:
        """The chances that s of so many rows have one fault, for s = 0, 1, 2 …, and the others none."""
        s = np.arange(among + 1)
        ways = gammaln(among + 1) - gammaln(s + 1) - gammaln(among - s + 1)
        return np.exp(ways + xlogy(s, single) + (among - s) * max(clean, -1e6))

    # A row with several faults uses up the spare row, and then all single faults must lie in one column.
    # If there is no such row, all of them but one must.
    s = np.arange(rows + 1)
    in_line = float(columns) ** -np.maximum(s - 1, 0)
    nearly_in_line = np.where(s < 3, 1, in_line * (1 + s * outputs))
    cases = np.concatenate([with_singles(rows), rows * several.fails * with_singles(inputs)])
    mended = np.concatenate([nearly_in_line, in_line[:-1]])
    works, fails = cases @ mended, cases @ np.maximum(1 - mended, 0) + _all_but_one(rows, several).fails
    estimate = Estimate(min(1.0, float(works)), min(1.0, float(fails)))
    return _result(estimate, chance, inputs * outputs, rows + outputs)


def _check_sides(*sides: int) -> None:
    if not all(1 <= side <= MAX_SIDE for side in sides):
        raise ReliabilityError(f"each side must be from 1 to the limit of {MAX_SIDE:,}")


def _all_but_one(parts: int, part: Chance) -> Chance:
    return Chance(float(betainc(parts - 1, 2, part.works)), float(betainc(2, parts - 1, part.fails)))


def _clusters(count: int, size: int, node: Chance) -> Estimate:
    return Estimate(*Chance.from_log(count * _all_but_one(size + 1, node).log_works))


def _result(
    estimate: Estimate, part: Chance, primaries: int, spares: int, uncovered: int = 0
) -> SparedFabric:
    return SparedFabric(
        **vars(estimate),
        primaries=primaries,
        spares=spares,
        uncovered=uncovered,
        reliability_without_spares=math.exp(primaries * part.log_works),
    )
