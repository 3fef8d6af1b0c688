"""Made-up fleets, written in both layouts."""

from datetime import date, timedelta

import numpy as np

COUNTERS = ("smart_5_raw", "smart_12_raw", "smart_187_raw", "smart_197_raw")
HEADER = ",".join(("drive", "start_hours", "stop_hours", "failed", *COUNTERS))


def lives(drives, seed):
    """(name, failed, counters by day). One in eight dies, and of those three in four show pending sectors."""
    random = np.random.default_rng(seed)
    for number in range(drives):
        days, failed = int(random.integers(60, 120)), random.random() < 1 / 8
        steps = np.zeros((days, 4), int)
        steps[:, 1] = random.random(days) < 0.02
        if failed and random.random() < 0.75:
            steps[-12:, 3] = random.poisson(3, 12)
        elif random.random() < 0.3:
            steps[random.integers(days), random.choice([0, 2])] = random.integers(1, 9)
        yield f"d{number}", failed, steps.cumsum(axis=0)


def changes(drives, seed=0):
    lines = [HEADER]
    for name, failed, counts in lives(drives, seed):
        days = [day for day in range(len(counts)) if not day or (counts[day] != counts[day - 1]).any()]
        for day, until in zip(days, [*days[1:], len(counts) - 1], strict=True):
            cells = name, 100 + 24 * day, 100 + 24 * until, int(failed and day == days[-1]), *counts[day]
            lines.append(",".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def daily(drives, seed=0):
    """The text of each day's file, by its name."""
    files = {}
    header = ",".join(("date,serial_number,model,capacity_bytes,failure,smart_9_raw", *COUNTERS)) + "\n"
    for name, failed, counts in lives(drives, seed):
        for day, row in enumerate(counts):
            today = date(2020, 1, 1) + timedelta(day)
            cells = today, name, "M", 1, int(failed and day == len(counts) - 1), 100 + 24 * day, *row
            files[f"{today}.csv"] = files.get(f"{today}.csv", header) + ",".join(map(str, cells)) + "\n"
    return files
