"""Disks that go, come back, are swapped, copied or replaced."""

import errno
import re
import shutil

import pytest

from cli.hints import hint_for
from raidsim import AlreadyExists, Array, Cancelled, InvalidInput, NoQuorum, NotFound, SplitBrain, Unavailable
from tests.raidsim.helpers import contents, disk, flip, noise, picture, shards, without


def states(array):
    return [each.state for each in array.status().disks]


def test_an_unmounted_disk_is_left_empty(array):
    array.put("a", b"1")
    shutil.rmtree(disk(array, 2))
    disk(array, 2).mkdir()
    array.put("b", b"2")
    array.scrub(repair=True)
    array.rebuild()
    array.compact()
    assert list(disk(array, 2).iterdir()) == []
    assert states(array)[2] == "absent"


def test_nothing_old_returns_with_a_disk(array):
    array.put("gone", b"1")
    array.put("changed", b"old")
    with without(array, 0, 5):
        array.delete("gone")
        array.put("changed", b"new")
    assert contents(array) == {"changed": b"new"}
    assert (states(array)[0], array.status().tolerates) == ("stale", 0)
    assert array.rebuild().state == "healthy"
    with without(array, 2, 3):
        assert contents(array) == {"changed": b"new"}
    assert sum(each.reclaimable_bytes for each in array.status().disks) > 0
    array.compact()
    assert sum(each.reclaimable_bytes for each in array.status().disks) == 0


def test_assemble_takes_survivors_in_any_order_and_place(array, tmp_path):
    array.put("f", data := noise(50_000))
    moved = [disk(array, slot).rename(tmp_path / f"ünï {9 - slot}") for slot in (4, 0, 5, 2)]
    stranger = Array.create(tmp_path / "other", "raid1", 2)
    shutil.rmtree(array.path)
    found = Array.assemble(tmp_path / "again", [disk(stranger, 0), *moved, tmp_path / "nowhere"])
    assert found.get("f") == data
    for slot in (1, 3):
        found.replace(slot)
    assert found.rebuild().state == "healthy"
    with pytest.raises(AlreadyExists):
        Array.assemble(stranger.path, moved)


def test_assembling_one_moved_disk_keeps_the_others(array, tmp_path):
    moved = disk(array, 3).rename(tmp_path / "moved")
    assert Array.assemble(array.path, [moved]).status().state == "healthy"
    assert states(Array.assemble(array.path, [moved], force=True)).count("absent") == 5


def test_the_folder_can_be_moved_and_copies_are_independent(array, tmp_path):
    array.put("f", b"both")
    copy = Array(shutil.copytree(array.path, tmp_path / "copy"))
    copy.put("f", b"copy")
    array.put("f", b"original")
    moved = Array(shutil.move(array.path, tmp_path / "moved"))
    assert (copy.get("f"), moved.get("f")) == (b"copy", b"original")


def test_a_disk_from_a_diverged_copy_is_not_taken_for_the_truth(array, tmp_path):
    copy = Array(shutil.copytree(array.path, tmp_path / "copy"))
    array.put("f", b"original")
    copy.put("f", b"copy")
    copy.put("g", b"later")
    shutil.rmtree(disk(array, 3))
    disk(copy, 3).rename(disk(array, 3))
    with pytest.raises(SplitBrain):
        array.get("f")
    array.resolve(keep=0)
    assert contents(array) == {"f": b"original"}


def test_swapped_cloned_and_foreign_disks(array, tmp_path):
    array.put("f", data := noise(50_000))
    stranger = Array.create(tmp_path / "other", "raid6", 6)
    disk(array, 0).rename(tmp_path / "aside")
    disk(array, 1).rename(disk(array, 0))
    (tmp_path / "aside").rename(disk(array, 1))
    assert array.status().state == "healthy"
    for slot, source in (2, disk(array, 3)), (4, disk(stranger, 4)):
        shutil.rmtree(disk(array, slot))
        shutil.copytree(source, disk(array, slot))
    before = picture(disk(array, 2)), picture(disk(array, 4))
    array.put("g", b"x")
    array.compact()
    assert states(array) == ["healthy", "healthy", "absent", "healthy", "absent", "healthy"]
    assert array.get("f") == data
    with pytest.raises(InvalidInput, match="another array"):
        array.replace(4)
    assert (picture(disk(array, 2)), picture(disk(array, 4))) == before


def test_writing_needs_a_majority_or_consent(tmp_path):
    array = Array.create(tmp_path / "vault", "raid1", 2)
    with without(array, 1):
        with pytest.raises(NoQuorum, match="no majority") as refusal:
            array.put("f", b"x")
        assert "--degraded" in hint_for(refusal.value)
        Array(array.path, degraded=True).put("f", b"x")
        array.fail(1)
        array.put("g", b"y")
    assert contents(array) == {"f": b"x", "g": b"y"}


def test_consent_does_not_store_what_cannot_be_decoded(array):
    with without(array, 0, 1, 2), pytest.raises(NoQuorum, match="too few"):
        Array(array.path, degraded=True).put("f", b"x")


@pytest.mark.parametrize("keep", [0, 1])
def test_split_brain_is_refused_until_a_side_is_chosen(tmp_path, keep):
    array = Array.create(tmp_path / "vault", "raid1", 2, degraded=True)
    for side in (0, 1):
        with without(array, 1 - side):
            for _ in range(1 + side):
                array.put("f", b"side %d" % side)
    for call in (array.list, array.compact):
        with pytest.raises(SplitBrain, match="split brain") as refusal:
            call()
        assert "kplusm resolve" in hint_for(refusal.value)
    assert Array.assemble(tmp_path / "rescue", [disk(array, 1 - keep)]).get("f") == b"side %d" % (1 - keep)
    array.resolve(keep)
    assert array.rebuild().state == "healthy"
    with without(array, keep):
        assert array.get("f") == b"side %d" % keep


