"""Group commit, `keep_open`, put-if-absent, `in` and metadata."""

import io
import multiprocessing
import pickle
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.traffic import Traffic
from raidsim import AlreadyExists, Array, DataLoss, InvalidInput, Locked, NoSpace, NotFound
from raidsim.array.commit.ancestry import Ancestry
from raidsim.array.files import lease
from raidsim.disks import DirectoryDisk
from tests.raidsim.helpers import contents, disk, flip, noise, shards, used, without


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def seq(array):
    with array.snapshot() as view:
        return view.array.root.seq


def as_one_group(array, calls):
    """The outcomes of calls that all arrive while the array is busy."""
    with ThreadPoolExecutor(len(calls)) as threads:
        with array.batch():
            futures = []
            for call in calls:
                futures.append(threads.submit(call))
                eventually(lambda: len(array.access._group._queue) == len(futures))
        return [future.exception() or future.result() for future in futures]


@pytest.fixture(params=[False, True], ids=["default", "keep_open"])
def either(array, request):
    with Array(array.path, keep_open=request.param) as opened:
        yield opened


@pytest.fixture
def kept(array):
    with Array(array.path, keep_open=True) as opened:
        yield opened


def test_calls_that_wait_share_one_commit_and_one_pack(either):
    either.put("first", b"")
    before = seq(either)
    sources = [bytes([n]) * 1000 if n % 2 else io.BytesIO(bytes([n]) * 1000) for n in range(8)]
    as_one_group(either, [lambda n=n: either.put(f"f{n}", sources[n]) for n in range(8)])
    assert seq(either) == before + 1
    assert len(shards(either, 0)) == 2  # The data, and the catalog.
    assert contents(Array(either.path)) == {"first": b""} | {f"f{n}": bytes([n]) * 1000 for n in range(8)}


def test_a_call_that_fails_does_not_fail_its_group(either):
    either.put("old", b"0")
    outcomes = as_one_group(
        either,
        [
            lambda: either.put("a", b"1", overwrite=False),
            lambda: either.delete("old", "absent"),
            lambda: either.put("a", b"2", overwrite=False),
            lambda: either.put("a/below", b"3"),
            lambda: either.rename("a", "b"),
        ],
    )
    assert [type(each) for each in outcomes[1:]] == [NotFound, AlreadyExists, InvalidInput, type(None)]
    assert contents(either) == {"old": b"0", "b": b"1"}


def test_a_put_that_does_not_fit_fails_alone(array):
    class Small(DirectoryDisk):
        def put(self, name, chunks):
            if sum(map(len, chunks)) > 100_000:
                raise NoSpace("full")
            super().put(name, chunks)

    small, stream = Array(array.path, opener=Small), io.BytesIO(noise(1_000_000))
    calls = [lambda: small.put("a", b"1"), lambda: small.put("big", stream), lambda: small.put("b", b"2")]
    assert isinstance(as_one_group(small, calls)[1], NoSpace)
    assert contents(array) == {"a": b"1", "b": b"2"}
    assert stream.tell() == 0


def test_a_thread_waits_only_so_long_for_another_threads_batch(array):
    hasty = Array(array.path, wait=0)
    with ThreadPoolExecutor(1) as other, hasty.batch():
        assert isinstance(other.submit(hasty.put, "f", b"1").exception(), Locked)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda n: hasty.put(f"f{n}", b"1"), range(8)))
    assert len(contents(array)) == 8


def test_of_racing_puts_if_absent_exactly_one_wins(array):
    def attempt(number):
        try:
            return Array(array.path).put("lock", bytes([number]), overwrite=False) and number
        except AlreadyExists:
            return None

    with ThreadPoolExecutor(4) as threads:
        winners = [number for number in threads.map(attempt, range(4)) if number is not None]
    assert [bytes([number]) for number in winners] == [array.get("lock")]


def test_in_knows_files_folders_and_the_open_batch(either):
    either.put("a/b", b"")
    assert [name in either for name in ("a", "a/b", b"a/b", "a/", "b", "a/b/c", "", "../a")] == [True] * 4 + [
        False
    ] * 4
    with either.batch():
        either.put("c", b"1")
        either.delete("a/b")
        assert "c" in either and "a" not in either


def test_in_does_not_take_an_unreadable_array_for_an_empty_one(array):
    array.put("f", b"1")
    with without(array, *range(6)), pytest.raises(DataLoss):
        assert "f" not in array


def test_metadata_follows_a_file_until_it_is_replaced(array):
    metadata = {"colour": "grün", "empty": ""}
    assert array.put("f", noise(100), metadata=metadata).metadata == metadata
    array.snapshots.create("before")
    array.write("f", 1, b"x")
    array.copy("f", "copy")
    array.compact()
    array.put("f", b"new")
    assert {entry.name: entry.metadata for entry in array.list()} == {"copy": metadata, "f": {}}
    with array.snapshot(at="before") as view:
        assert view.stat("f").metadata == metadata


