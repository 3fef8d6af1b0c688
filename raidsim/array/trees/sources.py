"""Files to be stored: which they are, what they are called, and the records that describe them."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InvalidInput, Remedy
from ...support.filesystems import is_system_name
from ...support.walk import Excludes, Found, walk
from ..records.names import Name, file_key_of, key_of, name_of
from ..records.node import FILE, NO_DIGEST, Node
from .leftovers import is_leftover

Path = str | os.PathLike[str]

WAS_MOUNTED = 1
"""The stamp of a folder on which a put has seen a filesystem mounted."""

SPECIAL_FILE = "it is a device, pipe or socket"


@dataclass(frozen=True)
class Source:
    """A file or tree that the user named, and the key that it is stored under."""

    key: bytes
    path: bytes

    def key_of(self, found: Found) -> bytes:
        """The key of what a walk of this source has found."""
        return self.key + b"\0" + found.name.replace(b"/", b"\0") if found.name else self.key


def resolve_sources(paths: Sequence[Path], name: Name | None) -> list[Source]:
    """Check what the user named before anything is changed. A link named here is followed, if it leads anywhere."""
    if name is not None and len(paths) != 1:
        raise InvalidInput(f"one name cannot serve {len(paths)} sources; put them one at a time")
    sources: dict[bytes, Source] = {}
    for path in [os.fsdecode(path) for path in paths]:
        if not os.path.lexists(path):
            raise InvalidInput(f"{path} does not exist")
        real = os.path.realpath(path) if os.path.exists(path) else os.path.abspath(path)
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise InvalidInput(f"{path} is no file or folder", remedy=Remedy("put stream"))
        to_key = key_of if os.path.isdir(path) else file_key_of
        key = to_key(os.fsencode(os.path.basename(os.path.abspath(path))) if name is None else name)
        if sources.setdefault(key, Source(key, os.fsencode(real))).path != os.fsencode(real):
            raise InvalidInput(
                f"two sources would both be stored as {name_of(key)!r}", remedy=Remedy("put as")
            )
    return list(sources.values())


def counts_as_empty(folder: Found, excludes: Excludes | None) -> bool:
    """Whether a folder holds only what is excluded, and what a system or kplusm puts there unasked."""
    children = excludes.without(folder.children()) if excludes else folder.children()
    names = (os.fsdecode(os.path.basename(child.path)) for child in children)
    return all(is_system_name(name) or is_leftover(name) for name in names)


def refuse_vanished_source(found: Found, old: Node | None, excludes: Excludes | None) -> None:
    """Keep the stored file of a source that is only away: on a drive that has died, or that is not mounted.

    A source is a link only if it leads nowhere. An empty folder is what Docker makes for a missing file.
    """
    if found.name or not old or old.kind != FILE:
        return
    if found.kind == "link":
        raise OSError("it is a link that leads nowhere now, so the stored file stays")
    if found.kind == "folder" and counts_as_empty(found, excludes):
        raise OSError("it is an empty folder now, so the stored file stays")


def total_size(sources: Iterable[Source], excludes: Excludes | None) -> int:
    """The bytes in the sources. It is for a progress bar, so what cannot be seen counts as nothing."""
    total = 0
    for source in sources:
        for found in walk(source.path, lambda *_: None, excludes):
            if found.kind == "file":
                with suppress(OSError):
                    total += found.status().st_size
    return total


def node_of(
    kind: int,
    status: os.stat_result,
    stamp: int = 0,
    digest: bytes = NO_DIGEST,
    body: bytes = b"",
    attributes: bytes = b"",
) -> Node:
    """The record of a source with these attributes."""
    seconds, nanoseconds = divmod(status.st_mtime_ns, 10**9)
    size = status.st_size if kind == FILE else 0
    mode = status.st_mode & 0o7777
    fields = kind, mode, status.st_uid, status.st_gid, seconds, nanoseconds, size, stamp, digest, body
    # Twice as fast as Node(), for every file.
    return tuple.__new__(Node, (*fields, b"", attributes, b"", b""))
