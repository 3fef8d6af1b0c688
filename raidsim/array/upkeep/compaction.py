"""Compaction: copy the live bytes of some packs into new ones, verify, commit, and sweep the old."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from erasure.layout import Layout

from ...errors import DataLoss, InvalidInput, NoSpace
from ..catalog.past import VersionNames
from ..catalog.tree import Catalog
from ..commit.writer import Writer
from ..files.batch import Batch
from ..files.snapshots import forget_unseen_versions
from ..packs.diskset import DiskSet
from ..packs.io import PackPlan
from ..packs.placement import Placer
from ..packs.ranges import fetch
from ..records.envelope import Malformed
from ..records.names import PACKS
from ..records.node import Extent, Node, join, section
from ..records.pack import Pack
from ..records.root import Root
from ..workers.repack import Piece, repack
from .abandoned import drop_abandoned_uploads
from .shapes import is_out_of_shape
from .spans import Spans
from .turns import Turns

_PACKS_AT_A_TIME = 100_000
_NAMES_AT_A_TIME = 500_000
_PACKS_PER_COMMIT = 2000
_NAMES_PER_COMMIT = 100_000
_WORTH_WIDENING = 0.05  # The gain in the share of a stripe that is data.


class Victim(NamedTuple):
    """A pack to be rewritten. They sort emptiest first: those need the least room and give the most back.

    With `only_if_sparse` it is spared unless its files' extents show enough of it to be dead, and with
    `only_if_wider` unless a wider stripe still fits when its turn comes.
    """

    live: int
    id: bytes
    only_if_sparse: bool = False
    only_if_wider: bool = False


@dataclass(frozen=True)
class Tidying:
    """Also rewrite packs that are small, needlessly narrow, or more than `max_unused` dead."""

    max_unused: float

    def __post_init__(self) -> None:
        if not 0 <= self.max_unused <= 1:
            raise InvalidInput(f"max_unused is a fraction from 0 to 1, not {self.max_unused!r}")


class Compaction:
    """Rewrites the packs that are in another layout or on the wrong disks, and with `tidying` some more.

    Every step is a commit, and mixed layouts are legal, so a run that is killed simply goes on next time.
    `lost` names the files in packs that cannot be read in full, which are left as they are.
    """

    def __init__(self, turns: Turns, tidying: Tidying | None) -> None:
        self.turns, self.tidying = turns, tidying
        self.lost: set[str] = set()
        self.packs = self.bytes = 0
        self._spared: set[bytes] = set()

    def run(self) -> None:
        """Take as many victims at a time as fit in memory, with one pass over the catalog for their files."""
        self.turns.writer.require_decodable()
        self.turns.writer.begin()
        started = self.turns.writer.root.seq
        if self.tidying:  # The removal of a snapshot may have been cut off.
            batch = Batch(self.turns.writer)
            forget_unseen_versions(batch, may_commit=True)
            drop_abandoned_uploads(batch)
            if batch.changes:
                batch.commit()
        last_pass = None
        while True:
            with self.turns.view() as (disks, root):
                catalog = Catalog(disks, root.catalog)
                victims = heapq.nsmallest(_PACKS_AT_A_TIME, self._victims(disks, root, catalog, started))
                users = _users(catalog, victims)
                victims = [
                    victim for victim in victims[: len(users)] if self._is_worth_it(catalog, victim, users)
                ]
            if not users:
                return
            if victims and last_pass == (root.name, victims):
                raise Malformed(
                    "the catalog lists files or packs that it cannot look up, so they cannot be moved"
                )
            last_pass = root.name, victims
            self.turns.meter.expect(sum(victim.live for victim in victims))
            self._move_all(victims, users)

    def _victims(self, disks: DiskSet, root: Root, catalog: Catalog, started: int) -> Iterator[Victim]:
        """What was written since the seq `started` is not tidied, so that a busy writer cannot keep this going."""
        plan = _usual_plan(Placer(disks, root, self.turns.settings.pack_size))
        first_small: Victim | None = None
        has_merged_small = False
        for pack in catalog.packs():
            victim = Victim(min(pack.live, pack.size), pack.id)
            if pack.id in self._spared:
                continue
            if is_out_of_shape(root, pack):
                yield victim
            elif not self.tidying or pack.born > started:
                continue
            elif self._is_sparse(pack, pack.live):
                yield victim
            elif plan and _gains_by(pack.layout, plan.layout):
                yield victim._replace(only_if_wider=True)
            elif plan and _is_small(pack, plan):
                if first_small:  # One small pack alone has nothing to be merged with.
                    has_merged_small = True
                    yield victim
                first_small = first_small or victim._replace(only_if_sparse=pack.shared)
            elif pack.shared:
                yield victim._replace(only_if_sparse=True)
        if first_small and (has_merged_small or first_small.only_if_sparse):
            yield first_small._replace(only_if_sparse=not has_merged_small)

    def _is_sparse(self, pack: Pack, live: int) -> bool:
        return self.tidying is not None and pack.size - live > self.tidying.max_unused * pack.size

    def _is_worth_it(self, catalog: Catalog, victim: Victim, users: dict[bytes, list[bytes]]) -> bool:
        """A shared pack's count does not tell how much of it is dead, but its files' extents do."""
        if not users[victim.id]:
            raise Malformed(
                f"the catalog counts bytes of pack {victim.id.hex()} that no file has; nothing was changed"
            )
        if victim.only_if_sparse:
            nodes = filter(None, map(catalog.node, users[victim.id]))
            spans = Spans(extent for node in nodes for extent in node.extents if extent[0] == victim.id)
            if not self._is_sparse(catalog.pack(victim.id), spans.size):
                self._spared.add(victim.id)
                return False
        return True

    def _move_all(self, victims: Sequence[Victim], users: dict[bytes, list[bytes]]) -> None:
        """A group that fails is halved, so one bad pack or a full disk holds up no more than it must."""
        meter = self.turns.meter
        groups = list(self._groups(victims, users))[::-1]
        while groups:
            group, done, writer = groups.pop(), meter.done, self.turns.take_turn()
            keys = sorted({key for victim in group for key in users[victim.id]})
            try:
                self._move(writer, group, keys)
            except (NoSpace, DataLoss) as error:
                if writer.in_doubt or (len(group) == 1 and isinstance(error, NoSpace)):
                    raise
                writer.discard_uncommitted()
                meter.done = done
                if len(group) > 1:
                    groups += [group[len(group) // 2 :], group[: len(group) // 2]]
                else:
                    names = VersionNames(writer.catalog())
                    self.lost.update(name for key in keys for name in names.of(key))
                    self._spared.add(group[0].id)

    def _groups(self, victims: Sequence[Victim], users: dict[bytes, list[bytes]]) -> Iterator[list[Victim]]:
        writer = self.turns.writer
        plan = _usual_plan(writer.placer)
        room = (plan.capacity if plan else 0) * writer.settings.tasks
        group: list[Victim] = []
        size = names = 0
        for victim in victims:
            is_full = (
                size + victim.live > room or names > _NAMES_PER_COMMIT or len(group) == _PACKS_PER_COMMIT
            )
            if group and is_full:
                yield group
                group, size, names = [], 0, 0
            group.append(victim)
            size, names = size + victim.live, names + len(users[victim.id])
        if group:
            yield group

    def _move(self, writer: Writer, group: list[Victim], keys: list[bytes]) -> None:
        """Rewrite a group of packs, and commit.

        The files are read anew, as they may have changed since they were found. One that was renamed since then
        keeps its old pack alive, and the next pass finds it.
        """
        batch = Batch(writer)
        packs = self._still_due(writer, batch.catalog, group)
        files = [(key, node) for key in keys if (node := batch.catalog.node(key))]
        files = [(key, node) for key, node in files if any(extent[0] in packs for extent in node.extents)]
        if not files:
            return
        spans = Spans(extent for _, node in files for extent in node.extents if extent[0] in packs)
        ranges = [(batch.catalog.pack_of(span), *span[1:]) for span in spans.in_order_of_use]
        # The new packs take an old one's folder, since a full disk has no room for another.
        plan = partial(_urgent_plan, writer.placer, id_prefix=group[0].id[:1])
        made, placed = repack(writer, plan, ranges, _copy, self.turns.meter, verify=True)
        moved = {
            span: [new for new, _ in parts] for span, parts in zip(spans.in_order_of_use, placed, strict=True)
        }
        batch.adopt(made)
        for key, node in files:
            extents: list[Extent] = []
            for extent in node.extents:
                if extent[0] in packs:
                    span = spans.holding(extent)
                    extents += section(moved[span], extent[1] - span[1], extent[1] - span[1] + extent[2])
                else:
                    extents.append(extent)
            batch.relocate(key, node._replace(body=join(extents)), node)
        if spans.overlap:
            batch.note_shared(pack.id for pack in made)
        batch.commit(urgent=True)
        self.packs += len(packs)
        self.bytes += spans.size

    def _still_due(self, writer: Writer, catalog: Catalog, group: list[Victim]) -> set[bytes]:
        """The victims that are still there. Those that were only narrow are spared once no wider stripe fits."""
        plan = _usual_plan(writer.placer)
        due = set()
        for victim in group:
            if not catalog.get(PACKS + victim.id):
                continue
            if victim.only_if_wider and not (plan and _gains_by(catalog.pack(victim.id).layout, plan.layout)):
                self._spared.add(victim.id)
            else:
                due.add(victim.id)
        return due


def _users(catalog: Catalog, victims: Sequence[Victim]) -> dict[bytes, list[bytes]]:
    """The keys of the files in each of the first victims: as many of those as fit in memory."""
    users: dict[bytes, list[bytes]] = {victim.id: [] for victim in victims}
    count = 0
    for key, value in catalog.versions() if users else ():
        for id in {id for id, _, _ in Node.decode(value).extents if id in users}:
            users[id].append(key)
            count += 1
        while count > _NAMES_AT_A_TIME and len(users) > 1:
            count -= len(users.popitem()[1])
    return users


def _usual_plan(placer: Placer) -> PackPlan | None:
    """What a new pack would be like, or None in a pool that is full."""
    try:
        return placer.propose()
    except NoSpace:
        return None


def _urgent_plan(placer: Placer, id_prefix: bytes) -> PackPlan:
    return replace(placer.plan(urgent=True), id_prefix=id_prefix)


def _is_small(pack: Pack, plan: PackPlan) -> bool:
    """Whether its shards are under a quarter of the size that those of a new, full pack would have."""
    return pack.size // pack.layout.k < plan.capacity // plan.layout.k // 4


def _gains_by(old: Layout, new: Layout) -> bool:
    return new.k / new.n - old.k / old.n >= _WORTH_WIDENING


def _copy(disks: DiskSet, pieces: Sequence[Piece[Pack]], buffer: memoryview) -> list[None]:
    """Read in the order of the old packs, and lay down in the order of the files."""
    in_order = sorted(pieces, key=lambda piece: (piece.source.id, piece.start))
    copied: defaultdict[int, int] = defaultdict(int)
    with closing(fetch(disks, ((p.at, p.source, p.start, p.length) for p in in_order))) as chunks:
        for at, chunk in chunks:
            if chunk is None:
                raise DataLoss("a pack cannot be read")
            start = at + copied[at]
            buffer[start : start + len(chunk)] = chunk
            copied[at] += len(chunk)
    return [None] * len(pieces)
