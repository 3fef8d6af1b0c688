"""What a catalog says about snapshots: their names, the space that each holds alone, and how two differ."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from heapq import merge
from itertools import count, groupby
from operator import itemgetter
from typing import Literal

from ...errors import AlreadyExists
from ..catalog.past import seen_by, snapshots_in
from ..catalog.tree import Catalog
from ..records.history import SnapshotRecord, snapshot_key
from ..records.names import HISTORY, Name, name_of, past
from ..records.node import NO_DIGEST, Entry, Node

_NOBODY_ALONE = -1  # The owner of a record that is live, or that several snapshots see.

_ChangeKind = Literal["added", "removed", "modified", "attributes"]


@dataclass(frozen=True)
class SnapshotInfo:
    """`unique_bytes` are those that removing this snapshot alone would free, before parity; None if not counted."""

    name: str
    time: datetime
    files: int
    stored_bytes: int
    unique_bytes: int | None = None

    @classmethod
    def of(cls, name: str, record: SnapshotRecord, unique_bytes: int | None = None) -> "SnapshotInfo":
        """Describe the snapshot that has this record."""
        time = datetime.fromtimestamp(record.time_ns // 10**9, UTC)
        return cls(name, time, record.files, record.stored_bytes, unique_bytes)


@dataclass(frozen=True)
class Change:
    """How one name differs. "attributes" means that the content is the same."""

    name: str
    change: _ChangeKind
    before: Entry | None
    after: Entry | None


def new_snapshot_key(catalog: Catalog, name: Name | None, now_ns: int) -> bytes:
    """The key for one more snapshot. Its name must be free; by default it is the time, numbered if need be."""
    if name is None:
        stem = f"{datetime.fromtimestamp(now_ns // 10**9, UTC):%Y-%m-%dT%H-%M-%SZ}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        name = next(each for each in names if not catalog.get(snapshot_key(each)))
    if catalog.get(key := snapshot_key(name)):
        raise AlreadyExists(f"there is a snapshot {name_of(key)!r} already")
    return key


def first_unfrozen_epoch(catalog: Catalog) -> int:
    """The epoch after that of the newest snapshot, or 0 if there is none. No snapshot sees what was born since."""
    return max((snapshot.epoch + 1 for snapshot in snapshots_in(catalog).values()), default=0)


def list_snapshots(catalog: Catalog, *, with_unique_bytes: bool) -> list[SnapshotInfo]:
    """The oldest first. Counting what each holds alone takes a pass over the old versions."""
    snapshots = snapshots_in(catalog)
    epochs = [each.epoch for each in snapshots.values()]
    unique = _unique_bytes(catalog, epochs) if with_unique_bytes else None
    return [
        SnapshotInfo.of(name, record, None if unique is None else unique[index])
        for index, (name, record) in enumerate(snapshots.items())
    ]


def _unique_bytes(catalog: Catalog, epochs: list[int]) -> Counter[int]:
    """By the index of a snapshot. In a pack with shared bytes, every record that refers to it must be weighed."""
    unique: Counter[int] = Counter()
    contested: set[bytes] = set()
    for key, value in catalog.records(HISTORY, past(HISTORY)):
        if value and len(seen := seen_by(epochs, key, value)) == 1:
            for pack, _, length in Node.decode(value).stored_extents:
                if catalog.pack(pack).shared:
                    contested.add(pack)
                else:
                    unique[seen[0]] += length
    edges: defaultdict[bytes, list[tuple[int, int, int]]] = defaultdict(list)
    for key, value in catalog.versions() if contested else ():
        seen = seen_by(epochs, key, value)
        owner = seen[0] if key.startswith(HISTORY) and len(seen) == 1 else _NOBODY_ALONE
        for pack, start, length in Node.decode(value).stored_extents:
            if pack in contested:
                edges[pack] += (start, owner, 1), (start + length, owner, -1)
    for changes in edges.values():  # Sweep along each pack, and credit the ranges that have just one owner.
        owners: Counter[int] = Counter()
        last = 0
        for offset, owner, step in sorted(changes):
            if len(owners) == 1:
                unique[next(iter(owners))] += offset - last
            owners[owner] += step
            if not owners[owner]:
                del owners[owner]
            last = offset
    return unique


def differences(before: Catalog, after: Catalog) -> Iterator[Change]:
    """The names that differ, in order."""
    sides = ((key, 0, node) for key, node in before.nodes()), ((key, 1, node) for key, node in after.nodes())
    for key, group in groupby(merge(*sides, key=itemgetter(0)), itemgetter(0)):
        nodes = {side: node for _, side, node in group}
        old, new = nodes.get(0), nodes.get(1)
        if change := _kind_of_change(old, new):
            entries = old.entry(key) if old else None, new.entry(key) if new else None
            yield Change(name_of(key), change, *entries)


def _kind_of_change(old: Node | None, new: Node | None) -> _ChangeKind | None:
    if not old or not new:
        return "added" if new else "removed"
    has_same_digest = old.digest == new.digest != NO_DIGEST and not old.is_sparse and not new.is_sparse
    if (old.kind, old.size) != (new.kind, new.size) or not (old.body == new.body or has_same_digest):
        return "modified"
    described = [
        (node.mode, node.uid, node.gid, node.mtime_ns, node.attributes, node.metadata) for node in (old, new)
    ]
    return "attributes" if described[0] != described[1] else None
