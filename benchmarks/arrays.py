"""The array's commands at 10+4, whole and with every fsync and checksum, beside a floor for each."""

import filecmp
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from raidsim import Array

from .commands import KPLUSM, call, random_file, scratch, small_files
from .harness import Row, check, interleaved, touch_memory

K, M = 10, 4
PLAIN = Path(__file__).with_name("plain.py")

Action = Callable[[], object]


def run(quick: bool = False) -> Iterator[Row]:
    rounds = 1 if quick else 3
    for part, size in (
        (_large_file, 64 if quick else 4096),
        (_small_files, 2000 if quick else 100_000),
        (_looking, 5000 if quick else 1_000_000),
    ):
        with scratch() as folder:
            yield from part(Bench(folder, rounds), size)


class Bench:
    def __init__(self, folder: Path, rounds: int) -> None:
        self.rounds = rounds
        self.source, self.vault, self.out = folder / "source", folder / "vault", folder / "out"

    def kplusm(self, command: str, *arguments: object) -> Callable[[], str]:
        return partial(call, *KPLUSM, command, self.vault, *arguments)

    def clear_output(self) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir()

    def clear_all(self) -> None:
        self.clear_output()
        shutil.rmtree(self.vault, ignore_errors=True)
        Array.create(self.vault, f"{K}+{M}")

    def lose_disks(self) -> None:
        self.clear_output()
        for slot in range(M):
            shutil.rmtree(self.vault / f"disk{slot}", ignore_errors=True)

    def replace_disks(self) -> None:
        self.lose_disks()
        for slot in range(M):
            Array(self.vault).replace(slot)

    def race(
        self,
        case: str,
        ours: Action,
        peer: tuple[str, Action],
        target: float,
        before: Action,
        written: int = 0,
    ) -> Row:
        """Afterwards our command runs once more, so that its output is there to check.

        Memory for the `written` bytes is touched before each turn, so that neither side waits for fresh pages.
        """

        def prepare() -> None:
            before()
            if written:
                touch_memory(written)

        mine, theirs = interleaved(ours, peer[1], rounds=self.rounds, before=prepare)
        before()
        ours()
        return Row("array", case, mine, "s", peer[0], theirs, target, at_most=True)


def _large_file(bench: Bench, mebibytes: int) -> Iterator[Row]:
    random_file(bench.source, mebibytes)
    size, name, copy = mebibytes << 20, f"{mebibytes} MiB", bench.out / "copy"

    def plain(read: int, written: int, outputs: int, *inputs: Path) -> str:
        return call(sys.executable, PLAIN, read, written, bench.out, outputs, *inputs)

    def race(case: str, ours: Action, floor: Action, before: Action, written: int = 0) -> Row:
        return bench.race(f"{case} {name}", ours, ("plain I/O", floor), 1.3, before, written)

    coded = size * (K + M) // K
    put, get = bench.kplusm("put", bench.source), bench.kplusm("get", "source", "-o", copy)
    yield race("put", put, partial(plain, size, coded, K + M, bench.source), bench.clear_all, coded)
    # The catalog's shards are left out. They are small, and each scrub replaces them.
    shards = [path for path in sorted(bench.vault.glob("disk*/packs/*/*")) if path.stat().st_size > 1 << 16]
    yield race("scrub", bench.kplusm("scrub"), partial(plain, coded, 0, 0, *shards), partial(_evict, shards))
    for case, before in ("get", bench.clear_output), ("degraded get", bench.lose_disks):
        yield race(case, get, partial(plain, size, size, 1, bench.source), before, size)
        check(filecmp.cmp(bench.source, copy, shallow=False), case)
    floor = partial(plain, size, coded - size, M, bench.source)
    yield race(f"rebuild {M} disks,", bench.kplusm("rebuild"), floor, bench.replace_disks, coded - size)
    check(Array(bench.vault).scrub().state == "healthy", "rebuild")


def _evict(paths: list[Path]) -> None:
    """A scrub must read the drive and not the page cache, so its floor must too."""
    for path in paths:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _small_files(bench: Bench, count: int) -> Iterator[Row]:
    small_files(bench.source, count, 4096)
    name, archive = f"{count:,} files of 4 KiB", bench.source.with_suffix(".tar")
    written = count * 4096 * (K + M) // K

    def tar(*arguments: object) -> None:
        call("tar", *arguments, folder=bench.source.parent)
        call("sync", "-f", bench.out)

    pack = "tar and sync", partial(tar, "cf", bench.out / "a.tar", "source")
    yield bench.race(f"put {name}", bench.kplusm("put", bench.source), pack, 3, bench.clear_all, written)
    tar("cf", archive, "source")
    unpack = "tar and sync", partial(tar, "xf", archive, "-C", bench.out)
    get = bench.kplusm("get", "source", "-o", bench.out / "copy")
    yield bench.race(f"get {name}", get, unpack, 3, bench.clear_output, written)
    check(call("diff", "-r", bench.source, bench.out / "copy") == "", "get of small files")


def _looking(bench: Bench, count: int) -> Iterator[Row]:
    bench.clear_all()
    array = Array(bench.vault)
    for first in range(0, count, 100_000):
        with array.batch():
            for index in range(first, min(first + 100_000, count)):
                array.put(f"folder{index // 1000:04}/file{index:07}.dat", index.to_bytes(8))
    bench.rounds *= 5
    imports = "import numpy, click", partial(call, sys.executable, "-c", "import numpy, click")
    yield bench.race(f"status, {count:,} files", bench.kplusm("status"), imports, 2, bench.clear_output)
    ls = bench.kplusm("ls", "folder0003/")
    yield bench.race(f"ls of 1,000 among {count:,} files", ls, imports, 2, bench.clear_output)
    check(len(ls().splitlines()) == 1000, "ls")
    check(json.loads(bench.kplusm("status", "--json")())["files"] == count, "status")
