"""The one writer of an array, with a method for each kind of change that can be committed."""

import logging
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from erasure.layout import Layout

from ...disks import Disk
from ...disks.base import LABEL
from ...errors import NoQuorum, NoSpace, RaidError, Remedy, Unavailable
from ..catalog.tree import Catalog
from ..packs.placement import Placer
from ..packs.pool import Shape
from ..packs.reserve import hold_reserves
from ..records.keys import KeySlots
from ..records.members import Member, Seat, Slot
from ..records.names import PACKS
from ..records.pack import Pack
from ..records.root import Placement, Root
from .garbage import Garbage
from .keyring import label_of
from .open import OpenArray
from .publisher import Publisher
from .settings import Settings
from .transaction import PRESENT, Transaction

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WriteState:
    """A write is degraded if it did not reach the disks in `unusable_slots`, or one is still to be rebuilt."""

    state: Literal["healthy", "degraded"]
    unusable_slots: tuple[Slot, ...]


class Writer:
    """The holder of the lock. With `consent` it writes without a majority, and then never sweeps.

    It is `in_doubt` after a commit that failed while its root was being put, and commits no more.
    """

    def __init__(self, array: OpenArray, settings: Settings, *, consent: bool = False) -> None:
        self.array = array
        self.settings = settings
        self.disks = array.disks
        self.publisher = Publisher(array, consent=consent or settings.degraded)
        self.garbage = Garbage(self.disks)
        self.in_doubt = self.has_committed = False
        self._placer: Placer | None = None
        self._relabelled: set[Seat] = set()

    @property
    def root(self) -> Root:
        """The root in force."""
        return self.publisher.root

    def close(self) -> None:
        """Delete what was written and not committed, and give up the lock."""
        try:
            with suppress(RaidError):
                self.garbage.discard_uncommitted()
                # Dead shards are left unlisted if a reader came while their commit was under way.
                if self.garbage.unlisted and not self.in_doubt:
                    self._commit(Transaction(keep=len(self.root.catalog), in_lineage=False))
            with suppress(RaidError):
                if self.publisher.has_claimed:
                    hold_reserves(self.disks, self.root)
            if self.has_committed:
                with suppress(OSError):  # The folder holds only hints, and may be read-only.
                    self.array.remember_disks(self.root)
        finally:
            self.array.close()

    def catalog(self, changes: Mapping[bytes, bytes] | None = None) -> Catalog:
        """The catalog in force, under changes that are not committed yet."""
        return Catalog(self.disks, self.root.catalog, changes)

    def has_majority(self) -> bool:
        """Whether the live disks are a majority, without which nothing may be swept."""
        return self.publisher.has_majority()

    def begin(self) -> None:
        """Settle and claim, once. It is left until something is to be written, so bad input changes nothing."""
        if not self.publisher.has_claimed:
            self.publisher.require_quorum()
            self._update_outdated_labels()
            self.publisher.take_over()
            hold_reserves(self.disks, self.root)

    def restore_roots(self) -> None:
        """Give every live disk the root and the catalog. That is safe with any number of disks."""
        if self.publisher.consent or self.has_majority():
            self.begin()
        else:
            self._settle()

    def _settle(self) -> None:
        self._update_outdated_labels()
        self.publisher.settle()

    def state(self) -> WriteState:
        """How whole the array was for what this writer did."""
        members, found = self.root.slots, {member.disk for member in self.array.root.members}
        unusable = tuple(slot for slot, member in members.items() if member.seat not in self.disks.live)
        is_catching_up = any(
            member.state == "rebuilding" or (member.disk in found and self.array.is_behind(member))
            for member in members.values()
            if member.seat in self.array.present
        )
        return WriteState("degraded" if unusable or is_catching_up else "healthy", unusable)

    def warn_of_absent_disks(self) -> None:
        """Log each member that has got nothing of what was committed."""
        for slot in self.state().unusable_slots:
            member = self.root.slots[slot]
            why = "it is marked failed" if member.state == "failed" else self.array.why_absent(member)
            if member.seat not in self.disks.ejected:  # An ejection was logged when it happened.
                log.warning(
                    "the array is degraded: disk %d (%s) took no part: %s",
                    slot,
                    self.array.location(member),
                    why,
                    extra={"remedy": Remedy("bring back or replace", slot=slot)},
                )

    # Data

    @property
    def placer(self) -> Placer:
        """Says where the new packs of the next commit go."""
        if not self._placer:
            self.require_decodable()
            self.begin()
            self._placer = Placer(self.disks, self.root, self.settings.pack_size)
        return self._placer

    def require_decodable(self) -> None:
        """Refuse to go on if new data could not be read back from the disks that are live."""
        stripes = set(self._placer.planned) if self._placer else set()
        if not self.root.is_pool:
            stripes.add((self.root.layout, self.root.seats))
        for layout, seats in stripes:
            if not layout.survives(self.disks.absent_from(seats)):
                raise NoQuorum(
                    f"{self.publisher.attendance()}, too few to store data as {layout}",
                    remedy=Remedy("regain disks"),
                )

    def discard_uncommitted(self) -> None:
        """Delete the packs that were written for a commit that will not come."""
        self.garbage.discard_uncommitted()
        self._placer = None

    def commit_changes(
        self,
        changes: Mapping[bytes, bytes],
        *,
        files: int,
        stored_bytes: int,
        new_data: bool,
        urgent: bool,
        removed: Iterable[Pack] = (),
    ) -> None:
        """Put changed records in force, with the totals that they lead to.

        `new_data` says that they refer to new packs, and `removed` are the packs that they leave unused.
        An `urgent` commit may use a full disk's reserve.
        """
        self._commit(
            Transaction(
                edit=lambda root: replace(root, files=files, stored_bytes=stored_bytes),
                changes=changes,
                dropped=[(pack, pack.seats) for pack in removed],
                new_data=new_data,
                urgent=urgent,
            )
        )

    def commit_moves(self, moves: Iterable[tuple[Pack, Pack]]) -> None:
        """Put in force that shards have been copied to other seats. Each move is a pack before and after.

        A disk that is being replaced keeps its old shards, so that it can be taken back.
        """
        changes, dropped = {}, []
        replaced = {member.seat for member in self.root.members if member.heir is not None}
        for old, new in moves:
            changes[PACKS + new.id] = new.encode()
            dropped.append((old, set(old.seats).difference(new.seats, replaced)))
        self._commit(Transaction(changes=changes, dropped=dropped))

    def commit_scrub(self, changes: Mapping[bytes, bytes], *, urgent: bool, merging: bool) -> None:
        """Put the findings of a scrub in force. Without `merging`, all present segments stay as they are."""
        keep = None if merging else len(self.root.catalog)
        self._commit(Transaction(changes=changes, keep=keep, urgent=urgent, in_lineage=False))

    def merge_catalog(self) -> None:
        """Merge all segments into one, which frees the space of removed records."""
        self._commit(Transaction(keep=0, in_lineage=False))

    def commit_unchanged(self) -> None:
        """Commit the state as it is, which outranks every root that a crash may have left anywhere."""
        self._commit(Transaction(in_lineage=False))

    def confirm(self) -> None:
        """Make sure of the state for a call that finds its work done, as a crashed call may have done it."""
        if not self.has_committed and not self.array.is_undisputed():
            self.commit_unchanged()

    # Labels and keys

    def label_for(self, member: Member) -> bytes:
        """The label of a member's disk, with the keys in force."""
        return label_of(member, self.root, self.settings.keyring)

    def restore_labels(self, members: Iterable[Member]) -> None:
        """Write the labels of these members anew, as far as their disks are live.

        That goes by the disk's id. While a replacement is being admitted, it sits in the old member's seat already.
        """
        live = self.disks.live_ids
        labels = {member.seat: [self.label_for(member)] for member in members if member.disk in live}
        self.disks.put(LABEL, labels, urgent=True)
        self._relabelled.update(labels)

    def _update_outdated_labels(self) -> None:
        """Give the keys in force to the disks that missed a change of them, before those get the root.

        A disk with the new root and its old label could not be opened by itself: the label knows only a passphrase
        that the root says is removed. The passphrase in use is never taken off a label.
        """
        keys, present = self.root.keys, self.array.present
        if keys and self.settings.keyring.slot in keys.slots:
            outdated = {seat for seat, probe in present.items() if probe.label and probe.label.keys != keys}
            outdated -= self._relabelled
            with suppress(NoSpace):  # It must stay possible to empty a full array.
                self.restore_labels(member for member in self.root.members if member.seat in outdated)

    def change_keys(self, keys: KeySlots) -> None:
        """Put other key slots in force, and then on the labels.

        The labels are brought up to date first. Otherwise two crashes in a row could leave them with none but a
        slot that has been removed.
        """
        if not self.has_committed:
            self.commit_unchanged()
        self.restore_labels(self.root.members)
        self._commit(Transaction(edit=lambda root: replace(root, keys=keys)))
        self.restore_labels(self.root.members)

    # Members

    def admit(self, members: Iterable[Member], new: Member, disk: Disk) -> None:
        """Change to these members, among which one disk is new. It gets the root and the catalog first."""
        disks = self.disks
        disks.members = tuple(members)
        disks.live[new.seat] = disk
        disks.unseen.pop(new.seat, None)
        self._settle()
        if new.seat not in disks.live:
            raise Unavailable(f"the new disk failed: {disks.ejected[new.seat]}")
        self._change_voters(disks.members)

    def mark_failed(self, member: Member) -> None:
        """Give up a disk. It takes part in this last commit if it can, as the majority may depend on it."""
        self.disks.dispensable.add(member.seat)
        self._change_voters(replace(m, state="failed") if m == member else m for m in self.root.members)
        self.disks.dispensable.remove(member.seat)
        self.disks.live.pop(member.seat, None)

    def retire(self, member: Member) -> None:
        """Take a member that holds no data out of the array. If it was replacing another, its heir now does."""
        others = (other for other in self.root.members if other != member)
        self.disks.dispensable.add(member.seat)
        self._change_voters(replace(m, heir=member.heir) if m.heir == member.seat else m for m in others)
        self.disks.live.pop(member.seat, None)

    def mark_active(self, seats: Set[Seat]) -> None:
        """Note that these members are rebuilt."""
        self.rearrange(replace(m, state="active") if m.seat in seats else m for m in self.root.members)

    def rearrange(
        self, members: Iterable[Member], layout: Layout | None = None, placement: Placement | None = None
    ) -> None:
        """Change the slots, roles or domains of the same voters, and with them how new data is placed."""
        members = tuple(members)
        placement = placement or self.root.placement
        layout = layout or self.root.layout
        if placement == "widest":
            layout = Shape.widest(layout.m, len([member for member in members if not member.leaving])).layout
        self._commit(Transaction(edit=partial(replace, members=members, layout=layout, placement=placement)))
        self.disks.members = members

    def drop_rivals(self) -> None:
        """End a split brain. The rivals' commits join the lineage, so that their roots count as merely old."""
        roots = {probe.root for probe in self.array.probes if probe.root and not probe.problem}
        runs = {run for root in roots for run in root.lineage}.difference(self.root.lineage)
        changes = {run.key: PRESENT for run in runs}
        self._commit(Transaction(edit=lambda root: replace(root, history=()), changes=changes))

    def _change_voters(self, members: Iterable[Member]) -> None:
        """Add or give up one disk. Majorities are sure to overlap only between sets that differ by one.

        A plain commit comes first, to outrank any other such change that a crash left on an absent disk.
        """
        members = tuple(members)
        if not self.has_committed:
            self.commit_unchanged()
        self.rearrange(members)

    def _commit(self, transaction: Transaction) -> None:
        """Write the catalog's changes, publish the edited root, and delete what that makes garbage."""
        if self.in_doubt:
            raise Unavailable("an earlier commit failed half-way; start again")
        self.begin()
        prepared = transaction.prepare(self.disks, self.root, self.garbage, may_sweep=self.has_majority())
        if transaction.new_data:
            self.require_decodable()
        self.publisher.require_quorum()
        self.garbage.hand_over_uncommitted()
        self.in_doubt = True
        try:
            self.publisher.commit(prepared.root, in_lineage=transaction.in_lineage)
            if transaction.new_data:
                self.require_decodable()
        except Unavailable as error:
            message = f"{error} (the last change may or may not have been kept)"
            raise type(error)(message, remedy=error.remedy) from error
        self.in_doubt, self.has_committed, self._placer = False, True, None
        self.garbage.unlisted = prepared.unlisted
        if self.has_majority():
            self.garbage.sweep(prepared.freed)
        hold_reserves(self.disks, self.root)
