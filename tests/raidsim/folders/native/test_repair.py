"""Telling what has happened to a folder, and putting it right."""

import errno
import os
import shutil
import subprocess
import threading

import pytest

from raidsim import Cancelled, InvalidInput, Locked, NotFound, protect, repair, verify
from raidsim.folders import BeyondRepair, UnreadableParity
from raidsim.folders.native.store import ParityFolder
from tests.raidsim.folders.helpers import (
    BLOCK,
    contents,
    failing_reads,
    flip,
    make_tree,
    noise,
    parity_files,
    picture,
    rot,
    states,
)
from tests.raidsim.mounts import mounted

NAMES = ("film", "one", "two", "three", "note")


def kept(top):
    return {
        str(path.relative_to(when)): path.read_bytes()
        for when in top.glob(".kplusm/kept/*")
        for path in when.rglob("*")
        if path.is_file()
    }


def test_protect_touches_no_file_and_writes_a_handful(tmp_path):
    top = make_tree(tmp_path, {f"f{n}": 40_000 for n in range(100)})
    before = picture(top)
    report = protect(top)
    assert (picture(top), len(os.listdir(top / ".kplusm"))) == (before, 9)
    assert (report.file_count, report.added, report.size) == (100, 100, 4_000_000)
    assert (verify(top).state, verify(top).tolerates_bytes) == ("healthy", 100 * BLOCK)


def test_every_kind_of_entry_comes_back_as_it_was(top):
    before = picture(top)
    shutil.rmtree(top / "a")
    shutil.rmtree(top / "b")
    report = verify(top)
    assert (report.state, set(states(report).values())) == ("degraded", {"missing"})
    assert set(states(report)) == set(before) - {"film", "a", "b", "a/deep"}
    assert report.tolerates_bytes == (24 - 13) * BLOCK
    assert repair(top).state == verify(top).state == "healthy"
    assert picture(top) == before


def test_awkward_names_and_times(tmp_path):
    names = ["日本語", "n" * 255, "new\nline", os.fsdecode(b"\xff\xfe"), "-", "back\\slash", "x.kplusm"]
    top = make_tree(tmp_path, {"filler": 400_000} | dict.fromkeys(names, 9))
    os.utime(top / "-", ns=(0, 2**63 + 10**9))
    os.utime(top / "x.kplusm", ns=(0, -5 * 10**9 - 1))
    before = picture(top)
    protect(top)
    for name in names:
        flip(top / name, 0)
    assert repair(top).state == "healthy"
    assert picture(top) == before


def test_the_five_states_are_told_apart_and_only_damage_is_mended(top):
    flip(top / "film", 0, 500_000)
    (top / "b/note").unlink()
    (top / "a/one").rename(top / "b/renamed")
    (top / "a/two").write_bytes(noise(4096, "edit"))
    (top / "fresh").write_bytes(b"fresh")
    expected = {"a/one": "moved", "a/two": "edited", "fresh": "new"}
    report, damaged = verify(top), (top / "film").read_bytes()
    assert states(report) == expected | {"film": "damaged", "b/note": "missing"}
    assert [(file.moved_to, file.bad_blocks) for file in report.files if file.path in ("a/one", "film")] == [
        ("b/renamed", 0),
        (None, 2),
    ]
    after = repair(top)
    assert states(after) == states(verify(top)) == expected
    assert after.tolerates_bytes == verify(top).tolerates_bytes == 23 * BLOCK
    assert ((top / "a/two").read_bytes(), kept(top)) == (noise(4096, "edit"), {"film": damaged})


def test_edits_and_moves_are_undone_when_asked(top):
    before = picture(top)
    (top / "a").rename(top / "c")
    (top / "b/note").write_bytes(b"edited")
    (top / "b/dangling").unlink()
    (top / "b/dangling").symlink_to("elsewhere")
    assert "b/note" not in states(repair(top, revert=["b/note"]))
    assert (top / "c/one").exists() and kept(top)["b/note"] == b"edited"
    assert repair(top, force=True).state == "healthy"
    assert picture(top) == before
    with pytest.raises(InvalidInput, match="not among"):
        repair(top, revert=["absent"])


