"""The codec in memory, through its public API, beside ISA-L, zfec, pyeclib and Leopard.

Speeds count data bytes. Beside ISA-L, both sides work on the same page-aligned buffers, made beforehand.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from statistics import geometric_mean
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from erasure import ReedSolomon
from erasure.interleave import merge, split
from erasure.kernels.choice import usable_kernels

from .harness import Row, check, interleaved, optional, skip
from .isal import Isal, find

KIB, MIB = 1 << 10, 1 << 20
CODES = ((4, 2), (10, 4), (17, 3), (20, 8))
FIRST_USE = """
from erasure import ReedSolomon
rs, data = ReedSolomon(10, 4), [bytes([i]) * 4096 for i in range(10)]
assert bytes(rs.reconstruct([None, *data[1:], *rs.encode(data)])[0]) == data[0]
"""


def run(quick: bool) -> Iterator[Row]:
    bench = Bench(quick)
    if path := find():
        isal = Isal(path)
        yield from with_mean(bench.encode(isal, "encode"), 1.3)
        yield from with_mean(bench.reconstruct(isal, "reconstruct"), 1.3)
        if "avx2" in usable_kernels():
            with mock.patch.dict(os.environ, KPLUSM_KERNEL="avx2"):
                yield from with_mean(bench.encode(isal, "encode, AVX2", avx2=True), 1.1)
                yield from with_mean(bench.reconstruct(isal, "reconstruct, AVX2", avx2=True), 1.1)
        yield from with_mean(bench.raid(isal, 1), 1.0)
        yield from with_mean(bench.raid(isal, 2), 1.0)
    else:
        skip("ISA-L", "install conda-forge's isa-l, and set ISAL_LIBRARY to its libisal.so.2")
    yield from bench.small_shards()
    yield from bench.wide_words()
    yield from bench.machine()
    yield from bench.interleaving()
    yield from first_use(1 if quick else 3)


def with_mean(cells: Iterator[Row], target: float) -> Iterator[Row]:
    rows = []
    for row in cells:
        rows.append(row)
        yield row
    ours, theirs = geometric_mean(row.ours for row in rows), geometric_mean(row.theirs for row in rows)
    yield Row(row.group, "geometric mean", ours, row.unit, row.peer, theirs, target)


def case(k: int, m: int, size: int) -> str:
    return f"{k}+{m}, {size // MIB} MiB" if size >= MIB else f"{k}+{m}, {size // KIB} KiB"


class Bench:
    def __init__(self, quick: bool) -> None:
        self.sizes = (64 * KIB, MIB) if quick else (64 * KIB, MIB, 16 * MIB)
        self.time = partial(interleaved, rounds=3 if quick else 21, batch_seconds=0.004)
        memory = np.empty(36 * self.sizes[-1] + 96 * MIB, np.uint8)
        self.memory = memory[-memory.ctypes.data % 4096 :]
        self.noise = np.random.default_rng(0).integers(0, 256, MIB + 1, np.uint8)

    def shards(self, size: int, *counts: int) -> list[NDArray[np.uint8]]:
        """Consecutive 2-D arrays with these numbers of rows, full of noise."""
        block = self.memory[: sum(counts) * size]
        for start in range(0, len(block), len(self.noise)):
            block[start : start + len(self.noise)] = self.noise[: len(block) - start]
        return np.split(block.reshape(-1, size), np.cumsum(counts[:-1]))

    def speeds(self, size: int, *contestants: Callable[[], object]) -> list[float]:
        return [size / seconds / 1e9 for seconds in self.time(*contestants)]

    def race(
        self, size: int, out: NDArray[np.uint8], ours: Callable[[], object], theirs: Callable[[], object]
    ) -> list[float]:
        """The speeds of two calls that must write the same bytes to `out`."""
        theirs()
        expected = out.copy()
        out[:] = 0
        ours()
        check(np.array_equal(out, expected), "our shards are not ISA-L's")
        return self.speeds(size, ours, theirs)

    def encode(self, isal: Isal, group: str, avx2: bool = False) -> Iterator[Row]:
        for (k, m), size in product(CODES, self.sizes):
            rs, (data, parity) = ReedSolomon(k, m, threads=1), self.shards(size, k, m)
            peer = isal.multiplier(rs.matrix, data, parity, avx2)
            ours, theirs = self.race(data.size, parity, partial(rs.encode, data, parity), peer)
            yield Row(group, case(k, m, size), ours, "GB/s", isal.name, theirs, 0.95)

    def reconstruct(self, isal: Isal, group: str, avx2: bool = False) -> Iterator[Row]:
        """The first m data shards are lost, and come back in their old place."""
        for (k, m), size in product(CODES, self.sizes):
            rs, (stripe,) = ReedSolomon(k, m, threads=1), self.shards(size, k + m)
            rs.encode(stripe[:k], stripe[k:])
            lost, original = stripe[:m], stripe[:m].copy()
            inverse = isal.inverse(np.vstack([np.eye(k, dtype=np.uint8), rs.matrix])[m:])
            call = partial(rs.reconstruct, [None] * m + list(stripe[m:]), None, list(lost))
            ours, theirs = self.race(
                k * size, lost, call, isal.multiplier(inverse[:m], stripe[m:], lost, avx2)
            )
            check(np.array_equal(lost, original), "the lost shards did not come back")
            yield Row(group, case(k, m, size), ours, "GB/s", isal.name, theirs, 0.95)

    def raid(self, isal: Isal, m: int) -> Iterator[Row]:
        for k, size in product((4, 10), self.sizes):
            rs, (data, parity) = ReedSolomon(k, m, matrix="raid6", threads=1), self.shards(size, k, m)
            ours, theirs = self.race(
                data.size, parity, partial(rs.encode, data, parity), isal.raid(data, parity)
            )
            yield Row(
                f"RAID {4 + m} parity", case(k, m, size), ours, "GB/s", ("xor_gen", "pq_gen")[m - 1], theirs
            )

    def small_shards(self) -> Iterator[Row]:
        """Every side takes `bytes` and allocates its output."""
        group, (data, parity) = "small shards", self.shards(4 * KIB, 10, 4)
        blocks, whole = [bytes(row) for row in data], data.tobytes()
        peers = []
        if zfec := optional("zfec"):
            peers.append(("zfec", "zfec", partial(zfec.Encoder(10, 14).encode, blocks, [10, 11, 12, 13])))
        if pyeclib := optional("pyeclib.ec_iface"):
            driver = pyeclib.ECDriver(k=10, m=4, ec_type="isa_l_rs_cauchy")
            peers.append(("pyeclib", "cauchy", partial(driver.encode, whole)))
        for name, matrix, peer in peers:
            encode = partial(ReedSolomon(10, 4, matrix=matrix, threads=1).encode, blocks)
            check(
                encode().tobytes() == b"".join(shard[-4 * KIB :] for shard in peer()[-4:]), f"{name}'s parity"
            )
            ours, theirs = self.speeds(data.size, encode, peer)
            yield Row(group, case(10, 4, 4 * KIB), ours, "GB/s", name, theirs, 3.0)
        rs, (data, parity) = ReedSolomon(10, 4, threads=1), self.shards(256, 10, 4)
        calls = {
            "encode": partial(rs.encode, data),
            "encode into out": partial(rs.encode, data, parity),
            "reconstruct into out": partial(rs.reconstruct, [*data, *[None] * 4], None, parity),
        }
        for name, seconds in zip(calls, self.time(*calls.values()), strict=True):
            yield Row(group, f"one {name}, 10+4, 256 B", seconds * 1e6, "µs")

    def wide_words(self) -> Iterator[Row]:
        """Leopard's code is another one, so each side must decode its own parity."""
        if not (leopard := optional("reed_solomon_leopard")):
            return
        for k, m, size, target in ((10, 4, 64 * KIB, 2.0), (10, 4, MIB, 2.0), (1000, 200, 64 * KIB, None)):
            rs, blocks = ReedSolomon(k, m, w=16, threads=1), [bytes(row) for row in self.shards(size, k)[0]]
            back = rs.reconstruct([None] * m + blocks[m:] + list(rs.encode(blocks)))
            check([bytes(row) for row in back[:m]] == blocks[:m], "our data at w=16")
            back = leopard.decode(
                k, m, dict(list(enumerate(blocks))[m:]), dict(enumerate(leopard.encode(blocks, m)))
            )
            check([back[index] for index in range(m)] == blocks[:m], "Leopard's data")
            ours, theirs = self.speeds(
                k * size, partial(rs.encode, blocks), partial(leopard.encode, blocks, m)
            )
            yield Row("w=16", case(k, m, size), ours, "GB/s", "Leopard", theirs, target)

    def machine(self) -> Iterator[Row]:
        """Traffic counts bytes read and written. The floor is the faster of a plain read and a plain copy."""
        size = max(self.sizes[-1], 8 * MIB)
        data, parity = self.shards(size, 10, 4)
        one, two = (partial(ReedSolomon(10, 4, threads=threads).encode, data, parity) for threads in (1, 2))
        expected = one().copy()
        parity[:] = 0
        check(np.array_equal(two(), expected), "the parity from two threads")
        double, single = self.speeds(data.size, two, one)
        yield Row("machine", f"two threads, {case(10, 4, size)}", double, "GB/s", "one thread", single)
        block = self.memory[: 14 * size]
        ours, *plain = self.speeds(len(block), one, block.max, partial(np.copyto, *np.split(block, 2)))
        yield Row("machine", f"memory traffic, {case(10, 4, size)}", ours, "GB/s", "read or copy", max(plain))

    def interleaving(self) -> Iterator[Row]:
        for unit, k in (("byte", 4), ("bit", 4), ("bit", 11)):
            stripe, columns, back = self.shards(k * 256 * KIB, 3)[0]
            calls = partial(split, stripe, columns, k, unit), partial(merge, columns, back, k, unit)
            speeds = self.speeds(len(stripe), *calls)
            check(np.array_equal(back, stripe), "the merged stripe")
            for name, speed in zip(("split", "merge"), speeds, strict=True):
                yield Row("interleave", f"{name} by {unit}, k={k}", speed, "GB/s")


def first_use(rounds: int) -> Iterator[Row]:
    """A new process that encodes and reconstructs, with nothing compiled and with everything."""
    with tempfile.TemporaryDirectory() as folder:

        def start(cache: str | None) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache or tempfile.mkdtemp(dir=folder)}
            subprocess.run([sys.executable, "-c", FIRST_USE], env=environment, check=True)

        cold, warm = interleaved(partial(start, None), partial(start, folder), rounds=rounds)
    yield Row("first use", "a process with a warm cache", warm, "s")
    yield Row("first use", "added by a cold cache", cold - warm, "s", target=3.0, at_most=True)
