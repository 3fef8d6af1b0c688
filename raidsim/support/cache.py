"""A cache of values that never change, so that none can be stale."""

from collections.abc import Hashable
from typing import Any


class Cache:
    """Keeps about `size` bytes of what was used last.

    It has two generations, and drops the older one when the younger is full. That needs no lock: threads that
    race can only miscount a little, or lose an entry.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._size,)

    def clear(self) -> None:
        """Forget every value."""
        self._young: dict[Hashable, tuple[Any, int]] = {}
        self._old: dict[Hashable, tuple[Any, int]] = {}
        self._young_bytes = 0

    def get(self, key: Hashable) -> Any:
        """The value of this key, or None."""
        if entry := self._young.get(key):
            return entry[0]
        if entry := self._old.get(key):
            self.put(key, *entry)
            return entry[0]
        return None

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Remember a value that takes about `size` bytes."""
        if self._young_bytes + size > self._size // 2:
            self._old, self._young, self._young_bytes = self._young, {}, 0
        self._young[key] = value, size
        self._young_bytes += size
