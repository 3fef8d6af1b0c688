"""Running work on packs: on threads, or on any executor, whose workers then open the disks themselves."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from ...support.buffers import Workspace
from ...support.threads import ahead
from ..commit.settings import Settings
from ..packs.diskset import DiskSet
from .remote import Dispatch, work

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
            disks.runtime.thread_pool(settings.tasks, "kplusm-task") as threads,
            closing(ahead(threads, here, items, settings.tasks + 1, unclaimed)) as results,
        ):
            yield results
        return

    dispatch = Dispatch(settings.executor, disks, settings, task)
    leftover = (lambda outcome: dispatch.salvage(outcome, unclaimed)) if unclaimed else None
    jobs = map(dispatch.job, items)
    with closing(ahead(settings.executor, work, jobs, settings.tasks, leftover)) as outcomes:
        yield dispatch.results(outcomes)
