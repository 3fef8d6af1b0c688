"""`kplusm fit` on a million rows of daily files as wide as Backblaze's: time, and memory against the days."""

import gzip
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from .commands import peak_mebibytes
from .harness import Row, check, interleaved

_LEADING = (
    "date,serial_number,model,capacity_bytes,failure,datacenter,cluster_id,vault_id,pod_id,pod_slot_num"
)
_ATTRIBUTES = 93  # with the leading columns, 197
_REPORTED = (1, 3, 4, 5, 7, 9, 10, 12, *range(40, 52), 70, 71, 72)


def write_days(folder: Path, drives: int, days: int) -> int:
    """Daily files in which a failed drive gives way to a new one. Returns the number of failures."""
    random = np.random.default_rng(0)
    smart = (f"smart_{n}_{form}" for n in range(1, _ATTRIBUTES + 1) for form in ("normalized", "raw"))
    header = ",".join([_LEADING, "is_legacy_format", *smart])

    def counters(first: int, last: int) -> str:
        cells = (
            f"100,{random.integers(10 ** (n % 9))}" if n in _REPORTED else "," for n in range(first, last)
        )
        return ",".join(cells)

    around_hours = [(counters(1, 9), counters(10, _ATTRIBUTES + 1)) for _ in range(997)]
    serials, hours, failures = np.arange(drives), random.integers(0, 60_000, drives), 0
    folder.mkdir()
    for day in (date(2026, 1, 1) + timedelta(n) for n in range(days)):
        failed = random.random(drives) < 2e-4
        lines = [header]
        for slot, (serial, age, dead) in enumerate(
            zip(serials.tolist(), hours.tolist(), failed, strict=True)
        ):
            before, after = around_hours[serial % 997]
            place = f"sac0,0,{1000 + slot // 1200},{slot // 60 % 20},{slot % 60},False"
            drive = f"ZL{serial:08d},ST16000NM{slot % 30:03d}G,16000900661248"
            lines.append(f"{day},{drive},{int(dead)},{place},{before},90,{age},{after}")
        (folder / f"{day}.csv").write_text("\n".join(lines) + "\n")
        serials, hours = np.where(failed, serials + drives, serials), np.where(failed, 0, hours + 24)
        failures += int(failed.sum())
    return failures


def _command(*paths: Path) -> list[str]:
    return [sys.executable, "-m", "cli", "fit", "--json", *map(str, paths)]


def _seconds(path: Path, rows: int, failures: int) -> float:
    def fit() -> None:
        total = json.loads(subprocess.run(_command(path), check=True, capture_output=True).stdout)["total"]
        check(total["failures"] == failures and round(total["drive_years"] * 365) == rows, f"fit {path.name}")

    return interleaved(fit, rounds=3)[0]


def _peak_megabytes(*paths: Path) -> float:
    return peak_mebibytes(*_command(*paths)) * 2**20 / 1e6


def run(quick: bool = False) -> Iterator[Row]:
    drives, days = (5_000, 8) if quick else (50_000, 20)
    rows = drives * days
    with tempfile.TemporaryDirectory() as scratch:
        plain, packed, archive = (Path(scratch) / name for name in ("folder", "gz", "days.zip"))
        failures = write_days(plain, drives, days)
        files = sorted(plain.iterdir())
        packed.mkdir()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
            for file in files:
                zipped.write(file, file.name)
                (packed / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), 1))
        for name, path in (("a folder", plain), (".gz files", packed), ("a .zip", archive)):
            case = f"fit {rows:,} rows of 197 columns from {name}"
            yield Row("fitting", case, _seconds(path, rows, failures), "s", target=5, at_most=True)
        yield Row(
            "fitting", f"peak memory, {drives:,} drives for {days} days", _peak_megabytes(plain), "MB",
            peer="the same drives for 2 days", theirs=_peak_megabytes(*files[:2]), target=1.1, at_most=True,
        )  # fmt: skip
