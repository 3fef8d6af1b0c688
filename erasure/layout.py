"""RAID levels as data: a generator matrix, and a placement of its columns on disks.

A stripe has n = k + m columns, data first. The array stores through a layout and the analyzer asks the
same layout which losses it survives. This module imports neither NumPy nor Numba until a codec is needed.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Literal

from .errors import InvalidArgument

if TYPE_CHECKING:
    from .codec import ReedSolomon

MAX_DISKS = 65536
MAX_HAMMING_DISKS = 64

_FEWEST_DISKS = {
    "raid0": 1, "raid1": 2, "raid2": 3, "raid3": 3, "raid4": 3, "raid5": 3, "raid6": 4,
    "raid10": 4, "raid01": 4,
}  # fmt: skip
_NESTED = ("raid10", "raid01")


@dataclass(frozen=True)
class Layout:
    """A level on a number of disks.

    `kind` is a RAID level, "rs" for K+M with rotating parity, or "shards" for K+M with column i on disk i.
    """

    kind: str
    k: int
    m: int

    def __post_init__(self) -> None:
        if self.k < 1 or self.m < 0:
            raise InvalidArgument(f"{self.k}+{self.m} is no code: k must be at least 1 and m at least 0")
        if self.n > MAX_DISKS:
            raise InvalidArgument(f"{self.n} disks are too many: the limit is {MAX_DISKS}")
        if self.kind not in ("rs", "shards") and self.m != _redundant_disks(self.kind, self.n):
            raise InvalidArgument(f"{self.kind} cannot be {self.k}+{self.m}")

    @classmethod
    def parse(cls, level: str | int | Layout, disks: int | None = None) -> Layout:
        """Read a level as people write it: raid6, RAID-6, 6, 1+0 or 10+4. Only K+M implies `disks`."""
        if not isinstance(level, Layout):
            name = cls.normalize(level)
            if name in _FEWEST_DISKS:
                if disks is None:
                    raise InvalidArgument(f"{name} needs a number of disks, at least {_FEWEST_DISKS[name]}")
                m = _redundant_disks(name, disks)
                return cls(name, disks - m, m)
            level = cls("rs", *map(int, name.split("+")))
        if disks not in (None, level.n):
            raise InvalidArgument(f"{level.level} takes {level.n} disks, not {disks}")
        return level

    @staticmethod
    def normalize(level: str | int) -> str:
        """The usual spelling of a level: "raid6", "raid10" or "10+4"."""
        text = re.sub(r"(?i)^\s*raid[\s_-]*", "raid", str(level)).strip()
        text = re.sub(r"\s*\+\s*", "+", text)
        number = text.removeprefix("raid")
        name = "raid" + {"1+0": "10", "0+1": "01"}.get(number, number)
        if name in _FEWEST_DISKS:
            return name
        if counts := re.fullmatch(r"([0-9]{1,9})\+([0-9]{1,9})", text):
            return f"{int(counts[1])}+{int(counts[2])}"
        raise InvalidArgument(
            f"unknown level {str(level)!r}: use raid0 to raid6, raid10, raid01, or K+M such as 10+4"
        )

    @property
    def n(self) -> int:
        return self.k + self.m

    @property
    def level(self) -> str:
        return self.kind if self.kind in _FEWEST_DISKS else f"{self.k}+{self.m}"

    def __str__(self) -> str:
        return f"{self.level} on {self.n} disk{'s' * (self.n > 1)}"

    @property
    def w(self) -> int:
        """The word size in bits: GF(2^8) has only 256 points."""
        return 8 if self.n <= 256 else 16

    @property
    def interleave(self) -> Literal["bit", "byte", "block"]:
        """The unit in which data is dealt out to the data columns."""
        return "bit" if self.kind == "raid2" else "byte" if self.kind == "raid3" else "block"

    @property
    def is_mds(self) -> bool:
        """Whether any k disks are enough."""
        return self.kind != "raid2" and self.kind not in _NESTED

    @property
    def is_mirror(self) -> bool:
        """Whether column c is a plain copy of column c mod k."""
        return self.kind == "raid1" or self.kind in _NESTED

    @property
    def tolerates(self) -> int:
        """How many disks may be lost, whichever they are."""
        return self.margin(())

    def slot(self, stripe: int, column: int) -> int:
        """The disk that holds this column of this stripe."""
        if self.kind in ("raid5", "rs"):
            return (column - stripe) % self.n
        if self.kind == "raid6":  # Linux's left-symmetric order: Q follows P, and the data follows Q
            return (column + 1 - stripe) % self.n
        if self.kind == "raid10":
            return 2 * (column % self.k) + column // self.k
        if self.kind == "raid2":
            return self._hamming_slots[column]
        return column

    def column(self, stripe: int, slot: int) -> int:
        """The column of this stripe that this disk holds."""
        if self.kind in ("raid2", "raid10"):
            return self.columns(stripe)[slot]
        return (slot - self.slot(stripe, 0)) % self.n

    def columns(self, stripe: int) -> list[int]:
        """The column that each disk holds in this stripe."""
        return sorted(range(self.n), key=lambda column: self.slot(stripe, column))

    def survives(self, lost: Iterable[int]) -> bool:
        """Whether all data can be recovered without the disks in these slots."""
        gone = set(lost)
        if self.kind == "raid2":
            return _independent(self._syndrome(slot) for slot in gone)
        return self.margin(gone) >= 0

    def margin(self, lost: Iterable[int]) -> int:
        """How many more disks, whichever they are, may follow these. Negative if data is lost already."""
        gone = set(lost)
        if self.is_mds:
            return self.m - len(gone)
        if self.kind in _NESTED:
            pairs = Counter(slot // 2 if self.kind == "raid10" else slot % self.k for slot in gone)
            return 1 - max(pairs.values(), default=0)
        left = [slot for slot in range(self.n) if slot not in gone]
        more = 0
        while all(self.survives((*gone, *extra)) for extra in combinations(left, more)):
            more += 1
        return more - 1

    def parity_rows(self) -> str | list[list[int]]:
        """The m rows below the identity in the generator matrix, or the name of that matrix."""
        if self.kind == "raid6":
            return "raid6"
        if self.kind == "raid2":
            syndromes = [self._syndrome(slot) for slot in self._hamming_slots[: self.k]]
            return [[syndrome >> row & 1 for syndrome in syndromes] for row in range(self.m)]
        if self.is_mirror:
            return [[int(column == row % self.k) for column in range(self.k)] for row in range(self.m)]
        if self.kind in ("raid3", "raid4", "raid5"):
            return [[1] * self.k]
        return "vandermonde"

    @property
    def codec(self) -> ReedSolomon:
        """The one decoder for all levels, with this layout's matrix. It runs on the calling thread."""
        return _codec(self)

    @cached_property
    def _hamming_slots(self) -> list[int]:
        """Hamming's own order: counted from 1, the check disks stand at the powers of two."""
        return sorted(range(self.n), key=lambda slot: (slot + 1).bit_count() == 1)

    def _syndrome(self, slot: int) -> int:
        """The checks that cover this disk, as bits: its position.

        Where n is a power of two the last check would cover no data, so it takes the overall parity.
        """
        position = slot + 1
        if self.n.bit_count() == 1 and position.bit_count() % 2 == 0:
            return position | self.n
        return position


