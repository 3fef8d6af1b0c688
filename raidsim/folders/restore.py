"""Putting files back. Each is made anew beside its place, and checked there before it replaces anything."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ..errors import RaidError
from ..support import filesystems, posix
from ..support.atomic import Draft
from ..support.buffers import Workspace
from .blocks import fingerprint_files, split
from .errors import RepairFailed
from .extents import ExtentMap, ExtentReader, ignore_damage, write_at
from .outputs import follow_owner, naming, set_attributes
from .reports import Rename
from .scope import draft_name, is_abandoned_draft, names_in
from .search import BlockSearch

_COPY_BYTES = 1 << 20
_MOST_SYNCED_ONE_BY_ONE = 32


@dataclass(frozen=True)
class Target:
    """A file to make anew under `name`, below the folder. Without a `mode` it has that of what it replaces."""

    file: int
    name: bytes
    mode: int | None = None
    mtime_ns: int | None = None


class Restorer:
    """The changes that one repair makes to a folder.

    Nothing is deleted or overwritten: what is in the way gets the free name that `keep_as` gives for its path.
    One file's failure does not stop the others. It is noted in `errors`, and `finish` raises the first.
    `through_links` allows writing through links that stay within the folder. `may_clear` says whether
    something may be moved out of the way of a folder.
    """

    def __init__(
        self,
        folder: str,
        keep_as: Callable[[str], str],
        *,
        through_links: bool,
        may_clear: Callable[[str], bool] = lambda path: False,
    ) -> None:
        self.folder, self._keep_as, self._through_links = folder, keep_as, through_links
        self._may_clear = may_clear
        self.repaired: list[str] = []
        self.kept: list[str] = []
        self.renamed: list[Rename] = []
        self.errors: list[Exception] = []
        self._real_folder = os.path.join(os.path.realpath(folder), "")
        self._changed_folders: set[str] = set()

    def path(self, name: bytes) -> str:
        """The path of a name in the folder."""
        return os.path.join(self.folder, os.fsdecode(name))

    @contextmanager
    def attempt(self, path: str) -> Iterator[None]:
        """Note a failure to mend this path, and go on."""
        try:
            with naming(path):
                yield
        except OSError as error:
            self.errors.append(error)

    def sweep(self, names: Iterable[bytes]) -> None:
        """Remove what a killed repair has left at the top, and beside these names. It may hold the room needed."""
        for folder in {b"", *map(os.path.dirname, names)}:
            with suppress(OSError):
                for name in filter(is_abandoned_draft, names_in(self.path(folder) or ".")):
                    os.unlink(os.path.join(self.path(folder), name))

    def make_folders(self, folder: str) -> None:
        """Make a folder and its parents, unless a link on the way leads where nothing may be written."""
        real = os.path.realpath(folder)
        direct = os.path.normpath(self._real_folder + os.path.relpath(folder or ".", self.folder or "."))
        stays_inside = os.path.join(real, "").startswith(self._real_folder)
        if real != direct and not (self._through_links and stays_inside):
            raise PermissionError(
                errno.EPERM, "a link on the way leads elsewhere, so nothing is written here", folder
            )
        absent = []
        while folder and not os.path.isdir(folder):
            absent.append(folder)
            folder = os.path.dirname(folder)
        for each in reversed(absent):
            if os.path.lexists(each):
                if not self._may_clear(each):
                    raise NotADirectoryError(
                        errno.ENOTDIR, "a folder is needed here, and something else is in its place", each
                    )
                self.make_way(each, vacate=True)
            os.mkdir(each)
            follow_owner(each, os.path.dirname(each))
            self._changed_folders.add(os.path.dirname(each))

    def rewrite(
        self,
        search: BlockSearch,
        stream: ExtentMap,
        targets: Sequence[Target],
        is_whole: Callable[[int, str], bool] = lambda file, path: False,
    ) -> list[tuple[Target, Draft]]:
        """Drafts of these files from the stream, durable and checked. The caller publishes or discards them.

        `is_whole` gets the last word on a draft that does not match its fingerprint, for a file that has none.
        """
        table, drafts, workspace = search.table, list[tuple[Target, Draft]](), Workspace()
        search.meter.total = search.meter.done + 2 * sum(int(table.sizes[target.file]) for target in targets)
        targets = self._without_name_clashes(search, targets)
        try:
            with ExtentReader(stream) as reader:
                for target in targets:
                    with self.attempt(self.path(target.name)), ExitStack() as unless_written:
                        draft = unless_written.enter_context(self._begin(target))
                        start = int(table.firsts[target.file]) * table.block_size
                        for part in split(range(table.sizes[target.file]), _COPY_BYTES):
                            reader.read(start + part.start, room := workspace.take(len(part)))
                            write_at(draft.descriptor, part.start, room)
                            search.meter.advance(len(part))
                        if len(targets) <= _MOST_SYNCED_ONE_BY_ONE:
                            draft.sync()
                        draft.close()
                        unless_written.pop_all()
                        drafts.append((target, draft))
            if len(targets) > _MOST_SYNCED_ONE_BY_ONE:
                _sync_filesystems({draft.folder for _, draft in drafts})
            return self._checked(search, drafts, is_whole)
        except BaseException:
            for _, draft in drafts:
                draft.discard()
            raise

    def _without_name_clashes(self, search: BlockSearch, targets: Sequence[Target]) -> list[Target]:
        """Leave out a file if this filesystem takes its name for that of an intact one, as FAT does `a` for `A`."""
        wanted = {_folded(target.name) for target in targets}
        intact = map(search.table.names.__getitem__, np.flatnonzero(search.intact).data) if targets else ()
        twins = {key: name for name in intact if (key := _folded(name)) in wanted}
        rest = []
        for target in targets:
            twin, path = twins.get(_folded(target.name), target.name), self.path(target.name)
            if twin != target.name and os.path.exists(path) and _is_one_name(path, self.path(twin)):
                reason = f"this filesystem takes the name for that of {os.fsdecode(twin)}"
                self.errors.append(FileExistsError(errno.EEXIST, reason, path))
            else:
                rest.append(target)
        return rest

    def _begin(self, target: Target) -> Draft:
        path = self.path(target.name)
        self.make_folders(os.path.dirname(path))
        private = target.mode is not None or os.path.isfile(path)  # until it gets its own mode
        return Draft(path, 0o600 if private else 0o666, temporary_name=draft_name())

    def _checked(
        self, search: BlockSearch, drafts: list[tuple[Target, Draft]], is_whole: Callable[[int, str], bool]
    ) -> list[tuple[Target, Draft]]:
        files = np.array([target.file for target, _ in drafts], np.int64)
        table = search.table.subset(files, [os.fsencode(draft.temporary) for _, draft in drafts])
        fingerprints, readable = fingerprint_files(
            search.checksums, table, b"", search.resources, search.meter, ignore_damage
        )
        sound, matching = [], readable & (fingerprints == search.fingerprints[files])
        for (target, draft), matches in zip(drafts, matching, strict=True):
            if matches or is_whole(target.file, draft.temporary):
                sound.append((target, draft))
            else:
                draft.discard()
                self.errors.append(
                    RepairFailed(
                        f"what was recovered of {draft.path} does not match its checksums, so it was left as it "
                        "is: a file changed during the repair, or the parity was made wrong"
                    )
                )
        return sound

    def publish(self, drafts: Sequence[tuple[Target, Draft]]) -> None:
        """Give checked drafts their owners, modes, times and names."""
        try:
            for target, draft in drafts:
                with self.attempt(draft.path):
                    replaces_file = os.path.isfile(draft.path) and not os.path.islink(draft.path)
                    follow_owner(draft.temporary, draft.path if replaces_file else draft.folder)
                    mode = target.mode
                    if mode is None and replaces_file:
                        mode = stat.S_IMODE(os.stat(draft.path).st_mode)
                    set_attributes(draft.temporary, mode, target.mtime_ns)
                    draft.publish(replace=self.make_way(draft.path))
                    self.note_repaired(draft.path)
        finally:
            for _, draft in drafts:
                draft.discard()

    def make_way(self, path: str, *, vacate: bool = False) -> bool:
        """Keep what is at `path` under another name, and return whether it is also still in its place.

        Unless `vacate` is set it stays where the filesystem allows, so that its name never stands empty.
        """
        if not os.path.lexists(path):
            return False
        kept, linked = self._keep_as(path), False
        if not vacate:
            with suppress(OSError):
                os.link(path, kept, follow_symlinks=False)
                linked = True
        if not linked:
            os.rename(path, kept)
        self.kept.append(kept)
        if os.path.dirname(kept) != os.path.dirname(path):
            posix.sync_folder(os.path.dirname(kept))
        return linked

    def rename(self, source: str, name: bytes, known_as: str | None = None) -> None:
        """Give a file that has moved its name back. `known_as` is its path before this repair, if that differs."""
        with self.attempt(path := self.path(name)):
            self.make_folders(os.path.dirname(path))
            self.make_way(path, vacate=True)
            os.rename(source, path)
            self.renamed.append(Rename(known_as or source, path))
            self.note_repaired(path)

    def note_repaired(self, path: str) -> None:
        """List a path as repaired, and see to it that its name becomes durable."""
        self.repaired.append(path)
        self._changed_folders.add(os.path.dirname(path))

    def finish(self) -> None:
        """Make the new names durable, and raise if anything could not be mended."""
        if len(self._changed_folders) > _MOST_SYNCED_ONE_BY_ONE:
            _sync_filesystems(self._changed_folders)
        else:
            for folder in self._changed_folders:
                posix.sync_folder(folder or ".")
        self._changed_folders.clear()
        if not self.errors:
            return
        first, rest = self.errors[0], len(self.errors) - 1
        tally = f" ({len(self.repaired):,} repaired, {rest:,} more failed)" if self.repaired or rest else ""
        if isinstance(first, RaidError):
            raise type(first)(f"{first}{tally}")
        assert isinstance(first, OSError)
        error = OSError(f"{os.fsdecode(first.filename or self.folder)}: {first.strerror}{tally}")
        error.errno = first.errno
        raise error from first


def _folded(name: bytes) -> str:
    return name.decode().lower().rstrip(". ") if name.isascii() else filesystems.folded(name)


def _is_one_name(path: str, other: str) -> bool:
    """On some filesystems each spelling has its own inode number, so the folder's listing has the last word."""
    folder, name = os.path.split(path)
    return os.path.exists(other) and (os.path.samefile(path, other) or name not in os.listdir(folder or "."))


def _sync_filesystems(folders: set[str]) -> None:
    for folder in {os.stat(folder or ".").st_dev: folder or "." for folder in folders}.values():
        with posix.opened(folder, os.O_RDONLY) as descriptor:
            posix.sync_filesystem(descriptor)
