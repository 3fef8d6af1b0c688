"""Arrays, sources and destinations on the filesystems that people have: real mounts, or else injected errors."""

import errno
import fcntl
import os
import stat
import time

import pytest

from raidsim import Array, Unavailable
from raidsim.disks import DirectoryDisk
from raidsim.support import filesystems
from tests.raidsim.helpers import contents, flip, noise, picture, shards
from tests.raidsim.mounts import KINDS, mounted


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(filesystems, "_warned", set())


@pytest.fixture(scope="module", params=KINDS)
def volume(request, tmp_path_factory):
    with mounted(request.param, tmp_path_factory.mktemp("mount") / request.param) as point:
        yield point


def files_in(top):
    return {str(path.relative_to(top)): path.read_bytes() for path in top.rglob("*") if path.is_file()}


def failing(code):
    def call(*_, **__):
        raise OSError(code, os.strerror(code))

    return call


def test_an_array_is_written_damaged_and_repaired(volume):
    array = Array.create(volume / "vault", "raid5", 3)
    for seed in 1, 2:
        array.put("f", data := noise(700_000, seed))
    flip(shards(array, 1)[0], 1000)
    assert array.scrub().state == "degraded"
    array.scrub(repair=True)
    array.compact()
    assert (array.scrub().state, contents(array)) == ("healthy", {"f": data})


def test_the_writer_and_the_readers_see_each_other(volume):
    (volume / "disk").mkdir()
    one, other = (DirectoryDisk(str(volume / "disk")) for _ in range(2))
    one.put("label", [b"x"])
    one.put("roots/1", [b"x"])
    assert one.lock() and not other.lock() and not one.is_pinned()
    other.pin()
    assert one.is_pinned()
    one.close()
    assert other.lock()
    other.close()


def test_a_tree_is_restored_and_restored_again(volume, array):
    stored = {"a": b"1", "sub/b": noise(300_000), "sub/empty": b""}
    with array.batch():
        for name, data in stored.items():
            array.put(f"t/{name}", data)
    for _ in range(2):
        assert array.restore("t", volume / "out", force=True).files == 3
        assert files_in(volume / "out") == stored
        (volume / "out/a").write_bytes(b"spoilt")
    array.restore("t/a", volume / "single")
    assert abs((volume / "single").stat().st_mtime_ns - array.stat("t/a").mtime_ns) <= 2 * 10**9


def test_names_that_differ_only_in_case_never_overwrite_each_other(volume, array, caplog):
    with array.batch():
        for name in "Dir/x", "dir/y", "Scan", "scan":
            array.put(f"t/{name}", name.encode())
    for _ in range(2):
        if volume.name == "exfat":
            with pytest.raises(Unavailable, match="1 names"):
                array.restore("t", volume / "twins", force=True)
            assert "t/scan was not restored" in caplog.text
            assert files_in(volume / "twins") == {"Dir/x": b"Dir/x", "Dir/y": b"dir/y", "Scan": b"Scan"}
        else:
            assert array.restore("t", volume / "twins", force=True).files == 4
            assert all(name.encode() == data for name, data in files_in(volume / "twins").items())


def test_an_edit_that_keeps_size_and_time_is_found_whatever_ctime_does(volume, array):
    for data in b"first", b"other":
        (volume / "source").write_bytes(data)
        os.utime(volume / "source", (1e9, 1e9))
        time.sleep(0.06)  # Past the clock's tick, so that ctime would count as proof.
        report = array.store(volume / "source")
        assert (report.files, array.get("source")) == (1, data)
    assert report.possible_rot == (str(volume / "source"),)
    assert array.store(volume / "source").unchanged == 1


def test_a_dropped_cache_shows_rot_on_the_medium(tmp_path):
    data = noise(100_000)
    with mounted("ext4", tmp_path / "loop") as point:
        disk = DirectoryDisk(str(point))
        disk.put("label", [data])
        flip(image := tmp_path / "loop.img", image.read_bytes().index(data[:4096]))
        for name in "label", "missing":
            disk.drop_cache(name)
        assert disk.get("label", 0, len(data)) == bytes([data[0] ^ 4]) + data[1:]
        disk.close()


@pytest.mark.parametrize("code", [errno.EINVAL, errno.EOPNOTSUPP, errno.EIO])
def test_without_folder_sync_it_works_and_says_so_once_but_eio_is_fatal(array, monkeypatch, caplog, code):
    fsync = os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (failing(code) if os.path.isdir(fd) else fsync)(fd))
    if code == errno.EIO:
        with pytest.raises(Unavailable, match="Input/output"):
            array.put("f", b"data")
    else:
        array.put("f", b"data")
        assert (array.get("f"), caplog.text.count("cannot sync folders")) == (b"data", 1)


@pytest.mark.parametrize("code", [errno.ENOTSUP, errno.EIO])
def test_without_a_full_sync_a_plain_one_is_made(array, tmp_path, monkeypatch, caplog, code):
    array.put("f", b"data")
    synced = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", failing(code))
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append(stat.S_IFMT(os.fstat(fd).st_mode)))
    if code == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            array.restore("f", tmp_path / "out")
        assert not (tmp_path / "out").exists()
    else:
        array.restore("f", tmp_path / "out")
        assert (synced[-2:], caplog.text.count("drive's cache")) == ([stat.S_IFREG, stat.S_IFDIR], 1)


@pytest.mark.parametrize(("call", "word"), [("chmod", "modes"), ("utime", "times")])
def test_without_modes_or_times_the_bytes_arrive(array, tmp_path, monkeypatch, caplog, call, word):
    array.put("t/f", b"data")
    monkeypatch.setattr(os, call, failing(errno.EOPNOTSUPP))
    array.restore("t", tmp_path / "out")
    array.restore("t/f", tmp_path / "out/g")
    assert files_in(tmp_path / "out") == {"f": b"data", "g": b"data"}
    assert caplog.text.count(f"does not let {word} be set") == 1


def test_without_a_sync_of_the_whole_filesystem_each_file_is_synced_before_it_is_named(
    array, tmp_path, monkeypatch
):
    array.put("t/sub/f", b"data")
    calls, rename = [], os.rename
    monkeypatch.setattr(filesystems, "family_of", lambda _: "other")
    monkeypatch.setattr(os, "fsync", lambda fd: calls.append(os.fstat(fd).st_ino))
    monkeypatch.setattr(os, "rename", lambda *paths, **at: calls.append("rename") or rename(*paths, **at))
    array.restore("t", tmp_path / "out")
    before, after = calls[: calls.index("rename")], calls[calls.index("rename") :]
    assert {(tmp_path / name).stat().st_ino for name in ("out", "out/sub", "out/sub/f")} <= set(before)
    assert tmp_path.stat().st_ino in after


def test_without_locks_an_array_is_read_but_not_written_and_never_lost(array, monkeypatch, caplog):
    array.put("f", data := noise(1_000_000))
    before = picture(array.path)
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    assert (array.get("f"), caplog.text.count("has no file locks")) == (data, 1)
    with pytest.raises(Unavailable, match="no file locks"):
        array.put("g", b"")
    assert picture(array.path) == before
    for slot in range(6):  # As a writer on another machine might.
        shards(array, slot)[0].unlink()
    with pytest.raises(Unavailable, match="no lock kept"):
        array.get("f")
