"""Snapshots and ageing: what taking a snapshot costs, what many of them cost others, and a much-patched file."""

import itertools
import random
from collections.abc import Callable, Iterator
from pathlib import Path

from raidsim import Array

from .commands import scratch
from .harness import Row, check, interleaved
from .traffic import Traffic


def run(quick: bool) -> Iterator[Row]:
    yield from taking(10_000 if quick else 1_000_000)
    yield from beside_many(50 if quick else 1000)
    yield from ageing(100 if quick else 2000)


def _with_files(path: Path, count: int, size: int) -> Array:
    array, names = Array.create(path, "4+2"), sorted(f"d{number % 100}/f{number}" for number in range(count))
    for first in range(0, count, 100_000):
        with array.batch():
            for name in names[first : first + 100_000]:
                array.put(name, bytes(size))
    return array


def taking(files: int) -> Iterator[Row]:
    with scratch() as top:
        few, many = _with_files(top / "few", 10, 0), _with_files(top / "many", files, 0)
        ours, theirs = interleaved(many.snapshots.create, few.snapshots.create, rounds=15)
    yield Row("snapshots", f"taking one of {files:,} files", ours * 1e3, "ms", "of ten files", theirs * 1e3)


def beside_many(count: int) -> Iterator[Row]:
    """Both arrays have 10,000 files, and have had ten of them replaced before each of the snapshots."""
    with scratch() as top:
        arrays = [_with_files(top / name, 10_000, 100) for name in ("with", "without")]
        for array, has_snapshots in zip(arrays, (True, False), strict=True):
            chance = random.Random(0)
            for _ in range(count // 10):
                with array.batch():
                    for step, number in enumerate(chance.sample(range(10_000), 100), 1):
                        array.put(f"d{number % 100}/f{number}", chance.randbytes(100))
                        if has_snapshots and step % 10 == 0:
                            array.snapshots.create()
        check(arrays[0].get("d7/f7") == arrays[1].get("d7/f7"), "a file beside snapshots")
        numbers = itertools.count()
        jobs: dict[str, Callable[[Array], object]] = {
            "get": lambda array: array.get("d7/f7"),
            "ls": lambda array: array.list(),
            "put": lambda array: array.put(f"d0/f{100 * (next(numbers) % 100)}", b"new"),
        }
        for name, job in jobs.items():
            ours, theirs = interleaved(
                *(lambda job=job, array=array: job(array) for array in arrays), rounds=15
            )
            case = f"{name} with {count:,} snapshots"
            yield Row("snapshots", case, ours * 1e3, "ms", "with none", theirs * 1e3, 1.5, at_most=True)


def ageing(writes: int) -> Iterator[Row]:
    """Writes of 4 KiB at random offsets of a 32 MiB file, each a commit, on 4+2."""
    chance, traffic = random.Random(0), Traffic()
    data = bytearray(chance.randbytes(32 << 20))
    with scratch() as top:
        Array.create(top / "vault", "4+2").put("f", data)
        array = Array(top / "vault", opener=traffic)
        for number in range(writes):
            if number == writes * 3 // 4:
                traffic.writes.clear()
            offset, patch = chance.randrange(len(data) - 4096), chance.randbytes(4096)
            data[offset : offset + 4096] = patch
            array.write("f", offset, patch)
        written = sum(traffic.writes) / (writes - writes * 3 // 4)
        traffic.reads.clear()
        check(array.get("f") == data, "a patched file")
    yield Row(
        "ageing",
        f"stored by each of the last quarter of {writes:,} writes",
        written / 1e3,
        "kB",
        target=200,
        at_most=True,
    )
    yield Row(
        "ageing",
        "read by a get after those",
        traffic.read_by_disk().total() / len(data),
        "x its size",
        target=2,
        at_most=True,
    )
