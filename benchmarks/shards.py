"""`kplusm encode` beside zfec and par2: whole commands, on tmpfs where there is one."""

import filecmp
import os
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .commands import KPLUSM, call, peak_mebibytes, random_file, scratch, turbo
from .harness import Row, check, interleaved, skip
from .plain import aligned_buffer

K, M = 10, 4


def run(quick: bool = False) -> Iterator[Row]:
    mebibytes = 32 if quick else 1024
    with scratch() as folder:
        bench = Bench(folder, mebibytes)
        peers = dict(bench.peers())
        contestants = [bench.encode, bench.plain_writes, *(encode for encode, _ in peers.values())]
        seconds = interleaved(*contestants, rounds=1 if quick else 5, before=bench.clear)
        ours, floor, *theirs = (mebibytes / each for each in seconds)
        row = partial(Row, "shards", f"encode {mebibytes} MiB at {K}+{M}", ours, "MiB/s")
        for (peer, (_, target)), speed in zip(peers.items(), theirs, strict=True):
            yield row(peer, speed, target)
        yield row("plain writes of as many bytes", floor)
        for command, peak in bench.peaks():
            yield Row("shards", f"{command}: peak memory", peak, "MiB", target=400, at_most=True)


class Bench:
    def __init__(self, folder: Path, mebibytes: int) -> None:
        self.source, self.shards, self.copy = folder / "file", folder / "shards", folder / "copy"
        random_file(self.source, mebibytes)
        self.call = partial(call, folder=folder)
        self.encode_line = [*KPLUSM, "encode", self.source, "-k", K, "-m", M, "-o", self.shards]

    def clear(self) -> None:
        shutil.rmtree(self.shards, ignore_errors=True)
        self.shards.mkdir()

    def encode(self) -> None:
        self.call(*self.encode_line)

    def plain_writes(self) -> None:
        """The floor for one thread: read the file, and write and sync as much as the shards hold."""
        buffer = aligned_buffer(K << 16)
        with self.source.open("rb", 0) as source, (self.shards / "all").open("wb", 0) as sink:
            while count := source.readinto(buffer):
                sink.write(buffer[:count])
                sink.write(buffer[: count * M // K])
            os.fsync(sink.fileno())

    def peers(self) -> Iterator[tuple[str, tuple[partial[str], float | None]]]:
        """Each peer that is installed, once its output has been checked, with its command and our target."""
        if zfec := _program("zfec"):
            encode = partial(self.call, zfec, "-k", K, "-m", K + M, "-d", self.shards, self.source.name)
            self.clear()
            encode()
            self.call(*KPLUSM, "decode", *sorted(self.shards.iterdir())[M:], "-o", self.copy)
            self.check_copy("zfec")
            yield "zfec", (encode, 4)
        else:
            skip("zfec", 'install the peers with: pip install ".[bench]"')
        if par2 := turbo():
            common = "-q", f"-B{self.source.parent}"
            index = self.shards / "file.par2"
            encode = partial(self.call, par2, "create", *common, f"-b{K}", f"-c{M}", index, self.source)
            self.clear()
            encode()
            self.call(par2, "verify", *common, index)
            yield "par2cmdline-turbo", (encode, 2)

    def peaks(self) -> Iterator[tuple[str, float]]:
        """Also checks our output: the file must come back without its first M shards."""
        self.clear()
        yield "encode", peak_mebibytes(*self.encode_line)
        for path in sorted(self.shards.iterdir())[:M]:
            path.unlink()
        yield "decode", peak_mebibytes(*KPLUSM, "decode", self.shards, "-o", self.copy)
        self.check_copy("kplusm")
        yield "repair", peak_mebibytes(*KPLUSM, "repair", self.shards)

    def check_copy(self, encoder: str) -> None:
        check(filecmp.cmp(self.source, self.copy, shallow=False), f"the file from {encoder}'s shards")
        self.copy.unlink()


def _program(name: str) -> str | None:
    folders = [Path(sys.executable).parent, Path(__file__).resolve().parents[1] / ".tools" / "bin"]
    return shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")]))
