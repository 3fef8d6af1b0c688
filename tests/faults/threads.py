"""Histories of several threads on two Array objects, which share nothing but the disks, as two processes would.

The seed fixes each thread's calls and the kind of trouble. How they interleave is left to the scheduler.
"""

import os
import random
import sys
import threading
import time
import traceback
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from types import SimpleNamespace

import pytest

from erasure.layout import Layout
from raidsim import Array
from raidsim.array.commit import config, locking
from raidsim.array.files import lease
from raidsim.array.records.names import key_of
from raidsim.errors import DataLoss, InvalidInput, Locked, NoSpace, NotFound, RaidError, SplitBrain

from . import calls
from .histories import leftovers, seeded_array
from .machine import TOO_BIG, Machine, Threaded
from .trial import PACK_BYTES, Violation, is_failed_read_back
from .world import IN_WORLD, Killed, World

LAYOUTS = [Layout.parse(*each) for each in [("raid1", 2), ("raid1", 3), ("raid5", 3), ("raid6", 5), ("2+3",)]]
TROUBLES = ("absent", "absent", "read EIO", "write EIO", "late EIO", "ENOSPC")
STEPS = 6
WAIT_SECONDS = 30
HANG_SECONDS = 60


class TooBig(calls.Put):
    """It finds the disks full, unless its bytes all fall to those that are absent."""


@dataclass
class Botched(calls.Call):
    """A change that is refused after it has done something."""

    old: str
    new: str

    def run(self, array):
        def change(batch):
            batch.rename(key_of(self.old), key_of(self.new), overwrite=True)
            batch.delete([key_of("never stored")], recursive=False)

        array.access.change(change)

    def after(self, files):
        return None


class Caller:
    """A thread with a folder of its own, which all may read.

    `timeline` has each state that the folder may have been in. Those from `floor` on are still possible.
    """

    def __init__(self, history, number, array):
        self.history, self.array, self.folder = history, array, f"{number}/"
        self.chance = random.Random(f"{history.seed}/{number}")
        self.timeline, self.floor = [{}], 0
        self.tally, self.failure = Counter(), None
        self.thread = threading.Thread(target=self._run, daemon=True)

    @property
    def states(self):
        return self.timeline[self.floor :]

    def _run(self):
        try:
            for _ in range(STEPS):
                self._contend() if self.chance.random() < 0.15 else self._change(self._some_call())
                self._read(self.chance.choice(self.history.callers))
        except Killed:
            pass
        except BaseException as error:
            self.failure = error

    def _some_call(self):
        chance = self.chance
        name, other = (self.folder + each for each in chance.sample("ab", 2))
        if not self.timeline[-1]:
            return calls.Put(name, chance.randbytes(70))
        put = calls.Put(name, chance.randbytes(chance.choice((0, 9, 70, 140))), chance.random() < 0.8)
        between = calls.Compact() if chance.random() < 0.2 else None
        stream = calls.Stream(name, chance.randbytes(110), chance.random() < 0.7, between)
        return chance.choice((
            put, put, put, put, stream, calls.Remove(name), calls.Rename(name, other), Botched(name, other),
            calls.Batch([put, calls.Remove(other)]), TooBig(name, TOO_BIG * chance.choice((4, 50))),
        ))  # fmt: skip

    def _change(self, call):
        before = self.states
        outcomes = [call.after(files) for files in before]
        after = [files for files in outcomes if files is not None]
        self.timeline += after
        ending = self._attempt(call, may_refuse=None in outcomes)
        if ending == "returned" and not after:
            raise Violation(f"a call that should have been refused returned: {call}")
        if ending != "in doubt":
            floor = len(self.timeline)
            self.timeline += after if ending == "returned" else before
            self.floor = floor
        if ending == "returned" and self.chance.random() < 0.15:
            self.history.stills.append((self.history.machine.drives_now(), self.folder, after))

    def _contend(self):
        """Several threads try to be the first to store a name."""
        call = calls.Put(f"once/{self.chance.randrange(2)}", self.folder.encode(), overwrite=False)
        claim = SimpleNamespace(call=call, ending="in doubt")
        self.history.claims.append(claim)
        claim.ending = self._attempt(call, may_refuse=True)

    def _attempt(self, call, may_refuse):
        history = self.history
        try:
            call.run(self.array)
            ending = "returned"
        except RaidError as error:
            if isinstance(error, InvalidInput):
                ending, is_fair = "refused", may_refuse
            else:
                ending = "in doubt" if "may or may not" in str(error) else "failed"
                is_fair = history.explains(error, call)
            if not (is_fair or history.machine.crashed):
                raise Violation(f"false alarm: {error!r} in {call}") from error
        history.log.append(f"{self.folder} {call}: {ending}")
        self.tally.update(["threaded calls", f"threaded calls {ending}"])
        return ending

    def _read(self, owner):
        """It must show the last call that had returned when it began, or a later one."""
        floor, name = owner.floor, owner.folder + self.chance.choice("ab")
        how = self.chance.choice(("get", "get", "in", "folder", "folder", "snapshot"))
        try:
            if how == "get":
                found, part = _get(self.array, name), lambda files: files.get(name)
            elif how == "in":
                found, part = name in self.array, lambda files: name in files
            elif how == "folder":
                found, part = self.array.access.read(lambda view: _slowly(view, owner.folder)), dict
            else:
                with self.array.snapshot() as view:
                    found, part = _files(view, owner.folder), dict
        except RaidError as error:
            raise Violation(f"unreadable within the budget: {error!r}") from error
        if found not in (allowed := [part(files) for files in owner.timeline[floor:]]):
            raise Violation(f"a stale or wrong read: {how} of {name} gave {found}, and not one of {allowed}")
        self.tally["threaded readings"] += 1


