"""The record of a stored file, folder or link."""

import os
import stat
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from ...errors import InvalidInput
from .envelope import Malformed
from .history import without_birth
from .names import name_of
from .tagged import decode_fields, encode_fields

FILE, FOLDER, LINK = range(3)
NO_DIGEST = bytes(16)
HOLE = bytes(16)
"""In the place of a pack's id, this makes an extent a run of zeros that is not stored."""
EXTENT = struct.Struct("<16sII")
MAX_METADATA_BYTES = 64 << 10

Extent = tuple[bytes, int, int]
"""A pack's id, an offset in that pack, and a length."""

_HEAD = struct.Struct("<BHIIqIQQ16s")
_HAS_FIELDS = 0x80  # In the kind: a length and so many bytes of optional fields stand before the body.
_LENGTH = struct.Struct("<I")
_OPTIONAL = range(1, 5)  # The tags of the fields that follow `body` in a Node.
_ATTRIBUTE = struct.Struct("<HI")
_LONGEST_HOLE = 1 << 31
_KINDS: tuple[Literal["file", "folder", "link"], ...] = ("file", "folder", "link")


@dataclass(frozen=True, slots=True)
class Entry:
    """A stored file, folder or link.

    `digest` is the XXH3-128 of a file, unknown if it has holes or was partly written. `metadata` is what
    the program that stored it gave.
    """

    name: str
    size: int
    kind: Literal["file", "folder", "link"]
    mode: int
    mtime_ns: int
    digest: str | None = None
    target: str | None = None
    metadata: dict[str, str] = field(default_factory=dict, hash=False)

    @property
    def st_mode(self) -> int:
        """The mode with the bits for its kind, as `os.stat` gives it."""
        return self.mode | {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}[self.kind]


class Node(NamedTuple):
    """What the catalog holds for one name.

    `body` is a file's packed extents or a link's target. `stamp` tells whether the source has changed.
    `digest` covers the stored extents, and so leaves out holes. The names of one hard-linked file have the same
    `link`, and `attributes` holds the extended attributes. `metadata` is the user's, and `headers` are those of an
    S3 object, such as its ETag; both are encoded like attributes.
    """

    kind: int
    mode: int
    uid: int
    gid: int
    seconds: int
    nanoseconds: int
    size: int = 0
    stamp: int = 0
    digest: bytes = NO_DIGEST
    body: bytes = b""
    link: bytes = b""
    attributes: bytes = b""
    metadata: bytes = b""
    headers: bytes = b""

    @classmethod
    def new(cls, kind: int, mtime_ns: int) -> "Node":
        """A node for something that comes from a program, and so has no attributes of its own."""
        mode = 0o644 if kind == FILE else 0o755
        return cls(kind, mode, os.geteuid(), os.getegid(), 0, 0).touched(mtime_ns)

    def touched(self, mtime_ns: int) -> "Node":
        """This node as modified at that time, so that it no longer matches a source, hard links or an ETag."""
        seconds, nanoseconds = divmod(mtime_ns, 10**9)
        return self._replace(seconds=seconds, nanoseconds=nanoseconds, stamp=0, link=b"", headers=b"")

    @property
    def mtime_ns(self) -> int:
        """When it was last modified, in nanoseconds since 1970."""
        return self.seconds * 10**9 + self.nanoseconds

    @property
    def extents(self) -> Iterable[Extent]:
        """A file's extents in order, holes included. A folder or a link has none."""
        return EXTENT.iter_unpack(self.body) if self.kind == FILE else ()

    @property
    def stored_extents(self) -> Iterable[Extent]:
        """The extents without the holes."""
        if self.kind != FILE:
            return ()
        extents = EXTENT.iter_unpack(self.body)
        return [extent for extent in extents if extent[0] != HOLE] if HOLE in self.body else extents

    @property
    def is_sparse(self) -> bool:
        """Whether it is a file with a hole."""
        return HOLE in self.body and any(pack == HOLE for pack, _, _ in self.extents)

    def entry(self, key: bytes) -> Entry:
        """What callers are told about this node."""
        digest = self.digest.hex() if self.digest != NO_DIGEST and not self.is_sparse else None
        target = self.body.decode("utf-8", "surrogateescape") if self.kind == LINK else None
        metadata = _decode_metadata(self.metadata) if self.metadata else {}
        return Entry(
            name_of(key), self.size, _KINDS[self.kind], self.mode, self.mtime_ns, digest, target, metadata
        )

    def encode(self) -> bytes:
        """The record, without the epoch of its birth."""
        if self[_BODY + 1 :] == _NO_FIELDS:
            return _HEAD.pack(*self[:_BODY]) + self.body
        fields = encode_fields(dict(zip(_OPTIONAL, cast(tuple[bytes, ...], self[_BODY + 1 :]), strict=True)))
        head = _HEAD.pack(self.kind | _HAS_FIELDS, *self[1:_BODY])
        return head + _LENGTH.pack(len(fields)) + fields + self.body

    @classmethod
    def decode(cls, raw: bytes) -> "Node":
        """Read a value of the catalog, which may start with the epoch of its birth."""
        raw = without_birth(raw)
        if len(raw) < _HEAD.size or (raw[0] & ~_HAS_FIELDS) > LINK:
            raise Malformed("malformed file record: it is too short, or of an unknown kind")
        head = _HEAD.unpack_from(raw)
        if raw[0] & _HAS_FIELDS:
            start = _HEAD.size + _LENGTH.size
            end = start + int.from_bytes(raw[_HEAD.size : start], "little")
            if end > len(raw):
                raise Malformed("malformed file record: its optional fields are longer than it is")
            fields = decode_fields(raw[start:end])
            optional = (fields.get(tag, b"") for tag in _OPTIONAL)
            node = cls._make((raw[0] & ~_HAS_FIELDS, *head[1:], raw[end:], *optional))
        else:
            node = cls._make((*head, raw[_HEAD.size :], *_NO_FIELDS))
        if node.kind == FILE and len(node.body) % EXTENT.size:
            raise Malformed("malformed file record: it ends in the middle of an extent")
        if sum([length for _, _, length in node.extents]) != node.size:
            raise Malformed("malformed file record: its extents do not add up to its size")
        return node


