"""Reading for a caller who may stop waiting.

A read that hangs and then wakes up would write into buffers that hold other data by then. So only a read that
cannot block goes straight into them. All others go by way of the worker thread's own memory.
"""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress

from ..support import posix
from ..support.buffers import Workspace, scatter, split
from .watchdog import is_watched, unless_abandoned

_PIECE_BYTES = 1 << 20  # Small enough to be copied while it is still in the processor's cache.

_per_thread = threading.local()


def read_cached(descriptor: int, offset: int, buffers: Sequence[memoryview]) -> int:
    """Read as many bytes as can be had without waiting for the drive. Only a local filesystem can be asked."""
    if hasattr(os, "RWF_NOWAIT"):
        with suppress(OSError):  # A read that waits will meet the same error, if it is one.
            return os.preadv(descriptor, buffers[: posix.MOST_BUFFERS], offset, os.RWF_NOWAIT)
    return 0


def read_guarded(descriptor: int, offset: int, buffers: Sequence[memoryview], *, local: bool) -> None:
    """As `posix.read_exactly`, in a call that may be abandoned."""
    if not is_watched():
        posix.read_exactly(descriptor, offset, buffers)
        return
    with unless_abandoned():
        done = read_cached(descriptor, offset, buffers) if local else 0
    total = sum(map(len, buffers))
    if done == total:
        return
    workspace: Workspace = vars(_per_thread).setdefault("workspace", Workspace())
    _, left = split(buffers, done)
    for start in range(done, total, _PIECE_BYTES):
        piece = workspace.take(min(_PIECE_BYTES, total - start))
        posix.read_exactly(descriptor, offset + start, [piece])
        rooms, left = split(left, len(piece))
        with unless_abandoned():
            scatter(piece, rooms)
