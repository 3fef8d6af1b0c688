"""How the commands about lifetimes read a law, and write times and chances."""

import math
from typing import TYPE_CHECKING

import click

from reliability.units import HOURS_PER_YEAR

from ..options import FRACTION

if TYPE_CHECKING:
    from reliability.lifetimes import Law

confidence_option = click.option(
    "--confidence", type=FRACTION, default="95%", show_default=True, help="Of intervals, bounds and tests."
)


def law_of(words: tuple[str, ...]) -> "Law":
    """The law in words such as ("weibull", "shape=1.2", "scale=25y")."""
    from reliability.lifetimes import parse_law

    return parse_law(" ".join(words))


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if math.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"


def span(hours: float) -> str:
    for unit, length, least in (("y", HOURS_PER_YEAR, 1), ("d", 24, 3)):
        if least * length <= hours < math.inf:
            return f"{number(hours / length)} {unit}"
    return number(hours) + " h" * math.isfinite(hours)


def percent(share: float, digits: int = 3) -> str:
    return f"{number(100 * share, digits)}%"
