"""`Array.snapshots`: taking, listing and removing named snapshots."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from ..catalog.past import find_snapshot, seen_by, snapshots_in
from ..records.history import snapshot_key
from ..records.names import HISTORY, Name, name_of, past
from .access import Access
from .batch import Batch
from .history import SnapshotInfo, list_snapshots
from .retention import Retention

_VERSIONS_PER_COMMIT = 100_000

Infos = list[SnapshotInfo]  # Inside `Snapshots`, `list` is a method.


@dataclass(frozen=True)
class PruneReport:
    """The names of the snapshots that a policy removes and keeps, the oldest first."""

    removed: tuple[str, ...]
    kept: tuple[str, ...]


class Snapshots:
    """A snapshot keeps every file as it is now. Taking one writes one record, however many files there are."""

    def __init__(self, access: Access) -> None:
        self._access = access

    def create(self, name: Name | None = None) -> SnapshotInfo:
        """Take a snapshot, by default named after the time. In a batch it has the changes made so far."""
        return self._access.change(lambda batch: batch.take_snapshot(name))

    def list(self) -> Infos:
        """All snapshots, the oldest first, with the bytes that each holds alone."""
        with self._access.view() as view:
            return list_snapshots(view.catalog, with_unique_bytes=True)

    def delete(self, *names: Name) -> None:
        """Remove all of these snapshots or none, and with them the old versions that no other sees."""
        may_commit = not self._access.open_batch
        with self._access.changing() as batch:
            for name in names:
                find_snapshot(batch.catalog, name)
            _remove(batch, (name_of(snapshot_key(name)) for name in names), may_commit)

    def prune(
        self,
        *,
        keep_last: int = 0,
        keep_daily: int = 0,
        keep_weekly: int = 0,
        keep_monthly: int = 0,
        dry_run: bool = False,
    ) -> PruneReport:
        """Remove all but the last so many, and the newest of each of the latest so many days, weeks and months."""
        policy = Retention(keep_last, keep_daily, keep_weekly, keep_monthly)
        may_commit = not self._access.open_batch
        if dry_run:
            with self._access.view() as view:
                return _apply(policy, view.snapshots())
        with self._access.changing() as batch:
            report = _apply(policy, list_snapshots(batch.catalog, with_unique_bytes=False))
            _remove(batch, report.removed, may_commit)
            return report


def _apply(policy: Retention, snapshots: Infos) -> PruneReport:
    kept, names = policy.keeps(snapshots), [snapshot.name for snapshot in snapshots]
    return PruneReport(tuple(n for n in names if n not in kept), tuple(n for n in names if n in kept))


def _remove(batch: Batch, names: Iterable[str], may_commit: bool) -> None:
    batch.drop_snapshots(names)
    forget_unseen_versions(batch, may_commit=may_commit)


def forget_unseen_versions(batch: Batch, *, may_commit: bool) -> None:
    """Remove the old versions that no snapshot sees. Very many take several commits, of which the last is left open.

    If that is cut off, the next removal or compaction goes on with it.
    """
    epochs = [snapshot.epoch for snapshot in snapshots_in(batch.catalog).values()]
    start = HISTORY
    while True:
        records = batch.catalog.records(start, past(HISTORY))
        unseen = (key for key, value in records if value and not seen_by(epochs, key, value))
        keys = [*islice(unseen, _VERSIONS_PER_COMMIT if may_commit else None)]
        for key in keys:
            batch.drop(key)
        if not may_commit or len(keys) < _VERSIONS_PER_COMMIT:
            return
        batch.commit()
        start = keys[-1]
