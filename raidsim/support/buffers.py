"""Large buffers. Memory is slow the first time it is touched, so they are handed out untouched and reused."""

import mmap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property

from . import libc

Buffer = bytes | bytearray | memoryview

_SMALL = 1 << 16
_HUGE_PAGE = 2 << 20


def allocate(size: int, *, dense: bool = False) -> memoryview:
    """Writable zeros. `dense` says that most of them will be used, which makes huge pages pay."""
    if size <= _SMALL:
        return memoryview(bytearray(size))
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    if dense and size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(memory)


def release_freed() -> None:
    """Give the system back what the heap holds free. Large buffers are mapped apart, and cannot reuse it."""
    if malloc_trim := libc.function("malloc_trim"):
        malloc_trim(0)


def scatter(data: memoryview, buffers: Iterable[memoryview]) -> None:
    """Fill the buffers, in order, from `data`."""
    for buffer in buffers:
        buffer[:], data = data[: len(buffer)], data[len(buffer) :]


def split(buffers: Sequence[memoryview], size: int) -> tuple[list[memoryview], list[memoryview]]:
    """The buffers that hold the first `size` bytes, and those that hold the rest."""
    for index, buffer in enumerate(buffers):
        if size < len(buffer):
            return [*buffers[:index], buffer[:size]], [buffer[size:], *buffers[index + 1 :]]
        size -= len(buffer)
    return list(buffers), []


class Cursor:
    """Goes through buffers as if they were one, without copying."""

    def __init__(self, buffers: Iterable[Buffer]) -> None:
        self._buffers = iter(buffers)
        self._rest = memoryview(b"")

    def take(self, size: int) -> list[memoryview]:
        """The parts that make up the next `size` bytes."""
        parts = []
        while size:
            rest = self._rest or memoryview(next(self._buffers))
            part, self._rest = rest[:size], rest[size:]
            size -= len(part)
            parts.append(part)
        return parts


class Workspace:
    """One buffer for one user at a time. What `take` returns is overwritten by the next use."""

    def __init__(self) -> None:
        self._memory = memoryview(bytearray())

    @cached_property
    def second(self) -> "Workspace":
        """For a user who needs two buffers at once."""
        return Workspace()

    def take(self, size: int) -> memoryview:
        """A buffer of this size, which holds whatever its last user left."""
        if size > len(self._memory):
            self._memory = allocate(size, dense=size > 2 * _HUGE_PAGE)
        return self._memory[:size]
