"""Which operation a request is, and what that understands. All else that means something in S3 is refused."""

from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

from aiohttp import web

from . import checksums
from .call import Call
from .conditions import READ_CONDITIONS, WRITE_CONDITIONS
from .errors import not_implemented
from .namespace import Address
from .objects import CONTENT_HEADERS, METADATA_PREFIX
from .operations import buckets, complete, copy, delete, get, lists, multipart, put
from .request import Request
from .signature import PAYLOAD_HEADER

Operation = Callable[[Call], Awaitable[web.StreamResponse]]


class _Route(NamedTuple):
    """It is taken if the request has all of `selectors`, each a query parameter or the header of a copy."""

    operation: Operation
    selectors: Collection[str] = ()
    parameters: Collection[str] = ()
    headers: Collection[str] = ()


# The first two belong to the signature. The others say what the client is, or make an offer that a server may decline.
_ANY_REQUEST = {"x-amz-date", PAYLOAD_HEADER, "x-amz-user-agent", "x-amz-api-version", "x-amz-te"}
_HTTP_HEADERS_WITH_MEANING = {*READ_CONDITIONS, "range", "content-range"}

# These are understood only with a value that asks for what every object and bucket has anyway.
_ONLY_VALUES = {
    "versionId": ("null",),
    "x-amz-acl": ("", "private", "bucket-owner-full-control"),
    "x-amz-bucket-object-lock-enabled": ("false", "False"),
    "x-amz-checksum-mode": ("ENABLED", "enabled"),
    "x-amz-object-ownership": ("BucketOwnerEnforced",),
    "x-amz-storage-class": ("STANDARD",),
    "x-amz-tagging": ("",),
    "x-amz-tagging-directive": ("COPY", "REPLACE"),
}

_BODY = {*checksums.HEADERS, "x-amz-decoded-content-length", "x-amz-sdk-checksum-algorithm", "x-amz-trailer"}
_NEW_BUCKET = {*_BODY, "x-amz-acl", "x-amz-bucket-object-lock-enabled", "x-amz-object-ownership"}
_NEW_OBJECT = {METADATA_PREFIX, "x-amz-acl", "x-amz-storage-class", "x-amz-tagging"}
_NEW_UPLOAD = {*_NEW_OBJECT, "x-amz-checksum-algorithm", "x-amz-checksum-type"}
_COMPLETION = {*_BODY, *WRITE_CONDITIONS, "x-amz-checksum-type", "x-amz-mp-object-size"}
_SOURCE = {copy.SOURCE, *(f"{copy.SOURCE}-{condition}" for condition in READ_CONDITIONS)}
_DIRECTIVES = {"x-amz-metadata-directive", "x-amz-tagging-directive"}
_COPY = {*_SOURCE, *_NEW_OBJECT, *_DIRECTIVES, *WRITE_CONDITIONS, "x-amz-checksum-algorithm"}
_READ = {*READ_CONDITIONS, "range", "x-amz-checksum-mode"}

_READ_PARAMETERS = {"partNumber", "versionId", *(f"response-{name}" for name in CONTENT_HEADERS)}
_LISTING = {"prefix", "delimiter", "encoding-type"}
_LISTING_V2 = {*_LISTING, "max-keys", "continuation-token", "start-after", "fetch-owner"}
_LISTING_OF_UPLOADS = {*_LISTING, "max-uploads", "key-marker", "upload-id-marker"}
_PART = ("uploadId", "partNumber")

# Of the routes for one method and target, the first that fits is taken.
_ROUTES: dict[tuple[str, str], list[_Route]] = {
    ("GET", "the service"): [
        _Route(buckets.list_buckets, (), {"prefix", "max-buckets", "continuation-token"})
    ],
    ("HEAD", "a bucket"): [_Route(buckets.head_bucket)],
    ("GET", "a bucket"): [
        _Route(lists.list_objects_v2, ["list-type"], _LISTING_V2),
        _Route(lists.list_multipart_uploads, ["uploads"], _LISTING_OF_UPLOADS),
        _Route(buckets.get_bucket_location, ["location"]),
        _Route(buckets.get_bucket_versioning, ["versioning"]),
        _Route(lists.list_objects, (), {*_LISTING, "max-keys", "marker"}),
    ],
    ("PUT", "a bucket"): [_Route(buckets.create_bucket, headers=_NEW_BUCKET)],
    ("POST", "a bucket"): [_Route(delete.delete_objects, ["delete"], headers=_BODY)],
    ("DELETE", "a bucket"): [_Route(buckets.delete_bucket)],
    ("HEAD", "an object"): [_Route(get.head_object, (), _READ_PARAMETERS, _READ)],
    ("GET", "an object"): [
        _Route(multipart.list_parts, ["uploadId"], {"max-parts", "part-number-marker"}),
        _Route(get.get_object_tagging, ["tagging"], {"versionId"}),
        _Route(get.get_object, (), _READ_PARAMETERS, _READ),
    ],
    ("PUT", "an object"): [
        _Route(copy.upload_part_copy, [*_PART, copy.SOURCE], headers={*_SOURCE, f"{copy.SOURCE}-range"}),
        _Route(multipart.upload_part, _PART, headers=_BODY),
        _Route(copy.copy_object, [copy.SOURCE], headers=_COPY),
        _Route(put.put_object, headers={*_BODY, *_NEW_OBJECT, *WRITE_CONDITIONS}),
    ],
    ("POST", "an object"): [
        _Route(multipart.create_multipart_upload, ["uploads"], headers=_NEW_UPLOAD),
        _Route(complete.complete_multipart_upload, ["uploadId"], headers=_COMPLETION),
    ],
    ("DELETE", "an object"): [
        _Route(multipart.abort_multipart_upload, ["uploadId"]),
        _Route(delete.delete_object, (), {"versionId"}, {"if-match"}),
    ],
}


def operation_for(request: Request, address: Address) -> Operation:
    """The operation that does all that a request asks for."""
    target = "an object" if address.name else "a bucket" if address.bucket else "the service"
    for route in _ROUTES.get((request.method, target), ()):
        if _selects(request, route):
            _check_parameters(request, route)
            _check_headers(request, route)
            return route.operation
    raise not_implemented(f"this {request.method} on {target}")


def _selects(request: Request, route: _Route) -> bool:
    headers, query = request.headers, request.query
    return all(name in (headers if name == copy.SOURCE else query) for name in route.selectors)


def _check_parameters(request: Request, route: _Route) -> None:
    for name, value in request.query.items():
        is_selector = name in route.selectors and name != copy.SOURCE
        # SDKs name the operation in x-id.
        if not (is_selector or name in route.parameters or name == "x-id"):
            raise not_implemented(f"the parameter {name!r:.80} on this request")
        _check_value(name, value)


def _check_headers(request: Request, route: _Route) -> None:
    # aiohttp would leave another coding in the body, and takes an empty one to mean that there is no body.
    if (coding := request.headers.get("transfer-encoding", "chunked")).lower() != "chunked":
        raise not_implemented(f"the transfer coding {coding!r:.80}")
    for name, value in request.headers.items():
        if name in _HTTP_HEADERS_WITH_MEANING or (name.startswith("x-amz-") and name not in _ANY_REQUEST):
            if (METADATA_PREFIX if name.startswith(METADATA_PREFIX) else name) not in route.headers:
                raise not_implemented(f"the header {name!r:.80} on this request")
            _check_value(name, value)


def _check_value(name: str, value: str) -> None:
    if name in _ONLY_VALUES and value not in _ONLY_VALUES[name]:
        raise not_implemented(f"{name} with the value {value!r:.80}")
