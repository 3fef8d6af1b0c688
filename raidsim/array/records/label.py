"""The label, which makes a location a disk of an array."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .envelope import compact_json, identifier, parsing, seal, unseal
from .keys import KeySlots
from .members import Seat, seat_number

PLAIN_FORMAT, ENCRYPTED_FORMAT = 1, 2
MAX_LABEL_BYTES = 16 << 10

_MAC_BYTES = 32

Sign = Callable[[bytes], bytes]
"""Computes a MAC with the array's key."""


@dataclass(frozen=True)
class Label:
    """The ids of an array and of one of its disks. Labels with the same ids are equal.

    In an encrypted array it also has the disk's `seat`, the `keys`, and a `mac` over all that.
    """

    array: bytes
    disk: bytes
    seat: Seat | None = field(default=None, compare=False)
    keys: KeySlots | None = field(default=None, compare=False)
    mac: bytes = field(default=b"", compare=False)

    def encode(self, sign: Sign | None = None) -> bytes:
        """The bytes of the label. That of an encrypted array needs `sign`."""
        fields = self._fields()
        if sign:
            fields["mac"] = sign(compact_json(fields)).hex()
        return seal(fields)

    def is_signed_by(self, sign: Sign) -> bool:
        """Whether its MAC was made with this key."""
        return hmac.compare_digest(self.mac, sign(compact_json(self._fields())))

    def _fields(self) -> dict[str, Any]:
        fields = {"format": PLAIN_FORMAT, "array": self.array.hex(), "disk": self.disk.hex()}
        if self.keys:
            fields |= {"format": ENCRYPTED_FORMAT, "seat": self.seat, "keys": self.keys.fields()}
        return fields

    @classmethod
    def decode(cls, raw: bytes) -> "Label":
        """Read either copy, or raise Malformed or NewerFormat. The MAC is not checked here."""
        fields = unseal(raw, "label", ENCRYPTED_FORMAT, known_by="disk").fields
        with parsing("label"):
            array, disk = identifier("array", fields["array"]), identifier("disk", fields["disk"])
            if fields["format"] == PLAIN_FORMAT:
                return cls(array, disk)
            seat, keys = seat_number("seat", fields["seat"]), KeySlots.of(fields["keys"])
            return cls(array, disk, seat, keys, mac=identifier("mac", fields["mac"], _MAC_BYTES))

    @staticmethod
    def is_intact(raw: bytes) -> bool:
        """Whether both copies of a readable label are as they were written."""
        return unseal(raw, "label", ENCRYPTED_FORMAT, known_by="disk").raw == raw
