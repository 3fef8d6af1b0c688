"""The way of every request: authenticate it, find its operation, and turn any error into S3's."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from aiohttp import web

from .backend import Backend
from .call import Call, document
from .errors import S3Error, as_s3_error
from .namespace import Address
from .operations.get import CutShort
from .request import Request
from .routes import operation_for
from .signature import Keys, authenticate

log = logging.getLogger(__name__)


@dataclass
class Service:
    """Answers requests. `on_answer` is given a line about each."""

    backend: Backend
    keys: Keys
    read_only: bool = False
    append_only: bool = False
    on_answer: Callable[[str], None] | None = None
    _running: int = field(default=0, init=False)
    _is_draining: bool = field(default=False, init=False)

    async def handle(self, http: web.BaseRequest) -> web.StreamResponse:
        """Answer one request."""
        self._running += 1
        try:
            response = await self._perform(http)
        except CutShort as error:
            if not isinstance(error.__cause__, ConnectionError | TimeoutError):
                log.warning("%s was cut short: %s", _named(http), error.__cause__)
            if http.transport:
                http.transport.abort()
            response = web.Response(status=500)  # Only for the log, as nothing more can be sent.
        except Exception as error:
            response = _refusal(http, as_s3_error(error))
        finally:
            self._running -= 1
        if self._is_draining:
            response.force_close()
        if self.on_answer:
            self.on_answer(f"{http.remote} {_named(http)} {response.status}")
        return response

    async def drain(self, seconds: float) -> None:
        """Wait for the requests under way, but no longer than this. From now on each answer ends its connection."""
        self._is_draining = True
        deadline = time.monotonic() + seconds
        while self._running and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def _perform(self, http: web.BaseRequest) -> web.StreamResponse:
        request = Request.parse(http.method, http.raw_path, http.headers.items())
        chain = authenticate(request, self.keys, time.time())
        address = Address.parse(request.path)
        operation = operation_for(request, address)
        if self.read_only and request.method not in ("GET", "HEAD"):
            raise S3Error("AccessDenied", "this server is read-only")
        return await operation(Call(request, address, chain, http, self.backend, self.append_only))


def _refusal(http: web.BaseRequest, error: S3Error) -> web.Response:
    if error.status >= 500 and error.code != "NotImplemented":
        log.warning("%s failed: %s", _named(http), error)
    fields = [("Code", error.code), ("Message", str(error)), ("Resource", http.raw_path.partition("?")[0])]
    response = document("Error", fields, error.headers, error.status)
    if not http.content.is_eof():  # A client that waits for 100 Continue will not send the rest.
        response.force_close()
    return response


def _named(http: web.BaseRequest) -> str:
    """A request for a log, on one line, and without its query, which may hold a signature."""
    return f"{http.method} {http.raw_path.partition('?')[0]!a}"
