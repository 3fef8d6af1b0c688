"""Reading an object."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass
from wsgiref.handlers import format_date_time

from aiohttp import web

from ....array.files.snapshot import Snapshot
from ....array.records.node import Node
from ....array.records.root import Root
from .. import conditions, limits, namespace
from ..call import Call, document
from ..errors import S3Error
from ..objects import CONTENT_HEADERS, Description, header_value, metadata_headers, modified

_HEADERS_OF_NOT_MODIFIED = ("ETag", "Last-Modified", "Cache-Control", "Expires")


class CutShort(Exception):
    """A response that has begun cannot be finished. Its connection must be cut, so that the client sees that."""


@dataclass(slots=True)
class _Answer:
    """`span` is the bytes of the object that make the body."""

    status: int
    headers: dict[str, str]
    span: range


async def head_object(call: Call) -> web.Response:
    """Answer with the status and headers that a GET would have."""
    answer = await call.backend.read(lambda view: _answer(call, view))
    return web.Response(status=answer.status, headers=answer.headers)


async def get_object(call: Call) -> web.StreamResponse:
    """Send an object, a range or a part of it. A short one is read in one call, and a long one in pieces."""

    def whole_if_short(view: Snapshot) -> web.Response | Root:
        answer = _answer(call, view)
        if len(span := answer.span) > limits.PIECE_BYTES:
            return view.array.root
        body = view.get(call.address.path, span.start, len(span)) if span else None
        return web.Response(status=answer.status, headers=answer.headers, body=body)

    found = await call.backend.read(whole_if_short)
    return await _send_in_pieces(call, found) if isinstance(found, Root) else found


async def get_object_tagging(call: Call) -> web.Response:
    """No object has tags. Clients ask before they copy one in parts."""
    await call.backend.read(lambda view: namespace.require(view.catalog, call.address))
    return document("Tagging", [("TagSet", ())])


async def _send_in_pieces(call: Call, root: Root) -> web.StreamResponse:
    """The headers wait for the first piece, so that an object that is lost from its start gets an error."""
    async with call.backend.pinned(root) as view:
        answer = await call.backend.on_reader(_answer, call, view)
        response = web.StreamResponse(status=answer.status, headers=answer.headers)
        has_begun = False
        try:
            async with aclosing(call.backend.pieces(view, call.address.path, answer.span)) as pieces:
                async for piece in pieces:
                    has_begun = True
                    async with asyncio.timeout(limits.IDLE_SECONDS * max(1, len(piece) / limits.PIECE_BYTES)):
                        await response.prepare(call.http)
                        await response.write(piece)
        except Exception as error:
            if has_begun:
                raise CutShort from error
            raise
    return response


def _answer(call: Call, view: Snapshot) -> _Answer:
    request = call.request
    node = namespace.require(view.catalog, call.address)
    description = Description.of(node)
    headers = _headers(call, node, description)
    if not conditions.is_wanted(request.headers, description.etag, modified(node)):
        kept = {name: headers[name] for name in _HEADERS_OF_NOT_MODIFIED if name in headers}
        return _Answer(304, kept, range(0))

    span = conditions.requested_range(request.headers, node, description.etag)
    if "partNumber" in request.query:
        if "range" in request.headers:
            raise S3Error("InvalidRequest", "a request cannot have both a range and a part number")
        span = _span_of_part(request.part_number, description.part_sizes or (node.size,))
        if description.part_sizes:
            headers["x-amz-mp-parts-count"] = str(len(description.part_sizes))
    status = 206 if span else 200
    if span:
        headers["Content-Range"] = f"bytes {span.start}-{span.stop - 1}/{node.size}"
    elif span is None:
        span = range(node.size)
        if (checksum := description.checksum) and "x-amz-checksum-mode" in request.headers:
            headers |= checksum.object_headers
    headers["Content-Length"] = str(len(span))
    return _Answer(status, headers, span)


def _headers(call: Call, node: Node, description: Description) -> dict[str, str]:
    headers = {
        "ETag": description.quoted_etag,
        "Last-Modified": format_date_time(modified(node)),
        "Accept-Ranges": "bytes",
        "Content-Type": "binary/octet-stream",
    }
    for name in CONTENT_HEADERS:
        if value := call.request.query.get(f"response-{name}") or description.content.get(name):
            headers[name.title()] = header_value(name, value)
    return headers | metadata_headers(node)


def _span_of_part(number: int, sizes: tuple[int, ...]) -> range:
    if number > len(sizes):
        raise S3Error("InvalidPartNumber", f"the object's last part is number {len(sizes)}")
    return range(sum(sizes[: number - 1]), sum(sizes[:number]))
