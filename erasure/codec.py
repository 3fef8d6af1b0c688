"""The Reed-Solomon codec."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import decoding, generators
from .errors import InvalidArgument
from .field import Field


def _rows(buffers: Any) -> list[Any]:
    return [b if b is None or isinstance(b, np.ndarray) else np.frombuffer(b, np.uint8) for b in buffers]


class ReedSolomon:
    def __init__(
        self, k: int, m: int, w: int = 8, matrix: Any = "vandermonde", threads: int | None = None
    ) -> None:
        self.k, self.m, self.n, self.w = k, m, k + m, w
        self._code = generators.build(Field(w), k, m, matrix)

    def warm_up(self) -> None:
        pass

    def encode(self, data: Any, out: Any = None) -> Any:
        sources = _rows(data)
        if out is None:
            out = np.empty((self.m, len(sources[0])), np.uint8)
        self._apply(self._code.rows, sources, _rows(out))
        return out

    def reconstruct(self, shards: Sequence[Any], wanted: Iterable[int] | None = None, out: Any = None) -> Any:
        rows = _rows(shards)
        missing = [i for i in (range(self.n) if wanted is None else wanted) if rows[i] is None]
        factors = decoding.recipe(self._code, [row is not None for row in rows], missing)
        size = next(len(row) for row in rows if row is not None)
        targets = _rows(np.empty((len(missing), size), np.uint8) if out is None else out)
        self._apply(factors, rows, targets)
        for index, target in zip(missing, targets, strict=True):
            rows[index] = target
        return rows

    def _apply(self, matrix: Any, sources: list[Any], targets: list[Any]) -> None:
        if len({len(row) for row in sources + targets if row is not None}) > 1:
            raise InvalidArgument("shards differ in length")
        field = self._code.field
        for factors, target in zip(matrix, targets, strict=True):
            target[:] = 0
            for factor, source in zip(factors, sources, strict=True):
                if factor == 1:
                    target ^= source
                elif factor:
                    target ^= field.mul(factor, source.view(field.dtype)).view(np.uint8)
