"""An evaluation as a picture: detection against false alarms, and against the warning time."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..figures import COLORS, new_figure
from .baseline import RULES
from .evaluation import Evaluation


def draw(evaluation: Evaluation) -> Figure:
    figure, (tradeoff, lead) = new_figure(1, 2, size=(6.0, 4.6))
    for method, color in zip(evaluation.curves, cycle(COLORS)):
        line: dict[str, Any] = {"color": color, "linestyle": "-"}
        tradeoff.step(*100 * np.array(evaluation.curves[method]), where="post", **line)
        _add(evaluation, method, tradeoff, lead, "o", line)
    for rule, marker in zip(RULES, "sD", strict=True):
        line = {"color": "#444444", "linestyle": "--", "marker": marker, "markevery": 0.2}
        _add(evaluation, rule, tradeoff, lead, marker, line)
    warning, results = evaluation.warning_hours, evaluation.results
    tradeoff.set_xscale("symlog", linthresh=0.1, linscale=0.3)
    tradeoff.set(xlim=(0, max(20, 120 * max(result.false_alarms for result in results))))
    tradeoff.set(xlabel="Healthy drives that ever alarm (%)", ylabel="Failures caught (%)")
    tradeoff.set(title=f"With at least {warning:g} hours' warning")
    tradeoff.legend(loc="lower right", fontsize="small")
    earliest = max(result.warnings.max(initial=warning) for result in results)
    lead.set(xlim=(max(warning, 1) / 24, max(earliest, 24) / 20), xlabel="Days of warning, at least")
    lead.set(xscale="log", title=f"With the methods set for {100 * (results[0].aim or 0):g}% false alarms")
    for axes in (tradeoff, lead):
        axes.set_ylim(0, min(102, 15 + 100 * max(result.detection for result in results)))
        axes.xaxis.set_major_formatter("{x:g}")
    return figure


def _add(
    evaluation: Evaluation, name: str, tradeoff: Axes, lead: Axes, marker: str, line: dict[str, Any]
) -> None:
    results = [result for result in evaluation.results if result.method == name]
    points = 100 * np.array([(result.false_alarms, result.detection) for result in results]).T
    tradeoff.plot(*points, marker=marker, color=line["color"], linestyle="", label=name, clip_on=False)
    days = np.append(np.sort(results[0].warnings)[::-1], max(evaluation.warning_hours, 1)) / 24
    lead.step(days, 100 * np.arange(len(days)) / evaluation.test_failures, where="pre", **line)
