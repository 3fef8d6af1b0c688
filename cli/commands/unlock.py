from typing import TYPE_CHECKING

import click

from .. import output
from ..exits import Exit
from ._array import on_array

if TYPE_CHECKING:
    from raidsim import Array


@click.command("unlock")
@on_array()
def command(array: "Array", as_json: bool) -> Exit:
    """Remove the locks that killed processes left on S3 disks.

    First make sure that no other machine is using the array. A process that runs on this machine keeps
    its lock. Directories never need this. Exits 4 if a writer is running or a disk is out of reach.

    \b
    Example:
      kplusm unlock vault
    """
    report = array.unlock()
    if as_json:
        output.print_json(report)
    else:
        for holder in report.removed:
            output.say(f"removed the lock of a {holder.kind}: process {holder.pid} on {holder.host}")
        for holder in report.running:
            output.say(f"kept the lock of a {holder.kind} that is running here: process {holder.pid}")
        for location in report.unreachable:
            output.say(f"{location} is out of reach; run this again once it is back")
        if not (report.removed or report.running or report.unreachable):
            output.say("there are no locks")
    writing = any(holder.kind == "writer" for holder in report.running)
    return Exit.ENVIRONMENT if writing or report.unreachable else Exit.OK
