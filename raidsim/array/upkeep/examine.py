"""The task of a scrub or a rebuild on one pack: read its shards, and write the bad ones anew."""

import logging
import time
from dataclasses import dataclass

from ...errors import DataLoss, NoSpace
from ...striping.geometry import Position
from ...striping.reader import Hole
from ...support.buffers import Workspace
from ..packs.diskset import DiskSet
from ..packs.io import repair_pack, verify_pack
from ..records.pack import Pack

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """Read the shards in `check`. Those in `odd` are known already to be missing or of the wrong size."""

    pack: Pack
    check: frozenset[Position]
    odd: frozenset[Position]


@dataclass(frozen=True)
class Finding:
    """What a job found in its pack: the bad blocks of each shard, and the data that is lost."""

    bad_blocks: dict[Position, int]
    repaired: frozenset[Position]
    holes: list[Hole]


def examine(repairing: bool, limit: float | None, disks: DiskSet, workspace: Workspace, job: Job) -> Finding:
    """Do a job, at up to `limit` bytes a second. What is repaired is read back."""
    pack, throttle = job.pack, _Throttle(limit) if limit else None
    reader = verify_pack(disks, pack, workspace, job.check, throttle)
    bad = (reader.damage.keys() | job.odd) - reader.absent
    repaired: set[Position] = set()
    todo = bad if repairing else set()
    while todo:  # A repair reads other shards, and may find more to repair.
        takes_no_room = todo.isdisjoint(job.odd)  # Once the old shards have gone, the reserve is whole again.
        try:
            repairer = repair_pack(disks, pack, todo, workspace, urgent=takes_no_room)
        except (DataLoss, NoSpace) as error:
            if isinstance(error, NoSpace) and not takes_no_room:
                raise
            log.warning("%s", error)
            break
        for position, stripes in repairer.damage.items():
            reader.damage[position] |= stripes
        written = verify_pack(disks, pack, workspace, todo, throttle)
        repaired |= todo - written.damage.keys() - disks.absent_from(pack.seats)
        todo = repairer.damage.keys() - bad
        bad = bad | todo
    counts = dict.fromkeys(bad, 0) | {position: len(stripes) for position, stripes in reader.damage.items()}
    return Finding(counts, frozenset(repaired), reader.holes())


class _Throttle:
    """Sleeps just enough to keep to `limit` bytes a second."""

    def __init__(self, limit: float) -> None:
        self.limit, self.due = limit, time.monotonic()

    def __call__(self, amount: int) -> None:
        self.due += amount / self.limit
        time.sleep(max(0, self.due - time.monotonic()))
