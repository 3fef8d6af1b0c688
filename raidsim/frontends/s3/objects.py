"""What S3 knows about an object beyond its bytes, and how a file's record keeps that."""

import re
import struct
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field

from xxhash import xxh3_128_hexdigest

from ...array.records.node import NO_DIGEST, Node, decode_attributes, encode_attributes
from . import limits
from .checksums import Checksum
from .errors import S3Error
from .payload import encodings_in
from .request import bytes_of

CONTENT_HEADERS = (
    "cache-control", "content-disposition", "content-encoding", "content-language", "content-type", "expires",
)  # fmt: skip
METADATA_PREFIX = "x-amz-meta-"

_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]+")
_PLAIN_VALUE = re.compile(rb"(?! )[ -~]*(?<! )")
_UNFIT_FOR_HEADERS = re.compile("[\0-\x08\n-\x1f\x7f\ud800-\udfff]")
_LAST_SECOND = 253_402_300_799  # Of the year 9999.


@dataclass(slots=True)
class Description:
    """What `Node.headers` holds. `etag` has no quotes, and `content` has the headers in CONTENT_HEADERS.

    An object that was uploaded in parts has their sizes and the id of that upload. In the record of an upload
    itself, the value of `checksum` is the type that the object's checksum will have.
    """

    etag: str
    content: dict[str, str] = field(default_factory=dict)
    checksum: Checksum | None = None
    part_sizes: tuple[int, ...] = ()
    upload: bytes = b""

    @classmethod
    def of(cls, node: Node) -> "Description":
        """That of any file or folder, whether or not it came through the server."""
        stored = decode_attributes(node.headers)
        checksum, parts = stored.get(b"checksum"), stored.get(b"parts", b"")
        return cls(
            etag=stored.get(b"etag", b"").decode() or _made_up_etag(node),
            content={
                name: stored[key].decode() for name in CONTENT_HEADERS if (key := name.encode()) in stored
            },
            checksum=Checksum(*checksum.decode().split(":")) if checksum else None,
            part_sizes=struct.unpack(f"<{len(parts) // 8}Q", parts),
            upload=stored.get(b"upload", b""),
        )

    def encode(self) -> bytes:
        """The bytes for `Node.headers`."""
        stored = {name.encode(): value.encode() for name, value in self.content.items()} | {
            b"etag": self.etag.encode(),
            b"checksum": ":".join(self.checksum or ()).encode(),
            b"parts": struct.pack(f"<{len(self.part_sizes)}Q", *self.part_sizes),
            b"upload": self.upload,
        }
        return encode_attributes({name: value for name, value in stored.items() if value})

    @property
    def quoted_etag(self) -> str:
        """The ETag as it is sent."""
        return f'"{self.etag}"'


def _made_up_etag(node: Node) -> str:
    """For a file whose MD5 nobody has worked out. By the dash, clients know that this is none.

    It depends on nothing that changes when the bytes are moved.
    """
    if node.digest != NO_DIGEST and not node.is_sparse:
        return f"{node.digest.hex()}-1"
    return xxh3_128_hexdigest(b"%b %d %d %d" % (node.digest, node.size, node.mtime_ns, node.stamp)) + "-1"


def modified(node: Node) -> int:
    """When an object was changed, in seconds, and within the years that clients can read."""
    return min(max(node.seconds, 0), _LAST_SECOND)


def content_headers_in(headers: Mapping[str, str]) -> dict[str, str]:
    """The headers of an upload that are given back with the object."""
    content = {name: header_value(name, headers[name]) for name in CONTENT_HEADERS if name in headers}
    if "aws-chunked" in (encodings := encodings_in(content)):
        content["content-encoding"] = ",".join(name for name in encodings if name != "aws-chunked")
    return content


def header_value(name: str, value: str) -> str:
    """A client's text that will be sent as a header."""
    if _UNFIT_FOR_HEADERS.search(value):
        raise S3Error("InvalidArgument", f"{name} must be UTF-8, with no control characters")
    return value


def metadata_in(headers: Mapping[str, str]) -> bytes:
    """The user's metadata in a request, for `Node.metadata`."""
    metadata = {
        bytes_of(name.removeprefix(METADATA_PREFIX)): header_value(name, value).encode()
        for name, value in headers.items()
        if name.startswith(METADATA_PREFIX)
    }
    if not all(map(_TOKEN.fullmatch, metadata)):
        raise S3Error(
            "InvalidArgument", f"{METADATA_PREFIX} must be followed by a name that a header can have"
        )
    if sum(len(name) + len(value) for name, value in metadata.items()) > limits.METADATA_BYTES:
        raise S3Error("MetadataTooLarge", f"the metadata may have {limits.METADATA_BYTES:,} bytes in all")
    return encode_attributes(metadata)


def metadata_headers(node: Node) -> dict[str, str]:
    """The user's metadata in a response.

    As in S3, a value that is not plain ASCII is encoded by RFC 2047, and names that no header can have are counted.
    """
    metadata = decode_attributes(node.metadata)
    headers = {
        METADATA_PREFIX + name.decode(): _encoded(value)
        for name, value in metadata.items()
        if _TOKEN.fullmatch(name)
    }
    if missing := len(metadata) - len(headers):
        headers["x-amz-missing-meta"] = str(missing)
    return headers


def _encoded(value: bytes) -> str:
    return value.decode() if _PLAIN_VALUE.fullmatch(value) else f"=?UTF-8?B?{b64encode(value).decode()}?="
