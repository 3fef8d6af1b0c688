"""Sweeping what nothing refers to: the leftovers of crashes, and the old shards of disks that were away."""

import time

from ..catalog.inventory import Folder, Inventory
from ..commit.writer import Writer
from ..records.members import Seat
from ..records.root import Root
from .turns import Turns

_PATIENCE_WITH_READERS = 2.0


def sweep_debris(turns: Turns) -> bool:
    """Delete the debris from every disk that no reader has pinned, and return whether all has gone.

    A commit comes first in each turn, as a claim alone does not outrank every root that a crash may have left
    elsewhere.
    """
    is_swept, first = True, 0
    while first < 256:
        writer = turns.take_turn()
        if not writer.has_committed:
            writer.commit_unchanged()
        folders, first = Inventory(writer.disks, writer.root).folders(first), 256
        for folder in folders:
            debris = _debris_in(folder, writer.root)
            pinned = writer.disks.each(lambda _, disk: disk.is_pinned(), debris)
            doomed = {seat: debris[seat] for seat in pinned if writer.has_majority() and not pinned[seat]}
            writer.garbage.delete(doomed)
            is_swept = is_swept and len(doomed) == len(debris)
            if turns.is_overdue():
                first = folder.number + 1
                break
    return is_swept


def _debris_in(folder: Folder, root: Root) -> dict[Seat, list[str]]:
    """The copies that a new disk has been given of the one that it replaces are no debris."""
    debris = folder.debris()
    for member in root.members:
        if (heir := root.heir_of(member.seat)) in debris:
            copies = {stock.pack.name for stock in folder.stocks if member.seat in stock.pack.seats}
            debris[heir] = [name for name in debris[heir] if name not in copies]
    return {seat: names for seat, names in debris.items() if names}


def has_readers(writer: Writer) -> bool:
    """Whether a reader or a stream has pinned any of the disks."""
    return any(writer.disks.each(lambda _, disk: disk.is_pinned()).values())


def await_readers(writer: Writer) -> None:
    """Give the readers a moment to finish."""
    deadline = time.monotonic() + min(_PATIENCE_WITH_READERS, writer.settings.wait)
    while has_readers(writer) and time.monotonic() < deadline:
        time.sleep(0.02)
