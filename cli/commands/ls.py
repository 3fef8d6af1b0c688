import stat
import time
from typing import TYPE_CHECKING

import click

from reliability.units import format_size

from .. import output
from ._array import on_array

if TYPE_CHECKING:
    from raidsim import Array, Entry


@click.command("ls")
@on_array()
@click.argument("prefix", default="")
@click.option("--shallow", is_flag=True, help="List only what lies directly in the folder PREFIX.")
def command(array: "Array", prefix: str, shallow: bool, as_json: bool) -> None:
    """List what is stored.

    Shows every file, link and empty folder whose name starts with PREFIX.

    \b
    Examples:
      kplusm ls vault photos/2024/
      kplusm ls vault --shallow
    """
    with array.snapshot() as snapshot:
        entries = snapshot.children(prefix) if shallow else snapshot.scan(prefix)
        if as_json:
            output.print_json_list("files", entries)
            return
        entry = None
        for entry in entries:
            output.say(_line(entry))
    if entry is None:
        output.note(f"nothing is stored under {prefix}" if prefix else "nothing is stored")


def _line(entry: "Entry") -> str:
    size = format_size(entry.size) if entry.kind == "file" else ""
    suffix = {"file": "", "folder": "/", "link": f" -> {entry.target}"}[entry.kind]
    return f"{stat.filemode(entry.st_mode)}  {size:>7}  {_when(entry.mtime_ns):16}  {entry.name}{suffix}"


def _when(nanoseconds: int) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(nanoseconds // 10**9))
    except (OverflowError, OSError, ValueError):
        return "?"