def test_swapped_names_are_moves_even_with_equal_times(tmp_path):
    top = make_tree(tmp_path, {"x": 9_000, "y": 9_000})
    os.utime(top / "x", ns=(0, (top / "y").stat().st_mtime_ns))
    protect(top)
    before = picture(top)
    for old, new in ("xz", "yx", "zy"):
        (top / old).rename(top / new)
    assert states(repair(top)) == {"x": "moved", "y": "moved"}
    repair(top, force=True)
    assert picture(top) == before


def test_a_moved_folder_is_mended_where_it_is(top):
    (top / "a").rename(top / "moved")
    before = picture(top)
    flip(top / "moved/two", 0)
    (top / "moved/deep/three").unlink()
    report = verify(top)
    assert states(report) == {
        "a/one": "moved",
        "a/two": "damaged",
        "a/deep/three": "missing",
        "a/hollow": "moved",
        "a/link": "moved",
    }
    assert repair(top).state == "healthy"
    assert picture(top) == before


def test_a_backup_copy_does_not_hide_rot(top):
    shutil.copy2(top / "film", top / "film.bak")
    rot(top / "film", lambda data: noise(len(data)))
    assert states(verify(top)) == {"film": "damaged", "film.bak": "new"}
    repair(top)
    assert (top / "film").read_bytes() == (top / "film.bak").read_bytes()


@pytest.mark.parametrize(
    ("change", "bad_blocks"),
    [
        (lambda data: b"!" + data, 0),
        (lambda data: data[:5_000] + b"!" + data[5_000:], 1),
        (lambda data: data[:5_000] + data[5_001:600_000] + b"!" + data[600_000:], 2),
        (lambda data: data[:-5_000], 2),
        (lambda data: data + b"more", 0),
    ],
)
def test_shifted_data_is_found(top, change, bad_blocks):
    before = picture(top)
    rot(top / "film", change)
    assert [(file.state, file.bad_blocks) for file in verify(top).files] == [("damaged", bad_blocks)]
    repair(top)
    assert picture(top) == before


def test_a_missing_file_is_found_inside_a_new_one(top):
    film = (top / "film").read_bytes()
    (top / "film").unlink()
    (top / "archive").write_bytes(b"header" + film + b"trailer")
    assert states(repair(top)) == {"archive": "new"}
    assert (top / "film").read_bytes() == film


def test_a_file_that_was_renamed_and_has_rotted_is_mended_under_its_new_name(top):
    (top / "film").rename(top / "movie")
    before = picture(top)
    flip(top / "movie", 1)
    assert [(file.state, file.moved_to) for file in verify(top).files] == [("damaged", "movie")]
    repair(top)
    assert picture(top) == before


def copy_by_cp(top, copy):
    subprocess.run(["cp", "-r", top, copy], check=True)


def copy_by_tar(top, copy):
    copy.mkdir()
    subprocess.run(f"tar c --format=gnu -C '{top}' . | tar x -C '{copy}'", shell=True, check=True)


@pytest.mark.parametrize("carry", [copy_by_cp, copy_by_tar])
def test_after_a_copy_intact_is_healthy_rot_is_rot_and_an_edit_is_an_edit(top, tmp_path, carry):
    carry(top, copy := tmp_path / "copy")
    assert (verify(copy).state, verify(copy).files) == ("healthy", ())
    flip(copy / "film", 7)
    flip(copy / "b/note", 7)
    (copy / "a/one").write_bytes(b"edited")
    assert states(verify(copy)) == {"film": "damaged", "b/note": "damaged", "a/one": "edited"}
    for _ in range(2):
        assert states(protect(copy)) == {"film": "damaged", "b/note": "damaged"}
    assert repair(copy).state == "healthy"
    assert contents(copy) == contents(top) | {"a/one": b"edited", "a/link": b"edited"}


def test_after_a_change_of_time_zone_rot_is_still_rot(top):
    for number, path in enumerate(files := sorted(path for path in top.rglob("*") if path.name in NAMES)):
        os.utime(path, (0, 1.5e9 + number * 1e6 + 0.7))
    protect(top)
    for path in files:
        os.utime(path, (0, int(path.stat().st_mtime) + 3600))
    flip(top / "film", 0)
    assert states(protect(top)) == {"film": "damaged"}


