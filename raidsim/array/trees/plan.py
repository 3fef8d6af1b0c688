"""Comparing real trees with what is stored, before a put changes anything.

A walk and the catalog have the same order, so one pass over both finds what has gone from the source.
"""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence

from ...errors import InvalidInput, Remedy
from ...support.filesystems import MountPoints
from ...support.progress import Meter
from ...support.walk import Found, open_file, walk
from ..catalog.tree import Catalog
from ..files.snapshot import Snapshot
from ..packs.diskset import reason_of
from ..records.names import first_child, name_of, parents
from ..records.node import FOLDER, LINK, Node
from .copies import StoredCopies
from .holes import data_spans
from .own import OWN_PLACE, OwnPlaces
from .reports import Action, Change, Omission, PutOptions, PutReport
from .sources import SPECIAL_FILE, WAS_MOUNTED, Source, counts_as_empty, node_of, refuse_vanished_source

log = logging.getLogger(__name__)

_NOT_MOUNTED = "it looks like a filesystem that is not mounted, so what is stored of it stays"

_Identity = tuple[int, int, bytes]


class Plan:
    """What a put would change. Only with `copies` does it look at files, and not just at their names.

    `gone` has the keys to remove, in order, each with whether it is a folder. `unmounted` has the folders to
    leave alone.
    """

    def __init__(
        self, catalog: Catalog, own: OwnPlaces, copies: StoredCopies | None, options: PutOptions, meter: Meter
    ) -> None:
        self.gone: dict[bytes, bool] = {}
        self.unmounted: dict[bytes, Omission] = {}
        self._catalog, self._own, self._copies, self._options = catalog, own, copies, options
        self._meter = meter
        self._mounts = MountPoints()
        self._spared = b"\0"  # Nothing whose key starts with this counts as deleted.
        self._changes: list[tuple[Action, bytes]] = []
        self._skipped: list[Omission] = []
        self._failed: list[Omission] = []
        self._inodes: set[tuple[int, int]] = set()
        # A file that leaves one name and arrives under another has only moved.
        self._departures: Counter[_Identity] = Counter()
        self._arrivals: Counter[_Identity] = Counter()
        self._stored = self._unchanged = self._bytes = 0

    def compare(self, source: Source) -> None:
        """Add what would become of one source."""
        stored = self._counting_files(self._catalog.subtree(source.key))
        record = next(stored, None)
        for found in walk(source.path, lambda *_: None, self._options.excludes):
            self._meter.advance(0)
            key, old = source.key_of(found), None
            while record and record[0] <= key:
                if record[0] == key:
                    old = record[1]
                else:
                    self._missing(source, *record)
                record = next(stored, None)
            has_contents = record is not None and record[0].startswith(first_child(key))
            try:
                self._visit(key, found, old, has_contents)
            except OSError as error:
                self._spare(key, found)
                self._failed.append(Omission(os.fsdecode(found.path), reason_of(error)))
        while record:
            self._missing(source, *record)
            record = next(stored, None)

    def excess(self) -> str | None:
        """Says so if more would be replaced or removed than is allowed. A file that only moves is neither."""
        replaced = self._count("replace")
        removed = (self._departures - self._arrivals).total()
        limit = self._options.max_changes
        if limit is None or not self._stored or (replaced + removed) / self._stored <= limit:
            return None
        return (
            f"this would replace {replaced:,} and remove {removed:,} of {self._stored:,} stored files, "
            f"which is more than {limit * 100:g}%"
        )

    def refuse_excess(self) -> None:
        """Raise if more would be replaced or removed than is allowed."""
        if excess := self.excess():
            raise InvalidInput(f"{excess}; nothing was changed", remedy=Remedy("review changes"))

    def report(self) -> PutReport:
        """The report of a dry run."""
        removals = [Change("remove", name_of(key)) for key, is_folder in self.gone.items() if not is_folder]
        return PutReport(
            files=len(self._changes),
            stored_bytes=self._bytes,
            unchanged=self._unchanged,
            skipped=(*self._skipped,),
            failed=(*self.unmounted.values(), *self._failed),
            moved=self._count("move"),
            removed=len(removals),
            changes=(*(Change(action, name_of(key)) for action, key in self._changes), *removals),
        )

    def _count(self, action: Action) -> int:
        return sum(1 for each, _ in self._changes if each == action)

    def _counting_files(self, records: Iterator[tuple[bytes, Node]]) -> Iterator[tuple[bytes, Node]]:
        for record in records:
            if record[1].kind != FOLDER:
                self._stored += 1
            yield record

    def _missing(self, source: Source, key: bytes, node: Node) -> None:
        """Decide on a stored name that the walk did not come to."""
        if not self._options.delete or key.startswith(self._spared):
            return
        name, is_folder = key[len(source.key) + 1 :].replace(b"\0", b"/"), node.kind == FOLDER
        excludes = self._options.excludes
        is_excluded = excludes is not None and excludes.match(name, is_folder=is_folder)
        was_mounted = is_folder and node.stamp == WAS_MOUNTED
        if not is_excluded and not was_mounted:
            self.gone[key] = is_folder
            if not is_folder:
                self._departures[_identity(node)] += 1
            return
        if not is_excluded:  # Desktops remove a mount point when they unmount it.
            self.unmounted[key] = Omission(os.fsdecode(os.path.join(source.path, name)), _NOT_MOUNTED)
        self._spared = first_child(key)
        for parent in parents(key):
            self.gone.pop(parent, None)

    def _visit(self, key: bytes, found: Found, old: Node | None, has_contents: bool) -> None:
        refuse_vanished_source(found, old, self._options.excludes)
        if found.kind == "special":
            self._skip(key, found, SPECIAL_FILE)
        elif found.kind == "folder":
            if self._own.includes(found.path, found.status()):
                self._skip(key, found, OWN_PLACE)
                return
            found.children()
            if self._options.delete and has_contents and self._looks_unmounted(key, found, old):
                self._spare(key, found)
                self.unmounted[key] = Omission(os.fsdecode(found.path), _NOT_MOUNTED)
            elif old and old.kind != FOLDER:
                self._departures[_identity(old)] += 1
        elif has_contents and not (self._options.delete and found.name):
            # A source itself never replaces a folder: one that can no longer be seen passes for a file.
            raise OSError(f"{name_of(key)!r} is stored as a folder")
        elif self._copies:
            old = old if old and old.kind != FOLDER else None
            action = self._link(found, old) if found.kind == "link" else self._file(found, old, self._copies)
            if action:
                self._changes.append((action, key))
            else:
                self._unchanged += 1

    def _looks_unmounted(self, key: bytes, found: Found, old: Node | None) -> bool:
        """A source or a mount point that is empty; or a former mount point without most of its files."""
        was_mounted = old is not None and old.kind == FOLDER and old.stamp == WAS_MOUNTED
        is_mounted = found.path in self._mounts
        if not (was_mounted or is_mounted or not found.name):
            return False
        if was_mounted and not is_mounted:
            return self._lacks_most_files(key, found)
        return counts_as_empty(found, self._options.excludes)

    def _lacks_most_files(self, key: bytes, found: Found) -> bool:
        """A few names prove nothing, since programs make their folders and logs anew on a bare mount point."""
        balance = 0
        for below, node in self._catalog.subtree(key):
            if node.kind != FOLDER:
                path = found.path + below[len(key) :].replace(b"\0", b"/")
                balance += 1 if os.path.lexists(path) else -1
        return balance <= 0

    def _link(self, found: Found, old: Node | None) -> Action | None:
        link = node_of(LINK, found.status(), body=found.target())
        if old and old.kind == LINK and _identity(old) == _identity(link):
            return None
        self._arrivals[_identity(link)] += 1
        return "replace" if old else "add"

    def _file(self, found: Found, old: Node | None, copies: StoredCopies) -> Action | None:
        descriptor = open_file(found.path)
        try:
            status = os.fstat(descriptor)
            is_further_name = (status.st_dev, status.st_ino) in self._inodes
            if status.st_nlink > 1:
                self._inodes.add((status.st_dev, status.st_ino))
            if old and copies.is_unchanged(old, descriptor, status, copies.stamp(descriptor, status)):
                return None
            if moved := copies.find_moved(descriptor, status):
                self._arrivals[_identity(moved)] += 1
                if old:
                    self._departures[_identity(old)] += 1
                return "move"
            if not is_further_name:
                spans = data_spans(descriptor, status)
                self._bytes += status.st_size if spans is None else sum(stop - start for start, stop in spans)
            return "replace" if old else "add"
        finally:
            os.close(descriptor)

    def _skip(self, key: bytes, found: Found, reason: str) -> None:
        self._spare(key, found)
        self._skipped.append(Omission(os.fsdecode(found.path), reason))

    def _spare(self, key: bytes, found: Found) -> None:
        """Look no deeper here, and keep whatever is stored below this key."""
        found.prune()
        self._spared = first_child(key)


def _identity(node: Node) -> _Identity:
    """What a file or link keeps when it is moved."""
    return node.size, node.mtime_ns, node.body if node.kind == LINK else node.digest


def preview(snapshot: Snapshot, sources: Sequence[Source], options: PutOptions, meter: Meter) -> PutReport:
    """A dry run, which only reads. It warns of all that the put would."""
    options.check_snapshot(snapshot.catalog)
    array = snapshot.array
    own = OwnPlaces(array, with_folder=True)
    copies = StoredCopies(array.config, array.disks, array.root, sources, force=options.force)
    plan = Plan(snapshot.catalog, own, copies, options, meter)
    for source in sources:
        own.refuse_source(source.path)
        plan.compare(source)
    report = plan.report()
    for omission in (*report.skipped, *report.failed):
        log.warning("%s would not be stored: %s", omission.path, omission.reason)
    if excess := plan.excess():
        log.warning("%s, so the put would be refused", excess)
    return report
