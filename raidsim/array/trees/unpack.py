"""Restoring a tree. All that can arrive does, and the rest is named."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

from ...errors import DataLoss, InvalidInput, Unavailable
from ...support import atomic, filesystems
from ...support.progress import Meter
from ..files.snapshot import Snapshot
from ..packs.diskset import reason_of
from ..records.names import FILES, fault_of, name_of
from ..records.node import EXTENT, FILE, FOLDER, NO_DIGEST, Node
from .contents import Contents
from .destination import Destination, Folder, Written
from .holes import stored_spans
from .leftovers import is_lack_of_room, naming_leftovers, warn_of_leftovers
from .own import OwnPlaces
from .reading import has_content
from .salvage import Remains
from .staging import Staging

log = logging.getLogger(__name__)

_FILES_AT_A_TIME = 50_000
_LONGEST_OUTAGE = 60.0  # Seconds in which no file could be read, after which the others are not tried.

_Item = tuple[bytes, Node]


class _Outage(NamedTuple):
    """No file could be read since `began`. The last one that was tried lies in `packs`, and met `error`."""

    began: float
    packs: set[bytes]
    error: Unavailable


class Unpacking:
    """One restore of the tree or link at `key`. Names are checked, and links are made last."""

    def __init__(
        self, snapshot: Snapshot, key: bytes, own: OwnPlaces, meter: Meter, *, force: bool, salvage: bool
    ) -> None:
        self.snapshot, self.key, self.meter = snapshot, key, meter
        self.force, self.salvage = force, salvage
        self._staging = Staging(lambda path, error: self._fail(os.fsdecode(path), error))
        self._destination = Destination(own, self._staging, force=force)
        self._folders: dict[bytes, Folder | OSError] = {}
        self._links: list[_Item] = []
        self._first_names: dict[object, Written | None] = {}
        self._further_names: list[_Item] = []
        self._salvaged = 0
        self._lost: list[str] = []
        self._failures = 0
        self._first_failure = ""
        self._lacked_room = False
        self._outage: _Outage | None = None

    def run(self, dest: str, top: Node) -> tuple[int, int]:
        """Make `dest` the tree, or lay the tree over it. Returns the numbers of files and of bytes."""
        if top.kind == FOLDER and os.path.islink(dest.rstrip("/")) and os.path.isdir(dest):
            dest = os.path.realpath(dest)
        merging = os.path.isdir(dest) and not os.path.islink(dest)
        if merging and top.kind != FOLDER:
            raise InvalidInput(f"{dest} is a folder; give the name of a link to make")
        if not merging or not all(map(filesystems.is_system_name, os.listdir(dest))):
            atomic.refuse_existing(dest.rstrip("/") or dest, self.force)
        self.snapshot.warn_if_degraded()
        if self.meter.progress:
            self.meter.total = sum(node.size for _, node in self._nodes())
        with closing(self._destination) as destination:
            try:
                self._write_all(dest, top, merging)
            except (DataLoss, Unavailable):  # The rest cannot even be listed, but what is here is sound.
                self._staging.is_incomplete = True
                destination.finish()
                raise
            if not merging:
                atomic.refuse_existing(dest.rstrip("/"), self.force)
            destination.finish()
        self._report_trouble(dest)
        return self._staging.files, self._staging.size

    def _write_all(self, dest: str, top: Node, merging: bool) -> None:
        record = None if self.key == FILES else self.snapshot.catalog.node(self.key)
        if merging:
            self._folders[self.key] = self._destination.enter(os.fsencode(dest), record)
        else:
            self._make_top(dest, top, record)
        if top.kind != FOLDER:
            return
        files = self._make_folders()
        while some := list(islice(files, _FILES_AT_A_TIME)):
            self._write_files(some)
        self._write_links(self._links)
        copies = [item for item in self._further_names if not self._add_name(*item)]
        self._write_files([item for item in copies if item[1].kind == FILE])
        self._write_links([item for item in copies if item[1].kind != FILE])

    def _make_top(self, dest: str, top: Node, record: Node | None) -> None:
        """Begin `dest` as a new folder or link. Nothing can arrive without it, so a failure is raised."""
        parent = self._destination.enter(os.fsencode(atomic.prepare_folder_of(dest)), unlock=False)
        name = os.fsencode(os.path.basename(dest.rstrip("/")))
        with naming_leftovers(dest):
            if top.kind == FOLDER:
                self._folders[self.key] = self._destination.add_folder(parent, name, record)
            else:
                self._destination.add_link(parent, name, top)

    def _write_links(self, links: list[_Item]) -> None:
        if links:
            self._staging.publish_files()  # They may have taken the last of the room.
        for key, node in links:
            try:
                self._note_written(node, self._destination.add_link(*self._place_of(key), node))
            except OSError as error:
                self._fail(name_of(key), error)

    def _note_written(self, node: Node, written: Written) -> None:
        if node.link:
            self._first_names[_inode_of(node)] = written

    def _add_name(self, key: bytes, node: Node) -> bool:
        """Make a hard link to what was restored. Returns False if this name needs a copy of its own."""
        first = self._first_names[_inode_of(node)]
        try:
            if not first or not self._destination.add_name(*self._place_of(key), first, node):
                return False
            self.meter.advance(node.size)
        except OSError as error:
            self._fail(name_of(key), error)
        return True

    def _nodes(self) -> Iterator[_Item]:
        catalog = self.snapshot.catalog
        return catalog.nodes() if self.key == FILES else catalog.subtree(self.key)

    def _place_of(self, key: bytes) -> tuple[Folder, bytes]:
        """The real folder and the name in it for a key. Raises the error of a folder that could not be made."""
        parent, name = _split(key)
        folder = self._folders[parent]
        if isinstance(folder, OSError):
            raise OSError(folder.errno, reason_of(folder))
        return folder, name

    def _make_folders(self) -> Iterator[_Item]:
        """Go through the records, making every folder, and yield the files."""
        for key, node in self._nodes():
            if key == self.key:
                continue
            if fault := fault_of(key):
                self._fail(name_of(key), OSError(fault))
                continue
            if key.rpartition(b"\0")[0] not in self._folders:
                self._make_implied_folders(key)
            if node.link:
                if (inode := _inode_of(node)) in self._first_names:
                    self._further_names.append((key, node))
                    continue
                self._first_names[inode] = None
            if node.kind == FILE:
                yield key, node
            elif node.kind == FOLDER:
                self._make_folder(key, node)
            else:
                self._links.append((key, node))

    def _make_implied_folders(self, key: bytes) -> None:
        """Make the folders above a name that have no record of their own."""
        implied, above = [], _split(key)[0]
        while above not in self._folders:
            implied.append(above)
            above = _split(above)[0]
        for above in reversed(implied):
            self._make_folder(above, None)

    def _make_folder(self, key: bytes, node: Node | None) -> None:
        try:
            self._folders[key] = self._destination.add_folder(*self._place_of(key), node)
        except OSError as error:
            self._folders[key] = error
            if node:  # Otherwise it is only implied by what lies in it, and that is named.
                self._fail(name_of(key), error)

    def _write_files(self, files: list[_Item]) -> None:
        """In the order of their packs, so that each block is read once however the tree came to be."""
        files.sort(key=lambda item: EXTENT.unpack_from(item[1].body) if item[1].body else ())
        with closing(Contents(self.snapshot, files, self.meter)) as contents:
            for index, (key, node) in enumerate(files):
                if self._outage and self._outage.packs == _packs_of(node):
                    self._fail(name_of(key), self._outage.error)
                    continue
                try:
                    self._write_file(key, node, contents, index)
                    self._outage = None
                except DataLoss as error:
                    if error.lost != (name_of(key),):
                        raise
                    self._lost += error.lost
                    self._staging.is_incomplete = True
                    if self.salvage:
                        self._write_remains(key, node)
                except Unavailable as error:
                    began = self._outage.began if self._outage else time.monotonic()
                    if time.monotonic() - began > _LONGEST_OUTAGE:
                        raise
                    self._outage = _Outage(began, _packs_of(node), error)
                    self._fail(name_of(key), error)
                except OSError as error:
                    self._fail(name_of(key), error)
                if self._staging.is_due:
                    self._staging.publish_files()

    def _write_file(self, key: bytes, node: Node, contents: Contents, index: int) -> None:
        """Where room runs out, free what the staged files replace. Then a file that is there already will do."""
        destination, done = self._destination, self.meter.done
        folder, name = self._place_of(key)
        try:
            written = destination.add_file(folder, name, node, contents.of(index))
        except OSError as error:
            if not is_lack_of_room(error):
                raise
            self.meter.done = done
            if self._staging.has_files:
                self._staging.publish_files()
                self._write_file(key, node, contents, index)
            elif destination.keep_file(folder, name, node, partial(has_content, node)):
                self.meter.advance(node.size)
            else:
                raise
        else:
            if node.link:
                self._note_written(node, written)

    def _write_remains(self, key: bytes, node: Node) -> None:
        """A salvaged file replaces nothing, and gets the present time, so that it never passes for the real one."""
        remains = Remains(self.snapshot, key, node, 0, node.size)
        try:
            folder, name = self._place_of(key)
            if self._destination.has(folder, name):
                log.warning("%s was not salvaged: the file that is there may be better", name_of(key))
                return
            self._destination.add_file(folder, name, node.touched(time.time_ns()), remains)
        except DataLoss:
            return
        except (OSError, Unavailable) as error:
            self._fail(name_of(key), error)
        else:
            self._salvaged += 1
            remains.warn()

    def _fail(self, name: str, error: OSError | Unavailable) -> None:
        reason = reason_of(error) if isinstance(error, OSError) else str(error)
        self._failures += 1
        self._lacked_room |= is_lack_of_room(error)
        self._staging.is_incomplete = True
        self._first_failure = self._first_failure or f"{name}: {reason}"
        log.warning("%s was not restored: %s", name, reason, extra={"remedy": getattr(error, "remedy", None)})

    def _report_trouble(self, dest: str) -> None:
        if self._lacked_room:
            warn_of_leftovers(self._destination.entered)
        failures = f"{self._failures:,} names could not be written to {dest} ({self._first_failure})"
        if self._lost:
            message = f"{len(self._lost):,} files cannot be recovered"
            if self._salvaged:
                message += f" (what survives of {self._salvaged:,} was salvaged)"
            if self._failures:
                message += f", and {failures}"
            raise DataLoss(
                f"{message}; the other {self._staging.files - self._salvaged:,} are in {dest}",
                sorted(self._lost),
            )
        if self._failures:
            raise Unavailable(f"{failures}; all others were")


def _split(key: bytes) -> tuple[bytes, bytes]:
    """The key of the folder above, and the name in it."""
    parent, _, name = key.rpartition(b"\0")
    return (parent, name) if parent else (FILES, key.removeprefix(FILES))


def _packs_of(node: Node) -> set[bytes]:
    return {pack for pack, _, _ in node.stored_extents}


def _inode_of(node: Node) -> object:
    """Equal for names that may be one file. Those of a group part ways if only one of them is changed."""
    if node.kind != FILE or node.digest == NO_DIGEST:
        return node._replace(stamp=0)
    return node._replace(stamp=0, body=b""), *stored_spans(node)
