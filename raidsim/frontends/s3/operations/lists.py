"""The listings of a bucket's objects, in both versions, and of its multipart uploads."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from aiohttp import web

from ....array.files.snapshot import Snapshot
from ....array.records.node import Node
from ..call import OWNER, Call, document
from ..documents import Exact, Fields, timestamp
from ..errors import S3Error
from ..listing import Page, page_of, page_of_objects
from ..namespace import require_bucket
from ..objects import Description, modified
from ..uploads import uploads_in


class _Listing:
    """The parameters that all three listings have, and the fields that all their results have."""

    def __init__(self, call: Call, size_parameter: str) -> None:
        query = call.request.query
        self.address = call.address
        self.prefix, self.delimiter = query.get("prefix", "").encode(), query.get("delimiter", "").encode()
        self.size = call.request.page_size(size_parameter)
        self._encoding = query.get("encoding-type")
        if self._encoding not in (None, "url"):
            raise S3Error("InvalidArgument", "the only encoding-type is url")

    def text(self, name: bytes) -> str:
        """A name as the client asked to get it."""
        return quote(name) if self._encoding else Exact(name.decode())

    def objects(self, view: Snapshot, after: bytes) -> Page[Node]:
        require_bucket(view.catalog, self.address)
        return page_of_objects(
            view.catalog, self.address.bucket_key, self.prefix, self.delimiter, after, self.size
        )

    def result(self, root: str, page: Page[Any], own: Fields, entries: Fields) -> web.Response:
        shared: Fields = [
            ("Prefix", self.text(self.prefix)),
            ("Delimiter", self.text(self.delimiter) or None),
            ("EncodingType", self._encoding),
            ("IsTruncated", page.is_truncated),
        ]
        prefixes = [("CommonPrefixes", [("Prefix", self.text(prefix))]) for prefix in page.prefixes]
        return document(root, [*own, *shared, *entries, *prefixes])

    def result_of_objects(self, page: Page[Node], own: Fields, *, with_owner: bool) -> web.Response:
        entries = [("Contents", self._contents(name, node, with_owner)) for name, node in page.entries]
        return self.result(
            "ListBucketResult", page, [("Name", self.address.bucket), ("MaxKeys", self.size), *own], entries
        )

    def _contents(self, name: bytes, node: Node, with_owner: bool) -> Fields:
        description = Description.of(node)
        checksum = description.checksum
        return [
            ("Key", self.text(name)),
            ("LastModified", timestamp(modified(node))),
            ("ETag", description.quoted_etag),
            ("ChecksumAlgorithm", checksum.algorithm if checksum else None),
            ("ChecksumType", checksum.type if checksum else None),
            ("Size", node.size),
            ("Owner", OWNER if with_owner else None),
            ("StorageClass", "STANDARD"),
        ]


async def list_objects(call: Call) -> web.Response:
    """One page of a bucket's objects, after the name in `marker`."""
    listing, marker = _Listing(call, "max-keys"), call.request.query.get("marker", "").encode()

    def answer(view: Snapshot) -> web.Response:
        page = listing.objects(view, marker)
        following = listing.text(page.last) if page.is_truncated and listing.delimiter else None
        own = [("Marker", listing.text(marker)), ("NextMarker", following)]
        return listing.result_of_objects(page, own, with_owner=True)

    return await call.backend.read(answer)


async def list_objects_v2(call: Call) -> web.Response:
    """One page of a bucket's objects, after a continuation token or the name in `start-after`."""
    listing, query = _Listing(call, "max-keys"), call.request.query
    if query["list-type"] != "2":
        raise S3Error("InvalidArgument", "the only list-type is 2")
    token, start_after = query.get("continuation-token"), query.get("start-after", "").encode()
    after = _name_in(token) if token else start_after

    def answer(view: Snapshot) -> web.Response:
        page = listing.objects(view, after)
        own: Fields = [
            ("KeyCount", len(page)),
            ("StartAfter", listing.text(start_after) or None),
            ("ContinuationToken", token),
            ("NextContinuationToken", _token_of(page.last) if page.is_truncated else None),
        ]
        return listing.result_of_objects(page, own, with_owner=query.get("fetch-owner", "").lower() == "true")

    return await call.backend.read(answer)


def _token_of(name: bytes) -> str:
    return urlsafe_b64encode(name).decode()


def _name_in(token: str) -> bytes:
    try:
        if _token_of(name := urlsafe_b64decode(token)) == token and name.decode():
            return name
    except ValueError:
        pass
    raise S3Error("InvalidArgument", "the continuation token is not one that this server gave")


async def list_multipart_uploads(call: Call) -> web.Response:
    """One page of the uploads that are in progress, by name and then by age."""
    listing, query = _Listing(call, "max-uploads"), call.request.query
    marker, id_marker = query.get("key-marker", "").encode(), query.get("upload-id-marker", "")

    def answer(view: Snapshot) -> web.Response:
        require_bucket(view.catalog, call.address)
        uploads = [
            (name, (id, node))
            for name, id, node in uploads_in(view.catalog, call.address.bucket, listing.prefix.decode())
            if name > marker or (name == marker and id_marker and id > id_marker)
        ]

        def uploads_from(start: bytes) -> Iterator[tuple[bytes, tuple[str, Node]]]:
            return iter(uploads[bisect_left(uploads, (start,)) :])

        page = page_of(uploads_from, listing.prefix, listing.delimiter, marker, listing.size)
        last_id = next((id for name, (id, _) in reversed(page.entries) if name == page.last), "")
        own: Fields = [
            ("Bucket", call.address.bucket),
            ("KeyMarker", listing.text(marker)),
            ("UploadIdMarker", id_marker),
            ("NextKeyMarker", listing.text(page.last)),
            ("NextUploadIdMarker", last_id),
            ("MaxUploads", listing.size),
        ]
        entries = [("Upload", _upload(listing.text(name), id, node)) for name, (id, node) in page.entries]
        return listing.result("ListMultipartUploadsResult", page, own, entries)

    return await call.backend.read(answer)


def _upload(name: str, id: str, node: Node) -> Fields:
    return [
        ("Key", name),
        ("UploadId", id),
        ("Initiator", OWNER),
        ("Owner", OWNER),
        ("StorageClass", "STANDARD"),
        ("Initiated", timestamp(modified(node))),
    ]
