"""Trees come out as they went in, and nothing is written where it should not be."""

import errno
import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from raidsim import AlreadyExists, Array, Cancelled, InvalidInput, Unavailable
from raidsim.array.records.node import FILE, LINK, Node
from raidsim.support import posix
from tests.raidsim.helpers import contents, noise, picture, shards, without
from tests.raidsim.mounts import mounted


@pytest.mark.parametrize("pack_size", [64 << 20, 100_000])
def test_a_tree_comes_back_exactly(array, tree, tmp_path, pack_size):
    report = Array(array.path, pack_size=pack_size).store(tree)
    assert (report.files, report.skipped, report.failed) == (12, (), ())
    with without(array, 1, 2):
        assert array.restore("tree", tmp_path / "out").files == 12
    assert picture(tmp_path / "out") == picture(tree)


@pytest.mark.parametrize("name", ["big", "empty", "dangling", "empty folder", "deep/er"])
def test_any_part_of_a_tree_can_be_restored_alone(array, tree, tmp_path, name):
    array.store(tree)
    array.restore(f"tree/{name}", tmp_path / "out")
    assert picture(tmp_path / "out") == picture(tree / name)


def test_restore_overwrites_only_when_forced_and_follows_no_link(array, tree, tmp_path):
    array.store(tree)
    out, outside = tmp_path / "out", tmp_path / "outside"
    out.mkdir()
    outside.mkdir()
    (out / "deep").symlink_to(outside)
    (out / "big").symlink_to(outside / "victim")
    (out / "mine").write_bytes(b"kept")
    for name, dest in ("tree", out), ("tree/big", out / "mine"):
        with pytest.raises(AlreadyExists, match="exists") as refusal:
            array.restore(name, dest)
        assert refusal.value.remedy.name == "overwrite"
    for _ in range(2):
        array.restore("tree", out, force=True)
    assert list(outside.iterdir()) == []
    restored = picture(out)
    assert restored.pop(b"mine")[2] == b"kept"
    assert restored == picture(tree)


def test_a_link_named_as_the_destination_of_a_tree_is_followed(array, tree, tmp_path):
    array.store(tree)
    (tmp_path / "big drive").mkdir()
    (tmp_path / "out").symlink_to("big drive")
    array.restore("tree", tmp_path / "out")
    assert picture(tmp_path / "big drive") == picture(tree)


def test_a_file_goes_into_a_linked_folder_even_when_it_is_forced(array, tmp_path):
    array.put("f", b"new")
    (tmp_path / "real").mkdir()
    (tmp_path / "real/f").write_bytes(b"old")
    (tmp_path / "link").symlink_to("real")
    array.restore("f", tmp_path / "link", force=True)
    assert (tmp_path / "real/f").read_bytes() == b"new"


def test_a_drive_that_counts_as_empty_keeps_what_is_in_its_system_folders(array, tmp_path):
    with array.batch():
        for name in (
            ".DS_Store",
            "lost+found/f",
            "lost+found/g/inner",
            "lost+found/._h",
            "lost+found/new",
            "photo",
        ):
            array.put(f"t/{name}", b"stored")
    (out := tmp_path / "out").joinpath("lost+found").mkdir(parents=True)
    for name in ".DS_Store", "lost+found/f", "lost+found/g", "lost+found/._h":
        (out / name).write_bytes(b"mine")
    with pytest.raises(Unavailable, match=r"3 names .*it exists"):
        array.restore("t", out)
    assert sorted(
        path.name for path in out.rglob("*") if path.is_file() and path.read_bytes() == b"mine"
    ) == ["._h", "f", "g"]
    assert (out / "lost+found/new").read_bytes() == (out / "photo").read_bytes() == b"stored"


@pytest.mark.parametrize("gone", ["mnt/a/disk", "mnt/a"])
def test_restore_writes_nothing_where_an_absent_disk_belongs(tmp_path, gone):
    home = tmp_path / "home"
    for name in "abc":
        (home / "mnt" / name).mkdir(parents=True)
    array = Array.create(tmp_path / "other", "raid5", [home / "mnt" / name / "disk" for name in "abc"])
    array.put("t/mnt/a/disk/f", b"hidden by the next mount")
    (home / gone).rename(tmp_path / "away")
    with pytest.raises(Unavailable, match="array itself"):
        array.restore("t", home, force=True)
    assert not (home / "mnt/a/disk").exists()


@pytest.mark.parametrize("name", ["t/disk", "t/disk/inner"])
def test_restore_does_not_replace_a_link_to_a_disk(array, tmp_path, name):
    array.put(name, b"in the link's place")
    (tmp_path / "out").mkdir()
    (link := tmp_path / "out/disk").symlink_to(array.status().disks[0].location)
    with pytest.raises(Unavailable, match="array itself"):
        array.restore("t", tmp_path / "out", force=True)
    assert link.is_symlink()