@pytest.mark.parametrize(
    "metadata", [{"a": 1}, {b"a": "b"}, ["a"], {"a": "\ud800"}, {"a" * 70_000: ""}, {"a": "b" * 70_000}]
)
def test_bad_metadata_is_refused(array, metadata):
    with pytest.raises(InvalidInput, match="metadata"):
        array.put("f", b"", metadata=metadata)


def test_a_kept_array_sees_each_commit_of_another_at_once(array, kept):
    for number in range(4):
        array.put("f", bytes([number]))
        assert kept.get("f") == bytes([number])
        kept.put("g", bytes([number]))
        assert kept.get("g") == array.get("g") == bytes([number])
    array.delete("f")
    assert "f" not in kept


def test_a_kept_array_holds_back_no_space_and_lets_go_of_the_lock(array, kept):
    kept.put("f", noise(1_000_000))
    assert kept.get("f", 0, 1)
    array.delete("f")
    assert not array.compact().deferred
    assert used(array) == 0
    kept.put("g", b"")
    kept.close()
    Array(array.path, wait=0).put("h", b"")


def test_a_read_that_meets_a_sweep_is_made_again(array, kept, caplog):
    array.put("f", b"old")

    def read(view):
        if view.stat("f").size == 3:
            array.put("f", b"newer")
        return view.get("f")

    assert kept.access.read(read) == b"newer"
    assert not caplog.records


def test_an_election_that_meets_a_sweep_is_made_again(array, kept, caplog, monkeypatch):
    """The last commit of a long-absent disk is looked up in the catalog, which a writer merges away meanwhile."""
    array.put("f", b"old")
    with without(array, 0):
        for number in range(40):
            array.put("g", bytes([number]))
    disks_of = Ancestry._disks_of

    def after_a_sweep(ancestry, root):
        monkeypatch.setattr(Ancestry, "_disks_of", disks_of)
        array.put("f", b"newer")
        array.compact()
        caplog.clear()
        return disks_of(ancestry, root)

    monkeypatch.setattr(Ancestry, "_disks_of", after_a_sweep)
    assert kept.get("f") == b"newer"
    assert not caplog.records


def test_a_kept_array_names_real_damage(kept, caplog):
    kept.put("f", data := noise(100_000))
    for slot in range(2):
        flip(shards(kept, slot + 1)[0], 10)
    assert kept.get("f") == data
    assert "has damaged or missing blocks" in caplog.text


def test_a_busy_writer_lets_another_in(array, kept, monkeypatch):
    monkeypatch.setattr(lease, "_LONGEST_STREAK_SECONDS", 3600)
    stop = threading.Event()

    def write_on():
        while not stop.is_set():
            kept.put("busy", b"1")

    with ThreadPoolExecutor(2) as threads:
        writers = [threads.submit(write_on) for _ in range(2)]
        try:
            eventually(lambda: "busy" in array)
            array.snapshots.create("meanwhile")
        finally:
            stop.set()
    assert [writer.result() for writer in writers] == [None, None]
    assert [each.name for each in kept.snapshots.list()] == ["meanwhile"]


def test_a_disk_that_returns_gets_the_very_next_write(kept):
    with without(kept, 3):
        kept.put("early", b"1")
        assert kept.last_write.unusable_slots == (3,)
    kept.put("late", data := noise(10_000))
    assert kept.last_write.unusable_slots == ()
    with without(kept, 0, 1):
        assert Array(kept.path).get("late") == data


def test_a_kept_array_goes_on_through_lost_disks_and_its_own_upkeep(array):
    with Array(array.path, keep_open=True, wait=0) as kept:
        kept.put("a", noise(10_000))
        for slot in 1, 4:
            shutil.rmtree(disk(kept, slot))
        kept.put("b", b"2")
        assert kept.last_write.unusable_slots == (1, 4)
        for slot in 1, 4:
            kept.replace(slot)
            kept.put("c", b"3")
        assert kept.rebuild().state == "healthy"
        assert kept.get("a") == noise(10_000)


def test_a_kept_array_can_be_pickled_and_forked(kept):
    kept.put("parent", b"1")
    child = multiprocessing.get_context("fork").Process(target=kept.put, args=("child", b"2"))
    child.start()
    child.join()
    with pickle.loads(pickle.dumps(kept)) as copy:
        copy.put("copy", b"3")
    assert [entry.name for entry in kept.list()] == ["child", "copy", "parent"]


@pytest.mark.parametrize(("count", "size"), [(3000, 1000), (20, 300_000)])
@pytest.mark.parametrize("way", ["keep_open", "snapshot", "open"])
def test_small_files_in_order_fetch_each_block_once(array, count, size, way):
    files = {f"f{number:05}": noise(size, number) for number in range(count)}
    with array.batch():
        for name, data in files.items():
            array.put(name, data)
    traffic = Traffic()
    with Array(array.path, keep_open=way == "keep_open", opener=traffic) as reader, reader.snapshot() as view:
        read = {"keep_open": reader.get, "snapshot": view.get, "open": lambda name: view.open(name).read()}[
            way
        ]
        assert all(read(name) == data for name, data in files.items())
    assert traffic.read_by_disk().total() <= 1.2 * count * size