def _get(array, name):
    with suppress(NotFound):
        return array.get(name)
    return None


def _slowly(view, prefix):
    """Writers get time to sweep what the view refers to."""
    time.sleep(0.015)
    return _files(view, prefix)


def _files(view, prefix=""):
    return {entry.name: view.get(entry.name) for entry in view.scan(prefix)}


class ThreadedHistory:
    """Trouble comes and goes on the `unreliable` disks, which the array can do without, so every call must succeed.

    If it `is_stormy`, writes fail on any disk instead. Calls may then fail too, and no disk is lost afterwards.
    `stills` has the drives as they were just when some calls returned, and `claims` every put-if-absent.
    """

    def __init__(self, seed):
        self.seed, self.chance = seed, (chance := random.Random(f"threads/{seed}"))
        self.layout = layout = chance.choice(LAYOUTS)
        self.machine = machine = Machine(seeded_array(layout, chance.choice((0, 0, 1))).world, seed)
        self.places = places = chance.sample(list(machine.drives), len(machine.drives))
        self.is_stormy = chance.random() < 0.2
        most = min(layout.tolerates, (len(places) - 1) // 2)
        self.unreliable = places if self.is_stormy else places[: chance.randint(0, most)]
        if chance.random() < 0.5:
            machine.changes_left = chance.randrange(60 * len(places))
        options = IN_WORLD | {"runtime": Threaded(machine), "pack_size": PACK_BYTES, "wait": WAIT_SECONDS}
        ours, theirs = (Array(machine.config.path, keep_open=chance.random() < 0.6, **options) for _ in "ab")
        arrays = [ours] * chance.randint(2, 4) + [theirs] * chance.randint(1, 2)
        self.callers = [Caller(self, number, array) for number, array in enumerate(arrays)]
        self.stills, self.claims, self.log = [], [], [f"{layout}, unreliable: {self.unreliable}"]

    def run(self):
        self._run_callers()
        self._require_nothing_held()
        for drives, folder, states in self.stills:
            self._require_on_every_live_disk(drives, folder, states)
        array = self._after_a_power_loss(self.machine.drives_now())
        for lost in ((), self._tolerable_loss()):
            World.current.begin(lost)
            with array.snapshot() as view:
                for caller in self.callers:
                    _require_one_of(caller.states, _files(view, caller.folder))
                self._require_one_winner(_files(view, "once/"))
        self._empty(array)
        tally = sum((caller.tally for caller in self.callers), Counter())
        tally.update(f"threads with {fault}" for fault in self.machine.hit)
        return tally + Counter({"threads with a crash": int(self.machine.crashed)})

    def explains(self, error, call):
        """Whether the disks gave cause for this error."""
        hit = self.machine.hit
        if isinstance(error, NoSpace):
            return isinstance(call, TooBig) or "ENOSPC" in hit
        if is_failed_read_back(error):
            return bool(hit)
        return self.is_stormy and not isinstance(error, Locked | SplitBrain | DataLoss)

    def _run_callers(self):
        """This thread meanwhile changes the weather, and runs the timers."""
        machine, chance, deadline = self.machine, self.chance, time.monotonic() + HANG_SECONDS
        for caller in self.callers:
            caller.thread.start()
        for thread in (caller.thread for caller in self.callers):
            while thread.is_alive():
                if self.unreliable and chance.random() < 0.5:
                    fault = chance.choice(TROUBLES[3:] if self.is_stormy else TROUBLES)
                    rate = 1 if fault == "absent" else chance.choice((0.1, 0.5))
                    machine.troubles[chance.choice(self.unreliable)] = fault, rate * (chance.random() < 0.5)
                    machine.troubles = {at: each for at, each in machine.troubles.items() if each[1]}
                machine.run_timers(until=time.monotonic())
                thread.join(0.003)
                if time.monotonic() > deadline:
                    stack = traceback.format_stack(sys._current_frames()[thread.ident])
                    raise Violation("a call hangs:\n" + "".join(stack))
        for caller in self.callers:
            if caller.failure:
                raise caller.failure

    def _require_nothing_held(self):
        """An idle Array lets go by itself, without being closed."""
        machine = self.machine
        for _ in range(3):
            machine.run_timers(until=inf)
        if not machine.crashed and (machine.locks or machine.pins):
            raise Violation(f"{len(machine.locks)} locks and {len(machine.pins)} pins were never given up")

    def _after_a_power_loss(self, drives):
        world = World(f"{self.machine.seed}/afterwards")
        world.drives, world.config = drives, self.machine.config
        for drive in drives.values():
            drive.objects |= {name: old for name, old in drive.deleted.items() if self.chance.random() < 0.5}
        return Array(world.config.path, pack_size=PACK_BYTES, **IN_WORLD)

    def _tolerable_loss(self):
        return () if self.is_stormy else self.places[: self.layout.tolerates]

    def _require_on_every_live_disk(self, drives, folder, states):
        """The bytes outlast a tolerable loss, and each disk that had no trouble knows the names by itself."""
        array = self._after_a_power_loss(drives)
        World.current.begin(self._tolerable_loss())
        with array.snapshot() as view:
            _require_one_of(states, _files(view, folder))
        sizes = [{name: len(data) for name, data in files.items()} for files in states]
        for at in self.places[len(self.unreliable) :]:
            World.current.begin(set(self.places) - {at})
            _require_one_of(sizes, {entry.name: entry.size for entry in array.list(folder)})

    def _require_one_winner(self, files):
        for name in {claim.call.name for claim in self.claims}:
            claims = [claim for claim in self.claims if claim.call.name == name]
            won, doubtful, refused = (
                [claim.call.data for claim in claims if claim.ending == ending]
                for ending in ("returned", "in doubt", "refused")
            )
            if len(won) > 1 or (refused and not (won or doubtful)):
                raise Violation(f"put-if-absent of {name} has {len(won)} winners")
            _require_one_of(won or [*doubtful, None], files.get(name))

    def _empty(self, array):
        World.current.begin()
        array.delete(*(entry.name for entry in array.list()))
        array.compact()
        for at, drive in World.current.drives.items():
            if left := leftovers(drive):
                raise Violation(f"{at} still holds {left}")


def _require_one_of(states, found):
    if found not in states:
        raise Violation(f"the array holds {found}, and should hold one of {states}")


@contextmanager
def _in_a_hurry():
    """The pauses between writers shrink with the calls. They tell each other that they wait through a real file."""
    folder = os.path.join(os.environ["XDG_CACHE_HOME"], "array")
    os.makedirs(folder, exist_ok=True)
    with pytest.MonkeyPatch.context() as patch, open(os.path.join(folder, config.FILE), "a"):
        patch.setattr(lease, "IDLE_SECONDS", 0.004)
        patch.setattr(lease, "_FAIR_SECONDS", 0.02)
        patch.setattr(lease, "PAUSE_SECONDS", 0.02)
        patch.setattr(locking, "_back_off", lambda attempts, spent: time.sleep(random.uniform(0.002, 0.015)))
        yield


def run_threaded_history(seed):
    history = ThreadedHistory(seed)
    try:
        with _in_a_hurry():
            return history.run()
    except Exception as error:
        reason = str(error) if isinstance(error, Violation) else repr(error)
        raise Violation("\n  ".join([f"seed {seed}, with threads: {reason}", *history.log])) from error
    finally:
        history.machine.crashed = True  # Whatever is still running stops at its next request.


def run_threaded_histories(seeds):
    seeded_array.cache_clear()
    return sum(map(run_threaded_history, seeds), Counter())
