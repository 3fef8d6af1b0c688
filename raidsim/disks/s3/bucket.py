"""Requests to one bucket, and telling a server that is slow from one that is gone.

A time limit cannot do that: obstore's limits, its read timeout too, cut off an upload that is making
progress. So a request that takes long is watched, and the server is asked something small meanwhile.
"""

import errno
import os
import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import timedelta
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

from obstore.exceptions import BaseError
from obstore.store import S3Store

from ...errors import Unavailable, Unreachable
from ...support.threads import detached
from .access import Access
from .client import make_client
from .failures import Failure

R = TypeVar("R")

_TICKS = 5  # Silence is counted in ticks, not by the clock, so a pause of this process is not the server's.
_TIMEOUTS_PER_REQUEST = 6
_SLOWEST_BYTES_PER_SECOND = 16 << 10
_RETRIES = 4
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2
_REVIVAL_SECONDS = 0.25

_creating = threading.Lock()


@cache
def _first_process() -> int:
    """The process that first used S3. A forked child inherits the answer."""
    return os.getpid()


def bucket_for(access: Access) -> "Bucket":
    """The one client of this process. It keeps connections open, and remembers a server that is down."""
    if _first_process() != os.getpid():  # obstore's threads do not survive a fork, so requests would hang.
        raise Unavailable(
            "S3 cannot be used in a fork of a process that has used it; start workers with spawn"
        )
    with _creating:
        return _bucket(access)


class Bucket:
    """The connections to a bucket's server, and what is known of that server. All its disks share one."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self.ignores_ranges = False
        self._store = make_client(access, _RETRIES, timedelta(hours=2))
        self._prober = make_client(access, 0, timedelta(seconds=2 * access.timeout))
        self._answers = 0
        self._down: str | None = None
        self._probing = threading.Lock()
        self._probe: Future[bool] | None = None
        self._probe_started = 0.0

    def request(self, action: Callable[[S3Store], R], probe: str, size: int = 0) -> R:
        """Run a request that moves about `size` bytes. `probe` is a key to ask for while it takes long.

        `action` may be run several times. A request that is given up may still take effect, so `action` must
        own all the memory that it touches.
        """
        self.access.credentials.keys()  # A sign-in that fails or is slow must not pass for the server's fault.
        self._require_up(probe)
        if not isinstance(outcome := self._send_until_accepted(action, probe, size), Failure):
            return outcome
        if not outcome.is_answer:
            asked = self._probe_server(probe)
            self._watch(asked, probe, 0)
            if not asked.result():
                self._down = outcome.reason
            elif outcome.may_be_object_damage:
                raise OSError(errno.EIO, outcome.reason)
        raise outcome.error(self.access)

    def _require_up(self, probe: str) -> None:
        """A server that was down costs a moment at most, and counts again as soon as it answers."""
        if self._down:
            asked = self._probe_server(probe)
            wait([asked], max(0, self._probe_started + _REVIVAL_SECONDS - time.monotonic()))
        if reason := self._down:
            raise Unreachable(reason)

    def _send_until_accepted(self, action: Callable[[S3Store], R], probe: str, size: int) -> R | Failure:
        """Back off and try again while the server says that it is busy, or that the request came too slowly."""
        deadline = time.monotonic() + _TIMEOUTS_PER_REQUEST * self.access.timeout
        retries, pause = 0, _FIRST_PAUSE_SECONDS
        while True:
            answer = detached(partial(self._send, action, self._store))
            self._watch(answer, probe, size)
            outcome = answer.result()
            if not isinstance(outcome, Failure):
                return outcome
            may_wait_longer = outcome.is_throttling and time.monotonic() < deadline
            may_resend = outcome.may_be_request_timeout and retries < _RETRIES
            if not (may_wait_longer or may_resend):
                return outcome
            time.sleep(random.uniform(pause / 2, pause))
            retries, pause = retries + 1, min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _watch(self, answer: Future[Any], probe: str, size: int) -> None:
        """Wait for an answer for as long as the server shows signs of life, within the request's limit."""
        timeout, quiet = self.access.timeout, 0
        timeouts = _TIMEOUTS_PER_REQUEST + size / _SLOWEST_BYTES_PER_SECOND / timeout
        for _ in range(int(timeouts * _TICKS)):
            heard = self._answers
            if wait([answer], timeout / _TICKS).done:
                return
            quiet = quiet + 1 if heard == self._answers else 0
            if quiet == _TICKS:
                self._down = reason = f"the server has not answered for {timeout:g} s"
                self._probe_server(probe)
                raise Unreachable(reason)
            if quiet:
                self._probe_server(probe)
        raise Unreachable(f"the server did not finish a request in {timeouts * timeout:.0f} s")

    def _send(self, action: Callable[[S3Store], R], store: S3Store) -> R | Failure:
        outcome: R | Failure
        try:
            outcome = action(store)
        except (BaseError, OSError) as error:
            outcome = Failure.of(error)
        if not isinstance(outcome, Failure) or outcome.is_answer:
            self._answers, self._down = self._answers + 1, None
        return outcome

    def _probe_server(self, key: str) -> Future[bool]:
        """Whether the server is at work. One such question is under way at a time."""

        def ask() -> bool:
            outcome = self._send(lambda store: store.head(key), self._prober)
            return not isinstance(outcome, Failure) or outcome.is_answer

        with self._probing:
            if not self._probe or self._probe.done():
                self._probe, self._probe_started = detached(ask), time.monotonic()
            return self._probe


_bucket = lru_cache(maxsize=512)(Bucket)
