"""A scrub or a rebuild holds no lock, so shards and disks may change places while it runs."""

import shutil

import pytest

from raidsim import Array, Cancelled, Locked
from raidsim.array.upkeep import scrub_run
from tests.raidsim.array.upkeep.helpers import FILES, cancel_when, filled, once, packs
from tests.raidsim.helpers import contents, disk, flip, noise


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
