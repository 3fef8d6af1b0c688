"""Histories on disks that are full, or that fill up in the middle of a write."""

import random
from collections import Counter
from contextlib import suppress

from raidsim.errors import NoSpace, NotFound, Unavailable

from .calls import Put, Stream
from .histories import History
from .trial import PACK_BYTES, Trial
from .world import COMMIT, HONEST_FAULTS, Crash, Killed

CAPACITY = 1 << 20


def run_full_history(seed, level="raid5", disks=3, crashes=0.03):
    """Every removal must succeed, also after others were killed, and in the end the space must be back."""
    chance, tally = random.Random(seed), Counter()
    trial = Trial(level, disks).fork(seed)
    array, world, history = trial.array, trial.world, History(trial, chance)
    for drive in world.drives.values():
        drive.capacity = CAPACITY
    world.begin()
    array.put("first", b"x")
    for drive in world.drives.values():  # Other programs take all but a little.
        drive.capacity = drive.used + chance.choice((300_000, 450_000))
    names = ["first", *fill(array, chance)]
    for drive in world.drives.values():
        drive.capacity = drive.used
    if crashes:
        pile_up_debris(trial, names[-1])
        recover(trial, names.pop(), seed)
    for name in chance.sample(names, len(names)):
        world.begin(crash=history.crash() if chance.random() < crashes else None)
        try:
            array.delete(name)
            tally["removals"] += 1
        except Killed:
            tally["crashes"] += 1
            recover(trial, name, seed)
        except NoSpace:
            trial.fail(f"seed {seed}: the full array refused removal number {tally['removals'] + 1}")
    world.begin()
    array.compact()
    left = max(drive.used - drive.reserve for drive in world.drives.values())
    if array.list() or left > 40_000:
        trial.fail(f"seed {seed}: the emptied array still takes {left} bytes of a disk")
    return tally


def run_tight_history(seed):
    """Writes of many packs into a pool with one small disk, while that or another is faulty.

    A write may be refused, but one that returns is whole, and no other file changes.
    """
    chance, tally = random.Random(seed), Counter()
    trial = Trial(*chance.choice([("1+1",), ("1+2",), ("raid5", 3), ("raid6", 4)]), spare=1).fork(seed)
    world, places = trial.world, list(trial.world.drives)
    if chance.random() < 0.7:  # With no disk to spare, an ejected one has to stand in.
        world.begin()
        trial.array.drain(places.pop())
    small = chance.choice(places)
    for at in places:
        world.drives[at].capacity = chance.choice((100_000, 140_000)) if at == small else CAPACITY
    for _ in range(3):
        kind, data = chance.choice((Put, Put, Stream)), chance.randbytes(chance.randrange(80 * PACK_BYTES))
        call, fault = (
            kind(chance.choice("ab"), data),
            (chance.choice(HONEST_FAULTS), chance.choice((0.02, 0.1))),
        )
        world.begin(faults={chance.choice((small, small, chance.choice(places))): fault})
        outcomes = [call.after(files) for files in trial.states]
        try:
            call.run(trial.array)
            trial.states = outcomes
            tally["tight writes returned"] += 1
        except (NoSpace, Unavailable):
            trial.states += outcomes
            tally["tight writes refused"] += 1
        trial.log.append(f"seed {seed}: {kind.__name__} of {len(data)} bytes, {world.faults}")
        trial.check()
    return tally


def fill(array, chance):
    """Store files until no more fit. They are tiny, so that removing one frees next to nothing."""
    names, count = [], 1024
    while count:
        batch = ["/".join(chance.randbytes(120).hex() for _ in range(3)) for _ in range(count)]
        try:
            with array.batch():
                for name in batch:
                    array.put(name, b"x" if chance.random() < 0.02 else b"")
            names += batch
        except NoSpace:
            count //= 2
    return names


def pile_up_debris(trial, name):
    """Kill a removal just before its commit, again and again, until its leftovers have used up the reserve."""
    with suppress(NoSpace):
        while True:
            trial.world.begin(crash=Crash(COMMIT, {}, roots=True))
            with suppress(Killed):
                trial.array.delete(name)
            assert trial.world.crashed


def recover(trial, name, seed):
    """The debris of a crash may be in the way, so do what the error would advise."""
    trial.world.begin()
    try:
        with suppress(NoSpace):  # It sweeps first, and may then find no room to move anything.
            trial.array.compact()
        with suppress(NotFound):
            trial.array.delete(name)
    except NoSpace as error:
        trial.fail(f"seed {seed}: the full array cannot be emptied: {error}")
