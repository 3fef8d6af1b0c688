"""Completing a multipart upload. The object gets the extents of its parts, so no bytes move."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from xml.etree.ElementTree import Element

from aiohttp import web

from ....array.catalog.tree import Catalog
from ....array.files.batch import Batch
from ....array.records.node import NO_DIGEST, Node, join
from .. import checksums, limits, namespace
from ..bodies import read_document
from ..call import Call, document
from ..checksums import Checksum
from ..documents import Fields, malformed, texts_of
from ..errors import S3Error
from ..objects import Description
from ..protection import check_new_object
from ..request import whole_number
from ..uploads import Upload
from .multipart import upload_of

_Listed = tuple[int, dict[str, str]]  # A part's number, and what else the client says about it.


async def complete_multipart_upload(call: Call) -> web.Response:
    """Make an object of the parts that the client lists, and drop the upload with any others."""
    upload, headers = upload_of(call), call.request.headers
    # Here a checksum in the headers is that of the object, and not of the XML.
    of_body = {name: value for name, value in headers.items() if "checksum" not in name}
    call_for_body = replace(call, request=replace(call.request, headers=of_body))
    listed = _parts_in(await read_document(call_for_body, "CompleteMultipartUpload"))

    def complete(batch: Batch) -> Description:
        if done := _completed_already(batch.catalog, upload, listed):
            return done
        own = upload.require(batch.catalog)
        check_new_object(call, batch.catalog)
        parts = _stored_parts(batch.catalog, upload, listed)
        size = sum(part.size for part in parts)
        if whole_number(headers.get("x-amz-mp-object-size", str(size)), "x-amz-mp-object-size") != size:
            raise S3Error("InvalidRequest", f"the parts have {size:,} bytes, and not x-amz-mp-object-size")
        description = _description(upload, Description.of(own), parts, headers)
        content = size, NO_DIGEST, join(extent for part in parts for extent in part.extents)
        upload.drop(batch)
        namespace.store(batch, call.address, content, own.metadata, description.encode())
        return description

    stored = await call.backend.change(complete)
    fields: Fields = [
        ("Location", f"{call.http.scheme}://{headers.get('host', '')}{call.request.raw_path}"),
        ("Bucket", call.address.bucket),
        ("Key", call.address.name),
        ("ETag", stored.quoted_etag),
        *checksums.fields_of(stored.checksum),
        ("ChecksumType", stored.checksum.type if stored.checksum else None),
    ]
    return document("CompleteMultipartUploadResult", fields)


def _parts_in(request: Element | None) -> list[_Listed]:
    if request is None or not len(request) or any(child.tag != "Part" for child in request):
        raise malformed("CompleteMultipartUpload must hold one Part or more, and nothing else")
    listed = []
    for texts in map(texts_of, request):
        if not {"PartNumber", "ETag"} <= texts.keys():
            raise malformed("each Part needs a PartNumber and an ETag")
        listed.append((whole_number(texts.pop("PartNumber").strip(), "PartNumber"), texts))
    if any(first >= second for (first, _), (second, _) in pairwise(listed)):
        raise S3Error("InvalidPartOrder", "the parts must be listed in ascending order, each once")
    return listed


def _completed_already(catalog: Catalog, upload: Upload, listed: Sequence[_Listed]) -> Description | None:
    """A client whose answer was lost on the way sends its request again. One with other parts has come too late."""
    node = namespace.find(catalog, upload.address)
    if node and (found := Description.of(node)).upload == upload.id:
        with suppress(ValueError):
            if found.etag == _etag_of([_unquoted(claims["ETag"]) for _, claims in listed]):
                return found
    return None


def _unquoted(text: str) -> str:
    return text.strip().strip('"')


def _etag_of(parts: Sequence[str]) -> str:
    """The ETag of an object, from those of its parts."""
    md5 = checksums.ALGORITHMS["MD5"]()
    md5.update(b"".join(map(bytes.fromhex, parts)))
    return f"{md5.digest().hex()}-{len(parts)}"


def _stored_parts(catalog: Catalog, upload: Upload, listed: Sequence[_Listed]) -> list[Node]:
    stored = dict(upload.parts(catalog))
    for number, claims in listed:
        if number not in stored:
            raise S3Error("InvalidPart", f"part {number} has not been uploaded")
        part = Description.of(stored[number])
        facts = dict([("ETag", part.etag), *checksums.fields_of(part.checksum)])
        for name, value in claims.items():
            if (value or name == "ETag") and _unquoted(value) != facts.get(name):
                raise S3Error("InvalidPart", f"part {number} does not have that {name:.40}")
    for number, _ in listed[:-1]:
        if stored[number].size < limits.SMALLEST_PART_BYTES:
            raise S3Error("EntityTooSmall", f"part {number} is not the last, and so needs at least 5 MiB")
    return [stored[number] for number, _ in listed]


def _description(
    upload: Upload, own: Description, parts: list[Node], headers: Mapping[str, str]
) -> Description:
    described = [Description.of(part) for part in parts]
    sizes = tuple(part.size for part in parts)
    checksum = _checksum(own.checksum, [part.checksum for part in described], sizes, headers)
    return Description(_etag_of([part.etag for part in described]), own.content, checksum, sizes, upload.id)


def _checksum(
    plan: Checksum | None, parts: list[Checksum | None], sizes: Sequence[int], headers: Mapping[str, str]
) -> Checksum | None:
    """The object's checksum, compared with any that the client gives. The value of `plan` is a type."""
    given, type = checksums.checksum_in(headers), headers.get("x-amz-checksum-type")
    if not plan:
        if not given:
            return None
        plan = Checksum(given.algorithm, checksums.multipart_type(given.algorithm, type or given.type))
    if type and type.upper() != plan.value:
        raise S3Error("BadDigest", f"the upload was started with a checksum of the type {plan.value}")
    digests = [checksums.digest_in(part) for part in parts if part and part.algorithm == plan.algorithm]
    if len(digests) < len(parts):
        raise S3Error("InvalidRequest", f"not every part was uploaded with a {plan.algorithm}")
    checksum = checksums.joined(plan.algorithm, plan.value, list(zip(digests, sizes, strict=True)))
    if given and given not in (checksum, checksum._replace(value=checksum.value.partition("-")[0])):
        raise S3Error("BadDigest", f"the object does not match its {given.algorithm}")
    return checksum
