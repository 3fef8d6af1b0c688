"""Adding and removing passphrases, while disks come and go."""

import shutil
from pathlib import Path

import pytest

from raidsim import Array, BadPassphrase, InvalidInput, NoQuorum, SplitBrain
from raidsim.disks import DirectoryDisk
from tests.raidsim.array.encryption.helpers import (
    FILES,
    PASSPHRASE,
    assert_whole,
    label,
    relabel,
    reopened,
    states,
)
from tests.raidsim.helpers import contents, disk, shards, without


def change_passphrase(array, new):
    array.keys.add(new)
    array = reopened(array, new)
    array.keys.remove(1)
    return array


def keys_of(array):
    return [(key.number, key.in_use) for key in array.keys.list()]


def test_a_change_touches_no_data(array):
    before = {path: path.read_bytes() for path in shards(array, 0)[:2]}
    array = change_passphrase(array, "new")
    assert {path: path.read_bytes() for path in before} == before
    assert keys_of(array) == [(2, True)]
    assert_whole(array)
    with pytest.raises(BadPassphrase, match="wrong"):
        reopened(array)


def test_a_disk_that_missed_a_change_does_not_bring_the_old_passphrase_back(array, tmp_path):
    with without(array, 0):
        change_passphrase(array, "new")
    for attempt in (
        lambda: reopened(array).get("small"),
        lambda: reopened(array).scrub(repair=True),
        lambda: array.put("small", b""),
        lambda: Array.assemble(tmp_path / "anew", [disk(array, 0), disk(array, 1)], passphrase=PASSPHRASE),
    ):
        with pytest.raises(BadPassphrase, match="removed"):
            attempt()
    array = reopened(array, "new")
    assert states(array) == ["stale", "healthy", "healthy"]
    array.scrub(repair=True)
    assert label(array, 0)["keys"] == label(array, 1)["keys"]
    assert_whole(array)


@pytest.mark.parametrize("then", ["rebuild", "fail"])
def test_a_disk_that_comes_back_gets_the_new_passphrase(array, then):
    with without(array, 0):
        array = change_passphrase(array, "new")
        if then == "fail":
            array.fail(0)
    if then == "fail":
        array.replace(0)
    array.rebuild()
    assert label(array, 0)["keys"] == label(array, 1)["keys"]
    assert_whole(reopened(array, "new"))


def test_a_minority_cannot_change_passphrases(array):
    with without(array, 0, 1), pytest.raises(NoQuorum):
        array.keys.add("new")
    with pytest.raises(BadPassphrase):
        reopened(array, "new")


def renumbered(fields):
    (slot,) = fields["keys"]["slots"]
    return fields | {"keys": {"slots": [[99, *slot[1:]]], "issued": 99}}


def test_a_forged_label_does_not_bring_a_removed_passphrase_back(array, tmp_path):
    forged = renumbered(label(array, 0))
    change_passphrase(array, "new")
    relabel(array, 0, forged)
    with pytest.raises(BadPassphrase):
        reopened(array).get("small")
    with pytest.raises(BadPassphrase):
        Array.assemble(tmp_path / "anew", [disk(array, slot) for slot in range(3)], passphrase=PASSPHRASE)


def test_a_forged_label_cannot_keep_a_passphrase_from_being_removed(array, monkeypatch):
    monkeypatch.setattr("raidsim.array.commit.keyring.as_completed", list)  # Disk 0 answers first.
    forged = renumbered(label(array, 0))
    array.keys.add("leaked")
    relabel(array, 0, forged)
    array = reopened(array)
    array.keys.remove(2)
    assert keys_of(array) == [(1, True)]


def test_resolving_a_split_brain_does_not_lock_out_who_resolves_it(tmp_path):
    array = Array.create(tmp_path / "vault", "raid1", 2, passphrase=PASSPHRASE, degraded=True)
    with without(array, 0):
        array.keys.add("new")
        reopened(array, "new", degraded=True).keys.remove(1)
    with without(array, 1):
        array.put("kept", b"kept")
    array = reopened(array, "new")
    with pytest.raises(SplitBrain):
        array.get("kept")
    array.resolve(keep=0)
    with pytest.raises(InvalidInput, match="has been dropped"):
        array.scrub(repair=True)
    reopened(array, "new").keys.add("new")
    array.scrub(repair=True)
    assert_whole(reopened(array, "new"), {"kept": b"kept"})


@pytest.mark.parametrize("slots", [(0, 1), (0, 2), (1, 2)], ids=str)
def test_the_passphrase_and_just_enough_disks_are_all_that_assemble_needs(array, tmp_path, slots):
    array.keys.add("spare")
    moved = [shutil.move(disk(array, slot), tmp_path / f"found{slot}") for slot in reversed(slots)]
    shutil.rmtree(array.path)
    assert contents(Array.assemble(tmp_path / "anew", moved, passphrase="spare")) == FILES


@pytest.mark.parametrize("place", ["disk0", "disk9"])
def test_a_replacement_does_not_get_the_label_of_a_failed_disk_that_missed_a_change(array, place):
    """A failed disk is looked at only while the array cannot do without it."""
    array.fail(0)
    array = change_passphrase(array, "new")
    with without(array, 1):
        array.replace(0, Path(array.path) / place)
    array.rebuild()
    assert_whole(reopened(array, "new"))


def replace_a_disk(array):
    array.replace(0, Path(array.path) / "new")


def repair_without_a_majority(array):
    with without(array, 1, 3, 4):
        array.scrub(repair=True)


@pytest.mark.parametrize("call", [replace_a_disk, repair_without_a_majority])
def test_a_stale_disk_gets_its_label_once_and_before_the_root(tmp_path, call):
    """With the new root and its old label, neither passphrase would open that disk by itself."""
    array, written = Array.create(tmp_path / "vault", "raid1", 5, passphrase=PASSPHRASE), []
    with without(array, 2):
        change_passphrase(array, "new")

    class Watched(DirectoryDisk):
        def put(self, name, chunks):
            if self.location == str(disk(array, 2)):
                written.append(name)
            super().put(name, chunks)

    call(reopened(array, "new", opener=Watched))
    assert (written[0], written.count("label")) == ("label", 1)
