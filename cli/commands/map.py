from typing import TYPE_CHECKING

import click

from .. import output
from ._array import on_array

if TYPE_CHECKING:
    from raidsim import Array

_LEGEND = {
    "'": "' marks a copy",
    "H": "H is a Hamming check",
    "P": "P is parity",
    "Q": "Q is the second parity",
}


@click.command("map")
@on_array()
@click.option("--stripes", type=click.IntRange(1, 1024), metavar="N", help="How many stripes to draw.")
def command(array: "Array", stripes: int | None, as_json: bool) -> None:
    """Draw where data and parity lie on the disks.

    \b
    Example:
      kplusm map vault
    """
    diagram = array.map(stripes)
    if as_json:
        output.print_json(diagram)
        return
    disks = [f"disk{slot}" for slot in range(len(diagram.rows[0]))]
    output.table(disks, diagram.rows, ">" * len(disks))
    marks = [text for mark, text in _LEGEND.items() if mark in "".join(diagram.rows[0])]
    output.say()
    output.say("; ".join([f"{diagram.level}: numbers count the {diagram.unit}s of data in a pack", *marks]))
