"""Writing a file through fsspec. It is stored when it is closed, and not at all if its block fails."""

import errno
import io
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.spec import AbstractBufferedFile

from ..support.spool import Spool
from ..support.streams import BlockWatch
from .entries import os_error


class Upload(AbstractBufferedFile):
    """A file that is being written. It is spooled, so any number can be open and none holds the array's lock."""

    def __init__(self, fs: AbstractFileSystem, name: str, mode: str, autocommit: bool) -> None:
        self._spool = Spool()
        self._asked_mode = mode
        self._block = BlockWatch()
        if mode == "xb" and fs.exists(name):
            self.closed = True
            raise os_error(errno.EEXIST, name)
        super().__init__(fs, name, "wb", autocommit=autocommit)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.discard()
        self.close()

    def close(self) -> None:
        """Store the file, unless this call comes from a `with` block that is failing."""
        if self._block.is_failing():
            self.discard()
        super().close()

    def _upload_chunk(self, final: bool = False) -> None:
        if self._spool.closed:
            return
        self._spool.write(self.buffer.getvalue())
        if final and self.autocommit:
            self.commit()

    def commit(self) -> None:
        """Store what was written. In a transaction, fsspec calls this at the end."""
        if self._spool.closed:
            return
        array = self.fs.array
        with self._spool, array.batch():
            self._spool.rewind()
            if self._asked_mode == "wb" or not self.fs.exists(self.path):
                array.put(self.path, self._spool)
            elif self._asked_mode == "ab":
                array.write(self.path, array.stat(self.path).size, self._spool)
            else:
                raise os_error(errno.EEXIST, self.path)

    def discard(self) -> None:
        """Drop what was written, and all that still will be."""
        self._spool.close()


class CompressedUpload(io.BufferedIOBase):
    """A compressor together with its upload, which the compressor would leave for the garbage collector to close."""

    def __init__(self, compressor: Any, upload: Upload) -> None:
        self._compressor, self._upload = compressor, upload

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._compressor.write(data)

    def tell(self) -> int:
        return self._compressor.tell()

    def close(self) -> None:
        """Finish the compressed stream, and store the file."""
        if not self.closed:
            super().close()
            with self._upload:
                self._compressor.close()
