"""The newest commit of an array, for a reader that runs for a long time."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache

from ..array import Array
from ..array.files.snapshot import Snapshot
from ..errors import RaidError

log = logging.getLogger(__name__)

FRESH_SECONDS = 1.0
IDLE_SECONDS = 10.0

_SNAPSHOTS_KEPT = 16


class View:
    """One commit with its named snapshots. It stays open while it has `users`."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.users = 1
        self.at = lru_cache(_SNAPSHOTS_KEPT)(snapshot.at)

    @cached_property
    def snapshot_times(self) -> dict[str, int]:
        """When each named snapshot was taken, in nanoseconds."""
        return {each.name: int(each.time.timestamp()) * 10**9 for each in self.snapshot.snapshots()}


class Views:
    """Hands out a view that is at most a second behind. One that nobody uses is closed, so it holds no space."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._lock = threading.RLock()
        self._current: View | None = None
        self._looked = 0.0  # When the array was last asked for its newest commit.
        self._is_failing = False
        self._closed = threading.Event()
        threading.Thread(target=self._drop_when_idle, name="kplusm-views", daemon=True).start()

    def take(self, view: View | None = None) -> View:
        """The newest view, or one more use of this one. Give it back after use."""
        with self._lock:
            view = view or self._newest()
            view.users += 1
            return view

    def give_back(self, view: View) -> None:
        """End one use."""
        with self._lock:
            view.users -= 1
            if not view.users:
                view.snapshot.close()

    @contextmanager
    def newest(self) -> Iterator[View]:
        """The newest view, for a block."""
        view = self.take()
        try:
            yield view
        finally:
            self.give_back(view)

    def close(self) -> None:
        """Let go of the newest view. One that is in use stays open until it is given back."""
        self._closed.set()
        with self._lock:
            self._replace(None)

    def _newest(self) -> View:
        current = self._current
        if current and time.monotonic() - self._looked < FRESH_SECONDS:
            return current
        try:
            snapshot = self._array.snapshot()
        except RaidError as error:
            if not current:
                raise
            if not self._is_failing:
                log.warning("still showing an earlier commit: %s", error)
            self._is_failing = True
            return current
        finally:
            self._looked = time.monotonic()
        self._is_failing = False
        if current and _state_of(snapshot) == _state_of(current.snapshot):
            snapshot.close()  # The old one has the caches.
            return current
        self._replace(view := View(snapshot))
        return view

    def _replace(self, view: View | None) -> None:
        old, self._current = self._current, view
        if old:
            self.give_back(old)

    def _drop_when_idle(self) -> None:
        while not self._closed.wait(IDLE_SECONDS / 2):
            with self._lock:
                if time.monotonic() - self._looked > IDLE_SECONDS:
                    self._replace(None)


def _state_of(snapshot: Snapshot) -> object:
    """The commit, and which of its disks are there."""
    root = snapshot.array.root
    return root, snapshot.disks.absent_from([member.seat for member in root.members])
