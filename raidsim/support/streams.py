"""Reading and writing what a caller hands in: any buffer, or any object that acts as a binary stream.

Streams differ in what they return for a short or an impossible transfer. No byte may be lost over that.
"""

import dis
import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InvalidInput
from .buffers import Buffer

ReadInto = Callable[[memoryview], int]
"""Puts some bytes at the start of a buffer and returns their number, which is 0 only at the end."""


class Reader:
    """A caller's buffer or binary stream, read from front to back. `label` names it in errors.

    Of a buffer, `memory` is the flat bytes and `size` their number. Of a stream, both are None.
    """

    def __init__(self, source: Any, label: str = "data") -> None:
        self.memory: memoryview | None = None
        self.size: int | None = None
        self._source = source
        self._position = 0
        if is_buffer(source):
            self.memory = as_view(source, label)
            self.size = len(self.memory)
        elif isinstance(source, io.TextIOBase):
            raise InvalidInput(f"{label} is a text stream; it must be bytes, or a stream in binary mode")
        elif not hasattr(source, "read"):
            raise InvalidInput(f"{label} must be bytes or a binary stream, not {type(source).__name__}")
        else:
            self._reads_in_place = _has_own_readinto(source)

    def read_into(self, room: memoryview) -> int:
        """Read once, and return the number of bytes, which is 0 only at the end."""
        if self.memory is not None:
            chunk = self.memory[self._position : self._position + len(room)]
            room[: len(chunk)] = chunk
            self._position += len(chunk)
            return len(chunk)
        count = self._source.readinto(room) if self._reads_in_place else self._copy_from_read(room)
        if count is None:
            raise InvalidInput("the stream does not block, so its end cannot be told from a pause")
        if not 0 <= count <= len(room):
            raise InvalidInput(f"the stream was asked for {len(room)} bytes and claims to have given {count}")
        return count

    def fill(self, room: memoryview) -> int:
        """Read until `room` is full or the source ends, and return the number of bytes."""
        done = 0
        while done < len(room) and (count := self.read_into(room[done:])):
            done += count
        return done

    def _copy_from_read(self, room: memoryview) -> int | None:
        chunk = self._source.read(len(room))
        if chunk is None:
            return None
        if not isinstance(chunk, Buffer):
            raise InvalidInput(f"the source must be a binary stream, but it gives {type(chunk).__name__}")
        if len(chunk) <= len(room):
            room[: len(chunk)] = chunk
        return len(chunk)


class Writer:
    """A caller's binary stream, which gets every byte or raises. It is written to like an `atomic.Draft`."""

    def __init__(self, stream: Any) -> None:
        if isinstance(stream, io.TextIOBase) or not hasattr(stream, "write"):
            raise InvalidInput(f"the output must be a path or a binary stream, not {type(stream).__name__}")
        self.stream = stream

    def write(self, chunks: Sequence[Buffer]) -> None:
        """Write all of the chunks, in order. A raw stream may take only a part at a time."""
        for chunk in chunks:
            left = memoryview(chunk)
            while left:
                count = self.stream.write(left)
                if not count and isinstance(self.stream, io.RawIOBase):
                    raise InvalidInput("the output stream does not block, and is full")
                left = left[count or len(left) :]  # Many a hand-written `write` returns nothing.

    def rewind(self) -> None:
        """Go back to the start, to fill in a header."""
        self.stream.seek(0)

    def flush(self) -> None:
        """Hand on what the stream has buffered, so that a failure to do so is seen."""
        if hasattr(self.stream, "flush"):
            self.stream.flush()


@contextmanager
def read_if_short(source: Any, most: int) -> Iterator[Any]:
    """What is left of a plain file or a BytesIO, if that is at most `most` bytes; otherwise the source itself.

    If the block raises, the source is back where it was.
    """
    if type(source) not in (io.BytesIO, io.BufferedReader, io.FileIO) or not _has_few_bytes(source, most):
        yield source
        return
    start = source.tell()
    try:
        data = source.read()
        yield data
    except BaseException:
        source.seek(start)
        raise


def _has_few_bytes(source: Any, most: int) -> bool:
    if isinstance(source, io.BytesIO):
        with source.getbuffer() as memory:
            return len(memory) - source.tell() <= most
    if type(getattr(source, "raw", source)) is not io.FileIO:
        return False
    status = os.fstat(source.fileno())
    return stat.S_ISREG(status.st_mode) and 0 < status.st_size - source.tell() <= most


def reader_of(chunks: Iterable[Buffer]) -> ReadInto:
    """Reads these buffers, one after the other."""
    views = (memoryview(chunk) for chunk in chunks if chunk)
    rest = memoryview(b"")

    def read_into(room: memoryview) -> int:
        nonlocal rest
        rest = rest or next(views, rest)
        count = min(len(room), len(rest))
        room[:count], rest = rest[:count], rest[count:]
        return count

    return read_into


class BlockWatch:
    """Lets a file tell whether it is being closed by a `with` block that is failing. Make one as the file opens.

    Text and compression layers, `fsspec.open` and pandas all just close the file at the end of their block,
    however that came. A part must not then replace a whole file.
    """

    def __init__(self) -> None:
        self._earlier_error = sys.exception()

    def is_failing(self) -> bool:
        """Whether a `with` statement is handling an error that came after the file was opened. Ask it in `close`.

        An `except` or `finally` of the user's does not count: whoever closes a file there may well mean to keep it.
        """
        error = sys.exception()
        earlier_error, self._earlier_error = self._earlier_error, None
        if error is None or error is earlier_error or error.__traceback__ is None:
            return False
        frame = error.__traceback__.tb_frame
        return dis.opname[frame.f_code.co_code[frame.f_lasti]] == "WITH_EXCEPT_START"


def is_buffer(item: Any) -> bool:
    """Whether this is bytes, an array, a memory map or anything else with the buffer protocol."""
    try:
        memoryview(item).release()
    except (TypeError, ValueError):
        return False
    return True


def as_view(buffer: Any, label: str) -> memoryview:
    """A buffer as flat bytes. Only one that is not contiguous is copied."""
    if not is_buffer(buffer) or (view := memoryview(buffer)).format == "O":
        raise InvalidInput(f"{label} must be bytes or another buffer, not {type(buffer).__name__}")
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _has_own_readinto(stream: Any) -> bool:
    """Whether `readinto`, which saves a copy, gives the same bytes as `read`.

    A wrapper that decrypts or counts often overrides only `read`, and inherits a `readinto` that bypasses it.
    """
    for owner in (stream, *type(stream).__mro__):
        defined = getattr(owner, "__dict__", {})
        if "readinto" in defined or "read" in defined:
            return "readinto" in defined
    return False
