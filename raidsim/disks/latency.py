"""How long a read waits for a remote disk before it turns to the others, and which disks were slow just now."""

import time

PATIENCE = 0.5
"""The seconds that any request gets before the read is hedged."""

_STAYS_SLOW_SECONDS = 10.0

_slow_until: dict[str, float] = {}


def time_left(started: float, others_done: float) -> float:
    """A straggler gets as long again as the others took, so a link that is slow for all makes none slow."""
    return max(0, started + max(PATIENCE, 2 * (others_done - started)) - time.monotonic())


def note_slow(location: str) -> None:
    """Have reads ask this disk last for a while. Noting it again meanwhile does not prolong that."""
    if not is_slow(location):
        _slow_until[location] = time.monotonic() + _STAYS_SLOW_SECONDS


def is_slow(location: str) -> bool:
    """Whether this disk was noted as slow a short while ago."""
    return time.monotonic() < _slow_until.get(location, 0)
