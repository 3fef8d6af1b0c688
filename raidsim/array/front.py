"""`Array`: the public calls, each of which opens the disks and hands over to `files`, `trees` or `upkeep`."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, BinaryIO, Self

from erasure.layout import Layout

from ..disks import Opener, open_disk
from ..errors import InvalidInput
from ..support.buffers import Buffer
from ..support.progress import Meter, Progress
from ..support.runtime import SYSTEM, Runtime
from ..support.streams import ReadInto
from ..support.walk import Excludes
from . import trees, upkeep
from .commit.config import ArrayConfig, locate
from .commit.discovery import probing, unlock_array
from .commit.keyring import Keyring
from .commit.open import open_for_reading, open_for_writing
from .commit.settings import Settings
from .commit.stale_locks import UnlockReport, unlock
from .commit.writer import Writer, WriteState
from .files.access import Access
from .files.batch import Batch
from .files.new_file import open_new
from .files.snapshot import Snapshot
from .files.snapshots import Snapshots
from .records.members import Slot
from .records.names import Name, file_key_of, key_of
from .records.node import Entry, encode_metadata
from .records.pack import MAX_PACK_BYTES
from .workers.cluster import Cluster, executor_of, tasks_for

Path = str | os.PathLike[str]
Cancel = threading.Event | None
Entries = list[Entry]  # Inside `Array`, `list` is a method.


class Array:
    """Files striped over disks. Any number of threads and processes may read and write.

    keep_open: for many small calls. The disks and a cache are kept between them, and while busy the lock too.
        Otherwise each call finds the disks anew, and the object holds nothing.
    passphrase: for an encrypted array. By default it comes from KPLUSM_PASSPHRASE or KPLUSM_PASSPHRASE_FILE.
    degraded: write even without a majority of the disks, at the risk of a split brain.
    wait: how many seconds to wait for another writer.
    executor: an Executor or a Dask Client, whose workers can reach the disks. It runs the work on packs,
        `tasks` of them at a time.
    pack_size: the most file bytes in one pack.
    opener: makes a `Disk` from a location, for disks of your own kind.
    runtime: the source of threads, time and random ids, which a simulation replaces.

    Long calls take `progress(done, total)`, counted in bytes, and stop with Cancelled once `cancel` is set.
    """

    def __init__(
        self,
        path: Path,
        *,
        passphrase: str | bytes | Keyring | None = None,
        keep_open: bool = False,
        degraded: bool = False,
        wait: float = 30.0,
        executor: Executor | Cluster | None = None,
        tasks: int | None = None,
        pack_size: int = MAX_PACK_BYTES,
        opener: Opener = open_disk,
        runtime: Runtime = SYSTEM,
    ) -> None:
        config = ArrayConfig.load(locate(path))
        self.path = config.path
        tasks = tasks_for(executor) if tasks is None else tasks
        self._settings = Settings(
            keep_open=keep_open,
            degraded=degraded,
            wait=wait,
            executor=executor_of(executor),
            tasks=tasks,
            pack_size=pack_size,
            opener=opener,
            runtime=runtime,
            keyring=Keyring.of(passphrase),
        )
        self.access = Access(self.path, self._settings)
        unlock_array(config, self._settings)

    @classmethod
    def create(
        cls,
        path: Path,
        level: str | int | Layout | None = None,
        disks: int | Sequence[Path] | None = None,
        *,
        survive: int | None = None,
        domains: Mapping[str, Iterable[Path | int]] | None = None,
        encrypt: bool = False,
        **options: Any,
    ) -> Self:
        """Make a new array.

        `disks` is their locations, or a number of folders to make inside `path`. K+M needs neither, and on more
        than K+M disks it makes a pool. So does `survive` in place of a level: its stripes are as wide as the free
        space allows, and survive that many failed disks. `domains` groups the disks that may fail together, each
        given by its slot, its location or a folder above it. With `encrypt` or a `passphrase`, the disks get no
        plain text.
        """
        options["passphrase"] = Keyring.of(options.get("passphrase"), expects_encryption=encrypt)
        settings = upkeep.arguments.disk_settings(options)
        folder = upkeep.locations.locate_new(path)
        upkeep.create.create(folder, level, survive, disks, domains or {}, settings)
        return cls(folder, **options)

    @classmethod
    def assemble(
        cls, path: Path, disks: Sequence[Path], *, force: bool = False, encrypt: bool = False, **options: Any
    ) -> Self:
        """Make the array's folder anew from any of its disks, in any order. `force` forgets all others.

        With `encrypt` or a passphrase, disks that claim to be plain are refused.
        """
        options["passphrase"] = Keyring.of(options.get("passphrase"), expects_encryption=encrypt)
        settings = upkeep.arguments.disk_settings(options)
        upkeep.assemble.assemble(locate(path), [locate(disk) for disk in disks], settings, force)
        return cls(path, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of what `keep_open` keeps. Nothing depends on this, as what was acknowledged is durable."""
        self.access.close()

    @property
    def last_write(self) -> WriteState | None:
        """Which disks the latest change through this object had to do without."""
        return self.access.lease.last_write

    @last_write.setter
    def last_write(self, state: WriteState | None) -> None:
        self.access.lease.last_write = state

    def __repr__(self) -> str:
        return f"Array({self.path!r})"

    # Reading

    def snapshot(self, at: Name | None = None) -> Snapshot:
        """One consistent view, for many reads without the cost of finding the disks each time.

        It shows the files as they are now, or as the named snapshot `at` has them.
        """
        view = self.access.view()
        try:
            return view if at is None else view.at(at, closing_this=True)
        except BaseException:
            view.close()
            raise

    @property
    def snapshots(self) -> Snapshots:
        """The named snapshots: `create`, `list`, `delete` and `prune`."""
        return Snapshots(self.access)

    def __contains__(self, name: Name) -> bool:
        """Whether a file, folder or link has this name."""
        return self.access.read(lambda view: name in view, flush=False)

    def get(self, name: Name, offset: int = 0, length: int | None = None) -> bytes:
        """A file's bytes, or a range of them."""
        return self.access.read(lambda view: view.get(name, offset, length), flush=self._is_in_batch(name))

    def open(self, name: Name, mode: str = "rb", *, metadata: Mapping[str, str] | None = None) -> BinaryIO:
        """A seekable reader of the file as it is now; or with the mode "wb" or "xb", a writer of a new one.

        That is stored when it is closed, and not at all if its `with` block fails. It keeps no other writer waiting.
        """
        if mode in ("wb", "xb"):
            return open_new(self.access, file_key_of(name), mode == "wb", encode_metadata(metadata))
        if mode != "rb" or metadata is not None:
            raise InvalidInput(f'the mode must be "wb" or "xb", or without metadata "rb", and not {mode!r}')
        snapshot = self.access.view() if self._is_in_batch(name) else self.access.committed_view()
        try:
            return snapshot.open(name, closing_snapshot=True)
        except BaseException:
            snapshot.close()
            raise

    def stat(self, name: Name) -> Entry:
        """Describe one file, folder or link."""
        return self.access.read(lambda view: view.stat(name), flush=False)

    def list(self, prefix: Name = "") -> Entries:
        """The files, links and empty folders whose names start with `prefix`."""
        return self.access.read(lambda view: [*view.scan(prefix)], flush=False)

    def restore(
        self,
        name: Name,
        dest: Path | BinaryIO,
        *,
        offset: int = 0,
        length: int | None = None,
        at: Name | None = None,
        salvage: bool = False,
        force: bool = False,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> trees.restore.GetReport:
        """Make `dest` that file or tree ("." is everything). All that can be is saved before DataLoss is raised.

        A file goes into `dest` if that is a folder. `at` names a snapshot to read. With `salvage`, what survives of
        a partly lost file is saved too, with zeros for the rest.
        """
        target = os.fspath(dest) if isinstance(dest, str | os.PathLike) else dest
        with self.snapshot(at) as snapshot:
            return trees.restore.restore(
                snapshot, name, target, offset, length, force, Meter(progress, cancel), salvage=salvage
            )

    # Writing

    @contextmanager
    def batch(self) -> Iterator[Self]:
        """Commit this thread's changes at the end of the block, all together; after an error, none."""
        with self.access.batching() as batch, batch.savepoint():
            yield self

    def put(
        self,
        name: Name,
        data: Buffer | BinaryIO,
        *,
        overwrite: bool = True,
        metadata: Mapping[str, str] | None = None,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> Entry:
        """Store any buffer, or a binary stream to its end, in place of what had that name.

        Without `overwrite`, a name that is taken is AlreadyExists. `stat` gives the `metadata` back.
        """
        key, fields = file_key_of(name), encode_metadata(metadata)

        def put(batch: Batch, read_into: ReadInto, meter: Meter) -> Entry:
            return batch.put(key, read_into, meter, overwrite=overwrite, metadata=fields).entry(key)

        return self.access.store(put, data, progress, cancel)

    def write(
        self,
        name: Name,
        offset: int,
        data: Buffer | BinaryIO,
        *,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> Entry:
        """Change bytes of a stored file, or append at its end, atomically."""
        key = key_of(name)

        def write(batch: Batch, read_into: ReadInto, meter: Meter) -> Entry:
            return batch.write(key, offset, read_into, meter).entry(key)

        return self.access.store(write, data, progress, cancel)

    def store(
        self,
        *sources: Path,
        name: Name | None = None,
        force: bool = False,
        delete: bool = False,
        exclude: Iterable[str] = (),
        exclude_from: Iterable[Path] = (),
        dry_run: bool = False,
        max_changes: float | None = None,
        snapshot: str | None = None,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> trees.reports.PutReport:
        """Store files and trees under their base names, or one as `name`. See the report's `failed`.

        Unchanged and moved files are not stored again unless `force`. Outside a batch, a long call commits as it goes.

        delete: also remove what has gone from the sources.
        exclude, exclude_from: gitignore patterns, and files of them, for names to neither store nor remove.
        dry_run: only report what would change.
        max_changes: raise InvalidInput first if a larger share of the stored files would be replaced or removed.
        snapshot: take a snapshot of this name at the end.
        """
        resolved, meter = trees.sources.resolve_sources(sources, name), Meter(progress, cancel)
        excludes = Excludes.gather(exclude, exclude_from)
        options = trees.reports.PutOptions(
            force=force, delete=delete, excludes=excludes, max_changes=max_changes, snapshot=snapshot
        )
        if dry_run:
            with self.snapshot() as view:
                return trees.plan.preview(view, resolved, options, meter)
        checkpoints = not self.access.open_batch
        with self.access.changing() as batch:
            return trees.ingest.Ingest(batch, resolved, options, meter, checkpoints=checkpoints).run()

    def make_folder(self, name: Name) -> None:
        """Store a folder, which then exists even while it is empty."""
        key = key_of(name)
        self.access.change(lambda batch: batch.make_folder(key))

    def rename(self, old: Name, new: Name, *, overwrite: bool = True) -> None:
        """Give a file, a link or a whole folder another name, atomically. No bytes move.

        A file or link that has the new name is replaced, unless `overwrite` is false. A folder with something
        in it never is.
        """
        keys = key_of(old), key_of(new)
        self.access.change(lambda batch: batch.rename(*keys, overwrite))

    def copy(self, old: Name, new: Name, *, overwrite: bool = True) -> None:
        """Like `rename`, but the old name stays. The copies share their bytes until one of them is changed."""
        keys = key_of(old), key_of(new)
        self.access.change(lambda batch: batch.copy(*keys, overwrite))

    def delete(self, *names: Name, recursive: bool = False) -> int:
        """Remove all of these names or none, and return how many files and links went."""
        keys = [key_of(name) for name in names]
        return self.access.change(lambda batch: batch.delete(keys, recursive))

    # Upkeep

    def status(self, *, allow_doubt: bool = False) -> upkeep.status.Status:
        """The health of the array and of each disk. It comes from listings; `scrub` looks for rot.

        If it depends on disks that cannot be looked at, this raises Unavailable, unless `allow_doubt`.
        """
        with closing(open_for_reading(self.path, self._settings)) as array:
            return upkeep.status.status_of(array, allow_doubt=allow_doubt)

    def map(self, stripes: int | None = None) -> upkeep.diagram.Diagram:
        """Where data and parity lie on the disks, and how a pool is filled."""
        with closing(open_for_reading(self.path, self._settings)) as array:
            return upkeep.diagram.diagram_of(array, stripes)

    def scrub(
        self,
        repair: bool = False,
        *,
        percent: float = 100,
        limit: float | None = None,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> upkeep.scrub.ScrubReport:
        """Check every block, or the least recently checked `percent`, at up to `limit` bytes a second."""
        if repair or not self.access.open_batch:
            self._make_way()
        wait = 0 if self.access.open_batch else self._settings.wait  # A batch has the lock.
        settings = replace(self._settings, wait=wait)
        return upkeep.scrub.scrub(
            self.path, settings, Meter(progress, cancel), repair=repair, percent=percent, limit=limit
        )

    def fail(self, slot: int, *, confirm: Callable[[str], bool] | None = None) -> None:
        """Stop using a disk. Nothing on it is deleted, and `replace` takes it back.

        If that makes data unreadable, `confirm` is called with a sentence that says so, and may refuse.
        """
        with self._writer(consent=True) as writer:
            upkeep.members.fail(writer, Slot(slot), confirm)

    def replace(self, slot: int, disk: Path | None = None, *, force: bool = False) -> None:
        """Put a disk into a slot, by default at the slot's old place. `rebuild` then fills it.

        If the old disk is still at work, it serves from a slot at the end until the new one is complete.
        A place that is too small, or whose filesystem is no longer mounted, is refused unless `force`.
        """
        with self._writer(consent=True) as writer:
            location = None if disk is None else upkeep.locations.locate_new(disk)
            upkeep.members.replace_disk(writer, Slot(slot), location, force)

    def add(self, *disks: Path, domain: str | None = None, force: bool = False) -> None:
        """Take more disks into the array, which is a pool from then on. No data moves; `compact` evens them out.

        Naming a member puts it into the `domain`, and calls off a drain of it.
        """
        with self._writer() as writer:
            upkeep.pools.add(writer, upkeep.arguments.new_locations(disks), domain, force)

    def drain(
        self,
        disk: int | Path,
        *,
        force: bool = False,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> upkeep.compact.CompactReport:
        """Move the shards of a pool's disk, alive or dead, to the others, and retire it. Later slots then shift down.

        The disk is given by its slot or its location. If this is interrupted, call it again.
        """
        with self._turns(progress, cancel) as turns:
            return upkeep.pools.drain(turns, upkeep.arguments.slot_or_location(disk), force)

    def rebuild(self, *, progress: Progress | None = None, cancel: Cancel = None) -> upkeep.scrub.ScrubReport:
        """Write every shard that a replaced or returned disk lacks, the most endangered first."""
        self._make_way()
        return upkeep.scrub.rebuild(self.path, self._settings, Meter(progress, cancel))

    def compact(
        self, *, max_unused: float = 0, progress: Progress | None = None, cancel: Cancel = None
    ) -> upkeep.compact.CompactReport:
        """Give back the space of removed and overwritten bytes and of the debris of crashes, and even a pool out.

        Packs of which no more than the fraction `max_unused` is dead are left as they are.
        """
        tidying = upkeep.compaction.Tidying(max_unused)
        with self._turns(progress, cancel) as turns:
            return upkeep.compact.compact(turns, tidying)

    def reshape(
        self,
        level: str | int | Layout | None = None,
        disks: int | Sequence[Path] | None = None,
        *,
        survive: int | None = None,
        force: bool = False,
        progress: Progress | None = None,
        cancel: Cancel = None,
    ) -> upkeep.compact.CompactReport:
        """Move to another level or other disks, or with `survive` to such a pool. If it is interrupted, call it again.

        `disks` is their new number; or the whole new set, if it has a member or all of K+M; or those to add.
        A layout that cannot fit, or a place whose filesystem is no longer mounted, is refused unless `force`.
        """
        with self._turns(progress, cancel) as turns, upkeep.arguments.as_invalid_input():
            wanted = upkeep.arguments.number_or_locations(disks)
            return upkeep.reshape.reshape(turns, level, survive, wanted, force)

    @property
    def keys(self) -> upkeep.keys.Keys:
        """The passphrases of an encrypted array: `add`, `list` and `remove`."""
        return upkeep.keys.Keys(self.path, self._settings, self._data_writer)

    def resolve(self, keep: int) -> None:
        """End a split brain in favour of the side that has slot `keep`. The other side's changes are dropped."""
        with self._writer(consent=True, keep=Slot(keep)) as writer:
            writer.drop_rivals()

    def unlock(self) -> UnlockReport:
        """Remove the locks and pins that killed processes left on S3. None may be at work on another machine."""
        with probing(ArrayConfig.load(self.path), self._settings) as probes:
            return unlock(probes)

    def _is_in_batch(self, name: Name) -> bool:
        batch = self.access.open_batch
        return batch is not None and key_of(name) in batch.changes

    @contextmanager
    def _writer(self, *, consent: bool = False, keep: Slot | None = None) -> Iterator[Writer]:
        self._make_way()
        array = open_for_writing(self.path, self._settings, keep)
        with closing(Writer(array, self._settings, consent=consent)) as writer:
            yield writer
            self.last_write = writer.state()

    @contextmanager
    def _turns(self, progress: Progress | None, cancel: Cancel) -> Iterator[upkeep.turns.Turns]:
        """The lock in turns, for work that moves data."""
        self._make_way()
        with closing(upkeep.turns.Turns(self.path, self._settings, Meter(progress, cancel))) as turns:
            yield turns
            self.last_write = turns.writer.state()
            turns.writer.warn_of_absent_disks()

    def _make_way(self) -> None:
        """Give up a kept lock, since upkeep takes the lock by itself."""
        if self.access.open_batch:
            raise InvalidInput("that cannot be done inside a batch")
        self.access.lease.release()

    @contextmanager
    def _data_writer(self) -> Iterator[Writer]:
        """A writer of files, which warns if they did not reach every disk."""
        with self._writer() as writer:
            yield writer
            writer.warn_of_absent_disks()
