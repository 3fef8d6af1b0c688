"""The laws of lifetimes and rebuild times that only a simulation can follow, put in the kernel's terms."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..chain import Floats
from ..errors import ReliabilityError
from . import histories
from .conditions import Conditions
from .histories import BORN, ENCLOSURE, FAILED, SCALE, TAG, Setup
from .ledger import NUMBER, TIME, WAIT, Ledger, Quantity, at_most_one, checked
from .measured import Fitted
from .scenario import Scenario, syndromes

_RULES = {"raid10": histories.MIRRORS, "raid01": histories.HALVES, "raid2": histories.HAMMING}
_SHAPE = replace(NUMBER, least=0.1, most=20)
_SCALE = replace(TIME, least=1, most=1e40)


@dataclass(frozen=True)
class Laws:
    """The keyword arguments that `simulate` adds to the conditions."""

    weibull_shape: Quantity | None
    weibull_scale: Quantity | None
    age: Any
    rebuild_shape: Quantity | None

    def prepare(
        self, scenario: Scenario, ledger: Ledger, given: Conditions, fitted: Fitted | None
    ) -> tuple[Setup, Floats]:
        """The kernel's setup, and the state that every history starts from."""
        at_most_one(fit=given.fit, weibull_shape=self.weibull_shape)
        at_most_one(afr=given.afr, mttf=given.mttf, fit=given.fit, weibull_scale=self.weibull_scale)
        if given.health is not None and (self.weibull_shape, self.weibull_scale) != (None, None):
            raise ReliabilityError(
                "--health gives each disk a constant rate, so it cannot have a Weibull law"
            )
        start = _start(scenario)
        shape, start[SCALE] = self._lifetimes(scenario, ledger, fitted)
        start[BORN] -= self._ages(scenario.layout.n, ledger)
        return _setup(scenario, shape, self._rebuild_shape(ledger)), start

    def _lifetimes(self, scenario: Scenario, ledger: Ledger, fitted: Fitted | None) -> tuple[float, Any]:
        shape, scale, source = self.weibull_shape, self.weibull_scale, None
        if fitted and fitted.weibull and not scenario.drives:
            (shape, scale), source = fitted.weibull, fitted.source
        shape = ledger.read("weibull_shape", shape, _SHAPE, source)
        if scale is not None:
            ledger.forget("afr")
            return shape, ledger.read("weibull_scale", scale, _SCALE, source)
        scales = 1 / np.array(scenario.rates) / math.gamma(1 + 1 / shape)
        if shape != 1:
            ledger.note("weibull_scale", TIME.show(scales[0]), "so that the mean life is 1 / afr")
        return shape, scales

    def _ages(self, disks: int, ledger: Ledger) -> list[float]:
        ages = [self.age] if np.ndim(self.age) == 0 else list(self.age)
        if len(ages) < 2:
            return [ledger.read("age", next(iter(ages), None), WAIT)]
        if len(ages) != disks:
            raise ReliabilityError(
                f"give one --age for all disks or one for each of {disks}, not {len(ages)}"
            )
        hours = [checked("age", each, WAIT) for each in ages]
        ledger.note("age", ", ".join(map(WAIT.show, hours)), "given")
        return hours

    def _rebuild_shape(self, ledger: Ledger) -> float:
        if str(self.rebuild_shape).strip().lower() == "fixed":
            ledger.note("rebuild_shape", "fixed", "given")
            return math.inf
        return ledger.read("rebuild_shape", self.rebuild_shape, _SHAPE)


def _start(scenario: Scenario) -> Floats:
    layout, slots = scenario.layout, np.arange(scenario.layout.n)
    start = np.zeros((histories.ROWS, layout.n))
    start[FAILED] = np.where(np.isin(slots, scenario.first_outage()), 0, np.inf)
    if layout.kind == "raid2":
        start[TAG] = syndromes(layout)
    else:
        start[TAG] = slots ^ 1 if layout.kind == "raid10" else slots // layout.k
    for index, enclosure in enumerate(scenario.enclosures()):
        start[ENCLOSURE, enclosure] = index
    return start


def _setup(scenario: Scenario, shape: float, rebuild_shape: float) -> Setup:
    return Setup(
        rule=_RULES.get(scenario.layout.kind, histories.ANY_K),
        tolerates=scenario.layout.tolerates,
        shape=shape,
        correlation=scenario.correlation,
        enclosures=len(scenario.enclosures()),
        enclosure_rate=scenario.enclosure_rate,
        serial=scenario.serial,
        delay=scenario.replace_delay,
        rebuild_scale=scenario.rebuild_hours / math.gamma(1 + 1 / rebuild_shape),
        rebuild_shape=rebuild_shape,
        log_clean_bits=scenario.log_clean_bits,
        latent_rate=scenario.latent_rate,
        scrub_interval=min(scenario.scrub_interval, TIME.most),
        mission=scenario.mission,
    )


def expected_failures(setup: Setup, start: Floats) -> float:
    """Roughly, in one mission."""
    lives, age = setup.mission / start[SCALE], -start[BORN] / start[SCALE]
    first_life = (age + lives) ** setup.shape - age**setup.shape
    failures = np.minimum(first_life, 1 + lives) if setup.shape > 1 else np.maximum(first_life, lives)
    return float(failures.sum() + setup.enclosures * setup.enclosure_rate * setup.mission)
