"""Training time, and detection on unseen drives. KPLUSM_HEALTH_HISTORY names the history; without it, no rows.

The targets are for Backblaze's ST4000DM000 drives of 2013 to 2016 (see docs/health.md).
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from .harness import Row, check

_DETECTION_TARGETS = {0.01: 48, 0.02: 58}
_FALSE_ALARM_SLACK = 1.25


def _health(*arguments: str) -> Any:
    return json.loads(subprocess.check_output([sys.executable, "-m", "cli", "health", *arguments, "--json"]))


def run(quick: bool = False) -> Iterator[Row]:
    if not (history := os.environ.get("KPLUSM_HEALTH_HISTORY")):
        return
    evaluation = _health("evaluate", history, "--method", "trees")  # also warms the caches for the timing
    for result in evaluation["results"]:
        if aim := result["aim"]:
            case = f"set for {aim:.0%} false alarms"
            caught, alarmed = 100 * result["detection"], 100 * result["false_alarms"]
            yield Row("health", f"{case}: failures caught", caught, "%", target=_DETECTION_TARGETS[aim])
            limit = 100 * aim * _FALSE_ALARM_SLACK
            yield Row("health", f"{case}: healthy drives alarmed", alarmed, "%", target=limit, at_most=True)
    if quick:
        return
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        drives = _health("train", history, "-o", f"{scratch}/model")["drives"]
        seconds = time.perf_counter() - start
    check(drives == evaluation["training_drives"] + evaluation["test_drives"], "the drives trained on")
    yield Row("health", f"train on {drives:,} drives", seconds, "s", target=60, at_most=True)
