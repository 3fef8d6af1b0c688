"""`kplusm protect` and `verify` of a folder, beside par2cmdline-turbo, plain reading and tar: whole commands."""

import json
import os
import random
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .commands import KPLUSM, Timed, call, peak_mebibytes, scratch, small_files, turbo
from .harness import Row, check

# Like verify, it drops each file from the cache first, which changes nothing on tmpfs.
_READ = """
import mmap, os, sys
room = mmap.mmap(-1, 1 << 20, flags=mmap.MAP_PRIVATE)  # See plain.aligned_buffer.
for folder, _, names in os.walk(sys.argv[1]):
    for name in names if ".kplusm" not in folder else ():
        with open(os.path.join(folder, name), "rb", 0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            while file.readinto(room):
                pass
"""


def run(quick: bool = False) -> Iterator[Row]:
    mebibytes, files, rounds = (64, 2_000, 1) if quick else (4096, 200_000, 3)
    with scratch() as folder:
        mixed_files(folder / "top", mebibytes)
        yield from protect_beside_par2(folder / "top", mebibytes, rounds)
        yield from verify_beside_reading(folder / "top", f"{mebibytes} MiB", rounds)
    with scratch(in_memory=False) as folder:
        mixed_files(folder / "top", mebibytes)
        yield from peaks(folder / "top", f"{mebibytes} MiB")
        yield from verify_beside_reading(folder / "top", f"{mebibytes} MiB on disk", rounds)
    with scratch() as folder:
        small_files(folder / "top", files, 4096)
        yield from protect_beside_tar(folder / "top", files, rounds)
    if not quick and (gibibytes := int(os.environ.get("KPLUSM_BENCH_GIB", 0))):
        with scratch(in_memory=False) as folder:
            mixed_files(folder / "top", gibibytes << 10)
            yield from peaks(folder / "top", f"{gibibytes} GiB")
        with scratch(in_memory=False) as folder:
            small_files(folder / "top", 1_000_000, 100)
            yield from peaks(folder / "top", "a million files")


def mixed_files(top: Path, mebibytes: int) -> None:
    """A thousand files, whose sizes span a factor of 100,000."""
    rng, noise = random.Random(0), memoryview(os.urandom(1 << 22))
    weights = [10 ** rng.uniform(0, 5) for _ in range(1000)]
    for number, weight in enumerate(weights):
        (path := top / f"folder{number % 20}/file{number}").parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            size = int(weight / sum(weights) * (mebibytes << 20))
            for start in range(0, size, 1 << 20):
                file.write(noise[rng.randrange(3 << 20) :][: min(size - start, 1 << 20)])


def _clear(top: Path) -> None:
    shutil.rmtree(top / ".kplusm", ignore_errors=True)
    for path in top.parent.glob("peer*"):
        path.unlink()


def protect_beside_par2(top: Path, mebibytes: int, rounds: int) -> Iterator[Row]:
    if peer := turbo():
        lines = [[*KPLUSM, "protect", top], [peer, "c", "-qq", "-r10", "-R", top.parent / "peer.par2", top]]
        ours, theirs = Timed.race(lines, rounds, partial(_clear, top))
        row = partial(Row, "folders", unit="MiB/s", peer="par2cmdline-turbo")
        case = f"protect {mebibytes} MiB in 1,000 files"
        yield row(case, mebibytes / ours.wall, theirs=mebibytes / theirs.wall, target=4)
        yield row(f"{case}: by CPU time", mebibytes / ours.cpu, theirs=mebibytes / theirs.cpu)
        _clear(top)


def verify_beside_reading(top: Path, case: str, rounds: int) -> Iterator[Row]:
    call(*KPLUSM, "protect", top)
    os.sync()
    ours, floor = Timed.race([[*KPLUSM, "verify", top], [sys.executable, "-c", _READ, top]], rounds)
    yield Row("folders", f"verify {case}", ours.wall, "s", "reading the files", floor.wall, 1.5, at_most=True)


def protect_beside_tar(top: Path, files: int, rounds: int) -> Iterator[Row]:
    lines = [[*KPLUSM, "protect", top], ["tar", "cf", top.parent / "peer.tar", "-C", top, "."]]
    ours, tar = Timed.race(lines, rounds, partial(_clear, top))
    case = f"{files:,} files of 4 KiB"
    yield Row("folders", f"protect {case}", ours.wall, "s", "tar", tar.wall, 3, at_most=True)
    report = json.loads(call(*KPLUSM, "protect", top, "--json"))
    check(report["file_count"] == files, "the number of protected files")
    yield Row(
        "folders",
        f"{case}: parity and manifest",
        100 * report["parity_size"] / report["size"],
        "%",
        target=14,
        at_most=True,
    )


def peaks(top: Path, case: str) -> Iterator[Row]:
    """Also checks our output: a twentieth of the files are deleted, and must come back."""
    row = partial(Row, "folders", unit="MiB", target=500, at_most=True)
    yield row(f"protect {case}: peak memory", peak_mebibytes(*KPLUSM, "protect", top))
    yield row(f"protect {case} again: peak memory", peak_mebibytes(*KPLUSM, "protect", top))
    folders = sorted(top.glob("folder*"))
    for folder in folders[: len(folders) // 20]:
        shutil.rmtree(folder)
    yield row(f"repair {case}: peak memory", peak_mebibytes(*KPLUSM, "repair", top))
    yield row(f"verify {case}: peak memory", peak_mebibytes(*KPLUSM, "verify", top))
