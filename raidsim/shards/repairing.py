"""Making lost and damaged shards anew. Nothing is replaced before all that replaces it is durable."""

import os
import shutil
import stat
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Event
from typing import BinaryIO

from xxhash import xxh3_128

from ..errors import InvalidInput, Unavailable
from ..support import filesystems
from ..support.atomic import Draft, Drafts
from ..support.buffers import Buffer
from ..support.progress import Meter, Progress
from ..support.streams import Writer
from ..support.threads import together
from . import changes, names
from .decoding import inspect
from .encoding import warn_if_crowded
from .errors import Edited, remedy_for_edit
from .finding import find
from .formats.base import Member, ShardSet
from .formats.sidecar import SidecarSet
from .inputs import FileInput, Shards
from .names import Path
from .pipeline import Write
from .replacing import keep_as
from .reports import Original, Shard, ShardReport


def repair(
    shards: Shards,
    output: Path | Iterable[Path] | Mapping[int, BinaryIO] | None = None,
    *,
    name: str | None = None,
    original: Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ShardReport:
    """Replace damaged shards and a damaged original, write lost shards, and report the state after that.

    Lost shards go among the others, or into the folders in `output`. If `output` maps indices to streams,
    just those shards are written, no file is touched, and the report is of the shards as they were given.
    `force` reverts an edited original. Past recovery this raises TooFewShards and changes nothing. The rest
    is as for `verify`.
    """
    found, folders = find(shards, name, original)
    meter = Meter(progress, cancel)
    if isinstance(output, Mapping):
        return _to_streams(found, output, meter)
    homes = _homes(found, folders)
    destinations = homes if output is None else names.as_folders(output)
    _add_neighbours(found, homes + destinations)
    report = inspect(found, meter)
    if report.original and report.original.state == "edited" and not force:
        raise Edited(
            f"{report.original.path} was changed after its parity was made, so nothing was repaired",
            remedy=remedy_for_edit(report),
        )
    if report.state == "failed":
        raise found.loss()
    if report.state == "healthy":
        return report
    report = _Repair(found, destinations, meter).run(report)
    warn_if_crowded({s.index: str(s.path) for s in report.shards}.values(), found.m, spread=len(homes) > 1)
    return report


def _to_streams(found: ShardSet, streams: Mapping[int, BinaryIO], meter: Meter) -> ShardReport:
    for index in streams:
        if index not in found.indices:
            raise InvalidInput(f"there is no shard {index!r}, only {found.indices[0]} to {found.indices[-1]}")
    drafts = {index: Writer(stream) for index, stream in streams.items()}
    if (report := inspect(found, meter)).state == "failed":
        raise found.loss()
    if drafts:
        _rewrite(found, {index: draft.write for index, draft in drafts.items()}, meter)
    for draft in drafts.values():
        draft.flush()
    return report


def _rewrite(found: ShardSet, targets: Mapping[int, Write], meter: Meter) -> None:
    meter.total = meter.done + found.size * (2 if found.original else 1)
    found.rewrite(targets, meter)


def _homes(found: ShardSet, given: list[str]) -> list[str]:
    """The distinct folders that were given or that hold a shard."""
    given = [folder for folder in given if not names.parse(folder.rstrip("/"))]  # It is in a shard's place.
    folders = [*given, *(names.folder_of(m.source.path) for m in found.members if m.source.path)]
    distinct: dict[str, str] = {}
    for folder in folders:
        distinct.setdefault(os.path.realpath(folder), folder)
    return list(distinct.values())


def _add_neighbours(found: ShardSet, folders: list[str]) -> None:
    """Take in shards that were not given, but lie where they would be written and so are not lost."""
    known = {os.path.realpath(member.source.path) for member in found.members if member.source.path}
    for folder in folders:
        for path in names.shards_named(found.file_stem, folder, found.format):
            if os.path.isfile(path) and os.path.realpath(path) not in known:
                known.add(os.path.realpath(path))
                found.admit(FileInput(path))


class _Repair:
    """One repair of a set that was examined.

    A file is overwritten only if it is certain to hold nothing but a shard of this set. Anything else in the way
    is kept under another name.
    """

    def __init__(self, found: ShardSet, folders: list[str], meter: Meter) -> None:
        self.found, self.folders, self.meter = found, folders, meter
        self.files = {m: m.source for m in found.placed if isinstance(m.source, FileInput)}
        self.plan: dict[str, int] = {}
        self.disposable: dict[str, FileInput] = {}
        self.kept: list[str] = []
        self.digests: dict[Draft, xxh3_128] = {}

    def run(self, report: ShardReport) -> ShardReport:
        """Write, sync and check every new file, then give them their names. `report` is the state before."""
        self._plan()
        with Drafts() as drafts:
            targets: defaultdict[int, list[Draft]] = defaultdict(list)
            for path, index in self.plan.items():
                targets[index].append(self._add(drafts, path, self.found.mode))
            if targets:
                writes = {index: partial(self._write, same) for index, same in targets.items()}
                _rewrite(self.found, writes, self.meter)
            if isinstance(self.found, SidecarSet):
                for draft in drafts.drafts:
                    changes.date_parity(draft.descriptor)
                if self.found.original.state != "ok":
                    self._draft_original(self.found, drafts)
            drafts.sync()
            together(self._read_back, self.digests)
            for source in (*self.disposable.values(), getattr(self.found, "file", None)):
                if source:
                    source.check_unchanged()
            drafts.publish(self._make_way)
        written = tuple(draft.path for draft in drafts.drafts)
        return replace(
            report, state="healthy", tolerates=self.found.m, shards=self._shards(),
            original=report.original and Original(report.original.path, "ok"),
            ignored=tuple(each for each in report.ignored if each.path not in written),
            repaired=written, kept=tuple(self.kept),
        )  # fmt: skip

    def _add(self, drafts: Drafts, path: str, mode: int) -> Draft:
        """Begin a file. One that will replace another is read back first: its disk has already let data rot."""
        draft = drafts.add(path, mode, over_folder=True)
        if os.path.isfile(path):
            self.digests[draft] = xxh3_128()
        return draft

    def _write(self, drafts: list[Draft], chunks: Sequence[Buffer]) -> None:
        for draft in drafts:
            draft.write(chunks)
            if draft in self.digests:
                for chunk in chunks:
                    self.digests[draft].update(chunk)

    def _read_back(self, draft: Draft) -> None:
        written = FileInput(draft.temporary)
        written.drop_cache()
        with suppress(OSError):
            if written.digest(0, written.size) == self.digests[draft].digest():
                return
        raise Unavailable(
            f"the disk of {draft.path} does not give back what was written to it, so nothing was replaced"
        )

    def _plan(self) -> None:
        """Choose the paths. Damaged shards go first, as a lost one may take the place of a copy that they need."""
        for member, source in self.files.items():
            if member.damaged:
                self._claim(member)
                self.plan[_target(source.path)] = member.index
        at_hand = {m.index for m in self.found.placed if m in self.files or not m.damaged}
        occupants = {os.path.realpath(source.path): member for member, source in self.files.items()}
        load = Counter(os.path.realpath(names.folder_of(source.path)) for source in self.files.values())
        for index in (index for index in self.found.indices if index not in at_hand):
            folder = self._folder_for(index, load)
            load[os.path.realpath(folder)] += 1
            path = os.path.join(folder, self.found.file_name(index))
            if not os.path.islink(path) and (occupant := occupants.get(os.path.realpath(path))):
                if self._is_surplus(occupant):
                    path = self.files[occupant].path
                    self._claim(occupant)
                    self.plan.pop(path, None)
                else:
                    path = names.unused(path, ".new{}" + names.SUFFIXES[self.found.format])
            self.plan[path] = index

    def _claim(self, member: Member) -> None:
        if member.disposable:
            self.disposable[_target(self.files[member].path)] = self.files[member]

    def _is_surplus(self, member: Member) -> bool:
        """Whether the shard that a member holds is also there under its own name."""
        return any(other.index == member.index and self.found.has_own_name(other) for other in self.files)

    def _folder_for(self, index: int, load: Counter[str]) -> str:
        """Where its remains lie, else where `encode` put it if that can be told, else the emptiest folder."""
        if not self.folders:
            raise InvalidInput("the shards are not files, so say where to write: give `output`")
        if len(self.folders) == 1:
            return self.folders[0]
        for folder in self.folders:
            if os.path.lexists(os.path.join(folder, self.found.file_name(index))):
                return folder
        turn = [s.path for m, s in self.files.items() if (m.index - index) % len(self.folders) == 0]
        usual = {os.path.realpath(names.folder_of(path)) for path in turn}
        fair = -(-len(self.found.indices) // len(self.folders))
        real = {folder: os.path.realpath(folder) for folder in self.folders}
        return min(self.folders, key=lambda f: (usual != {real[f]} or load[real[f]] >= fair, load[real[f]]))

    def _draft_original(self, found: SidecarSet, drafts: Drafts) -> None:
        if not found.file and os.path.exists(found.path) and not os.path.isdir(found.path):
            raise InvalidInput(f"{found.path} is a device, pipe or socket, and cannot be replaced by a file")
        draft = self._add(drafts, _target(found.path), found.file.mode if found.file else found.mode)
        self.meter.total = self.meter.done + found.size
        for piece in found.examine(self.meter):
            if isinstance(piece, int):
                raise found.loss()
            self._write([draft], [piece])
        if found.file:
            with suppress(OSError):  # Only root may give a file away.
                os.fchown(draft.descriptor, found.file.status.st_uid, found.file.status.st_gid)
            with suppress(OSError):  # Not every filesystem has extended attributes and flags.
                shutil.copystat(found.path, draft.temporary)
            filesystems.set_mode(draft.descriptor, stat.S_IMODE(found.file.status.st_mode))
        # The file's own time may be one that the header could not hold.
        mtime_ns = (
            found.file.status.st_mtime_ns if found.file and found.kept_its_time else found.header.mtime_ns
        )
        filesystems.set_time(draft.descriptor, mtime_ns)

    def _make_way(self, path: str) -> None:
        """Keep whatever has this name under another, unless it is disposable or empty."""
        if path in self.disposable or not os.path.lexists(path):
            return
        if os.path.isfile(path) and not os.path.islink(path) and not os.path.getsize(path):
            return
        with suppress(OSError):
            os.rmdir(path)
            return
        self.kept.append(kept := names.unused(path, ".kept{}"))
        keep_as(path, kept)

    def _shards(self) -> tuple[Shard, ...]:
        sound = {m.source.label: m.index for m in self.found.placed if not m.damaged}
        shards: list[Shard] = []
        for path, index in sorted((sound | self.plan).items(), key=lambda item: item[1]):
            shards.append(Shard(index, path, "repeated" if shards and shards[-1].index == index else "ok"))
        return tuple(shards)


def _target(path: str) -> str:
    """The file to replace. A link stays a link, and what it leads to is mended."""
    return os.path.realpath(path) if os.path.islink(path) and os.path.exists(path) else path
