"""A temporary file for bytes that must not reach a disk as plain text."""

import errno
import io
import os
import tempfile
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

_MEMORY_BYTES = 16 << 20


class Spool(io.RawIOBase):
    """Is written and then read. What spills to disk is encrypted with a key that only this object has.

    After a write that failed, the file and the cipher are out of step, so the spool refuses to go on.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._cipher = Cipher(algorithms.AES(os.urandom(32)), modes.CTR(bytes(16)))
        self._stream = self._cipher.encryptor()
        self._is_whole = True

    def readable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        """Append all of these bytes."""
        self._require_whole()
        self._is_whole = False
        count = self._file.write(self._stream.update(data))
        self._is_whole = True
        return count

    def rewind(self) -> None:
        """End the writing, and start to read."""
        self._require_whole()
        self._file.seek(0)
        self._stream = self._cipher.decryptor()

    def readinto(self, buffer: Any) -> int:
        """After `rewind`: read the next bytes, and return their number."""
        data = self._stream.update(self._file.read(len(buffer)))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()

    def _require_whole(self) -> None:
        if not self._is_whole:
            reason = "an earlier write to its temporary file failed, so the file is not stored"
            raise OSError(errno.EIO, reason)
