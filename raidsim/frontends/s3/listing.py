"""Listings in S3's order, at a cost that follows the page and not the bucket.

S3 sorts keys as bytes, while the catalog has NUL for each slash. So the catalog has `a/x` before `a.txt`, and S3 has
it after, since a dot is less than a slash. The walk therefore holds each folder back until the siblings that extend its
name by a byte below the slash have been listed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ...array.catalog.tree import Catalog
from ...array.records.names import first_child, past, past_subtree
from ...array.records.node import FOLDER, Node
from .namespace import is_folder, is_object

T = TypeVar("T")
_Child = tuple[bytes, Node | None]  # A folder's name ends in a slash, and it may have no record.


@dataclass
class Page(Generic[T]):
    """One page of a listing. `last` is the greatest name or common prefix on it, after which the next page starts."""

    entries: list[tuple[bytes, T]] = field(default_factory=list)
    prefixes: list[bytes] = field(default_factory=list)
    last: bytes = b""
    is_truncated: bool = False

    def __len__(self) -> int:
        return len(self.entries) + len(self.prefixes)


def page_of(
    entries_from: Callable[[bytes], Iterator[tuple[bytes, T]]],
    prefix: bytes,
    delimiter: bytes,
    after: bytes,
    size: int,
) -> Page[T]:
    """One page. `entries_from(start)` gives the entries under `prefix` that are not before `start`, in order."""
    page: Page[T] = Page()
    entries = entries_from(after)
    while size and (entry := next(entries, None)):
        name = entry[0]
        cut = name.find(delimiter, len(prefix)) if delimiter else -1
        if cut >= 0:
            name = name[: cut + len(delimiter)]
            entries = entries_from(past(name))
            if name <= after:
                continue
        if len(page) == size:
            page.is_truncated = True
            break
        if cut >= 0:
            page.prefixes.append(name)
        else:
            page.entries.append(entry)
        page.last = name
    return page


def page_of_objects(
    catalog: Catalog, bucket: bytes, prefix: bytes, delimiter: bytes, after: bytes, size: int
) -> Page[Node]:
    """One page of the objects in the bucket that has this key."""

    def objects_from(start: bytes) -> Iterator[tuple[bytes, Node]]:
        for name, key, node in _walk(catalog, bucket, max(start, prefix)):
            if not name.startswith(prefix):
                return
            if node and name != after and is_utf8(name) and is_object(catalog, key, node):
                yield name, node

    return page_of(objects_from, prefix, delimiter, after, size)


def is_utf8(name: bytes) -> bool:
    """Whether S3 can have this name."""
    return name.isascii() or name.decode(errors="ignore").encode() == name


def _walk(catalog: Catalog, bucket: bytes, start: bytes) -> Iterator[tuple[bytes, bytes, Node | None]]:
    """The name, key and record of all in a bucket, from `start` on. Names may nest too deep for recursion."""
    if b"\0" in start:  # No name holds a NUL, and to the catalog it would be a slash.
        start = start.partition(b"\0")[0] + b"\1"
    stack = [(b"", first_child(bucket), _children(catalog, first_child(bucket), start))]
    while stack:
        path, folder, children = stack[-1]
        for child, node in children:
            name, key = path + child, folder + child.removesuffix(b"/")
            if name >= start:
                yield name, key, node
            if child.endswith(b"/"):
                rest = start[len(name) :] if start.startswith(name) else b""
                stack.append((name, first_child(key), _children(catalog, first_child(key), rest)))
                break
        else:
            stack.pop()


def _children(catalog: Catalog, folder: bytes, start: bytes) -> Iterator[_Child]:
    """What lies directly in a folder, in S3's order, from the child that is or holds `start`."""
    first, slash, _ = start.partition(b"/")
    # These folders stand before `start` in the catalog, and not in S3. The last is the next one due.
    held: list[_Child] = [
        (first[:end] + b"/", catalog.node(folder + first[:end]))
        for end, byte in enumerate(first + slash)
        if end and byte <= ord("/") and is_folder(catalog, folder + first[:end])
    ]
    if slash and held and held[-1][0] == first + slash:
        yield held.pop()
    nodes = catalog.nodes(folder, start=folder + (past(first + slash) if slash else first))
    while found := next(nodes, None):
        key, node = found
        name, is_deeper, _ = key[len(folder) :].partition(b"\0")
        while held and held[-1][0] < name:
            yield held.pop()
        if is_deeper or node.kind == FOLDER:
            held.append((name + b"/", None if is_deeper else node))
            nodes = catalog.nodes(folder, start=past_subtree(folder + name))
        else:
            yield name, node
    yield from reversed(held)
