"""Storing bytes as they come, in bounded memory and without holding the lock in between.

A stream commits what it has gathered as a piece, which no name refers to. Its last commit hands all pieces to a
file. Meanwhile it pins the disks, which tells `compact` that the pieces are not the debris of a crash.
"""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from xxhash import xxh3_128

from ...errors import InvalidInput, RaidError, Unavailable
from ...support.progress import Meter
from ...support.streams import reader_of
from ..commit.config import ArrayConfig
from ..commit.discovery import probe_disks
from ..commit.settings import Settings
from ..commit.stale_locks import release
from ..records.envelope import ID_BYTES
from ..records.node import FILE, Node, join
from ..records.root import LAST_SEQ
from ..records.uploads import piece_key
from .batch import Batch
from .packer import Content

if TYPE_CHECKING:
    from .access import Access

R = TypeVar("R")

PIECE_BYTES = 32 << 20

_SMALLEST_PIECE_BYTES = 512 << 10
_BYTES_OF_ALL_STREAMS = 96 << 20
_TINY_BYTES = 4 << 10


class _Pin:
    """A pin that holds back no root. It lasts while some stream refers to it."""

    def __init__(self, config: ArrayConfig, settings: Settings) -> None:
        self.config = config
        probes = probe_disks(config, settings, lambda disk: disk.pin())
        weakref.finalize(self, release, probes)
        for probe in probes:
            if probe.disk and not probe.problem:
                probe.disk.narrow_pin(LAST_SEQ + 1)


class OpenStreams:
    """What the streams of one Array object share: a pin, and a budget of memory."""

    def __init__(self, path: str, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self._streams: weakref.WeakSet[Stream] = weakref.WeakSet()
        self._pin: Callable[[], _Pin | None] = lambda: None
        self._counting = threading.Lock()
        self._pinning = threading.Lock()

    def add(self, stream: Stream) -> None:
        """Count a stream against the budget, for as long as it exists."""
        with self._counting:
            self._streams.add(stream)

    def are_over_budget(self) -> bool:
        """Whether the streams together hold too many bytes in memory."""
        with self._counting:
            return sum(stream.gathered for stream in self._streams) > _BYTES_OF_ALL_STREAMS

    def pin(self) -> _Pin:
        """A pin on the disks that the array has now. An older one may be on none but disks that have left."""
        with self._pinning:
            pin, config = self._pin(), ArrayConfig.load(self._path)
            if not pin or pin.config.locations != config.locations:
                pin = _Pin(config, self._settings)
                self._pin = weakref.ref(pin)
            return pin


class Stream:
    """The bytes of one new file, for one thread at a time. After any error, all of them are dropped.

    `size` counts all that were added, and `gathered` those that are still in memory. `check` runs with the commit
    of each piece, and may raise to end a stream early that could not be finished.
    """

    def __init__(self, access: Access, check: Callable[[Batch], object] = lambda batch: None) -> None:
        self.size = self.gathered = 0
        self._access, self._check = access, check
        self._id = access.settings.runtime.random_bytes(ID_BYTES)
        self._chunks: list[bytes | bytearray] = []
        self._pieces = 0
        self._digest = xxh3_128()
        self._pin: _Pin | None = None
        self._has_ended = False
        self._process = os.getpid()
        access.streams.add(self)

    def add(self, data: bytes) -> bool:
        """Take more bytes without blocking, and say whether `flush` is due."""
        self._require_open()
        if len(data) >= _TINY_BYTES:
            self._chunks.append(data)
        elif self._chunks and isinstance(self._chunks[-1], bytearray):
            self._chunks[-1] += data
        else:
            self._chunks.append(bytearray(data))
        self.size += len(data)
        self.gathered += len(data)
        if self.gathered >= PIECE_BYTES:
            return True
        return self.gathered >= _SMALLEST_PIECE_BYTES and self._access.streams.are_over_budget()

    def flush(self) -> None:
        """Commit the bytes that are in memory as a piece."""
        self._require_open()
        if not self.gathered:
            return
        key = piece_key(self._id, self._pieces)

        def store(batch: Batch) -> None:
            self._check(batch)
            size, digest, body = self._pack(batch)
            batch.hold(key, Node.new(FILE, batch.now())._replace(size=size, digest=digest, body=body))

        try:
            self._pieces += 1
            self._pin = self._access.streams.pin()
            self._hash_gathered()
            self._access.change(store, self.gathered)
            self._chunks, self.gathered = [], 0
        except BaseException:
            self.discard()
            raise

    def finish(self, action: Callable[[Batch, Content], R]) -> R:
        """Run a change that is given all of the bytes, and must record them."""
        self._require_open()
        try:
            if self._pieces:
                self._hash_gathered()
            result = self._access.change(lambda batch: action(batch, self._content(batch)), self.gathered)
        except BaseException:
            self.discard()
            raise
        self._end()
        return result

    def discard(self) -> None:
        """Drop all of the bytes. Pieces that cannot be removed now are left to `compact`."""
        keys = self._keys() if os.getpid() == self._process else []
        self._end()

        def drop(batch: Batch) -> None:
            for key in keys:
                batch.drop(key)

        if keys:
            with suppress(RaidError, OSError):
                self._access.change(drop)

    def _content(self, batch: Batch) -> Content:
        if not self._pieces:
            return self._pack(batch)
        pieces = [node for key in self._keys() if (node := batch.drop(key))]
        if len(pieces) < self._pieces:
            raise Unavailable(
                "the first bytes of this file are gone, with a batch that failed or because they were taken for "
                "abandoned; write it again"
            )
        _, _, body = self._pack(batch)
        rest = Node.new(FILE, 0)._replace(body=body)
        return self.size, self._digest.digest(), join(e for node in (*pieces, rest) for e in node.extents)

    def _pack(self, batch: Batch) -> Content:
        size, digest, body = batch.packer.add_stream(reader_of(self._chunks), Meter())
        assert size == self.gathered, "the file's size would not match its extents"
        return size, digest, body

    def _hash_gathered(self) -> None:
        for chunk in self._chunks:
            self._digest.update(chunk)

    def _keys(self) -> list[bytes]:
        return [piece_key(self._id, number) for number in range(self._pieces)]

    def _end(self) -> None:
        self._chunks, self.gathered, self._pieces, self._pin, self._has_ended = [], 0, 0, None, True

    def _require_open(self) -> None:
        if self._has_ended:
            raise InvalidInput("this file has been dropped after an earlier error, and nothing was stored")
