"""The reserve: room that each disk keeps back, so that a full array can always be emptied.

A removal needs room before it frees any: for its tombstones, for its roots, and in the end for a merge of the
whole catalog. On a full disk that merge is made once the newer segments have grown to `FULL_MERGE_SHARE` of
the oldest. So the reserve holds the catalog's size, that share of it more, and some blocks for small objects.
A commit that adds to the array is refused unless the reserve for its result can be held.
"""

from ...disks import Disk, Space
from ...errors import NoSpace, Remedy
from ..records.members import Seat
from ..records.root import Root
from .diskset import DiskSet

FULL_MERGE_SHARE = 0.25

_SHARDS_PER_DISK = 16
_SHARDS_PER_POOL_DISK = 64
_SMALL_OBJECT_BYTES = 256 << 10
_SMALL_OBJECT_BLOCKS = 32
_NEARLY_FULL = 1 << 30
_STEP_BYTES = 64 << 10
_LARGEST_SHARD = 64 << 20


def largest_shard(root: Root, space: Space) -> int:
    """The limit for shards on a small disk, since the reserve holds room for one. A pool is filled more finely."""
    return max(1, space.capacity // (_SHARDS_PER_POOL_DISK if root.is_pool else _SHARDS_PER_DISK))


def reserve_size(disks: DiskSet, root: Root, space: Space) -> int:
    """Room for removals; and on a disk that is nearly full, for compaction's first shard."""
    size = max(_SMALL_OBJECT_BYTES, _SMALL_OBJECT_BLOCKS * space.block, 2 * disks.room_for_roots(space))
    size += int(root.catalog_bytes * (1 + FULL_MERGE_SHARE))
    if space.free < _NEARLY_FULL:
        narrowest = 1 if root.placement == "widest" else root.layout.k
        size += min(largest_shard(root, space), _LARGEST_SHARD // narrowest, root.stored_bytes)
    else:  # In steps, so that most commits leave it as it is.
        size += -size % _STEP_BYTES
    return size


def hold_reserves(disks: DiskSet, root: Root) -> None:
    """Hold the reserve on every disk, as far as there is room."""

    def hold(_: Seat, disk: Disk) -> None:
        if space := disk.space():
            disk.hold_reserve(reserve_size(disks, root, space))

    disks.each(hold, routine=True)


def require_reserves(disks: DiskSet, root: Root) -> None:
    """Raise NoSpace unless every disk can hold the reserve for this root, and then the root itself."""

    def require(seat: Seat, disk: Disk) -> None:
        space = disk.space()
        if not space or not space.capacity:
            return
        size = reserve_size(disks, root, space)
        if space.free < size * len(disks.live) + disks.room_for_roots(space):  # They may share a filesystem.
            disk.hold_reserve(size)
            if (left := disk.space()) and left.free < max(left.block, len(root.encoded)):
                raise NoSpace(
                    f"disk {disks.slot_of(seat)} ({disk.location}) is out of space: it must keep {size:,} bytes "
                    "in reserve, so that files can still be removed",
                    remedy=Remedy("make room"),
                )

    disks.each(require, routine=True)
