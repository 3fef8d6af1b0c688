"""What a restore has written under temporary names, and the order in which it gets its own.

Files are published in batches, each with one sync. Folders and links wait until the end. Last of all come those
that displace a file: that file may be all that is left, so it goes only if everything else has arrived.
"""

import logging
import os
import stat
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from ...support.posix import at_any_depth
from ..packs.diskset import reason_of
from ..records.node import FILE, FOLDER
from .paths import remove_tree, rename_in_folder, temporary_beside, type_at
from .volume import Volume

log = logging.getLogger(__name__)

# Staged files are published once there are this many of them, or of their bytes.
STAGED_FILES = 10_000
STAGED_BYTES = 256 << 20


@dataclass(slots=True)
class Staged:
    """Something under a temporary name, and the files, links and bytes that will arrive with it."""

    temporary: bytes
    final: bytes
    volume: Volume
    kind: int
    may_replace: bool
    files: int = 0
    size: int = 0
    published: bool = False


class Staging:
    """All that one restore has staged. `files` and `size` count what has arrived.

    What cannot be published is removed, and goes to `on_failure`. Once the restore `is_incomplete`, no folder or
    link takes the place of a file.
    """

    def __init__(self, on_failure: Callable[[bytes, OSError], None]) -> None:
        self.files = self.size = 0
        self.is_incomplete = False
        self.on_failure = on_failure
        self._files: list[Staged] = []
        self._others: list[Staged] = []
        self._bytes = 0

    def add(self, staged: Staged) -> None:
        """Queue a whole file, a link, or a folder that may still be filled."""
        (self._files if staged.kind == FILE else self._others).append(staged)
        self._bytes += staged.size

    def count(self, files: int, size: int) -> None:
        """Note files that have arrived."""
        self.files += files
        self.size += size

    @property
    def has_files(self) -> bool:
        """Whether `publish_files` has anything to do."""
        return bool(self._files)

    @property
    def is_due(self) -> bool:
        """Whether it is time to `publish_files`."""
        return len(self._files) >= STAGED_FILES or self._bytes >= STAGED_BYTES

    def publish_files(self) -> None:
        """Give the staged files their names, which frees the room of those that they replace."""
        _sync(self._files)
        for staged in self._files:
            self._publish(staged)
        self._files.clear()
        self._bytes = 0

    def publish_all(self) -> None:
        """Give everything its name."""
        self.publish_files()
        _sync(self._others)
        over_files = []
        for staged in self._others:
            try:
                occupant = type_at(staged.final) if staged.may_replace else None
            except OSError as error:
                self._fail(staged, error)
                continue
            if occupant == stat.S_IFREG:
                over_files.append(staged)
            elif occupant == stat.S_IFLNK and staged.kind == FOLDER:  # One rename cannot do this.
                self._displace([staged])
            else:
                self._publish(staged)
        if self.is_incomplete:
            self._keep_occupants(over_files)
        else:
            self._displace(over_files)
        self._others.clear()

    def discard(self) -> None:
        """Remove what was not published."""
        for staged in (*self._files, *self._others):
            remove_tree(staged.temporary)

    def _publish(self, staged: Staged) -> None:
        replace = staged.may_replace or staged.kind == FOLDER  # A folder can replace only an empty one.
        try:
            rename_in_folder(staged.temporary, staged.final, replace=replace)
        except OSError as error:
            self._fail(staged, error)
        else:
            self._note_published(staged)

    def _displace(self, batch: list[Staged]) -> None:
        """Publish all of these in the place of what has their names, or none. What is there waits aside until then."""
        asides = [temporary_beside(staged.final) for staged in batch]
        try:
            with ExitStack() as undo:
                for staged, aside in zip(batch, asides, strict=True):
                    undo.callback(_put_back, staged, aside)
                    rename_in_folder(staged.final, aside, replace=False)
                    rename_in_folder(staged.temporary, staged.final, replace=False)
                undo.pop_all()
        except OSError as error:
            self._fail(staged, error)
            self._keep_occupants([other for other in batch if other is not staged])
            return
        for staged, aside in zip(batch, asides, strict=True):
            self._note_published(staged)
            try:
                at_any_depth(os.unlink, aside)
            except OSError as error:
                _warn_of_aside(staged, aside, error)

    def _keep_occupants(self, batch: list[Staged]) -> None:
        for staged in batch:
            self._fail(staged, OSError("it would displace a file, and the restore is incomplete"))

    def _note_published(self, staged: Staged) -> None:
        staged.published = True
        staged.volume.changed(os.path.dirname(staged.final) or b".")
        self.count(staged.files, staged.size)

    def _fail(self, staged: Staged, error: OSError) -> None:
        remove_tree(staged.temporary)
        self.on_failure(staged.final, error)


def _sync(batch: list[Staged]) -> None:
    for volume in {staged.volume for staged in batch}:
        volume.sync()


def _put_back(staged: Staged, aside: bytes) -> None:
    """Undo as much of a displacement as has happened."""
    try:
        if type_at(aside) is None:
            return
        if type_at(staged.temporary) is None and type_at(staged.final) is not None:
            rename_in_folder(staged.final, staged.temporary, replace=False)
        rename_in_folder(aside, staged.final, replace=False)
    except OSError as error:
        _warn_of_aside(staged, aside, error)


def _warn_of_aside(staged: Staged, aside: bytes, error: OSError) -> None:
    final = os.fsdecode(staged.final)
    log.warning("what was %s is left as %s: %s", final, os.fsdecode(aside), reason_of(error))
