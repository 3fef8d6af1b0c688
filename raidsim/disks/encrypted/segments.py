"""An encrypted object: segments of a fixed size, so that any range can be found and checked by itself.

    segment = salt (16) ‖ size of the whole object (8) ‖ AES-256-GCM ciphertext ‖ tag (16)

The salt is drawn anew for each write and goes into the key, so the segment's number can be its nonce. The size
is authenticated, and with it which segment is the last. So a segment cannot be moved or cut off, and no read
combines two writes. Every segment repeats the header, so that a read needs nothing from the object's start.
"""

import os
import struct
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ...errors import NotAuthentic
from ...support.buffers import Buffer, Cursor, allocate, scatter
from ...support.posix import ShortRead

SEGMENT_BYTES = 65_540
"""A quarter of the usual block with its tag, so that reading a block fetches nothing of its neighbours."""

_SALT_BYTES = 16
_NONCE_BYTES = 12
_TAG_BYTES = 16
_HEADER = struct.Struct(f"<{_SALT_BYTES}sQ")
_OVERHEAD = _HEADER.size + _TAG_BYTES
_STRIDE = SEGMENT_BYTES + _OVERHEAD
_SEGMENTS_AT_A_TIME = 8  # So few are still in the processor's cache when they are used.
_ATTEMPTS = 3

CipherFor = Callable[[bytes], AESGCM]
"""Derives an object's cipher from its salt."""

Fetch = Callable[[int, Sequence[memoryview]], None]
"""Fills buffers with the stored bytes from an offset on."""

_idle_buffers: deque[memoryview] = deque(maxlen=32)


class _Mismatch(Exception):
    """A segment is not one of the write with this header."""

    def __init__(self, header: bytes) -> None:
        self.header = header


def stored_size(size: int) -> int:
    """The bytes that an object takes once it is encrypted. An empty one has one segment."""
    return size + _OVERHEAD * _count(size)


def plain_size(stored: int) -> int:
    """The inverse of `stored_size`. An object with an impossible size seems to have a byte that cannot be read."""
    whole, rest = divmod(stored, _STRIDE)
    size = whole * SEGMENT_BYTES + max(0, rest - _OVERHEAD)
    return size if stored_size(size) == stored else size + 1


def encrypt(cipher_for: CipherFor, chunks: Sequence[Buffer]) -> Generator[memoryview, None, None]:
    """The stored form of these bytes, in pieces. Each piece lasts until the next is asked for."""
    size, salt, source = sum(map(len, chunks)), os.urandom(_SALT_BYTES), Cursor(chunks)
    header, cipher, count = _HEADER.pack(salt, size), cipher_for(salt), _count(size)
    with _buffer(_SEGMENTS_AT_A_TIME) as memory:
        for first in range(0, count, _SEGMENTS_AT_A_TIME):
            end = 0
            for number in range(first, min(first + _SEGMENTS_AT_A_TIME, count)):
                parts = source.take(_length(number, size))
                plain = parts[0] if len(parts) == 1 else b"".join(parts)
                start, end = end + _HEADER.size, end + _OVERHEAD + len(plain)
                memory[start - _HEADER.size : start] = header
                cipher.encrypt_into(_nonce(number), plain, header, memory[start:end])
            yield memory[:end]


def decrypt(
    cipher_for: CipherFor, fetch: Fetch, offset: int, buffers: Sequence[memoryview], *, at_once: bool
) -> None:
    """Fill the buffers with an object's bytes from `offset` on; `at_once`, in as few requests as can be.

    The buffers are never left with a byte that is not authentic, not even after an error.

    A repair may put the object again between two requests. Its bytes are the same then, but its salt is not, so
    the read starts over.
    """
    for _ in range(_ATTEMPTS):
        try:
            return _decrypt_once(cipher_for, fetch, offset, buffers, at_once)
        except _Mismatch as mismatch:
            header = allocate(_HEADER.size)
            fetch(offset // SEGMENT_BYTES * _STRIDE, [header])
            if header == mismatch.header:
                break
    raise NotAuthentic


def _decrypt_once(
    cipher_for: CipherFor, fetch: Fetch, offset: int, buffers: Sequence[memoryview], at_once: bool
) -> None:
    stop, rooms = offset + sum(map(len, buffers)), Cursor(buffers)
    numbers = range(offset // SEGMENT_BYTES, _count(stop))
    step = len(numbers) if at_once else _SEGMENTS_AT_A_TIME
    with _buffer(step) as memory:
        spare, header = memory[-SEGMENT_BYTES:], b""
        for first in range(numbers.start, numbers.stop, step):
            for number, segment in _fetch(fetch, range(first, min(first + step, numbers.stop)), stop, memory):
                if not header:
                    header = bytes(segment[: _HEADER.size])
                    cipher = cipher_for(header[:_SALT_BYTES])
                base, length = number * SEGMENT_BYTES, len(segment) - _OVERHEAD
                start, end = max(0, offset - base), min(length, stop - base)
                parts = rooms.take(end - start)
                if len(parts) == 1 and end - start == length:
                    _open(cipher, header, number, segment, parts[0])
                else:
                    _open(cipher, header, number, segment, spare[:length])
                    scatter(spare[start:end], parts)


def _fetch(fetch: Fetch, numbers: range, stop: int, memory: memoryview) -> Iterator[tuple[int, memoryview]]:
    """These segments, of an object that has at least `stop` bytes.

    Only a header tells how long the last of them is. A read mostly ends where a segment does, or the object, and
    then the first request has brought all of it.
    """

    def end_of_last(size: int) -> int:
        return (len(numbers) - 1) * _STRIDE + _OVERHEAD + _length(numbers[-1], size)

    start, certain = numbers[0] * _STRIDE, end_of_last(stop)
    fetch(start, [memory[:certain]])
    _, size = _HEADER.unpack_from(memory)
    if size < stop:
        raise ShortRead
    if (end := end_of_last(size)) > certain:
        fetch(start + certain, [memory[certain:end]])
    return ((number, memory[i * _STRIDE : min((i + 1) * _STRIDE, end)]) for i, number in enumerate(numbers))


def _open(cipher: AESGCM, header: bytes, number: int, segment: memoryview, plain: memoryview) -> None:
    """Authenticate one segment and decrypt it into `plain`, or raise _Mismatch."""
    if segment[: _HEADER.size] != header:
        raise _Mismatch(header)
    try:
        cipher.decrypt_into(_nonce(number), segment[_HEADER.size :], header, plain)
    except InvalidTag:
        plain[:] = bytes(len(plain))  # GCM decrypts first and verifies afterwards.
        raise _Mismatch(header) from None


def _count(size: int) -> int:
    return max(1, -(-size // SEGMENT_BYTES))


def _length(number: int, size: int) -> int:
    return min(SEGMENT_BYTES, size - number * SEGMENT_BYTES)


def _nonce(number: int) -> bytes:
    return number.to_bytes(_NONCE_BYTES, "little")


@contextmanager
def _buffer(segments: int) -> Iterator[memoryview]:
    """Room for so many segments and one more. The usual size is reused, unless an error leaves it in doubt."""
    if segments > _SEGMENTS_AT_A_TIME:
        yield allocate((segments + 1) * _STRIDE, dense=True)
        return
    try:
        memory = _idle_buffers.pop()
    except IndexError:
        memory = allocate((_SEGMENTS_AT_A_TIME + 1) * _STRIDE)
    yield memory
    _idle_buffers.append(memory)
