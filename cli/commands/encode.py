"""kplusm encode"""

import os
import sys
from typing import Literal

import click

from .. import output
from ..options import json_option
from ._shards import allow_many_files, title


@click.command()
@click.argument("file")
@click.option("-k", type=int, required=True, help="How many shards it takes to get the file back.")
@click.option("-m", type=int, required=True, help="How many parity shards to add: as many may be lost.")
@click.option(
    "-o", "--output", "folders", metavar="DIR", multiple=True,
    help="The folder for the shards; repeat it to spread them. Default: the file's own.",
)  # fmt: skip
@click.option(
    "--parity-only", is_flag=True, help="Keep using the file itself, and write only M parity files."
)
@click.option(
    "--format", "format_", type=click.Choice(["kplusm", "zfec"], case_sensitive=False), default="kplusm",
    help="zfec's shares have no checksums. Default: kplusm.",
)  # fmt: skip
@click.option("--name", help='The name to record and to give the shards. Default: the file\'s, or "data".')
@click.option("--force", is_flag=True, help="Replace earlier shards of that name.")
@json_option
def command(
    file: str,
    k: int,
    m: int,
    folders: tuple[str, ...],
    parity_only: bool,
    format_: Literal["kplusm", "zfec"],
    name: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Split FILE into K+M shard files, of which any K give it back. - is stdin.

    \b
    Examples:
      kplusm encode backup.tar -k 10 -m 4 -o shards
      tar c photos | kplusm encode - --name photos.tar -k 4 -m 2 -o /mnt/a -o /mnt/b -o /mnt/c
      kplusm encode film.mkv -k 20 -m 2 --parity-only
    """
    from raidsim.shards import encode

    allow_many_files()
    with output.progress("Encoding") as progress:
        report = encode(
            sys.stdin.buffer if file == "-" else file, k, m, folders or None,
            name=name, parity_only=parity_only, format=format_, force=force, progress=progress,
        )  # fmt: skip
    if as_json:
        output.print_json(report)
        return
    places = ", ".join(dict.fromkeys(os.path.dirname(str(shard.path)) for shard in report.shards))
    written = output.count(len(report.shards), "parity file" if parity_only else "shard")
    output.say(f"{title(report)}: wrote {written} to {places}")
