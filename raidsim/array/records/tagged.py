"""Optional fields of a binary record: each a u8 tag, a u32 length and the value. Unknown tags are ignored."""

import struct
from collections.abc import Mapping

from .envelope import Malformed

_HEAD = struct.Struct("<BI")


def encode_fields(fields: Mapping[int, bytes]) -> bytes:
    """The fields in the order given. Those with an empty value are left out."""
    return b"".join([_HEAD.pack(tag, len(value)) + value for tag, value in fields.items() if value])


def decode_fields(raw: bytes) -> dict[int, bytes]:
    """The values by tag."""
    fields, end = {}, 0
    while end + _HEAD.size <= len(raw):
        tag, length = _HEAD.unpack_from(raw, end)
        start, end = end + _HEAD.size, end + _HEAD.size + length
        fields[tag] = raw[start:end]
    if end != len(raw):
        raise Malformed("its optional fields do not add up to its length")
    return fields


def encode_number(value: int) -> bytes:
    """A number in as few little-endian bytes as it needs, and so none for 0."""
    return value.to_bytes((value.bit_length() + 7) // 8, "little")


def decode_number(raw: bytes) -> int:
    """The inverse of `encode_number`, for up to 64 bits."""
    if len(raw) > 8:
        raise Malformed(f"a number has {len(raw)} bytes")
    return int.from_bytes(raw, "little")
