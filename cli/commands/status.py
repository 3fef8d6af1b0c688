from typing import TYPE_CHECKING

import click

from raidsim.errors import DataLoss

from .. import output
from ..exits import Exit
from ._array import STATE_EXITS, on_array
from ._reports import show_status

if TYPE_CHECKING:
    from raidsim import Array


@click.command("status")
@on_array()
def command(array: "Array", as_json: bool) -> Exit:
    """Show the health of an array and its disks.

    Exits 0 if it is healthy, 1 if it is degraded, and 3 if data is lost. It does not look for rot; scrub does.

    \b
    Example:
      kplusm status vault --json
    """
    try:
        status = array.status()
    except DataLoss as error:
        if not as_json:
            raise
        output.print_json({"state": "failed", "tolerates": 0, "disks": [], "error": str(error)})
        return Exit.LOST
    show_status(array, status, as_json)
    return STATE_EXITS[status.state]
