"""Histories of every kind on several processes, and then the long form of the tests."""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pytest

from .copies import run_copy_history
from .full import run_full_history
from .histories import is_encrypted, run_history, seeded_array
from .threads import run_threaded_history
from .world import simulation

MIX = {"full": 1, "threads": 100, "copies": 100, "faults": 1799}
"""How many of each 2,000 seeds in a row go to each kind of history."""

_KINDS = [kind for kind, share in MIX.items() for _ in range(share)]
_STRIDE = 773  # Coprime to the number of kinds, so that a short run has the mix too.
_HISTORIES_AT_A_TIME = 2000


def kind_of(seed):
    return _KINDS[seed * _STRIDE % len(_KINDS)]


def run_one(kind, seed, steps):
    if kind == "faults":
        return run_history(seed, steps) + Counter({"encrypted histories": int(is_encrypted(seed))})
    if kind == "copies":
        return Counter([run_copy_history(seed)])
    return run_full_history(seed) if kind == "full" else run_threaded_history(seed)


def run_share(seeds, options):
    """Returns the counts of what happened, and the seconds of CPU for each kind."""
    tally, seconds = Counter(), Counter()
    with simulation():
        seeded_array.cache_clear()
        for seed in filter(is_encrypted, seeds) if options.encrypted else seeds:
            kind, start = options.kind or kind_of(seed), time.process_time()
            try:
                tally.update(run_one(kind, seed, options.steps))
            except Exception as error:
                tally["violations"] += 1
                print(f"--kind {kind} --seed {seed}: {type(error).__name__}: {error}", flush=True)
            tally.update(["histories", f"histories of {kind}"])
            seconds[kind] += time.process_time() - start
    return tally, seconds


def histories(options):
    seeds = range(options.seed, options.seed + options.histories)
    size = max(1, min(_HISTORIES_AT_A_TIME, len(seeds) // options.jobs))
    shares = (seeds[start : start + size] for start in range(0, len(seeds), size))
    tally, seconds = Counter(violations=0), Counter()
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for counts, spent in pool.map(partial(run_share, options=options), shares):
            tally.update(counts)
            seconds.update(spent)
            progress = f"{tally['histories']:,} histories, {tally['violations']:,} violations"
            print(f"{progress}, {seconds.total():.0f} s of CPU", file=sys.stderr)
    for name, number in sorted(tally.items()):
        print(f"{number:12,} {name}")
    for kind, spent in sorted(seconds.items()):
        print(f"{spent / tally[f'histories of {kind}']:12.4f} s of CPU for each history of {kind}")
    return tally["violations"]


def main():
    parser = argparse.ArgumentParser("python -m tests.faults", description=__doc__)
    parser.add_argument("--histories", type=int, default=300_000, help="how many to run")
    parser.add_argument("--kind", choices=MIX, help="of all histories, in place of the mix")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes run the histories")
    parser.add_argument("--steps", type=int, default=6, help="in each history of faults")
    parser.add_argument("--seed", type=int, default=0, help="of the first history")
    parser.add_argument("--only-histories", action="store_true", help="leave out the long form of the tests")
    parser.add_argument(
        "--encrypted",
        action="store_true",
        help="only histories of faults on encrypted arrays, one seed in three",
    )
    options = parser.parse_args()
    if options.encrypted:
        options.kind = "faults"
    failures = histories(options)
    if not options.only_histories:
        os.environ["KPLUSM_LONG_TESTS"] = "1"
        failures += pytest.main(["-q", "-rP", str(Path(__file__).parent)])
    return int(failures > 0)
