"""Maintenance and readers beside writers: nobody waits long, and nobody holds back more than it needs."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from raidsim import Array
from raidsim.array.catalog import inventory
from raidsim.array.upkeep import scrub_run, turns
from raidsim.disks import DirectoryDisk
from tests.faults.world import Sequential
from tests.raidsim.helpers import contents, disk, flip, noise, shards, used


@pytest.fixture
def pool(tmp_path):
    array = Array.create(tmp_path / "vault", "2+1", 4, pack_size=10_000, wait=0)
    with array.batch():
        for index in range(20):
            array.put(f"f{index}", noise(5000, index))
    return array


@pytest.mark.parametrize("work", ["repair", "rebuild"])
def test_writers_go_on_beside_a_repair(pool, monkeypatch, work):
    monkeypatch.setattr(scrub_run, "_PACKS_PER_ROUND", 3)
    monkeypatch.setattr(inventory, "_FEW_SHARDS", 0)
    expected = contents(pool)
    flip(shards(pool, 0)[0], 0)
    if work == "rebuild":
        pool.scrub(repair=True)
        shutil.rmtree(disk(pool, 1))
        pool.replace(1)

    def write(done, _):
        name = min(expected)
        pool.delete(name)
        del expected[name]
        pool.put(f"new{done}", expected.setdefault(f"new{done}", b"beside"))

    report = pool.scrub(repair=True, progress=write) if work == "repair" else pool.rebuild(progress=write)
    assert (report.state, pool.scrub().state, contents(pool)) == ("healthy", "healthy", expected)
    assert any(name.startswith("new") for name in expected)


@pytest.mark.parametrize("work", ["compact", "drain", "reshape"])
def test_writers_get_their_turn_while_data_moves(pool, monkeypatch, work):
    pool.delete(*(f"f{index}" for index in range(0, 20, 2)))
    expected, changes = contents(pool), iter(range(6))

    def write(_):
        if (index := next(changes, None)) is not None:
            old, new = min(expected), f"renamed{index}"
            pool.rename(old, new)
            pool.write(new, 0, b"changed")
            expected[new] = b"changed" + expected.pop(old)[7:]

    monkeypatch.setattr(turns, "TURN_SECONDS", 0)
    monkeypatch.setattr(turns, "sleep", write)
    monkeypatch.setattr(turns, "_RECORDS_PER_TURN", 0)
    {"compact": pool.compact, "drain": lambda: pool.drain(2), "reshape": lambda: pool.reshape("2+2")}[work]()
    assert next(changes, None) is None
    assert (contents(pool), pool.scrub().state, pool.status().reshaping) == (expected, "healthy", False)


def test_a_reader_holds_back_only_what_it_can_see_and_the_next_commit_frees_that(array):
    array.put("seen", data := noise(1_000_000))
    with array.open("seen") as file:
        array.delete("seen")
        for _ in range(3):
            array.put("later", noise(2_000_000))
            array.delete("later")
        assert 1_500_000 < used(array) < 1_520_000
        assert file.read() == data
    array.put("small", b"")
    assert used(array) < 20_000


def test_a_reader_keeps_the_shards_that_are_moved_under_it(pool, tmp_path):
    with pool.snapshot() as snapshot:
        pool.add(tmp_path / "new")
        assert pool.compact().moved_shards
        shutil.rmtree(disk(pool, 0))
        assert [snapshot.get(f"f{index}") for index in range(20)] == [
            noise(5000, index) for index in range(20)
        ]
        assert not snapshot.disks.damaged - {0}


def test_a_reader_that_comes_during_a_commit_is_not_forgotten(array):
    array.put("f", data := noise(1_000_000))
    array.put("other", b"")
    readers = []

    class Overtaken(DirectoryDisk):
        def put(self, name, chunks):
            if name.startswith("packs/") and self.location.endswith("0") and not readers:
                with ThreadPoolExecutor(1) as other:
                    readers.append(other.submit(Array(array.path, runtime=Sequential()).open, "f").result())
            super().put(name, chunks)

    Array(array.path, opener=Overtaken).delete("f")
    with readers[0] as file:
        assert file.read() == data
    array.put("small", b"")
    assert used(array) < 20_000


def test_compaction_can_spare_packs_with_little_dead_space(array):
    for group, dead in ("a", 1000), ("b", 500_000):
        with array.batch():
            array.put(f"{group}-live", noise(1_000_000))
            array.put(f"{group}-dead", noise(dead))
        array.delete(f"{group}-dead")
    small_packs = Array(array.path, pack_size=2_000_000)
    assert small_packs.compact(max_unused=0.05).moved_bytes == 1_000_000
    assert small_packs.compact().moved_bytes == 1_000_000


def test_dead_bytes_do_not_hide_behind_copies(array):
    with array.batch():
        array.put("large", noise(900_000))
        array.put("small", noise(100_000))
        for index in range(12):
            array.copy("small", f"copy{index}")
    array.delete("large")
    assert array.compact().moved_bytes == 100_000
    assert (used(array) < 160_000, array.compact().moved_bytes) == (True, 0)


def test_status_gives_the_last_scrub_and_the_oldest_unchecked_data(pool):
    def is_now(time):
        return abs(time - datetime.now(UTC)) < timedelta(minutes=10)

    before = pool.status()
    assert before.last_scrub is None and is_now(before.oldest_unchecked)
    pool.scrub()
    assert is_now(pool.status().last_scrub) and pool.status().oldest_unchecked >= before.oldest_unchecked
