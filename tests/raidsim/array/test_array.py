"""The Array's calls: names, streams, ranges, partial writes and batches."""

import io
import os
import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_128_hexdigest

from raidsim import Array, DataLoss, InvalidInput, NotFound
from raidsim.disks import DirectoryDisk
from tests.raidsim.helpers import BLOCK, contents, noise, picture, used, without


class Dribble:
    """A stream with nothing but `read`, which gives little at a time."""

    def __init__(self, data, error=None):
        self.data, self.error = io.BytesIO(data), error

    def read(self, size):
        chunk = self.data.read(min(size, 7777))
        if self.error and not chunk:
            raise self.error
        return chunk


def test_any_buffer_or_stream_is_stored(array):
    data = noise(60_000)
    numbers = np.frombuffer(data, np.uint32).reshape(100, -1)
    for source in (bytearray(data), memoryview(data), numbers, np.asfortranarray(numbers), Dribble(data)):
        entry = array.put("f", source)
        assert (array.get("f"), entry.size, entry.digest) == (data, len(data), xxh3_128_hexdigest(data))


def test_bad_calls_change_nothing(array):
    array.put("d/f", b"data")
    before = picture(array.path)
    calls = [
        lambda name=name: array.put(name, b"") for name in ("", "/abs", "a/../b", "a//b", "a\0", "x" * 256, 7)
    ]
    calls += [
        lambda: array.put("d", b""),
        lambda: array.put("d/f/g", b""),
        lambda: array.put("g", "text"),
        lambda: array.put("g", io.StringIO("text")),
        lambda: array.write("d/f", 5, b"gap"),
        lambda: array.write("d/f", -1, b"x"),
        lambda: array.write("missing", 0, b"x"),
        lambda: array.delete("d"),
        lambda: array.delete("d/f", "missing"),
        lambda: array.get("d"),
        lambda: array.get("d/f", 5),
        lambda: array.scrub(percent=0),
    ]
    for call in calls:
        with pytest.raises(InvalidInput):
            call()
    assert picture(array.path) == before


def test_a_source_that_fails_leaves_the_old_file_and_no_garbage(array):
    array.put("f", b"old")
    before = used(array)
    with pytest.raises(ConnectionError):
        Array(array.path, pack_size=10_000).put("f", Dribble(noise(100_000), ConnectionError()))
    assert (contents(array), used(array)) == ({"f": b"old"}, before)


def test_listing(array):
    with array.batch():
        for name in ("a.txt", "a/b/c", "a/d", "ab"):
            array.put(name, name.encode())
        array.make_folder("a/empty")
        array.make_folder("a/b")
    assert [entry.name for entry in array.list("a/")] == ["a/b/c", "a/d", "a/empty"]
    assert [entry.size for entry in array.list()] == [5, 3, 0, 5, 2]
    with array.snapshot() as snapshot:
        assert [(e.name, e.kind) for e in snapshot.children()] == [
            ("a", "folder"),
            ("a.txt", "file"),
            ("ab", "file"),
        ]
    assert array.delete("a", recursive=True) == 2
    assert (array.status().files, array.status().stored_bytes) == (2, 7)
    with pytest.raises(NotFound):
        array.stat("a")


@pytest.mark.parametrize("level", ["raid3", "raid6"])
def test_random_reads_match_the_source(tmp_path, level):
    array = Array.create(tmp_path / "vault", level, 4, pack_size=1_600_000)
    array.put("f", data := noise(5_000_000))
    choose = random.Random(1)
    with without(array, 1), array.open("f") as file:
        for _ in range(60):
            start, length = choose.randrange(len(data)), int(10 ** choose.uniform(0, 6.5))
            assert file.seek(start - len(data), os.SEEK_END) == start
            assert file.read(length) == array.get("f", start, length) == data[start : start + length]
        file.seek(0)
        assert b"".join(file) == data
        assert (file.seek(10**9), file.read()) == (10**9, b"")


