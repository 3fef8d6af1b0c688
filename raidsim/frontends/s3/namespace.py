"""The array's tree of files, seen as buckets and objects.

A file is an object. A folder is the empty object `name/` if it was stored as such a marker, or if nothing lies in it.
Links, and names that are not UTF-8, are no objects, and nothing here changes them.
"""

from collections.abc import Iterable

from ...array.catalog.tree import Catalog
from ...array.files.batch import Batch
from ...array.files.packer import Content
from ...array.records.names import FILES, fault_of, first_child, name_of, parents
from ...array.records.node import FILE, FOLDER, Node, encode_attributes
from . import limits
from .errors import S3Error

# Any headers make a folder a marker. With these, clients see it just as they did before.
_BARE_MARKER = encode_attributes({b"etag": b""})


class Address:
    """A bucket, and in it what S3 calls a key. Here that is `name`, and `key` is the catalog's.

    `fault` says why no file can have this address, if so.
    """

    __slots__ = ("bucket", "bucket_key", "fault", "is_marker", "key", "name", "path")

    def __init__(self, bucket: str, name: str = "") -> None:
        self.bucket, self.name = bucket, name
        self.path = f"{bucket}/{name}"
        self.is_marker = name.endswith("/")
        self.bucket_key = FILES + bucket.encode()
        self.key = FILES + f"{bucket}/{name.removesuffix('/')}".encode().replace(b"/", b"\0")
        self.fault = "it holds a NUL character" if "\0" in self.path else fault_of(self.key)

    @classmethod
    def parse(cls, path: str) -> "Address":
        """From /BUCKET/NAME. The first slash may be left out."""
        bucket, _, name = path.removeprefix("/").partition("/")
        return cls(bucket, name)


def has_contents(catalog: Catalog, key: bytes) -> bool:
    """Whether anything is stored below this key."""
    return any(catalog.nodes(first_child(key)))


def is_folder(catalog: Catalog, key: bytes) -> bool:
    """Whether there is a folder at this key. One with contents needs no record."""
    node = catalog.node(key)
    return node.kind == FOLDER if node else has_contents(catalog, key)


def is_object(catalog: Catalog, key: bytes, node: Node) -> bool:
    """Whether clients see this record."""
    if node.kind == FOLDER:
        return bool(node.headers) or not has_contents(catalog, key)
    return node.kind == FILE


def has_bucket(catalog: Catalog, address: Address) -> bool:
    """Whether the bucket of this address exists. Any folder at the top is one, whatever its name."""
    return bool(address.bucket) and "\0" not in address.bucket and is_folder(catalog, address.bucket_key)


def require_bucket(catalog: Catalog, address: Address) -> None:
    """Raise NoSuchBucket unless there is one."""
    if not has_bucket(catalog, address):
        raise S3Error("NoSuchBucket", f"there is no bucket {address.bucket!r}")


def find(catalog: Catalog, address: Address) -> Node | None:
    """The record of an object, if the bucket has it."""
    node = None if address.fault else catalog.node(address.key)
    if node and (node.kind == FOLDER) == address.is_marker and is_object(catalog, address.key, node):
        return node
    require_bucket(catalog, address)
    return None


def require(catalog: Catalog, address: Address) -> Node:
    """The record of an object that must exist."""
    if node := find(catalog, address):
        return node
    raise S3Error("NoSuchKey", f"there is no object {address.path!r}")


def check_name(address: Address) -> None:
    """Refuse a name that no new object can have."""
    if len(address.name.encode()) > limits.KEY_BYTES:
        raise S3Error("KeyTooLongError", f"a key may have {limits.KEY_BYTES:,} bytes")
    if address.fault:
        raise S3Error("InvalidArgument", f"{address.name!r} cannot be the name of a file: {address.fault}")


def check_place(catalog: Catalog, address: Address) -> None:
    """Refuse an object that would keep the files from being a tree, or take the place of another kind of thing."""
    for parent in parents(address.key):
        if node := catalog.node(parent):
            if node.kind != FOLDER:
                raise _in_the_way(address, parent, node.entry(parent).kind)
            break
    if node := catalog.node(address.key):
        if node.kind != (FOLDER if address.is_marker else FILE):
            raise _in_the_way(address, address.key, node.entry(address.key).kind)
    elif not address.is_marker and has_contents(catalog, address.key):
        raise _in_the_way(address, address.key, "folder")


def _in_the_way(address: Address, key: bytes, kind: str) -> S3Error:
    return S3Error(
        "InvalidRequest",
        f"objects are files, so {address.path!r} cannot stand beside the {kind} {name_of(key)!r}",
    )


def marker_with_bytes() -> S3Error:
    """The error for an attempt to give a folder bytes."""
    return S3Error("InvalidArgument", "a key that ends in a slash is a folder, and cannot hold bytes")


def store(batch: Batch, address: Address, content: Content, metadata: bytes, headers: bytes) -> Node:
    """Record an object whose place has been checked."""
    batch.make_folder(address.bucket_key)
    _keep_empty_folder(batch, address)
    if not address.is_marker:
        return batch.store(address.key, content, metadata=metadata, headers=headers)
    size, _, _ = content
    if size:
        raise marker_with_bytes()
    old, now = batch.catalog.node(address.key), batch.now()
    node = old.touched(now) if old else Node.new(FOLDER, now)
    return batch.record(address.key, node._replace(metadata=metadata, headers=headers), old)


def _keep_empty_folder(batch: Batch, address: Address) -> None:
    """An empty folder is an object, and must stay one when another is stored in it. So it becomes a marker."""
    for key in parents(address.key):
        if key == address.bucket_key:
            return
        if node := batch.catalog.node(key):
            if not node.headers and not batch.has_contents(key):
                batch.record(key, node._replace(headers=_BARE_MARKER), node)
            return


def remove(batch: Batch, addresses: Iterable[Address]) -> None:
    """Remove objects. As in S3, a folder that is no marker goes with its last object, and the bucket stays."""
    folders = set()
    for address in addresses:
        if not (node := find(batch.catalog, address)):
            continue
        batch.make_folder(address.bucket_key)
        if address.is_marker:
            batch.record(address.key, node._replace(metadata=b"", headers=b""), node)
            folders.add(address.key)
        else:
            batch.delete([address.key], recursive=False)
        folders.update(key for key in parents(address.key) if key != address.bucket_key)
    for key in sorted(folders, reverse=True):
        if (node := batch.catalog.node(key)) and not node.headers and not batch.has_contents(key):
            batch.delete([key], recursive=False)
