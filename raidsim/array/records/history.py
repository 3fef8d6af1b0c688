"""The records of snapshots, and the keys of the old versions that only snapshots still see.

Time is counted in epochs: taking a snapshot ends one. A file's record carries the epoch of its birth. If it is
replaced or removed while a snapshot can see it, it moves to a history key with the epoch of its death. The
snapshot that ended epoch e sees the records with born <= e < died.
"""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InvalidInput
from .envelope import Malformed
from .names import FILES, HISTORY, MAX_PART_BYTES, SNAPSHOTS, Name, fault_of, name_of, past, prefix_of

_BORN = b"\xff"  # No kind of node has this code.
_EPOCH = struct.Struct("<Q")
_DIED = struct.Struct(">2xQ")  # No name has two NULs in a row, so history sorts by name and then by death.
_EPOCHS = struct.Struct("<QQ")
_SNAPSHOT = struct.Struct("<QqQQ")


class Epochs(NamedTuple):
    """The `current` epoch. A snapshot sees every live record that was born before `frozen`."""

    current: int = 0
    frozen: int = 0

    def encode(self) -> bytes:
        """The value in the catalog."""
        return _EPOCHS.pack(*self)

    @classmethod
    def decode(cls, raw: bytes | None) -> "Epochs":
        """Read the value in the catalog. An array that never had a snapshot has none."""
        return cls(*_unpack(_EPOCHS, raw, "record of epochs")) if raw else cls()


@dataclass(frozen=True)
class SnapshotRecord:
    """The epoch that a snapshot ended, when that was, and the array's totals then."""

    epoch: int
    time_ns: int
    files: int
    stored_bytes: int

    def encode(self) -> bytes:
        """The value in the catalog, whose key has the snapshot's name."""
        return _SNAPSHOT.pack(self.epoch, self.time_ns, self.files, self.stored_bytes)

    @classmethod
    def decode(cls, raw: bytes) -> "SnapshotRecord":
        """Read a value of the catalog, or raise Malformed."""
        return cls(*_unpack(_SNAPSHOT, raw, "record of a snapshot"))


def snapshot_key(name: Name) -> bytes:
    """A snapshot's name must also serve as the name of a folder, as which a mount shows it."""
    key = prefix_of(name)
    if b"\0" in key or fault_of(key):
        raise InvalidInput(
            f"{name_of(key)[:300]!r} cannot be a snapshot's name: it takes 1 to {MAX_PART_BYTES} bytes without a "
            "slash, and cannot be '.' or '..'"
        )
    return SNAPSHOTS + key[1:]


def with_birth(node: bytes, epoch: int) -> bytes:
    """A node's record as the catalog holds it. Before the first snapshot that is the node alone."""
    return _BORN + _EPOCH.pack(epoch) + node if epoch else node


def birth_of(value: bytes) -> int:
    """The epoch in which a value of the catalog was born."""
    return _unpack(_EPOCH, value[1 : 1 + _EPOCH.size], "file record")[0] if value[:1] == _BORN else 0


def without_birth(value: bytes) -> bytes:
    """The node's record in a value of the catalog."""
    return value[1 + _EPOCH.size :] if value[:1] == _BORN else value


def history_key(key: bytes, died: int) -> bytes:
    """Where a file's record goes when it dies in this epoch."""
    return HISTORY + key[1:] + _DIED.pack(died)


def past_history(key: bytes) -> bytes:
    """The first key after those of all old versions of a file."""
    return past(history_key(key, 0)[: -_EPOCH.size])


def split_history_key(key: bytes) -> tuple[bytes, int]:
    """The file's own key, and the epoch of its death."""
    return FILES + key[1 : -_DIED.size], _unpack(_DIED, key[-_DIED.size :], "history key")[0]


def _unpack(layout: struct.Struct, raw: bytes, what: str) -> tuple[int, ...]:
    if len(raw) != layout.size:
        raise Malformed(f"malformed {what}: it has {len(raw)} bytes where {layout.size} belong")
    return layout.unpack(raw)
