"""The picture of a block diagram's results."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..figures import label, new_figure, save_figure
from ..outputs import StrPath
from ..units import HOURS_PER_YEAR, format_hours
from .system import System, SystemReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 12


def plot_system(system: System, report: SystemReport, path: StrPath, *, force: bool = False) -> None:
    """Draw the parts that matter most and, if the system ages, R(t) and 1 - R(t)."""
    figure, panels = new_figure(1, 3 if system.ages else 1, size=(4.8 if system.ages else 7.0, 4.2))
    if system.ages:
        _curves(system, report, *panels[:2])
    shown = report.importance[:_BARS]
    panels[-1].barh(range(len(shown)), [100 * (part.criticality or 0) for part in shown])
    panels[-1].set_yticks(range(len(shown)), [label(part.name) for part in shown])
    panels[-1].invert_yaxis()
    when = f" at {format_hours(report.hours)}" if system.ages else ""
    panels[-1].set(title=f"Criticality{when}", xlabel="% of the risk that a perfect part would remove")
    save_figure(figure, path, force)


def _curves(system: System, report: SystemReport, working: "Axes", failed: "Axes") -> None:
    marks = np.array([point.hours for point in report.curve if point.hours] or [HOURS_PER_YEAR], float)
    mttf = report.mttf_hours if report.mttf_hours and math.isfinite(report.mttf_hours) else None
    end = max(1.1 * marks.max(), 3 * (mttf or marks.max()))
    unit, scale = ("years", HOURS_PER_YEAR) if end > HOURS_PER_YEAR else ("hours", 1)

    hours = np.linspace(0, end, 160)
    working.plot(hours / scale, system.reliability(hours))
    working.set(title="Reliability", xlabel=unit, xlim=(0, end / scale), ylim=(0, 1.02))
    if mttf:
        working.axvline(mttf / scale, color="grey", linestyle="--", label=f"MTTF {format_hours(mttf)}")
        working.legend()

    hours = np.geomspace(min(marks.min(), end / 10) / 100, end, 160)
    risks = system.unreliability(hours)
    failed.plot(hours / scale, risks)
    failed.plot(marks / scale, system.unreliability(marks), "o", linestyle="none")
    failed.set(title="Unreliability", xlabel=unit, xscale="log")
    if risks.any():
        failed.set_yscale("log", nonpositive="mask")