@pytest.mark.parametrize(
    "change", [lambda data: bytes(len(data)), lambda data: data[:1024], lambda data: data[:9_001]]
)
def test_in_a_copy_a_blanked_or_cut_file_is_damaged(top, tmp_path, change):
    copy_by_cp(top, copy := tmp_path / "copy")
    rot(copy / "a/one", change)
    assert states(protect(copy)) == {"a/one": "damaged"}


def test_a_copied_subtree_is_its_own_witness(tmp_path):
    top = make_tree(
        tmp_path, {f"films/{n}/film": 9_000 for n in range(4)} | {f"{n}": 9_000 for n in range(9)}
    )
    protect(top)
    for path in top.glob("films/*/film"):
        os.utime(path)
    flip(top / "films/0/film", 0)
    assert states(verify(top)) == {"films/0/film": "damaged"}


def test_a_few_touched_files_do_not_make_an_edit_look_like_rot(tmp_path):
    top = make_tree(tmp_path, {f"pictures/{n}": 900 for n in range(9)} | {"note": 11})
    protect(top)
    for n in range(3):
        os.utime(top / f"pictures/{n}")
    (top / "note").write_bytes(b"balance 250")
    repair(top)
    assert (states(verify(top)), (top / "note").read_bytes()) == ({"note": "edited"}, b"balance 250")


@pytest.mark.parametrize("others", [["README"], ["README", "thesis"]])
def test_one_file_in_common_does_not_make_a_new_folder_the_old_one(top, others):
    protect(make_tree(top, dict.fromkeys([f"A/{name}" for name in ("LICENSE", *others)], 900)))
    before = contents(top)
    make_tree(top, {"B/README": 900})
    (top / "A/LICENSE").rename(top / "B/LICENSE")
    shutil.rmtree(top / "A")
    assert states(protect(top)) == {f"A/{name}": "missing" for name in others}
    repair(top)
    assert all(contents(top)[f"A/{name}"] == before[f"A/{name}"] for name in others)


def test_a_mended_file_keeps_the_mode_that_it_was_given(top):
    (top / "film").chmod(0o600)
    flip(top / "film", 0)
    repair(top)
    assert (top / "film").stat().st_mode & 0o777 == 0o600


def test_a_lone_file_tells_rot_in_a_copy_from_an_edit_in_place(tmp_path):
    top = make_tree(tmp_path / "top", {"only": 50_000})
    protect(top)
    copy_by_cp(top, copy := tmp_path / "copy")
    flip(copy / "only", 0)
    flip(top / "only", 0)
    os.utime(top / "only")
    assert (states(verify(copy)), states(verify(top))) == ({"only": "damaged"}, {"only": "edited"})


def test_on_exfat(tmp_path):
    top = make_tree(tmp_path / "top", {"film": 200_000, "a/b": 5_000, "a/c": 10})
    protect(top)
    with mounted("exfat", tmp_path / "stick"):
        subprocess.run(["cp", "-r", "--preserve=timestamps", top, copy := tmp_path / "stick/top"], check=True)
        assert (verify(copy).state, verify(copy).files) == ("healthy", ())
        flip(copy / "film", 9)
        (copy / "a/c").unlink()
        assert states(protect(copy)) == {"film": "damaged", "a/c": "missing"}
        assert repair(copy).state == verify(copy).state == "healthy"
        assert contents(copy) == contents(top)


def test_a_name_that_exfat_takes_for_anothers_is_not_restored_over_it(tmp_path):
    protect(top := make_tree(tmp_path / "top", {"Read": 900, "READ": 900}))
    (top / "READ").unlink()
    with mounted("exfat", tmp_path / "stick"):
        subprocess.run(["cp", "-r", top, copy := tmp_path / "stick/top"], check=True)
        with pytest.raises(OSError, match="takes the name for that of Read"):
            repair(copy)
        assert contents(copy) == contents(top)


