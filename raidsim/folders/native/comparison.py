"""Telling what has become of each protected entry: intact, moved, edited, damaged or missing.

Content decides whether a file is intact and where it has gone. Times only tell an edit from rot.
"""

import os
import stat
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...support.progress import Meter
from ..blocks import Checksums, Flags, Numbers
from ..reports import FileReport, FileState
from ..resources import Resources
from ..scope import first_bytes, is_within
from ..search import BlockSearch
from .listing import Listing
from .manifest import FILE, FOLDER, LINK, RETIRED, TIME_FIELDS, Entries, Manifest
from .sets import BLOCK
from .times import IntactTimes, same_times

_CUT_UNIT = 512  # Devices and copies cut a file at a multiple of this.


class Comparison:
    """The folder at `root`, as `listing` has it, against its manifest. Entries go by their index in the manifest.

    `place` has each entry's index in the listing, or -1. `states` has the entries that are not as they were, and
    `new_names` those that have, or would have, another name now. `copies` has the listed file, if any, that holds
    just what an edited file held. `rot_by_guess` has the damaged files whose times do not prove it.

    Unless `suspects` is None, a file with its size and time is read only if it lies within one of those names.
    """

    def __init__(
        self,
        root: bytes,
        manifest: Manifest,
        listing: Listing,
        checksums: Checksums,
        resources: Resources,
        meter: Meter,
        suspects: Collection[bytes] | None = None,
    ) -> None:
        self.root, self.manifest = root, manifest
        self.old, self.now = manifest.entries, listing.entries
        fingerprints = self.old.rows["fingerprint"].copy()
        self.search = BlockSearch(root, self.old.table(), fingerprints, checksums, resources, meter)
        for layout in manifest.sets:
            self.search.found[layout.first + layout.blocks : layout.stop] = True
        self.states: dict[int, FileState] = {}
        self.new_names: dict[int, bytes] = {}
        self.copies: dict[int, int] = {}
        self.rot_by_guess: set[int] = set()
        self.place = np.full(len(self.old), -1)
        paired = np.flatnonzero(listing.protected_as >= 0)
        self.place[listing.protected_as[paired]] = paired
        self._unclaimed = listing.protected_as < 0
        self._kinds = self.old.rows["kind"]
        self._check_files(suspects)
        if unsettled := self._unsettled():
            self._follow_copies([entry for entry in unsettled if self._kinds[entry] == FILE])
            self._follow_the_rest([entry for entry in unsettled if self.place[entry] < 0])
            self.states |= {entry: self._state_of(entry) for entry in unsettled if entry not in self.states}
        if suspects is None:
            self._check_retired()

    def _in_place(self, kind: int) -> Numbers:
        """The entries of this kind whose place is taken by one of the same kind."""
        entries = np.flatnonzero((self._kinds == kind) & (self.place >= 0))
        return entries[self.now.rows["kind"][self.place[entries]] == kind]

    def _check_files(self, suspects: Collection[bytes] | None) -> None:
        files = self._in_place(FILE)
        if suspects is not None:
            unchanged = self.old.rows["suspect"][files] == 0
            for field in ("size", *TIME_FIELDS):
                unchanged &= self.old.rows[field][files] == self.now.rows[field][self.place[files]]
            if suspects:
                unchanged &= np.array([not is_within(self.old.names[f], suspects) for f in files.data], bool)
            self.search.take_as_intact(files[unchanged])
            files = files[~unchanged]
        self.search.check_in_place(files, self.now.rows["size"][self.place[files]])

    def _check_retired(self) -> None:
        """Look for the blocks of earlier versions, and of excluded files, under their names as they are now."""
        retired = np.flatnonzero(self._kinds == RETIRED).tolist()
        renamed = {self.old.names[entry]: name for entry, name in self.new_names.items()} if retired else {}
        present = {}
        for entry in retired:
            name = renamed.get(self.old.names[entry]) or self.old.names[entry]
            with suppress(OSError):
                if stat.S_ISREG((status := os.lstat(self.root + name)).st_mode):
                    present[entry] = name, status.st_size
        files = np.array(list(present), np.int64)
        lengths = np.array([size for _, size in present.values()], np.int64)
        self.search.check_in_place(files, lengths, [name for name, _ in present.values()])
        for entry in present:  # These only help, so it is no error if they cannot be read.
            self.search.errors.pop(entry, None)

    def _check_at(self, places: dict[int, int]) -> None:
        listed = np.array(list(places.values()), np.int64)
        names = [self.now.names[at] for at in places.values()]
        self.search.check_in_place(np.array(list(places), np.int64), self.now.rows["size"][listed], names)

    def _unsettled(self) -> list[int]:
        settled = self.search.intact | (self._kinds == RETIRED)
        settled[self._in_place(FOLDER)] = True
        for link in self._in_place(LINK).tolist():
            settled[link] = self.old.targets[link] == self.now.targets[self.place[link]]
        return np.flatnonzero(~settled).tolist()

    def _follow_copies(self, files: list[int]) -> None:
        """Find files by their whole content, under new names and under each other's."""
        occupied = [file for file in files if self._is_mostly_other_content(file)]
        listed = np.r_[self.new_files(), self.place[occupied]].astype(np.int64)
        names = [self.now.names[at] for at in listed.tolist()]
        matches = self.search.match_whole_files(
            np.array(files, np.int64), names, self.now.rows["size"][listed]
        )
        copies = {file: int(listed[index]) for file, index in matches.items()}
        taken = set(copies.values())
        owners = {int(self.place[file]): file for file in occupied}
        for file, at in copies.items():
            if self.place[file] < 0 or self.place[file] in taken:
                self.states[file] = "moved"
            else:  # Something else has its name, so this may be a backup of a file that has rotted since.
                self.copies[file] = at
        for file in [file for file in copies if file in self.states]:
            self._move(file, copies[file])
            if (displaced := owners.get(copies[file])) is not None:
                self.states.setdefault(displaced, "edited")

    def _is_mostly_other_content(self, file: int) -> bool:
        at = self.place[file]
        if at < 0 or self.now.rows["kind"][at] != FILE:
            return False
        return self.search.is_mostly_other_content(file)

    def _move(self, entry: int, at: int) -> None:
        self.place[entry], self.new_names[entry], self._unclaimed[at] = at, self.now.names[at], False

    def _follow_the_rest(self, absent: list[int]) -> None:
        """Find what has no content to go by, or has rotted as well: in a folder that moved, or by size and time."""
        if not absent or not self._unclaimed.any():
            return
        unclaimed = {self.now.names[at]: at for at in np.flatnonzero(self._unclaimed).data}
        folders = self._moved_folders(
            {self.old.names[entry] for entry in absent if self._kinds[entry] == FOLDER}
        )
        guesses = self._pair_in_moved_folders(absent, folders, unclaimed)
        alike: defaultdict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for entry in absent:
            if entry not in guesses and entry not in self.states:
                alike[_traits(self.old, entry)][0].append(entry)
        for at in set(unclaimed.values()) - set(guesses.values()):
            if (traits := _traits(self.now, at)) in alike:
                alike[traits][1].append(at)
        guesses |= {ours[0]: listed[0] for ours, listed in alike.values() if len(ours) == len(listed) == 1}
        self._check_at({entry: at for entry, at in guesses.items() if self._kinds[entry] == FILE})
        for entry, at in guesses.items():
            if self._unclaimed[at] and self._is_same_entry(entry, at):
                self._move(entry, at)
            else:
                self.search.errors.pop(entry, None)

    def _is_same_entry(self, entry: int, at: int) -> bool:
        """A guess about a file must be borne out: by some of its content, or by its name and time together."""
        if self._kinds[entry] != FILE or self._has_any_sound_block(entry):
            return True
        same_name = os.path.basename(self.old.names[entry]) == os.path.basename(self.now.names[at])
        return same_name and self.has_its_time(entry, at)

    def _has_any_sound_block(self, file: int) -> bool:
        return bool(self.search.intact[file] or self.search.sound_in_place(file).any())

    def _moved_folders(self, absent: set[bytes]) -> dict[bytes, bytes]:
        """Where absent folders have gone: to where half of their files, or most of their bytes, now are."""
        if not absent:
            return {}
        # Counted by folder and by where they went. None counts them all.
        files: Counter[tuple[bytes, bytes | None]] = Counter()
        sizes: Counter[tuple[bytes, bytes | None]] = Counter()
        gone = (self._kinds == FILE) & (self.old.rows["size"] > 0) & ~self.search.intact
        for entry in np.flatnonzero(gone).tolist():
            old, new = self.old.names[entry], self.new_names.get(entry)
            size = int(self.old.rows["size"][entry])
            is_first = True  # The file itself may have been renamed too. Above it, the names must agree.
            while (parent := os.path.dirname(old)) in absent:
                if new is not None:
                    agrees = is_first or os.path.basename(old) == os.path.basename(new)
                    new = os.path.dirname(new) if agrees else None
                old, is_first = parent, False
                for key in {(old, None), (old, new)}:
                    files[key] += 1
                    sizes[key] += size
        return {
            old: new
            for old, new in sorted(files, key=sizes.__getitem__)
            if new is not None
            and (2 * files[old, new] >= files[old, None] or 2 * sizes[old, new] > sizes[old, None])
        }

    def _pair_in_moved_folders(
        self, absent: list[int], folders: dict[bytes, bytes], unclaimed: dict[bytes, int]
    ) -> dict[int, int]:
        """The listed entry that has each absent one's name in the new folder. Those that have none get that name."""
        if not folders:
            return {}
        taken, pairs = set(self.now.names), dict[int, int]()
        for entry in absent:
            top = name = self.old.names[entry]
            while top and top not in folders:
                top = os.path.dirname(top)
            if not top:
                continue
            new_name = (folders[top] + name[len(top) :]).lstrip(b"/")
            at = unclaimed.get(new_name)
            if name == top:
                self.states[entry], self.new_names[entry] = "moved", new_name
                if at is not None and self._unclaimed[at]:
                    self._move(entry, at)
            elif at is not None and self.now.rows["kind"][at] == self._kinds[entry]:
                pairs[entry] = at
            elif new_name not in taken:
                self.new_names[entry] = new_name
                taken.add(new_name)
        return pairs

    def _state_of(self, entry: int) -> FileState:
        at, kind = int(self.place[entry]), self._kinds[entry]
        if at < 0:
            return "missing"
        if self.now.rows["kind"][at] != kind:
            return "edited"
        if kind != FILE:
            return "moved" if self.old.targets[entry] == self.now.targets[at] else "edited"
        if self.search.intact[entry]:
            return "moved"
        has_its_size = self.now.rows["size"][at] == self.old.rows["size"][entry]
        if self.has_its_time(entry, at) or (self.search.unreadable[entry] and has_its_size):
            return "damaged"
        if self._was_copied(entry, at) and self._differs_as_rot_does(entry, at):
            self.rot_by_guess.add(entry)
            return "damaged"
        return "edited"

    def has_its_time(self, entry: int, at: int) -> bool:
        """Whether a listed entry has the time that is recorded for a protected one."""
        return bool(same_times(self.old.rows[entry : entry + 1], self.now.rows[at : at + 1])[0])

    @cached_property
    def _intact_times(self) -> IntactTimes | None:
        intact = np.flatnonzero(self.search.intact & (self._kinds == FILE) & (self.place >= 0))
        if not len(intact):
            return None
        names = list(map(self.old.names.__getitem__, intact.data))
        return IntactTimes(
            names, self.old.rows[TIME_FIELDS][intact], self.now.rows[TIME_FIELDS][self.place[intact]]
        )

    def _was_copied(self, file: int, at: int) -> bool:
        """Whether a file's new time is no sign of an edit. With no intact file to tell, the folder's inode does."""
        if self._intact_times is None:
            return os.stat(self.root).st_ino != self.manifest.inode
        recorded, present = self.old.rows[file : file + 1], self.now.rows[at : at + 1]
        return self._intact_times.explain(self.old.names[file], int(present["size"][0]), recorded, present)

    def _differs_as_rot_does(self, file: int, at: int) -> bool:
        """Rot keeps the size and some of the content, or blanks all of it, or cuts off the end."""
        sound, size = self.search.sound_in_place(file), int(self.now.rows["size"][at])
        if size == self.old.rows["size"][file]:
            start = first_bytes(os.fsdecode(self.root + self.now.names[at]), BLOCK)
            return len(sound) <= 2 or bool(sound.any()) or not start.strip(b"\0\xff")
        if size > self.old.rows["size"][file]:
            return False
        return bool(sound[: size // BLOCK].all()) if size >= BLOCK else size % _CUT_UNIT == 0

    def is_new(self, at: int) -> bool:
        """Whether a listed entry stands for no protected one."""
        return bool(self._unclaimed[at])

    def new_entries(self) -> Numbers:
        """The listed entries that stand for no protected one."""
        return np.flatnonzero(self._unclaimed)

    def new_files(self) -> Numbers:
        """Those of them that are files."""
        return np.flatnonzero(self._unclaimed & (self.now.rows["kind"] == FILE))

    def present_name(self, entry: int) -> bytes:
        """The name under which an entry is, or should be restored."""
        return self.new_names.get(entry, self.old.names[entry])

    def reports(
        self, entries: Collection[int], bad_blocks: Numbers | None = None, recoverable: Flags | None = None
    ) -> list[FileReport]:
        """A report on each of these entries. A folder that has gone or moved is told of only through its contents."""
        parents = {os.path.dirname(self.old.names[entry]) for entry in self.states}
        return [
            FileReport(
                path=os.fsdecode(self.old.names[entry]),
                state=self.states[entry],
                moved_to=os.fsdecode(self.new_names[entry] or b".") if entry in self.new_names else None,
                bad_blocks=0 if bad_blocks is None else int(bad_blocks[entry]),
                recoverable=None if recoverable is None else bool(recoverable[entry]),
            )
            for entry in entries
            if self._kinds[entry] != FOLDER
            or self.states[entry] == "edited"
            or self.old.names[entry] not in parents
        ]


def _traits(entries: Entries, index: int) -> Hashable:
    """What a rename leaves as it is."""
    row = entries.rows[index]
    return int(row["kind"]), int(row["size"]), entries.mtime_ns(index), entries.targets[index]
