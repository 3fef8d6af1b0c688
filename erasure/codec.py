"""The codec: k data shards, m parity shards, and a matrix that ties them together."""

import operator
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from . import generators
from .buffers import UINT8, Buffer, Buffers, Bytes, as_bytes, as_rows, check_apart, common_size
from .decoding import recipe, spare_shards
from .errors import InvalidArgument, Unrecoverable
from .field import Elements, Field, whole_number
from .kernels.product import Product
from .locating import wrong_words

_CACHED_COEFFICIENTS = 1 << 18  # bounds the tables that a codec keeps for loss patterns it has met
_SCRATCH_BYTES = 1 << 20


class ReedSolomon:
    """A systematic code over GF(2^w): shards 0 to k-1 are the data, and the next m are parity.

    `matrix` is "vandermonde", "cauchy", "raid6", "classic", "zfec", or m rows of k elements. `threads` caps
    the threads of one large call; None means one per CPU. A codec may be shared by threads, and pickled.
    """

    def __init__(
        self, k: int, m: int, w: int = 8, matrix: str | ArrayLike = "vandermonde", threads: int | None = None
    ) -> None:
        self.k, self.m, self.w = whole_number(k, "k"), whole_number(m, "m"), whole_number(w, "w")
        self.n = self.k + self.m
        self.threads = None if threads is None else whole_number(threads, "threads")
        if self.k < 1 or self.m < 0:
            raise InvalidArgument(f"{k}+{m} is no code: k must be at least 1 and m at least 0")
        if self.w not in (4, 8, 16, 32):
            raise InvalidArgument(f"w must be 4, 8, 16 or 32, not {w}")
        if self.threads is not None and self.threads < 1:
            raise InvalidArgument(f"threads must be at least 1, or None for one per CPU, not {threads}")
        self.field = Field(self.w)
        self._name = matrix if isinstance(matrix, str) else None
        self._code = generators.build(self.field, self.k, self.m, matrix)
        self._code.rows.flags.writeable = False
        self._word = self.field.dtype.itemsize

        workers = self.threads or _cpus()
        cached = lru_cache(max(2, min(1024, _CACHED_COEFFICIENTS // (self.k * self.m + 1) // self._word**2)))
        self._encoder = Product(self.field, self._code.rows, workers)
        self._decoder = cached(partial(_decoder, self._code, workers))
        self._updater = cached(partial(_updater, self._code))
        self._spares = cached(partial(spare_shards, self._code))

    @property
    def matrix(self) -> Elements:
        """The m parity rows, read-only."""
        return self._code.rows

    def __repr__(self) -> str:
        return f"ReedSolomon({self.k}, {self.m}, w={self.w}, matrix={self._name or self.matrix.tolist()!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.k, self.m, self.w, self._name or self.matrix, self.threads)

    def warm_up(self) -> None:
        """Load now the machine code that `encode` needs. Any thread may call this."""
        self._encoder.load()

    def encode(self, data: Buffers, out: Buffers | None = None) -> Any:
        """The parity of a (k, size) array or k buffers, as a new (m, size) array or in `out`."""
        if out is None:
            data, size = self._sized(data)
            out = np.empty((self.m, size), UINT8)
        self._encoder.apply(data, out)
        return out

    def reconstruct(
        self, shards: Sequence[Buffer | None], wanted: Iterable[int] | None = None, out: Buffers | None = None
    ) -> list[Any]:
        """A new list of the k+m shards, given with None for each lost one.

        With `wanted`, only those are computed and other lost shards stay None. `out` holds one buffer for
        each shard to be computed, in the order of `wanted`. Present shards are returned as views, unchecked.
        """
        rows, lost = self._survey(shards)
        missing, decoder = self._decoder(lost, wanted if wanted is None else _indices(wanted))
        if out is None:
            targets = np.empty((len(missing), common_size(rows, self._word)), UINT8)
        else:
            targets = out if _are_flat(out) else as_rows(out, len(missing), "out", writable=True)
        decoder.apply(rows, targets)
        for position, index in enumerate(missing):
            rows[index] = targets[position]
        return rows

    def update(self, parity: Buffers, index: int, old: Buffer, new: Buffer) -> None:
        """Change `parity` in place, for data shard `index` changing from `old` to `new`."""
        if not 0 <= whole_number(index, "index") < self.k:
            raise InvalidArgument(f"{index} is not a data shard: those are 0 to {self.k - 1}")
        rows = as_rows(parity, self.m, "parity", writable=True)
        before, after = as_bytes(old, "old"), as_bytes(new, "new")
        size = common_size([*rows, before, after], self._word)
        check_apart(rows, [before, after])
        updater = self._updater(int(index))
        for part, changes in _pieces(self.m, size):
            updater.apply([before[part], after[part]], changes)
            for row, change in zip(rows, changes, strict=True):
                row[part] ^= change

    def verify(self, shards: Sequence[Buffer | None]) -> bool:
        """Whether the shards agree with each other. Lost ones may be None."""
        return self._disagreement(self._survey(shards)[0]) is None

    def locate(self, shards: Sequence[Buffer | None]) -> list[int]:
        """The indices of the corrupt shards, up to m // 2 of them, or (m - e) // 2 if e shards are None."""
        rows, _ = self._survey(shards)
        present = _present(rows)
        spares = self._spares(present)
        trusted, corrupt = list(rows), set[int]()
        while (offset := self._disagreement(trusted)) is not None:
            found = set()
            for words in self._words_at(rows, offset):
                found.update(wrong_words(self._code, list(present), spares, words))
            if found <= corrupt or len(corrupt := corrupt | found) > len(spares) // 2:
                raise Unrecoverable(
                    f"the shards disagree, and {len(spares)} spare ones cannot tell which are corrupt"
                )
            for index in found:
                trusted[index] = None
        return sorted(corrupt)

    def _sized(self, data: Buffers) -> tuple[Buffers, int]:
        """The data in a form that can be read again, and the length of its first shard."""
        if type(data) is ndarray and data.ndim == 2:
            return data, data.shape[1] * data.itemsize
        if type(data) is list and data:
            with suppress(TypeError, ValueError):
                return data, memoryview(data[0]).nbytes
        rows = as_rows(data, self.k, "data")
        return rows, len(rows[0])

    def _survey(self, shards: Sequence[Buffer | None]) -> tuple[list[Any], tuple[int, ...]]:
        """The shards as flat arrays, and which are lost."""
        rows = (
            list(shards)
            if _are_flat(shards) and len(shards) == self.n
            else as_rows(shards, self.n, "shards", gaps=True)
        )
        return rows, tuple([index for index, row in enumerate(rows) if row is None])

    def _disagreement(self, rows: list[Any]) -> int | None:
        """The offset of a word at which a spare shard is not what the others make it."""
        size = common_size(rows, self._word)
        spares = self._spares(_present(rows))
        basis = [None if index in spares else row for index, row in enumerate(rows)]
        _, decoder = self._decoder(self._survey(basis)[1], tuple(spares))
        for part, expected in _pieces(len(spares), size):
            decoder.apply([None if row is None else row[part] for row in basis], expected)
            for index, difference in zip(spares, expected, strict=True):
                difference ^= rows[index][part]
            if expected.max(initial=0):
                return part.start + int(expected.any(axis=0).argmax()) // self._word * self._word
        return None

    def _words_at(self, rows: list[Any], offset: int) -> list[Elements]:
        """The present shards' words at this offset. At w=4 a byte holds two."""
        words = np.concatenate([row[offset : offset + self._word] for row in rows if row is not None])
        return [words & 15, words >> 4] if self.w == 4 else [words.view(self.field.dtype)]


def _decoder(
    code: generators.Generator, threads: int, lost: tuple[int, ...], wanted: tuple[int, ...] | None
) -> tuple[list[int], Product]:
    """The shards to compute, and the product that computes them from the list of all shards."""
    n, gone = sum(code.rows.shape), set(lost)
    for index in wanted or ():
        if not 0 <= index < n:
            raise InvalidArgument(f"there is no shard {index}: the shards are 0 to {n - 1}")
    missing = [index for index in dict.fromkeys(lost if wanted is None else wanted) if index in gone]
    return missing, Product(code.field, recipe(code, set(range(n)) - gone, missing), threads)


def _updater(code: generators.Generator, index: int) -> Product:
    return Product(code.field, code.rows[:, [index, index]])


def _indices(wanted: Iterable[int]) -> tuple[int, ...]:
    try:
        return tuple(map(operator.index, wanted))
    except TypeError:
        raise InvalidArgument(f"wanted must be a list of shard numbers, not {wanted!r}") from None


def _present(rows: list[Any]) -> tuple[int, ...]:
    return tuple(index for index, row in enumerate(rows) if row is not None)


def _are_flat(buffers: Any) -> bool:
    """Whether `as_rows` would change nothing."""
    if type(buffers) is not list:
        return type(buffers) is ndarray and buffers.ndim == 2 and buffers.dtype is UINT8
    for row in buffers:
        if row is not None and (type(row) is not ndarray or row.dtype is not UINT8 or row.ndim != 1):
            return False
    return True


def _pieces(rows: int, size: int) -> Iterator[tuple[slice, Bytes]]:
    """Parts of a shard, each with scratch rows of its length that fit in the CPU's cache."""
    step = max(4096, _SCRATCH_BYTES // max(rows, 1) // 4096 * 4096)
    scratch = np.empty((rows, min(step, size)), UINT8)
    for start in range(0, size, step):
        yield slice(start, start + step), scratch[:, : size - start]


def _cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
