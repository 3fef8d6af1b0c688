"""What every format of shard files provides: how to write a set of shards, check it, and mend it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from erasure.layout import Layout

from ...errors import DataLoss, Remedy, Unavailable
from ...support.buffers import Buffer
from ...support.progress import Meter
from .. import names
from ..errors import TooFewShards
from ..inputs import Input, Unseen
from ..pipeline import Job, Write
from ..reports import Format, Ignored, Original, Shard, ShardReport

Piece = Buffer | int
"""The next bytes of a file, which last until the next piece is asked for, or a number of lost bytes."""


@dataclass(eq=False)
class Member:
    """An input that holds one shard. It is `flawed` if it is wrong outside its blocks."""

    source: Input
    index: int
    flawed: bool = False
    bad_blocks: int = 0
    disposable: bool = True  # it is certain to hold nothing but this shard

    @property
    def damaged(self) -> bool:
        """Whether any byte of it is wrong. It is known after `ShardSet.examine`."""
        return self.flawed or self.bad_blocks > 0


class ShardSet(ABC):
    """The shards at hand of one encoded file. Each format is a subclass.

    `margin` is how many more shards the weakest stripe can lose. It is known after `examine`.
    """

    format: Format
    id: str | None = None
    size: int
    indices: range

    def __init__(self, name: str, k: int, m: int) -> None:
        self.name, self.k, self.m = name, k, m
        self.members: list[Member] = []
        self.ignored: list[Ignored] = []
        self.unseen: list[Unseen] = []
        self.missing: list[tuple[int, int]] = []
        self.margin = m

    @classmethod
    def plan(cls, layout: Layout, path: str | None, name: str | None) -> range:
        """The indices of the shards that an encode writes. Raises if the format cannot hold the request."""
        return range(layout.n)

    @classmethod
    @abstractmethod
    def write(cls, job: Job) -> str | None:
        """Write a new set of shards, and return its id if the format has one."""

    @classmethod
    @abstractmethod
    def recognises(cls, source: Input) -> bool:
        """Whether an input has this format's header."""

    def admit(self, source: Input) -> None:
        """Take in one more input, if its header proves that it belongs to this set."""
        return

    def adopt(self, source: Input, suspected: bool) -> bool:
        """Take in an input without a header, if its content proves that it belongs to this set.

        `suspected` says that it was given by name, or is named like a shard.
        """
        return False

    def drop_caches(self) -> None:
        """Make all that is judged from now on come from the medium. A copy in memory would hide rot."""
        for member in self.members:
            member.source.drop_cache()

    @abstractmethod
    def pieces(self) -> Iterator[Piece]:
        """The file in order. On the way every member is checked, and `margin` is set."""

    @abstractmethod
    def rewrite(self, targets: Mapping[int, Write], meter: Meter) -> None:
        """Write these shards whole. Only for a set that was examined and has not failed."""

    def examine(self, meter: Meter) -> Iterator[Piece]:
        """The same as `pieces`, with progress, and with the lost ranges gathered in `missing`."""
        position = 0
        meter.advance(0)
        try:
            for piece in self.pieces():
                length = piece if isinstance(piece, int) else len(piece)
                if isinstance(piece, int):
                    self._note_missing(position, position + length)
                yield piece
                position += length
                meter.advance(length)
        except DataLoss:
            self.require_known_loss(needed=1)
            raise

    def _note_missing(self, start: int, stop: int) -> None:
        if self.missing and self.missing[-1][1] == start:
            start = self.missing.pop()[0]
        self.missing.append((start, stop))

    def require_known_loss(self, needed: int) -> None:
        """Raise Unavailable if what could not be looked at might make up for the `needed` shards."""
        obstacles = self._obstacles()
        if len(obstacles) >= needed or any(each.holds_many for each in obstacles):
            more = f" (and {len(obstacles) - 1} more)" if len(obstacles) > 1 else ""
            raise Unavailable(
                f"{self.name or 'the data'} may be whole, but too little of it can be read: "
                f"{obstacles[0].path}: {obstacles[0].reason}{more}"
            )

    def _obstacles(self) -> list[Unseen]:
        reasons = {member.source.label: member.source.obstacle() for member in self.members}
        return self.unseen + [Unseen(label, reason) for label, reason in reasons.items() if reason]

    @property
    def short_id(self) -> str | None:
        """As much of the id as messages show, which is enough to choose this set by."""
        return self.id and self.id[:8]

    @property
    def placed(self) -> list[Member]:
        """The members that count as shards, which leftovers do not."""
        return [member for member in self.members if not member.source.is_leftover]

    @property
    def present(self) -> int:
        """How many distinct shards are at hand."""
        return len({member.index for member in self.members})

    @property
    def has_enough(self) -> bool:
        """Whether the file could be decoded, if these shards are sound."""
        return self.present >= self.k

    @property
    def original(self) -> Original | None:
        """The file that this set protects in place, if it is made of parity files."""
        return None

    @property
    def mode(self) -> int:
        """What is made from these shards is no more widely readable than they are."""
        return self.members[0].source.mode

    @property
    def file_stem(self) -> str:
        """The name that a repair names new shards after."""
        return self.name

    def file_name(self, index: int) -> str:
        """The name that a repair gives a shard."""
        return names.shard_name(self.file_stem, index, self.k + self.m, self.format)

    def has_own_name(self, member: Member) -> bool:
        """Whether a member still has the name that `encode` gave it."""
        own = names.shard_name(self.name, member.index, self.k + self.m, self.format)
        return os.path.basename(member.source.label) == own

    def report(self) -> ShardReport:
        """The condition of a set that was examined."""
        shards = self._shards()
        original = self.original
        sound = all(shard.state in ("ok", "repeated") for shard in shards)
        healthy = sound and (original is None or original.state == "ok")
        needed = max(-self.margin, 1 if self.missing else 0)
        return ShardReport(
            self.name, self.id, self.format, self.size, self.k, self.m,
            state="failed" if needed else "healthy" if healthy else "degraded",
            tolerates=max(self.margin, 0), shards=tuple(shards), original=original, needed=needed,
            missing=tuple(self.missing), ignored=tuple(self.ignored),
        )  # fmt: skip

    def _shards(self) -> list[Shard]:
        shards, sound = [], set()
        for member in sorted(self.placed, key=lambda member: not self.has_own_name(member)):
            if member.damaged:
                shards.append(Shard(member.index, member.source.label, "damaged", member.bad_blocks))
            else:
                shards.append(
                    Shard(member.index, member.source.label, "repeated" if member.index in sound else "ok")
                )
                sound.add(member.index)
        absent = set(self.indices) - {shard.index for shard in shards}
        shards += [Shard(index, None, "missing") for index in absent]
        return sorted(shards, key=lambda shard: shard.index)

    def loss(self) -> TooFewShards:
        """The error for a set that was examined and has failed. It raises if the loss is not certain."""
        needed = self.report().needed
        self.require_known_loss(max(needed, 1))
        lost = sum(stop - start for start, stop in self.missing)
        return TooFewShards(
            f"{self.name or 'the data'} cannot be recovered: {needed} more "
            f"{'shard is' if needed == 1 else 'shards are'} needed ({self._shortage()}); "
            f"{self.size - lost:,} of {self.size:,} bytes survive",
            [self.name],
            needed,
            remedy=Remedy("salvage"),
        )

    def _shortage(self) -> str:
        """Why the set has failed, in a few words."""
        damaged = len([member for member in self.members if member.damaged])
        return f"{self.present} found{f', {damaged} damaged' if damaged else ''}, and it takes {self.k}"
