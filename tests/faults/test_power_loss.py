"""The directory disk keeps its promises when all that was not synced is lost."""

import sys

import pytest

from tests.faults.outages import CALLS, Outage, on_directories
from tests.faults.scale import scaled

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="records the system calls of Linux")


@pytest.mark.parametrize("name", CALLS)
def test_a_power_loss_leaves_the_old_state_or_the_new(name):
    with on_directories() as folder:
        tally = Outage(folder, name).lose_power_everywhere(stride=scaled(1 if name == "overwrite" else 11, 1))
    print(dict(tally))
    assert tally["distinct trees"] > 10


@pytest.mark.parametrize(
    ("name", "stride"), scaled([("store", 2), ("rebuild", 1)], [(name, 1) for name in CALLS])
)
def test_a_second_process_does_not_trust_what_a_killed_one_left_unsynced(name, stride):
    with on_directories() as folder:
        tally = Outage(folder, name).kill_everywhere(stride)
    print(dict(tally))
    assert tally["kills"] > 10


def test_a_disk_folder_that_a_killed_process_made_is_made_durable():
    with on_directories() as folder:
        assert Outage(folder, "replace").kill_everywhere(most=3)["kills"] == 3
