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

    mount(open_array(array), folder)
