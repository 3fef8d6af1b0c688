"""Writing a tree into real folders, each file atomically, at the cost of a few syncs in all.

Whatever is new in a folder that exists is staged there under a temporary name: a file, a link, or a new folder
with all that is in it. Staged things are synced together and then renamed. So they never cross a mount point,
and only a little more room is needed than the tree takes.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from ...support import atomic, filesystems
from ...support.posix import at_any_depth
from ...support.walk import open_file
from ..records.node import FOLDER, Node
from .attributes import passes_on_acl, set_attributes, set_link_attributes
from .holes import Piece, write_pieces
from .own import OWN_PLACE, OwnPlaces
from .paths import call_on_folder, hard_link, remove_tree, status_at, temporary_beside, type_at
from .staging import Staged, Staging
from .volume import Volume

_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


@dataclass(slots=True)
class Folder:
    """A folder to write in. A new one lies at `path`, in or as `staged`, until it is published as `final`.

    `names` has what this restore has put into a folder that existed, by folded name: each name as it was
    given, with its `Folder` if it is one.
    """

    path: bytes
    final: bytes
    volume: Volume
    passes_on_acl: bool
    staged: Staged | None = None
    names: dict[str, list[tuple[bytes, "Folder | None"]]] = field(default_factory=dict)


Written = tuple[bytes, Staged]
"""Where a file or link was written, and what it is published with."""


class Destination:
    """The real side of one restore. What it writes is published through `staging`.

    A method that raises has left nothing behind.
    No link is ever followed, so nothing is written outside the folder that `enter` is given.
    Without `force`, nothing is replaced but what a system has put in that folder unasked, such as a `.DS_Store`.
    """

    def __init__(self, own: OwnPlaces, staging: Staging, *, force: bool) -> None:
        self.entered: list[bytes] = []  # The folders that were there before, from the top down.
        self._own, self._staging, self._force = own, staging, force
        self._volumes: dict[int, Volume] = {}
        self._recorded: list[tuple[Folder, Node]] = []  # The folders that get attributes at the end.
        self._unlocked: dict[bytes, int] = {}  # The modes that read-only folders had.

    def enter(self, path: bytes, node: Node | None = None, *, unlock: bool = True) -> Folder:
        """Begin to write in a folder that exists. One that is read-only is unlocked until the end."""
        status = at_any_depth(os.stat, path)
        self.entered.append(path)
        if unlock and not at_any_depth(os.access, path, os.R_OK | os.W_OK | os.X_OK, effective_ids=True):
            with suppress(OSError):
                at_any_depth(os.chmod, path, stat.S_IMODE(status.st_mode) | stat.S_IRWXU)
                self._unlocked[path] = stat.S_IMODE(status.st_mode)
        if status.st_dev not in self._volumes:
            self._volumes[status.st_dev] = Volume(path)
        return self._with_record(Folder(path, path, self._volumes[status.st_dev], passes_on_acl(path)), node)

    def add_folder(self, parent: Folder, name: bytes, node: Node | None) -> Folder:
        """Make a folder, or merge with the one that the filesystem has by that name."""
        path, final = _join(parent.path, name), _join(parent.final, name)
        mode = 0o700 if node else 0o777  # Private until it gets its own.
        occupant = self._occupant(parent, final)
        if parent.staged:
            try:
                at_any_depth(os.mkdir, path, mode)
            except FileExistsError:
                if type_at(path) != stat.S_IFDIR:
                    raise _name_clash() from None
            folder = Folder(path, final, parent.volume, parent.passes_on_acl, parent.staged)
        elif same := self._same_name(parent, name):
            _, earlier_folder = same
            if not earlier_folder:
                raise _name_clash()
            return earlier_folder
        else:
            if occupant == stat.S_IFDIR:
                folder = self.enter(final)
            else:
                staged = self._stage(parent, name, FOLDER, occupant)
                at_any_depth(os.mkdir, staged.temporary, mode)
                self._staging.add(staged)
                folder = Folder(staged.temporary, final, parent.volume, parent.passes_on_acl, staged)
            parent.names.setdefault(filesystems.folded(name), []).append((name, folder))
        if folder.staged:
            folder.volume.changed(parent.path)
        return self._with_record(folder, node)

    def add_file(self, parent: Folder, name: bytes, node: Node, pieces: Iterable[Piece]) -> Written:
        """Write a file. If `pieces` raises, whatever had that name stays."""
        path, staged = self._place_for(parent, name, node.kind)
        try:
            descriptor = at_any_depth(os.open, path, _NEW_FILE, 0o600)
        except FileExistsError:
            raise _name_clash() from None
        try:
            try:
                write_pieces(descriptor, pieces)
                set_attributes(descriptor, node, may_have_acl=parent.passes_on_acl)
                parent.volume.wrote(descriptor)
            finally:
                os.close(descriptor)
        except BaseException:
            remove_tree(path)
            raise
        self._count(parent, name, staged, node.size)
        return path, staged

    def add_link(self, parent: Folder, name: bytes, node: Node) -> Written:
        """Make a symbolic link."""
        path, staged = self._place_for(parent, name, node.kind)
        try:
            at_any_depth(lambda link, **at: os.symlink(node.body, link, **at), path)
        except FileExistsError:
            raise _name_clash() from None
        set_link_attributes(path, node)
        self._count(parent, name, staged, 0)
        return path, staged

    def add_name(self, parent: Folder, name: bytes, first: Written, node: Node) -> bool:
        """Make a hard link. Returns False if a copy will have to do."""
        path, staged = self._place_for(parent, name, node.kind)
        first_path, first_staged = first
        if first_staged.published:  # A file in an old folder may be, but a new folder is only at the end.
            first_path = first_staged.final
        try:
            hard_link(first_path, path)
        except FileExistsError:
            raise _name_clash() from None
        except FileNotFoundError:  # The first name could not be published.
            return False
        except OSError as error:
            filesystems.go_without(filesystems.HARD_LINKS, error, parent.path)
            return False
        self._count(parent, name, staged, node.size)
        return True

    def has(self, parent: Folder, name: bytes) -> bool:
        """Whether something has this name already."""
        return type_at(_join(parent.path, name)) is not None

    def keep_file(self, parent: Folder, name: bytes, node: Node, is_same: Callable[[int], bool]) -> bool:
        """Take the file that is there for the restored one, if `is_same` says so of its descriptor."""
        try:
            descriptor = open_file(_join(parent.path, name))
        except OSError:
            return False
        try:
            if not is_same(descriptor):
                return False
            set_attributes(descriptor, node)
        finally:
            os.close(descriptor)
        self._staging.count(1, node.size)
        return True

    def finish(self) -> None:
        """Publish everything, give the folders their attributes, and make all of it durable.

        Attributes come last and from the inside out, as writing in a folder changes its time and needs its mode.
        """
        self._staging.publish_all()
        for folder, node in reversed(self._recorded):
            if not folder.staged or folder.staged.published:
                self._finish_folder(folder, node)
        for volume in self._volumes.values():
            volume.sync()

    def close(self) -> None:
        """Remove what was not published, and lock again the folders that were unlocked."""
        self._staging.discard()
        for path, mode in reversed(self._unlocked.items()):
            with suppress(OSError):
                at_any_depth(os.chmod, path, mode)
        for volume in self._volumes.values():
            volume.close()

    def _with_record(self, folder: Folder, node: Node | None) -> Folder:
        if node:
            self._recorded.append((folder, node))
        return folder

    def _place_for(self, parent: Folder, name: bytes, kind: int) -> tuple[bytes, Staged]:
        """Where to write a file or link, and what it will be published with."""
        occupant = self._occupant(parent, _join(parent.final, name))
        if parent.staged:
            return _join(parent.path, name), parent.staged
        if self._same_name(parent, name):
            raise _name_clash()
        staged = self._stage(parent, name, kind, occupant)
        return staged.temporary, staged

    def _count(self, parent: Folder, name: bytes, staged: Staged, size: int) -> None:
        staged.files += 1
        staged.size += size
        parent.volume.changed(parent.path)
        if not parent.staged:
            parent.names.setdefault(filesystems.folded(name), []).append((name, None))
            self._staging.add(staged)

    def _same_name(self, parent: Folder, name: bytes) -> tuple[bytes, Folder | None] | None:
        """What this restore has put here under a name that is, to the filesystem, the same."""
        alike = parent.names.get(filesystems.folded(name), ())
        return next((each for each in alike if atomic.is_one_name(parent.path, each[0], name)), None)

    def _occupant(self, parent: Folder, path: bytes) -> int | None:
        """The file type of what has this name now, or None. Raises if the name belongs to the array itself."""
        status = None if parent.staged else status_at(path)
        occupant = stat.S_IFMT(status.st_mode) if status else None
        if occupant == stat.S_IFLNK:  # The array may reach a disk through it.
            with suppress(OSError):
                status = at_any_depth(os.stat, path)
        if self._own.includes(path, status):
            raise OSError(OWN_PLACE)
        return occupant

    def _stage(self, parent: Folder, name: bytes, kind: int, occupant: int | None) -> Staged:
        """A temporary name for something new. Raises if what has its final name has to stay."""
        is_at_top = parent.path == self.entered[0]
        may_replace = self._force or (is_at_top and filesystems.is_system_name(os.fsdecode(name)))
        if occupant not in (None, stat.S_IFREG, stat.S_IFLNK, stat.S_IFDIR):
            raise OSError("a device, pipe or socket is in its place")
        if occupant and not may_replace:
            raise OSError(errno.EEXIST, "it exists")
        final = _join(parent.final, name)
        return Staged(temporary_beside(final), final, parent.volume, kind, may_replace)

    def _finish_folder(self, folder: Folder, node: Node) -> None:
        def finish(descriptor: int) -> None:
            set_attributes(descriptor, node)
            folder.volume.wrote(descriptor)

        try:
            call_on_folder(folder.final, finish, os.O_NOFOLLOW)
            self._unlocked.pop(folder.final, None)
        except OSError as error:
            self._staging.on_failure(folder.final, error)


def _name_clash() -> OSError:
    """For two names that differ only in what the filesystem ignores, such as case."""
    return OSError(errno.EEXIST, "the filesystem there takes it for another name that was restored")


def _join(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name
