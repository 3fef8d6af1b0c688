"""A restore takes a file away only if it is forced to, and puts a folder or link there only if all else arrives."""

import errno
import itertools
import os
import subprocess
from contextlib import suppress
from pathlib import Path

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


def once_staged(
    monkeypatch, path, action=lambda staged: Path(os.fsdecode(staged.final)).write_bytes(b"mine")
):
    """Let another program act once this name is staged. Unless told otherwise, it creates a file there."""
    add = staging.Staging.add

    def add_and_act(self, staged):
        add(self, staged)
        if staged.final == bytes(path):
            action(staged)

    monkeypatch.setattr(staging.Staging, "add", add_and_act)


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
    with pytest.raises(DataLoss, match="it would displace a file"):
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
    with pytest.raises(DataLoss, match="it would displace a file"):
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
    once_staged(monkeypatch, tmp_path / "out/folder")
    with pytest.raises(Unavailable):
        array.restore("t", tmp_path / "out", force=True)
    assert (tmp_path / "out/folder").read_bytes() == b"mine"


@pytest.mark.parametrize("name", KINDS)
def test_without_force_a_file_that_appears_while_it_runs_stays(array, source, tmp_path, monkeypatch, name):
    (out := tmp_path / "out").mkdir()
    once_staged(monkeypatch, out / name)
    reason = "Not a directory" if name == "folder" else "File exists"
    with pytest.raises(Unavailable, match=f"1 names .*{name}: {reason}"):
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


def test_a_link_takes_no_name_that_cannot_be_looked_at(array, source, tmp_path, monkeypatch):
    out = own_files(tmp_path / "out", ["link"])
    os.mkfifo(out / "file")  # So the restore is incomplete.
    lstat = os.lstat

    def failing(path, **options):
        if os.fsencode(path) == bytes(out / "link"):
            raise OSError(errno.EIO, "Input/output error")
        return lstat(path, **options)

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        once_staged(patch, out / "link", lambda _: patch.setattr(os, "lstat", failing))
        array.restore("t", out, force=True)
    assert still_mine(out) == {"link"}


def test_an_empty_folder_that_appears_while_it_runs_is_no_obstacle(array, source, tmp_path, monkeypatch):
    (out := tmp_path / "out").mkdir()
    once_staged(monkeypatch, out / "folder", lambda staged: os.mkdir(staged.final))
    array.restore("t", out)
    assert picture(out) == picture(source)


def test_a_file_stays_if_what_was_to_displace_it_has_been_deleted(array, source, tmp_path, monkeypatch):
    out = own_files(tmp_path / "out", ["link"])
    once_staged(monkeypatch, out / "link", lambda staged: os.unlink(staged.temporary))
    with pytest.raises(Unavailable, match="link: No such file"):
        array.restore("t", out, force=True)
    assert still_mine(out) == {"link"}


def test_names_stay_bytes_where_decoding_would_change_them(array, tmp_path, monkeypatch):
    """Big5 has two spellings of one character, so a name that is decoded and encoded again may be another's."""
    name, other = b"\xa1\xfe", b"\xa2\x41"
    assert name.decode("big5").encode("big5") == other
    (tmp_path / "t" / os.fsdecode(name)).mkdir(parents=True)
    array.store(tmp_path / "t")
    out = own_files(tmp_path / "out", map(os.fsdecode, (name, other)))
    with monkeypatch.context() as big5:
        big5.setattr(os, "fsdecode", lambda path: path if isinstance(path, str) else path.decode("big5"))
        big5.setattr(
            os, "fsencode", lambda path: path if isinstance(path, bytes) else str(path).encode("big5")
        )
        array.restore("t", out, force=True)
    assert still_mine(out) == {os.fsdecode(other)}
