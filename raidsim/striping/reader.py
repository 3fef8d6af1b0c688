"""Reading stripes back. A block that is missing, short, unreadable or wrong is an erasure in its stripe."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from ..errors import COULD_NOT_LOOK, Remedy, Unavailable
from ..support.buffers import Buffer, Workspace
from ..support.runtime import SYSTEM, Runtime
from .geometry import TAG_BYTES, Position, Striping, cut
from .repair_plan import RepairPlan, plan_repair

_CACHED_BYTES = 1 << 20

Source = Callable[[int, Sequence[memoryview]], None]
"""Fills all the buffers from a shard, starting at an offset, or raises OSError."""

Hole = tuple[int, int]
"""The start and the end of bytes that cannot be recovered."""


@dataclass(frozen=True)
class Window:
    """Verified bytes from `start` on, apart from the holes."""

    start: int
    data: memoryview
    holes: list[Hole]

    def part(self, start: int, stop: int) -> memoryview | None:
        """These bytes, or None if any of them is lost."""
        if self.holes and overlaps(self.holes, start, stop):
            return None
        return self.data[start - self.start : stop - self.start]


def overlaps(holes: Iterable[Hole], start: int, stop: int) -> bool:
    """Whether any of these bytes lies in a hole."""
    return any(first < stop and start < end for first, end in holes)


@dataclass
class Stripe:
    """A stripe being read: room for each column in `blocks`, and what is known of each.

    The caller needs the `wanted` columns. Those in `tried` are not to be asked for again, and those in `good` are
    verified or decoded. `tags` has the tags of the blocks that were read and verified.
    """

    number: int
    blocks: dict[int, memoryview]
    wanted: Collection[int]
    tried: set[int]
    good: set[int] = field(default_factory=set)
    tags: dict[int, Buffer] = field(default_factory=dict)

    @property
    def missing(self) -> list[int]:
        """The wanted columns that are not verified or decoded yet."""
        return [column for column in self.wanted if column not in self.good]


Block = tuple[Stripe, int]
"""A stripe and one of its columns."""


class StripeReader:
    """Reads the shards of one striping, from a source for each position, or None where there is none.

    `damage` gathers, for each position with a source, the stripes in which its block was bad. Sources with equal
    `lanes`, such as those on one device, are read by one thread in turn, and a mirror's reads are spread over
    the lanes that are named. A source that turns out to be `unreachable` is absent from then on, and what cannot
    be had without it is not called lost.
    """

    def __init__(
        self,
        striping: Striping,
        sources: Sequence[Source | None],
        lanes: Sequence[Hashable] | None = None,
        runtime: Runtime = SYSTEM,
    ) -> None:
        self.striping = striping
        self.layout = striping.layout
        self.sources = sources
        self.lanes = lanes or range(len(sources))
        self.absent = {Position(index) for index, source in enumerate(sources) if source is None}
        self.damage: defaultdict[Position, set[int]] = defaultdict(set)
        self.unreachable: dict[Position, str] = {}
        self._runtime = runtime
        self._spreads = self.layout.is_mirror and striping.stripes > 1 and len(set(lanes or ())) > 1

    def read(self, start: int, stop: int, workspace: Workspace) -> Window:
        """At least these data bytes. Only their blocks are read, and others only to make up for those."""
        size = self.striping.stripe_bytes
        numbers = range(start // size, -(-stop // size))
        memory = workspace.take(len(numbers) * self.layout.n * self.striping.block_size)
        stripes = self._lay_out(numbers, memory, lambda number: self._columns(number, start, stop))
        base = numbers[0] * size
        first = self._span(numbers[0], min(stripes[0].wanted))[0]
        end = self._span(numbers[-1], max(stripes[-1].wanted))[1]
        if self._spreads:
            self._spread(stripes)
        self._recover(stripes)
        holes = [hole for stripe in stripes for hole in self._holes(stripe.number, stripe.missing)]
        if self.layout.interleave != "block":
            self._merge(stripes, memory)
        return Window(first, memory[first - base : end - base], holes)

    def verify_blocks(
        self,
        numbers: range,
        workspace: Workspace,
        positions: Iterable[Position] | None = None,
        *,
        remote: bool = False,
    ) -> None:
        """Check every block of these stripes, in all positions or some. What is bad goes into `damage`.

        Unless requests are `remote` and so dear, a lane reads again and again into one small buffer, which
        stays in the processor's cache.
        """
        block = self.striping.block_size
        wanted = map(Position, range(self.layout.n)) if positions is None else positions
        lanes = self._by_lane(sorted(set(wanted) - self.absent))
        count = min(len(numbers), len(numbers) if remote else max(1, _CACHED_BYTES // block))
        memory = cut(workspace.take(len(lanes) * count * block), len(lanes), count * block)

        def place(number: int, position: Position, room: memoryview) -> Block:
            column = self.striping.column(number, position)
            return Stripe(number, {column: room[: self.striping.block_length(number)]}, (), set()), column

        def check(lane: int) -> None:
            rooms = cut(memory[lane], count, block)
            for position, first in product(lanes[lane], range(0, len(numbers), count)):
                if position not in self.absent:
                    run = zip(numbers[first:], rooms, strict=False)
                    self._fetch_run(position, [place(number, position, room) for number, room in run])

        self._runtime.together(check, range(len(lanes)))

    def regenerate(
        self, positions: Collection[Position], workspace: Workspace
    ) -> Iterator[tuple[Position, int, tuple[memoryview, Buffer] | None]]:
        """The position, the stripe, and the right payload and tag (None if lost), for each block of these shards.

        A payload lasts until the next one is asked for.
        """
        for numbers in self.striping.windows():
            memory = workspace.take(len(numbers) * self.layout.n * self.striping.block_size)
            stripes = self._lay_out(numbers, memory, lambda number: self._columns_in(number, positions))
            self._recover(stripes)
            for stripe in stripes:
                for column in stripe.wanted:
                    position, payload = self.striping.position(stripe.number, column), stripe.blocks[column]
                    if column in stripe.good:
                        tag = stripe.tags.get(column) or self.striping.tag(stripe.number, column, payload)
                        yield position, stripe.number, (payload, tag)
                    else:
                        yield position, stripe.number, None

    def losses(self) -> Mapping[int, set[Position]]:
        """For each stripe, the positions known to lack its block."""
        return {number: self._lacking(number) for number in range(self.striping.stripes)}

    def holes(self) -> list[Hole]:
        """The data that the damage found so far puts beyond recovery."""
        found = []
        for number, lost in self.losses().items():
            if not self.layout.survives(lost):
                self._require_known(lost)
                gone = frozenset(self._columns_in(number, lost))
                data = gone.intersection(range(self.layout.k))
                found += self._holes(number, data - plan_repair(self.layout, data, gone).targets)
        return found

    def _columns(self, number: int, start: int, stop: int) -> range:
        """The data columns of a stripe that hold any of these bytes."""
        if self.layout.interleave != "block":
            return range(self.layout.k)
        base, length = number * self.striping.stripe_bytes, self.striping.block_length(number)
        return range(max(0, (start - base) // length), min(self.layout.k, -(-(stop - base) // length)))

    def _columns_in(self, number: int, positions: Collection[Position]) -> list[int]:
        return sorted(self.striping.column(number, position) for position in positions)

    def _copies(self, column: int) -> Sequence[int]:
        """The columns that hold the same bytes as this one."""
        layout = self.layout
        return range(column % layout.k, layout.n, layout.k) if layout.is_mirror else (column,)

    def _span(self, number: int, column: int) -> Hole:
        """The data bytes that depend on a data column, or on a mirror's copy of one."""
        base, length = number * self.striping.stripe_bytes, self.striping.block_length(number)
        if self.layout.interleave == "block":
            first, count = column % self.layout.k, 1
        else:
            first, count = 0, self.layout.k
        return base + first * length, min(base + (first + count) * length, self.striping.size)

    def _holes(self, number: int, columns: Iterable[int]) -> list[Hole]:
        spans = {self._span(number, column) for column in columns}
        return sorted((start, stop) for start, stop in spans if start < stop)

    def _lay_out(
        self, numbers: range, memory: memoryview, wanted: Callable[[int], Collection[int]]
    ) -> list[Stripe]:
        """Data blocks come first in `memory` and in order, so that a read lands where it is used."""
        k, m, block = self.layout.k, self.layout.m, self.striping.block_size
        stripes = []
        for index, number in enumerate(numbers):
            length = self.striping.block_length(number)
            data = cut(memory[index * k * block :], k, length)
            parity = cut(memory[(len(numbers) * k + index * m) * block :], m, length)
            absent = set(self._columns_in(number, self.absent))
            stripes.append(Stripe(number, dict(enumerate(data + parity)), wanted(number), tried=absent))
        return stripes

    def _spread(self, stripes: list[Stripe]) -> None:
        """Want each block of a mirror from the copy whose turn it is, and let that land in the block's place.

        The copies take equal runs of a window, so each disk gets one long request. The turn depends only on the
        pack and the stripe, so a block that is read again is not cached twice.
        """
        choices = [self._copies_in_distinct_lanes(column) for column in range(self.layout.k)]
        for stripe in stripes:
            chosen = []
            for column in stripe.wanted:
                copies = choices[column] or [column]
                run = stripe.number // max(1, self.striping.window // len(copies))
                copy = copies[(run + sum(self.striping.binding)) % len(copies)]
                stripe.blocks[column], stripe.blocks[copy] = stripe.blocks[copy], stripe.blocks[column]
                chosen.append(copy)
            stripe.wanted = chosen

    def _copies_in_distinct_lanes(self, column: int) -> list[int]:
        """The first copy of a column in each lane that has one. A mirror does not rotate."""
        positions = (self.striping.position(0, copy) for copy in self._copies(column))
        lanes = self._by_lane(position for position in positions if position not in self.absent)
        return [self.striping.column(0, lane[0]) for lane in lanes]

    def _recover(self, stripes: list[Stripe]) -> None:
        """Fill in the wanted blocks, as far as they can be read or decoded."""
        self._gather(stripes)
        for stripe in stripes:
            if stripe.missing:
                self._decode(stripe)
            if stripe.missing and self.unreachable:
                self._require_known(self._lacking(stripe.number))

    def _gather(self, stripes: list[Stripe]) -> None:
        """Read in rounds, each of which makes up for the blocks that failed in the one before."""
        while blocks := [(stripe, column) for stripe in stripes for column in self._next_to_read(stripe)]:
            self._fetch(blocks)

    def _lacking(self, number: int) -> set[Position]:
        return self.absent | {position for position, bad in self.damage.items() if number in bad}

    def _require_known(self, lost: set[Position]) -> None:
        """Refuse to call a stripe lost if the disks that could not be asked might still save it."""
        if self.unreachable and self.layout.survives(lost - self.unreachable.keys()):
            reason = next(iter(self.unreachable.values()))
            raise Unavailable(
                f"the other disks cannot make up for one that is out of reach ({reason})",
                remedy=Remedy("reach or fail"),
            )

    def _next_to_read(self, stripe: Stripe) -> Collection[int]:
        """The fewest untried columns that could complete what is wanted."""
        missing = stripe.missing
        if stripe.tried.isdisjoint(missing):
            return missing
        untried = [c for c in dict.fromkeys((*missing, *range(self.layout.n))) if c not in stripe.tried]
        if self.layout.is_mirror:
            needed = [self._copies(c) for c in missing if stripe.good.isdisjoint(self._copies(c))]
            candidates = ([c for c in untried if c in copies] for copies in needed)
            return {copies[0] for copies in candidates if copies}
        if self.layout.is_mds:
            return untried[: max(0, self.layout.k - len(stripe.good))]
        if self._can_decode(stripe):
            return ()
        bad = frozenset(stripe.tried - stripe.good)
        to_decode = bad.intersection(missing)
        plan = plan_repair(self.layout, to_decode, bad)
        if plan.targets != to_decode:  # Some of those may only be slow, and come yet.
            return untried
        return [column for column in untried if column in plan.sources or column in missing]

    def _plan_from_good(self, stripe: Stripe) -> RepairPlan:
        """What can be computed from the blocks at hand."""
        lacking = frozenset(range(self.layout.n)) - stripe.good
        return plan_repair(self.layout, frozenset(stripe.missing), lacking)

    def _can_decode(self, stripe: Stripe) -> bool:
        """Whether the blocks at hand determine all that is wanted."""
        missing = stripe.missing
        return not missing or self._plan_from_good(stripe).targets.issuperset(missing)

    def _decode(self, stripe: Stripe) -> None:
        missing = stripe.missing
        if self.layout.is_mirror:
            for column in missing:
                if copies := stripe.good.intersection(self._copies(column)):
                    stripe.blocks[column][:] = stripe.blocks[copies.pop()]
                    stripe.good.add(column)
            return
        for step in self._plan_from_good(stripe).steps:
            shards = [block if c in step.sources else None for c, block in stripe.blocks.items()]
            self.layout.codec.reconstruct(shards, step.targets, out=[stripe.blocks[c] for c in step.targets])
            stripe.good.update(step.targets)

    def _merge(self, stripes: list[Stripe], memory: memoryview) -> None:
        """Put interleaved columns back into the order of the data, in place."""
        from erasure.interleave import merge

        assert self.layout.interleave != "block"
        for index, stripe in enumerate(stripes):
            content = memory[index * self.striping.stripe_bytes :][: self.layout.k * len(stripe.blocks[0])]
            merge(bytes(content), content, self.layout.k, self.layout.interleave)

    def _runs(self, blocks: Iterable[Block]) -> Mapping[Position, list[list[Block]]]:
        """By position, the neighbours that one request can fetch. They count as tried from now on."""
        runs: defaultdict[Position, list[list[Block]]] = defaultdict(list)
        for stripe, column in blocks:
            stripe.tried.add(column)
            mine = runs[self.striping.position(stripe.number, column)]
            if not mine or mine[-1][-1][0].number != stripe.number - 1:
                mine.append([])
            mine[-1].append((stripe, column))
        return runs

    def _fetch(self, blocks: Iterable[Block]) -> None:
        """Read and check blocks, from all disks at once."""
        runs = self._runs(blocks)

        def fetch_all(positions: list[Position]) -> None:
            for position in positions:
                for run in runs[position]:
                    self._fetch_run(position, run)

        self._runtime.together(fetch_all, self._by_lane(runs))

    def _by_lane(self, positions: Iterable[Position]) -> list[list[Position]]:
        lanes: defaultdict[Hashable, list[Position]] = defaultdict(list)
        for position in positions:
            lanes[self.lanes[position]].append(position)
        return list(lanes.values())

    def _fetch_run(self, position: Position, run: list[Block], source: Source | None = None) -> None:
        """Read neighbouring blocks of one shard in one request, and note each as good or as damage."""
        source = source or self.sources[position]
        assert source is not None
        tags = cut(memoryview(bytearray(len(run) * TAG_BYTES)), len(run), TAG_BYTES)
        buffers: list[memoryview] = []
        for (stripe, column), tag in zip(run, tags, strict=True):
            buffers += stripe.blocks[column], tag
        try:
            source(self.striping.offset(run[0][0].number), buffers)
        except COULD_NOT_LOOK as error:
            self.unreachable[position] = error.strerror or str(error)
            self.absent.add(position)
            return
        except OSError as error:
            if len(run) == 1 or isinstance(error, FileNotFoundError):
                self.damage[position].update(stripe.number for stripe, _ in run)
            else:  # One bad sector must not cost its neighbours.
                for block in run:
                    self._fetch_run(position, [block])
            return
        for (stripe, column), tag in zip(run, tags, strict=True):
            if tag == self.striping.tag(stripe.number, column, stripe.blocks[column]):
                stripe.good.add(column)
                stripe.tags[column] = tag
            else:
                self.damage[position].add(stripe.number)
