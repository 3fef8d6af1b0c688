"""`kplusm calc` on structures of the promised sizes. Each time is that of the whole command."""

import json
import math
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from scipy import stats

from .harness import Row, check, interleaved

Case = tuple[str, list[object], float, Callable[[Any], bool]]
"""A name, the arguments, the target in seconds, and what the JSON must satisfy."""


def _kofn() -> Case:
    parts = [round(0.5 + i / 20_001, 9) for i in range(10_000)]

    def right(result: Any) -> bool:  # the tails over all k add up to the mean number of working parts
        return math.isclose(sum(row["reliability"] for row in result["table"][1:]), sum(parts))

    return "kofn, 10,000 unequal parts, every k", ["kofn", 7500, *parts, "--all"], 1, right


def _vault(folder: Path, shelves: int, stripes: int, parity: int) -> Case:
    """Every stripe has one disk in each shelf, so the shelves are shared by all."""
    lines = [f"system = {{ series = {[f'stripe{i}' for i in range(stripes)]} }}", "[parts]"]
    lines.append(f'shelf = {{ afr = "1%", count = {shelves} }}')
    lines += (
        f'd{i} = {{ law = "weibull", shape = 1.2, scale = "40y", count = {shelves} }}' for i in range(stripes)
    )
    lines.append("[blocks]")
    for i in range(stripes):
        members = [f"shelf[{j}] & d{i}[{j}]" for j in range(1, shelves + 1)]
        lines.append(f"stripe{i} = {{ k = {shelves - parity}, of = {members} }}")
    path = folder / f"vault{shelves}.toml"
    path.write_text("\n".join(lines))
    shelf, disk = -math.expm1(-0.01), -math.expm1(-(40**-1.2))
    exact = sum(
        stats.binom.pmf(down, shelves, shelf)
        * stats.binom.cdf(parity - down, shelves - down, disk) ** stripes
        for down in range(parity + 1)
    )
    name = (
        f"system, 200 parts: {stripes} stripes of {shelves - parity}+{parity} over {shelves} shared shelves"
    )
    return name, ["system", path], 10, lambda result: math.isclose(result["reliability"], exact)


def _grid(folder: Path, one_way: bool) -> Case:
    pairs = [
        (f"n{i}{j}", f"n{x}{y}")
        for i, j in product(range(6), repeat=2)
        for x, y in ((i + 1, j), (i, j + 1))
        if max(x, y) < 6
    ]
    pairs += [(b, a) for a, b in pairs if one_way]
    random.Random(0).shuffle(pairs)
    path = folder / f"grid{len(pairs)}.csv"
    path.write_text("from,to,reliability,directed\n" + "".join(f"{a},{b},0.9,{one_way}\n" for a, b in pairs))
    name = f"network, 6×6 grid of {len(pairs)} {'one' if one_way else 'two'}-way links"
    arguments: list[object] = ["network", path, "--from", "n00", "--to", "n55"]
    return (
        name,
        arguments,
        10,
        lambda result: result["exact"] and abs(result["reliability"] - 0.975645) < 1e-6,
    )


def _stages(folder: Path) -> Case:
    draw = random.Random(0)
    stages = [
        (draw.uniform(0.6, 0.99), round(draw.uniform(5, 500), 2), draw.choice([1, 1, 2, 4]))
        for _ in range(50)
    ]
    path = folder / "stages.csv"
    path.write_text("name,reliability,cost,k\n" + "".join(f"s,{p},{cost},{k}\n" for p, cost, k in stages))
    budget = round(3 * sum(cost * k for _, cost, k in stages))

    def right(result: Any) -> bool:
        chances = (stats.binom.sf(k - 1, n, p) for (p, _, k), n in zip(stages, result["copies"], strict=True))
        return result["cost"] <= budget and math.isclose(result["reliability"], math.prod(chances))

    name = "allocate, 50 stages, costs in cents, three times the least budget"
    return name, ["allocate", path, "--budget", budget], 1, right


def _row(case: Case, rounds: int) -> Row:
    name, arguments, target, right = case
    command, outputs = [sys.executable, "-m", "cli", "calc", *map(str, arguments), "--json"], []
    (seconds,) = interleaved(
        lambda: outputs.append(subprocess.run(command, check=True, capture_output=True).stdout), rounds=rounds
    )
    check(right(json.loads(outputs[-1])), name)
    return Row("structures", name, seconds, "s", target=target, at_most=True)


def run(quick: bool = False) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for case in (
            _kofn(),
            _vault(folder, 10, 19, 2),
            _vault(folder, 20, 9, 3),
            _grid(folder, one_way=False),
            _grid(folder, one_way=True),
            _stages(folder),
            ("states, n = 8", ["states", 8], 2, lambda result: result["by_working"][8] == math.factorial(8)),
        ):
            yield _row(case, rounds=1 if quick else 5)
