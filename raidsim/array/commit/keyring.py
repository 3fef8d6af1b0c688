"""Getting from a passphrase to the master key, by way of labels that cannot be trusted yet."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

from ...disks import Opener
from ...errors import BadPassphrase, InvalidInput, NewerFormat, Remedy
from ...support import passphrases
from ...support.runtime import Runtime
from ...support.threads import detached
from ..records.keys import SALT_BYTES, Cost, KeySlot, KeySlots
from ..records.label import Label
from ..records.members import Member
from ..records.root import Root
from .probe import DiskProbe

if TYPE_CHECKING:
    from ...disks.encrypted import MasterKey

COST = Cost(memory_kib=64 << 10, passes=3, lanes=4)  # The second choice of RFC 9106.


class Keyring:
    """A passphrase, which is given or else comes from the environment, and the key once that is unwrapped.

    One that was given a passphrase, or has had a key, `expects_encryption` and works with no plain array.
    Only that much survives pickling, so a worker needs a passphrase in its own environment.
    """

    def __init__(self, passphrase: str | bytes | None = None, expects_encryption: bool = False) -> None:
        self._given = None if passphrase is None else passphrases.normalize(passphrase)
        self._found: bytes | None = None  # The file that the environment names may be a pipe.
        self.expects_encryption = expects_encryption or passphrase is not None
        self.key: MasterKey | None = None
        self.slot: KeySlot | None = None
        self._unlocking = threading.Lock()

    @classmethod
    def of(cls, passphrase: str | bytes | Keyring | None, expects_encryption: bool = False) -> Keyring:
        """A keyring for this passphrase. One that is given is shared, which spares another key derivation."""
        if not isinstance(passphrase, Keyring):
            return cls(passphrase, expects_encryption)
        passphrase.expects_encryption |= expects_encryption
        return passphrase

    def __reduce__(self) -> tuple[Any, ...]:
        return Keyring, (None, self.expects_encryption)

    def generate(self, runtime: Runtime) -> tuple[MasterKey, KeySlots]:
        """Draw the key of a new array."""
        from ...disks.encrypted import MasterKey

        key = MasterKey(runtime.random_bytes(MasterKey.BYTES))
        self.slot = new_slot(key, self._passphrase(), 1, runtime)
        self.key, self.expects_encryption = key, True
        return key, KeySlots((self.slot,), issued=1)

    def key_for(
        self, array: bytes, is_encrypted: bool, locations: Sequence[str], opener: Opener
    ) -> MasterKey | None:
        """The key with which to open the disks of an array, or None if that is plain.

        If no disk has a label to unwrap it from, this is a key that opens nothing. Probing then finds every disk
        absent, and says why.
        """
        if not is_encrypted:
            if self.expects_encryption:
                raise InvalidInput("a passphrase was given, but this array is not encrypted")
            return None
        if (key := self.key) and key.array == array:
            return key
        from ...disks.encrypted import MasterKey

        seen: list[Label] = []
        with self._unlocking:
            if key := self.unlock(array, _labels_on(locations, opener, array, seen)):
                return key
        if seen:
            raise wrong_passphrase()
        return MasterKey(os.urandom(MasterKey.BYTES))

    def unlock(self, array: bytes, labels: Iterable[Label]) -> MasterKey | None:
        """Try the passphrase on these labels' slots, until one gives this array's key and its label is authentic."""
        attempt = cache(self._attempt(array))
        for label, slot in _cheap_slots_first(labels):
            if (key := attempt(slot)) and label.is_signed_by(key.sign):
                self.key, self.slot, self.expects_encryption = key, slot, True
                return key
        return None

    def require_in_force(self, array: bytes, keys: KeySlots) -> None:
        """Refuse a passphrase that has been removed, and is known only to a disk that was away."""
        if self.slot and keys.has_removed(self.slot) and not self._move_to_one_of(array, keys):
            raise BadPassphrase(
                "that passphrase has been removed from the array", remedy=Remedy("passphrase")
            )

    def require_kept_by(self, root: Root) -> None:
        """Refuse to give labels a root's slots if those lack this passphrase, which may be the only one known.

        That happens once `resolve` has dropped the commit that added it.
        """
        if root.keys and self.slot not in root.keys.slots and not self._move_to_one_of(root.array, root.keys):
            raise InvalidInput(
                "this passphrase was added by a change that has been dropped, and new labels would lack it",
                remedy=Remedy("add key again"),
            )

    def _move_to_one_of(self, array: bytes, keys: KeySlots) -> bool:
        """Go on with another slot of the same passphrase, if there is one."""
        if slot := next(filter(self._attempt(array), keys.slots), None):
            self.slot = slot
        return slot is not None

    def _attempt(self, array: bytes) -> Callable[[KeySlot], MasterKey | None]:
        """A function that gets this array's key out of a slot, if the passphrase can."""
        passphrase, unwrapping = self._passphrase(), unwrap if self._given else _unwrap_remembered
        return lambda slot: key if (key := unwrapping(slot, passphrase)) and key.array == array else None

    def _passphrase(self) -> bytes:
        if passphrase := self._given or self._found or passphrases.from_environment():
            self._found = passphrase
            return passphrase
        raise BadPassphrase(
            "an encrypted array needs a passphrase, and none was given", remedy=Remedy("passphrase")
        )


