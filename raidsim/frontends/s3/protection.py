"""What may replace or remove an object, and above all what an append-only server allows."""

import re
from collections.abc import Iterable
from hashlib import sha256

from ...array.catalog.tree import Catalog
from ...array.files.snapshot import Snapshot
from . import conditions, namespace
from .call import Call
from .errors import S3Error
from .namespace import Address
from .objects import Description

_RESTIC_LOCK = re.compile(r"(?:.*/)?locks/([0-9a-f]{64})", re.DOTALL)
_LONGEST_LOCK_BYTES = 4096


def append_only(what: str) -> S3Error:
    """The refusal of something that would destroy data."""
    return S3Error("AccessDenied", f"this server is append-only, and does not {what}")


def check_new_object(call: Call, catalog: Catalog) -> None:
    """Every check that comes before an object is stored, whether by a put, a copy or a multipart upload."""
    address = call.address
    conditions.check_write(call.request.headers, namespace.find(catalog, address))
    namespace.check_place(catalog, address)
    if call.append_only and catalog.get(address.key):
        raise append_only(f"replace {address.path!r}")


def restic_locks(view: Snapshot, addresses: Iterable[Address]) -> set[tuple[str, str]]:
    """The path and ETag of those objects that are restic's locks, which even an append-only server lets it remove.

    A lock is small, lies in a folder `locks`, and is named by the SHA-256 of its bytes. Whoever has the key cannot
    make another object pass for one, as that can be neither renamed nor changed.
    """
    locks = set()
    for address in addresses:
        if not (found := _RESTIC_LOCK.fullmatch(address.name)):
            continue
        node = namespace.find(view.catalog, address)
        if not node or node.size > _LONGEST_LOCK_BYTES:
            continue
        if sha256(view.get(address.path)).hexdigest() == found[1]:
            locks.add((address.path, Description.of(node).etag))
    return locks