def test_verify_reads_the_medium_and_not_the_cache(tmp_path):
    with mounted("ext4", point := tmp_path / "disk"):
        top = make_tree(point / "top", {"film": 200_000})
        protect(top)
        marker = (top / "film").read_bytes()[:64]
        os.sync()
        flip(image := tmp_path / "disk.img", image.read_bytes().index(marker))
        assert states(verify(top)) == {"film": "damaged"}


@pytest.mark.parametrize("error", [errno.EIO, errno.ENODATA])
def test_an_unreadable_sector_costs_one_block(top, monkeypatch, error):
    before = picture(top)
    failing_reads(monkeypatch, top / "film", error, [0, 100])
    assert [(file.state, file.bad_blocks) for file in verify(top).files] == [("damaged", 2)]
    repair(top)
    assert picture(top) == before


@pytest.mark.parametrize("error", [errno.EACCES, errno.ENOTCONN])
def test_what_cannot_be_looked_at_is_not_called_lost(top, monkeypatch, error):
    failing_reads(monkeypatch, top / "film", error, [0])
    with pytest.raises(OSError, match="film"):
        verify(top)


@pytest.mark.parametrize("unseen", ["a/two", ".kplusm/set-*-0.kpf"])
def test_what_cannot_be_looked_at_is_left_alone_and_does_not_stop_a_repair(top, monkeypatch, unseen):
    before, status = picture(top), (path := next(top.glob(unseen))).stat()
    (top / "a/one").unlink()
    failing_reads(monkeypatch, path, errno.EACCES, range(99))
    with pytest.raises(OSError, match=r"Permission denied \(1 repaired"):
        repair(top)
    assert (picture(top), path.stat().st_ino) == (before, status.st_ino)


def test_the_drafts_of_a_killed_repair_are_removed_and_those_of_a_live_one_are_not(top):
    (ended := subprocess.Popen(["true"])).wait()
    drafts = [top / f"a/.kplusm-repair-{pid}-{'0' * 16}.tmp" for pid in (ended.pid, os.getpid())]
    for path in drafts:
        path.write_bytes(b"half a file")
    flip(top / "a/one", 0)
    assert repair(top).files == () and [path.exists() for path in drafts] == [False, True]


def test_past_recovery_all_that_can_be_saved_is(top):
    (top / "later").write_bytes(noise(5_000))
    protect(top)
    before = contents(top)
    (top / "film").unlink()
    (top / "later").unlink()
    (top / "b/empty").unlink()
    rot(top / "a/one", lambda data: b"!" + data)
    flip(top / "a/two", 0)
    damaged = (top / "a/two").read_bytes()
    assert (verify(top).state, verify(top).lost) == ("failed", ("a/two", "film"))
    with pytest.raises(BeyondRepair) as caught:
        repair(top)
    del before["film"]
    assert (caught.value.lost, contents(top)) == (("a/two", "film"), before | {"a/two": damaged})


def test_an_edit_too_large_to_undo_is_no_loss(top):
    (top / "film").write_bytes(b"short")
    report = verify(top)
    assert (report.state, report.lost, report.files[0].recoverable) == ("degraded", (), False)


def test_nothing_is_written_through_a_link(top, tmp_path):
    shutil.rmtree(top / "b")
    (top / "b").symlink_to(outside := tmp_path / "outside")
    outside.mkdir()
    with pytest.raises(OSError, match="a link on the way"):
        repair(top)
    assert os.listdir(outside) == []


