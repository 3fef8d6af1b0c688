"""The commit protocol for roots: settle, claim and publish. docs/format.md says why each step is there."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress

from ...disks import Disk
from ...errors import Locked, NoQuorum, Remedy
from ...support.buffers import Workspace
from ..catalog.segments import unreadable_catalog
from ..packs.io import repair_pack, verify_pack
from ..records.lineage import RUN_ID_BYTES
from ..records.members import Seat
from ..records.objects import seq_of
from ..records.root import Root
from . import quorum
from .open import OpenArray

log = logging.getLogger(__name__)

_LONGEST_JUMP = 1000  # A seq further ahead than this is a stray file's, not an unreadable root's.


class Publisher:
    """Puts roots on the disks of a locked array. `root` is the one in force.

    With `consent` it goes on without a majority.
    """

    def __init__(self, array: OpenArray, *, consent: bool) -> None:
        self.array = array
        self.disks = array.disks
        self.root = array.root
        self.consent = consent
        self.has_claimed = False
        self._id = self.disks.runtime.random_bytes(RUN_ID_BYTES)
        self._known_roots = {name for probe in array.probes if not probe.problem for name in probe.root_names}
        # A disk without a readable root cannot vouch that the elected one is the newest.
        self._rootless = {seat for seat, probe in array.present.items() if not probe.root}

    def expect_roots(self, names: Iterable[str]) -> None:
        """Take these roots for leftovers on a disk that joins, and not for the work of a rival."""
        self._known_roots.update(names)

    def has_majority(self) -> bool:
        """Whether the live disks that can vouch for the root are a majority."""
        rootless = {member.disk for member in self.root.members if member.seat in self._rootless}
        return quorum.is_majority(self.root, self.disks.live_ids - rootless)

    def require_quorum(self) -> None:
        """Raise NoQuorum unless there is a majority, or consent and at least one live disk."""
        if not self.disks.live or not (self.consent or self.has_majority()):
            raise NoQuorum(f"{self.attendance()}, which is no majority", remedy=Remedy("regain quorum"))

    def attendance(self) -> str:
        """How many disks can be used, with the first reason why one cannot."""
        usable = len(self.disks.live.keys() - self._rootless)
        text = f"{usable} of {len(self.disks.members)} disks can be used"
        unreachable = (probe.problem for probe in self.array.probes if probe.unseen)
        reasons = [*self.disks.ejected.values(), *unreachable]
        return f"{text} ({reasons[0]})" if reasons else text

    def take_over(self) -> None:
        """Settle and claim. If no crash can have left a root anywhere, the elected one needs neither."""
        self.require_quorum()
        if self.disks.members == self.root.members and self.array.is_at_rest():
            self._settle_catalog()
            self.has_claimed = self.disks.live_ids == self.root.participants
        if not self.has_claimed:
            self.settle()
            self.claim()

    def settle(self) -> None:
        """Make the elected root and its catalog durable on every live disk; a crash may have cut that short."""
        self._settle_catalog()
        self._put_root(self.root)

    def _settle_catalog(self) -> None:
        disks = self.disks
        packs = self.root.catalog_packs(disks.catalog_seats)
        joining = [member.seat for member in disks.members if member not in self.root.members]
        for pack in packs:
            positions = disks.odd_shards(pack)
            if joining and self.root.keys:  # What a disk was given in another seat is of no use in this one.
                positions |= verify_pack(disks, pack, Workspace(), pack.positions_of(joining)).damage.keys()
            if positions:
                repairer = repair_pack(disks, pack, positions, Workspace(), urgent=True, under_lock=True)
                if repairer.holes():
                    raise unreadable_catalog()
        disks.retired.clear()
        newcomers = [member.seat for member in disks.members if member.disk not in self.root.participants]
        disks.each(lambda _, disk: disk.sync(pack.name for pack in packs), newcomers)

    def claim(self) -> None:
        """Put the same root one seq on, so that the next commit outranks any that a crash left half-done.

        Another root at this seq or later may have a successor on an absent disk, which takes further steps.
        No step goes further than one seq past what a majority holds, or a crash here could outrank a commit.
        """
        valid = [probe.root.seq for probe in self.array.probes if probe.root]
        others = [seq_of(name) or 0 for name in self._known_roots - {self.root.name}]
        contested = [seq for seq in others if self.root.seq <= seq <= max(valid) + _LONGEST_JUMP]
        self._publish(self.root, max(self.root.seq + 1, *valid, *contested))
        while contested and self.root.seq <= max(contested) + 1:
            self._publish(self.root, self.root.seq + 1)
        self._prune_roots()
        self.has_claimed = True
        self._rootless.clear()
        if self.array.root.format < self.root.format:
            log.warning(
                "the array was upgraded from format %d to %d, which earlier versions of kplusm cannot open; "
                "no file data was moved",
                self.array.root.format,
                self.root.format,
            )

    def commit(self, changed: Root, *, in_lineage: bool) -> None:
        """Put a changed copy of the root in force, at the next seq.

        A commit is left out of the lineage only if nothing would be lost with it.
        """
        self._publish(changed, self.root.seq + 1, self._id if in_lineage else None)
        self._prune_roots(durably=True)

    def _publish(self, root: Root, seq: int, writer: bytes | None = None) -> None:
        """Put a root on every live disk. If one drops out meanwhile, a further root names those left."""
        while True:
            self._refuse_rivals()
            self.require_quorum()
            taking_part = self.disks.live_ids
            root = root.successor(seq, taking_part, writer)
            self._put_root(root)
            for seat, names in self._refuse_rivals().items():
                if root.name not in names:
                    self.disks.eject(seat, "it lost a write")
            if self.disks.live_ids == taking_part:
                break
            seq, writer = seq + 1, None
        self.root, self.disks.root_bytes = root, len(root.encoded)

    def _put_root(self, root: Root) -> None:
        self._known_roots.add(root.name)
        self.disks.put(root.name, dict.fromkeys(list(self.disks.live), (root.encoded,)), urgent=True)

    def _refuse_rivals(self) -> Mapping[Seat, Iterable[str]]:
        """List the roots, in case the lock does not hold, as on some network filesystems."""
        listings = self.disks.each(lambda _, disk: disk.root_names(), routine=True)
        unknown = (name for names in listings.values() for name in names if name not in self._known_roots)
        if any(seq_of(name) for name in unknown):
            raise Locked("another writer got past the lock; make sure that only one runs, then try again")
        return listings

    def _prune_roots(self, *, durably: bool = False) -> None:
        """Remove the older roots. A root that stands alone tells the election that its commit was complete."""

        def prune(_: Seat, disk: Disk) -> None:
            with suppress(OSError):  # The commit stands on this disk, and the next one will try again.
                for name in self._known_roots.intersection(disk.root_names()) - {self.root.name}:
                    disk.delete(name)
                if durably:
                    disk.sync([self.root.name])

        self.disks.each(prune)
