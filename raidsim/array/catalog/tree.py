"""The catalog: every file and pack record, read straight from the disks. Newer segments hide older ones."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter

from ..packs.diskset import DiskSet
from ..records.delta import apply_delta, is_delta
from ..records.envelope import Malformed
from ..records.names import FILES, NODES, PACKS, past, past_subtree
from ..records.node import Extent, Node
from ..records.pack import Pack
from ..records.segment import Segment
from .segments import Record, SegmentReader

_CACHED_PACKS = 1024


class Catalog:
    """The segments of one root, oldest first, under any `changes` that are not committed yet."""

    def __init__(
        self, disks: DiskSet, segments: Sequence[Segment], changes: Mapping[bytes, bytes] | None = None
    ) -> None:
        self._readers = [SegmentReader(disks, segment) for segment in reversed(segments)]
        self._changes = {} if changes is None else changes
        self._packs: dict[bytes, Pack] = {}

    def get(self, key: bytes) -> bytes | None:
        """The newest value of a key, or None if it has none or was removed."""
        value = self._changes.get(key)
        return (self._committed(key) if value is None else value) or None

    def records(
        self, start: bytes = b"", stop: bytes | None = None, *, changes: bool = True
    ) -> Iterator[Record]:
        """The newest record of each key in a range, in order, tombstones included.

        Without `changes`, only what is committed counts.
        """
        runs: list[Iterable[Record]] = [reader.scan(start, stop) for reader in self._readers]
        if changes and self._changes:
            items = self._changes.items()
            in_range = (item for item in items if start <= item[0] and (stop is None or item[0] < stop))
            runs.insert(0, sorted(in_range))
        if len(runs) == 1:  # The oldest segment has nothing below it, and so holds no differences.
            return iter(runs[0])
        return (
            (key, self._committed(key)) if is_delta(value) and key.startswith(FILES) else (key, value)
            for key, value in _newest(runs)
        )

    def raw_records(self) -> Iterator[Record]:
        """The newest record of every key as it stands in its segment, where it may be a difference."""
        changes = sorted(self._changes.items())
        if not self._readers:
            return iter(changes)
        return _newest([changes, *(reader.scan(b"", None) for reader in self._readers)])

    def _committed(self, key: bytes) -> bytes:
        """A key's value in the segments, put together from any differences. It is empty if there is none."""
        deltas, value = [], b""
        for reader in self._readers:
            if (found := reader.get(key)) is not None:
                if not (is_delta(found) and key.startswith(FILES)):
                    value = found
                    break
                deltas.append(found)
        for delta in reversed(deltas):
            value = apply_delta(delta, value)
        return value

    def versions(self) -> Iterator[Record]:
        """The records of all live files, of the old versions that snapshots keep, and of unfinished uploads."""
        for prefix in NODES:
            yield from (record for record in self.records(prefix, past(prefix)) if record[1])

    def node(self, key: bytes) -> Node | None:
        """The record of one name."""
        return Node.decode(value) if (value := self.get(key)) else None

    def nodes(self, prefix: bytes = FILES, start: bytes = b"") -> Iterator[tuple[bytes, Node]]:
        """The records whose keys start with `prefix`, from the key `start` on."""
        records = self.records(max(prefix, start), past(prefix))
        return ((key, Node.decode(value)) for key, value in records if value)

    def subtree(self, key: bytes) -> Iterator[tuple[bytes, Node]]:
        """What is stored under a name: its own node, if it has one, and then all below it."""
        return ((key, Node.decode(value)) for key, value in self.records(key, past_subtree(key)) if value)

    def pack(self, id: bytes) -> Pack:
        """The record of a pack that a file refers to."""
        if (pack := self._packs.get(id)) is None:
            if not (value := self.get(PACKS + id)):
                raise Malformed(f"the catalog has no record of pack {id.hex()}")
            if len(self._packs) >= _CACHED_PACKS:
                self._packs.clear()
            pack = self._packs[id] = Pack.decode(id, value)
        return pack

    def pack_of(self, extent: Extent) -> Pack:
        """The pack that holds an extent."""
        pack = self.pack(extent[0])
        if extent[1] + extent[2] > pack.size:
            raise Malformed(f"an extent lies outside pack {pack.id.hex()}")
        return pack

    def packs(self, *, after: bytes = b"") -> Iterator[Pack]:
        """The packs of file data in the order of their ids, from the first that follows `after`."""
        records = self.records(PACKS + after, past(PACKS))
        return (Pack.decode(key[1:], value) for key, value in records if value and key[1:] != after)


def _newest(runs: list[Iterable[Record]]) -> Iterator[Record]:
    last = None
    for record in heapq.merge(*runs, key=itemgetter(0)):  # Stable, so the newest of equal keys comes first.
        if record[0] != last:
            last = record[0]
            yield record
