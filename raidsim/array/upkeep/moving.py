"""Moving single shards to other disks: to drain a disk, to replace a live one, or to even out a pool.

A tag names a block's column and not its disk, so a shard moves by plain copy. It is copied and read back
first, and its pack's record changes after. Copies are made under the lock, in turns, since two movers could
otherwise give one disk two different shards of a pack under the one name.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from math import inf

from ...striping.geometry import Position
from ...striping.reader import Hole
from ...support.buffers import Workspace
from ..catalog.tree import Catalog
from ..commit.writer import Writer
from ..packs.diskset import DiskSet
from ..packs.io import copy_shard, verify_pack, verify_written
from ..packs.placement import Placer, has_right_layout, misplaced_shards
from ..records.dead import DeadShards
from ..records.members import Seat
from ..records.names import DEAD
from ..records.pack import Pack
from ..records.root import Root
from ..workers.tasks import run_tasks
from .turns import Turns

_RECORDS_PER_STEP = 20_000
_SHARDS_PER_STEP = 256
_BYTES_PER_TASK = 64 << 20
_EVEN_ENOUGH = 0.05


@dataclass(frozen=True)
class Move:
    """The shard at one position of a pack, and the seat that it goes to."""

    pack: Pack
    position: Position
    to: Seat

    @property
    def source(self) -> Seat:
        """The seat that has the shard now."""
        return self.pack.seat_at(self.position)

    @property
    def result(self) -> Pack:
        """The pack's record afterwards."""
        seats = (*self.pack.seats[: self.position], self.to, *self.pack.seats[self.position + 1 :])
        damaged = tuple(seat for seat in self.pack.check.damaged if seat in seats)
        return replace(self.pack, seats=seats, check=self.pack.check._replace(damaged=damaged))


class _Targets:
    """The seats that shards may move to in one step.

    All shards of a pack have the same name. So while a reader of an older root is at work, none goes to a seat
    where that root may have another: a read would find it wrong, and a repair would overwrite it.
    """

    def __init__(self, writer: Writer, held: Counter[Seat]) -> None:
        self.placer = Placer(writer.disks, writer.root, writer.settings.pack_size, held)
        self._writer, self._catalog = writer, writer.catalog()
        pinned = writer.garbage.pinned_seqs()
        self._has_older_readers = pinned is None or any(seq < writer.root.seq for seq in pinned)

    def move_for(self, pack: Pack, position: Position, emptier_than: float = -inf) -> Move | None:
        """The move of one shard to the emptiest disk that can take it, if there is one."""
        barred: set[Seat] = set()
        while (seat := self.placer.seat_for(pack, position, barred)) is not None:
            if self.placer.emptiness(seat) <= emptier_than:
                break
            if not (self._has_older_readers and self._had_a_shard(pack, seat)):
                return Move(pack, position, seat)
            barred.add(seat)
        return None

    def _had_a_shard(self, pack: Pack, seat: Seat) -> bool:
        unlisted = self._writer.garbage.unlisted.get(pack.id)
        if seat in _dead_seats(self._catalog, pack) or (unlisted and seat in unlisted.seats):
            return True
        is_listed = self._writer.disks.each(lambda _, disk: pack.name in disk.list(pack.name), [seat])
        return any(is_listed.values())


_Choice = Callable[[Root, _Targets, Pack], Move | None]
"""Decides which shard of a pack moves next, if any."""

_CopyTask = Callable[[DiskSet, Workspace, Move], tuple[bool, list[Hole]]]
"""Returns whether the shard had to be written, and what is lost if it cannot be made whole."""


