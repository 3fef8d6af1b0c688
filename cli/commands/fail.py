from typing import TYPE_CHECKING

import click

from ._array import on_array
from ._reports import show_status

if TYPE_CHECKING:
    from raidsim import Array


@click.command("fail")
@on_array(writes=True)
@click.argument("slot", type=int)
def command(array: "Array", slot: int, as_json: bool) -> None:
    """Stop using a disk.

    Nothing on it is deleted, and replace takes it back.

    \b
    Example:
      kplusm fail vault 2
    """
    array.fail(slot)
    show_status(array, array.status(), as_json)
