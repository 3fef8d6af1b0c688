"""Making, describing, listing and removing buckets."""

import re

from aiohttp import web

from ....array.files.batch import Batch
from ....array.files.snapshot import Snapshot
from ....array.records.node import FOLDER
from .. import namespace
from ..bodies import read_document
from ..call import OWNER, Call, document
from ..documents import timestamp
from ..errors import S3Error, not_implemented
from ..listing import is_utf8
from ..objects import modified
from ..protection import append_only
from ..uploads import drop_uploads_in

_REGION = "us-east-1"
_NAME = re.compile(r"(?!.*\.\.|\d+\.\d+\.\d+\.\d+$)[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]", re.ASCII)


async def list_buckets(call: Call) -> web.Response:
    """List the folders at the top of the array whose names S3 can show."""
    query = call.request.query
    prefix, after = query.get("prefix", ""), query.get("continuation-token", "")
    most = call.request.number("max-buckets", 0) or None

    def buckets(view: Snapshot) -> list[tuple[str, int]]:
        names = (entry.name for entry in view.children() if entry.kind == "folder")
        return [
            (name, modified(view.node(namespace.Address(name).bucket_key)))
            for name in names
            if is_utf8(name.encode(errors="surrogateescape")) and name.startswith(prefix) and name > after
        ]

    found = await call.backend.read(buckets)
    page = found[:most]
    entries = [("Bucket", [("Name", name), ("CreationDate", timestamp(time))]) for name, time in page]
    return document(
        "ListAllMyBucketsResult",
        [
            ("Owner", OWNER),
            ("Buckets", entries),
            ("ContinuationToken", page[-1][0] if len(page) < len(found) else None),
            ("Prefix", query.get("prefix")),
        ],
    )


async def create_bucket(call: Call) -> web.Response:
    """Make a bucket, whatever location is asked for. As in us-east-1, it is no error if it exists already."""
    address = call.address
    configuration = await read_document(call, "CreateBucketConfiguration")
    for setting in () if configuration is None else configuration:
        if setting.tag != "LocationConstraint":
            raise not_implemented(f"the bucket setting {setting.tag!r:.80}")

    def create(batch: Batch) -> None:
        if not _NAME.fullmatch(address.bucket):
            rule = "3 to 63 lower-case letters, digits, dots and dashes, with a letter or digit at each end"
            raise S3Error("InvalidBucketName", f"the name of a new bucket must be {rule}")
        if (node := batch.catalog.node(address.bucket_key)) and node.kind != FOLDER:
            raise S3Error(
                "BucketAlreadyExists", f"{address.bucket!r} is stored in the array, and is no folder"
            )
        batch.make_folder(address.bucket_key)

    if not await call.backend.read(lambda view: namespace.has_bucket(view.catalog, address)):
        await call.backend.change(create)
    return web.Response(headers={"Location": call.request.raw_path})


async def delete_bucket(call: Call) -> web.Response:
    """Remove an empty bucket, with any uploads that are in progress in it."""
    address = call.address
    if call.append_only:
        raise append_only("remove buckets")

    def delete(batch: Batch) -> None:
        namespace.require_bucket(batch.catalog, address)
        if batch.has_contents(address.bucket_key):
            raise S3Error("BucketNotEmpty", "the bucket holds objects, or links or names that S3 cannot show")
        drop_uploads_in(batch, address.bucket)
        batch.delete([address.bucket_key], recursive=False)

    await call.backend.change(delete)
    return web.Response(status=204)


async def head_bucket(call: Call) -> web.Response:
    """Say that a bucket exists, and its region."""
    await _require_bucket(call)
    return web.Response(headers={"x-amz-bucket-region": _REGION})


async def get_bucket_location(call: Call) -> web.Response:
    """No constraint means us-east-1."""
    await _require_bucket(call)
    return document("LocationConstraint", ())


async def get_bucket_versioning(call: Call) -> web.Response:
    """No status means that it was never turned on. Clients ask before they empty a bucket."""
    await _require_bucket(call)
    return document("VersioningConfiguration", ())


async def _require_bucket(call: Call) -> None:
    await call.backend.read(lambda view: namespace.require_bucket(view.catalog, call.address))
