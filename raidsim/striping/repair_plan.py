"""Which of a stripe's lost columns can be computed, and from which others. The code decides; this remembers."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

from erasure.errors import Unrecoverable
from erasure.layout import Layout


@dataclass(frozen=True)
class Step:
    """One call of the decoder, which computes the columns in `targets` from those in `sources`."""

    targets: tuple[int, ...]
    sources: frozenset[int]


@dataclass(frozen=True)
class RepairPlan:
    """The decoder calls that repair a stripe. They are independent of each other."""

    steps: tuple[Step, ...]

    @cached_property
    def targets(self) -> frozenset[int]:
        """The columns that can be computed."""
        return frozenset(column for step in self.steps for column in step.targets)

    @cached_property
    def sources(self) -> frozenset[int]:
        """The columns that must be read for that."""
        return frozenset(column for step in self.steps for column in step.sources)


@lru_cache(maxsize=512)
def plan_repair(layout: Layout, wanted: frozenset[int], lost: frozenset[int]) -> RepairPlan:
    """Compute as many `wanted` columns as can be had without the `lost` ones.

    Under an MDS code that is all or none. An LRC can still repair a column within its group, and a mirror from
    its copy, when the stripe as a whole is lost.
    """
    if not wanted:
        return RepairPlan(())
    if step := _step(layout, wanted, lost):
        return RepairPlan((step,))
    if layout.is_mds:
        return RepairPlan(())
    singly = (_step(layout, frozenset({column}), lost | wanted) for column in sorted(wanted))
    return RepairPlan(tuple(filter(None, singly)))


def _step(layout: Layout, wanted: frozenset[int], lost: frozenset[int]) -> Step | None:
    with suppress(Unrecoverable):
        return Step(tuple(sorted(wanted)), frozenset(layout.code.repair_set(wanted, lost)))
    return None
