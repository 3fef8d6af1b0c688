"""Running whole commands in a scratch folder, for the benchmarks that work on files."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

KPLUSM = (sys.executable, "-m", "cli")

# A process of its own, as a child's peak counts what its parent held when it forked.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10))
"""


@contextmanager
def scratch(*, in_memory: bool = True) -> Iterator[Path]:
    """A folder in KPLUSM_BENCH_DIR if that is set, or else on tmpfs where there is one."""
    default = "/dev/shm" if in_memory and os.path.isdir("/dev/shm") else None
    with tempfile.TemporaryDirectory(dir=os.environ.get("KPLUSM_BENCH_DIR", default)) as folder:
        yield Path(folder)


def call(*line: object, folder: Path | None = None) -> str:
    words = [str(word) for word in line]
    return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True).stdout


def peak_mebibytes(*line: object) -> float:
    return float(call(sys.executable, "-c", _PEAK, *line))


def random_file(path: Path, mebibytes: int) -> None:
    with path.open("wb") as file:
        for _ in range(mebibytes):
            file.write(os.urandom(1 << 20))


def small_files(top: Path, count: int, size: int) -> None:
    """A thousand to a folder."""
    for index in range(count):
        folder = top / f"folder{index // 1000:04}"
        if index % 1000 == 0:
            folder.mkdir(parents=True)
        (folder / f"file{index:07}.dat").write_bytes(os.urandom(size))
