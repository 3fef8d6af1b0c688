"""Reading the label of a disk, whichever array or member that turns out to be."""

from contextlib import suppress

from ...disks import Disk
from ...disks.base import LABEL
from ...errors import NewerFormat
from ..records.envelope import Malformed
from ..records.label import MAX_LABEL_BYTES, Label


def label_bytes(disk: Disk, *, from_medium: bool = False) -> bytes | None:
    """The label as it is stored, or None if there is none. With `from_medium` it is not read from a cache."""
    size = disk.list(LABEL).get(LABEL)
    if size is None:
        return None
    if from_medium:
        disk.drop_cache(LABEL)
    return disk.get(LABEL, 0, min(size, MAX_LABEL_BYTES))


def id_on_label(disk: Disk) -> bytes | None:
    """The id that a disk's label has now, if that can be read."""
    with suppress(OSError, Malformed, NewerFormat):
        if raw := label_bytes(disk):
            return Label.decode(raw).disk
    return None