class Mover:
    """Goes through the packs in order, and commits their moves a few at a time.

    `copied` hears of each shard that was written. `holes` gathers the data that kept a shard from being moved.
    """

    def __init__(self, turns: Turns, copied: Callable[[Move], None] | None = None) -> None:
        self.turns, self._copied = turns, copied
        self.holes: dict[bytes, list[Hole]] = {}
        self.shards = self.bytes = 0
        self._held: Counter[Seat] = Counter()
        # The bytes of shards that have moved away, but that a reader still needs.
        self._held_back: Counter[Seat] = Counter()

    def evacuate(self, *, only_to_heirs: bool = False) -> None:
        """Move the misplaced shards that have somewhere to go, those of the most endangered packs first.

        The shards of a live disk that is being replaced come last, and are all copied before any is switched.
        So if the new disk dies half-way, nothing has come to depend on it.
        """
        writer = self.turns.writer
        serving = {m.seat for m in writer.root.members if m.heir is not None} & writer.disks.live.keys()
        if serving:
            self._move_misplaced(only_to_heirs, but=serving)
            for seat in sorted(serving):
                self._copy_to_heir(seat)
        self._move_misplaced(only_to_heirs)

    def _move_misplaced(self, only_to_heirs: bool, but: Set[Seat] = frozenset()) -> None:
        def to_heirs(root: Root, pack: Pack) -> Iterator[Move]:
            return (move for move in _to_heirs(root, pack) if move.source not in but)

        def to_any_disk(root: Root, pack: Pack) -> list[Position]:
            if only_to_heirs or not root.is_pool or not has_right_layout(root, pack):
                return []
            inherited = {move.position for move in _to_heirs(root, pack)}
            return [at for at in misplaced_shards(root, pack) if at not in inherited]

        def choose(root: Root, targets: _Targets, pack: Pack) -> Move | None:
            others = filter(None, (targets.move_for(pack, at) for at in to_any_disk(root, pack)))
            live = self.turns.writer.disks.live
            return next((move for move in chain(to_heirs(root, pack), others) if move.to in live), None)

        def is_due(root: Root, pack: Pack) -> bool:
            return any(to_heirs(root, pack)) or bool(to_any_disk(root, pack))

        while margins := self._count_shards(is_due):  # A pack may have several shards to move.
            before = self.shards
            for margin in margins:
                self._run(choose, partial(_has_margin_up_to, margin), self._carry_out)
            if self.shards == before:
                return

    def _copy_to_heir(self, seat: Seat) -> None:
        def move_of(root: Root, pack: Pack) -> Move | None:
            return next((move for move in _to_heirs(root, pack) if move.source == seat), None)

        if self._count_shards(lambda root, pack: move_of(root, pack) is not None):
            self._run(
                lambda root, _, pack: move_of(root, pack),
                lambda disks, _: seat in disks.live,
                partial(self._make_copies, task=_copy_if_missing),
            )

    def even_out(self) -> None:
        """Move shards from the fullest disks of a pool to the emptiest, until they have about the same room."""

        def choose(root: Root, targets: _Targets, pack: Pack) -> Move | None:
            def emptiness(seat: Seat) -> int:
                return targets.placer.emptiness(seat) + self._held_back[seat]

            live = pack.positions_of(targets.placer.rooms.keys() & self.turns.writer.disks.live.keys())
            for position in sorted(live, key=lambda at: emptiness(pack.seat_at(at))):
                source = pack.seat_at(position)
                # With less slack than the move itself changes, the shard would go back and forth for ever.
                slack = 2 * targets.placer.largest_footprint(pack.shard_size)
                slack += int(_EVEN_ENOUGH * self._held[source])
                enough = emptiness(source) + slack
                if move := targets.move_for(pack, position, emptier_than=enough):
                    return move if _spreads_no_less(root, move) else None
            return None

        before = None
        while before != self.shards:
            before = self.shards
            self._count_shards(lambda root, pack: False)
            self._run(choose, lambda disks, pack: not disks.absent_from(pack.seats), self._carry_out)

    def _count_shards(self, is_due: Callable[[Root, Pack], bool]) -> list[int]:
        """Count what each disk holds. Returns the distinct margins of the packs that are due, the least first."""
        margins, due = set(), 0
        self._held.clear()
        self._held_back.clear()
        with self.turns.view() as (disks, root):
            catalog = Catalog(disks, root.catalog)
            for pack in catalog.packs():
                if root.dead_records:
                    self._held_back.update(dict.fromkeys(_dead_seats(catalog, pack), pack.shard_size))
                self._held.update(dict.fromkeys(pack.seats, pack.shard_size))
                if pack.id not in self.holes and is_due(root, pack):
                    margins.add(_margin(disks, pack))
                    due += pack.shard_size
        self.turns.meter.expect(due)
        return sorted(margins)

    def _run(
        self,
        choose: _Choice,
        applies: Callable[[DiskSet, Pack], bool],
        act: Callable[[Writer, list[Move]], object],
    ) -> None:
        cursor: bytes | None = b""
        while cursor is not None:
            writer = self.turns.take_turn()
            moves, cursor = self._plan(writer, choose, applies, cursor)
            if moves:
                act(writer, moves)

    def _plan(
        self, writer: Writer, choose: _Choice, applies: Callable[[DiskSet, Pack], bool], after: bytes
    ) -> tuple[list[Move], bytes | None]:
        """The next few moves, and the id to go on from, or None at the end."""
        targets = _Targets(writer, self._held)
        moves: list[Move] = []
        room = _BYTES_PER_TASK * writer.settings.tasks
        packs: Iterator[Pack] = writer.catalog().packs(after=after)
        for pack in islice(packs, _RECORDS_PER_STEP):
            after = pack.id
            if pack.id in self.holes or not applies(writer.disks, pack):
                continue
            if (move := choose(writer.root, targets, pack)) and move.to in writer.disks.live:
                targets.placer.charge([move.to], pack.shard_size)
                targets.placer.charge([move.source], -pack.shard_size)
                moves.append(move)
                room -= pack.shard_size
                if room <= 0 or len(moves) == _SHARDS_PER_STEP:
                    break
        return moves, after if next(packs, None) else None

    def _carry_out(self, writer: Writer, moves: list[Move]) -> None:
        if done := self._make_copies(writer, moves, _copy):
            writer.commit_moves((move.pack, move.result) for move in done)
        catalog = writer.catalog()
        for move in done:
            if writer.root.dead_records and move.source in _dead_seats(catalog, move.pack):
                self._held_back[move.source] += move.pack.shard_size
            self.shards += 1
            self.bytes += move.pack.shard_size
            self._held[move.to] += move.pack.shard_size
            self._held[move.source] -= move.pack.shard_size

    def _make_copies(self, writer: Writer, moves: list[Move], task: _CopyTask) -> list[Move]:
        """Returns the moves whose new disks have their shards now."""
        writer.begin()
        writer.confirm()  # A root that a crash left may mean other bytes by the names that are written here.
        done = []
        with run_tasks(writer.disks, writer.settings, task, moves) as outcomes:
            for move, (was_written, holes) in zip(moves, outcomes, strict=True):
                if holes:
                    self.holes[move.pack.id] = holes
                else:
                    done.append(move)
                    if was_written and self._copied and move.to in writer.disks.live:
                        self._copied(move)
                self.turns.meter.advance(move.pack.shard_size)
        return [move for move in done if move.to in writer.disks.live]