@pytest.mark.parametrize("whence", [os.SEEK_DATA, os.SEEK_HOLE])
def test_a_seek_for_holes_is_refused_as_by_a_file_that_cannot_do_it(array, whence):
    array.put("f", b"abc")
    with array.open("f") as file:
        with pytest.raises(OSError, match="whence"):
            file.seek(1, whence)
        assert file.read() == b"abc"


def test_a_small_read_fetches_one_block(array):
    array.put("f", noise(40 * BLOCK))
    sizes = []

    class Counting(DirectoryDisk):
        def read_into(self, name, offset, buffers):
            sizes.append(sum(map(len, buffers)))
            super().read_into(name, offset, buffers)

    Array(array.path, opener=Counting).get("f", 13 * BLOCK + 5, 100)
    assert [size for size in sizes if size > 10_000] == [BLOCK + 16]


def test_the_digest_catches_what_block_tags_cannot(array, tmp_path):
    with array.batch():
        array.put("t/f", noise(1000))
        node = array.access.open_batch.catalog.node(b"ft\0f")
        array.access.open_batch.changes[b"ft\0f"] = node._replace(digest=b"x" * 16).encode()
    for read in (
        lambda: array.get("t/f"),
        lambda: array.open("t/f").read(),
        lambda: array.restore("t", tmp_path / "t"),
    ):
        with pytest.raises(DataLoss) as caught:
            read()
        assert caught.value.lost == ("t/f",)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=300)), max_size=8))
def test_writes_act_as_on_a_bytearray(tmp_path_factory, writes):
    array = Array.create(tmp_path_factory.mktemp("w") / "vault", "raid5", 3, pack_size=200)
    array.put("f", model := bytearray(noise(500)))
    for where, data in writes:
        offset = int(where * len(model))
        model[offset : offset + len(data)] = data
        assert array.write("f", offset, data).size == len(model)
    assert array.get("f") == model
    array.compact()
    assert array.get("f") == model


def test_a_write_costs_what_it_changes(array):
    array.put("f", noise(8_000_000))
    before = used(array)
    assert array.write("f", 1_000_000, b"patch").digest is None
    assert used(array) - before < 3000


def test_a_batch_is_all_or_nothing_and_sees_itself(array):
    array.put("old", b"1")
    before = used(array)
    with pytest.raises(ZeroDivisionError), array.batch():
        array.put("new", b"2")
        array.write("new", 1, b"3")
        array.delete("old")
        assert contents(array) == {"new": b"23"}
        raise ZeroDivisionError
    assert (contents(array), used(array)) == ({"old": b"1"}, before)


def test_a_folder_and_a_file_can_trade_places_in_a_batch(array):
    with array.batch():
        array.put("a/b/c", b"1")
        array.delete("a", recursive=True)
        array.put("a", b"2")
        with pytest.raises(InvalidInput, match="no folder"):
            array.put("a/b/d", b"3")
        with pytest.raises(InvalidInput, match="inside a batch"):
            array.compact()
    assert contents(array) == {"a": b"2"}


def test_a_large_catalog_stays_in_few_segments_and_finds_everything(array):
    choose, model = random.Random(2), {}
    for _ in range(30):
        with array.batch():
            for name in choose.sample(sorted(model), len(model) // 40):
                array.delete(name)
                del model[name]
            for _ in range(choose.choice((1, 40, 700))):
                name = f"d{choose.randrange(9)}/{choose.randrange(6000)}"
                array.put(name, model.setdefault(name, b"") + name.encode())
                model[name] += name.encode()
    with array.snapshot() as snapshot:
        assert 1 < len(snapshot.array.root.catalog) <= 8
    assert contents(array) == model
    assert array.status().files == len(model)


def test_an_array_pickles(array):
    array.put("f", b"x")
    assert pickle.loads(pickle.dumps(array)).get("f") == b"x"
