"""`protect`, `verify` and `repair` for PAR2, with kplusm's own reports."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np

from ...errors import AlreadyExists, InvalidInput, NotFound, Remedy
from ...support.progress import Meter
from ...support.walk import Excludes, Found, walk
from ..errors import BeyondRepair
from ..reports import (
    FileReport,
    FileState,
    FolderReport,
    ParityFile,
    ProtectReport,
    Skipped,
    lost_among,
    state_of,
)
from ..resources import Resources
from ..scope import is_ours, is_within, names_within
from ..search import ABSENT
from . import layout, names, packets, volumes
from .check import Par2Check
from .create import create
from .recovery_set import set_id_of

_SLICES_PER_FILE = 8


class _Inspection:
    """A set with every volume that can be found for it, and its files, searched for in all of their folder."""

    def __init__(self, paths: Sequence[str], folder: str | None, resources: Resources, meter: Meter) -> None:
        if not (first := volumes.stand_in_for(paths[0])):
            raise NotFound(f"there is no file {paths[0]}")
        packets.refuse_par1(first)
        paths = [first, *paths[1:]]
        reader, home = packets.PacketReader(), os.path.dirname(paths[0])
        distinct = {os.path.realpath(path): path for path in (*paths, *volumes.siblings(paths[0]))}
        self.volumes = [reader.read(path) for path in distinct.values()]
        set_id = set_id_of(self.volumes)
        renamed = [path for path in volumes.files_in(home) if volumes.set_id_in(path) == set_id]
        renamed = [path for path in renamed if os.path.realpath(path) not in distinct]
        self.volumes += [
            reader.read(path) for path in renamed if not is_ours(os.fsencode(os.path.basename(path)))
        ]
        self.check = check = Par2Check(self.volumes, home if folder is None else folder, resources, meter)
        self.lost_volumes = volumes.lost_volumes(check.set, self.volumes)
        if not check.check_files():
            others = self._other_files()
            check.find_moved_data(others)
            wanted = {check.table.names[file] for file in np.flatnonzero(~check.search.intact).tolist()}
            namesakes = {name for name in others if name.rpartition(b".")[0] in wanted}
            check.scan(list(namesakes))
            check.scan([name for name in others if name not in namesakes], until_repairable=True)

    def _other_files(self) -> list[bytes]:
        known = {*self.check.table.names, *self.check.set.other_files}
        everything = walk(os.path.join(self.check.root, b"."), lambda found, error: None)
        files = (found.name for found in everything if found.kind == "file" and found.name not in known)
        return [name for name in files if not names.has_suffix(os.fsdecode(name)) and self._can_see(name)]

    def _can_see(self, name: bytes) -> bool:
        return os.access(self.check.path(name), os.R_OK, effective_ids=True)

    def renamed(self) -> set[bytes]:
        """The copies that stand for a missing file in its own folder.

        A copy elsewhere may be meant to be there, and one beside another PAR2 set may be a file of that.
        """
        check = self.check
        return {
            name for file, name in check.copies.items()
            if check.lengths[file] == ABSENT and os.path.dirname(name) == os.path.dirname(check.table.names[file])
            and not self._has_other_sets
        }  # fmt: skip

    @cached_property
    def _has_other_sets(self) -> bool:
        check = self.check
        folders = {os.path.dirname(os.fsdecode(check.path(name))) for name in check.copies.values()}
        paths = [
            path
            for each in {check.folder, os.path.dirname(check.set.path), *folders}
            for path in volumes.files_in(each)
        ]
        return any(
            volumes.set_id_in(path) not in (None, check.set.id) for path in filter(names.has_suffix, paths)
        )

    def report(self) -> FolderReport:
        """The condition of the files and the volumes."""
        check, table = self.check, self.check.table
        recoverable, bad, files = check.recoverable(), table.count_among(check.lost), []
        for file in sorted(np.flatnonzero(~check.search.intact).tolist(), key=table.names.__getitem__):
            path, copy = os.fsdecode(table.names[file]), check.copies.get(file)
            if copy and check.lengths[file] == ABSENT:
                files.append(FileReport(path, "moved", os.fsdecode(copy), recoverable=True))
            else:
                state: FileState = "missing" if check.lengths[file] == ABSENT else "damaged"
                files.append(FileReport(path, state, None, int(bad[file]), bool(recoverable[file])))
        files += [
            FileReport(os.fsdecode(name), other, recoverable=False)
            for name, other in check.other_states.items()
            if other != "ok"
        ]
        parity = tuple(ParityFile(volume.path, volume.state) for volume in self.lost_volumes)
        return FolderReport(
            folder=check.folder or ".",
            format="par2",
            state=state_of(tuple(files), parity, harmless=set()),
            file_count=len(table.names),
            size=int(table.sizes.sum()),
            block_size=table.block_size,
            tolerates_bytes=max(check.margin, 0) * table.block_size,
            files=tuple(files),
            parity=parity,
            lost=lost_among(tuple(files)),
        )


def verify(paths: Sequence[str], folder: str | None, resources: Resources, meter: Meter) -> FolderReport:
    """Check the set of the first path. Its files lie below `folder`, or else beside it."""
    inspection = _Inspection(paths, folder, resources, meter)
    inspection.check.search.raise_errors()
    report = inspection.report()
    if report.lost and inspection.check.set.unseen:
        raise inspection.check.set.unseen
    return report


def repair(paths: Sequence[str], folder: str | None, resources: Resources, meter: Meter) -> FolderReport:
    """Mend the files and the volumes of a set. If some are past recovery, mend the others and raise."""
    inspection = _Inspection(paths, folder, resources, meter)
    check, before = inspection.check, inspection.report()
    check.repair(inspection.renamed())
    remaining = tuple(file for file in before.files if not file.recoverable)
    after = replace(before, state="failed" if remaining else "healthy", files=remaining)
    if check.margin >= 0:
        if inspection.lost_volumes:
            check.rewrite_volumes(inspection.lost_volumes)
        slices = {*check.set.recovery, *(e for volume in inspection.lost_volumes for e in volume.exponents)}
        after = replace(after, parity=(), tolerates_bytes=len(slices) * before.block_size)
    after = replace(
        after,
        repaired=tuple(check.restorer.repaired),
        kept=tuple(check.restorer.kept),
        renamed=tuple(check.restorer.renamed),
    )
    if after.lost:
        raise check.set.unseen or BeyondRepair(after)
    return after


def protect(
    source: str,
    output: str | None,
    redundancy: float,
    exclude: Sequence[str],
    accept: Sequence[str],
    force: bool,
    resources: Resources,
    meter: Meter,
) -> ProtectReport:
    """Make a set for a folder's files, or for one file. `force` replaces an earlier set, but seals in no damage."""
    folder = source if os.path.isdir(source) else os.path.dirname(source)
    home = folder if output is None else output
    stem = os.path.join(home, os.path.basename(os.path.abspath(source)) or "root")
    present = volumes.files_in(home) if os.path.isdir(home or ".") else []
    earlier = [path for path in present if _is_volume(path, stem)]
    if earlier and not force:
        raise AlreadyExists(f"{earlier[0]} exists, and PAR2 cannot be updated", remedy=Remedy("overwrite"))
    if earlier:
        _refuse_to_seal_damage(earlier, folder, accept, resources, meter)
    files, skipped = _list_files(source, exclude, stem)
    sizes = [os.stat(path).st_size for path in files.values()]
    if not any(sizes):
        raise InvalidInput(f"{source} has no bytes for PAR2 to protect")
    wanted = min(max(layout.DEFAULT_SLICES, _SLICES_PER_FILE * len(sizes)), packets.MOST_SLICES)
    slice_size = layout.slice_size_for(sizes, wanted)
    count = ceil(round(layout.count_slices(sizes, slice_size) * redundancy, 6))
    exponents = layout.exponents_of(layout.doubling(count))
    written = create(stem, files, slice_size, exponents, resources, meter, replace=bool(earlier))
    for path in earlier:
        if not any(os.path.samefile(path, new) for new in written):
            os.unlink(path)
    return ProtectReport(
        folder=folder or ".",
        format="par2",
        state="healthy",
        parity_folder=home or ".",
        file_count=len(files),
        size=sum(sizes),
        parity_size=sum(map(os.path.getsize, written)),
        read_bytes=sum(sizes),
        added=len(files),
        skipped=tuple(skipped),
    )


