"""Finding that the array has a source's bytes already: under the same name, or under the one it had before."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ...support.filesystems import ChangeTimes
from ...support.walk import Signature, has_changed, stamp_of
from ..catalog.tree import Catalog
from ..commit.config import ArrayConfig
from ..packs.diskset import DiskSet
from ..records.node import FILE, HOLE, NO_DIGEST, Node
from ..records.root import Root
from .holes import data_spans, stored_spans
from .reading import digest_of_spans, has_content
from .soundness import Soundness
from .sources import Source

# This is mixed into a stamp that vouches for a file's attributes too. Those of release 0.1.0 cover only its bytes.
_WITH_ATTRIBUTES = 1 << 63


class _Index(NamedTuple):
    """The stored files by what a move keeps. It holds hashes to save memory, so a hit is only a hint."""

    sizes_and_times: set[int]
    keys: dict[int, bytes]  # By the hash of size, time and digest.


class StoredCopies:
    """The sound copies that are stored under the names of some sources. With `force`, none counts.

    It knows only what is committed, since those bytes are certain to be kept until the next commit.
    """

    def __init__(
        self, config: ArrayConfig, disks: DiskSet, root: Root, sources: Sequence[Source], *, force: bool
    ) -> None:
        self._disks, self._sources, self._force = disks, sources, force
        self._catalog = Catalog(disks, root.catalog)
        self._change_times = ChangeTimes()
        self._soundness = Soundness(config, disks, root, self._catalog)

    def follow(self, root: Root) -> None:
        """Go on with a newer commit."""
        self._catalog = Catalog(self._disks, root.catalog)
        self._soundness.follow(root, self._catalog)

    def stamp(self, descriptor: int, status: os.stat_result) -> int:
        """The proof that an open source is as it was, or 0 where its filesystem gives none."""
        times = self._change_times
        if status.st_dev not in times.local_devices and not times.are_real(descriptor, status):
            return 0
        stamp = stamp_of(status)
        return stamp ^ _WITH_ATTRIBUTES if stamp else 0

    def is_untouched(self, old: Node, status: os.stat_result) -> bool:
        """Whether nothing about a source has changed since `old` was recorded, so that it need not be opened."""
        if status.st_dev not in self._change_times.local_devices or not (stamp := stamp_of(status)):
            return False
        return old.stamp == stamp ^ _WITH_ATTRIBUTES and self._could_be(old, status)

    def is_unchanged(self, old: Node, descriptor: int, status: os.stat_result, stamp: int) -> bool:
        """Whether the stored copy is sound and has the source's bytes, so that the file can be skipped."""
        if not self._could_be(old, status):
            return False
        return bool(stamp and old.stamp in (stamp, stamp ^ _WITH_ATTRIBUTES)) or has_content(old, descriptor)

    def may_have_moved(self, status: os.stat_result) -> bool:
        """Whether any stored file has this size and time."""
        return hash((status.st_size, status.st_mtime_ns)) in self._index.sizes_and_times

    def find_moved(self, descriptor: int, status: os.stat_result) -> Node | None:
        """A stored file with the source's size, time, holes and digest. The source is read to be sure."""
        if not self.may_have_moved(status):
            return None
        spans = data_spans(descriptor, status)
        if spans is None:
            spans = [(0, status.st_size)] if status.st_size else []
        digest = digest_of_spans(descriptor, spans)
        key = self._index.keys.get(hash((status.st_size, status.st_mtime_ns, digest)))
        node = self._catalog.node(key) if key else None
        if not node or (node.digest, stored_spans(node)) != (digest, spans):
            return None
        if not self._could_be(node, status):
            return None
        ends_there = not os.pread(descriptor, 1, status.st_size)
        return node if ends_there and not has_changed(Signature.of(status), os.fstat(descriptor)) else None

    @cached_property
    def _index(self) -> _Index:
        sizes_and_times, keys = set(), {}
        for source in () if self._force else self._sources:
            for key, node in self._catalog.subtree(source.key):
                if node.kind == FILE and node.digest != NO_DIGEST:
                    sizes_and_times.add(hash((node.size, node.mtime_ns)))
                    keys[hash((node.size, node.mtime_ns, node.digest))] = key
        return _Index(sizes_and_times, keys)

    def _could_be(self, node: Node, status: os.stat_result) -> bool:
        """Whether a record has the source's size and time, and all its packs can be read."""
        if self._force or (node.kind, node.size, node.mtime_ns) != (FILE, status.st_size, status.st_mtime_ns):
            return False
        for pack, _, _ in node.extents:  # noqa: SIM110 (a generator would double the cost for a small file)
            if pack != HOLE and not self._soundness.is_sound(pack):
                return False
        return True
