"""A restore takes a file away only if it is forced to, and puts a folder or link there only if all else arrives."""

import errno
import itertools
import os
import subprocess
from contextlib import suppress

import pytest

from raidsim import DataLoss, Unavailable
from raidsim.array.trees import staging
from tests.raidsim.helpers import noise, picture, shards
from tests.raidsim.mounts import mounted

KINDS = "file", "folder", "link"


@pytest.fixture
def source(array, tmp_path):
    """A stored tree "t" with one name of each kind."""
    (top := tmp_path / "t").joinpath("folder").mkdir(parents=True)
    (top / "folder/inner").write_bytes(b"stored")
    (top / "file").write_bytes(b"stored")
    (top / "link").symlink_to("file")
    array.store(top)
    return top


def own_files(folder, names=KINDS):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_bytes(b"mine")
    return folder


def still_mine(folder):
    files = (path for path in folder.iterdir() if path.is_file() and not path.is_symlink())
    return {path.name for path in files if path.read_bytes() == b"mine"}


def appears_once_staged(monkeypatch, path):
    """Let another program create this file after the restore has found its name free."""
    add = staging.Staging.add

    def add_and_create(self, staged):
        add(self, staged)
        if staged.final == bytes(path):
            path.write_bytes(b"mine")

    monkeypatch.setattr(staging.Staging, "add", add_and_create)


def break_renames(patch, numbers, fault, *, take_effect=False):
    """Make the renames with these numbers raise. Returns a list that grows with each one that did."""
    rename, counter, met = staging.rename_in_folder, itertools.count(), []

    def faulty(*paths, **options):
        is_broken = next(counter) in numbers
        if take_effect or not is_broken:
            rename(*paths, **options)
        if is_broken:
            met.append(paths)
            raise fault

    patch.setattr(staging, "rename_in_folder", faulty)
    return met


@pytest.mark.parametrize(("name", "dest"), [("t", "out"), ("t/x", "out/x")])
def test_a_folder_whose_files_are_lost_does_not_replace_a_file(array, tmp_path, name, dest):
    array.put("t/x/f", noise(1_000_000))
    for slot in range(3):
        shards(array, slot)[0].unlink()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/x").write_bytes(b"mine")
    with pytest.raises(DataLoss, match="the file that is there stays"):
        array.restore(name, tmp_path / dest, force=True)
    assert [(path.name, path.read_bytes()) for path in (tmp_path / "out").iterdir()] == [("x", b"mine")]


def test_a_link_to_a_lost_file_does_not_replace_a_file(array, tmp_path):
    (tmp_path / "t").mkdir()
    (tmp_path / "t/real").write_bytes(noise(1_000_000))
    (tmp_path / "t/link").symlink_to("real")
    array.store(tmp_path / "t")
    for slot in range(3):
        shards(array, slot)[0].unlink()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/link").write_bytes(b"mine")
    with pytest.raises(DataLoss, match="the file that is there stays"):
        array.restore("t", tmp_path / "out", force=True)
    assert (tmp_path / "out/link").read_bytes() == b"mine"


def test_a_link_does_not_replace_a_file_when_a_later_name_cannot_be_published(array, tmp_path):
    (tmp_path / "t/v2").mkdir(parents=True)
    (tmp_path / "t/a").symlink_to("z")
    (tmp_path / "t/z").symlink_to("v2")
    array.store(tmp_path / "t")
    (tmp_path / "out/z").mkdir(parents=True)
    (tmp_path / "out/a").write_bytes(b"mine")
    with pytest.raises(Unavailable, match=r"2 names could not be written.*Is a directory"):
        array.restore("t", tmp_path / "out", force=True)
    assert (tmp_path / "out/a").read_bytes() == b"mine"


def test_an_incomplete_restore_keeps_a_file_that_appears_while_it_runs(array, tmp_path, monkeypatch):
    array.put("t/folder/inner", b"x")
    array.put("t/pipe", b"cannot be restored")
    (tmp_path / "out").mkdir()
    os.mkfifo(tmp_path / "out/pipe")
    appears_once_staged(monkeypatch, tmp_path / "out/folder")
    with pytest.raises(Unavailable):
        array.restore("t", tmp_path / "out", force=True)
    assert (tmp_path / "out/folder").read_bytes() == b"mine"


@pytest.mark.parametrize("name", KINDS)
def test_without_force_a_file_that_appears_while_it_runs_stays(array, source, tmp_path, monkeypatch, name):
    (out := tmp_path / "out").mkdir()
    appears_once_staged(monkeypatch, out / name)
    with pytest.raises(Unavailable, match=f"1 names .*{name}: File exists"):
        array.restore("t", out)
    assert (still_mine(out), sorted(os.listdir(out))) == ({name}, [*KINDS])


@pytest.mark.parametrize("stuck", ["folder", "link"])
def test_no_file_is_displaced_if_one_of_them_cannot_be(array, source, tmp_path, stuck):
    with mounted("tmpfs", tmp_path / "out") as out:
        own_files(out)
        subprocess.run(["mount", "--bind", out / stuck, out / stuck], check=True)
        with pytest.raises(Unavailable, match=f"2 names .*{stuck}: Device or resource busy"):
            array.restore("t", out, force=True)
        assert (still_mine(out), sorted(os.listdir(out))) == ({"folder", "link"}, [*KINDS])


@pytest.mark.parametrize("take_effect", [False, True])
@pytest.mark.parametrize("fault", [OSError(errno.EIO, "Input/output error"), KeyboardInterrupt()], ids=repr)
def test_whichever_rename_fails_no_file_is_displaced(array, source, tmp_path, fault, take_effect):
    for number in itertools.count():
        out = own_files(tmp_path / f"out{number}")
        with pytest.MonkeyPatch.context() as patch, suppress(Unavailable, KeyboardInterrupt):
            met = break_renames(patch, {number}, fault, take_effect=take_effect)
            array.restore("t", out, force=True)
            assert not met
            break
        assert met and still_mine(out) >= {"folder", "link"}
        assert sorted(os.listdir(out)) == [*KINDS]
    assert number >= len(KINDS)
    assert picture(out) == picture(source)


def test_a_file_that_cannot_be_put_back_is_kept_and_named(array, source, tmp_path, monkeypatch, caplog):
    out = own_files(tmp_path / "out", ["folder"])
    break_renames(monkeypatch, range(3, 100), OSError(errno.EIO, "Input/output error"))
    with pytest.raises(Unavailable, match="folder: Input/output error"):
        array.restore("t", out, force=True)
    (aside,) = still_mine(out)
    assert f"what was {out / 'folder'} is left as {out / aside}" in caplog.text
