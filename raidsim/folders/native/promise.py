"""The arithmetic of the promise: how much parity a set gets, what it tolerates, and which sets an update remakes.

At redundancy r, a folder of N blocks survives the loss of 0.88 r N blocks of data and parity together. At 10%
that is 8% of all its sectors, parity included, or any 8% of its files with some of the parity as well.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor, sqrt

from .sets import SetLayout

PROMISED_OF_FILES = 0.8
PROMISED_WITH_PARITY = 0.88

_MOST_DATA_ROWS = 40960
# These two count parity rows. With one column, the promise holds whatever the pattern of losses.
_MOST_ROWS_IN_ONE_COLUMN = 4096
_MOST_ROWS_IN_SEVERAL = 2000  # long enough to even out the losses, and short enough for long reads
_FEWEST_PARITY_ROWS = 3
_DESIGNED = 0.9  # a little above the promise, so that the first small edit does not break it

# Rotation spreads a loss over the columns at random. By Bernstein's inequality, a column that expects this many
# standard deviations fewer losses than it can bear gets more than that with a chance below one in a million.
_DEVIATIONS = 5.4

_SMALL_SET_RATIO = 1.5  # outlives the loss of all its files, and of one of its three volumes
_MOST_PARITY = 1.5  # times the redundancy: what the extra parity of small sets may bring the total to
_MERGE_RATIO = 8
_MERGE_SHARE = 0.08
_MOST_SETS = 8


def tolerance(margin: int, columns: int) -> int:
    """How many more blocks a set can lose, if its weakest column can lose `margin`."""
    if margin <= 0 or columns == 1:
        return max(margin, 0)
    return max(margin, floor(margin - _DEVIATIONS * sqrt(margin)) * columns)


def shape_for(blocks: int, ratio: float) -> tuple[int, int]:
    """The columns and the parity rows of a set."""
    columns = 1
    if blocks > min(_MOST_DATA_ROWS, _MOST_ROWS_IN_ONE_COLUMN / ratio):
        columns = ceil(blocks / min(_MOST_DATA_ROWS, floor(round(_MOST_ROWS_IN_SEVERAL / ratio, 6))))
    rows = ceil(blocks / columns)
    parity_rows = max(_FEWEST_PARITY_ROWS, ceil(round(ratio * rows, 6)))
    while parity_rows < rows and tolerance(parity_rows, columns) < _DESIGNED * ratio * blocks:
        parity_rows += 1
    return columns, parity_rows


@dataclass(frozen=True)
class Standing:
    """A set whose files have `live` blocks, and whose weakest column can lose `margin` more."""

    layout: SetLayout
    live: int
    margin: int

    @classmethod
    def assuming_health(cls, layout: SetLayout, live: int) -> "Standing":
        """Judged without reading: the blocks of removed and edited files are lost, and nothing else is."""
        spent = (layout.blocks - live) / layout.columns
        unevenness = 3 * sqrt(spent) if layout.columns > 1 else 0
        return cls(layout, live, layout.parity_rows - min(layout.rows, ceil(spent + unevenness)))

    @property
    def tolerance(self) -> int:
        """How many more blocks it can lose."""
        if self.margin >= self.layout.rows:
            return max(self.live, tolerance(self.margin, self.layout.columns))
        return tolerance(self.margin, self.layout.columns)

    def keeps_promise(self, redundancy: float, folder_blocks: int) -> bool:
        """Whether it bears its share of scattered damage, and a loss of files that falls on it alone."""
        of_files = min(self.live, PROMISED_OF_FILES * redundancy * folder_blocks)
        return self.tolerance >= floor(max(of_files, PROMISED_WITH_PARITY * redundancy * self.live))

    @property
    def is_spent(self) -> bool:
        """Whether removed and edited files have used up half of its parity."""
        return 2 * self.margin < self.layout.parity_rows and self.margin < self.layout.rows


def ratio_for(blocks: int, redundancy: float, folder_blocks: int, other_parity: int) -> float:
    """The ratio of parity to data for a new set. A small set needs more than its share to keep the promise."""
    wanted = min(_SMALL_SET_RATIO * blocks, redundancy * folder_blocks)
    allowed = _MOST_PARITY * redundancy * folder_blocks - other_parity
    return max(redundancy, min(wanted, allowed) / blocks)


def sets_to_merge(
    standings: Mapping[int, Standing], pinned: set[int], new_blocks: int, redundancy: float
) -> set[int]:
    """The sets whose files go into the new set too. Those in `pinned` protect damaged files, and must stay.

    Small sets are merged as in an LSM tree, while that reads at most 8 times the new data or 8% of the folder.
    """
    folder_blocks = new_blocks + sum(each.live for each in standings.values())
    free = sorted(standings.keys() - pinned, key=lambda index: standings[index].live)
    chosen = {index for index in free if standings[index].is_spent}
    total = new_blocks + sum(standings[index].live for index in chosen)
    budget = max(_MERGE_RATIO * total, _MERGE_SHARE * folder_blocks)
    for index in [index for index in free if index not in chosen]:
        each = standings[index]
        is_weakened = each.live < each.layout.blocks and not each.keeps_promise(redundancy, folder_blocks)
        are_too_many = total > 0 and len(standings) - len(chosen) >= _MOST_SETS
        if are_too_many or ((total > 0 or is_weakened) and total + each.live <= budget):
            chosen.add(index)
            total += each.live
    return chosen
