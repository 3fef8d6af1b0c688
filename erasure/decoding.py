"""How to compute some shards from others, for any generator matrix.

Each surviving parity row is one equation in the lost data shards. Only that small system is solved, so the
work grows with the losses and not with k. `present` holds one byte for each shard: 1, or 0 if it is lost.
"""

from collections.abc import Sequence

import numpy as np

from .errors import Unrecoverable
from .field import Elements
from .generators import Generator
from .matrix import multiply, row_reduce


def recipe(code: Generator, present: bytes, wanted: Sequence[int]) -> Elements:
    """One row per wanted shard, of the factors by which all k+m shards add up to it."""
    m, k = code.rows.shape
    goals = np.zeros((len(wanted), k), code.field.dtype)
    for goal, index in zip(goals, wanted, strict=True):
        if index < k:
            goal[index] = 1
        else:
            goal[:] = code.rows[index - k]

    lost, parity = _unknowns_and_equations(k, present)
    system = np.vstack([code.rows[np.ix_(parity, lost)], goals[:, lost]]).T
    reduced, pivots = row_reduce(code.field, system, len(parity))
    weights, leftovers = np.vsplit(reduced[:, len(parity) :], [len(pivots)])
    if leftovers.any():
        beyond = [index for index, left in zip(wanted, leftovers.T, strict=True) if left.any()]
        raise Unrecoverable(
            f"{sum(present)} of the {k}+{m} shards are present, which does not determine "
            f"shard{'s' * (len(beyond) > 1)} {', '.join(map(str, beyond[:8]))}{' …' * (len(beyond) > 8)}: "
            f"all the data takes {len(lost) - len(pivots)} more"
        )

    factors = np.zeros((len(wanted), k + m), code.field.dtype)
    factors[:, :k] = goals ^ multiply(code.field, weights.T, code.rows[parity[pivots]])
    factors[:, k + parity[pivots]] = weights.T
    return factors


def spare_shards(code: Generator, present: bytes) -> tuple[int, ...]:
    """The parity shards that the other present shards determine, and that can therefore check them."""
    k = code.rows.shape[1]
    lost, parity = _unknowns_and_equations(k, present)
    _, pivots = row_reduce(code.field, code.rows[np.ix_(parity, lost)].T)
    return tuple((k + np.delete(parity, pivots)).tolist())


def _unknowns_and_equations(k: int, present: bytes) -> tuple[Elements, Elements]:
    mask = np.frombuffer(present, bool)
    return np.flatnonzero(~mask[:k]), np.flatnonzero(mask[k:])
