"""Real trees go in, and nothing is passed over in silence."""

import errno
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from raidsim import Array, Cancelled, InvalidInput
from raidsim.array.packs.diskset import DiskSet
from raidsim.array.trees import ingest
from tests.raidsim.helpers import contents, noise, picture, shards, used


def test_a_second_put_stores_only_what_changed(array, tree):
    array.store(tree)
    before, times = used(array), (tree / "deep.txt").stat()
    disguised = noise(times.st_size, 99)
    (tree / "deep.txt").write_bytes(disguised)
    os.utime(tree / "deep.txt", ns=(times.st_atime_ns, times.st_mtime_ns))
    (tree / "big").chmod(0o600)
    report = array.store(tree)
    assert (report.files, report.unchanged) == (1, 11)
    assert used(array) - before < 200_000
    assert (array.get("tree/deep.txt"), array.stat("tree/big").mode) == (disguised, 0o600)
    assert array.store(tree, force=True).unchanged == 4  # The links.


def test_a_file_whose_stored_copy_is_lost_is_not_skipped(array, tree):
    array.store(tree / "big")
    for slot in range(3):
        shards(array, slot)[0].unlink()
    assert array.store(tree / "big").files == 1
    assert array.get("big") == (tree / "big").read_bytes()


def test_a_survey_takes_over_from_many_lookups_and_finds_the_same(tmp_path, monkeypatch):
    (top := tmp_path / "t").mkdir()
    for number in range(30):
        (top / f"{number:02}").write_bytes(noise(1000, number))
    array = Array.create(tmp_path / "v", "2+1", pack_size=1000)
    array.store(top)
    for shard in shards(array, 0):
        if shard.read_bytes()[:500] in (noise(1000, 1)[:500], noise(1000, 20)[:500]):
            shard.unlink()
            Path(str(shard).replace("disk0", "disk1")).unlink()
    lookups, odd_shards = [], DiskSet.odd_shards
    monkeypatch.setattr(DiskSet, "odd_shards", lambda *both: lookups.append(both) or odd_shards(*both))
    monkeypatch.setattr("raidsim.array.trees.soundness._FEWEST_LOOKUPS", 5)
    assert array.store(top).files == 2 and len(lookups) < 10
    assert array.scrub().state == "healthy"


def test_special_unreadable_and_changing_files_are_named(array, tmp_path, monkeypatch):
    (top := tmp_path / "t").mkdir()
    monkeypatch.chdir(top)
    for name in ("fine", "grows", "secret"):
        Path(name).write_bytes(noise(1_000_000))
    os.mkfifo("pipe")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket")
    real_open = os.open

    def guarded(path, *arguments, **options):
        if os.fsdecode(path).endswith("secret"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **options)

    def meddle(done, total):
        if done > 1_000_000:
            with open("grows", "ab") as file:
                file.write(bytes(600_000))

    monkeypatch.setattr(os, "open", guarded)
    report = array.store(".", progress=meddle)
    assert [Path(each.path).name for each in report.skipped] == ["pipe", "socket"]
    assert {Path(each.path).name: each.reason for each in report.failed} == {
        "grows": "it changed while it was being read",
        "secret": "Permission denied",
    }
    assert list(contents(array)) == ["t/fine"]


def test_the_array_is_not_stored_in_itself(array, tmp_path):
    (tmp_path / "f").write_bytes(b"x")
    report = array.store(tmp_path, name="all")
    assert [each.path for each in report.skipped] == [os.path.realpath(array.path)]
    assert contents(array) == {"all/f": b"x"}


def test_bad_sources_change_nothing(array, tree, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "big").touch()
    array.put("taken/below", b"")
    before = picture(array.path)
    for sources, name, cause in [
        ([tree, tmp_path / "missing"], None, "does not exist"),
        ([tmp_path / "pipe"], None, "no file or folder"),
        ([tree / "big", tmp_path / "big"], None, "both be stored"),
        ([tree, tmp_path / "big"], "x", "one name"),
        ([Path(array.path, "disk0")], None, "array itself"),
        ([tree], "../up", "relative path"),
        ([tree / "big"], "taken", "stored as a folder"),
        ([tree], "taken/below/tree", "no folder"),
    ]:
        with pytest.raises(InvalidInput, match=cause):
            array.store(*sources, name=name)
    assert picture(array.path) == before


def test_an_interrupted_put_keeps_its_checkpoints_and_says_so(array, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ingest, "CHECKPOINT_RECORDS", 5)
    (top := tmp_path / "t").mkdir()
    for index in range(20):
        (top / f"{index:02}").write_bytes(noise(100, index))
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        array.store(top, progress=lambda done, _: done > 1200 and cancel.set(), cancel=cancel)
    assert len(array.list()) == 9
    assert "9 files committed" in caplog.text
    report = array.store(top)
    assert (report.files, report.unchanged) == (11, 9)


