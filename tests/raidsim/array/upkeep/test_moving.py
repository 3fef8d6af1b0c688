"""Shards that move keep their redundancy, whatever else happens to the array or to the disks meanwhile."""

import errno
import shutil
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from raidsim import Array, Cancelled, Locked, NoQuorum, Unavailable
from raidsim.array.upkeep import moving, scrub_run, turns
from raidsim.disks import DirectoryDisk, Space
from tests.raidsim.array.upkeep.test_pools import FILES, assert_tolerates, filled, packs
from tests.raidsim.helpers import contents, disk, flip, noise, without
from tests.raidsim.mounts import mounted


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(moving, "_SHARDS_PER_STEP", 2)


def once(action):
    """A callback that acts when it is first called."""
    todo = [action]
    return lambda *_: todo and todo.pop()()


def cancel_when(condition):
    def progress(*_):
        if condition():
            raise Cancelled

    return progress


@pytest.mark.parametrize("is_first_missing", [False, True])
def test_a_repair_of_an_older_root_does_not_overwrite_a_moved_shard(tmp_path, monkeypatch, is_first_missing):
    """Two drains that are called off would leave each of two disks with another shard under the same name."""
    array = Array.create(tmp_path / "vault", "2+1", 4, wait=0)
    array.put("file", noise(30_000))
    (pack,) = packs(array).values()
    first, second, _ = (disk(array, seat) for seat in pack.seats)
    if is_first_missing:
        (first / pack.name).unlink()

    def shuffle():
        with monkeypatch.context() as patch:
            patch.setattr("raidsim.array.upkeep.pools.retire_emptied", cancel_when(lambda: True))
            for place in (first, second):
                with pytest.raises(Cancelled):
                    array.drain(place)
                array.add(place)

    do, interlude = scrub_run.ScrubRun._do, once(shuffle)
    monkeypatch.setattr(scrub_run.ScrubRun, "_do", lambda *arguments: (interlude(), do(*arguments)))
    report = array.scrub(repair=True)
    assert (array.scrub().damage, len(report.damage)) == ((), is_first_missing)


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


def test_new_data_leaves_a_replacement_its_room(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    array.replace(1, tmp_path / "new")
    array.put("more", noise(100_000))
    assert set().union(*(pack.seats for pack in packs(array).values())) == {0, 1, 2, 3}


def test_new_data_takes_a_replacement_when_another_disk_fails_during_the_put(tmp_path, monkeypatch):
    array, more, put = filled(tmp_path, "2+1", 4), noise(200_000), DirectoryDisk.put
    array.replace(1, tmp_path / "new")

    def put_no_pack_on_disk_0(self, name, chunks):
        if self.location == str(disk(array, 0)) and name.startswith("packs/"):
            raise OSError(errno.EIO, "Input/output error")
        put(self, name, chunks)

    monkeypatch.setattr(DirectoryDisk, "put", put_no_pack_on_disk_0)
    array.put("more", more)
    assert contents(array) == FILES | {"more": more}
    assert any(4 in pack.seats for pack in packs(array).values())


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


def test_a_rebuild_does_not_pass_over_a_pack_that_becomes_more_endangered(tmp_path, monkeypatch):
    array = filled(tmp_path, "2+3", 5)
    worst, other, *_ = (pack.name for pack in packs(array).values())
    for slot, name in [(0, worst), (1, worst), (0, other)]:
        (disk(array, slot) / name).unlink()
    report = array.rebuild(progress=lambda done, _: done and (disk(array, 1) / other).unlink(missing_ok=True))
    assert report.state == "healthy" and (disk(array, 0) / other).exists()


def test_a_share_of_a_scrub_does_not_vouch_for_a_replacement(tmp_path, monkeypatch):
    """Packs that are written beside it must not make up for those that it leaves out."""
    array = filled(tmp_path, "raid5", 3)
    array.scrub()
    array.replace(1, force=True)
    monkeypatch.setattr(scrub_run, "_PACKS_PER_ROUND", 1)
    array.scrub(repair=True, percent=30, progress=once(lambda: array.put("more", noise(1_200_000))))
    assert array.status().disks[1].state == "rebuilding"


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


class SmallFailingFirstDisk(DirectoryDisk):
    def space(self):
        return Space(1 << 20, 1 << 20) if self.location.endswith("disk0") else None

    def put(self, name, chunks):
        if self.location.endswith("disk0") and name.startswith("packs/"):
            raise OSError(errno.EIO, "Input/output error")
        super().put(name, chunks)


@pytest.mark.parametrize("is_stream", [False, True])
def test_a_write_is_whole_when_it_is_larger_than_the_room_of_a_disk_that_fails(tmp_path, is_stream):
    array, data = Array.create(tmp_path / "vault", disks=3, survive=2), noise(2 << 20)
    failing = Array(array.path, opener=SmallFailingFirstDisk)
    if is_stream:
        with failing.open("file", "wb") as file:
            file.write(data)
    else:
        failing.put("file", data)
    assert contents(array) == {"file": data}


def test_a_disk_does_not_get_another_slot_while_a_repair_of_an_older_root_has_it(tmp_path):
    array = filled(tmp_path, "2+1")
    other = Array(array.path)

    def rotate():
        other.replace(0, tmp_path / "new")
        other.rebuild()
        with pytest.raises(Locked, match="still in use by a scrub"):
            other.replace(1, disk(array, 0))

    interlude = once(rotate)
    assert array.scrub(repair=True, progress=lambda done, total: done and interlude()).repaired == 0
    assert other.status().disks[0].location == str(tmp_path / "new")
    other.replace(1, disk(array, 0))
    assert other.rebuild().state == "healthy"
    shutil.rmtree(disk(array, 2))
    assert contents(array) == FILES


@pytest.mark.parametrize("passphrase", [None, "secret"])
def test_a_repair_of_an_older_root_leaves_alone_a_disk_that_was_emptied_for_another_slot(
    tmp_path, passphrase
):
    """Its pins go with its folders."""
    array = filled(tmp_path, "2+1", passphrase=passphrase, tasks=1)

    def rotate():
        other = Array(array.path, passphrase=passphrase)
        other.replace(0, tmp_path / "new")
        other.rebuild()
        for path in disk(array, 0).iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        other.replace(1, disk(array, 0))
        other.rebuild()

    interlude = once(rotate)
    array.scrub(repair=True, progress=lambda done, total: done and interlude())
    assert array.status().disks[1].location == str(disk(array, 0))
    shutil.rmtree(disk(array, 2))
    assert contents(array) == FILES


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


def test_a_scrub_records_the_rot_of_a_disk_that_came_between_its_rounds(tmp_path, monkeypatch):
    monkeypatch.setattr(scrub_run, "_PACKS_PER_ROUND", 1)
    array = filled(tmp_path, "2+1")
    first, *_, last = sorted(pack.name for pack in packs(array).values())
    flip(disk(array, 0) / first, 10)

    def swap():
        array.fail(0)
        array.replace(0, tmp_path / "new")
        array.rebuild()
        flip(tmp_path / "new" / last, 10)

    keep, interlude = scrub_run.ScrubRun._keep_findings, once(swap)

    def keep_and_swap(run, **options):
        keep(run, **options)
        if run._damage and not run.repairing:
            interlude()

    monkeypatch.setattr(scrub_run.ScrubRun, "_keep_findings", keep_and_swap)
    assert len(Array(array.path).scrub().damage) == 2
    assert array.status().state == "degraded"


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
