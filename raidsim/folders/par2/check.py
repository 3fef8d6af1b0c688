"""Verifying and repairing the files of a set, in steps that a front end can report on one by one."""

import errno
import os
import stat
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from ...errors import Unavailable
from ...support.atomic import Drafts
from ...support.progress import Meter
from ..blocks import Flags, Numbers, hash_stream
from ..outputs import free_name
from ..recovery import recovered_stream
from ..resources import Resources
from ..restore import Restorer, Target
from ..search import ABSENT, BlockSearch
from . import names, packets
from .packets import Volume
from .recovery_set import RecoverySet, digests_of
from .volumes import LostVolume
from .writing import VolumeWriter

_REMADE = b"Made again by kplusm"  # for a set whose own creator is lost

FileState = Literal["ok", "moved", "damaged", "missing"]


class Par2Check:
    """The files of the first volume's set, which lie below `folder`.

    Call `check_files`, then `find_moved_data` and `scan` with any other files to search, then `repair`. Names
    are absolute or relative to the folder. `copies` has, for each file that is not intact and has an exact
    copy, the name of that.
    """

    def __init__(self, volumes: Sequence[Volume], folder: str, resources: Resources, meter: Meter) -> None:
        self.folder, self.resources, self.meter = folder, resources, meter
        self.root = os.path.join(os.fsencode(folder), b"")
        self.set = RecoverySet(volumes, self.root)
        self.table = self.set.table
        self.search = BlockSearch(
            self.root, self.table, self.set.fingerprints(), self.set.checksums, resources, meter
        )
        self.lengths = np.array([self.length_of(name) for name in self.table.names], np.int64)
        self.set.check_padding(self.lengths, volumes)
        self.copies: dict[int, bytes] = {}
        self.restorer = Restorer(
            folder, lambda path: free_name(path, ".{}"), through_links=True, may_clear=self._is_unprotected
        )

    def _is_unprotected(self, path: str) -> bool:
        return os.fsencode(os.path.relpath(path, self.folder or ".")) not in self.table.names

    def path(self, name: bytes) -> bytes:
        """The path of a name."""
        return os.path.join(self.root, name)

    def length_of(self, name: bytes) -> int:
        """The size of a file, or ABSENT if there is none by that name."""
        try:
            status = os.stat(self.path(name))
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG):
                raise
            return ABSENT
        return status.st_size if stat.S_ISREG(status.st_mode) else ABSENT

    def check_files(self) -> bool:
        """Check the files in their places, and return whether all are intact."""
        self._regain_checksums([])
        present = np.flatnonzero(self.lengths != ABSENT)
        self.search.check_in_place(present, self.lengths[present])
        return bool(self.search.intact.all())

    def find_moved_data(self, others: Sequence[bytes]) -> None:
        """Look for exact copies among other files and under swapped names, and for slices that have shifted."""
        self._regain_checksums(others)
        wanted = np.flatnonzero(~self.search.intact)
        swapped = [self.table.names[file] for file in wanted.tolist() if self._holds_nothing_of_its_own(file)]
        candidates = [*others, *swapped]
        sizes = np.array([self.length_of(name) for name in candidates], np.int64)
        matches = self.search.match_whole_files(wanted, candidates, sizes)
        self.copies = {
            file: candidates[index] for file, index in matches.items() if file not in self.search.errors
        }
        self.search.match_twins()
        self.search.scan_damaged_files(lambda: self.margin >= 0)

    def _holds_nothing_of_its_own(self, file: int) -> bool:
        """Whether a file is there and at most half right. Only such a one is read again as another's copy."""
        return bool(self.lengths[file] > 0) and self.search.is_mostly_other_content(file)

    def scan(self, others: Sequence[bytes], *, until_repairable: bool = False) -> None:
        """Search other files for slices at any offset. The parts of a split file are searched as one."""
        copies = set(self.copies.values())
        for parts in names.join_split_files([name for name in others if name not in copies]):
            if until_repairable and self.margin >= 0:
                return
            self.search.scan_file([(name, max(self.length_of(name), 0)) for name in parts])

    def _regain_checksums(self, others: Sequence[bytes]) -> None:
        """Where a file's slice checksums are lost, compute its digests from any file that has its MD5."""
        for file in self.set.without_checksums:
            if self.search.fingerprints[file]:
                continue  # An earlier call has found it.
            candidates, described = others or [self.table.names[file]], self.set.files[file]
            if name := next((name for name in candidates if described.is_at(self.path(name))), None):
                copy = self.table.subset(np.array([file]), [name]).extents(self.root)
                for blocks, digests, _ in hash_stream(self.set.checksums, copy, self.resources, self.meter):
                    self.set.checksums.recorded(blocks)["digest"] = digests
                    self.table.add_to_fingerprints(self.search.fingerprints, blocks.start, digests)

    def state(self, file: int) -> FileState:
        """What has become of a file."""
        if self.search.intact[file]:
            return "ok"
        if file in self.copies:
            return "moved"
        return "missing" if self.lengths[file] == ABSENT else "damaged"

    @cached_property
    def other_states(self) -> dict[bytes, FileState]:
        """What has become of each file that the set has no parity for."""
        states: dict[bytes, FileState] = {}
        for name, file in self.set.other_files.items():
            if self.length_of(name) == ABSENT:
                states[name] = "missing"
            else:
                states[name] = "ok" if file.is_at(self.path(name)) else "damaged"
        return states

    @property
    def lost(self) -> Numbers:
        """The slices that were found nowhere."""
        return np.flatnonzero(~self.search.found)

    @property
    def margin(self) -> int:
        """How many recovery slices are to spare, or if negative, how many more are needed at least."""
        return int(self.set.parity.margins(self.lost)[0])

    def recoverable(self) -> Flags:
        """Which files can be made whole: from the parity, or from slices that were all found."""
        return (self.table.count_among(self.lost) == 0) | (self.margin >= 0)

    def repair(self, may_rename: Collection[bytes] = ()) -> list[bytes]:
        """Mend every file that can be mended, and return the names of those that were written anew.

        An exact copy under another file's name, or one in `may_rename`, is moved into place. Any other is copied.
        """
        movable = {*may_rename, *self.table.names}.difference(self.set.other_files)
        renames = {
            file: name for file, name in self.copies.items() if name in movable and self._can_move(name)
        }
        files = np.flatnonzero(~self.search.intact & self.recoverable()).tolist()
        targets = [
            Target(file, self.table.names[file])
            for file in files
            if file not in renames and file not in self.search.errors
        ]
        self.restorer.errors += self.search.errors.values()
        self.restorer.sweep(target.name for target in targets)
        drafts = []
        if targets:
            with recovered_stream(self.search, [self.set.parity], self.folder or ".") as stream:
                drafts = self.restorer.rewrite(self.search, stream, targets, self._is_whole)
        paths = {file: os.fsdecode(self.path(name)) for file, name in renames.items()}
        sources, taken = dict(paths), set(self.table.names)
        for file in (file for file, name in renames.items() if name in taken):
            with self.restorer.attempt(paths[file]):  # Its place is needed for another file.
                del sources[file]
                os.rename(paths[file], aside := free_name(paths[file], ".{}"))
                sources[file] = aside
        self.restorer.publish(drafts)
        for file, source in sources.items():
            self.restorer.rename(source, self.table.names[file], paths[file])
        self.restorer.finish()
        return [target.name for target in targets]

    def _can_move(self, name: bytes) -> bool:
        """Only a real file inside the folder, on its filesystem, and that no intact file leads to, is moved."""
        path, folder = self.path(name), os.path.realpath(self.root or b".")
        real = os.path.realpath(path)
        if not real.startswith(os.path.join(folder, b"")) or os.path.islink(path):
            return False
        return os.stat(path).st_dev == os.stat(folder).st_dev and real not in self._intact_paths

    @cached_property
    def _intact_paths(self) -> set[bytes]:
        intact = np.flatnonzero(self.search.intact).tolist()
        return {os.path.realpath(self.path(self.table.names[file])) for file in intact}

    def _is_whole(self, file: int, path: str) -> bool:
        return file in self.set.without_checksums and self.set.files[file].is_at(path)

    def rewrite_volumes(self, volumes: Sequence[LostVolume]) -> None:
        """Make volumes again from the files, which must all be whole by now."""
        paths = [self.path(name) for name in self.table.names]
        table = self.table.subset(np.arange(len(paths)), paths)
        writer = VolumeWriter(self.set.id, table, [file.id for file in self.set.files])
        computed = {(packets.CHECKSUMS, file.id) for file in self.set.files if file.size}
        bodies = [(key[0], body) for key, body in self.set.critical.items() if key not in computed]
        bodies += [(packets.CREATOR, text) for text in dict.fromkeys(self.set.creators or [_REMADE])]
        with Drafts() as drafts:
            mode = os.stat(self.set.path).st_mode & 0o666 | 0o600
            writer.begin(drafts, {volume.path: volume.exponents for volume in volumes}, bodies, mode)
            writer.write_slices(self.resources, self.meter)
            recorded = self.set.checksums.recorded(range(self.set.checksums.count))["digest"]
            if np.any((recorded != 0) & (recorded != digests_of(writer.checksums))):
                raise Unavailable(
                    f"a file of {self.set.path} changed during the repair, so no volume was written"
                )
            writer.write_critical(bodies)
            drafts.sync()
            drafts.publish(self.restorer.make_way)
        self.restorer.repaired += [volume.path for volume in volumes]
