"""Fits any law to a sample by maximum likelihood, tests it, and ranks the laws by AIC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from .catalog import LAWS, law_name
from .estimates import check_failures
from .exponentials import PiecewiseLaw
from .families import FAMILIES
from .forms import REACH, Form, family_form, phase_form, piecewise_form
from .goodness import ChiSquare, Goodness, KolmogorovSmirnov, tests
from .law import Law
from .sample import Sample


@dataclass(frozen=True)
class LawFit:
    """`at_limit` means that the likelihood has no peak: it is best, or as good, at the edge of the family."""

    name: str
    parameters: Mapping[str, Any]
    log_likelihood: float
    aic: float
    at_limit: bool
    chi_square: ChiSquare | None
    kolmogorov_smirnov: KolmogorovSmirnov | None
    law: Law = field(repr=False)


def fit_law(name: str, sample: Sample) -> LawFit:
    """Series, parallel and triangle get two stages; piecewise three, with a third of the failures each."""
    name = law_name(name)
    check_failures(sample)
    form = _form(name, sample)

    def cost(x: np.ndarray) -> float:
        return min(-sample.log_likelihood(form.law(x)), 1e300)

    best = min(form.starts, key=cost)
    for width in (0.5, 0.05):  # a fresh simplex frees one that has collapsed
        simplex = np.r_[[best], best - np.diag(np.copysign(width, best))]
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-7, "maxfev": 300}
        bounds = [(-REACH, REACH)] * len(best)
        found = optimize.minimize(cost, best, method="Nelder-Mead", bounds=bounds, options=options)
        best = found.x
        if found.success and len(best) < 3:
            break
    law, lowest, axes = form.law(best), cost(best), np.eye(len(best))
    at_limit = any(cost(best + step) < lowest + 1e-5 for step in np.r_[axes, -axes]) or max(abs(best)) > 15
    nudged = [(form.law(best - step), form.law(best + step)) for step in axes * 1e-4]
    # The tests assume a smooth likelihood, and the power law's ends abruptly at its limit.
    irregular = name == "power" and law.parameters["limit"] < sample.oldest * 1.01
    goodness = Goodness(None, None) if irregular else tests(law, sample, nudged)
    aic = 2 * (len(best) + lowest)
    return LawFit(
        name,
        law.parameters,
        -lowest,
        aic,
        bool(at_limit),
        goodness.chi_square,
        goodness.kolmogorov_smirnov,
        law,
    )


def rank_laws(sample: Sample, names: Iterable[str] = LAWS) -> list[LawFit]:
    """The laws fitted to the sample, best first."""
    return sorted((fit_law(name, sample) for name in names), key=lambda fit: fit.aic)


def _form(name: str, sample: Sample) -> Form:
    typical = sample.exposure / sample.failures
    if name == "piecewise":
        breaks = np.unique(sample.failure_quantiles([1 / 3, 2 / 3]))
        ends = np.r_[breaks[breaks < sample.oldest], sample.oldest]
        exposures = np.diff(sample.expected_failures(PiecewiseLaw([1], []), ends), prepend=0)
        failures = np.diff(sample.failures_by(ends), prepend=0)
        return piecewise_form(np.maximum(failures, 0.5) / np.maximum(exposures, 1e-100), ends[:-1])
    if name not in FAMILIES:
        return phase_form(name, typical, stages=2)
    return family_form(name, typical, sample.oldest)
