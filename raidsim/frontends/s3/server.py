"""Listening: sockets, TLS, the limits on connections, and shutting down."""

import asyncio
import ipaddress
import logging
import os
import resource
import signal
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress

from aiohttp import web

from ...array import Array
from ...errors import InvalidInput, Unavailable
from ...support import libc
from . import limits
from .backend import Backend
from .documents import render
from .service import Service
from .signature import Keys

log = logging.getLogger(__name__)

_OPEN_FILES = 65536
_MALLOC_OPTIONS = {-1: 64 << 20, -3: 8 << 20, -8: 1}  # glibc's trim and mmap thresholds, and its arenas.
_CUT_SECONDS = 1  # For the requests that are left at the end, whose bodies aiohttp no longer reads.
_BUSY = render("Error", [("Code", "SlowDown"), ("Message", "the server has too many connections")])
_BUSY_RESPONSE = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Type: application/xml\r\n"
    b"Content-Length: %d\r\n\r\n%b" % (len(_BUSY), _BUSY)
)


def serve(
    array: Array,
    keys: Keys,
    host: str = "127.0.0.1",
    port: int = 9000,
    *,
    tls: ssl.SSLContext | None = None,
    read_only: bool = False,
    append_only: bool = False,
    max_connections: int = limits.CONNECTIONS,
    on_listening: Callable[[str], None] = lambda url: None,
    on_answer: Callable[[str], None] | None = None,
) -> None:
    """Serve an array that has `keep_open`, until SIGTERM or SIGINT. It must be called on the main thread.

    `on_listening` is given the server's URL, and `on_answer` a line about each request.
    """
    _allow_many_files()
    _keep_freed_memory()
    array.access.read(lambda view: view.warn_if_degraded())  # An array that cannot be read fails now.

    async def run(listener: socket.socket) -> None:
        with closing(Backend(array)) as backend:
            service = Service(backend, keys, read_only, append_only, on_answer)
            await _serve_until_stopped(service, max_connections, listener, tls, on_listening)

    with _listen(host, port) as listener:
        _cut_stalled_connections(listener)
        if not tls and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            log.warning("without TLS, whoever is on the network can read the objects that are sent")
        asyncio.run(run(listener))


def tls_context(certificate: str, key: str | None) -> ssl.SSLContext:
    """From files in PEM. The key may be in the certificate's file."""

    def no_password() -> str:
        raise InvalidInput(f"the TLS key in {key or certificate} is encrypted; give one that is not")

    for path in filter(None, (certificate, key)):
        open(path, "rb").close()  # The errors of `ssl` do not name the file.
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, no_password)
    except ssl.SSLError:
        files = f"{certificate} and {key}" if key else certificate
        raise InvalidInput(f"{files} must hold a certificate and its private key, in PEM") from None
    return context


class _Server(web.Server):
    """Turns away the connections past a limit."""

    def __init__(self, service: Service, max_connections: int) -> None:
        super().__init__(
            service.handle,
            access_log=None,
            auto_decompress=False,  # Content-Encoding describes the object, which is stored as it comes.
            keepalive_timeout=limits.IDLE_SECONDS,
            max_line_size=limits.REQUEST_LINE_BYTES,
            max_headers=limits.HEADERS,
            max_field_size=limits.HEADER_BYTES,
            read_bufsize=limits.READ_BUFFER_BYTES,
        )
        self._max_connections = max_connections
        self._admitted: set[web.RequestHandler] = set()

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        if len(self._admitted) < self._max_connections:
            self._admitted.add(handler)
        else:
            log.warning("connections are being turned away, as there are %d already", self._max_connections)
            transport.write(_BUSY_RESPONSE)
            handler.force_close()

    def connection_lost(self, handler: web.RequestHandler, exc: BaseException | None = None) -> None:
        self._admitted.discard(handler)
        super().connection_lost(handler, exc)


async def _serve_until_stopped(
    service: Service,
    max_connections: int,
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    on_listening: Callable[[str], None],
) -> None:
    server = _Server(service, max_connections)
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    accepting = await loop.create_server(server, sock=listener, ssl=tls, backlog=limits.CONNECTIONS)
    host, port = listener.getsockname()[:2]
    scheme = "https" if tls else "http"
    host = f"[{host}]" if ":" in host else host
    on_listening(f"{scheme}://{host}:{port}")
    await stopping.wait()
    accepting.close()
    await service.drain(limits.SHUTDOWN_SECONDS)
    server.pre_shutdown()
    await server.shutdown(_CUT_SECONDS)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (socket.gaierror, UnicodeError):
        raise InvalidInput(f"{host!r} is no address, and no name of one") from None
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        raise Unavailable(f"cannot listen on {host}, port {port}: {os.strerror(error.errno or 0)}") from None


def _cut_stalled_connections(listener: socket.socket) -> None:
    """aiohttp waits without end for a client that takes no answers. Connections inherit this option."""
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(limits.IDLE_SECONDS * 1000))


def _allow_many_files() -> None:
    """Each connection takes a descriptor, and each long read a few for every disk."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _OPEN_FILES:
        wanted = min(hard, _OPEN_FILES) if hard >= 0 else _OPEN_FILES  # A negative limit is none.
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _keep_freed_memory() -> None:
    """Have all threads use one heap, and keep what is freed there.

    Every piece of a body would otherwise be fresh memory, which is slow, or stay behind in one thread's heap.
    """
    if mallopt := libc.function("mallopt"):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)
