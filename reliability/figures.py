"""The one place that makes and saves figures. There is no pyplot state, and text is never read as mathtext.

figure, (axes,) = new_figure()
axes.plot(hours, risk, label=label(name))
save_figure(figure, "risk.png", force=False)
"""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import ReliabilityError
from .outputs import StrPath, check_output, write_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_LONGEST_LABEL = 60


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (7.0, 4.4)
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `size` is that of one panel, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=120, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    dashes = [dash for dash in _DASHES for _ in COLORS]
    for axes in panels:
        axes.set_prop_cycle(color=COLORS * len(_DASHES), linestyle=dashes)
        axes.grid(color="#e3e3e3", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def label(text: object) -> str:
    """A user's text, made fit for a title, tick or legend: printable, short, and free of mathtext."""
    line = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in str(text))
    if len(line) > _LONGEST_LABEL:
        line = line[: _LONGEST_LABEL - 1] + "…"
    line = line.replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line  # a legend hides what starts with "_"


def check_figure(path: StrPath | None, force: bool = False) -> None:
    """Raise what `save_figure` would about this name, without loading matplotlib."""
    if path is not None:
        _format(path)
        check_output(path, force)


def save_figure(figure: Figure, path: StrPath, force: bool = False) -> None:
    """Write the figure in the format that the suffix names."""
    write_output(path, render(figure, _format(path)), force)


def render(figure: Figure, image_format: str) -> bytes:
    """The figure as the bytes of a file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much as the warning.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=image_format)
    return buffer.getvalue()


def _format(path: StrPath) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise ReliabilityError(f"{path}: the name of a plot must end in .png, .svg, .pdf or .jpg")
    return suffix