def _redundant_disks(kind: str, disks: int) -> int:
    if kind not in _FEWEST_DISKS:
        raise InvalidArgument(f"unknown level {kind!r}")
    if disks < _FEWEST_DISKS[kind]:
        raise InvalidArgument(f"{kind} needs at least {_FEWEST_DISKS[kind]} disks, not {disks}")
    if kind in _NESTED:
        if disks % 2:
            raise InvalidArgument(f"{kind} needs an even number of disks, not {disks}")
        return disks // 2
    if kind == "raid2":
        if disks > MAX_HAMMING_DISKS:
            raise InvalidArgument(f"raid2 takes at most {MAX_HAMMING_DISKS} disks, not {disks}")
        return disks.bit_length()
    return {"raid0": 0, "raid1": disks - 1, "raid6": 2}.get(kind, 1)


def _independent(vectors: Iterable[int]) -> bool:
    """Whether these bit vectors are linearly independent over GF(2)."""
    basis: list[int] = []
    for vector in vectors:
        for known in basis:
            vector = min(vector, vector ^ known)
        if not vector:
            return False
        basis.append(vector)
    return True


@cache
def _codec(layout: Layout) -> ReedSolomon:
    from .codec import ReedSolomon

    return ReedSolomon(layout.k, layout.m, w=layout.w, matrix=layout.parity_rows(), threads=1)