@pytest.mark.parametrize("name", ["t/pipe", "t/pipe/inner"])
def test_a_tree_does_not_replace_a_special_file_deeper_down(array, tmp_path, name):
    array.put(name, b"data")
    (tmp_path / "out").mkdir()
    os.mkfifo(tmp_path / "out/pipe")
    with pytest.raises(Unavailable, match="device, pipe or socket"):
        array.restore("t", tmp_path / "out", force=True)
    assert (tmp_path / "out/pipe").is_fifo()


def test_restore_never_writes_into_the_array(array, tmp_path):
    with array.batch():
        for name in ("vault/array.json", "vault/disk0/label", "vault/disk1", "other"):
            array.put(name, b"from elsewhere")
    (tmp_path / "alias").symlink_to("vault/disk2")
    before = picture(tmp_path / "vault/disk0")
    for name in ("other", "vault"):
        for dest in ("vault/array.json", "vault/disk0", "vault/disk0/label", "alias/packs/new"):
            with pytest.raises(InvalidInput, match="array itself"):
                array.restore(name, tmp_path / dest, force=True)
    with pytest.raises(Unavailable, match="3 names"):
        array.restore(".", tmp_path, force=True)
    assert (picture(tmp_path / "vault/disk0"), array.scrub().state) == (before, "healthy")
    assert (tmp_path / "other").read_bytes() == b"from elsewhere"


def test_restore_does_not_replace_special_files(array, tmp_path, monkeypatch):
    array.put("d/f", b"data")
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket")
    for name, dest in ("d", "pipe"), ("d/f", "socket"), ("d/f", "new/"), ("d/f", ""), ("d", ""):
        with pytest.raises(InvalidInput):
            array.restore(name, dest, force=True)
    with open("log", "wb", buffering=0) as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "stdout")
        log.write(b"<")
        array.restore("d/f", "stdout", force=True)
        log.write(b">")
    assert Path("log").read_bytes() == b"<data>"
    assert Path("pipe").is_fifo() and Path("socket").is_socket() and Path("stdout").is_symlink()


def test_a_tree_deeper_than_pythons_stack(array, tmp_path):
    array.put("t/" + "a/" * 1100 + "f", b"data")
    try:
        for _ in range(2):
            array.restore("t", tmp_path / "out", force=True)
        assert os.listdir(tmp_path / "out") == ["a"]
        assert array.store(tmp_path / "out", progress=lambda *_: None).stored_bytes == 4
    finally:
        subprocess.run(["rm", "-rf", tmp_path / "out"], check=True)  # pytest's own cleaning recurses.


def test_a_hostile_catalog_cannot_write_outside_the_destination(array, tmp_path):
    (outside := tmp_path / "outside").mkdir()
    with array.batch():
        array.put("t/fine", b"x")
        changes = array.access.open_batch.changes
        changes[b"ft\0link"] = Node.new(LINK, 0)._replace(body=bytes(outside)).encode()
        for key in (
            b"ft\0link\0evil",
            b"ft\0..\0..\0evil",
            b"ft\0" + bytes(outside / "evil").replace(b"/", b"\0"),
        ):
            changes[key] = Node.new(FILE, 0).encode()
        changes[b"ft\0../../outside/evil"] = Node.new(FILE, 0).encode()
    with pytest.raises(Unavailable, match="could not be written"):
        array.restore("t", tmp_path / "out")
    assert (tmp_path / "out/fine").read_bytes() == b"x"
    assert [path for path in tmp_path.rglob("evil") if tmp_path / "out" not in path.parents] == []


def test_a_tree_is_laid_over_a_mount_point_inside_the_destination(array, tree, tmp_path):
    array.store(tree)
    with mounted("tmpfs", tmp_path / "out/deep"):
        array.restore("tree", tmp_path / "out", force=True)
        assert picture(tmp_path / "out") == picture(tree)


