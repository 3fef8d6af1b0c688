"""Taking a Dask client for an executor, without importing Dask."""

from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, Protocol, runtime_checkable

from ...errors import InvalidInput

_LOCAL_TASKS = 2
_FEWEST_TASKS = 16


@runtime_checkable
class Cluster(Protocol):
    """The part of `distributed.Client` that is used."""

    def get_executor(self, **options: Any) -> Executor: ...

    def nthreads(self) -> Any: ...


def executor_of(given: Executor | Cluster | None) -> Executor | None:
    """The executor behind what a caller gave."""
    if isinstance(given, Cluster):
        return given.get_executor(pure=False)
    if given is not None and not hasattr(given, "submit"):
        raise InvalidInput(f"executor must be an Executor or a Dask Client, not {type(given).__name__}")
    return given


def tasks_for(given: Executor | Cluster | None) -> int:
    """How many tasks to keep under way: enough that every thread of a cluster has its next task waiting."""
    if given is None:
        return _LOCAL_TASKS
    if isinstance(given, Cluster):
        return max(_FEWEST_TASKS, 2 * sum(given.nthreads().values()))
    return _FEWEST_TASKS


def is_breakdown(error: BaseException) -> bool:
    """Whether the executor failed, rather than a task: workers that keep dying, or a scheduler that is gone."""
    is_from_dask = type(error).__module__.startswith("distributed")
    return is_from_dask or isinstance(error, BrokenExecutor | CancelledError)
