"""A matrix that is ready to be multiplied with shards."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ..buffers import Buffers, Bytes, as_rows, check_apart, common_size
from ..errors import InvalidArgument
from ..field import Elements, Field
from . import loading
from .plan import GRANULE

_BYTES_PER_THREAD = 8 << 20  # of all shards together; less work does not pay for waking a thread


class Product:
    """Writes target i as the sum over j of matrix[i, j] × source j. A source that no row uses may be None."""

    def __init__(self, field: Field, matrix: Elements, threads: int = 1) -> None:
        self._field, self._matrix, self._threads = field, matrix, threads
        self._used = set(np.flatnonzero(matrix.any(axis=0)).tolist())
        self._part = GRANULE + _BYTES_PER_THREAD // max(1, len(matrix) + len(self._used))
        self._most = sys.maxsize if threads == 1 else 2 * self._part
        self._plan = b""

    def load(self) -> None:
        if self._plan or not len(self._matrix):
            return
        with loading:
            from .planning import prepare

            if not self._plan:
                self._run, plan, self._tables = prepare(self._field, self._matrix)
                self._plan = plan  # last, as other threads take it for the sign that all is ready

    def apply(self, sources: Buffers, targets: Buffers) -> None:
        if not (self._plan and self._run(self._plan, sources, targets, self._most)):
            self._apply_with_care(sources, targets)

    def _apply_with_care(self, sources: Buffers, targets: Buffers) -> None:
        """For all that the driver declines: short, strided or large shards, and mistakes."""
        rows, columns = self._matrix.shape
        inputs = as_rows(sources, columns, "data", gaps=True)
        outputs = as_rows(targets, rows, "out", writable=True)
        for index in self._used:
            if inputs[index] is None:
                raise InvalidArgument(f"data[{index}] is None: only `reconstruct` takes lost shards")
        size = common_size(inputs + outputs, self._field.dtype.itemsize)
        check_apart(outputs, inputs)
        if not size or not rows:
            return
        self.load()
        inputs = [None if row is None else _staged(row) for row in inputs]
        staged = [_staged(row) for row in outputs]
        self._in_parts(inputs, staged)
        for row, result in zip(outputs, staged, strict=True):
            if result is not row:
                row[:] = result[:size]

    def _in_parts(self, inputs: list[Any], outputs: list[Bytes]) -> None:
        size = len(outputs[0])
        parts = max(1, min(self._threads, size // self._part))
        edges = [size * part // parts // GRANULE * GRANULE for part in range(parts)]
        first, *others = (slice(*pair) for pair in pairwise([*edges, size]))

        def run(part: slice) -> None:
            sources = [None if row is None else row[part] for row in inputs]
            if not self._run(self._plan, sources, [row[part] for row in outputs], sys.maxsize):
                raise InvalidArgument("the shards overlap, or changed while in use")

        pending = []
        try:
            for part in others:
                try:
                    pending.append(_pool().submit(run, part))
                except RuntimeError:  # no thread can start, as while Python exits
                    run(part)
            run(first)
        finally:
            wait(pending)
        for future in pending:
            future.result()


@cache
def quick_survey() -> Callable[..., bytes]:
    """The function that the module `survey` describes."""
    with loading:
        from . import native

        return native.builtin("survey")


def _staged(row: Bytes) -> Bytes:
    """The row itself if the driver takes it, else a contiguous copy that is long enough."""
    if len(row) >= GRANULE and row.flags.c_contiguous:
        return row
    copy = np.zeros(max(len(row), GRANULE), np.uint8)
    copy[: len(row)] = row
    return copy


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="kplusm-codec")


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the parent's threads
