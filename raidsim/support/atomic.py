"""The atomic file writer: a file is written under a temporary name, synced, and only then renamed.

A crash therefore leaves the whole old file or the whole new one. `Draft` is one such file, and the rest of
this module is the three ways in which drafts are used: `replace_file`, `new_file` and `Drafts`.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from ..errors import AlreadyExists, InvalidInput, Remedy
from . import posix
from .buffers import Buffer
from .ownership import Ownership
from .threads import together

_MOST_LINKS = 40


class Draft:
    """A new file under a temporary name, in the folder of the `path` that it is meant for.

    That folder must exist; a relative `path` starts at `dir_fd`, if one is given. At the end of a `with`
    block the file is closed, and removed unless it was published.
    """

    def __init__(
        self, path: str, mode: int = 0o666, *, dir_fd: int | None = None, temporary_name: str = ""
    ) -> None:
        self.path = path
        self.folder = os.path.dirname(path) or "."
        self.temporary = os.path.join(self.folder, temporary_name or posix.temporary_name())
        self.published = False
        self._dir_fd = dir_fd
        try:
            self.descriptor = os.open(self.temporary, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode, dir_fd=dir_fd)
        except OSError as error:
            raise self._named(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def write(self, chunks: Sequence[Buffer]) -> None:
        """Write all of the chunks, in order, at the current position."""
        try:
            posix.write_all(self.descriptor, chunks)
        except OSError as error:
            raise self._named(error) from None

    def rewind(self) -> None:
        """Go back to the start, to fill in a header."""
        os.lseek(self.descriptor, 0, os.SEEK_SET)

    def sync(self) -> None:
        """Make the content durable. The name becomes so with `sync_folder`, after `publish`."""
        if self.descriptor >= 0:
            posix.sync(self.descriptor)
        else:
            with posix.opened(self.temporary, os.O_RDONLY, self._dir_fd) as descriptor:
                posix.sync(descriptor)

    def close(self) -> None:
        """Close the file, which is when NFS reports a write that failed. May be called twice."""
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def publish(self, *, replace: bool = True) -> None:
        """Close the file and give it its name. Without `replace`, a name that is taken is AlreadyExists."""
        self.close()
        try:
            if replace:
                os.rename(self.temporary, self.path, src_dir_fd=self._dir_fd, dst_dir_fd=self._dir_fd)
            else:
                posix.rename_new(self.temporary, self.path, self._dir_fd)
        except OSError as error:
            if error.errno == errno.EEXIST and not replace:
                raise AlreadyExists(f"{self.path} exists", remedy=Remedy("overwrite")) from None
            raise self._named(error) from None
        self.published = True

    def sync_folder(self) -> None:
        """Make the names in the draft's folder durable."""
        try:
            posix.sync_folder(self.folder, self._dir_fd)
        except PermissionError:  # A drop box, which may be written to and not read.
            os.sync()

    def discard(self) -> None:
        """Close the file and remove it, unless it was published. Never raises."""
        with suppress(OSError):
            self.close()
        if not self.published:
            with suppress(OSError):
                os.unlink(self.temporary, dir_fd=self._dir_fd)

    def _named(self, error: OSError) -> OSError:
        """The same error under the final name, since the temporary one means nothing to the user."""
        return OSError(error.errno, error.strerror, self.path)


def replace_file(path: str, chunks: Sequence[Buffer], dir_fd: int | None = None) -> None:
    """Give a file of kplusm's own new content, atomically and durably.

    It keeps its owner and mode. A new one belongs to the owner of its folder, even if root writes it.
    """
    with Draft(path, dir_fd=dir_fd) as draft:
        try:
            ownership = Ownership.of(os.stat(path, dir_fd=dir_fd))
        except FileNotFoundError:
            ownership = Ownership.within(os.stat(draft.folder, dir_fd=dir_fd), os.fstat(draft.descriptor))
        ownership.give(draft.descriptor)
        draft.write(chunks)
        draft.sync()
        draft.publish()
    draft.sync_folder()


