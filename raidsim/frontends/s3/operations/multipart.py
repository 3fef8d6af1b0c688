"""Starting a multipart upload, and adding, listing and dropping its parts."""

from itertools import islice

from aiohttp import web

from ....array.files.batch import Batch
from ....array.files.packer import Content
from ....array.files.snapshot import Snapshot
from ....array.records.node import FILE, Node
from .. import checksums, limits, namespace
from ..bodies import store_body
from ..call import OWNER, Call, document
from ..checksums import Checksum
from ..documents import Fields, timestamp
from ..errors import S3Error
from ..objects import Description, content_headers_in, metadata_in, modified
from ..payload import Digests, Payload
from ..protection import check_new_object
from ..uploads import Upload


async def create_multipart_upload(call: Call) -> web.Response:
    """Start an upload, and record the metadata and the kind of checksum that its object will have."""
    address, headers = call.address, call.request.headers
    namespace.check_name(address)
    if address.is_marker:
        raise namespace.marker_with_bytes()
    plan, answer = None, {}
    if "x-amz-checksum-algorithm" in headers:
        algorithm = checksums.algorithm_named(headers["x-amz-checksum-algorithm"])
        plan = Checksum(algorithm, checksums.multipart_type(algorithm, headers.get("x-amz-checksum-type")))
        answer = {"x-amz-checksum-algorithm": algorithm, "x-amz-checksum-type": plan.value}
    elif "x-amz-checksum-type" in headers:
        raise S3Error("InvalidRequest", "x-amz-checksum-type needs x-amz-checksum-algorithm")
    upload, metadata = Upload.new(address), metadata_in(headers)
    description = Description("", content_headers_in(headers), plan).encode()

    def create(batch: Batch) -> None:
        check_new_object(call, batch.catalog)
        batch.make_folder(address.bucket_key)
        own = Node.new(FILE, batch.now())._replace(metadata=metadata, headers=description)
        batch.hold(upload.key(0), own)

    await call.backend.change(create)
    return document("InitiateMultipartUploadResult", _naming(upload), answer)


async def upload_part(call: Call) -> web.Response:
    """Store the body as one part of an upload."""
    upload, number = upload_of(call), call.request.part_number
    own = await call.backend.read(lambda view: upload.require(view.catalog))
    payload = Payload(call.request.headers, call.chain, algorithm_of(own))

    def record(batch: Batch, content: Content, digests: Digests) -> Node:
        return record_part(batch, upload.key(number), content, digests)

    part = Description.of(await store_body(call, payload, upload.require, record))
    return web.Response(headers={"ETag": part.quoted_etag} | (part.checksum.header if part.checksum else {}))


async def abort_multipart_upload(call: Call) -> web.Response:
    """Drop an upload with all its parts."""
    upload = upload_of(call)

    def abort(batch: Batch) -> None:
        upload.require(batch.catalog)
        upload.drop(batch)

    await call.backend.change(abort)
    return web.Response(status=204)


async def list_parts(call: Call) -> web.Response:
    """One page of the parts that an upload has so far."""
    upload, size = upload_of(call), call.request.page_size("max-parts")
    after = call.request.number("part-number-marker", 0)

    def answer(view: Snapshot) -> web.Response:
        plan = Description.of(upload.require(view.catalog)).checksum
        parts = upload.parts(view.catalog, min(after, limits.PARTS))
        page = list(islice(parts, size))
        fields: Fields = [
            *_naming(upload),
            ("Initiator", OWNER),
            ("Owner", OWNER),
            ("StorageClass", "STANDARD"),
            ("ChecksumAlgorithm", plan.algorithm if plan else None),
            ("ChecksumType", plan.value if plan else None),
            ("PartNumberMarker", after),
            ("NextPartNumberMarker", page[-1][0] if page else after),
            ("MaxParts", size),
            ("IsTruncated", bool(page) and any(parts)),
            *(("Part", _part(number, node)) for number, node in page),
        ]
        return document("ListPartsResult", fields)

    return await call.backend.read(answer)


def upload_of(call: Call) -> Upload:
    """The upload that a request names."""
    return Upload.named(call.address, call.request.query["uploadId"])


def algorithm_of(own: Node) -> str | None:
    """The checksum algorithm that an upload was started with, given its own record."""
    plan = Description.of(own).checksum
    return plan.algorithm if plan else None


def record_part(batch: Batch, key: bytes, content: Content, digests: Digests) -> Node:
    """Record a part, in place of any with its number."""
    size, digest, body = content
    headers = Description(digests.md5.hex(), checksum=digests.checksum).encode()
    node = Node.new(FILE, batch.now())._replace(size=size, digest=digest, body=body, headers=headers)
    batch.hold(key, node)
    return node


def _naming(upload: Upload) -> Fields:
    return [("Bucket", upload.address.bucket), ("Key", upload.address.name), ("UploadId", upload.id.hex())]


def _part(number: int, node: Node) -> Fields:
    description = Description.of(node)
    return [
        ("PartNumber", number),
        ("LastModified", timestamp(modified(node))),
        ("ETag", description.quoted_etag),
        ("Size", node.size),
        *checksums.fields_of(description.checksum),
    ]
