"""Time-outs for system calls on a filesystem that may hang, as a dead NFS server or a stuck drive does.

Such a call cannot be interrupted, so a worker thread makes it while the caller waits. A call that is overdue
is abandoned: the caller gets Unreachable, and so does every later one, at once, until the call has returned.

An abandoned call may still wake up at any time. Two rules make that harmless:

- It must `check_in` before each step that others could see, and touch the caller's memory only inside
  `unless_abandoned`. Both raise once it is abandoned, so at most the one system call under way takes effect.
- The disk's locks are given up through `Watchdog.clean_up`, which waits for abandoned calls. No later writer
  can therefore use the disk before that one system call has landed.
"""

import atexit
import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, Generic, TypeVar, cast

from ..errors import Unreachable
from ..support import libc

R = TypeVar("R")

log = logging.getLogger(__name__)

TIMEOUT = 30.0
"""Seconds without progress after which a disk is absent. A large drive takes up to 25 to spin up."""

_TIMEOUT_VARIABLE = "KPLUSM_DISK_TIMEOUT"
_SLOWEST_BYTES_PER_SECOND = 1 << 20  # A sync shows no progress, so time is added for what it must write.
_GRACE_SECONDS = 1.0  # What a call still gets after Ctrl-C, or once another call on its disk is stuck.
_TICK_SECONDS = 0.25
_STAYS_CACHED_SECONDS = 1.0
_MOST_REMEMBERED = 256


class _Abandoned(BaseException):
    """Ends a call that nobody waits for any more."""


class _Call(Generic[R]):
    """One piece of work on a disk. `idle` is the time since it last made progress, as its caller counts it."""

    def __init__(self, watchdog: "Watchdog", action: Callable[[], R], size: int) -> None:
        self.watchdog, self.action, self.size = watchdog, action, size
        self.result: R | None = None
        self.error: BaseException | None = None
        self.idle = 0.0
        self.abandoned = self.finished = False
        self.guard = threading.Lock()  # Held to abandon the call, and wherever that must not happen.
        self.done = threading.Lock()
        self.done.acquire()

    def __enter__(self) -> None:
        self.guard.acquire()
        if self.abandoned:
            self.guard.release()
            raise _Abandoned
        self.idle = 0.0

    def __exit__(self, *_: object) -> None:
        self.guard.release()

    def run(self) -> None:
        try:
            self.result = self.action()
        except BaseException as error:
            self.error = error
        del self.action  # It may hold views of the caller's buffers, which could then not be resized.
        with self.guard:
            self.finished = True

    def outcome(self) -> R:
        try:
            if self.error:
                raise self.error
            return cast(R, self.result)
        finally:
            self.error = None  # Its traceback refers to this call.


class _Worker(threading.Thread):
    """Makes one call at a time. It is a daemon, so that one which is stuck does not keep the process alive."""

    def __init__(self) -> None:
        super().__init__(name="kplusm-disk", daemon=True)
        self.call: _Call[Any] | None = None
        self._wake = threading.Lock()
        self._wake.acquire()
        self.start()

    def take(self, call: _Call[Any]) -> None:
        self.call = call
        self._wake.release()

    def run(self) -> None:
        while self._wake.acquire():
            self._serve()

    def _serve(self) -> None:
        assert self.call is not None
        call = _current.call = self.call
        call.run()
        self.call = _current.call = None
        if call.abandoned:
            call.watchdog.forget(call)
        _idle_workers.append(self)
        call.done.release()


class _Current(threading.local):
    """The call that this thread is making, if it is a worker."""

    call: _Call[Any] | None = None


_current = _Current()
_idle_workers: list[_Worker] = []
_watchdogs: dict[str, "Watchdog"] = {}


