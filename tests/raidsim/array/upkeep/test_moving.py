"""Shards that move keep their redundancy, whatever else happens to the array or to the disks meanwhile."""

import errno
import shutil
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from raidsim import Array, Cancelled, NoQuorum, Unavailable
from raidsim.array.upkeep import moving, turns
from raidsim.disks import DirectoryDisk, Space
from tests.raidsim.array.upkeep.helpers import FILES, assert_tolerates, cancel_when, filled, once, packs
from tests.raidsim.helpers import contents, disk, noise, without
from tests.raidsim.mounts import mounted


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(moving, "_SHARDS_PER_STEP", 2)


@pytest.mark.parametrize(("shape", "tolerates"), [(("raid0", 3), 0), (("raid5", 3), 1), (("2+1", 4), 1)])
def test_nothing_depends_on_a_replacement_until_it_is_complete(tmp_path, small_steps, shape, tolerates):
    array, new = filled(tmp_path, *shape), tmp_path / "new"
    before = packs(array)
    array.replace(1, new)
    with pytest.raises(Cancelled):
        array.rebuild(progress=cancel_when(lambda: len(list(new.glob("packs/*/*"))) > 8))
    shutil.rmtree(new)
    assert (packs(array), contents(array)) == (before, FILES)
    array.replace(1, new)
    assert array.rebuild().state == "healthy"
    assert_tolerates(array, tolerates)


def test_compacting_keeps_the_copies_on_a_replacement(tmp_path, small_steps):
    array, new = filled(tmp_path, "raid5", 3), tmp_path / "new"
    array.replace(1, new)
    with pytest.raises(Cancelled):
        array.rebuild(progress=cancel_when(lambda: len(list(new.glob("packs/*/*"))) > 8))
    copies = [path for path in new.glob("packs/*/*") if path.parent.name != "00"]
    with pytest.raises(Cancelled):
        array.compact(progress=cancel_when(lambda: True))
    assert all(path.exists() for path in copies)


def test_data_is_not_rewritten_for_a_replacement_that_is_absent(tmp_path):
    array = filled(tmp_path, "raid5", 3)
    array.replace(1, tmp_path / "new")
    shutil.rmtree(tmp_path / "new")
    with pytest.raises(NoQuorum, match="disk 3 keeps its shards"):
        array.compact()
    with without(array, 0):
        assert contents(array) == FILES


