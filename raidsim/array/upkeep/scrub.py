"""Scrub and rebuild: find the shards that are bad or missing, and write them anew. Neither deletes data.

Both work under a pin and beside any writer, since a repaired shard has the bytes that it always had. They take
the lock only for a moment: to restore labels and roots at the start, and to commit what they have found.
"""

import logging
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import inf

from ...errors import InvalidInput, Remedy
from ...support.progress import Meter
from ..catalog.inventory import Stock
from ..catalog.tree import Catalog
from ..commit.settings import Settings
from ..records.pack import Pack
from .examine import Job
from .scrub_run import ScrubReport, ScrubRun, raw_size, running

log = logging.getLogger(__name__)


def scrub(
    path: str, settings: Settings, meter: Meter, *, repair: bool, percent: float, limit: float | None
) -> ScrubReport:
    """Read every block of all packs, or of the share that was checked longest ago."""
    if not 0 < percent <= 100:
        raise InvalidInput(f"the share to scrub must be above 0 and at most 100 percent, not {percent:g}")
    if limit is not None and not limit > 0:
        raise InvalidInput("the speed limit must be above 0")
    with running(path, replace(settings, tasks=1) if limit else settings, meter, repair) as run:
        share = _Share(run, percent)
        meter.expect(share.weight)
        run.walk(share.job_for, limit, syncing=repair)
        run.findings.note_end_of_scrub()
        return run.finish(complete=share.is_everything)


def rebuild(path: str, settings: Settings, meter: Meter) -> ScrubReport:
    """Write what the listings show to be missing, and what scrubs have found damaged.

    The packs that can lose the fewest further disks come first. A replacement's own shards are checked, not trusted.
    """
    with running(path, settings, meter, repairing=True) as run:
        distrusted = run.rebuilding | (set(run.array.disks.seats) - run.array.disks.live.keys())
        weights: Counter[int] = Counter()

        def job_for(stock: Stock) -> Job | None:
            pack, odd = stock.pack, frozenset(stock.odd)
            suspect = run.rebuilding.union(run.findings.known.last_check(pack).damaged)
            check = frozenset(pack.positions_of(suspect) - stock.absent) - odd
            return Job(pack, check, odd) if check or odd or not pack.layout.survives(stock.absent) else None

        def margin(job: Job) -> int:
            """How many further disks the pack can lose."""
            return job.pack.layout.margin(job.check | job.odd | job.pack.positions_of(distrusted))

        def count(stock: Stock) -> None:
            run.total_packs += 1
            if job := job_for(stock):
                weights[margin(job)] += raw_size(job.pack)

        def job_within(above: float, up_to: float, stock: Stock) -> Job | None:
            """A pack that has lost a shard since its margin had its pass is taken up by the next."""
            job = job_for(stock)
            if not job or margin(job) > up_to:
                return None
            return job if margin(job) > above or (job.odd and job.pack.id not in run.given_up) else None

        run.walk(count, syncing=True)
        meter.expect(weights.total())
        bounds = [-inf, *sorted(weights)[:-1], inf] if weights else []
        for above, up_to in pairwise(bounds):
            run.walk(partial(job_within, above, up_to))
        report = run.finish(complete=True)
    for slot in report.unusable_slots:
        remedy = Remedy("bring back or replace", slot=slot)
        log.warning(
            "disk %d is absent or failed, so the array is still degraded", slot, extra={"remedy": remedy}
        )
    return report


class _Share:
    """The packs that were checked longest ago, up to a share of all bytes.

    All packs of one scrub get the same time, so a count by time finds the newest that is due in little memory.
    """

    def __init__(self, run: ScrubRun, percent: float) -> None:
        self._run, self.is_everything = run, True
        root, disks = run.array.root, run.array.disks
        by_time: Counter[int] = Counter()
        for packs in (root.catalog_packs(disks.catalog_seats), Catalog(disks, root.catalog).packs()):
            for pack in packs:
                by_time[self._time_of(pack)] += raw_size(pack)
                run.total_packs += 1
        self.weight = round(by_time.total() * percent / 100)
        self._newest, self._left = inf, max(self.weight, 1)
        if percent < 100:
            for time_ns in sorted(by_time):
                if by_time[time_ns] >= self._left:
                    self._newest = time_ns
                    break
                self._left -= by_time[time_ns]

    def job_for(self, stock: Stock) -> Job | None:
        """A check of all of the pack's shards, if it is in the share."""
        time_ns = self._time_of(stock.pack)
        if time_ns == self._newest and self._left > 0:
            self._left -= raw_size(stock.pack)
        elif time_ns >= self._newest:
            self.is_everything = False
            return None
        return Job(stock.pack, stock.pack.positions, frozenset(stock.odd))

    def _time_of(self, pack: Pack) -> int:
        return self._run.findings.known.last_check(pack).time_ns