class Watchdog:
    """Watches all calls of this process on one location, so that a hang costs its time-out only once."""

    def __init__(self, location: str) -> None:
        self.location = location
        self._answered: dict[Hashable, float] = {}
        self._running: set[_Call[Any]] = set()
        self._stuck: set[_Call[Any]] = set()
        self._cleanups: list[Callable[[], object]] = []
        self._reason = ""
        self._lock = threading.RLock()  # The garbage collector may close a disk at any point.

    @classmethod
    def of(cls, location: str) -> "Watchdog":
        """The one watchdog of a location."""
        return _watchdogs.get(location) or _watchdogs.setdefault(location, cls(location))

    @property
    def is_hung(self) -> bool:
        """Whether an abandoned call has yet to return."""
        return bool(self._stuck)

    def call(self, action: Callable[[], R], size: int = 0) -> R:
        """The result of `action`, which writes `size` bytes; or Unreachable if the disk does not answer."""
        if self._stuck:
            raise self._no_answer()
        if not (worker := _free_worker()):
            return action()
        call = _Call(self, action, size)
        self._running.add(call)
        try:
            worker.take(call)
            if not call.done.acquire(timeout=_TICK_SECONDS) and not self._wait(call) and self._abandon(call):
                raise self._no_answer()
        except BaseException:
            # After Ctrl-C, the caller's cleanup should find the call done.
            if not (call.abandoned or call.finished or call.done.acquire(timeout=_GRACE_SECONDS)):
                self._abandon(call)
            raise
        finally:
            self._running.discard(call)
        return call.outcome()

    def remember(self, request: Hashable) -> None:
        """Note that the disk has just answered this request."""
        if len(self._answered) >= _MOST_REMEMBERED:
            self._answered.clear()
        self._answered[request] = time.monotonic()

    def answered_just_now(self, request: Hashable) -> bool:
        """Whether a local filesystem would answer this request from its cache, and so could not hang."""
        age = time.monotonic() - self._answered.get(request, -math.inf)
        return not self._stuck and age < _STAYS_CACHED_SECONDS

    def clean_up(self, action: Callable[[], object]) -> None:
        """Call `action` now or, if the disk hangs, once every abandoned call has returned."""
        with self._lock:
            if self._stuck:
                self._cleanups.append(action)
                return
        left = [action]
        try:
            self.call(lambda: left.pop()())
        except Unreachable:
            if left:  # Another call was abandoned just before this one could begin.
                self.clean_up(action)

    def forget(self, call: _Call[Any]) -> None:
        """An abandoned call has returned. With the last of them, the disk is back."""
        while True:
            with self._lock:
                if len(self._stuck) > 1 or not self._cleanups:
                    self._stuck.discard(call)
                    return
                cleanup = self._cleanups.pop()
            cleanup()

    def _no_answer(self) -> Unreachable:
        error = Unreachable(self._reason)
        error.filename = self.location
        return error

    def _wait(self, call: _Call[Any]) -> bool:
        """Whether a slow call ends in time. Ticks are counted, as the clock runs on under Ctrl-Z."""
        timeout, warned = _timeout(), False
        while not call.done.acquire(timeout=_TICK_SECONDS):
            call.idle += _TICK_SECONDS
            allowed = timeout + sum(each.size for each in self._running.copy()) / _SLOWEST_BYTES_PER_SECOND
            if call.idle >= _GRACE_SECONDS and (self._stuck or _is_interrupted()):
                return False
            if call.idle >= allowed:
                return False
            if call.idle >= allowed / 3 and not warned:
                warned = True
                log.warning("%s does not answer; waiting up to %.0f s for it", self.location, allowed)
        return True

    def _abandon(self, call: _Call[Any]) -> bool:
        """False if the call has just ended after all."""
        with call.guard, self._lock:
            if not call.finished:
                if not self._stuck:
                    self._reason = f"it has not answered for {max(call.idle, 1):.0f} s"
                call.abandoned = True
                self._stuck.add(call)
        return call.abandoned


def is_watched() -> bool:
    """Whether this thread is making a call that could be abandoned."""
    return _current.call is not None


def unless_abandoned() -> AbstractContextManager[None]:
    """A block during which the current call's caller is sure to be waiting. Nothing in it may block."""
    return _current.call or nullcontext()


def check_in() -> None:
    """Note that the current call is making progress, or end it if it was abandoned."""
    if call := _current.call:
        with call:
            pass


def _free_worker() -> _Worker | None:
    """None if the process may have no more threads. The call then goes without a time-out."""
    if sys.is_finalizing():
        return None
    with suppress(IndexError):
        return _idle_workers.pop()
    with suppress(RuntimeError):
        return _Worker()
    return None


def _timeout() -> float:
    text = os.environ.get(_TIMEOUT_VARIABLE)
    if not text:
        return TIMEOUT
    with suppress(ValueError):
        if (seconds := float(text.removesuffix("s"))) > 0:
            return seconds
    log.warning("%s should be a number of seconds, not %r; taking %g", _TIMEOUT_VARIABLE, text, TIMEOUT)
    return TIMEOUT


def _is_interrupted() -> bool:
    """Whether the main thread is unwinding after Ctrl-C. It waits for other threads, and those for disks."""
    handling: Any = sys._current_exceptions().get(threading.main_thread().ident or 0)
    error = handling[1] if isinstance(handling, tuple) else handling  # A tuple up to Python 3.11.
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _leave_open_files_behind() -> None:
    """Let the process end although it has files open on a hung FUSE mount.

    Linux closes a process's files as it exits, and then waits for the FUSE server beyond the reach of any
    signal. A child that shares the table of open files, and ends a moment later, does that waiting instead.
    """
    if sys.platform != "linux" or not any(watchdog.is_hung for watchdog in list(_watchdogs.values())):
        return
    import ctypes

    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):  # Whoever reads our output waits for it to be closed.
        os.dup2(nowhere, descriptor)
    if clone := libc.function("clone"):
        stack, share_files, seconds = ctypes.create_string_buffer(1 << 16), 0x400, 2
        top = ctypes.byref(stack, len(stack) - 64)
        with suppress(OSError):
            clone(ctypes.CDLL(None).sleep, top, share_files | signal.SIGCHLD, ctypes.c_void_p(seconds))


def _reset_after_fork() -> None:
    """A child has none of its parent's threads, and so none of their calls."""
    _idle_workers.clear()
    for watchdog in list(_watchdogs.values()):
        Watchdog.__init__(watchdog, watchdog.location)


atexit.register(_leave_open_files_behind)
os.register_at_fork(after_in_child=_reset_after_fork)
