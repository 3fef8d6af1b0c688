"""The peak memory of the array's commands at 10+4, at ten times the sizes that are timed.

The large file has 40 GiB, or KPLUSM_BENCH_GIB. It needs 2.4 times that in the temporary folder, and as long as
the disk takes to write so much.
"""

import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from raidsim import Array

from .commands import KPLUSM, call, peak_mebibytes, random_file, scratch, small_files
from .harness import Row, check


def run(quick: bool = False) -> Iterator[Row]:
    gibibytes = int(os.environ.get("KPLUSM_BENCH_GIB", 40))
    mebibytes, count = (256, 5000) if quick else (gibibytes << 10, 1_000_000)
    with scratch(in_memory=False) as folder:
        random_file(folder / "source", mebibytes)  # A sparse file would not do, as holes are not stored.
        yield from _peaks(folder, f"{mebibytes:,} MiB", Path("/dev/null"))
    with scratch() as folder:
        small_files(folder / "source", count, 512)
        yield from _peaks(folder, f"{count:,} files", folder / "copy")
        check(call("diff", "-r", folder / "source", folder / "copy") == "", "get of small files")


def _peaks(folder: Path, what: str, dest: Path) -> Iterator[Row]:
    array = Array.create(folder / "vault", "10+4")

    def peak(case: str, command: str, *arguments: object) -> Row:
        used = peak_mebibytes(*KPLUSM, command, array.path, *arguments)
        return Row("memory", f"{case}, {what}", used, "MiB", target=400, at_most=True)

    yield peak("put", "put", folder / "source")
    yield peak("ls", "ls", "--json")
    for slot in range(4):
        shutil.rmtree(folder / f"vault/disk{slot}")
    yield peak("degraded get", "get", "source", "-o", dest)
    for slot in range(4):
        array.replace(slot)
    yield peak("rebuild", "rebuild")
    yield peak("scrub", "scrub")
    check(json.loads(call(*KPLUSM, "status", array.path, "--json"))["tolerates"] == 4, "rebuild")
    yield peak("rm", "rm", "-r", "source")
