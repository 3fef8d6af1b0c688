import signal

import click

from ._array import open_array


@click.command("mount")
@click.argument("array")
@click.argument("folder", metavar="DIR")
def command(array: str, folder: str) -> None:
    """Show the stored files in a folder, read-only.

    It shows the array as it was when mounted, and runs until Ctrl-C or: fusermount -u DIR

    \b
    Example:
      mkdir view && kplusm mount vault view
    """
    from raidsim import mount

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # libfuse unmounts on it, unless it has a handler already.
    mount(open_array(array), folder)