HARMS = {
    "gone": lambda path: path.unlink(),
    "first byte": lambda path: flip(path, 0),
    "last byte": lambda path: flip(path, path.stat().st_size - 1),
    "middle": lambda path: flip(path, path.stat().st_size // 2),
    "cut": lambda path: rot(path, lambda data: data[:-BLOCK]),
    "longer": lambda path: rot(path, lambda data: data + b"!"),
    "a folder": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.mark.parametrize("harm", HARMS)
def test_damaged_parity_files_are_named_and_made_again_byte_for_byte(top, harm):
    before = {path: path.read_bytes() for path in parity_files(top)}
    victims = [parity_files(top)[index] for index in (0, 3, 4)]
    for path in victims:
        HARMS[harm](path)
    flip(top / "film", 0)
    assert [each.path for each in verify(top).parity] == list(map(str, victims))
    assert repair(top).state == verify(top).state == "healthy"
    assert {path: path.read_bytes() for path in parity_files(top)} == before


@pytest.mark.parametrize("survivor", range(3, 9))
def test_any_one_volume_is_enough_to_mend_a_little(top, survivor):
    before, files = picture(top), parity_files(top)
    for path in files[:survivor] + files[survivor + 1 :]:
        path.unlink()
    shutil.rmtree(top / "a/deep")
    assert repair(top).state == verify(top).state == "healthy"
    assert picture(top) == before


@pytest.mark.parametrize("change", [lambda data: bytes(12_288) + data[12_288:], lambda data: data[:-12_288]])
def test_the_same_damage_to_every_parity_file_spares_the_manifest(top, change):
    before = picture(top)
    for path in parity_files(top):
        rot(path, change)
    (top / "a/one").unlink()
    assert repair(top).state == "healthy"
    assert picture(top) == before


def test_with_only_the_manifest_left_files_are_still_judged(top):
    for path in parity_files(top, "set*"):
        path.unlink()
    assert (verify(top).state, verify(top).files) == ("degraded", ())
    assert repair(top).state == verify(top).state == "healthy"
    for path in parity_files(top, "set*"):
        path.unlink()
    flip(top / "a/one", 0)
    assert verify(top).lost == ("a/one",)


def test_without_any_manifest_nothing_is_known(top):
    for path in parity_files(top):
        path.write_bytes(b"junk")
    for call in (verify, repair, protect):
        with pytest.raises(UnreadableParity):
            call(top)
    assert protect(top, full=True).state == verify(top).state == "healthy"


def test_several_columns_in_little_memory(tmp_path, short_columns):
    top = make_tree(tmp_path, {"large": 9_000_000, "small": 300_001, "tiny": 1})
    protect(top, memory=1)
    before, parity = picture(top), [path.read_bytes() for path in parity_files(top)]
    (top / "small").unlink()
    flip(top / "large", *range(0, 9_000_000, 99_000))
    parity_files(top)[-1].unlink()
    assert repair(top, memory=1).state == "healthy"
    assert (picture(top), [path.read_bytes() for path in parity_files(top)]) == (before, parity)


def test_parity_on_another_drive(tmp_path):
    top, drive = make_tree(tmp_path / "top", {"a": 99_000, "b": 5}), tmp_path / "drive/parity"
    protect(top, output=drive)
    assert sorted(os.listdir(top)) == ["a", "b"]
    (top / "b").unlink()
    assert repair(top, parity=drive).state == "healthy"
    with pytest.raises(NotFound):
        verify(top)
    with pytest.raises(InvalidInput, match="none of the files"):
        protect(make_tree(tmp_path / "other", {"a": 5}), output=drive)


def test_one_writer_at_a_time(top):
    with ParityFolder(str(top / ".kplusm")).locked():
        for call in (protect, repair):
            with pytest.raises(Locked):
                call(top)
        assert verify(top).state == "healthy"


def test_a_cancelled_repair_leaves_no_trace(top):
    flip(top / "film", 0)
    before, calls = picture(top), []
    verify(top, progress=lambda *_: calls.append(1))
    for after in range(len(calls), len(calls) + 3):
        cancel, left = threading.Event(), iter(range(after, -99, -1))
        with pytest.raises(Cancelled):
            repair(
                top, cancel=cancel, progress=lambda *_, left=left, cancel=cancel: next(left) or cancel.set()
            )
        assert picture(top) == before


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_writes_belongs_to_the_folders_owner_and_is_as_private(tmp_path):
    top = make_tree(tmp_path / "top", {"a": 99_000, "in/b": 5})
    (top / "a").chmod(0o600)
    subprocess.run(["chown", "-R", "1234:1234", top], check=True)
    protect(top)
    shutil.rmtree(top / "in")
    flip(top / "a", 0)
    repair(top)
    assert {path.stat().st_uid for path in top.rglob("*")} == {1234}
    assert {path.stat().st_mode & 0o777 for path in parity_files(top)} == {0o600}
