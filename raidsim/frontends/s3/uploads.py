"""Multipart uploads in progress. They live in the catalog, and so outlast a restart.

An upload has a record of its own as part 0, with the metadata and headers of the object to be.
"""

import os
import re
import time
from collections.abc import Iterator
from typing import NamedTuple

from ...array.catalog.tree import Catalog
from ...array.files.batch import Batch
from ...array.records.names import UPLOADS, past
from ...array.records.node import Node
from .errors import S3Error
from .namespace import Address, require_bucket

_AFTER_NAME = b"\0\0"
_ID_BYTES = 16
_NUMBER_BYTES = 4


class Upload(NamedTuple):
    """The name of an upload, which may not exist."""

    address: Address
    id: bytes

    @classmethod
    def new(cls, address: Address) -> "Upload":
        """Ids start with the time, as S3 lists the uploads of one key in that order."""
        return cls(address, time.time_ns().to_bytes(8) + os.urandom(_ID_BYTES - 8))

    @classmethod
    def named(cls, address: Address, id: str) -> "Upload":
        """From the id that a client was given."""
        if address.fault or address.is_marker or not re.fullmatch("[0-9a-f]{32}", id):
            raise _no_such_upload()
        return cls(address, bytes.fromhex(id))

    @property
    def prefix(self) -> bytes:
        """What the keys of all its parts start with."""
        return UPLOADS + self.address.key[1:] + _AFTER_NAME + self.id

    def key(self, number: int) -> bytes:
        """The key of a part."""
        return self.prefix + number.to_bytes(_NUMBER_BYTES)

    def require(self, catalog: Catalog) -> Node:
        """The upload's own record."""
        if node := catalog.node(self.key(0)):
            return node
        require_bucket(catalog, self.address)
        raise _no_such_upload()

    def parts(self, catalog: Catalog, after: int = 0) -> Iterator[tuple[int, Node]]:
        """The number and record of each part, in order."""
        for key, node in catalog.nodes(self.prefix, start=self.key(after + 1)):
            yield int.from_bytes(key[-_NUMBER_BYTES:]), node

    def drop(self, batch: Batch) -> None:
        """Remove the upload with all its parts."""
        _drop_all(batch, self.prefix)


def uploads_in(catalog: Catalog, bucket: str, prefix: str) -> list[tuple[bytes, str, Node]]:
    """The object's name, the id and the own record of each upload under a prefix, in S3's order."""
    start, found = _prefix_in(bucket, prefix), []
    position = start
    while "\0" not in prefix and (record := next(catalog.nodes(start, position), None)):
        upload = record[0][:-_NUMBER_BYTES]
        name = upload[len(_prefix_in(bucket)) : -_ID_BYTES - len(_AFTER_NAME)].replace(b"\0", b"/")
        if name.startswith(prefix.encode()):  # The prefix `a/` also finds the uploads of `a`.
            found.append((name, upload[-_ID_BYTES:].hex(), record[1]))
        position = past(upload)
    return sorted(found)


def drop_uploads_in(batch: Batch, bucket: str) -> None:
    """Remove all uploads of a bucket."""
    _drop_all(batch, _prefix_in(bucket))


def _prefix_in(bucket: str, prefix: str = "") -> bytes:
    return UPLOADS + f"{bucket}/{prefix}".encode().replace(b"/", b"\0")


def _drop_all(batch: Batch, prefix: bytes) -> None:
    for key in [key for key, _ in batch.catalog.nodes(prefix)]:
        batch.drop(key)


def _no_such_upload() -> S3Error:
    return S3Error("NoSuchUpload", "there is no such upload; it may have been completed or aborted")