@contextmanager
def new_file(path: str, force: bool = False, mode: int = 0o666) -> Iterator[int]:
    """A descriptor for an output that the user named. It gets its name if the block ends without an error.

    A device or a pipe, such as /dev/null, is written to instead of being replaced.
    """
    if is_stream(path):
        inherited = _descriptor_at(path)
        descriptor = os.open(path, os.O_WRONLY) if inherited is None else os.dup(inherited)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
        return
    if os.path.isdir(path) or path.endswith("/"):
        raise InvalidInput(f"{path} is a folder; give the name of a file to write")
    refuse_existing(path, force)
    prepare_folder_of(path)
    with Draft(path, mode) as draft:
        yield draft.descriptor
        draft.sync()
        draft.publish(replace=force)
    draft.sync_folder()


class Drafts:
    """Files that belong together, and get their names only once all of them are whole and durable.

    At the end of the `with` block they are removed, unless publishing has begun. From then on they stay: the
    files that they replace may be gone already, and the drafts can stand in for them.
    """

    def __init__(self) -> None:
        self.drafts: list[Draft] = []
        self._publishing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self.drafts:
            with suppress(OSError):
                draft.close()
            if not self._publishing:
                draft.discard()

    def add(self, path: str, mode: int = 0o666, *, over_folder: bool = False) -> Draft:
        """Begin one more file, making its folder if need be.

        A folder at `path` is refused, unless `over_folder` promises that `publish` will move it out of the way.
        """
        if os.path.isdir(path) and not over_folder:
            raise InvalidInput(f"{path} is a folder, and a file needs its name; move it away")
        prepare_folder_of(path)
        with posix.explaining_limits():
            self.drafts.append(Draft(path, mode))
        return self.drafts[-1]

    def sync(self) -> None:
        """Make every draft durable under its temporary name."""
        together(Draft.sync, self.drafts)
        self._sync_folders()

    def publish(self, make_way: Callable[[str], object] = lambda path: None, *, replace: bool = True) -> None:
        """Name the synced drafts in the order in which they were added, calling `make_way` before each."""
        for draft in self.drafts:
            make_way(draft.path)
            if not replace:
                refuse_existing(draft.path, force=False)
            self._publishing = True
            draft.publish(replace=replace)
        self._sync_folders()

    def _sync_folders(self) -> None:
        for draft in {draft.folder: draft for draft in self.drafts}.values():
            draft.sync_folder()


def refuse_existing(path: str, force: bool) -> None:
    """Raise if an output may not take this name.

    Not even `force` puts a file in the place of a device, which would look like writing to it.
    """
    if not path:
        raise InvalidInput("the name of the output is empty")
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if special or _descriptor_at(path) is not None:
        raise InvalidInput(f"{path} is a device, pipe or socket", remedy=Remedy("redirect", path=path))
    if not force and os.path.lexists(path):
        raise AlreadyExists(f"{path} exists", remedy=Remedy("overwrite"))


def prepare_folder_of(path: str) -> str:
    """Make the folder that an output will lie in, check that it can be written to, and return it."""
    folder = os.path.dirname(path.rstrip("/")) or "."
    posix.make_folders(folder)
    if not os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
        raise PermissionError(errno.EACCES, "this folder cannot be written to", folder)
    return folder


def beside(path: str) -> str:
    """An unused temporary name in the folder of `path`, which is made if need be."""
    return os.path.join(prepare_folder_of(path), posix.temporary_name())


def is_one_name(folder: bytes, name: bytes, other: bytes) -> bool:
    """Whether the filesystem takes two names in this folder for the same. They are tried in a scratch folder."""
    scratch = os.path.join(folder, os.fsencode(posix.temporary_name()))
    with ExitStack() as cleanup:
        for path in scratch, os.path.join(scratch, name):
            posix.at_any_depth(os.mkdir, path)
            cleanup.callback(posix.at_any_depth, os.rmdir, path)
        return posix.at_any_depth(os.access, os.path.join(scratch, other), os.F_OK)


def is_stream(path: str) -> bool:
    """Whether an output of this name is written to where it is: a device, a pipe, or /dev/stdout."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode) or _descriptor_at(path) is not None


def _descriptor_at(path: str) -> int | None:
    """Which descriptor a name such as /dev/stdout stands for. That may well be open on a plain file."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) == os.path.realpath("/dev/fd"):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None