def _to_heirs(root: Root, pack: Pack) -> Iterator[Move]:
    """The moves of the shards whose disks are being replaced, through any chain of replacements."""
    for position, seat in enumerate(pack.seats):
        heir = root.heir_of(seat)
        if heir is not None and heir not in pack.seats:
            yield Move(pack, Position(position), heir)


def _dead_seats(catalog: Catalog, pack: Pack) -> frozenset[Seat]:
    """The seats that shards of a pack have left, and on which they are kept for a reader."""
    record = catalog.get(DEAD + pack.id)
    return DeadShards.decode(record).seats if record else frozenset()


def _margin(disks: DiskSet, pack: Pack) -> int:
    return pack.layout.margin(disks.absent_from(pack.seats) | pack.positions_of(pack.check.damaged))


def _has_margin_up_to(most: int, disks: DiskSet, pack: Pack) -> bool:
    return _margin(disks, pack) <= most


def _spreads_no_less(root: Root, move: Move) -> bool:
    """Whether the move leaves the pack's most crowded failure domain no more crowded."""

    def most_in_one(seats: tuple[Seat, ...]) -> int:
        return max(Counter(root.by_seat[seat].failure_domain for seat in seats).values())

    return most_in_one(move.result.seats) <= most_in_one(move.pack.seats)


def _is_listed(disks: DiskSet, move: Move) -> bool:
    name = move.pack.name
    sizes = disks.each(lambda _, disk: disk.list(name).get(name), [move.to])
    return sizes.get(move.to) == move.pack.shard_size


def _copy_if_missing(disks: DiskSet, workspace: Workspace, move: Move) -> tuple[bool, list[Hole]]:
    """Copy one shard ahead of its move, which will read it back."""
    if _is_listed(disks, move):
        return False, []
    holes = copy_shard(disks, move.pack, move.position, move.to, workspace)
    return not holes, holes


def _copy(disks: DiskSet, workspace: Workspace, move: Move) -> tuple[bool, list[Hole]]:
    """Copy one shard and read it back, unless a sound copy is there already."""
    moved, only = move.result, [move.position]
    if _is_listed(disks, move) and not verify_pack(disks, moved, workspace, only).damage:
        disks.each(lambda _, disk: disk.sync([moved.name]), [move.to])  # Its writer may have been killed.
        return False, []
    if holes := copy_shard(disks, move.pack, move.position, move.to, workspace):
        return False, holes
    verify_written(disks, moved, workspace, only)
    return True, []
