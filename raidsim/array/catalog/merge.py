"""Writing the catalog: changes become a new segment, merged with as many of the newest ones as is due."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import starmap

from ...support.buffers import Workspace
from ..packs.diskset import DiskSet
from ..packs.io import PackPlan, write_pack
from ..records.delta import SMALLEST_WORTH_IT, is_delta, shorter_of
from ..records.names import FILES
from ..records.pack import mirror
from ..records.root import Root
from ..records.segment import CATALOG_BLOCK_BYTES, CatalogPack, Segment
from .segments import TOMBSTONE, Record, write_segment
from .tree import Catalog

_FOLDER = b"\0"  # All segments share one, since on a full disk there is no room to make more folders.
_MERGE_RATIO = 3
_TOMBSTONE_WEIGHT = 6
_TINY_SEGMENT_BYTES = 6 << 10
_TINY_ON_ALL_DISKS = 512 << 10


def segments_to_keep(segments: Sequence[Segment], changes: Mapping[bytes, bytes], disks: int) -> int:
    """How many of the oldest segments stay as they are; the rest are merged with the changes.

    A segment is merged once the newer records outnumber it three times, so there are O(log n) segments
    and each record is rewritten O(log n) times. Tombstones count for more, as merging them frees space.
    """
    keep = len(segments)
    newer = len(changes) + _TOMBSTONE_WEIGHT * list(changes.values()).count(TOMBSTONE)
    tiny = min(_TINY_SEGMENT_BYTES, _TINY_ON_ALL_DISKS // disks)
    for index in reversed(range(len(segments))):
        segment = segments[index]
        is_outnumbered = newer >= _MERGE_RATIO * segment.records
        is_tiny_and_next = keep == index + 1 and segment.size < tiny
        if is_outnumbered or is_tiny_and_next:
            keep = index
        newer += segment.records + _TOMBSTONE_WEIGHT * segment.tombstones
    return keep


def merge(
    disks: DiskSet,
    root: Root,
    keep: int,
    changes: Mapping[bytes, bytes],
    *,
    urgent: bool,
    written: Callable[[bytes], None],
) -> tuple[Segment, ...]:
    """Replace all but the `keep` oldest segments by one that also has the changes.

    Every key is carried over, also of kinds that this version does not know. `written` hears the id of
    each new pack.
    """

    def store(data: memoryview) -> CatalogPack:
        plan = PackPlan(mirror(len(disks.seats)), disks.seats, CATALOG_BLOCK_BYTES, len(data), urgent)
        pack = write_pack(disks, plan, disks.new_id(_FOLDER), data, Workspace())
        written(pack.id)
        return CatalogPack(pack.id, pack.size, pack.sums[0])

    segments = root.catalog
    whole, kept = Catalog(disks, segments, changes), Catalog(disks, segments[:keep])

    def restated(key: bytes, value: bytes) -> Record:
        """A difference is worked out anew against the segments that stay."""
        if not key.startswith(FILES) or (len(value) < SMALLEST_WORTH_IT and not is_delta(value)):
            return key, value
        if is_delta(value):
            value = whole.get(key) or value
        return key, shorter_of(value, kept.get(key))

    records: Iterable[Record] = Catalog(disks, segments[keep:], changes).raw_records()
    if segments:
        records = starmap(restated, records)
    if keep == 0:  # No older segment is left in which a tombstone could hide anything.
        records = (record for record in records if record[1] != TOMBSTONE)
    merged = write_segment(records, store, disks.cache)
    return (*segments[:keep], replace(merged, born=root.seq + 1)) if merged else segments[:keep]
