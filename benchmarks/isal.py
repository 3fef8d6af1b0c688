"""ISA-L through ctypes, with tables and pointers prepared, so that a call costs as little as it can."""

import ctypes
import ctypes.util
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Rows = Sequence[NDArray[np.uint8]] | NDArray[np.uint8]


def find() -> str | None:
    """The library that ISAL_LIBRARY names, else the one in the checkout's .tools/lib, else the system's."""
    local = Path(__file__).resolve().parents[1] / ".tools" / "lib" / "libisal.so.2"
    return os.environ.get("ISAL_LIBRARY") or (
        str(local) if local.exists() else ctypes.util.find_library("isal")
    )


class Isal:
    def __init__(self, path: str) -> None:
        self.library = ctypes.CDLL(path)

    @property
    def name(self) -> str:
        if not hasattr(self.library, "isal_get_version_str"):
            return "ISA-L"
        self.library.isal_get_version_str.restype = ctypes.c_char_p
        return f"ISA-L {self.library.isal_get_version_str().decode()}"

    def multiplier(
        self, matrix: NDArray[np.uint8], sources: Rows, targets: Rows, avx2: bool = False
    ) -> Callable[[], object]:
        """A call that writes matrix × sources to the targets. The caller keeps the shards alive."""
        rows, k = matrix.shape
        tables = ctypes.create_string_buffer(32 * k * rows)
        prepare = self.library.ec_init_tables_base if avx2 else self.library.ec_init_tables
        prepare(k, rows, matrix.tobytes(), tables)
        encode = self.library.ec_encode_data_avx2 if avx2 else self.library.ec_encode_data
        return partial(encode, len(sources[0]), k, rows, tables, _pointers(sources), _pointers(targets))

    def raid(self, sources: Rows, targets: Rows) -> Callable[[], object]:
        """A call that writes P, or P and Q. The shards must be aligned to 32 bytes."""
        generate = self.library.xor_gen if len(targets) == 1 else self.library.pq_gen
        return partial(
            generate, len(sources) + len(targets), len(sources[0]), _pointers([*sources, *targets])
        )

    def inverse(self, matrix: NDArray[np.uint8]) -> NDArray[np.uint8]:
        inverse = np.empty_like(matrix)
        scratch = ctypes.create_string_buffer(matrix.tobytes())
        if self.library.gf_invert_matrix(scratch, ctypes.c_void_p(inverse.ctypes.data), len(matrix)):
            raise ValueError("the matrix is singular")
        return inverse


def _pointers(rows: Rows) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows))
