"""Storing an object from a request's body."""

from functools import partial

from aiohttp import web

from ....array.files.batch import Batch
from ....array.files.packer import Content
from .. import namespace
from ..bodies import store_body
from ..call import Call
from ..objects import Description, content_headers_in, metadata_in
from ..payload import Digests, Payload
from ..protection import check_new_object


async def put_object(call: Call) -> web.Response:
    """Store the body as an object. It appears only once the whole body has passed its checks."""
    namespace.check_name(call.address)
    headers = call.request.headers
    metadata, content_headers = metadata_in(headers), content_headers_in(headers)

    def record(batch: Batch, content: Content, digests: Digests) -> Description:
        description = Description(digests.md5.hex(), content_headers, digests.checksum)
        namespace.store(batch, call.address, content, metadata, description.encode())
        return description

    stored = await store_body(call, Payload(headers, call.chain), partial(check_new_object, call), record)
    checksum = stored.checksum.object_headers if stored.checksum else {}
    return web.Response(headers={"ETag": stored.quoted_etag} | checksum)