def _is_volume(path: str, stem: str) -> bool:
    return names.has_suffix(path) and os.path.abspath(names.stem_of(path)) == os.path.abspath(stem)


def _refuse_to_seal_damage(
    earlier: list[str], folder: str, accept: Sequence[str], resources: Resources, meter: Meter
) -> None:
    """PAR2 records no times, so any file that differs may have rotted."""
    accepted = names_within(folder or ".", accept)
    if b"" in accepted:
        return
    report = verify(earlier, folder, resources, meter)
    for file in report.files:
        if file.state != "moved" and not is_within(os.fsencode(file.path), accepted):
            raise InvalidInput(
                f"{file.path} is {file.state}, so the set that may mend it was kept",
                remedy=Remedy("repair or accept", folder=earlier[0], path=file.path),
            )


def _list_files(source: str, exclude: Sequence[str], stem: str) -> tuple[dict[bytes, bytes], list[Skipped]]:
    """The path of each file by its name, and what PAR2 cannot hold."""
    top = os.fsencode(source)
    if not os.path.isdir(top):
        return {os.path.basename(top): top}, []
    files, skipped = {}, []

    def unreadable(found: Found, error: OSError) -> None:
        raise OSError(error.errno, error.strerror, os.fsdecode(found.path))

    for found in walk(os.path.join(top, b""), unreadable, Excludes(exclude) if exclude else None):
        if is_ours(os.path.basename(found.name)):
            found.prune()
        elif found.kind == "folder" or _is_volume(os.fsdecode(found.path), stem):
            continue
        elif found.kind != "file":
            skipped.append(Skipped(os.fsdecode(found.name), "PAR2 holds only regular files"))
        elif not found.status().st_size:
            skipped.append(Skipped(os.fsdecode(found.name), "empty, which older PAR2 programs fail on"))
        else:
            files[found.name] = found.path
    return files, skipped
