"""Rows as a Markdown table and as a picture."""

from collections.abc import Sequence
from pathlib import Path

from .harness import Row

_COLOURS = {True: "tab:green", False: "tab:red", None: "tab:gray"}


def table(rows: Sequence[Row]) -> str:
    lines = [("Group", "Case", "kplusm", "Peer", "Peer's", "Ratio", "Target", ""), *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _cells(row: Row) -> tuple[str, ...]:
    bound = "≤" if row.at_most else "≥"
    return (
        row.group,
        row.case,
        _figure(row.ours, row.unit),
        row.peer or "",
        _figure(row.theirs, row.unit),
        "" if row.ratio is None else f"{row.ratio:.2f}×",
        "" if row.target is None else f"{bound} {row.target:g}{f' {row.unit}' if row.ratio is None else '×'}",
        {True: "met", False: "MISSED", None: ""}[row.met],
    )


def _figure(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def plot(rows: Sequence[Row], title: str, file: Path) -> None:
    """One bar per comparison. Times and sizes are inverted, so that right is always better."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    compared = [row for row in rows if row.ratio]
    figure = Figure(figsize=(10, 1.6 + 0.19 * len(compared)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(compared):
        power = -1 if row.at_most else 1
        advantage = row.ratio**power
        axes.barh(place, advantage - 1, left=1, color=_COLOURS[row.met])
        label = f" {advantage:.2f}× {row.peer}"
        axes.text(max(advantage, 1), place, label, va="center", size=7, parse_math=False)
        if row.target:
            axes.plot(row.target**power, place, "k|")
    labels = [f"{row.group}: {row.case}" for row in compared]
    axes.set_yticks(range(len(compared)), labels, size=7, parse_math=False)
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter="{x:g}×", minor_formatter=NullFormatter())
    axes.set(ylim=(len(compared), -1), xlim=(axes.get_xlim()[0] / 1.1, axes.get_xlim()[1] * 1.8))
    axes.set_xlabel("times as good as the peer\na tick marks the target: green met, red missed, grey none")
    axes.axvline(1, color="black", linewidth=0.6)
    figure.suptitle(title, size=9, parse_math=False)
    figure.savefig(file, dpi=120)
