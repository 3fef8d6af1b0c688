"""Random calls and faults against a dict: from seeds, and as a state machine that hypothesis can shrink."""

import gc
import random
from collections import Counter
from contextlib import contextmanager

import pytest
from hypothesis import Phase, reject, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from tests.faults import calls
from tests.faults.copies import run_copy_histories
from tests.faults.full import run_full_history, run_tight_history
from tests.faults.histories import LAYOUTS, STEPS, History, run_histories, run_lie
from tests.faults.lies import FORGERIES
from tests.faults.scale import scaled
from tests.faults.threads import run_threaded_histories
from tests.faults.trial import Trial, Undecidable, Violation, Weather, place
from tests.faults.world import HONEST_FAULTS, LIES, PIECE_BYTES

SEEDS = st.integers(0, 2**32)
RATES = st.sampled_from((0, 0.5, 1))


def test_seeded_histories_keep_every_promise_and_meet_every_fault():
    tally = run_histories(range(300), steps=6) + run_histories(range(scaled(40, 1000)), steps=30)
    print(dict(tally))
    between_calls = ("objects rotted", "drives destroyed", "deletes undone", "notes spoiled")
    assert all(tally[what] > 0 for what in (*HONEST_FAULTS, *LIES, *between_calls, "crashed", "refused"))
    assert all(tally[what] > 0 for what in ("call AddKey", "call RemoveKey", "lies"))
    assert all(tally[what] > 0 for what in ("call Append", "call Close", "call Discard"))
    assert tally["acknowledged"] > tally["calls"] / 3


@pytest.mark.parametrize("lie", FORGERIES)
def test_a_disk_that_lies_is_read_through_and_repaired(simulated, lie):
    assert sum(run_lie(lie, seed)[f"lie: {lie}"] for seed in range(scaled(2, 50)))


def test_disks_of_a_copied_array_never_hide_what_was_acknowledged(simulated):
    tally = run_copy_histories(range(scaled(40, 5000)))
    print(dict(tally))
    assert tally["split brains"] and tally["restored disks"]


@pytest.mark.parametrize(("level", "disks"), scaled([("raid5", 3)], [("raid5", 3), ("raid1", 2), ("2+3", 5)]))
def test_an_array_that_stays_full_can_be_emptied(simulated, level, disks):
    for seed in range(scaled(2, 30)):
        tally = run_full_history(seed, level, disks)
        print(dict(tally))
        assert tally["removals"] > 100


def test_a_write_that_meets_a_small_disk_and_a_faulty_one_is_whole_or_refused(simulated):
    tally = sum(map(run_tight_history, range(scaled(30, 500))), Counter())
    print(dict(tally))
    assert tally["tight writes returned"] and tally["tight writes refused"]


def test_threads_keep_every_promise(simulated):
    tally = run_threaded_histories(range(scaled(50, 1000)))
    print(dict(tally))
    assert all(tally[f"threads with {what}"] for what in ("a crash", "absent", "write EIO", "ENOSPC"))
    assert tally["threaded calls returned"] > tally["threaded calls"] / 3


def test_a_stream_outlasts_all_the_disks_that_it_began_on(simulated):
    trial, file = Trial("raid1", 2), calls.OpenFile("a")
    assert trial.attempt(calls.Append(file, bytes(PIECE_BYTES)))
    for slot in range(2):
        assert trial.attempt(calls.Replace(slot, trial.new_drive(), keeps_old=True))
        assert trial.attempt(calls.Rebuild())
        assert trial.attempt(calls.Append(file, bytes(range(PIECE_BYTES))))
    assert trial.attempt(calls.Compact())
    assert trial.attempt(calls.Close(file))
    trial.check()


def test_a_compaction_may_stop_at_a_disk_that_does_not_give_back_what_it_took(simulated, monkeypatch):
    trial = Trial("2+2", 4)
    for name in "ab":
        assert trial.attempt(calls.Put(name, name.encode()))
    flaky = Weather(faults={place(1): ("read EIO", 0.1)})
    stopping = next(seed for seed in range(300) if not trial.fork(seed).attempt(calls.Compact(), flaky))
    monkeypatch.setattr(Trial, "_was_hit", lambda trial, slot: False)
    with pytest.raises(Violation, match=r"false alarm.*disk 1 does not give back"):
        trial.fork(stopping).attempt(calls.Compact(), flaky)


def test_a_blank_drive_with_the_label_of_its_predecessor_has_no_vote():
    tally = run_histories([103961], steps=6)
    assert tally["lie: replayed label"] and tally["drives destroyed"] and tally["refused"]


def test_the_pin_of_a_killed_stream_does_not_wait_for_the_garbage_collector():
    gc.disable()
    try:
        tally = run_histories([8865], steps=6)
    finally:
        gc.enable()
    assert tally["call Append"] == 3 and tally["call Close"] == 1


def test_a_spared_replacement_takes_shards_once_another_disk_fails():
    tally = run_histories([72895], steps=6)
    assert tally["call Replace"] and tally["write EIO"] == 2 and not tally["refused"]


def test_a_call_that_commits_nothing_does_not_rule_out_a_root_that_a_disk_has_kept():
    tally = run_histories([139526], steps=6)
    assert tally["crashed"] and tally["lie: lone old root"] and tally["refused"]


def test_a_retired_disk_is_not_counted_on_for_the_newest_root():
    tally = run_histories([150274], steps=6)
    assert tally["call Replace"] and tally["call Repair"] and tally["with disks absent"] >= 2


def test_a_rival_root_without_a_catalog_is_a_split_brain_and_no_loss():
    tally = run_histories([59], steps=30)
    assert tally["lie: lone old root"] and tally["ended as undecidable"]


def test_a_history_follows_from_its_seed():
    assert run_histories(range(10), steps=10) == run_histories(range(10), steps=10)


@contextmanager
def deciding():
    try:
        yield
    except Undecidable:
        reject()


class ArrayAgainstDict(RuleBasedStateMachine):
    """Hypothesis picks the steps and the kinds of trouble in each. A seed fills in the details."""

    @initialize(layout=st.sampled_from(LAYOUTS))
    def create(self, layout):
        self.history = History(Trial(layout), random.Random(0))

    @rule(
        kind=st.sampled_from(("put", "put", *STEPS)), seed=SEEDS, crashes=RATES, absences=RATES, faults=RATES
    )
    def step(self, kind, seed, crashes, absences, faults):
        history = self.history
        history.crashes, history.absences, history.faults = crashes, absences, faults
        history.chance.seed(seed)
        with deciding():
            history.step(kind)

    @invariant()
    def holds_what_was_acknowledged(self):
        with deciding():
            self.history.finish()

    def teardown(self):
        if hasattr(self, "history"):
            with deciding():
                self.history.restore()


def test_the_array_behaves_like_a_dict(simulated):
    limits = settings(
        max_examples=scaled(40, 200), stateful_step_count=25, phases=scaled([Phase.generate], Phase)
    )
    run_state_machine_as_test(ArrayAgainstDict, settings=limits)
