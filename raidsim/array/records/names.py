"""Stored names, and the catalog keys that they become.

A key has NUL for each slash, so a folder's contents follow it at once and a subtree is one range of keys.
"""

import os
from collections.abc import Iterator

from ...errors import InvalidInput

MAX_NAME_BYTES = 4095
MAX_PART_BYTES = 255

# The first byte of a key says which kind of record it has.
DEAD = b"d"
EPOCHS = b"e"
FILES = b"f"
HISTORY = b"h"
LINEAGE = b"l"
SNAPSHOTS = b"n"
PACKS = b"p"
SCRUB_LOG = b"s"
PIECES = b"t"
UPLOADS = b"u"

NODES = (FILES, HISTORY, PIECES, UPLOADS)
"""The kinds of record that refer to packs."""

Name = str | bytes | os.PathLike[str]

_FORBIDDEN_PARTS = frozenset((b"", b".", b".."))


def key_of(name: Name) -> bytes:
    """The key of a name. Slashes at its end are dropped."""
    key = prefix_of(name).rstrip(b"\0")
    if fault := fault_of(key):
        raise InvalidInput(f"{name_of(key)[:300]!r} cannot be a stored name: {fault}")
    return key


def file_key_of(name: Name) -> bytes:
    """The key of a new file. A slash at the end would suggest that it goes into a folder of that name."""
    key = key_of(name)
    if key != prefix_of(name):
        raise InvalidInput(f"a file's name cannot end in a slash; give all of it, as in {name_of(key)}/NAME")
    return key


def prefix_of(name: Name) -> bytes:
    """What the keys of all names that start with this text start with."""
    try:
        text = os.fspath(name)
        raw = text if isinstance(text, bytes) else text.encode("utf-8", "surrogateescape")
    except (TypeError, UnicodeError):
        raise InvalidInput(f"a name is text or bytes, not {name!r:.80}") from None
    if b"\0" in raw:
        raise InvalidInput("a name cannot hold a NUL character")
    return FILES + raw.replace(b"/", b"\0")


def fault_of(key: bytes) -> str | None:
    """Why this name could not be restored inside a folder, if so."""
    parts = key[1:].split(b"\0")
    if not _FORBIDDEN_PARTS.isdisjoint(parts) or b"/" in key:
        return "it must be a relative path with no empty, '.' or '..' part"
    if len(key) > MAX_PART_BYTES and (len(key) > MAX_NAME_BYTES + 1 or max(map(len, parts)) > MAX_PART_BYTES):
        return f"the limits are {MAX_NAME_BYTES} bytes in all and {MAX_PART_BYTES} between slashes"
    return None


def name_of(key: bytes) -> str:
    """The name that a key stands for."""
    return key[1:].replace(b"\0", b"/").decode("utf-8", "surrogateescape")


def parents(key: bytes) -> Iterator[bytes]:
    """The keys of the folders above, nearest first."""
    while key := key.rpartition(b"\0")[0]:
        yield key


def first_child(key: bytes) -> bytes:
    """What the keys of everything below a folder start with."""
    return key + b"\0"


def past_subtree(key: bytes) -> bytes:
    """The first key after a name and everything below it."""
    return past(first_child(key))


def past(prefix: bytes) -> bytes:
    """The first key after all that start with `prefix`."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1])
