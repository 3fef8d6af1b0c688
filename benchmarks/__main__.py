"""Runs the benchmarks: every module in this folder that defines `run(quick) -> Iterable[Row]`."""

import compileall
import json
import os
import platform
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import click
from llvmlite import binding

from erasure import active_kernel

from . import report
from .harness import Row, WrongOutput

OUTPUT = click.Path(dir_okay=False, writable=True, path_type=Path)


def modules() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem for file in files if "\ndef run(" in file.read_text(encoding="utf-8")]


def hardware() -> str:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{platform.machine()} {binding.get_host_cpu_name()}, {os.cpu_count()} CPUs, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, kernel {active_kernel()}"
    )


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(modules()))
@click.option("--quick", is_flag=True, help="Small sizes and few rounds: a check, not a measurement.")
@click.option("--plot", type=OUTPUT, help="Draw the ratios to this picture.")
@click.option("--json", "json_file", type=OUTPUT, help="Save the rows to this file.")
@click.option("--force", is_flag=True, help="Overwrite those files.")
def main(names: tuple[str, ...], quick: bool, plot: Path | None, json_file: Path | None, force: bool) -> None:
    """Time kplusm beside its peers, interleaved, and check the outputs. With no names, run everything."""
    for output in filter(None, (plot, json_file)):
        if not output.parent.is_dir():
            raise click.UsageError(f"there is no folder {output.parent}")
        if output.exists() and not force:
            raise click.UsageError(f"{output} exists: overwrite it with --force")
    for package in ("cli", "erasure", "raidsim", "reliability"):  # An installed copy has its bytecode too.
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    rows: list[Row] = []
    try:
        for name in names or modules():
            for row in import_module(f"benchmarks.{name}").run(quick):
                rows.append(row)
                if sys.stderr.isatty():
                    click.echo(f"{row.group}: {row.case}", err=True)
    except WrongOutput as error:
        raise click.ClickException(str(error)) from None
    finally:
        click.echo(f"{hardware()}\n\n{report.table(rows)}")
    if json_file:
        records = [asdict(row) | {"ratio": row.ratio, "met": row.met} for row in rows]
        json_file.write_text(json.dumps({"hardware": hardware(), "quick": quick, "rows": records}, indent=1))
    if plot:
        report.plot(rows, hardware(), plot)


if __name__ == "__main__":
    main()
