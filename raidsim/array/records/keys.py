"""The key slots of an encrypted array: its master key, wrapped once for each passphrase.

The root says which slots are in force. Each label has a copy, since a root cannot be read without the key.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .envelope import identifier, number

MAX_KEY_SLOTS = 16
SALT_BYTES = 16

_WRAPPED_BYTES = 40
_LATEST_TIME = 253_402_300_799  # The end of the year 9999, past which there is no date.


class Cost(NamedTuple):
    """The parameters of Argon2id."""

    memory_kib: int
    passes: int
    lanes: int

    @property
    def work(self) -> int:
        """A measure of how long one derivation takes."""
        return self.memory_kib * self.passes


HIGHEST_COST = Cost(memory_kib=256 << 10, passes=8, lanes=16)
"""A label is read before it can be trusted, and must not be able to ask for all memory or for hours."""


@dataclass(frozen=True)
class KeySlot:
    """One passphrase's copy of the master key. It was `added` at that time, in seconds."""

    number: int
    added: int
    cost: Cost
    salt: bytes
    wrapped: bytes = field(repr=False)  # Whoever has it can try passphrases.

    def fields(self) -> list[Any]:
        """The JSON form, which is one row."""
        return [self.number, self.added, *self.cost, self.salt.hex(), self.wrapped.hex()]

    @classmethod
    def of(cls, fields: Any) -> "KeySlot":
        """Check and read the JSON form."""
        slot, added, memory_kib, passes, lanes, salt, wrapped = fields
        lanes = number("the lanes of Argon2id", lanes, 1, HIGHEST_COST.lanes)
        return cls(
            number=number("a key's number", slot, 1),
            added=number("a key's time", added, 0, _LATEST_TIME),
            cost=Cost(
                number("the memory of Argon2id", memory_kib, 8 * lanes, HIGHEST_COST.memory_kib),
                number("the passes of Argon2id", passes, 1, HIGHEST_COST.passes),
                lanes,
            ),
            salt=identifier("a key's salt", salt, SALT_BYTES),
            wrapped=identifier("a wrapped key", wrapped, _WRAPPED_BYTES),
        )


@dataclass(frozen=True)
class KeySlots:
    """The slots in force. They are numbered from 1, and `issued` is the last number given out."""

    slots: tuple[KeySlot, ...]
    issued: int

    def has_removed(self, slot: KeySlot) -> bool:
        """Whether a slot is gone from these, as opposed to being in force or newer than them."""
        return slot.number <= self.issued and slot not in self.slots

    def fields(self) -> dict[str, Any]:
        """The JSON form, as roots and labels hold it."""
        return {"slots": [slot.fields() for slot in self.slots], "issued": self.issued}

    @classmethod
    def of(cls, fields: Any) -> "KeySlots":
        """Check and read the JSON form."""
        number("the number of keys", len(fields["slots"]), 1, MAX_KEY_SLOTS)
        return cls(tuple(map(KeySlot.of, fields["slots"])), number("issued", fields["issued"], 1))
