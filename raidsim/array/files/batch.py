"""Changes to the namespace, gathered for one atomic commit."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from xxhash import xxh3_128_digest

from ...errors import AlreadyExists, InvalidInput, NoQuorum, NotFound, Remedy
from ...support.progress import Meter
from ...support.streams import ReadInto
from ..catalog.segments import TOMBSTONE
from ..commit.writer import Writer
from ..records.history import Epochs, SnapshotRecord, birth_of, history_key, snapshot_key, with_birth
from ..records.names import (
    EPOCHS,
    FILES,
    NODES,
    PACKS,
    Name,
    fault_of,
    first_child,
    name_of,
    parents,
    past_subtree,
)
from ..records.node import EXTENT, FILE, FOLDER, NO_DIGEST, Node, join, section
from ..records.pack import Pack
from .file import already_stored, not_stored
from .history import SnapshotInfo, first_unfrozen_epoch, new_snapshot_key
from .packer import Buffers, Content, Packer, new_buffers
from .tally import Tally

MAX_EXTENTS = 4_000_000  # A file's record must fit in a catalog page.


class Batch:
    """Gathers changes and commits them together, after which it starts empty.

    A change that raises leaves the others as they were.
    """

    def __init__(self, writer: Writer, buffers: Buffers | None = None) -> None:
        self.writer = writer
        self.commits = 0
        self._buffers = buffers or new_buffers()
        self._busy = False
        self._undo: list[tuple[bytes, bytes | None]] = []  # What `changes` held, inside inner savepoints.
        self._depth = 0
        self._start()

    def _start(self) -> None:
        self.changes: dict[bytes, bytes] = {}
        self.catalog = self.writer.catalog(self.changes)
        self._tally = Tally()
        self._folders: set[bytes] = set()  # All that have had something recorded below them.
        self._known_epochs: Epochs | None = None

    @cached_property
    def packer(self) -> Packer:
        """Takes the bytes of new files. A batch that stores none never makes one."""
        return Packer(self.writer, self._buffers)

    @property
    def is_empty(self) -> bool:
        """Whether nothing has been changed or written since the last commit."""
        return not self.changes and ("packer" not in vars(self) or self.packer.is_empty)

    def close(self) -> None:
        """Wait for the writes of packs that are under way. This commits nothing."""
        if "packer" in vars(self):
            self.packer.close()

    @contextmanager
    def one_change(self) -> Iterator[None]:
        """Keep changes from nesting. One calls the user's stream and callback midway, which could start another."""
        if self._busy:
            raise InvalidInput("the array cannot be changed from the stream or callback of another change")
        self._busy = True
        try:
            yield
        finally:
            self._busy = False

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """After an error, the changes of this block are taken back. The outermost drops the whole batch."""
        mark = len(self._undo)
        self._depth += 1
        try:
            yield
        except BaseException:
            self._take_back(mark)
            raise
        finally:
            self._depth -= 1
            if self._depth == 1:
                self._undo.clear()

    def _set(self, key: bytes, value: bytes) -> None:
        if self._depth > 1:
            self._undo.append((key, self.changes.get(key)))
        self.changes[key] = value

    def _take_back(self, mark: int) -> None:
        if len(self._undo) <= mark:
            return
        while len(self._undo) > mark:
            key, value = self._undo.pop()
            if key.startswith(NODES) and (node := self.catalog.node(key)):
                self._tally.count(key, node, -1)
            del self.changes[key]
            if value is not None:
                self.changes[key] = value
            if key.startswith(NODES) and (node := self.catalog.node(key)):
                self._tally.count(key, node, 1)
        self._known_epochs = None
        named = (key for key, value in self.changes.items() if value and key.startswith(FILES))
        self._folders = {parent for key in named for parent in parents(key)}

    def put(
        self, key: bytes, read_into: ReadInto, meter: Meter, *, overwrite: bool = True, metadata: bytes = b""
    ) -> Node:
        """Store a stream as the whole content of a file."""
        self.check_new_file(key, overwrite)
        return self._record_file(key, self.packer.add_stream(read_into, meter), metadata, b"")

    def store(
        self,
        key: bytes,
        content: Content,
        *,
        overwrite: bool = True,
        metadata: bytes = b"",
        headers: bytes = b"",
    ) -> Node:
        """Make a file of bytes that have been written already, by this batch or by earlier ones."""
        self.check_new_file(key, overwrite)
        _, _, body = content
        self._require_readable(body)
        return self._record_file(key, content, metadata, headers)

    def check_new_file(self, key: bytes, overwrite: bool) -> None:
        """Refuse a name that a file cannot have, or may not take."""
        if not overwrite and (self.catalog.get(key) or self.has_contents(key)):
            raise already_stored(key)
        self.check_place(key, FILE)

    def _record_file(self, key: bytes, content: Content, metadata: bytes, headers: bytes) -> Node:
        size, digest, body = content
        old = self.catalog.node(key)
        node = old.touched(self.now()) if old and old.kind == FILE else Node.new(FILE, self.now())
        node = node._replace(size=size, digest=digest, body=body, metadata=metadata, headers=headers)
        return self.record(key, node, old)

    def _require_readable(self, body: bytes) -> None:
        """A file must not replace another if the disks that got its first bytes have gone since."""
        disks = self.writer.disks
        if any(member.seat not in disks.live or member.state != "active" for member in disks.members):
            for id in {id for id, _, _ in EXTENT.iter_unpack(body) if self.catalog.get(PACKS + id)}:
                pack = self.catalog.pack(id)
                if not pack.layout.survives(disks.odd_shards(pack) | disks.absent_from(pack.seats)):
                    raise NoQuorum(
                        "too few of the disks that hold this file's bytes are left",
                        remedy=Remedy("regain disks"),
                    )

    def hold(self, key: bytes, node: Node) -> None:
        """Record a piece of a stream or a part of an upload, in place of any with that key."""
        self.drop(key)
        self._set(key, node.encode())
        self._tally.count(key, node, 1)

    def drop(self, key: bytes) -> Node | None:
        """Remove a record that is not a live file's, and return what it was."""
        if node := self.catalog.node(key):
            self._tally.count(key, node, -1)
            self._set(key, TOMBSTONE)
        return node

    def write(self, key: bytes, offset: int, read_into: ReadInto, meter: Meter) -> Node:
        """Change part of a file by copy-on-write: the new bytes go to a new pack, and the extents map around them."""
        old = self.catalog.node(key)
        if not old or old.kind != FILE:
            raise NotFound(f"no file is stored as {name_of(key)!r}", remedy=Remedy("list"))
        if not 0 <= offset <= old.size:
            raise InvalidInput(f"offset {offset} is outside {name_of(key)!r}; its end is at {old.size}")
        size, digest, body = self.packer.add_stream(read_into, meter)
        if not size:
            return old
        head, tail = section(old.extents, 0, offset), section(old.extents, offset + size, old.size)
        node = old.touched(self.now())._replace(
            size=max(old.size, offset + size),
            digest=digest if offset == 0 and size >= old.size else NO_DIGEST,
            body=join((*head, *EXTENT.iter_unpack(body), *tail)),
        )
        return self.record(key, node, old)

    def make_folder(self, key: bytes) -> None:
        """Record a folder, so that it exists even while it is empty."""
        old = self.catalog.node(key)
        if old and old.kind != FOLDER:
            raise InvalidInput(f"{name_of(key)!r} is stored already, and is no folder")
        if not old:
            self.check_place(key, FOLDER)
            self.record(key, Node.new(FOLDER, self.now()), None)

    def delete(self, keys: Iterable[bytes], recursive: bool) -> int:
        """Remove these names, and return how many files and links went."""
        doomed: dict[bytes, bytes] = {}
        for key in keys:
            value = self.catalog.get(key)
            if (not value or Node.decode(value).kind == FOLDER) and self.has_contents(key):
                if not recursive:
                    raise InvalidInput(
                        f"{name_of(key)!r} is a folder that is not empty", remedy=Remedy("recursive")
                    )
                doomed.update(record for record in self.catalog.records(key, past_subtree(key)) if record[1])
            elif value:
                doomed[key] = value
            else:
                raise not_stored(key)
        before = self._tally.files
        while doomed:
            key, value = doomed.popitem()
            self._remove(key, Node.decode(value))
        return before - self._tally.files

    def rename(self, old: bytes, new: bytes, overwrite: bool) -> None:
        """Give a file, a link, or a folder with all in it another name."""
        for key, node in self._copy_records(old, new, overwrite):
            if self._remove(key, node):
                self.note_shared(pack for pack, _, _ in node.stored_extents)

    def copy(self, old: bytes, new: bytes, overwrite: bool) -> None:
        """Give a file, a link, or a folder with all in it a second name. Both share the same extents."""
        for _, node in self._copy_records(old, new, overwrite, apart=True):
            self.note_shared(pack for pack, _, _ in node.stored_extents)

    def note_shared(self, pack_ids: Iterable[bytes]) -> None:
        """Note that more than one file may refer to the same bytes of these packs."""
        self._tally.shared.update(pack_ids)

    def _copy_records(
        self, old: bytes, new: bytes, overwrite: bool, *, apart: bool = False
    ) -> list[tuple[bytes, Node]]:
        """Record all that is stored under `old` under `new` as well, and return the originals.

        Copies that are to stand `apart` are hard links only among themselves.
        """
        originals = list(self.catalog.subtree(old))
        if not originals:
            raise not_stored(old)
        if old == new:
            return []
        if new.startswith(first_child(old)):
            raise InvalidInput(f"{name_of(new)!r} would lie inside {name_of(old)!r}")
        kind = originals[0][1].kind if originals[0][0] == old else FOLDER
        replaced = self.catalog.node(new)
        if self.has_contents(new) or (replaced and (replaced.kind == FOLDER) != (kind == FOLDER)):
            what = "a file" if replaced and replaced.kind != FOLDER else "a folder"
            raise AlreadyExists(
                f"{name_of(new)!r} is stored already, as {what}, and cannot be replaced by that"
            )
        if replaced and not overwrite:
            raise already_stored(new)
        self.check_place(new, kind)
        copies = [(new + key[len(old) :], node) for key, node in originals]
        if fault := fault_of(max((key for key, _ in copies), key=len)):
            raise InvalidInput(f"a name below {name_of(new)!r} would be too long: {fault}")
        salt = self.writer.disks.new_id()
        for key, node in copies:
            if apart and node.link:
                node = node._replace(link=xxh3_128_digest(salt + node.link))
            self.record(key, node, replaced if key == new else None)
        return originals

    def has_contents(self, key: bytes) -> bool:
        """Whether anything is stored below this name."""
        below = self.catalog.records(first_child(key), past_subtree(key), changes=key in self._folders)
        return any(self.changes.get(child, value) for child, value in below)

    def check_place(self, key: bytes, kind: int) -> None:
        """Refuse a name that would keep the namespace from being a tree, and so from being restored."""
        for parent in parents(key):
            if parent in self._folders:
                break
            if (node := self.catalog.node(parent)) and node.kind != FOLDER:
                raise InvalidInput(
                    f"{name_of(key)!r} would lie below {name_of(parent)!r}, which is no folder"
                )
        if kind != FOLDER and self.has_contents(key):
            raise InvalidInput(
                f"{name_of(key)!r} is stored as a folder", remedy=Remedy("remove folder", name=name_of(key))
            )

    def record(self, key: bytes, node: Node, old: Node | None) -> Node:
        """Replace `old`, which is what the catalog holds for this key, by `node`."""
        if len(node.body) > MAX_EXTENTS * EXTENT.size:
            raise InvalidInput(
                f"{name_of(key)!r} would be in over {MAX_EXTENTS:,} pieces", remedy=Remedy("compact")
            )
        value = with_birth(node.encode(), self._epochs.current)
        if old:
            if self._keep_for_snapshots(key, old):
                self.note_shared(
                    {pack for pack, _, _ in old.stored_extents} & {pack for pack, _, _ in node.extents}
                )
            self._tally.count(key, old, -1)
        self._set(key, value)
        self._tally.count(key, node, 1)
        if key.rpartition(b"\0")[0] not in self._folders:
            self._folders.update(parents(key))
        if key in self._folders and node.kind != FOLDER:  # A file has taken the place of an emptied folder.
            self._folders = {
                other for other in self._folders if not first_child(other).startswith(first_child(key))
            }
        return node

    def relocate(self, key: bytes, node: Node, old: Node) -> None:
        """Give a live file or an old version other extents for the same bytes. That is no new version."""
        self._set(key, with_birth(node.encode(), birth_of(self.catalog.get(key) or b"")))
        self._tally.count(key, old, -1)
        self._tally.count(key, node, 1)

    def _remove(self, key: bytes, node: Node) -> bool:
        """Take a name out of the live files, and say whether a snapshot keeps it."""
        is_kept = self._keep_for_snapshots(key, node)
        self._tally.count(key, node, -1)
        self._set(key, TOMBSTONE)
        return is_kept

    # Snapshots

    @property
    def _epochs(self) -> Epochs:
        if self._known_epochs is None:
            self._known_epochs = Epochs.decode(self.catalog.get(EPOCHS))
        return self._known_epochs

    def _set_epochs(self, epochs: Epochs) -> None:
        self._known_epochs = epochs
        self._set(EPOCHS, epochs.encode())

    def _keep_for_snapshots(self, key: bytes, node: Node) -> bool:
        """If a snapshot sees the live record of this key, move it into the history with its references."""
        epochs = self._epochs
        if not epochs.frozen or not (value := self.catalog.get(key)) or birth_of(value) >= epochs.frozen:
            return False
        self._set(old_key := history_key(key, epochs.current), value)
        self._tally.count(old_key, node, 1)
        return True

    def take_snapshot(self, name: Name | None) -> SnapshotInfo:
        """End the current epoch under a name, which by default is the time."""
        now, epoch = self.now(), self._epochs.current
        key = new_snapshot_key(self.catalog, name, now)
        files, size = self._totals()
        record = SnapshotRecord(epoch, now, files, size)
        self._set(key, record.encode())
        self._tally.record_bytes += len(key)
        self._set_epochs(Epochs(current=epoch + 1, frozen=epoch + 1))
        return SnapshotInfo.of(name_of(key), record)

    def drop_snapshots(self, names: Iterable[str]) -> None:
        """Remove the records of these snapshots. The versions that they kept are left for the caller to `drop`."""
        if keys := [snapshot_key(name) for name in names]:
            for key in keys:
                self._set(key, TOMBSTONE)
            frozen = first_unfrozen_epoch(self.catalog)
            self._set_epochs(self._epochs._replace(frozen=frozen))

    # Totals and packs

    def _totals(self) -> tuple[int, int]:
        """How many files and bytes the array holds with these changes."""
        root = self.writer.root
        return root.files + self._tally.files, root.stored_bytes + self._tally.stored_bytes

    def now(self) -> int:
        """The time to record, in nanoseconds."""
        return self.writer.disks.runtime.time_ns()

    def adopt(self, packs: Iterable[Pack]) -> None:
        """Take in packs that have been written. Those that no file uses by the commit are dropped."""
        for pack in packs:
            born, written = self.writer.root.seq + 1, self.now() // 10**9
            self._tally.new_packs[pack.id] = replace(pack, live=0, born=born, written=written)
            self.changes[PACKS + pack.id] = pack.encode()

    def flush(self) -> None:
        """Write out the bytes that are still in memory, so that they can be read."""
        if "packer" in vars(self):
            self.adopt(self.packer.flush())

    def flushed_changes(self) -> dict[bytes, bytes]:
        """A copy of the changes for a reader, which must not see what the batch does later."""
        self.flush()
        return dict(self.changes)

    def commit(self, *, urgent: bool = False) -> None:
        """Put the changes in force. An `urgent` commit may use the reserve of a full disk.

        A batch that adds neither data nor records is always urgent, as it may be what makes room.
        """
        self.flush()
        changes, removed = self.changes, []
        for pack, updated in self._tally.changed_packs(self.catalog.pack):
            changes[PACKS + pack.id] = updated.encode() if updated else TOMBSTONE
            if not updated:
                removed.append(pack)
        if changes:
            new_data = bool(self._tally.new_packs)
            files, size = self._totals()
            self.writer.commit_changes(
                changes,
                new_data=new_data,
                urgent=urgent or not (new_data or self._tally.record_bytes > 0),
                files=files,
                stored_bytes=size,
                removed=removed,
            )
        else:
            self.writer.confirm()
        self.commits += 1
        self._start()
