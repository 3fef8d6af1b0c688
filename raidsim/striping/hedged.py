"""Hedged reads from remote disks: where one is slow, parity is fetched too, and whichever comes first is used."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Protocol

from ..support.buffers import allocate, scatter
from ..support.threads import detached
from .geometry import TAG_BYTES, Position, Striping
from .reader import Block, Source, Stripe, StripeReader


class Latency(Protocol):
    """What is known about how long disks take to answer. `disks.latency` keeps it."""

    def time_left(self, started: float, others_done: float) -> float:
        """How much longer to wait for a request, given when it started and when the last other one ended."""

    def note_slow(self, location: str) -> None:
        """Remember that a read had to do without this disk."""

    def is_slow(self, location: str) -> bool:
        """Whether this disk was noted as slow a short while ago."""


class HedgedReader(StripeReader):
    """Serves one `read`, and waits for a slow disk only where no other can serve.

    Each request has memory of its own, and only the reading thread copies out of it, so an answer that
    comes late overwrites nothing. A mirror's copies are asked in order, as stores differ in speed and in price.
    """

    def __init__(
        self, striping: Striping, sources: Sequence[Source | None], locations: Sequence[str], latency: Latency
    ) -> None:
        super().__init__(striping, sources)
        self._locations = locations
        self._latency = latency
        self._stripes: list[Stripe] = []
        self._in_flight: dict[Future[memoryview], tuple[Position, list[Block]]] = {}
        self._overdue: set[Position] = set()
        self._last_resort: list[Block] = []

    def _gather(self, stripes: list[Stripe]) -> None:
        self._stripes = stripes
        slow = (index for index, location in enumerate(self._locations) if self._latency.is_slow(location))
        self._put_off(set(map(Position, slow)))
        super()._gather(stripes)
        self._send((stripe, column) for stripe, column in self._last_resort if not self._can_decode(stripe))
        while self._in_flight and not self._is_done():
            self._receive(None)
        for position in self._overdue & {position for position, _ in self._in_flight.values()}:
            self._latency.note_slow(self._locations[position])

    def _fetch(self, blocks: Iterable[Block]) -> None:
        """Returns once all have arrived, or the others could make up for those that are overdue."""
        started = last_answer = time.monotonic()
        requests = self._send(blocks)
        while (waiting := self._unanswered(requests)) and not self._is_done():
            dispensable = self.layout.survives(self.absent | waiting)
            if not self._receive(self._latency.time_left(started, last_answer) if dispensable else None):
                self._overdue |= waiting
                self._put_off(waiting)
                return
            last_answer = time.monotonic()

    def _unanswered(self, requests: Iterable[Future[memoryview]]) -> set[Position]:
        """The positions for which some of these requests are still in flight."""
        return {self._in_flight[request][0] for request in requests if request in self._in_flight}

    def _put_off(self, positions: set[Position]) -> None:
        """Ask no more of these positions until all else has been tried."""
        for stripe in self._stripes:
            untried = set(self._columns_in(stripe.number, positions)) - stripe.tried
            stripe.tried |= untried
            self._last_resort += [(stripe, column) for column in untried]

    def _send(self, blocks: Iterable[Block]) -> list[Future[memoryview]]:
        requests = {
            detached(partial(self._request, position, run[0][0].number, _length(run))): (position, run)
            for position, runs in self._runs(blocks).items()
            for run in runs
        }
        self._in_flight |= requests
        return list(requests)

    def _request(self, position: Position, stripe: int, length: int) -> memoryview:
        source, memory = self.sources[position], allocate(length)
        assert source is not None
        source(self.striping.offset(stripe), [memory])
        return memory

    def _receive(self, timeout: float | None) -> bool:
        """Check and keep the answers that have come. False if there was none in time."""
        done = wait(self._in_flight, timeout, FIRST_COMPLETED).done
        for future in done:
            self._fetch_run(*self._in_flight.pop(future), _replay(future.result))
        return bool(done)

    def _is_done(self) -> bool:
        return all(map(self._can_decode, self._stripes))


def _length(run: list[Block]) -> int:
    return sum(len(stripe.blocks[column]) + TAG_BYTES for stripe, column in run)


def _replay(answer: Callable[[], memoryview]) -> Source:
    """A source that gives a finished request's bytes, or raises its error."""
    return lambda _, buffers: scatter(answer(), buffers)
