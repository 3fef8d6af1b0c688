"""Reads the analyzer's quantities: their defaults, their limits, and the source of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from .. import units
from ..errors import ReliabilityError
from .scenario import Assumption

Quantity = str | float

_DEFAULTS: dict[str, tuple[Quantity, str]] = {
    "disk_size": ("16TB", "a common size"),
    "afr": ("1.24%", "Backblaze Drive Stats, first quarter of 2026"),
    "rebuild_speed": ("150MB/s", "a hard disk with little else to do"),
    "ber": (1e-15, "the usual data-sheet limit for enterprise hard disks"),
    "mission": ("1y", "nines are quoted per year"),
    "replace_delay": (0, "a spare is at hand"),
    "scrub_interval": ("30d", "a monthly scrub"),
    "correlation": (1, "disks fail independently"),
    "enclosure_afr": ("1%", "a round figure; give your own"),
    "weibull_shape": (1, "a constant failure rate, as in analyze"),
    "age": (0, "new disks"),
    "rebuild_shape": (1, "exponential rebuild times, as in analyze"),
    "precision": ("5%", "the half-width of the 95% interval"),
    "nines": (9, "one chance in a billion"),
    "max_width": (32, "wider groups rebuild and write slowly"),
}


@dataclass(frozen=True)
class Kind:
    """How a quantity is read and shown, and the range in which it makes sense."""

    parse: Callable[[Any], float]
    show: Callable[[float], str]
    least: float
    most: float


SIZE = Kind(units.parse_size, units.format_size, 1, 1e21)
TIME = Kind(units.parse_hours, units.format_hours, 1e-6, 1e15)
WAIT = replace(TIME, least=0)
SPEED = Kind(units.parse_speed, lambda speed: f"{units.format_size(speed)}/s", 1, 1e15)
YEARLY = Kind(units.parse_yearly, lambda rate: f"{units.format_percent(rate)} a year", 1e-30, 1e4)
MEASURED = replace(YEARLY, parse=float)  # from a program, so 1.5 is no slip for 1.5%
PER_BIT = Kind(units.parse_fraction, "{:g} per bit read".format, 0, 0.5)
FACTOR = Kind(units.parse_number, "x{:g} for each disk down".format, 1, 1e6)
NUMBER = Kind(units.parse_number, "{:,.10g}".format, 0, 1e18)


class Ledger:
    """Reads quantities, and keeps the list of assumptions."""

    def __init__(self, sources: Mapping[str, str] | None = None) -> None:
        self.assumptions: list[Assumption] = []
        self._sources = sources or {}

    def note(self, name: str, value: str, source: str) -> None:
        self.assumptions.append(Assumption(name, value, self._sources.get(name, source)))

    def forget(self, name: str) -> None:
        self.assumptions = [each for each in self.assumptions if each.name != name]

    def read(self, name: str, given: Quantity | None, kind: Kind, source: str | None = None) -> float:
        if given is None:
            given, source = _DEFAULTS[name][0], f"default: {_DEFAULTS[name][1]}"
        value = checked(name, given, kind)
        self.note(name, kind.show(value), source or "given")
        return value


def checked(name: str, given: Quantity, kind: Kind) -> float:
    try:
        value = kind.parse(given)
    except ReliabilityError as error:
        raise ReliabilityError(f"{flag(name)}: {error}") from None
    if not kind.least <= value <= kind.most:
        bound = (
            f"at least {kind.show(kind.least)}" if value < kind.least else f"at most {kind.show(kind.most)}"
        )
        raise ReliabilityError(f"{flag(name)} must be {bound if value else 'above 0'}, not {given}")
    return value


def whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ReliabilityError(f"{flag(name)} must be a whole number from {least} to {most:,}, not {value}")
    return int(value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def at_most_one(**given: object) -> None:
    names = [flag(name) for name, value in given.items() if value is not None]
    if len(names) > 1:
        raise ReliabilityError(f"{names[0]} and {names[1]} set the same thing; give one of them")
