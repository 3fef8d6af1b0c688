"""Walking a tree of real files, and telling whether one of them has changed."""

import os
import re
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from ..errors import InvalidInput
from .filesystems import clock_tick_ns
from .posix import at_any_depth

Kind = Literal["file", "folder", "link", "special"]

# Never follow a link, and never wait for a pipe, that was put in a file's place a moment ago.
_OPEN_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK

_ENCODING = sys.getfilesystemencoding(), sys.getfilesystemencodeerrors()
_END = "\0"  # No name holds it.
_MOST_PATTERN_BYTES = 4 << 20
_INODE_MIXER = 0x9E3779B97F4A7C15  # Fibonacci hashing: 2**64 divided by the golden ratio. Stamps are stored.


class Found:
    """A file, folder, link or special file that a walk has come to.

    `name` is its path below the top of the walk, which itself has the empty name.
    """

    __slots__ = ("_children", "kind", "name", "path")

    def __init__(self, path: bytes, name: bytes, kind: Kind) -> None:
        self.path, self.name, self.kind = path, name, kind
        self._children: list[Found] | None = None

    def status(self) -> os.stat_result:
        """Its attributes as they are now. A link is not followed."""
        return at_any_depth(os.lstat, self.path)

    def target(self) -> bytes:
        """Where a link leads."""
        return at_any_depth(os.readlink, self.path)

    def children(self) -> list["Found"]:
        """What lies in a folder, in the order of the names' bytes. It is listed only once."""
        if self._children is None:
            descriptor = at_any_depth(os.open, self.path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                with os.scandir(descriptor) as listing:
                    entries = [(entry.name.encode(*_ENCODING), _kind_of(entry)) for entry in listing]
            finally:
                os.close(descriptor)
            folder, prefix = os.path.join(self.path, b""), os.path.join(self.name, b"")
            self._children = [Found(folder + name, prefix + name, kind) for name, kind in sorted(entries)]
        return self._children

    def prune(self) -> None:
        """Keep the walk out of this folder."""
        self._children = []


class Excludes:
    """Patterns as in a .gitignore file at the top of a walk: `*.tmp`, `/build`, `cache/`, `**/x`, `!keep.tmp`."""

    def __init__(self, patterns: Iterable[str]) -> None:
        from pathspec import GitIgnoreSpec

        self.patterns = (patterns,) if isinstance(patterns, str) else tuple(patterns)
        try:
            self._files = GitIgnoreSpec.from_lines(_marked(p) for p in self.patterns if not p.endswith("/"))
            self._folders = GitIgnoreSpec.from_lines(_marked(p.removesuffix("/")) for p in self.patterns)
        except (ValueError, re.error) as error:
            raise InvalidInput(f"an exclude pattern is malformed: {error}") from None

    @classmethod
    def gather(cls, patterns: Iterable[str], files: Iterable[str | os.PathLike[str]]) -> "Excludes | None":
        """The patterns in these files and then the given ones, or None if there are none at all."""
        paths = [files] if isinstance(files, str | os.PathLike) else files
        lines = [line for path in paths for line in _read_patterns(path)]
        lines += [patterns] if isinstance(patterns, str) else patterns
        return cls(lines) if lines else None

    def match(self, name: bytes, *, is_folder: bool = False) -> bool:
        """Whether this path below the top is excluded. As in git, nothing below an excluded folder comes back."""
        parts = name.split(b"/")
        above = (b"/".join(parts[:depth]) for depth in range(1, len(parts)))
        return self._matches(name, is_folder) or any(self._matches(folder, True) for folder in above)

    def _matches(self, name: bytes, is_folder: bool) -> bool:
        return (self._folders if is_folder else self._files).match_file(os.fsdecode(name) + _END)

    def without(self, children: list[Found]) -> list[Found]:
        """Those that are not excluded, among the children of a folder that is not."""
        return [child for child in children if not self._matches(child.name, child.kind == "folder")]


def _read_patterns(path: str | os.PathLike[str]) -> list[str]:
    """The lines of a file of exclude patterns, which may have been saved on Windows."""
    with open(path, "rb") as file:
        raw = file.read(_MOST_PATTERN_BYTES + 1)
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = raw.decode(encoding, "replace" if encoding == "utf-16" else "surrogateescape")
    if len(raw) > _MOST_PATTERN_BYTES or _END in text:
        raise InvalidInput(f"{os.fspath(path)} is no list of patterns: it must be text, of at most 4 MiB")
    return [line for line in re.split(r"\r\n?|\n", text) if line.strip() and not line.startswith("#")]


def _marked(pattern: str) -> str:
    """The pattern with a mark at its end, which names get too, so that it matches an entry and not what is in it.

    That is how git decides. On its own, pathspec excludes more: with `logs/**` and `!logs/keep`, also `keep`.
    """
    if not pattern.endswith("\\ "):
        pattern = pattern.rstrip(" ")
    return pattern + ("/*" if pattern.endswith("/**") else "") + _END


def walk(
    top: bytes, on_error: Callable[[Found, OSError], object], excludes: Excludes | None = None
) -> Iterator[Found]:
    """`top` and all below it, depth first, each folder before its contents. Links are never followed.

    The order is that of the names' bytes, with each slash counted as the lowest byte. A folder that cannot be
    listed goes to `on_error`. The walk does not recurse, and paths may be of any length.
    """
    stack = [Found(top, b"", kind_at(top))]
    while stack:
        found = stack.pop()
        yield found
        if found.kind == "folder":
            try:
                children = excludes.without(found.children()) if excludes else found.children()
                stack += reversed(children)
            except OSError as error:
                on_error(found, error)
            found.prune()  # Or whoever keeps the folder would keep the whole tree.


def kind_at(path: bytes) -> Kind:
    """What a path is. One that cannot be seen counts as a file, so that opening it gives the reason."""
    try:
        mode = at_any_depth(os.lstat, path).st_mode
    except OSError:
        return "file"
    if stat.S_ISLNK(mode):
        return "link"
    return "folder" if stat.S_ISDIR(mode) else "file"


def _kind_of(entry: os.DirEntry[str]) -> Kind:
    if entry.is_file(follow_symlinks=False):
        return "file"
    if entry.is_dir(follow_symlinks=False):
        return "folder"
    return "link" if entry.is_symlink() else "special"


def open_file(path: bytes) -> int:
    """A descriptor to read a file that a walk has found."""
    return at_any_depth(os.open, path, _OPEN_FLAGS)


class SourceChanged(OSError):
    """What was read may be partly old and partly new."""

    def __init__(self) -> None:
        super().__init__("it changed while it was being read")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (), vars(self)


class Signature(NamedTuple):
    """What any change to a file's content changes. It is the same on every machine that sees the file."""

    size: int
    mtime_ns: int
    ctime_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Signature":
        """The signature of the file that has this status."""
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def has_changed(before: tuple[int, int, int], now: os.stat_result) -> bool:
    """Whether a file was written to, or replaced, since its signature `before` was taken."""
    return (now.st_size, now.st_mtime_ns, now.st_ctime_ns) != before or not stat.S_ISREG(now.st_mode)


def stamp_of(status: os.stat_result) -> int:
    """A number to store, which proves the file unchanged as long as it comes out the same; or 0 for no proof.

    There is none while the file could change again within the same tick of its filesystem's clock.
    It is worth only as much as ctime is: ask `filesystems.ChangeTimes` first.
    """
    changed = status.st_ctime_ns
    if time.time_ns() - changed <= clock_tick_ns(changed):
        return 0
    return (changed + status.st_ino * _INODE_MIXER) % 2**64