@pytest.mark.parametrize("force", [False, True])
def test_new_bytes_under_the_old_size_and_time_are_named_as_possible_rot(array, tmp_path, kplusm, force):
    (top := tmp_path / "t").mkdir()
    for data, edited in (b"sound", 1e9), (b"s0und", 2e9):
        for name, mtime in ("rots", 1e9), ("edited", edited):
            (top / name).write_bytes(data)
            os.utime(top / name, (mtime, mtime))
        result = kplusm("put", array.path, top, "--json", *(["--force"] if force else []))
    assert (result.code, result.json["possible_rot"]) == (0, [str(top / "rots")])
    assert result.err.count("possible rot") == 1


@pytest.mark.parametrize("path", ["/proc/version", "/sys/kernel/mm/transparent_hugepage/enabled"])
def test_a_file_whose_stated_size_is_false_is_stored_whole(array, path):
    if not os.path.exists(path):
        pytest.skip(f"needs {path}")
    for _ in range(2):
        assert array.store(path, name="copy").failed == ()
        assert array.get("copy") == Path(path).read_bytes()


def test_a_time_past_2262_is_kept(array, tmp_path):
    (source := tmp_path / "f").touch()
    os.utime(source, ns=(0, 10**19))
    array.store(source)
    array.restore("f", tmp_path / "out")
    assert (tmp_path / "out").stat().st_mtime_ns == source.stat().st_mtime_ns


def test_storing_a_restored_tree_again_keeps_the_metadata_of_what_is_unchanged(array, tmp_path):
    for name in "same", "edited":
        array.put(f"tree/{name}", b"old", metadata={"from": "a program"})
    array.restore("tree", tmp_path / "tree")
    (tmp_path / "tree" / "edited").write_bytes(b"newer")
    array.store(tmp_path / "tree")
    assert [entry.metadata for entry in array.list()] == [{}, {"from": "a program"}]


def understate_size(monkeypatch, source, size):
    inode, fstat = source.stat().st_ino, os.fstat

    def understating(descriptor):
        status = fstat(descriptor)
        fields = {name: getattr(status, name) for name in dir(status) if name.startswith("st_")}
        return SimpleNamespace(**fields | {"st_size": size}) if status.st_ino == inode else status

    monkeypatch.setattr(os, "fstat", understating)


def test_a_worker_does_not_store_the_start_of_a_file_that_understates_its_size(tmp_path, monkeypatch):
    (source := tmp_path / "source").write_bytes(bytes(range(256)) * 40)
    understate_size(monkeypatch, source, 4096)
    path = Array.create(tmp_path / "other", "2+1").path
    with ThreadPoolExecutor(1) as executor:
        report = Array(path, executor=executor).store(source)
    assert (len(report.failed), Array(path).list()) == (1, [])


def test_the_start_of_a_sparse_file_that_understates_its_size_is_not_stored(tmp_path, monkeypatch):
    with open(source := tmp_path / "source", "wb") as file:
        file.seek(8 << 20)
        file.write(bytes(range(256)) * 40)
    understate_size(monkeypatch, source, (8 << 20) + 4096)
    array = Array.create(tmp_path / "other", "2+1")
    assert (len(array.store(source).failed), array.list()) == (1, [])


@pytest.mark.parametrize("options", [{}, {"force": True}, {"delete": True}, {"dry_run": True}])
def test_a_named_link_whose_drive_has_gone_does_not_replace_the_stored_file(array, tmp_path, options):
    (target := tmp_path / "on the drive").write_bytes(b"the only copy")
    (source := tmp_path / "keys").symlink_to(target)
    array.store(source)
    target.unlink()
    report = array.store(source, **options)
    assert (report.files, ["leads nowhere" in each.reason for each in report.failed]) == (0, [True])
    assert array.get("keys") == b"the only copy"


@pytest.mark.parametrize("litter", [[], [".DS_Store"], ["a.lock"], [".kplusm-0123.tmp"]])
@pytest.mark.parametrize("options", [{}, {"delete": True}, {"dry_run": True}])
def test_a_named_file_that_has_become_an_empty_folder_stays_stored(array, tmp_path, options, litter):
    array.put("keys", b"the only copy")
    (tmp_path / "keys").mkdir()
    for name in litter:
        (tmp_path / "keys" / name).touch()
    report = array.store(tmp_path / "keys", exclude=["*.lock"], **options)
    assert ["empty folder" in each.reason for each in report.failed] == [True]
    assert array.get("keys") == b"the only copy"
