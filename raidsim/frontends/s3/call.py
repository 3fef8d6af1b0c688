"""One authenticated request, as an operation gets it, and the responses that operations give."""

from collections.abc import Mapping
from dataclasses import dataclass

from aiohttp import web

from .backend import Backend
from .documents import Fields, render
from .namespace import Address
from .request import Request
from .signature import Chain

OWNER = (("ID", "kplusm"), ("DisplayName", "kplusm"))


@dataclass(slots=True)
class Call:
    """All that an operation needs. `http` is only for the body and the connection."""

    request: Request
    address: Address
    chain: Chain
    http: web.BaseRequest
    backend: Backend
    append_only: bool


def document(
    root: str, fields: Fields, headers: Mapping[str, str] | None = None, status: int = 200
) -> web.Response:
    """A response in XML."""
    return web.Response(
        status=status, body=render(root, fields), headers=headers, content_type="application/xml"
    )
