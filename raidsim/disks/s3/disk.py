"""A disk that is a prefix in an S3 bucket."""

import errno
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from obstore.store import S3Store

from ...errors import NoSpace, RaidError
from ...support.buffers import Buffer, scatter
from ...support.posix import ShortRead
from ..base import LABEL, Disk
from ..locks import FOLDER, Kind, LockObject, locks_in, seq_markers_in
from .access import Access
from .bucket import bucket_for
from .failures import Denied, RangeIgnored, Unexplained
from .location import Location

log = logging.getLogger(__name__)

R = TypeVar("R")

_PAGE = 1000  # The most keys that S3 lists at a time.
_CHUNK = 256 << 10
_SHORTEST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 30
_NARROW_AFTER_SECONDS = 1.0  # A shorter read holds little back, and is spared the requests.


class S3Disk(Disk):
    """Relies on what S3 promises: a PUT is atomic, and is seen by every read and listing after it.

    The writer's lock and a reader's pin are empty objects, each under a name that is never used again.
    """

    remote = True

    def __init__(self, location: str) -> None:
        parsed = Location.parse(location)
        self.location = location
        self._prefix = parsed.prefix
        self._bucket = bucket_for(Access.find(parsed))
        self._locks: list[LockObject] = []  # The writer's lock and the pins whose objects may exist.
        self._unanswered: list[LockObject] = []  # Those whose PUT failed, and so may yet arrive.
        self._seq_markers: dict[LockObject, str] = {}
        self._narrowing: threading.Timer | None = None
        self._changing_locks = threading.Lock()
        self._owner = os.getpid()
        self._closed = False

    def put(self, name: str, chunks: Sequence[Buffer]) -> None:
        if name != LABEL and not self.list(LABEL):
            raise FileNotFoundError(errno.ENOENT, "its label has gone")
        self._put(name, b"".join(chunks))

    def read_into(self, name: str, offset: int, buffers: Sequence[memoryview]) -> None:
        if not (length := sum(map(len, buffers))):  # HTTP has no empty range.
            self._size_of(name)
            return
        data = self._get_range(self._prefix + name, offset, length)
        if len(data) != length:  # A range that ends past the object is cut short, and is no error to S3.
            raise ShortRead
        scatter(data, buffers)

    def list(self, prefix: str) -> dict[str, int]:
        if not prefix or prefix.endswith("/"):
            return self._list_folder(prefix)
        try:
            return {prefix: self._size_of(prefix)}
        except FileNotFoundError:
            return {}

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._request(lambda store: store.delete(self._prefix + name))

    def lock(self) -> bool:
        """Of two that put a lock and then list, at least one sees the other. Both may, and then both yield."""
        if any(lock.kind == "writer" for lock in self._locks):
            return True
        if self._held_by_others("writer"):
            return False
        lock = self._take("writer")
        if self._held_by_others("writer"):
            self._give_up(lock)
            return False
        return True

    def pin(self) -> None:
        with suppress(Denied, NoSpace):  # Who may not write still reads, but cannot keep a sweep off.
            self._take("reader")

    def narrow_pin(self, seq: int) -> None:
        pins = [lock for lock in self._locks if lock.kind == "reader"]
        if not pins or os.getpid() != self._owner:
            return
        if self._narrowing:
            self._narrowing.cancel()
        self._narrowing = threading.Timer(_NARROW_AFTER_SECONDS, self._narrow, (pins, seq))
        self._narrowing.daemon = True
        with suppress(RuntimeError):  # No thread can be started.
            self._narrowing.start()

    def is_pinned(self) -> bool:
        return bool(self._held_by_others("reader"))

    def pinned_seqs(self) -> frozenset[int] | None:
        pins = self._held_by_others("reader").values()
        return frozenset(seq for seqs in pins for seq in seqs) if all(pins) else None

    def close(self) -> None:
        if os.getpid() != self._owner:
            return
        if self._narrowing:
            self._narrowing.cancel()
        was_closed, self._closed = self._closed, True
        for lock in [*self._locks]:
            lock.end()
        self._give_up_all()
        if (self._locks or self._unanswered) and not was_closed:
            with suppress(RuntimeError):  # No thread can be started.
                threading.Thread(target=self._keep_giving_up, name="kplusm-release", daemon=True).start()

    def holds(self) -> Sequence[str]:
        return [lock.name for lock in self._locks]

    def _take(self, kind: Kind) -> LockObject:
        with self._changing_locks:
            if self._closed:
                raise OSError(errno.EBADF, "the disk is closed")
            self._locks.append(lock := LockObject.begin(kind))
            try:
                self._put(lock.name, b"")
            except (Denied, NoSpace):
                self._locks.remove(lock)
                raise
            except OSError:
                self._unanswered.append(lock)
                raise
            return lock

    def _narrow(self, pins: Sequence[LockObject], seq: int) -> None:
        """Mark the latest of these pins with the seq, and give up the others. On an error they stay as they are."""
        with self._changing_locks, suppress(OSError, RaidError):
            *earlier, latest = pins
            if self._closed or latest not in self._locks:
                return
            old, new = self._seq_markers.get(latest), latest.seq_marker(seq)
            self._seq_markers[latest] = new
            self._put(new, b"")
            if old and old != new:
                self.delete(old)
            for pin in earlier:
                if pin in self._locks:
                    self._give_up(pin)

    def _give_up_all(self) -> None:
        with self._changing_locks:  # A lock that is on its way must arrive before it can be removed.
            for lock in [*self._locks]:
                with suppress(OSError, RaidError):
                    self._give_up(lock)

    def _keep_giving_up(self) -> None:
        """Remove what an outage left behind. While this process runs, no other may take it for stale."""
        began = time.monotonic()
        while self._locks or self._unanswered:
            waited = time.monotonic() - began
            time.sleep(min(max(waited / 10, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS))
            self._give_up_all()
            if self._unanswered and not self._locks:  # Such a PUT may still arrive, after its DELETE.
                time.sleep(self._bucket.access.timeout)
                self._locks, self._unanswered = self._unanswered, []

    def _give_up(self, lock: LockObject) -> None:
        lock.end()
        self.delete(lock.name)
        self._locks.remove(lock)
        if marker := self._seq_markers.pop(lock, None):
            self.delete(marker)

    def _held_by_others(self, kind: Kind) -> dict[str, set[int]]:
        """Other handles' locks of one kind, each with the seqs that it is narrowed to. Stale ones are removed."""
        names = self._list_folder(FOLDER)
        held: dict[str, set[int]] = {}
        for lock in locks_in([*names]):
            if lock.is_alive() is False:
                self.delete(lock.name)
                del names[lock.name]
            elif lock.kind == kind and lock not in self._locks:
                held[lock.name] = set()
        for marker, pin, seq in seq_markers_in(names):
            if pin in held:
                held[pin].add(seq)
            elif pin not in names:
                self.delete(marker)
        return held

    def _put(self, name: str, data: bytes) -> None:
        """In one request, as the parts of an upload that is killed would stay behind unseen."""
        self._request(lambda store: store.put(self._prefix + name, data, use_multipart=False), len(data))

    def _size_of(self, name: str) -> int:
        key = self._prefix + name
        try:
            return self._request(lambda store: store.head(key))["size"]
        except (Unexplained, Denied):  # The answer to HEAD has no body, so it takes a GET to hear the reason.
            return self._request(lambda store: store.get(key).meta)["size"]

    def _get_range(self, key: str, offset: int, length: int) -> memoryview:
        """HTTP lets a server ignore a range. Some do so always, and some only for a range from the start."""
        if not self._bucket.ignores_ranges:
            try:
                data = self._request(lambda store: store.get_range(key, start=offset, length=length), length)
                return memoryview(data)
            except RangeIgnored as error:
                if offset > 0 and not self._bucket.ignores_ranges:
                    self._bucket.ignores_ranges = True
                    log.warning("%s: %s, so small reads are slow", self._bucket.access.endpoint, error)
        return self._request(lambda store: _range_of_whole(store, key, offset, length), offset + length)

    def _list_folder(self, folder: str) -> dict[str, int]:
        start, found = self._prefix + folder, {}
        listing = _Listing(start)
        while True:
            page = self._request(listing.next_page)
            for item in page:
                if item["path"].startswith(start):  # Not the marker that a console makes for a folder.
                    found[item["path"].removeprefix(self._prefix)] = item["size"]
            if len(page) < _PAGE:
                return found

    def _request(self, action: Callable[[S3Store], R], size: int = 0) -> R:
        return self._bucket.request(action, self._prefix + LABEL, size)


class _Listing:
    """The keys below a prefix, a page at a time."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix or None
        self._pages: Any = None
        self._last_key: str | None = None

    def next_page(self, store: S3Store) -> Sequence[Any]:
        """After an error obstore's iterator looks finished, so a new one takes over from the last key."""
        pages, self._pages = self._pages, None
        if pages is None:
            pages = store.list(self._prefix, offset=self._last_key, chunk_size=_PAGE)
        if page := next(pages, ()):
            self._last_key = page[-1]["path"]
        self._pages = pages
        return page


def _range_of_whole(store: S3Store, key: str, offset: int, length: int) -> memoryview:
    """Read an object from its start, as far as the end of the range, and keep only the range."""
    kept, position = bytearray(), 0
    for chunk in store.get(key).stream(min_chunk_size=_CHUNK):
        kept += memoryview(chunk)[max(0, offset - position) : offset + length - position]
        position += len(chunk)
        if position >= offset + length:
            break
    return memoryview(kept)
