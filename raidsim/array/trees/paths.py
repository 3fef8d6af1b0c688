"""Operations on real files and folders, whose paths may be longer than the system allows in one call."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ...support.posix import at_any_depth, rename_new, temporary_name
from ...support.walk import walk

R = TypeVar("R")


def status_at(path: bytes) -> os.stat_result | None:
    """The attributes of what has this name, or None if nothing has. A link is not followed."""
    try:
        return at_any_depth(os.lstat, path)
    except FileNotFoundError:
        return None


def type_at(path: bytes) -> int | None:
    """The file type of what has this name, such as `stat.S_IFLNK`, or None if nothing has."""
    status = status_at(path)
    return stat.S_IFMT(status.st_mode) if status else None


def open_folder(path: bytes, flags: int = 0) -> int:
    """A descriptor of a folder, for the caller to close."""
    return at_any_depth(os.open, path, os.O_RDONLY | os.O_DIRECTORY | flags)


def call_on_folder(path: bytes, action: Callable[[int], R], flags: int = 0) -> R:
    """Call `action` with a descriptor of a folder."""
    descriptor = open_folder(path, flags)
    try:
        return action(descriptor)
    finally:
        os.close(descriptor)


def temporary_beside(path: bytes) -> bytes:
    """An unused name in the folder of `path`."""
    return os.path.join(os.path.dirname(path), os.fsencode(temporary_name()))


def rename_in_folder(old: bytes, new: bytes, *, replace: bool) -> None:
    """Rename within one folder. Without `replace`, a name that is taken is FileExistsError."""

    def rename(target: bytes, dir_fd: int | None = None) -> None:
        source = os.path.join(os.path.dirname(target), os.path.basename(old))
        if replace:
            os.rename(source, target, src_dir_fd=dir_fd, dst_dir_fd=dir_fd)
        else:
            rename_new(source, target, dir_fd)

    at_any_depth(rename, new)


def hard_link(first: bytes, path: bytes) -> None:
    """Make `path` another name of the file or symbolic link at `first`."""

    def link_to(source: bytes, dir_fd: int | None = None) -> None:
        source_folder = dir_fd

        def link(target: bytes, dir_fd: int | None = None) -> None:
            os.link(source, target, src_dir_fd=source_folder, dst_dir_fd=dir_fd, follow_symlinks=False)

        at_any_depth(link, path)

    at_any_depth(link_to, first)


def remove_tree(top: bytes) -> None:
    """Remove a file or a tree of ours, as far as that can be done."""
    for found in reversed([*walk(top, on_error=lambda *_: None)]):
        with suppress(OSError):
            at_any_depth(os.rmdir if found.kind == "folder" else os.unlink, found.path)
