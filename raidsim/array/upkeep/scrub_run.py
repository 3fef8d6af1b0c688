"""What a scrub and a rebuild share: the walk over the packs in rounds, and the report at its end."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from ...disks.base import LABEL
from ...errors import Unavailable
from ...striping.reader import Hole
from ...support.progress import Meter
from ..catalog.inventory import Folder, Inventory, Stock, files_in
from ..catalog.tree import Catalog
from ..commit.open import OpenArray, open_for_reading, open_for_writing
from ..commit.settings import Settings
from ..commit.writer import Writer
from ..records.members import Member, Seat, Slot
from ..records.pack import Pack
from ..records.root import ROOT_FORMAT
from ..workers.tasks import run_tasks
from .examine import Finding, Job, examine
from .findings import Findings
from .leaving import finish_replacements
from .moving import Move
from .status import ArrayState
from .turns import Turns

_MOST_DAMAGE_LISTED = 100_000

_PACKS_PER_ROUND = 4096  # After so many, the findings are committed and the pin moves on.
_WAIT_WITHOUT_NEWS = 1.0  # Seconds. The mere times of checks are not worth a long wait for the lock.


@dataclass(frozen=True, slots=True)
class Damage:
    """`object` is the name on the disk. A shard with no bad blocks has bytes after its end."""

    slot: Slot
    object: str
    bad_blocks: int
    repaired: bool


@dataclass(frozen=True)
class ScrubReport:
    """`state` is what is left afterwards, among the packs that were checked. `lost` names files.

    Past the first 100,000 in `damage`, repaired objects are only counted.
    """

    state: ArrayState
    checked_packs: int
    total_packs: int
    checked_bytes: int
    repaired: int
    damage: tuple[Damage, ...]
    unusable_slots: tuple[Slot, ...]
    lost: tuple[str, ...]


class ScrubRun:
    """One scrub or rebuild. `rebuilding` has the seats of the live disks that were in that state at its start."""

    findings: Findings
    rebuilding: set[Seat]

    def __init__(self, path: str, settings: Settings, meter: Meter, repairing: bool) -> None:
        self.path, self.settings, self.meter, self.repairing = path, settings, meter, repairing
        self.turns = Turns(path, settings, meter, from_medium=True)
        self.checked_packs = self.total_packs = self.checked_bytes = self.repaired = 0
        self.given_up: set[bytes] = set()  # The packs whose missing shards could not be written.
        self._array: OpenArray | None = None
        self._damage: list[Damage] = []
        self._holes: dict[bytes, list[Hole]] = {}
        self._unrepaired: set[Seat] = set()
        self._unusable: set[bytes] = set()
        self._is_catalog_lost = self._has_visible_damage = False
        self._members: dict[Seat, bytes] = {}

    @property
    def array(self) -> OpenArray:
        """The array under a pin, as of the start of this round."""
        if not self._array:
            self._array = open_for_reading(self.path, self.settings, from_medium=not self.repairing)
        return self._array

    def close(self) -> None:
        """Give up the pin and the lock."""
        self._end_round()
        self.turns.close()

    def start(self) -> None:
        """Check the labels and the roots, and in a repair restore the bad ones."""
        if self.repairing:
            with closing(self.turns):
                self._check_labels_and_roots(self.turns.writer.array, self.turns.writer)
        else:
            self._check_labels_and_roots(self.array, None)
        self._members = {member.seat: member.disk for member in self.array.root.members}
        rebuilding = {member.seat for member in self.array.root.members if member.state == "rebuilding"}
        self.rebuilding = rebuilding & self.array.disks.live.keys()
        self.findings = Findings(self.array)

    def walk(
        self, job_for: Callable[[Stock], Job | None], limit: float | None = None, *, syncing: bool = False
    ) -> None:
        """Go through all packs, and do the jobs that they are given.

        With `syncing`, the shards are made durable too, as a repair that was killed may have left some that are not.
        """
        first: int | None = 0
        while first is not None:
            jobs: list[Job] = []
            folders, first = Inventory(self.array.disks, self.array.root).folders(first), None
            for folder in folders:
                jobs += filter(None, map(job_for, folder.stocks))
                if syncing:
                    self._sync(folder)
                if len(jobs) >= _PACKS_PER_ROUND:
                    first = folder.number + 1
                    break
            self._do(jobs, limit)
            if first is not None:
                self._keep_findings()

    def finish(self, *, complete: bool) -> ScrubReport:
        """Report. After a `complete` repair, the disks that lack nothing are no longer rebuilding."""
        root = self.array.root
        lost = files_in(Catalog(self.array.disks, root.catalog), self._holes)
        self._keep_findings(is_last=True)
        if self.repairing and complete:
            with closing(self.turns):
                self._activate()
                if any(member.heir is not None for member in root.members):
                    lost += finish_replacements(self.turns, self._note_copy)
                if self.turns.is_under_way():
                    root = self.turns.writer.root
        self._unusable |= self.turns.unusable
        unusable = tuple(slot for slot, member in root.slots.items() if member.disk in self._unusable)
        is_unfinished = any(
            member.state == "rebuilding" or member.heir is not None for member in root.members
        )
        state: ArrayState = "healthy"
        if lost or self._is_catalog_lost:
            state = "failed"
        elif self._unrepaired or unusable or is_unfinished:
            state = "degraded"
        return ScrubReport(
            state=state,
            checked_packs=self.checked_packs,
            total_packs=max(self.total_packs, self.checked_packs),
            checked_bytes=self.checked_bytes,
            repaired=self.repaired,
            damage=tuple(self._damage),
            unusable_slots=unusable,
            lost=tuple(dict.fromkeys(lost)),
        )

    def _check_labels_and_roots(self, array: OpenArray, writer: Writer | None) -> None:
        disks = array.disks
        members = [member for member in disks.members if member.seat in disks.live]
        bad = {member: _bad_records(array, member) for member in members}
        if writer:
            self.settings.keyring.require_kept_by(writer.root)
            writer.restore_labels(member for member in members if LABEL in bad[member])
            writer.restore_roots()
        for member, names in bad.items():
            for name in names:
                repaired = bool(writer) and member.seat in disks.live
                self._note_damage(member.seat, Damage(disks.slot_of(member.seat), name, 1, repaired))

    def _sync(self, folder: Folder) -> None:
        names = {seat: [s.pack.name for s in folder.stocks if seat in s.pack.seats] for seat in folder.sizes}
        seats = [seat for seat in names if names[seat]]
        self.array.disks.each(lambda seat, disk: disk.sync(names[seat]), seats)

    def _do(self, jobs: list[Job], limit: float | None) -> None:
        if not jobs:
            return
        task = partial(examine, self.repairing, limit)
        with run_tasks(self.array.disks, self.settings, task, jobs) as findings:
            for job, finding in zip(jobs, findings, strict=True):
                self._note(job, finding)
                self.checked_packs += 1
                self.checked_bytes += raw_size(job.pack)
                self.meter.advance(raw_size(job.pack))

    def _note(self, job: Job, finding: Finding) -> None:
        pack, disks = job.pack, self.array.disks
        # A disk that has been retired is not to be mended.
        bad_blocks = {
            at: count for at, count in finding.bad_blocks.items() if pack.seat_at(at) in disks.seats
        }
        for position, count in bad_blocks.items():
            seat = pack.seat_at(position)
            damage = Damage(disks.slot_of(seat), pack.name, count, repaired=position in finding.repaired)
            self._note_damage(seat, damage)
        if job.odd - finding.repaired:
            self._has_visible_damage = True
            if self.repairing:
                self.given_up.add(pack.id)
        # A shard that is missing or has the wrong size shows in any listing, and needs no note.
        rotten = {pack.seat_at(at): count for at, count in bad_blocks.items() if at not in job.odd}
        self.findings.note(
            self.array.root,
            pack,
            sound=set(map(pack.seat_at, job.check - finding.bad_blocks.keys())) & disks.live.keys(),
            bad_blocks=rotten,
            repaired=set(map(pack.seat_at, finding.repaired)),
            complete=job.check == pack.positions,
            has_holes=bool(finding.holes),
        )
        if finding.holes:
            self._holes[pack.id] = finding.holes
            if any(pack.id == own.id for segment in self.array.root.catalog for own in segment.packs):
                self._is_catalog_lost = True

    def _note_copy(self, move: Move) -> None:
        slot = self.turns.writer.disks.slot_of(move.to)
        self._note_damage(move.to, Damage(slot, move.pack.name, bad_blocks=0, repaired=True))

    def _note_damage(self, seat: Seat, damage: Damage) -> None:
        is_first_left = not damage.repaired and seat not in self._unrepaired
        if len(self._damage) < _MOST_DAMAGE_LISTED or is_first_left:
            self._damage.append(damage)
        if damage.repaired:
            self.repaired += 1
        else:
            self._unrepaired.add(seat)

    def _end_round(self) -> None:
        """Give up the pin, and remember which disks could not be used meanwhile."""
        array, self._array = self._array, None
        if array:
            self._unusable |= {member.disk for member in array.root.members} - array.disks.live_ids
            array.close()

    def _keep_findings(self, *, is_last: bool = False) -> None:
        """The mere times of checks are no reason to upgrade an array, nor to write to one that is not healthy."""
        array, findings = self.array, self.findings
        is_routine = array.root.format == ROOT_FORMAT and array.is_whole() and not self._has_visible_damage
        is_writable = self.repairing or all(array.disks.each(lambda _, disk: disk.is_writable()).values())
        self._end_round()
        if findings.has_news or (findings.has_times and (is_routine or self.repairing)):
            findings.keep(partial(self._writer, is_writable))
        if is_last:
            findings.keep_privately()

    @contextmanager
    def _writer(self, is_writable: bool) -> Iterator[Writer]:
        if not is_writable:
            raise Unavailable("this user may only read the disks")
        wait = self.settings.wait if self.findings.has_news else min(self.settings.wait, _WAIT_WITHOUT_NEWS)
        settings = replace(self.settings, wait=wait, degraded=self.settings.degraded and self.repairing)
        with closing(Writer(open_for_writing(self.path, settings), settings)) as writer:
            yield writer

    def _activate(self) -> None:
        """End the rebuilding of the very disks that were checked, if they lack nothing and never dropped out."""
        complete = {self._members[seat] for seat in self.rebuilding - self._unrepaired}
        done = complete - self._unusable - self.turns.unusable
        if done:
            writer = self.turns.writer
            done &= writer.disks.live_ids
            if seats := {m.seat for m in writer.root.members if m.disk in done and m.state == "rebuilding"}:
                writer.mark_active(seats)


@contextmanager
def running(path: str, settings: Settings, meter: Meter, repairing: bool) -> Iterator[ScrubRun]:
    """A run that has started. If it is cut short, what it has found is kept for the next."""
    with closing(ScrubRun(path, settings, meter, repairing)) as run:
        run.start()
        try:
            yield run
        except BaseException:
            run.findings.keep_privately()
            raise


def raw_size(pack: Pack) -> int:
    """The bytes of all of a pack's shards, which is what checking it reads."""
    return pack.shard_size * pack.layout.n


def _bad_records(array: OpenArray, member: Member) -> list[str]:
    if damaged := array.damaged_records(member):
        return damaged
    return ["root"] if array.is_behind(member) else []
