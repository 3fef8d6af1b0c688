"""Storing files and trees. Nothing is passed over in silence, and nothing is stored torn."""

import logging
import os
import stat
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from xxhash import xxh3_128_digest

from ...errors import InvalidInput
from ...support.filesystems import MountPoints
from ...support.progress import Meter
from ...support.walk import Found, Signature, SourceChanged, has_changed, kind_at, open_file, walk
from ..files.batch import Batch
from ..files.packer import CHUNK_BYTES
from ..packs.diskset import reason_of
from ..records.names import MAX_PART_BYTES, fault_of, first_child
from ..records.node import FILE, FOLDER, LINK, NO_DIGEST, Node
from .attributes import read_attributes
from .copies import StoredCopies
from .holes import data_spans, stored_spans
from .own import OWN_PLACE, OwnPlaces
from .paths import call_on_folder
from .plan import Plan
from .reading import pack_sparse, pack_whole
from .remote import RemoteFile, store_remotely
from .reports import Omission, PutOptions, PutReport
from .sources import SPECIAL_FILE, WAS_MOUNTED, Source, node_of, refuse_vanished_source, total_size

log = logging.getLogger(__name__)

# A long put commits, between two files, once it has gathered any of these.
CHECKPOINT_BYTES_PER_TASK = 256 << 20
CHECKPOINT_RECORDS = 120_000
CHECKPOINT_SECONDS = 15.0

_KINDS = {"file": FILE, "folder": FOLDER, "link": LINK}


class _FirstName(NamedTuple):
    """What was recorded for a file or link that has more names, and the state that it was in."""

    signature: Signature
    node: Node


def _traits(node: Node) -> tuple[int, int, int]:
    """What a rename keeps, and can be seen without opening anything."""
    return node.kind, node.size, node.mtime_ns


