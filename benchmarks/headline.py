"""Draws the README's picture from saved rows: python -m benchmarks.headline PICTURE ROWS.json..."""

import json
from pathlib import Path
from typing import Any

import click
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

# Each bar's label, and the group, case and start of the peer's name of its row.
BARS = {
    "Encode in memory, beside ISA-L": ("encode", "geometric mean", "ISA-L"),
    "Split a file into shards, beside zfec": ("shards", "encode 1024 MiB at 10+4", "zfec"),
    "Protect a folder, beside par2cmdline-turbo": ("folders", "protect 4096 MiB in 1,000 files", "par2"),
    "Make a PAR2 set, beside par2cmdline-turbo": (
        "par2",
        "create, 2000 slices, 10%, 1024 MiB in 1 file",
        "par2",
    ),
    "Put a large file, beside plain writes": ("array", "put 4096 MiB", "plain"),
    "Get a large file, beside a plain copy": ("array", "get 4096 MiB", "plain"),
    "Put small files, beside tar": ("array", "put 100,000 files of 4 KiB", "tar"),
    "Serve large S3 objects, beside MinIO": ("server", "gets of 16,384 KiB, 4 at a time", "MinIO by obstore"),
}


def speed_ratio(rows: list[dict[str, Any]], group: str, case: str, peer: str) -> float:
    for row in rows:
        if (row["group"], row["case"]) == (group, case) and row["peer"].startswith(peer):
            return 1 / row["ratio"] if row["at_most"] else row["ratio"]
    raise click.ClickException(f"none of the files has the row '{group}: {case}' beside {peer}")


@click.command()
@click.argument("picture", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("saved", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(picture: Path, saved: tuple[Path, ...]) -> None:
    """Draw PICTURE from the SAVED output of `python -m benchmarks --json`."""
    rows = [row for file in saved for row in json.loads(file.read_text())["rows"]]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    for label, key in BARS.items():
        ratio = speed_ratio(rows, *key)
        bar = axes.barh(label, ratio - 1, left=1, color="tab:blue" if ratio >= 1 else "tab:orange")
        axes.bar_label(bar, [f"{ratio:#.2g}×"], padding=3)
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter="{x:g}×", minor_locator=NullLocator())
    axes.set(xlim=(0.2, 10), xlabel="kplusm's speed over the peer's; right of the line is faster")
    axes.invert_yaxis()
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
