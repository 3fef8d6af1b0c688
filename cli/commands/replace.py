from typing import TYPE_CHECKING

import click

from ._array import on_array
from ._reports import show_status

if TYPE_CHECKING:
    from raidsim import Array


@click.command("replace")
@on_array(writes=True)
@click.argument("slot", type=int)
@click.argument("disk", required=False)
def command(array: "Array", slot: int, disk: str | None, as_json: bool) -> None:
    """Put a new disk into a slot.

    The default is the slot's old place, made anew if need be. Run rebuild afterwards.

    \b
    Example:
      kplusm replace vault 2 /mnt/new/vault && kplusm rebuild vault
    """
    array.replace(slot, disk)
    show_status(array, array.status(), as_json)
