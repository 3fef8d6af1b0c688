"""Repairing a folder and its parity."""

import logging
import os
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import InvalidInput
from ...support.progress import Meter
from ..errors import BeyondRepair, RepairFailed
from ..extents import ExtentMap, raise_fault
from ..outputs import follow_owner, free_name, set_attributes
from ..recovery import recovered_stream
from ..reports import FolderReport
from ..resources import Resources
from ..restore import Restorer, Target
from ..scope import PARITY_FOLDER, is_within, names_within
from .check import Inspection
from .manifest import FILE, FOLDER, LINK
from .store import ParityFolder
from .update import parity_mode
from .volumes import SetWriter, StoredSet

log = logging.getLogger(__name__)


def repair(
    folder: str, parity: str, revert: Sequence[str], resources: Resources, meter: Meter
) -> FolderReport:
    """Mend a folder and its parity, and undo the edits and moves within the paths in `revert`."""
    store, reverted = ParityFolder(parity), names_within(folder, revert)
    with store.locked():
        report = _Repair(Inspection(folder, store, resources, meter), reverted).run()
    if report.lost:
        raise BeyondRepair(report)
    return report


class _Repair:
    """One repair. `wanted` has the name that each entry to be put back gets."""

    def __init__(self, inspection: Inspection, reverted: Collection[bytes]) -> None:
        self.inspection, self.comparison = inspection, inspection.comparison
        self.old, self.search = inspection.manifest.entries, inspection.search
        self.restorer = Restorer(inspection.folder, self._keep_as, through_links=False)
        self.wanted: dict[int, bytes] = {}
        self.irreversible: list[bytes] = []
        for top in reverted:
            known = (*self.old.names, *self.comparison.new_names.values(), b"")
            if not any(is_within(name, {top}) for name in known):
                raise InvalidInput(
                    f"{os.fsdecode(top)} is not among the protected files of {inspection.folder}"
                )
        recoverable = inspection.recoverable()
        for entry, state in self.comparison.states.items():
            name, present = self.old.names[entry], self.comparison.present_name(entry)
            revert = is_within(name, reverted) or is_within(present, reverted)
            if entry in self.search.errors:
                continue
            if recoverable[entry] and (revert or state in ("damaged", "missing")):
                self.wanted[entry] = name if revert else present
            elif revert and state == "edited":
                self.irreversible.append(name)

    def run(self) -> FolderReport:
        """Put back folders, files, parity, moved files and links, in that order, and report what is left."""
        restorer, kinds = self.restorer, self.old.rows["kind"]
        restorer.errors += self.inspection.errors
        if self.inspection.store.is_current(self.inspection.manifest):
            with suppress(OSError):  # The parity may be read-only.
                self.inspection.store.remove_unneeded(self.inspection.manifest)
        restorer.sweep(self.wanted.values())
        renames = self._renames()
        rest = {entry: name for entry, name in self.wanted.items() if entry not in renames}
        folders = sorted((name, entry) for entry, name in rest.items() if kinds[entry] == FOLDER)
        for name, _ in folders:
            self._make_folder(restorer.path(name))
        targets = [
            Target(entry, name, self._mode_for(entry, name), self.old.mtime_ns(entry))
            for entry, name in rest.items()
            if kinds[entry] == FILE
        ]
        needed = self._sets_needed(targets)
        with recovered_stream(self.search, needed, self.inspection.folder) as stream:
            drafts = restorer.rewrite(self.search, stream, targets)
            try:
                self._rewrite_parity(stream)
            finally:
                restorer.publish(drafts)
        for entry, source in renames.items():
            restorer.rename(restorer.path(source), self.wanted[entry])
        for entry, name in rest.items():
            if kinds[entry] == LINK:
                self._make_link(entry, restorer.path(name))
        self._finish_folders(folders)
        restorer.finish()
        if guessed := [name for entry, name in self.wanted.items() if entry in self.comparison.rot_by_guess]:
            log.warning(
                "%s%s lost its time in a copy, and was taken for rotten; if you edited it, see what was kept",
                os.fsdecode(guessed[0]),
                f" (like {len(guessed) - 1:,} more)" if guessed[1:] else "",
            )
        return self._report()

    def _mode_for(self, entry: int, name: bytes) -> int | None:
        """A damaged file keeps the mode that it has, which the user may have changed."""
        if self.comparison.states[entry] == "damaged" and name == self.comparison.present_name(entry):
            return None
        return int(self.old.rows["mode"][entry])

    def _renames(self) -> dict[int, bytes]:
        """The moves that a rename undoes. A file that has taken another's name is written anew instead."""
        states, new_names, kinds = self.comparison.states, self.comparison.new_names, self.old.rows["kind"]
        moved = [entry for entry in self.wanted if states[entry] == "moved" and kinds[entry] != FOLDER]
        protected = set(self.old.names) if moved else set()
        return {entry: new_names[entry] for entry in moved if new_names[entry] not in protected}

    def _sets_needed(self, targets: Sequence[Target]) -> list[StoredSet]:
        needed = set(self.inspection.manifest.set_of_entries()[[target.file for target in targets]].tolist())
        return [each for index, each in enumerate(self.inspection.sets) if index in needed or each.flawed]

    def _make_folder(self, path: str) -> None:
        with self.restorer.attempt(path):
            self.restorer.make_folders(os.path.dirname(path))
            if os.path.islink(path) or not os.path.isdir(path):
                self.restorer.make_way(path, vacate=True)
            self.restorer.make_folders(path)
            self.restorer.note_repaired(path)

    def _make_link(self, entry: int, path: str) -> None:
        with self.restorer.attempt(path):
            self.restorer.make_folders(os.path.dirname(path))
            self.restorer.make_way(path, vacate=True)
            os.symlink(self.old.targets[entry], os.fsencode(path))
            follow_owner(path, os.path.dirname(path))
            with suppress(OSError, NotImplementedError):  # Not every system can set a link's own time.
                os.utime(path, ns=(self.old.mtime_ns(entry),) * 2, follow_symlinks=False)
            self.restorer.note_repaired(path)

    def _finish_folders(self, made: Sequence[tuple[bytes, int]]) -> None:
        """Set modes last, as a folder may be read-only, and times, which each new file in it has changed."""
        repaired = set(self.restorer.repaired)
        for name, entry in reversed(made):
            if (path := self.restorer.path(name)) in repaired:
                with self.restorer.attempt(path):
                    set_attributes(path, int(self.old.rows["mode"][entry]), self.old.mtime_ns(entry))
                if self.comparison.place[entry] >= 0 and self.comparison.present_name(entry) != name:
                    with suppress(OSError):  # The folder that it had moved to goes only if it is empty.
                        os.rmdir(self.restorer.path(self.comparison.present_name(entry)))

    def _rewrite_parity(self, stream: ExtentMap) -> None:
        inspection, store = self.inspection, self.inspection.store
        mode = parity_mode(inspection.folder, self.old)
        for each in inspection.sets:
            if each.flawed and each.recoverable(each.lost_blocks(self.search.found)).all():
                with self.restorer.attempt(store.path):
                    self._rewrite_volumes(each, stream, mode)
        if paths := [flaw.path for flaw in store.flawed]:
            with self.restorer.attempt(store.path):
                self._clear_folders_from(paths)
                store.commit(inspection.manifest, store.stored, mode, only=paths)
                self.restorer.repaired += paths

    def _clear_folders_from(self, paths: Sequence[str]) -> None:
        for path in filter(os.path.isdir, paths):
            os.rename(path, kept := free_name(path, ".kept{}"))
            self.restorer.kept.append(kept)

    def _rewrite_volumes(self, stored: StoredSet, stream: ExtentMap, mode: int) -> None:
        search, store = self.search, self.inspection.store
        paths = [flaw.path for flaw in stored.flawed.values()]
        self._clear_folders_from(paths)
        layout, fingerprints, matches = stored.layout, np.zeros(len(self.old), np.uint64), True
        with SetWriter(store, layout, list(stored.flawed), mode) as writer:
            writer.encode(stream, search.resources, search.meter, raise_fault)
            for blocks, digests in writer.write_checksums():
                recorded = search.checksums.recorded(blocks)["digest"]
                matches = matches and bool(np.all((recorded == 0) | (recorded == digests)))
                search.table.add_to_fingerprints(fingerprints, blocks.start, digests)
            firsts = search.table.firsts
            ours = (firsts >= layout.first) & (firsts < layout.stop) & (search.table.sizes > 0)
            if not matches or np.any(fingerprints[ours] != search.fingerprints[ours]):
                self.restorer.errors.append(
                    RepairFailed(f"a file changed during the repair, so {paths[0]} was not written")
                )
                return
            writer.publish(store.stored)
        self.restorer.repaired += paths
        stored.flawed.clear()
        stored.sound[:] = True

    @cached_property
    def _kept_folder(self) -> str:
        stem = os.path.join(self.inspection.folder, PARITY_FOLDER, "kept", time.strftime("%Y-%m-%d-%H%M%S"))
        return free_name(stem, ".{}") if os.path.lexists(stem) else stem

    def _keep_as(self, path: str) -> str:
        """In the folder's own .kplusm, so that it is not taken for a new file; or beside it, on another filesystem."""
        top = self.inspection.folder
        with suppress(OSError):
            is_same_filesystem = os.lstat(path).st_dev == os.stat(top).st_dev
            if is_same_filesystem and not os.path.islink(os.path.join(top, PARITY_FOLDER)):
                kept = os.path.join(self._kept_folder, os.path.relpath(path, top))
                self.restorer.make_folders(os.path.dirname(kept))
                # The folders that the files came from may have been private.
                os.chmod(self._kept_folder, 0o700)
                if not os.path.lexists(kept):
                    return kept
        return free_name(path, ".kept{}")

    def _report(self) -> FolderReport:
        for entry, name in self.wanted.items():
            blocks = self.search.table.blocks(entry)
            self.search.found[blocks.start : blocks.stop] = True
            if name == self.old.names[entry]:
                del self.comparison.states[entry]
            else:
                self.comparison.states[entry] = "moved"
        report = self.inspection.report()
        stale = {
            f
            for f in report.files
            if f.state == "new" and not os.path.lexists(self.restorer.path(os.fsencode(f.path)))
        }
        lost = (*report.lost, *map(os.fsdecode, self.irreversible))
        return replace(
            report,
            state="failed" if lost else report.state,
            files=tuple(file for file in report.files if file not in stale) if stale else report.files,
            lost=lost,
            repaired=tuple(self.restorer.repaired),
            kept=tuple(self.restorer.kept),
            renamed=tuple(self.restorer.renamed),
        )