@pytest.mark.parametrize("count", [1, 10])
def test_a_tree_is_laid_over_its_own_copy_without_room_for_two(array, tmp_path, count):
    with array.batch():
        for number in range(count):
            array.put(f"t/{number}", noise(3_000_000 // count, number))
        array.put("t/gone", b"back")
    with mounted("tmpfs", tmp_path / "drive", megabytes=4) as drive:
        array.restore("t", drive / "t")
        before = picture(drive / "t")
        (drive / "t/gone").unlink()
        assert array.restore("t", drive / "t", force=True).files == count + 1
        assert picture(drive / "t") | {b".": None} == before | {b".": None}


@pytest.mark.parametrize("merging", [False, True])
def test_a_file_that_does_not_fit_is_named_and_all_others_arrive(array, tmp_path, merging):
    with array.batch():
        for name, size in ("a", 10), ("movie", 20_000_000), ("z", 10):
            array.put(f"t/{name}", bytes(size))
    with mounted("tmpfs", tmp_path / "drive", megabytes=1) as drive:
        if merging:
            (drive / "t").mkdir()
            (drive / "t/movie").write_bytes(b"old")
        with pytest.raises(Unavailable, match="t/movie: No space"):
            array.restore("t", drive / "t", force=True)
        found = {path.name: path.read_bytes() for path in drive.rglob("*") if path.is_file()}
        assert found == {"a": bytes(10), "z": bytes(10)} | ({"movie": b"old"} if merging else {})


@pytest.mark.parametrize(("name", "merging"), [("t", False), ("t", True), ("t/movie", False)])
def test_a_restore_that_lacks_room_names_what_a_killed_one_has_left(array, tmp_path, caplog, name, merging):
    array.put("t/movie", noise(600_000))
    with mounted("tmpfs", tmp_path / "drive", megabytes=1) as drive:
        dest = drive if merging else drive / "out"
        (leftover := drive / posix.temporary_name()).write_bytes(noise(600_000))
        with pytest.raises((Unavailable, OSError), match="No space"):
            array.restore(name, dest, force=True)
        assert (caplog.text.count("takes up room"), str(leftover) in caplog.text) == (1, True)
        leftover.unlink()
        assert array.restore(name, dest, force=True).files == 1


def test_leftovers_are_named_when_not_even_the_top_folder_fits(array, tmp_path, caplog):
    array.put("t/f", b"data")
    with mounted("tmpfs", tmp_path / "drive") as drive:
        (leftover := drive / posix.temporary_name()).touch()
        subprocess.run(["mount", "-o", "remount,nr_inodes=2", drive], check=True)
        with pytest.raises(OSError, match="No space") as failure:
            array.restore("t", drive / "out")
    assert failure.value.filename == str(drive / "out")
    assert f"{leftover} takes up room" in caplog.text


def test_files_that_cannot_be_read_just_now_are_not_lost_and_all_others_arrive(array, tmp_path, monkeypatch):
    for name, size in ("t/a", 10), ("t/b", 1_000_000), ("t/c", 10):
        array.put(name, bytes(size))
    pack, real_open = shards(array, 0)[0].name, os.open

    def refusing(path, *arguments, **options):
        if os.fsdecode(path).endswith(pack):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", refusing)
    with pytest.raises(Unavailable, match=r"t/b: .*Permission denied"):
        array.restore("t", tmp_path / "out")
    assert sorted(os.listdir(tmp_path / "out")) == ["a", "c"]


def test_read_only_folders_are_restored_into_and_stay_read_only(array, tmp_path):
    (tmp_path / "album/raw").mkdir(parents=True)
    (tmp_path / "album/raw/a").write_text("a")
    (tmp_path / "out/raw").mkdir(parents=True)
    for name in "album/raw", "album", "out/raw", "out":
        (tmp_path / name).chmod(0o555)
    array.store(tmp_path / "album")
    plain = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    if plain and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, so that modes count for root")
    command = [sys.executable, "-m", "cli", "get", array.path, "album", "-o", tmp_path / "out", "--force"]
    subprocess.run([*plain, *command], check=True)
    assert picture(tmp_path / "out") == picture(tmp_path / "album")


@pytest.mark.parametrize("merging", [False, True])
def test_a_cancelled_restore_leaves_no_debris(array, tree, tmp_path, merging):
    array.store(tree)
    (place := tmp_path / "place").mkdir()
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        array.restore(
            "tree", place if merging else place / "out", progress=lambda *_: cancel.set(), cancel=cancel
        )
    assert os.listdir(place) == []


def test_the_longest_names_go_out_and_in_again_under_a_long_path(array, tmp_path):
    name = "t/" + "/".join(["n" * 250] * 16)
    array.put(name + "/leaf", b"data")
    out = tmp_path / ("p" * 250) / ("p" * 250) / "t"
    try:
        for _ in range(2):
            array.restore("t", out, force=True)
        array.delete("t", recursive=True)
        assert array.store(out, progress=lambda *_: None).failed == ()
        assert contents(array) == {name + "/leaf": b"data"}
    finally:
        subprocess.run(["rm", "-rf", out], check=True)


@pytest.mark.parametrize("buffering", [0, -1])
def test_a_pipe_that_does_not_block_is_an_error_and_not_a_short_file(array, buffering):
    array.put("f", bytes(2_000_000))
    ends = os.pipe()
    os.set_blocking(ends[1], False)
    with (
        open(ends[0], "rb"),
        suppress(BlockingIOError),  # Closing a buffered stream tries once more.
        open(ends[1], "wb", buffering) as pipe,
        pytest.raises((InvalidInput, BlockingIOError), match="block"),
    ):
        array.restore("f", pipe)
