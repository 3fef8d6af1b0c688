"""Copying an object, or some of one into a part. The copy shares the extents of its source, so no bytes are written."""

from dataclasses import replace
from urllib.parse import unquote

from aiohttp import web

from ....array.catalog.tree import Catalog
from ....array.files.batch import Batch
from ....array.records.node import NO_DIGEST, Node, join, section
from .. import checksums, conditions, namespace
from ..call import Call, document
from ..documents import Fields, timestamp
from ..errors import S3Error, not_implemented
from ..namespace import Address
from ..objects import Description, content_headers_in, metadata_in, modified
from ..payload import Payload
from ..protection import check_new_object
from .multipart import algorithm_of, record_part, upload_of

SOURCE = "x-amz-copy-source"


async def copy_object(call: Call) -> web.Response:
    """Copy an object, with its own metadata or with that of the request."""
    namespace.check_name(call.address)
    source, headers = _source_of(call), call.request.headers
    directive = headers.get("x-amz-metadata-directive", "COPY")
    if directive not in ("COPY", "REPLACE"):
        raise S3Error("InvalidArgument", "x-amz-metadata-directive must be COPY or REPLACE")
    if directive == "COPY" and source.path == call.address.path and "x-amz-storage-class" not in headers:
        raise S3Error("InvalidRequest", "an object can be copied onto itself only to replace its metadata")

    def copy(batch: Batch) -> Node:
        node = _require_source(call, batch.catalog, source)
        check_new_object(call, batch.catalog)
        description, metadata = replace(Description.of(node), upload=b""), node.metadata
        if directive == "REPLACE":
            description.content, metadata = content_headers_in(headers), metadata_in(headers)
        wanted = headers.get("x-amz-checksum-algorithm")
        if wanted and not (description.checksum and description.checksum.algorithm == wanted.upper()):
            raise not_implemented("a copy with another checksum algorithm than its source has")
        batch.note_shared(pack for pack, _, _ in node.stored_extents)
        content = node.size, node.digest, node.body
        return namespace.store(batch, call.address, content, metadata, description.encode())

    return document("CopyObjectResult", _result(await call.backend.change(copy)))


async def upload_part_copy(call: Call) -> web.Response:
    """Make a part of some of an object. The bytes are read once, for the part's ETag and checksum."""
    source, upload, number = _source_of(call), upload_of(call), call.request.part_number
    backend = call.backend
    async with backend.pinned(await backend.read(lambda view: view.array.root)) as view:
        payload = Payload({}, call.chain, algorithm_of(await backend.on_reader(upload.require, view.catalog)))
        original = await backend.on_reader(_require_source, call, view.catalog, source)
        span = conditions.copied_range(call.request.headers.get(f"{SOURCE}-range"), original.size)
        async for piece in backend.pieces(view, source.path, span):
            await backend.on_reader(list, payload.feed([piece]))
    digests = payload.finish()

    def copy(batch: Batch) -> Node:
        upload.require(batch.catalog)
        node = _require_source(call, batch.catalog, source)  # Compaction may have given it other extents.
        if node._replace(body=b"") != original._replace(body=b""):
            raise S3Error("ServiceUnavailable", "the source was changed while it was being copied; try again")
        part = node._replace(body=join(section(node.extents, span.start, span.stop)))
        batch.note_shared(pack for pack, _, _ in part.stored_extents)
        return record_part(batch, upload.key(number), (len(span), NO_DIGEST, part.body), digests)

    return document("CopyPartResult", _result(await backend.change(copy)))


def _source_of(call: Call) -> Address:
    path, _, query = call.request.headers[SOURCE].partition("?")
    if query not in ("", "versionId=null"):
        raise not_implemented("versions of objects")
    try:
        source = Address.parse(unquote(path, errors="strict"))
    except UnicodeError:
        raise S3Error("InvalidArgument", f"{SOURCE} must be UTF-8") from None
    if not source.name:
        raise S3Error("InvalidArgument", f"{SOURCE} must be BUCKET/KEY")
    return source


def _require_source(call: Call, catalog: Catalog, source: Address) -> Node:
    node = namespace.require(catalog, source)
    etag = Description.of(node).etag
    if not conditions.is_wanted(call.request.headers, etag, modified(node), prefix=f"{SOURCE}-"):
        raise S3Error("PreconditionFailed", "the source has not been changed")
    return node


def _result(node: Node) -> Fields:
    description = Description.of(node)
    return [
        ("LastModified", timestamp(modified(node))),
        ("ETag", description.quoted_etag),
        *checksums.fields_of(description.checksum),
    ]
