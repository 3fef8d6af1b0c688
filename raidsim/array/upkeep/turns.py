"""Long maintenance holds the lock only for short turns, so that other writers get theirs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from time import monotonic, sleep

from ...errors import Locked
from ...support.progress import Meter
from ..commit.locking import PAUSE_SECONDS
from ..commit.open import open_for_reading, open_for_writing
from ..commit.settings import Settings
from ..commit.writer import Writer
from ..packs.diskset import DiskSet
from ..records.root import Root

TURN_SECONDS = 4.0

_RECORDS_PER_TURN = 100_000


class Turns:
    """The lock, for one piece of maintenance. Whatever was read in an earlier turn may have changed since.

    The first turn is waited for as by any writer. Later ones are waited for as long as it takes, since work
    that is half done should not be given up for a long put. `unusable` has the ids of the members that some
    turn had to do without.
    """

    def __init__(self, path: str, settings: Settings, meter: Meter, *, from_medium: bool = False) -> None:
        self.path, self.settings, self.meter = path, settings, meter
        self.unusable: set[bytes] = set()
        self._from_medium = from_medium
        self._writer: Writer | None = None
        self._since: float | None = None

    @property
    def writer(self) -> Writer:
        """The writer of this turn, which begins now if none is under way."""
        if not self._writer:
            self._writer = self._lock()
            self._since = monotonic()
        return self._writer

    def is_under_way(self) -> bool:
        """Whether the lock is held now."""
        return self._writer is not None

    def is_overdue(self) -> bool:
        """Whether a turn is under way, and has lasted long enough."""
        return self.is_under_way() and monotonic() - (self._since or 0) >= TURN_SECONDS

    def take_turn(self) -> Writer:
        """The writer for the next step. If this turn has lasted long enough, others go first."""
        if self.is_overdue():
            self.close()
            sleep(PAUSE_SECONDS)
        return self.writer

    def close(self) -> None:
        """End the turn."""
        writer, self._writer = self._writer, None
        if writer:
            self.unusable |= {member.disk for member in writer.root.members} - writer.disks.live_ids
            writer.close()

    @contextmanager
    def view(self) -> Iterator[tuple[DiskSet, Root]]:
        """The array, for a pass over its whole catalog. A large one is read under a pin, without the lock."""
        writer = self.take_turn()
        if sum(segment.records for segment in writer.root.catalog) <= _RECORDS_PER_TURN:
            yield writer.disks, writer.root
            return
        self.close()
        with closing(open_for_reading(self.path, self.settings)) as array:
            yield array.disks, array.root

    def _lock(self) -> Writer:
        is_patient = self._since is not None and self.settings.wait > 0
        settings = replace(self.settings, wait=1) if is_patient else self.settings
        while True:
            try:
                array = open_for_writing(self.path, settings, from_medium=self._from_medium)
                return Writer(array, self.settings)
            except Locked:
                if not is_patient:
                    raise
                self.meter.advance(0)  # Raises if the caller has cancelled.