class Ingest:
    """One put. With `checkpoints` it commits as it goes; otherwise the owner of the batch does."""

    def __init__(
        self, batch: Batch, sources: Sequence[Source], options: PutOptions, meter: Meter, *, checkpoints: bool
    ) -> None:
        self.batch, self.meter, self.checkpoints = batch, meter, checkpoints
        self._sources, self._options = sources, options
        writer = batch.writer
        self._own = OwnPlaces(writer.array, with_folder=True)
        self._copies = StoredCopies(
            writer.array.config, writer.disks, writer.root, sources, force=options.force
        )
        self._mounts = MountPoints()
        self._gone: dict[bytes, bool] = {}  # This and the next are as in `Plan`.
        self._unmounted: dict[bytes, Omission] = {}
        self._unread: set[tuple[int, int, int]] = set()  # The kinds, sizes and times of what failed.
        self._first_names: dict[tuple[int, int], _FirstName] = {}
        self._remote = writer.settings.executor is not None
        self._queue: list[tuple[bytes, Node, Node | None, RemoteFile]] = []  # Key, new and old record.
        self._new_prefix: bytes | None = None  # The catalog has nothing below it, which saves lookups.
        self._skipped: list[Omission] = []
        self._failed: list[Omission] = []
        self._possible_rot: list[str] = []
        self._files = self._bytes = self._unchanged = self._moved = self._removed = self._committed = 0
        self._set_checkpoint()

    def run(self) -> PutReport:
        """Store the sources, and report what became of each thing in them.

        What has gone from them is removed last, when all that only moved has its new name.
        """
        options = self._options
        options.check_snapshot(self.batch.catalog)
        for source in self._sources:
            self._own.refuse_source(source.path)
            self.batch.check_place(source.key, _KINDS[kind_at(source.path)])
        if options.delete or options.max_changes is not None:
            self._plan()
        if self.meter.progress:
            self.meter.total = total_size(self._sources, options.excludes)
        try:
            for source in self._sources:
                self._store_tree(source)
            self._store_queue()
            self._keep_old_names_of_unread()
            for key in reversed([*self._gone]):
                self._remove(key)
                self._checkpoint_if_due()
            if options.snapshot is not None:
                self.batch.take_snapshot(options.snapshot)
            self._checkpoint()
        except BaseException:
            if self.checkpoints:
                log.warning(
                    "the put stopped with %d files committed; run it again for the rest", self._committed
                )
            raise
        return PutReport(
            files=self._files,
            stored_bytes=self._bytes,
            unchanged=self._unchanged,
            skipped=(*self._skipped,),
            failed=(*self._failed,),
            possible_rot=(*self._possible_rot,),
            moved=self._moved,
            removed=self._removed,
        )

    def _plan(self) -> None:
        """Find what has gone from the sources, and refuse a put that would change too much."""
        copies = None if self._options.max_changes is None else self._copies
        plan = Plan(self.batch.catalog, self._own, copies, self._options, self.meter)
        for source in self._sources:
            plan.compare(source)
        plan.refuse_excess()
        self._gone, self._unmounted = plan.gone, plan.unmounted
        for omission in plan.unmounted.values():
            self._omit(self._failed, os.fsencode(omission.path), omission.reason)

    def _store_tree(self, source: Source) -> None:
        """The walk is in key order, so that a tree is later read from its packs front to back."""
        for found in walk(source.path, self._fail, self._options.excludes):
            try:
                self._visit(source.key_of(found), found)
            except (OSError, InvalidInput) as error:
                self._fail(found, error)
            self._checkpoint_if_due()

    def _keep_old_names_of_unread(self) -> None:
        """What could not be read may have been renamed, and then its old name has the only stored copy."""
        if not self._unread:
            return
        kept: bytes | None = None  # What lies in a folder that stays, stays too.
        for key in [*self._gone]:
            if kept and key.startswith(kept):
                del self._gone[key]
            elif (node := self.batch.catalog.node(key)) and _traits(node) in self._unread:
                del self._gone[key]
                kept = first_child(key)

    def _remove(self, key: bytes) -> None:
        """Remove a name that has gone from the source. A folder stays if something in it does."""
        is_folder = self._gone.pop(key)
        if not is_folder or not self.batch.has_contents(key):
            self._removed += self.batch.delete([key], recursive=False)

    def _visit(self, key: bytes, found: Found) -> None:
        if self._gone:
            self._gone.pop(key, None)  # It has come back since the plan was made.
        if found.kind == "special":
            self._omit(self._skipped, found.path, SPECIAL_FILE)
            return
        if len(key) > MAX_PART_BYTES and (fault := fault_of(key)):
            raise InvalidInput(fault)
        is_new = self._new_prefix is not None and key.startswith(self._new_prefix)
        old = None if is_new else self.batch.catalog.node(key)
        refuse_vanished_source(found, old, self._options.excludes)
        if found.kind == "folder":
            self._store_folder(key, found, old, is_new)
            return
        if not is_new and (not old or old.kind == FOLDER):
            if self._gone and self.batch.has_contents(key):
                self._remove_contents(key)
            self.batch.check_place(key, _KINDS[found.kind])
        if found.kind == "file":
            if old and old.stamp and not old.link and self._copies.is_untouched(old, found.status()):
                self._unchanged += 1
                self.meter.advance(old.size)
            else:
                self._store_file(key, found.path, old)
        else:
            self._store_link(key, found, old)

    def _remove_contents(self, folder: bytes) -> None:
        """Clear a folder whose name now belongs to a file or link."""
        for key in reversed([key for key, _ in self.batch.catalog.subtree(folder) if key in self._gone]):
            self._remove(key)

    def _store_folder(self, key: bytes, found: Found, old: Node | None, is_new: bool) -> None:
        if key in self._unmounted:
            found.prune()
            return
        status = found.status()
        if self._own.includes(found.path, status):
            found.prune()
            self._omit(self._skipped, found.path, OWN_PLACE)
            return
        found.children()  # A folder that cannot be listed must not be stored as an empty one.
        attributes = call_on_folder(found.path, read_attributes)
        if not is_new and not self.batch.has_contents(key):
            self._new_prefix = first_child(key)
        stamp = old.stamp if old and old.kind == FOLDER else 0
        if found.path in self._mounts:
            stamp = WAS_MOUNTED
        if (node := node_of(FOLDER, status, stamp, attributes=attributes)) != old:
            self.batch.record(key, node, old)

    def _store_link(self, key: bytes, found: Found, old: Node | None) -> None:
        status = found.status()
        node = node_of(LINK, status, body=found.target(), attributes=read_attributes(found.path))
        if status.st_nlink > 1:
            first = self._first_name(status)
            node = first or self._note_first_name(key, status, node)
        self._record(key, node, old, changed=node != old)

    def _store_file(self, key: bytes, path: bytes, old: Node | None) -> None:
        descriptor = open_file(path)
        try:
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise SourceChanged
            if status.st_nlink > 1 and (first := self._first_name(status)):
                self._store_further_name(key, first, old)
            elif old or status.st_nlink > 1 or not self._add_small(key, descriptor, status):
                self._store_open_file(key, path, descriptor, status, old)
        finally:
            os.close(descriptor)

    def _add_small(self, key: bytes, descriptor: int, status: os.stat_result) -> bool:
        """The short way for most files of a large tree: new, small, without holes. Returns False for any other."""
        size = status.st_size
        if (
            size >= CHUNK_BYTES
            or status.st_blocks * 512 < size
            or self._remote
            or self._copies.may_have_moved(status)
        ):
            return False
        stamp, attributes = self._copies.stamp(descriptor, status), read_attributes(descriptor)
        data = os.pread(descriptor, size + 1, 0)
        if len(data) != size:
            return False
        self.meter.advance(size)
        if has_changed((size, status.st_mtime_ns, status.st_ctime_ns), os.fstat(descriptor)):
            raise SourceChanged
        _, digest, body = self.batch.packer.add(data)
        self.batch.record(key, node_of(FILE, status, stamp, digest, body, attributes), None)
        self._files += 1
        self._bytes += size
        return True

    def _store_open_file(
        self, key: bytes, path: bytes, descriptor: int, status: os.stat_result, old: Node | None
    ) -> None:
        """Keep the stored bytes if the file is unchanged or has only moved. Otherwise pack it, or queue it."""
        copies, attributes = self._copies, read_attributes(descriptor)
        stamp, is_linked = copies.stamp(descriptor, status), status.st_nlink > 1
        is_unchanged = old is not None and copies.is_unchanged(old, descriptor, status, stamp)
        same = old if is_unchanged else copies.find_moved(descriptor, status)
        if same:
            node = node_of(FILE, status, stamp, same.digest, same.body, attributes)
            node = node._replace(metadata=same.metadata, headers=same.headers)
            if is_linked:
                node = self._note_first_name(key, status, node)
            if not is_unchanged:
                self._moved += 1
                self._share(node)
            self._record(key, node, old, changed=not is_unchanged)
            self.meter.advance(node.size)
            return
        spans, before = data_spans(descriptor, status), Signature.of(status)
        if self._remote and before.size and spans is None and not is_linked:
            node = node_of(FILE, status, stamp, attributes=attributes)
            self._queue.append((key, node, old, RemoteFile(path, before)))
            self._bytes += before.size
            return
        if spans is None:
            stored, digest, body = pack_whole(self.batch, descriptor, before, self.meter)
        else:
            stored, digest, body = pack_sparse(self.batch, descriptor, before, spans, self.meter)
        node = node_of(FILE, status, stamp, digest, body, attributes)
        if spans is None and stored != node.size:  # Its stated size was false.
            node = node._replace(size=stored)
        if is_linked:
            node = self._note_first_name(key, status, node)
        self._record_content(key, path, node, old)
        self._bytes += stored

    def _first_name(self, status: os.stat_result) -> Node | None:
        """What this put has recorded under another name of the same file, unless that has changed since."""
        first = self._first_names.get((status.st_dev, status.st_ino))
        return first.node if first and first.signature == Signature.of(status) else None

    def _note_first_name(self, key: bytes, status: os.stat_result, node: Node) -> Node:
        """Start a group of hard links. Its id comes from its first name, which outlasts device numbers."""
        node = node._replace(link=xxh3_128_digest(key))
        self._first_names[status.st_dev, status.st_ino] = _FirstName(Signature.of(status), node)
        return node

    def _store_further_name(self, key: bytes, node: Node, old: Node | None) -> None:
        if node != old:
            self._share(node)
        is_unchanged = old is not None and (old.digest, old.mtime_ns) == (node.digest, node.mtime_ns)
        self._record(key, node, old, changed=not is_unchanged)
        self.meter.advance(node.size)

    def _share(self, node: Node) -> None:
        self.batch.note_shared(pack for pack, _, _ in node.stored_extents)

    def _record_content(self, key: bytes, path: bytes, node: Node, old: Node | None) -> None:
        """Record a file that was just read. New bytes under the old size and time are what rot looks like."""
        self._record(key, node, old, changed=True)
        if not old or old.digest in (NO_DIGEST, node.digest):
            return
        if (old.size, old.mtime_ns) == (node.size, node.mtime_ns) and stored_spans(old) == stored_spans(node):
            self._possible_rot.append(os.fsdecode(path))
            log.warning(
                "%s has other bytes but the same size and time: possible rot, unless a program edited it so; "
                "it replaces the stored copy",
                os.fsdecode(path),
            )

    def _record(self, key: bytes, node: Node, old: Node | None, *, changed: bool) -> None:
        if node != old:
            self.batch.record(key, node, old)
        if changed:
            self._files += 1
        else:
            self._unchanged += 1

    def _store_queue(self) -> None:
        """Have the workers store the files that were left for them."""
        queue, self._queue = self._queue, []
        outcomes = store_remotely(self.batch, [file for *_, file in queue], self.meter) if queue else ()
        for (key, node, old, file), outcome in zip(queue, outcomes, strict=True):
            if isinstance(outcome, str):
                self._bytes -= node.size
                self._omit(self._failed, file.path, outcome)
            else:
                digest, body = outcome
                self._record_content(key, file.path, node._replace(digest=digest, body=body), old)

    def _checkpoint(self) -> None:
        self._store_queue()
        if self.checkpoints:
            self.batch.commit()
            self._copies.follow(self.batch.writer.root)
            self._committed = self._files
        self._set_checkpoint()

    def _checkpoint_if_due(self) -> None:
        if self.checkpoints and (
            self._bytes >= self._bytes_due
            or len(self.batch.changes) + len(self._queue) >= CHECKPOINT_RECORDS
            or time.monotonic() >= self._time_due
        ):
            self._checkpoint()

    def _set_checkpoint(self) -> None:
        self._bytes_due = self._bytes + CHECKPOINT_BYTES_PER_TASK * self.batch.writer.settings.tasks
        self._time_due = time.monotonic() + CHECKPOINT_SECONDS

    def _fail(self, found: Found, error: OSError | InvalidInput) -> None:
        found.prune()
        if self._gone and found.kind in _KINDS:
            with suppress(OSError):
                self._unread.add(_traits(node_of(_KINDS[found.kind], found.status())))
        self._omit(self._failed, found.path, reason_of(error) if isinstance(error, OSError) else str(error))

    def _omit(self, omissions: list[Omission], path: bytes, reason: str) -> None:
        omissions.append(Omission(os.fsdecode(path), reason))
        log.warning("%s was not stored: %s", os.fsdecode(path), reason)
