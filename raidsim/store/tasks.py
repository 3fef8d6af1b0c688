"""Running work on packs: on threads, or on any executor, whose workers then open the disks themselves."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ..buffers import Workspace
from ..errors import Unavailable
from ..records.label import Label
from ..records.root import Member
from ..threads import ahead, together
from .diskset import DiskSet
from .places import Place
from .settings import Opener, Settings

T = TypeVar("T")
R = TypeVar("R")

Task = Callable[[DiskSet, Workspace, T], R]
"""Takes and returns small picklable records, and may be run twice."""


@contextmanager
def run_tasks(
    disks: DiskSet,
    settings: Settings,
    task: Task[T, R],
    items: Iterable[T],
    unclaimed: Callable[[R], None] | None = None,
) -> Iterator[Iterator[R]]:
    """The results in order. No task outlives the block; those not collected go to `unclaimed`."""
    if settings.executor is None:
        own = threading.local()

        def here(item: T) -> R:
            return task(disks, own.__dict__.setdefault("workspace", Workspace()), item)

        with (
            ThreadPoolExecutor(settings.tasks, "kplusm-task") as threads,
            closing(ahead(threads, here, items, settings.tasks + 1, unclaimed)) as results,
        ):
            yield results
        return

    def unwrap(outcome: tuple[R, dict[int, str]]) -> R:
        for seat in outcome[1]:
            disks.eject(seat, "it failed on a worker")
        return outcome[0]

    jobs = ((_Address.of(disks, settings.opener), item) for item in items)
    leftover = (lambda outcome: unclaimed(unwrap(outcome))) if unclaimed else None
    with closing(
        ahead(settings.executor, partial(_elsewhere, task), jobs, settings.tasks, leftover)
    ) as outcomes:
        yield map(unwrap, outcomes)


@dataclass(frozen=True)
class _Address:
    """What a worker needs to find the live disks. It holds no credentials."""

    array: bytes
    members: tuple[Member, ...]
    locations: dict[int, str]
    opener: Opener

    @classmethod
    def of(cls, disks: DiskSet, opener: Opener) -> "_Address":
        locations = {seat: disk.location for seat, disk in disks.live.items()}
        return cls(disks.array, tuple(disks.members), locations, opener)


def _elsewhere(task: Task[T, R], job: tuple[_Address, T]) -> tuple[R, dict[int, str]]:
    address, item = job
    places = {seat: Place(location) for seat, location in address.locations.items()}
    with ExitStack() as stack:
        for opened in places.values():
            stack.callback(opened.close)
        together(lambda place: place.read_label(address.opener), places.values())
        for slot, member in enumerate(address.members):
            if (place := places.get(member.seat)) and place.label != Label(address.array, member.disk):
                raise Unavailable(
                    f"a worker cannot reach disk {slot} at {place.location}: "
                    f"{place.problem or 'another disk is there'}; every worker needs every disk at the same place"
                )
        live = {seat: place.disk for seat, place in places.items() if place.disk}
        disks = DiskSet(address.array, address.members, live)
        return task(disks, Workspace(), item), disks.ejected