def test_a_live_disk_is_not_drained_into_an_absent_one(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    with without(array, 3), pytest.raises(NoQuorum, match="absent"):
        array.drain(0)
    assert_tolerates(array, 1)
    array.drain(0)
    assert_tolerates(array, 1)


def test_a_live_disk_also_serves_while_a_used_one_replaces_it(tmp_path):
    array = filled(tmp_path, "raid5", 3)
    array.replace(1, tmp_path / "new")
    array.rebuild()
    array.replace(1, disk(array, 1))
    assert_tolerates(array, 1)
    assert (array.rebuild().state, len(array.status().disks)) == ("healthy", 3)
    assert_tolerates(array, 1)


def test_a_replacement_that_begins_while_a_pool_is_evened_out_can_finish(tmp_path, monkeypatch):
    array, even_out = filled(tmp_path, "2+1", 4), moving.Mover.even_out

    def replace_first(mover):
        mover.turns.close()
        array.replace(1, tmp_path / "new")
        even_out(mover)

    monkeypatch.setattr(moving.Mover, "even_out", replace_first)
    array.compact()
    assert (array.rebuild().state, len(array.status().disks)) == ("healthy", 4)


def test_a_replaced_disk_of_a_pool_can_be_drained_instead(tmp_path):
    """This is the way out if its replacement has died or has filled up."""
    array = filled(tmp_path, "2+1", 4)
    array.replace(1, tmp_path / "new")
    shutil.rmtree(tmp_path / "new")
    assert array.drain(disk(array, 1)).packs == 0
    array.drain(tmp_path / "new")
    assert_tolerates(array, 1)


def test_a_drain_finds_its_disk_under_another_name(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    (tmp_path / "link").symlink_to(disk(array, 2))
    array.drain(tmp_path / "link")
    assert len(array.status().disks) == 3


def test_a_drain_that_is_called_off_beside_it_says_so(tmp_path, monkeypatch):
    array = filled(tmp_path, "2+1", 4)
    monkeypatch.setattr(turns, "TURN_SECONDS", 0)
    monkeypatch.setattr(turns, "sleep", once(lambda: array.add(disk(array, 2))))
    with pytest.raises(Cancelled, match="called off"):
        array.drain(2)


def test_a_pool_is_evened_out_no_further_beside_a_reader(tmp_path, small_steps):
    """The disks that shards leave get no emptier while the reader holds those back."""
    with ExitStack() as stack:
        *first, new = (stack.enter_context(mounted("tmpfs", tmp_path / name, 8)) / "disk" for name in "abcd")
        array = Array.create(tmp_path / "vault", "2+1", first, pack_size=300_000, wait=0)
        array.put("file", noise(4_000_000))
        array.add(new)
        with array.snapshot():
            array.compact()
            array.compact()
        held = Counter(seat for pack in packs(array).values() for seat in pack.seats)
        assert max(held.values()) - min(held.values()) <= 3


def test_an_add_that_was_cut_off_finishes_beside_a_reader(tmp_path):
    class CutOff(DirectoryDisk):
        def put(self, name, chunks):
            if self.location.endswith("new") and name != "label":
                raise KeyboardInterrupt
            super().put(name, chunks)

    array = filled(tmp_path, "2+1")
    with pytest.raises(KeyboardInterrupt):
        Array(array.path, opener=CutOff).add(tmp_path / "new")
    with array.snapshot():
        array.add(tmp_path / "new")
    assert len(array.status().disks) == 4


def test_a_shard_smaller_than_a_block_does_not_go_back_and_forth(tmp_path, monkeypatch):
    class OwnFilesystem(DirectoryDisk):
        def __init__(self, location):
            super().__init__(location)
            self.device = int(location[-1])

        def space(self):
            files = sum(path.is_file() for path in Path(self.location).glob("packs/*/*"))
            return Space((2 << 30) - 4096 * files, 2 << 30)

    array = Array.create(tmp_path / "vault", "1+1", 3, opener=OwnFilesystem)
    array.put("file", bytes(100))
    monkeypatch.setattr(moving.Mover, "_carry_out", lambda *_: pytest.fail("a move makes nothing more even"))
    assert array.compact().moved_shards == 0


def test_a_disk_goes_back_into_its_own_slot_beside_a_reader(tmp_path):
    array = filled(tmp_path, "2+1")
    with array.snapshot():
        array.fail(0)
        array.replace(0, tmp_path / "new")
        shutil.rmtree(disk(array, 1))
        array.replace(0, disk(array, 0))
        assert contents(array) == FILES


def test_a_disk_keeps_its_shards_when_its_first_replacement_is_replaced_and_lost(tmp_path):
    array = filled(tmp_path, "2+1")
    array.replace(0, tmp_path / "first")
    array.replace(0, tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    assert array.rebuild().state == "healthy"
    assert all((disk(array, 0) / pack.name).exists() for pack in packs(array).values())


def test_a_compaction_stops_and_keeps_the_old_packs_if_a_new_shard_cannot_be_read_back(tmp_path):
    array = Array.create(tmp_path / "vault", "2+2")
    for name in "ab":
        array.put(name, name.encode())
    old = {pack.name for pack in packs(array).values()}

    class Forgetful(DirectoryDisk):
        def read_into(self, name, offset, buffers):
            if self.location.endswith("disk1") and name.startswith("packs/") and name not in old:
                raise OSError(errno.EIO, "Input/output error")
            super().read_into(name, offset, buffers)

    with pytest.raises(Unavailable, match="disk 1 does not give back"):
        Array(array.path, opener=Forgetful).compact()
    assert {pack.name for pack in packs(array).values()} == old
    assert contents(array) == {"a": b"a", "b": b"b"}
