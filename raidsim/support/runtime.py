"""What an array takes from its surroundings apart from its disks: threads, the clock and random ids."""

import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

from . import threads

T = TypeVar("T")
R = TypeVar("R")


class Runtime:
    """The system's own threads, clock and random bytes.

    A simulation passes a subclass to `Array`, and the run then follows from its seed.
    """

    def together(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Run one piece of I/O for each item at once, and return the results in order."""
        return threads.together(action, items)

    def thread_pool(self, size: int, name: str) -> Executor:
        """A new pool of threads, which the caller shuts down."""
        return ThreadPoolExecutor(size, name)

    def later(self, seconds: float, action: Callable[[], object]) -> bool:
        """Call `action` after a while, unless the process ends first. False if there is no thread for that."""
        timer = threading.Timer(seconds, action)
        timer.daemon = True
        try:
            timer.start()
        except RuntimeError:
            return False
        return True

    def time_ns(self) -> int:
        """The time of day, for what is recorded."""
        return time.time_ns()

    def random_bytes(self, count: int) -> bytes:
        """Bytes for an id that must never be drawn again, or for a key that nobody can guess."""
        return os.urandom(count)


SYSTEM = Runtime()
