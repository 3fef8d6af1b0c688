"""Probing one location: is a disk there, whose is it, and which roots does it hold?"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

from ...disks import Disk, Opener
from ...disks.base import FORGED, LABEL
from ...errors import COULD_NOT_LOOK, NewerFormat
from ..packs.diskset import reason_of
from ..packs.labels import label_bytes
from ..records.envelope import Malformed
from ..records.label import Label
from ..records.members import Seat, Slot
from ..records.objects import ROOTS, is_own, seq_of
from ..records.root import MAX_ROOT_BYTES, Root

if TYPE_CHECKING:
    from ...disks.encrypted import MasterKey

_MOST_ROOTS = 64
_RELISTINGS = 8


@dataclass
class DiskProbe:
    """What was found at a location.

    `problem` says why it is no usable disk. `roots` are its valid ones, the newest first, and `root_names` lists
    all that it holds in that folder. `damaged` names its label and roots where they are not as they were written.

    Nothing is known of a location that is `unseen`, as it did not answer or may not be read, nor of one that was
    `skipped` for being slow. The disk of that last one can be read all the same.

    With `from_medium`, the label and the roots are read from the medium and not from a cache.
    `bare` is the disk as it was opened, without any encryption. Probing it took so many `seconds`.
    """

    location: str
    disk: Disk | None = None
    label: Label | None = None
    problem: str | None = None
    roots: list[Root] = field(default_factory=list)
    root_names: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    unseen: bool = False
    skipped: bool = False
    from_medium: bool = False
    bare: Disk | None = None
    seconds: float = 0.0

    @property
    def root(self) -> Root | None:
        """Its newest valid root."""
        return self.roots[0] if self.roots else None

    @property
    def oldest_root(self) -> Root | None:
        """The one root that is older than all its others, if that is valid and was written with this disk."""
        if not self.roots or not self.label or self.label.disk not in self.roots[-1].participants:
            return None
        oldest = self.roots[-1]
        return oldest if [seq for seq in self.seqs if seq <= oldest.seq] == [oldest.seq] else None

    @property
    def seqs(self) -> list[int]:
        """The seqs of all its roots, readable or not."""
        return [seq for name in self.root_names if (seq := seq_of(name)) is not None]

    @property
    def own_slot(self) -> Slot | None:
        """The slot that this disk has according to its own newest root."""
        if not self.root or not self.label:
            return None
        own_id = self.label.disk
        return next((slot for slot, member in self.root.slots.items() if member.disk == own_id), None)

    def open(self, opener: Opener) -> Disk:
        """Open the location as a plain disk, and read nothing yet."""
        self.bare = self.disk = opener(self.location)
        return self.disk

    def close(self) -> None:
        """Close the disk, if it was opened, which gives up its lock or pin."""
        if self.disk:
            self.disk.close()

    def read_label(self, opener: Opener, array: bytes, key: MasterKey | None) -> None:
        """Open the disk, and note a problem unless it is one of this array's. An encrypted one has a `key`.

        Nothing that a label says can keep such an array from opening, or make a disk of it plain.
        """
        try:
            self.read_raw_label(opener)
        except NewerFormat:
            if not key:
                raise
            self.problem = "its label is forged, or of a newer format"
        if (label := self.label) and label.array != array:
            self.problem = "it belongs to another array"
        elif label and key and not label.is_signed_by(key.sign):
            self.label, self.problem = None, "its label is not authentic"
        elif label and label.keys and not key:
            self.problem, self.unseen = "it is encrypted, and the array's folder does not say so", True
        if key:
            self.encrypt(key, self.label.seat if self.label and not self.problem else None)

    def encrypt(self, key: MasterKey, seat: Seat | None) -> None:
        """From here on, reach the disk only through its encryption."""
        from ...disks.encrypted import EncryptedDisk

        if self.bare:
            self.disk = EncryptedDisk(self.bare, key, seat)

    def proves_its_seat(self) -> bool:
        """Whether an encrypted disk has some catalog that was written for its seat. A copied label brings none."""
        if not (self.disk and self.root and self.root.keys):
            return False
        for pack in self.root.catalog_packs(self.root.seats):
            with suppress(OSError):
                return bool(self.disk.get(pack.name, 0, 1))
        return False

    def read_raw_label(self, opener: Opener) -> None:
        """Open the disk and read its label, whosever that is, or note the problem."""
        try:
            raw = label_bytes(self.open(opener), from_medium=self.from_medium)
            if raw is None:
                self.problem = "no label, as when it is not mounted"
                return
            self.label = Label.decode(raw)
            if not Label.is_intact(raw):
                self.damaged.append(LABEL)
        except Malformed:
            self.problem = "its label is damaged"
        except OSError as error:
            self.note_error(error)

    def note_error(self, error: OSError) -> None:
        """Take this error as the reason why the disk cannot be used."""
        self.problem = reason_of(error)
        self.unseen = isinstance(error, COULD_NOT_LOOK)

    def read_roots(self) -> None:
        """Find the newest valid root. A writer may replace the roots between the listing and the read."""
        for _ in range(_RELISTINGS):
            with suppress(FileNotFoundError):
                return self._read_listed_roots()
        raise FileNotFoundError(
            f"a root that it lists was gone when it was read, {_RELISTINGS} times in a row"
        )

    def _read_listed_roots(self) -> None:
        assert self.disk is not None
        sizes = self.disk.list(ROOTS)
        valid, damaged = [], [name for name in sizes if name.endswith(FORGED) and is_own(name)]
        for name in sorted((name for name in sizes if seq_of(name) is not None), reverse=True)[:_MOST_ROOTS]:
            root, is_intact = self._read_root(self.disk, name, sizes[name])
            if root:
                valid.append(root)
            if not is_intact:
                damaged.append(name)
        self.root_names, self.roots = list(filter(is_own, sizes)), valid
        self.damaged += damaged

    def _read_root(self, disk: Disk, name: str, size: int) -> tuple[Root | None, bool]:
        """The root, if one copy of it is valid, and whether both are."""
        try:
            if self.from_medium:
                disk.drop_cache(name)
            raw = disk.get(name, 0, min(size, MAX_ROOT_BYTES))
            root = _decode(raw)
        except (FileNotFoundError, *COULD_NOT_LOOK):
            raise
        except (OSError, Malformed):
            return None, False
        if root.name != name or (self.label and root.array != self.label.array):
            return None, False
        return root, raw == root.encoded


_decode = lru_cache(maxsize=4)(Root.decode)  # The disks mostly hold the same bytes.
