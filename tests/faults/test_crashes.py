"""A crash at any point leaves the old state or the new, whichever tolerable set of disks is lost next."""

import pytest

from erasure.layout import Layout
from tests.faults.crashes import CALLS, KEY_CALLS, crash_everywhere, stage, subsets
from tests.faults.scale import scaled

LEVELS = [("raid0", 2), ("raid1", 2), ("raid1", 3), ("raid2", 5), ("raid3", 3), ("raid4", 3), ("raid5", 3),
          ("raid6", 4), ("raid10", 4), ("raid01", 4), ("2+3", 5), ("lrc2+2+2", 6)]  # fmt: skip
EVERY_CASE = [
    (*level, name)
    for level in LEVELS
    for name in CALLS
    if level[0] != "raid0" or name not in ("rebuild", "fail", "replace", "take back", "drain a dead disk")
    if name not in ("grow", "shrink") or level[1] <= 3 or level[0] == "raid6"
]
QUICK_CASES = [
    *(("raid5", 3, name) for name in CALLS if "drain" not in name and name != "stream past compact"),
    ("raid1", 2, "stream past compact"),
    ("raid1", 2, "drain"),
    ("raid1", 2, "drain a dead disk"),
    ("raid0", 2, "overwrite"),
    ("raid1", 2, "replace"),
    ("raid1", 3, "rm"),
    ("raid6", 4, "write"),
]
EVERY_ENCRYPTED_CASE = [
    (*level, name) for level in (("raid1", 2), ("raid5", 3)) for name in (*CALLS, *KEY_CALLS)
]
QUICK_ENCRYPTED_CASES = [
    *(("raid5", 3, name) for name in (*KEY_CALLS, "overwrite")),
    *(("raid1", 2, name) for name in ("replace", "take back", "rebuild", "add")),
]
CASES = [
    *((*case, "plain") for case in scaled(QUICK_CASES, EVERY_CASE)),
    *((*case, "encrypted") for case in scaled(QUICK_ENCRYPTED_CASES, EVERY_ENCRYPTED_CASE)),
]

pytestmark = pytest.mark.usefixtures("simulated")


@pytest.mark.parametrize(("level", "disks", "name", "kind"), CASES)
def test_a_crash_leaves_the_old_state_or_the_new(level, disks, name, kind):
    layout = Layout.parse(level, disks)
    trial, call = stage(layout, name, encrypted=kind == "encrypted")
    old, new = trial.states[0], call.after(trial.states[0])
    tally, states = crash_everywhere(trial, call)
    print(dict(tally))
    assert states == ([old] if new == old else [old, new])
    if not call.changes_members and name not in ("rebuild", "finish replacing", "even out"):
        tolerable = sum(map(layout.survives, subsets(range(disks))))
        assert tally["readings"] == tally["crashes"] * tolerable


@pytest.mark.parametrize("name", scaled(("overwrite", "compact"), CALLS))
def test_the_cleanup_after_an_interrupt_takes_nothing_that_is_needed(name):
    tally, states = crash_everywhere(*stage(Layout.parse("raid5", 3), name), gentle=True)
    print(dict(tally))
    assert states
