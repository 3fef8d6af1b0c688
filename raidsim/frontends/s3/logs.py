"""Keeping warnings from flooding the log. A missing disk would be reported with every request."""

import logging
import threading
import time
from collections.abc import Callable

_PERIOD_SECONDS = 600
_WARNINGS_IN_A_PERIOD = 100
_OF_ONE_KIND = 20


class RepeatFilter(logging.Filter):
    """For a handler. In each period it passes a message once, and a limited number from one format string."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock, self._began = clock, clock()
        self._passed: dict[object, set[str]] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether to log this record."""
        with self._lock:
            if self._clock() - self._began > _PERIOD_SECONDS:
                self._began, self._passed = self._clock(), {}
            if sum(map(len, self._passed.values())) >= _WARNINGS_IN_A_PERIOD:
                return False
            passed, message = self._passed.setdefault(str(record.msg), set()), record.getMessage()
            if message in passed or len(passed) >= _OF_ONE_KIND:
                return False
            passed.add(message)
            return True