def test_failing_too_many_disks_can_be_undone(array):
    array.put("f", data := noise(2_000_000))
    for slot in range(3):
        array.fail(slot)
    assert array.status().state == "failed"
    flip(shards(array, 0)[0], 0)
    for slot in range(3):
        array.replace(slot)
    assert array.rebuild().repaired == 1
    assert (array.get("f"), array.scrub().state) == (data, "healthy")


def test_a_disk_whose_label_is_destroyed_is_taken_back_with_its_data(tmp_path):
    array = Array.create(tmp_path / "vault", "raid0", 3)
    array.put("f", data := noise(50_000))
    (disk(array, 1) / "label").write_bytes(b"junk")
    assert array.status().disks[1].detail == "its label is damaged"
    array.replace(1)
    assert (array.rebuild().state, array.get("f")) == ("healthy", data)


def test_an_interrupted_rebuild_shows_and_resumes(tmp_path):
    array = Array.create(tmp_path / "vault", "raid5", 3, pack_size=10_000)
    array.put("f", noise(200_000))
    array.replace(1, tmp_path / "new")

    def stop(done, total):
        if done > total / 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        array.rebuild(progress=stop)
    assert states(array)[1] == "rebuilding"
    assert 0 < array.rebuild().repaired < 12
    assert array.status().state == array.scrub().state == "healthy"


def test_replace_refuses_what_would_destroy_data(tmp_path):
    array = Array.create(tmp_path / "vault", "raid0", 2)
    array.put("f", noise(1000))
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis").touch()
    before = picture(tmp_path)
    for slot, place, cause in [
        (0, tmp_path / "mine", "not empty"),
        (0, disk(array, 1), "disk 1 of this array"),
        (0, disk(array, 1) / "inner", "lies in the disk"),
        (2, None, "no slot 2"),
        (-1, None, "no slot -1"),
    ]:
        with pytest.raises(InvalidInput, match=cause):
            array.replace(slot, place)
    assert picture(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["packs/mod.zip", "labels.txt", "roots/carrot", "reserve/notes", "locks/key"]
)
def test_files_that_only_look_like_the_arrays_are_never_taken_or_deleted(array, tmp_path, name):
    array.put("f", b"data")
    for folder in (tmp_path / "mine", disk(array, 0), disk(array, 5)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"mine")
    with pytest.raises(InvalidInput, match="not empty"):
        array.replace(1, tmp_path / "mine")
    array.fail(0)
    array.replace(0)
    array.rebuild()
    array.compact()
    array.reshape("raid6", 5)
    assert [(disk(array, slot) / name).read_bytes() for slot in (0, 5)] == [b"mine"] * 2


def test_disks_that_may_not_be_read_are_not_lost_ones(array):
    def forbid(location):
        raise PermissionError(errno.EACCES, "Permission denied")

    with pytest.raises(Unavailable, match="Permission denied"):
        Array(array.path, opener=forbid).list()


@pytest.mark.parametrize("pattern", ["roots/*", "packs/*/*"])
def test_status_counts_the_copies_of_the_root_and_the_catalog(array, pattern):
    array.put("empty", b"")
    for slot in range(5):
        for path in disk(array, slot).glob(pattern):
            path.write_bytes(bytes(path.stat().st_size))
    assert (array.status().state, array.status().tolerates) == ("degraded", 0)
    array.scrub(repair=True)
    assert (array.status().state, array.status().tolerates) == ("healthy", 2)


def test_a_former_member_with_the_last_copy_goes_back_only_to_its_own_slot(tmp_path):
    array = Array.create(tmp_path / "vault", "raid0", 2)
    array.put("f", data := noise(1000))
    array.fail(0)
    array.replace(0, tmp_path / "new")
    for reuse in (lambda old: array.reshape("raid0", [old]), lambda old: array.replace(1, old)):
        with pytest.raises(InvalidInput, match="holds data that the array lacks") as refusal:
            reuse(disk(array, 0))
        assert re.search(r"replace .* 0 ", hint_for(refusal.value))
    array.replace(0, disk(array, 0))
    assert (array.rebuild().state, array.get("f")) == ("healthy", data)


def test_a_bad_create_changes_nothing(array, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis").touch()
    a, new = tmp_path / "a", tmp_path / "new"
    before = picture(tmp_path)
    for path, level, disks, cause in [
        (array.path, "raid1", 2, "already"),
        (new, "raid6", 3, "at least 4"),
        (new, "raid7", 4, "unknown level"),
        (new, "raid10", 5, "even"),
        (new, "4+2", 5, "takes 6"),
        (new, "2000+1", None, "limit"),
        (new, "raid1", [a, a], "twice"),
        (new, "raid1", [a, a / "b"], "lies in"),
        (new, "raid1", [a, new], "array's folder"),
        (new, "raid1", [a, tmp_path / "mine"], "not empty"),
        (new, "raid1", [a, disk(array, 0)], "another array"),
    ]:
        with pytest.raises(InvalidInput, match=cause):
            Array.create(path, level, disks)
    assert picture(tmp_path) == before
    with pytest.raises(NotFound):
        Array(new)


@pytest.mark.parametrize("above", ["file", "dangling"])
def test_a_disk_is_not_made_below_what_is_no_folder(array, tmp_path, above):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to("gone")
    place = tmp_path / above / "a/disk"
    for call in (
        lambda: array.add(place),
        lambda: array.replace(0, place),
        lambda: Array.create(tmp_path / "other", "raid1", [tmp_path / "first", place]),
    ):
        with pytest.raises(InvalidInput, match=f"{above} is a file or a link that leads nowhere"):
            call()
