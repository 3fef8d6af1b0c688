"""Removing one object, or many in one commit."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from aiohttp import web

from ....array.catalog.tree import Catalog
from ....array.files.batch import Batch
from .. import conditions, limits, namespace
from ..bodies import read_document
from ..call import Call, document
from ..documents import Fields, malformed, texts_of
from ..errors import S3Error, not_implemented
from ..namespace import Address
from ..objects import Description
from ..protection import append_only, restic_locks


class _Deletion(NamedTuple):
    address: Address
    etag: str | None = None
    version: str | None = None


async def delete_object(call: Call) -> web.Response:
    """Remove one object. As in S3, it is no error if there is none."""
    [error] = await _delete(call, [_Deletion(call.address, call.request.headers.get("if-match"))])
    if error:
        raise error
    return web.Response(status=204)


async def delete_objects(call: Call) -> web.Response:
    """Remove the objects that the XML names, in one commit, and report on each."""
    request = await read_document(call, "Delete")
    if request is None or any(child.tag not in ("Object", "Quiet") for child in request):
        raise malformed("Delete may hold only Object and Quiet")
    deletions = [_deletion_in(call.address.bucket, element) for element in request.iterfind("Object")]
    if not 1 <= len(deletions) <= limits.DELETIONS:
        raise malformed(f"it must name from 1 to {limits.DELETIONS} objects")
    is_quiet = request.findtext("Quiet", "").strip().lower() in ("true", "1")
    results: list[tuple[str, Fields]] = []
    for deletion, error in zip(deletions, await _delete(call, deletions), strict=True):
        which = [("Key", deletion.address.name), ("VersionId", deletion.version)]
        if error:
            results.append(("Error", [*which, ("Code", error.code), ("Message", str(error))]))
        elif not is_quiet:
            results.append(("Deleted", which))
    return document("DeleteResult", results)


def _deletion_in(bucket: str, element: Element) -> _Deletion:
    texts = texts_of(element)
    if unknown := texts.keys() - {"Key", "ETag", "VersionId"}:
        raise not_implemented(f"deleting by {min(unknown)!r:.80}")
    if not texts.get("Key"):
        raise malformed("an Object has no Key")
    return _Deletion(Address(bucket, texts["Key"]), texts.get("ETag"), texts.get("VersionId") or None)


async def _delete(call: Call, deletions: Sequence[_Deletion]) -> list[S3Error | None]:
    """Remove those that may go, and return for each why it stays, if it does. One that is not there is no error."""
    locks: set[tuple[str, str]] = set()
    if call.append_only:
        locks = await call.backend.read(lambda view: restic_locks(view, (each.address for each in deletions)))

    def refusal(catalog: Catalog, deletion: _Deletion) -> S3Error | None:
        if deletion.version not in (None, "null"):
            return not_implemented("versions of objects")
        if not (node := namespace.find(catalog, deletion.address)):
            return None
        etag = Description.of(node).etag  # Another object may have taken a lock's name since that was read.
        if call.append_only and (deletion.address.path, etag) not in locks:
            return append_only(f"remove {deletion.address.path!r}")
        if deletion.etag is not None and not conditions.is_among(etag, deletion.etag):
            return conditions.other_etag()
        return None

    def delete(batch: Batch) -> list[S3Error | None]:
        errors = [refusal(batch.catalog, deletion) for deletion in deletions]
        allowed = (each.address for each, error in zip(deletions, errors, strict=True) if not error)
        namespace.remove(batch, allowed)
        return errors

    return await call.backend.change(delete)
