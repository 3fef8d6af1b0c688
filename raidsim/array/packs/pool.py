"""The arithmetic of a pool: which disks the next stripe goes to, and how much data they can hold in all.

A stripe takes the same room on each of its disks, so the pool holds most if the emptiest are always among
them. With stripes of any width, that leaves unused only what the largest disks have beyond the others. Disks of
2, 4, 8 and 8 TB that survive one failure take 2 TB each as 3+1, then 2 TB each on three disks as 2+1, and then
4 TB each on two as 1+1: 6 + 4 + 4 = 14 TB.
"""

import heapq
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

from erasure.layout import Layout

from ...support.lazy import lazy
from ..records.members import Member, Seat

MOST_DATA_COLUMNS = 16
"""The cap on the width of a pool's stripes. Wider ones save little more, and a rebuild reads that many disks."""

_STEPS_PER_DISK = 32
_MOST_COMBINATIONS = 20_000


@dataclass(frozen=True)
class Shape:
    """The stripes of a pool: those of `layout`, or if it `varies` any narrower ones with as much parity."""

    layout: Layout
    varies: bool

    @classmethod
    def widest(cls, parity: int, disks: int) -> "Shape":
        """Stripes as wide as so many disks allow, that survive the loss of `parity` of them."""
        return cls(Layout("rs", max(1, min(MOST_DATA_COLUMNS, disks - parity)), parity), varies=True)

    @property
    def fewest_disks(self) -> int:
        """The width of the narrowest stripe."""
        return self.layout.m + 1 if self.varies else self.layout.n

    @lazy
    def most_per_domain(self) -> int:
        """A stripe has no more shards in one failure domain than it can lose. One without parity has no limit."""
        return self.layout.tolerates or self.layout.n

    def on(self, disks: int) -> Layout:
        """The layout of a stripe on so many disks."""
        return Layout("rs", disks - self.layout.m, self.layout.m) if self.varies else self.layout

    def includes(self, layout: Layout) -> bool:
        """Whether a pack of this layout is as the pool would write one."""
        if self.varies:
            return layout.is_mds and layout.m == self.layout.m
        return layout == self.layout

    def width_on(self, members: Iterable[Member]) -> int:
        """How many of these members one stripe can use, whatever room they have."""
        disks = Counter(member.failure_domain for member in members)
        return min(sum(min(count, self.most_per_domain) for count in disks.values()), self.layout.n)

    def choose(
        self, members: Iterable[Member], rooms: Mapping[Seat, int], taken: Sequence[Member] = ()
    ) -> list[Member]:
        """The members for one stripe, after those that are `taken`. There may be too few.

        Each turn goes to the failure domain with the most room left for each shard that it would then have,
        and there to the emptiest disk. So a stripe spreads over the domains unless that would strand room.
        Of equals, the one that comes first is taken.
        """
        domains: dict[Hashable, list[Member]] = {}
        for member in sorted(members, key=lambda member: -rooms[member.seat]):
            domains.setdefault(member.failure_domain, []).append(member)
        shards = Counter(member.failure_domain for member in taken)
        turns = []
        for order, (domain, disks) in enumerate(domains.items()):
            left = sum(rooms[member.seat] for member in disks)
            counts = range(shards[domain] + 1, self.most_per_domain + 1)
            for count, member in zip(counts, disks, strict=False):
                turns.append((-left / count, order, count, member))
                left -= rooms[member.seat]
        return [*taken, *(turn[-1] for turn in heapq.nsmallest(self.layout.n - len(taken), turns))]

    def capacity(self, members: Sequence[Member], rooms: Mapping[Seat, int]) -> int:
        """The data that fits into these rooms."""
        if self.varies:
            return self.fill(members, rooms)
        return self._longest_column(members, rooms) * self.layout.k

    def fill(self, members: Sequence[Member], rooms: Mapping[Seat, int]) -> int:
        """The data that is placed by filling these rooms, step by step, as the pool would."""
        left, data = {member.seat: rooms[member.seat] for member in members}, 0
        step = max(1, sum(left.values()) // (_STEPS_PER_DISK * max(1, len(members))))
        while True:
            chosen = self.choose((member for member in members if left[member.seat] > 0), left)
            if len(chosen) < self.fewest_disks:
                return data
            shard = min(step, *(left[member.seat] for member in chosen))
            data += shard * self.on(len(chosen)).k
            for member in chosen:
                left[member.seat] -= shard

    def _longest_column(self, members: Sequence[Member], rooms: Mapping[Seat, int]) -> int:
        """How long each of the n columns can get, over all stripes together.

        For columns of some length, a disk can give at most that length and a domain `most_per_domain` times
        it. They fit if all that adds up to n times the length.
        """
        domains: dict[Hashable, list[int]] = {}
        for member in members:
            domains.setdefault(member.failure_domain, []).append(rooms[member.seat])

        def fits(length: int) -> bool:
            given = (sum(min(room, length) for room in disks) for disks in domains.values())
            return sum(min(each, self.most_per_domain * length) for each in given) >= self.layout.n * length

        longest = 0
        for bit in reversed(range(sum(map(sum, domains.values())).bit_length())):
            if fits(longest | 1 << bit):
                longest |= 1 << bit
        return longest


def domains_tolerated(layout: Layout, domains: Sequence[Hashable], lost: frozenset[int]) -> int:
    """How many more failure domains, whichever they are, a stripe can lose. `domains` has one for each position."""
    groups: dict[Hashable, set[int]] = {}
    for position, domain in enumerate(domains):
        if position not in lost:
            groups.setdefault(domain, set()).add(position)
    largest_first = sorted(groups.values(), key=len, reverse=True)
    for count in range(1, len(groups) + 1):
        if layout.is_mds or comb(len(groups), count) > _MOST_COMBINATIONS:
            survives = sum(map(len, largest_first[:count])) <= layout.margin(lost)
        else:
            choices = combinations(largest_first, count)
            survives = all(layout.survives(lost.union(*chosen)) for chosen in choices)
        if not survives:
            return count - 1
    return 0
