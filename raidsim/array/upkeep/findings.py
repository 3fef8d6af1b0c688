"""Keeping what a scrub has found: in the catalog where it can commit, and otherwise for this user alone."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

from ...errors import NoSpace, Unavailable
from ..catalog.tree import Catalog
from ..commit.open import OpenArray
from ..commit.scrub_state import ScrubState
from ..commit.writer import Writer
from ..records.members import Seat
from ..records.names import PACKS, SCRUB_LOG
from ..records.pack import Pack
from ..records.root import Root
from ..records.scrub_log import Check, ScrubLog

log = logging.getLogger(__name__)


class Findings:
    """The checks of one scrub or rebuild, on top of what was `known` before it.

    `has_times` says that the time of a complete check, or of the end of a scrub, has yet to be committed.
    """

    def __init__(self, array: OpenArray) -> None:
        self.known = ScrubState(array.config, Catalog(array.disks, array.root.catalog))
        self._log = ScrubLog()
        self._log.add(self.known.private)
        self._disks: dict[Seat, bytes] = {}
        self._may_commit = True
        self.has_times = False
        self._clock = array.disks.runtime.time_ns
        self._started_ns = self._clock()
        self._news: set[bytes] = {id for id, check in self._log.checks.items() if check.damaged}

    @property
    def has_news(self) -> bool:
        """Whether damage has come or gone, as against packs that were merely checked again."""
        return bool(self._news)

    def note(
        self,
        root: Root,
        pack: Pack,
        *,
        sound: set[Seat],
        bad_blocks: dict[Seat, int],
        repaired: set[Seat],
        complete: bool,
        has_holes: bool,
    ) -> None:
        """Note which shards of a pack were found sound, and which had bad blocks. A `complete` check read all."""
        before = self.known.last_check(pack)
        self._disks |= {seat: root.by_seat[seat].disk for seat in bad_blocks if seat not in self._disks}
        self.has_times = self.has_times or complete
        newly_bad = bad_blocks.keys() - before.damaged
        for seat in newly_bad:
            disk = self._disks[seat]
            self._log.errors[disk] = self._log.errors.get(disk, 0) + bad_blocks[seat]
        damaged = tuple(sorted(({*before.damaged, *bad_blocks} - sound) - repaired))
        # A later check must count as later, whatever the clock of this machine says.
        self._log.checks[pack.id] = Check(
            max(before.time_ns + 1, self._started_ns if complete else 0),
            damaged,
            has_holes or (before.had_holes and not complete and bool(damaged)),
        )
        if newly_bad or damaged != before.damaged or (damaged and has_holes != before.had_holes):
            self._news.add(pack.id)

    def note_end_of_scrub(self) -> None:
        """Note the present as the time of the last scrub."""
        self._log.last_ns = self._clock()
        self.has_times = True

    def keep_privately(self) -> None:
        """Keep what has not been committed for this user alone."""
        if self._log.checks or self._log.last_ns:
            self.known.keep_privately(self._log)

    def keep(self, open_writer: Callable[[], AbstractContextManager[Writer]]) -> None:
        """Commit the findings so far. Once that has failed, it is tried again only for news."""
        if not self._may_commit and not self.has_news:
            return
        try:
            with open_writer() as writer:
                self._commit(writer)
        except Unavailable as error:
            was_possible, self._may_commit = self._may_commit, False
            if self.has_news and was_possible:
                log.warning("other users will not see what this scrub found, as it cannot commit: %s", error)
        else:
            self.known.forget_private()
            self._log, self._news, self._disks, self.has_times = ScrubLog(), set(), {}, False

    def _commit(self, writer: Writer) -> None:
        """On a full array the times of the checks must give way, but not the damage."""
        with suppress(NoSpace):
            self._commit_checks(writer, self._log.checks, urgent=False)
            return
        if not self.has_news:
            raise NoSpace("the array is full")
        writer.garbage.discard_uncommitted()
        self._commit_checks(writer, {id: self._log.checks[id] for id in self._news}, urgent=True)

    def _commit_checks(self, writer: Writer, checks: dict[bytes, Check], *, urgent: bool) -> None:
        """Others may have written since the scrub began, so its findings go only where they still apply."""
        catalog = writer.catalog()
        catalog_ids = {pack.id for segment in writer.root.catalog for pack in segment.packs}
        same = {
            member.seat
            for member in writer.root.members
            if self._disks.get(member.seat, member.disk) == member.disk
        }
        shared = ScrubState(writer.array.config, catalog).shared
        shared.add(replace(self._log, checks={}))
        changes = {}
        for id, found in checks.items():
            check = found._replace(damaged=tuple(seat for seat in found.damaged if seat in same))
            if id in catalog_ids:
                shared.checks[id] = max(shared.checks.get(id, check), check)
            elif catalog.get(PACKS + id) and check > (pack := catalog.pack(id)).check:
                changes[PACKS + id] = replace(pack, check=check).encode()
        shared.checks = {id: check for id, check in shared.checks.items() if id in catalog_ids}
        shared.errors = {
            m.disk: shared.errors[m.disk] for m in writer.root.members if m.disk in shared.errors
        }
        changes[SCRUB_LOG] = shared.encode()
        # A merge would replace a damaged segment unasked, and the next look would contradict this scrub's report.
        has_new_damage = any(shared.checks[id].damaged for id in self._news if id in shared.checks)
        writer.commit_scrub(changes, urgent=urgent, merging=not has_new_damage)
