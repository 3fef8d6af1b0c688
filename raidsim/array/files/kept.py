"""Disks that stay open between short reads.

They are not pinned, so they hold back no space, and a writer may sweep what a read is about to need. That is safe,
because every block is checked and a name never gets other bytes: such a read fails, and is made again under a pin.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ...errors import DataLoss, Unavailable
from ..commit import quorum
from ..commit.open import OpenArray, open_for_reading
from ..commit.settings import Settings
from ..records.members import Seat
from ..records.objects import is_own
from ..records.root import Root
from .lease import Lease
from .snapshot import Snapshot

R = TypeVar("R")


class _Handles:
    """One opening of the disks, which lasts while it has `users`, and its view of the latest root that is known."""

    def __init__(self, array: OpenArray) -> None:
        self.array, self.view = array, Snapshot(array)
        self.users = 0
        self.reported: set[Seat] = set()
        self._found = self.view
        self._checking, self._checks = threading.Lock(), 0
        self._checked: Snapshot | None = None
        array.disks.warns = False  # What looks like damage may have been swept.
        live = array.disks.live
        local_first = sorted(array.present.keys() & live, key=lambda seat: live[seat].remote)
        self._read_quorum = local_first[: len(quorum.voters(array.root)) // 2 + 1]
        ids = {array.root.by_seat[seat].disk for seat in self._read_quorum}
        self._hears_of_every_commit = quorum.meets_every_majority(array.root, ids)

    def view_of(self, root: Root) -> Snapshot | None:
        """A view of a root that is known to be in force, unless that has other members."""
        view = self.view
        if view.array.root is not root:
            if root.members != self.array.root.members:
                return None
            self.view = view = Snapshot(replace(view.array, root=root))
        return view

    def view_if_current(self) -> Snapshot | None:
        """The view, unless there has been a commit since. Threads share a check that began after they all came."""
        earlier_checks = self._checks
        with self._checking:
            if self._checks == earlier_checks:
                self._checks += 1
                self._checked, view = None, self.view
                if self._is_current(view):
                    self._checked = view
            return self._checked

    def _is_current(self, view: Snapshot) -> bool:
        """Whether a majority of the disks still list the roots that the view came from."""
        disks = self.array.disks

        def is_unchanged(seat: Seat) -> bool:
            known = self.array.present[seat].root_names if view is self._found else [view.array.root.name]
            return set(filter(is_own, disks.live[seat].root_names())) == set(known)

        try:
            return self._hears_of_every_commit and all(
                disks.for_seats(is_unchanged, self._read_quorum, routine=True)
            )
        except OSError:
            return False


class KeptDisks:
    """Serves short reads from any number of threads. The disks are found anew about once a second."""

    def __init__(self, path: str, settings: Settings, lease: Lease) -> None:
        self._path, self._settings, self._lease = path, settings, lease
        self._handles: _Handles | None = None
        self._mutex = threading.Lock()
        self._opening = threading.Lock()

    def read(self, action: Callable[[Snapshot], R], pinned: Callable[[], Snapshot]) -> R:
        """The result of `action` on a current view. After trouble it runs again, on one that is `pinned`.

        Opening the disks can meet a sweep too, as the election looks up a stale disk's last commit in the catalog.
        """
        with suppress(DataLoss, Unavailable):
            handles, view = self._take()
            try:
                result = action(view)
                if view.disks.damaged <= handles.reported:
                    return result
                handles.reported |= view.disks.damaged  # The second read warns, if the damage is real.
            except (DataLoss, Unavailable):
                self._retire(handles)
            finally:
                self._give_back(handles)
        with pinned() as view:
            return action(view)

    def close(self) -> None:
        """Close the disks, once the reads that are under way have ended."""
        if handles := self._handles:
            self._retire(handles)

    def _take(self) -> tuple[_Handles, Snapshot]:
        seen = self._handles
        if found := self._take_if_current():
            return found
        with self._opening:
            if self._handles is not seen and (found := self._take_if_current()):
                return found
            return self._open()

    def _take_if_current(self) -> tuple[_Handles, Snapshot] | None:
        """While this process holds the lock, nobody else can have committed."""
        with self._mutex:
            if not (handles := self._handles):
                return None
            handles.users += 1
        view = None
        try:
            view = handles.view_of(root) if (root := self._lease.root) else handles.view_if_current()
            return (handles, view) if view else None
        finally:
            if not view:
                self._give_back(handles)

    def _open(self) -> tuple[_Handles, Snapshot]:
        self.close()
        handles = _Handles(open_for_reading(self._path, self._settings, skip_slow=True, pin=False))
        handles.users = 2  # The caller, and this object.
        self._handles = handles
        if not self._settings.runtime.later(handles.array.seconds_to_keep, partial(self._retire, handles)):
            self._retire(handles)
        root = self._lease.root
        return handles, (root and handles.view_of(root)) or handles.view

    def _retire(self, handles: _Handles) -> None:
        with self._mutex:
            if self._handles is not handles:
                return
            self._handles = None
        self._give_back(handles)

    def _give_back(self, handles: _Handles) -> None:
        with self._mutex:
            handles.users -= 1
            if handles.users:
                return
        handles.array.close()
