"""A stored file as a seekable binary stream."""

import io
from collections.abc import Callable
from typing import Any

from xxhash import xxh3_128

from ...errors import AlreadyExists, DataLoss, NotFound, Remedy
from ..packs.ranges import ExtentReader
from ..records.names import name_of
from ..records.node import NO_DIGEST, Node


def lost(key: bytes) -> DataLoss:
    """The error for a file that has lost bytes."""
    name = name_of(key)
    return DataLoss(f"{name!r} cannot be recovered from the disks present", [name], remedy=Remedy("status"))


def not_stored(key: bytes) -> NotFound:
    """The error for a name that the catalog does not have."""
    return NotFound(f"nothing is stored as {name_of(key)!r}", remedy=Remedy("list"))


def already_stored(key: bytes) -> AlreadyExists:
    """The error for a name that is taken, and may not be replaced."""
    return AlreadyExists(f"{name_of(key)!r} is stored already", remedy=Remedy("overwrite"))


def check_digest(key: bytes, node: Node, digest: bytes) -> None:
    """Compare the digest of all the bytes that were read with the one that was stored, if there is one."""
    if node.digest not in (NO_DIGEST, digest):
        raise DataLoss(f"{name_of(key)!r} does not match the digest of what was stored", [name_of(key)])


class StoredFile(io.RawIOBase):
    """A raw reader of one file. It checks every block, and on a read from start to end the file's digest too."""

    def __init__(
        self, key: bytes, node: Node, extents: ExtentReader, on_close: Callable[[], None] | None
    ) -> None:
        self.name = name_of(key)
        self._key, self._node, self._extents, self._on_close = key, node, extents, on_close
        self._position = self._digested = 0
        self._digest = xxh3_128()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._node.size}
        if whence not in origins:
            raise io.UnsupportedOperation(f"whence must be SEEK_SET, SEEK_CUR or SEEK_END, not {whence}")
        position = origins[whence] + offset
        if position < 0:
            raise ValueError(f"negative seek position {position}")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        room = memoryview(buffer).cast("B")
        chunk = self._next(len(room))
        room[: len(chunk)] = chunk
        return len(chunk)

    def readall(self) -> bytes:
        content = io.BytesIO()
        while chunk := self._next(self._node.size):
            content.write(chunk)
        return content.getvalue()

    def close(self) -> None:
        if self._on_close:
            self._on_close()
        super().close()

    def _next(self, most: int) -> memoryview:
        if not most or self._position >= self._node.size:
            return memoryview(b"")
        if (chunk := self._extents.some(self._position, most)) is None:
            raise lost(self._key)
        end = self._position + len(chunk)
        if self._position <= self._digested < end:
            if not self._extents.is_hole(self._position):
                self._digest.update(chunk[self._digested - self._position :])
            self._digested = end
        if end == self._digested == self._node.size:
            check_digest(self._key, self._node, self._digest.digest())
        self._position = end
        return chunk
