"""Every point at which a call can crash, crossed with every set of disks that may be lost afterwards."""

from collections import Counter
from itertools import combinations

from erasure.layout import Layout

from . import calls
from .secrecy import PASSPHRASES
from .trial import Trial, Weather, place
from .world import Crash

CALLS = ("put", "overwrite", "write", "rm", "compact", "rebuild", "grow", "shrink", "fail", "replace",
         "start replacing", "take back", "finish replacing", "add", "drain", "drain a dead disk", "even out",
         "rm snapshot", "compact shared", "put if absent", "stream", "stream past compact")  # fmt: skip
KEY_CALLS = ("add key", "rm key")


def subsets(items):
    items = list(items)
    return (subset for size in range(len(items) + 1) for subset in combinations(items, size))


def crash_points(trial, call, absent=frozenset()):
    """In each step: any subset of the disks done, or one disk stopped between two of its own changes.

    Reads change nothing, so a crash next to one is the same as a crash next to a change.
    """
    rehearsal = trial.fork()
    assert rehearsal.attempt(call, Weather(absent))
    for number, step in enumerate(rehearsal.steps):
        for subset in subsets(step):
            yield Crash(number, {at: step[at] for at in subset})
        for at, changes in step.items():
            yield from (Crash(number, {at: done}) for done in range(1, changes))


def kill(trial, at):
    trial.harm(erased=trial.seats_at([at]))
    trial.new_drive(at)


def stage(layout, name, encrypted=False):
    """An array with two files and some dead bytes, and the call to crash in it."""
    trial = Trial(layout, encrypted=encrypted)
    trial.attempt(calls.Batch([calls.Put("a", bytes(range(150))), calls.Put("b", b"kept")]))
    trial.attempt(calls.Write("a", 10, b"patch"))
    places, last = list(trial.world.drives), layout.n - 1
    if name in ("rm snapshot", "compact shared"):
        trial.attempt(calls.Batch([calls.Rename("a", "c", keeps_old=True), calls.TakeSnapshot("s")]))
        trial.attempt(calls.Batch([calls.Write("a", 100, b"later"), calls.Remove("b")]))
        return trial, calls.DropSnapshot("s") if name == "rm snapshot" else calls.Compact()
    if name == "add key":
        return trial, calls.AddKey(PASSPHRASES[1])
    if name == "rm key":
        trial.attempt(calls.AddKey(PASSPHRASES[1]))
        return trial, calls.RemoveKey(1)
    if name == "add":
        return trial, calls.Add(trial.new_drive())
    if name in ("drain", "drain a dead disk", "even out"):
        trial.attempt(calls.Add(trial.new_drive()))
        if name == "drain a dead disk":
            kill(trial, place(0))
        return trial, calls.Compact() if name == "even out" else calls.Drain(place(0))
    if name == "take back":
        trial.attempt(calls.Replace(last, new := trial.new_drive(), keeps_old=True))
        trial.attempt(calls.Rebuild())
        kill(trial, new)
        return trial, calls.Replace(last, place(last))
    if name in ("rebuild", "replace"):
        kill(trial, place(last))
    if name in ("rebuild", "finish replacing"):
        trial.attempt(calls.Replace(last, trial.new_drive(), keeps_old=name != "rebuild"))
        return trial, calls.Rebuild()
    if name == "grow":
        wider = Layout.parse("raid6" if layout.n > 2 else "raid5", layout.n + 1)
        return trial, calls.Reshape(wider, [*places, trial.new_drive()])
    if name in ("replace", "start replacing"):
        return trial, calls.Replace(last, trial.new_drive(), keeps_old=name != "replace")
    return trial, {
        "put": calls.Put("c", bytes(range(100, 240))),
        "overwrite": calls.Put("a", bytes(range(50, 120))),
        "put if absent": calls.Put("c", b"first", overwrite=False),
        "stream": calls.Stream("a", bytes(range(100, 210))),
        "stream past compact": calls.Stream("a", bytes(range(100, 210)), between=calls.Compact()),
        "write": calls.Write("a", 140, bytes(range(30))),
        "rm": calls.Remove("a"),
        "compact": calls.Compact(),
        "shrink": calls.Reshape(Layout.parse("raid1", 2), [place(last), place(0)]),
        "fail": calls.Fail(last),
    }[name]


def _works_only_once(call):
    is_exclusive = isinstance(call, calls.Put) and not call.overwrite
    return is_exclusive or isinstance(call, calls.Remove | calls.Drain | calls.DropSnapshot)


def crash_everywhere(trial, call, *, gentle=False):
    """After each crash, read without each tolerable set of disks; then make the call again, and read."""
    tally, states = Counter(), []
    for crash in crash_points(trial, call):
        crashed = trial.fork()
        crashed.attempt(call, Weather(crash=Crash(crash.step, crash.done, gentle=gentle)))
        assert crashed.world.crashed
        tally["crashes"] += 1
        for lost in subsets(crashed.world.config.locations):
            if crashed.promised(crashed.data | crashed.records, lost):
                states += [files for files in crashed.check(lost) if files not in states]
                tally["readings"] += 1
        if not crashed.attempt(call) and not _works_only_once(call):
            crashed.fail("the call cannot be repeated")
        crashed.check()
    return tally, states