_BODY = Node._fields.index("body")
_NO_FIELDS = (b"",) * len(_OPTIONAL)


def hole_extents(length: int) -> list[Extent]:
    """The extents of a hole of any length."""
    return [(HOLE, 0, min(_LONGEST_HOLE, length - start)) for start in range(0, length, _LONGEST_HOLE)]


def encode_attributes(attributes: Mapping[bytes, bytes]) -> bytes:
    """Extended attributes by name, each as a u16 and a u32 length and then the name and the value."""
    return b"".join(
        _ATTRIBUTE.pack(len(name), len(value)) + name + value for name, value in sorted(attributes.items())
    )


def decode_attributes(raw: bytes) -> dict[bytes, bytes]:
    """The inverse of `encode_attributes`."""
    attributes, end = {}, 0
    while end + _ATTRIBUTE.size <= len(raw):
        name_length, value_length = _ATTRIBUTE.unpack_from(raw, end)
        middle = end + _ATTRIBUTE.size + name_length
        end = middle + value_length
        attributes[raw[middle - name_length : middle]] = raw[middle:end]
    if end != len(raw):
        raise Malformed("malformed file record: its attributes do not add up to their length")
    return attributes


def encode_metadata(metadata: Mapping[str, str] | None) -> bytes:
    """A user's metadata, as a node holds it."""
    if metadata is None:
        return b""
    try:
        raw = encode_attributes({str.encode(name): str.encode(value) for name, value in metadata.items()})
    except (AttributeError, TypeError, UnicodeError):
        raise InvalidInput("metadata must be a mapping of text to text") from None
    except struct.error:
        raw = None
    if raw is None or len(raw) > MAX_METADATA_BYTES:
        raise InvalidInput(f"a file can have at most {MAX_METADATA_BYTES:,} bytes of metadata")
    return raw


def _decode_metadata(raw: bytes) -> dict[str, str]:
    pairs = decode_attributes(raw).items()
    return {name.decode(errors="replace"): value.decode(errors="replace") for name, value in pairs}


def join(extents: Iterable[Extent]) -> bytes:
    """Pack extents for a node, with neighbours merged."""
    merged: list[Extent] = []
    for pack, start, length in extents:
        if merged and pack != HOLE and merged[-1][0] == pack and merged[-1][1] + merged[-1][2] == start:
            merged[-1] = pack, merged[-1][1], merged[-1][2] + length
        else:
            merged.append((pack, start, length))
    return b"".join([EXTENT.pack(*extent) for extent in merged])


def section(extents: Iterable[Extent], start: int, stop: int) -> Iterable[Extent]:
    """The extents of the bytes from `start` to `stop`."""
    position = 0
    for pack, offset, length in extents:
        first, end = max(start, position), min(stop, position + length)
        if first < end:
            yield pack, offset + first - position, end - first
        position += length
        if position >= stop:
            return
