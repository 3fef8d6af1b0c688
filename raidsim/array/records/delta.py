"""A long record as its difference from an older value of the same key.

A small write changes a few extents of a file that may have thousands, and the catalog is mirrored on every
disk. So a segment may hold just the pieces that are new, and take the rest from the segments below it.
"""

import struct
from dataclasses import dataclass

from xxhash import xxh3_64_digest

from .envelope import Malformed
from .node import EXTENT
from .pages import MAX_PAGE_BYTES

SMALLEST_WORTH_IT = 2048
"""A shorter value is always stored whole."""

_DELTA = b"\xfe"  # No kind of node has this code.
_HEAD_BYTES = 9  # That byte, and the checksum of the whole value.
# So many new bytes follow; then the old value's bytes from an offset, for a length.
_STEP = struct.Struct("<III")


@dataclass(slots=True)
class _Step:
    """The new value's own bytes from `start` to `stop`, and then `length` bytes from `offset` in the base."""

    start: int
    stop: int
    offset: int = 0
    length: int = 0


def is_delta(value: bytes) -> bool:
    """Whether a file's value in a segment is a difference, and not the record itself."""
    return value[:1] == _DELTA


def shorter_of(value: bytes, base: bytes | None) -> bytes:
    """The value, or its difference from `base` if that takes less than half as much.

    Extents stand at the end of a record, so both are cut into pieces of an extent's size from their ends.
    """
    if not base:
        return value
    size = EXTENT.size
    known = {base[at : at + size]: at for at in range(len(base) % size, len(base), size)}
    steps = [_Step(0, len(value) % size)]
    for at in range(len(value) % size, len(value), size):
        step, found = steps[-1], known.get(value[at : at + size])
        if step.length and found != step.offset + step.length:
            step = _Step(at, at)
            steps.append(step)
        if found is None:
            step.stop = at + size
        elif step.length:
            step.length += size
        else:
            step.offset, step.length = found, size
    parts = (
        _STEP.pack(step.stop - step.start, step.offset, step.length) + value[step.start : step.stop]
        for step in steps
    )
    delta = b"".join([_DELTA, xxh3_64_digest(value), *parts])
    return delta if 2 * len(delta) < len(value) else value


def apply_delta(delta: bytes, base: bytes) -> bytes:
    """The value that a difference stands for, which its checksum confirms."""
    value, at = bytearray(), _HEAD_BYTES
    while at + _STEP.size <= len(delta) and len(value) <= MAX_PAGE_BYTES:
        count, offset, length = _STEP.unpack_from(delta, at)
        at += _STEP.size + count
        value += delta[at - count : at]
        value += base[offset : offset + length]
    if at != len(delta) or xxh3_64_digest(value) != delta[1:_HEAD_BYTES]:
        raise Malformed(
            "malformed file record: its changes do not fit the older record that they are made to"
        )
    return bytes(value)