def wrong_passphrase() -> BadPassphrase:
    """The error for a passphrase that opens none of the key slots."""
    return BadPassphrase("the passphrase is wrong", remedy=Remedy("passphrase"))


def label_of(member: Member, root: Root, keyring: Keyring) -> bytes:
    """The label of a member's disk."""
    if not root.keys:
        return Label(root.array, member.disk).encode()
    assert keyring.key is not None
    return Label(root.array, member.disk, member.key_seat, root.keys).encode(keyring.key.sign)


def new_slot(key: MasterKey, passphrase: bytes, number: int, runtime: Runtime) -> KeySlot:
    """Wrap the key for one more passphrase."""
    from ...disks.encrypted import stretch

    salt = runtime.random_bytes(SALT_BYTES)
    return KeySlot(number, runtime.time_ns() // 10**9, COST, salt, key.wrap(stretch(passphrase, salt, *COST)))


def unwrap(slot: KeySlot, passphrase: bytes) -> MasterKey | None:
    """The key in a slot, or None if the slot is another passphrase's."""
    from ...disks.encrypted import MasterKey, stretch

    return MasterKey.unwrap(stretch(passphrase, slot.salt, *slot.cost), slot.wrapped)


_unwrap_remembered = lru_cache(maxsize=64)(unwrap)  # A worker gets a new keyring with every task.


def _cheap_slots_first(labels: Iterable[Label]) -> Iterator[tuple[Label, KeySlot]]:
    """Slots that cost more than usual come last, so that a disk that lies cannot hold up the right passphrase."""
    costly = []
    for label in labels:
        for slot in label.keys.slots if label.keys else ():
            if slot.cost.work <= COST.work:
                yield label, slot
            else:
                costly.append((label, slot))
    yield from sorted(costly, key=lambda each: each[1].cost.work)


def _labels_on(locations: Sequence[str], opener: Opener, array: bytes, seen: list[Label]) -> Iterator[Label]:
    """The array's labels as the disks answer, so that one that hangs holds up nothing. They are gathered in `seen`."""

    def look(location: str) -> DiskProbe:
        with closing(DiskProbe(location)) as probe:
            probe.read_raw_label(opener)
            return probe

    newer: NewerFormat | None = None
    for future in as_completed([detached(partial(look, location)) for location in locations]):
        try:
            label = future.result().label
        except NewerFormat as error:
            label, newer = None, error
        if label and label.keys and label.array == array:
            seen.append(label)
            yield label
    if newer and not seen:
        raise newer
