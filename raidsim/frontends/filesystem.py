"""An array as an fsspec filesystem: `kplusm://name`, with `array=PATH` or chained as `kplusm://name::PATH`."""

import errno
import os
from contextvars import ContextVar
from copy import copy
from datetime import UTC, datetime
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.compression import compr
from fsspec.core import get_compression
from fsspec.transaction import Transaction

from ..array import Array
from ..array.commit.keyring import Keyring
from ..array.records.node import Entry
from ..errors import BadPassphrase, InvalidInput
from .entries import as_os_errors, entry_at, os_error
from .upload import CompressedUpload, Upload

_TYPES = {"file": "file", "folder": "directory", "link": "link"}

_passphrase: ContextVar[str | bytes | None] = ContextVar("passphrase", default=None)


class _OneCommit(Transaction):
    """A transaction whose files are all stored by one commit."""

    def complete(self, commit: bool = True) -> None:
        with self.fs.array.batch():
            super().complete(commit)


class _WithPassphrase(type(AbstractFileSystem)):  # type: ignore[misc]
    """fsspec pickles, prints and hashes the arguments of a filesystem, so it must not get to see this one."""

    def __call__(cls, *arguments: Any, passphrase: str | bytes | None = None, **options: Any) -> Any:
        if passphrase is not None:
            options["encrypted"] = True
        token = _passphrase.set(passphrase)
        try:
            return super().__call__(*arguments, **options)
        finally:
            _passphrase.reset(token)


