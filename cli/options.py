"""Options and value types that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from reliability import units
from reliability.errors import ReliabilityError


class Quantity(click.ParamType):
    """A value with a unit, as people type it."""

    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self.name = name
        self.parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return self.parse(value)
        except ReliabilityError as error:
            self.fail(str(error), param, ctx)


SIZE = Quantity("size", units.parse_size)
SPEED = Quantity("speed", units.parse_speed)
TIME = Quantity("time", units.parse_hours)
FRACTION = Quantity("fraction", units.parse_fraction)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
force_option = click.option("--force", is_flag=True, help="Overwrite an existing output.")
