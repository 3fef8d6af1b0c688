"""From what has become of each entry to the entries of the next manifest."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from ...support.walk import Excludes
from ..blocks import Numbers
from ..scope import is_within
from .comparison import Comparison
from .manifest import FILE, FOLDER, RETIRED, TIME_FIELDS, Entries

NO_BLOCKS_YET = -1
"""In place of the first block of a file that is still to be coded."""


class Changes:
    """The next manifest's `entries`: those of the listing, in order, and then the missing and the retired ones.

    Their blocks are still numbered by the old sets. `held` has the old entries that are damaged or missing and keep
    their protection, `unseen` those that keep it because they could not be read, and `tally` counts the rest.
    `excludes` is given if the patterns have changed.
    """

    def __init__(
        self, comparison: Comparison, accepted: Collection[bytes], excludes: Excludes | None
    ) -> None:
        self._comparison, self._old = comparison, comparison.old
        self._rows = comparison.now.rows.copy()
        self.held: list[int] = []
        self.missing: list[int] = []
        self.unseen = list(comparison.search.errors)
        self.tally = Counter(added=len(comparison.new_files()))
        self._retired: list[int] = np.flatnonzero(self._old.rows["kind"] == RETIRED).tolist()
        self._rows["first"][self._rows["size"] > 0] = NO_BLOCKS_YET
        intact = np.flatnonzero(comparison.search.intact & (comparison.place >= 0))
        self._carry_blocks(intact, comparison.place[intact])
        for entry, state in comparison.states.items():
            names = self._old.names[entry], comparison.present_name(entry)
            is_accepted = any(is_within(name, accepted) for name in names)
            if entry in comparison.search.errors:
                self._rows[comparison.place[entry]] = self._old.rows[entry]
            elif state == "moved":
                self._note_move(entry)
            elif state == "missing":
                self._note_absence(entry, is_accepted, excludes)
            elif state == "damaged" and not is_accepted:
                self._hold_damaged(entry)
            else:
                self._note_edit(entry)
        self.entries = Entries(comparison.now.names, self._rows, comparison.now.targets) + self._unlisted()

    def _carry_blocks(self, entries: Numbers | int, listed: Numbers | int) -> None:
        for field in ("first", "fingerprint"):
            self._rows[field][listed] = self._old.rows[field][entries]

    def _count(self, entry: int, change: str) -> None:
        if self._old.rows["kind"][entry] != FOLDER:
            self.tally[change] += 1

    def _note_move(self, entry: int) -> None:
        self._count(entry, "moved")
        if self._old.rows["kind"][entry] == FILE:
            self._carry_blocks(entry, self._comparison.place[entry])

    def _note_absence(self, entry: int, is_accepted: bool, excludes: Excludes | None) -> None:
        is_folder = self._old.rows["kind"][entry] == FOLDER
        if excludes and excludes.match(self._old.names[entry], is_folder=is_folder):
            self._count(entry, "removed")
            self._retire(entry)  # It is still there, and a repair of the others may need its blocks.
        elif is_accepted:
            self._count(entry, "removed")
        else:
            self.held.append(entry)
            self.missing.append(entry)

    def _hold_damaged(self, entry: int) -> None:
        self.held.append(entry)
        at = int(self._comparison.place[entry])
        present_time = self._rows[TIME_FIELDS][at].item()
        self._rows[at] = self._old.rows[entry]
        self._rows["suspect"][at] = 1
        if not self._comparison.has_its_time(entry, at):
            # The new times of the files around it are recorded now. If it kept its old one, the next run would
            # find no sign that it was copied along with them, and take the damage for an edit.
            self._rows[TIME_FIELDS][at] = present_time

    def _note_edit(self, entry: int) -> None:
        self._count(entry, "edited")
        copy = self._comparison.copies.get(entry)
        if copy is not None and self._comparison.is_new(copy):
            self._carry_blocks(entry, copy)
        else:
            self._retire(entry)

    def _retire(self, entry: int) -> None:
        if self._old.rows["size"][entry]:
            self._retired.append(entry)

    def _unlisted(self) -> Entries:
        """The missing and the retired entries, each under the name that it would have now."""
        more = self._old.take(np.array(self.missing + self._retired, np.int64))
        if more.names:
            renamed = {self._old.names[entry]: name for entry, name in self._comparison.new_names.items()}
            more.names = [renamed.get(name) or name for name in more.names]
        more.rows["kind"][len(self.missing) :] = RETIRED
        return more