class KplusmFileSystem(AbstractFileSystem, metaclass=_WithPassphrase):
    """Each call that changes files, however many, is one atomic commit; so is a transaction's writing.

    An encrypted array takes a `passphrase`. A pickled copy has to find that in its own environment.
    """

    protocol = "kplusm"
    cachable = False
    transaction_type = _OneCommit

    def __init__(
        self, array: str | os.PathLike[str] | None = None, *, fo: str | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        if (path := array or fo) is None:
            raise InvalidInput("name the array, with array=PATH or as kplusm://name::PATH")
        keyring = Keyring(_passphrase.get(), expects_encryption=options.get("encrypted", False))
        settings = {key: options[key] for key in ("keep_open", "degraded", "wait") if key in options}
        self.array = Array(path, passphrase=keyring, **settings)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        return super()._strip_protocol(path).lstrip("/")

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        """The name, size, type, mode and time of what is stored under a path."""
        name = self._strip_protocol(path)
        with as_os_errors(name):
            return _details(entry_at(self.array, name))

    def exists(self, path: str, **_: Any) -> bool:
        """Whether anything has this name. An array that cannot be read raises, where fsspec would answer no."""
        try:
            return bool(self.info(path))
        except BadPassphrase:
            raise
        except (FileNotFoundError, InvalidInput):
            return False

    def isfile(self, path: str) -> bool:
        """Whether a file has this name. An array that cannot be read raises, where fsspec would answer no."""
        return self.exists(path) and self.info(path)["type"] == "file"

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        """What lies directly in a folder. A file or link lists itself."""
        found = [self.info(path)]
        if found[0]["type"] == "directory":
            with self.array.snapshot() as snapshot, as_os_errors(path):
                found = [_details(entry) for entry in snapshot.children(found[0]["name"])]
        return found if detail else [each["name"] for each in found]

    def modified(self, path: str) -> datetime:
        """When a file or folder was last changed, in UTC."""
        return datetime.fromtimestamp(self.info(path)["mtime"], UTC)

    def mkdir(self, path: str, create_parents: bool = True, **_: Any) -> None:
        """Record a new folder, so that it exists even while it is empty."""
        if not create_parents and not self.isdir(self._parent(path)):
            raise os_error(errno.ENOENT, self._parent(path))
        self.makedirs(path)

    def makedirs(self, path: str, exist_ok: bool = False) -> None:
        """Record a folder, and all the folders above it."""
        name = self._strip_protocol(path)
        if self.exists(name) and not (exist_ok and self.isdir(name)):
            raise os_error(errno.EEXIST, name)
        with self.array.batch():
            while name:
                self.array.make_folder(name)
                name = name.rpartition("/")[0]

    def rmdir(self, path: str) -> None:
        """Remove an empty folder."""
        if self.info(path)["type"] != "directory":
            raise os_error(errno.ENOTDIR, path)
        if self.ls(path):
            raise os_error(errno.ENOTEMPTY, path)
        self.rm_file(path)

    def rm_file(self, path: str) -> None:
        """Remove one file, link or empty folder."""
        with as_os_errors(path):
            self.array.delete(self._strip_protocol(path))

    def rm(self, path: str | list[str], recursive: bool = False, maxdepth: int | None = None) -> None:
        """Remove all that the paths match, in one commit."""
        with self.array.batch():
            names = [name for name in self.expand_path(path, recursive=recursive, maxdepth=maxdepth) if name]
            if maxdepth is not None:
                names = [name for name in names if not self.isdir(name)]
            with as_os_errors(str(path)):
                self.array.delete(*names, recursive=recursive)

    def cp_file(self, path1: str, path2: str, **_: Any) -> None:
        """Copy a file, which then shares the stored bytes of its source. For a folder, only make the target."""
        source, target = self._strip_protocol([path1, path2])
        if source == target:
            raise InvalidInput(f"{source!r} cannot be copied onto itself")
        if self.isdir(source):
            self.makedirs(target, exist_ok=True)
        else:
            with as_os_errors(source):
                self.array.copy(source, target)

    def mv(
        self, path1: Any, path2: Any, recursive: bool = False, maxdepth: int | None = None, **_: Any
    ) -> None:
        """Rename all that `path1` matches, in one commit. No bytes move."""
        if path1 == path2:
            return
        with self.array.batch():
            moves = self._plan_moves(path1, path2, recursive, maxdepth)
            folders = set(filter(self.isdir, moves))
            targets = [target for source, target in moves.items() if source not in folders]
            if len(set(targets)) < len(targets):
                raise InvalidInput(f"two of {path1!r} would be moved to one name")
            is_nested = any(f"{target}/".startswith(f"{source}/") for source, target in moves.items())
            if is_nested or not moves.keys().isdisjoint(targets):
                raise InvalidInput(f"{path1!r} cannot be moved into itself")
            self._rename_all(moves, folders)
            for folder in sorted(folders - set(moves.values()), reverse=True):
                if recursive and self.exists(folder) and not self.ls(folder):
                    self.rm_file(folder)

    def _rename_all(self, moves: dict[str, str], folders: set[str]) -> None:
        """A folder that moves whole to a new name is renamed, and so keeps its attributes. Any other is merged."""
        done: set[str] = set()
        for source, target in sorted(moves.items()):
            if source in done:
                continue
            if source in folders:
                below = self.find(source, withdirs=True)
                is_whole = all(moves.get(name) == target + name.removeprefix(source) for name in below)
                if not is_whole or self.exists(target):
                    self.makedirs(target, exist_ok=True)
                    continue
                done.update(below)
            with as_os_errors(source):
                self.array.rename(source, target)

    def _plan_moves(self, path1: Any, path2: Any, recursive: bool, maxdepth: int | None) -> dict[str, str]:
        """By source, where a copy would put it. Only that may be removed, whatever else the paths match."""
        moves: dict[str, str] = {}
        if isinstance(path1, list) and isinstance(path2, list):
            if len(path1) != len(path2):
                raise InvalidInput(f"{len(path1)} sources cannot be moved to {len(path2)} targets")
            for source, target in zip(self._strip_protocol(path1), self._strip_protocol(path2), strict=True):
                below = self.find(source, maxdepth, withdirs=True) if recursive else ()
                moves |= {name: target + name.removeprefix(source) for name in (source, *below)}
        else:
            dry_run: Any = copy(self)
            dry_run.cp_file = lambda *pair: moves.update([self._strip_protocol(list(pair))])
            dry_run.copy(path1, path2, recursive=recursive, maxdepth=maxdepth)
        return moves

    def copy(self, *arguments: Any, **options: Any) -> None:
        """Copy within the array, in one commit."""
        with self.array.batch():
            super().copy(*arguments, **options)

    def put(self, *arguments: Any, **options: Any) -> None:
        """Store local files, in one commit."""
        with self.array.batch():
            super().put(*arguments, **options)

    def pipe(self, *arguments: Any, **options: Any) -> None:
        """Store bytes under one name or many, in one commit."""
        with self.array.batch():
            super().pipe(*arguments, **options)

    def open(
        self,
        path: str,
        mode: str = "rb",
        block_size: int | None = None,
        cache_options: Any = None,
        compression: str | None = None,
        **options: Any,
    ) -> Any:
        """Open a file. One that is written is stored when it is closed, and not at all if its block fails."""
        if mode in ("wb", "xb", "ab") and (codec := get_compression(path, compression)):
            upload = super().open(path, mode, **options)
            try:
                return CompressedUpload(compr[codec](upload, mode="w"), upload)
            except BaseException:
                upload.discard()
                raise
        return super().open(path, mode, block_size, cache_options, compression, **options)

    def _open(self, path: str, mode: str = "rb", autocommit: bool = True, **_: Any) -> Any:
        name = self._strip_protocol(path)
        if mode not in ("rb", "wb", "xb", "ab"):
            raise InvalidInput(f"a stored file cannot be opened with mode {mode!r}")
        if mode != "rb":
            return Upload(self, name, mode, autocommit=autocommit)
        if self.info(name)["type"] == "directory":
            raise os_error(errno.EISDIR, name)
        with as_os_errors(name):
            file: Any = self.array.open(name)
        file.size = file.seek(0, os.SEEK_END)
        file.seek(0)
        return file


def _details(entry: Entry) -> dict[str, Any]:
    kind, mtime = _TYPES[entry.kind], entry.mtime_ns / 1e9
    return {"name": entry.name, "size": entry.size, "type": kind, "mode": entry.st_mode, "mtime": mtime}
