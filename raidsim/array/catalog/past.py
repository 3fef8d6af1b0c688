"""The catalog as a snapshot sees it: the live records that are old enough, and the history of the others."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from operator import itemgetter

from ...errors import NotFound, Remedy
from ..records.history import (
    SnapshotRecord,
    birth_of,
    history_key,
    past_history,
    snapshot_key,
    split_history_key,
)
from ..records.names import FILES, HISTORY, SNAPSHOTS, Name, name_of, past
from ..records.uploads import describe_upload
from .segments import Record
from .tree import Catalog


class PastCatalog(Catalog):
    """Names are as at the end of an epoch. Packs are as they are now, since old versions keep theirs alive."""

    def __init__(self, present: Catalog, epoch: int) -> None:
        self._present, self._epoch = present, epoch
        self._packs = {}

    def get(self, key: bytes) -> bytes | None:
        """The value of a key then: the live one if it is old enough, or else the first that died afterwards."""
        value = self._present.get(key)
        if not key.startswith(FILES) or (value and birth_of(value) <= self._epoch):
            return value
        later = self._present.records(history_key(key, self._epoch + 1), past_history(key))
        value = next((value for _, value in later if value), None)
        return value if value and birth_of(value) <= self._epoch else None

    def records(
        self, start: bytes = b"", stop: bytes | None = None, *, changes: bool = True
    ) -> Iterator[Record]:
        """The records in a range. Those of files are as they were then, and have no tombstones."""
        records = self._present.records(start, stop, changes=changes)
        if not start.startswith(FILES):
            return records
        live = (record for record in records if record[1] and birth_of(record[1]) <= self._epoch)
        return heapq.merge(live, self._history(start, stop or past(FILES)), key=itemgetter(0))

    def _history(self, start: bytes, stop: bytes) -> Iterator[Record]:
        end = HISTORY + stop[1:] if stop.startswith(FILES) else past(HISTORY)
        for old_key, value in self._present.records(HISTORY + start[1:], end):
            key, died = split_history_key(old_key)
            if value and start <= key < stop and birth_of(value) <= self._epoch < died:
                yield key, value


def snapshots_in(catalog: Catalog) -> dict[str, SnapshotRecord]:
    """All snapshots by name, the oldest first."""
    records = catalog.records(SNAPSHOTS, past(SNAPSHOTS))
    found = ((name_of(key), SnapshotRecord.decode(value)) for key, value in records if value)
    return dict(sorted(found, key=lambda item: item[1].epoch))


def find_snapshot(catalog: Catalog, name: Name) -> SnapshotRecord:
    """The record of the snapshot with this name, or NotFound."""
    if value := catalog.get(key := snapshot_key(name)):
        return SnapshotRecord.decode(value)
    raise NotFound(f"there is no snapshot {name_of(key)!r}", remedy=Remedy("list snapshots"))


def seen_by(epochs: Sequence[int], key: bytes, value: bytes) -> range:
    """The indices, among the sorted epochs of the snapshots, of those that see a live or an old record."""
    stop = bisect_left(epochs, split_history_key(key)[1]) if key.startswith(HISTORY) else len(epochs)
    return range(bisect_left(epochs, birth_of(value)), stop)


class VersionNames:
    """Names the versions of files for a person: a live one by its name, and any with the snapshots that see it."""

    _MOST_NAMED = 5

    def __init__(self, catalog: Catalog) -> None:
        snapshots = snapshots_in(catalog)
        self._catalog = catalog
        self._names, self._epochs = list(snapshots), [each.epoch for each in snapshots.values()]

    def of(self, key: bytes) -> list[str]:
        """What to call the version under this key: its live name, its name in snapshots, or both."""
        if not key.startswith((FILES, HISTORY)):
            return [describe_upload(key)]
        name = name_of(split_history_key(key)[0] if key.startswith(HISTORY) else key)
        names = [name] if key.startswith(FILES) else []
        if self._names and (seen := seen_by(self._epochs, key, self._catalog.get(key) or b"")):
            listed = ", ".join(self._names[index] for index in seen[: self._MOST_NAMED])
            more = f" and {len(seen) - self._MOST_NAMED} more" if len(seen) > self._MOST_NAMED else ""
            names.append(f"{name} (in the snapshot{'s' if len(seen) > 1 else ''} {listed}{more})")
        return names
