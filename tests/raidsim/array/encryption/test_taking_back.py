"""An encrypted disk that has left the array brings its shards back, into whichever seat it then gets."""

import shutil

import pytest

from tests.raidsim.array.encryption.helpers import FILES, assert_whole, reopened
from tests.raidsim.array.upkeep.helpers import packs
from tests.raidsim.helpers import contents, disk, flip, shards, without


def swap_first_disk_for_one_that_dies(array, place):
    array.replace(0, place)
    array.rebuild()
    shutil.rmtree(place)


@pytest.mark.parametrize("swaps", [1, 2, 3])
def test_a_disk_that_was_swapped_out_brings_its_shards_back(array, tmp_path, swaps):
    """It comes back into its successor's seat, and has the only copy of a stripe."""
    for number in range(swaps - 1):
        swap_first_disk_for_one_that_dies(array, tmp_path / f"new{number}")
        array.replace(0, disk(array, 0))
        array.rebuild()
    swap_first_disk_for_one_that_dies(array, tmp_path / "new")
    for shard in shards(array, 1):
        flip(shard, 30)
    array.replace(0, disk(array, 0))
    assert contents(reopened(array)) == FILES
    array.rebuild()
    array.scrub(repair=True)
    assert_whole(reopened(array))


def test_a_disk_that_was_taken_back_keeps_its_shards_when_its_label_is_written_anew(array, tmp_path):
    swap_first_disk_for_one_that_dies(array, tmp_path / "new")
    array.replace(0, disk(array, 0))
    array.rebuild()
    array.keys.add("another")
    assert_whole(reopened(array, "another"))
    (disk(array, 0) / "label").unlink()
    array.replace(0)
    with without(array, 1):
        assert contents(reopened(array)) == FILES


@pytest.mark.parametrize("pattern", ["label", "roots/*", "packs/00/*"])
def test_the_shards_come_back_whatever_else_the_disk_has_lost(array, tmp_path, pattern):
    swap_first_disk_for_one_that_dies(array, tmp_path / "new")
    data = {disk(array, 0) / pack.name for pack in packs(array).values()}
    for path in set(disk(array, 0).glob(pattern)) - data:
        path.unlink()
    array.replace(0, disk(array, 0))
    with without(array, 1):
        assert contents(reopened(array)) == FILES


def test_a_disk_that_comes_back_beside_a_live_one_makes_up_for_rot_that_no_listing_shows(array, tmp_path):
    for slot in range(2):
        array.replace(slot, tmp_path / f"new{slot}")
        array.rebuild()
    for place in tmp_path / "new0", disk(array, 2):
        for pack in packs(array).values():
            flip(place / pack.name, 30)
    array.replace(0, disk(array, 0))
    array.rebuild()
    assert contents(reopened(array)) == FILES
