"""Deals the bits or bytes of a stripe out to its columns, and back."""

from typing import Any

import numpy as np


def split(stripe: Any, out: Any, k: int, unit: str) -> None:
    a = np.frombuffer(stripe, np.uint8)
    dealt = np.packbits(np.unpackbits(a).reshape(-1, k).T) if unit == "bit" else a.reshape(-1, k).T.ravel()
    np.frombuffer(out, np.uint8)[:] = dealt


def merge(columns: Any, out: Any, k: int, unit: str) -> None:
    a = np.frombuffer(columns, np.uint8)
    dealt = np.packbits(np.unpackbits(a).reshape(k, -1).T) if unit == "bit" else a.reshape(k, -1).T.ravel()
    np.frombuffer(out, np.uint8)[:] = dealt
