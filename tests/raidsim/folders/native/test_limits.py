"""Whatever manifest `protect` writes must be one that it reads. Past the reader's limits it writes nothing."""

import os
import subprocess

import pytest

from raidsim import InvalidInput, protect, repair, verify
from raidsim.folders.native import manifest
from tests.raidsim.folders.helpers import flip, make_tree, parity_files, picture, states


def rotate(top, day):
    """Today's file replaces yesterday's. Until that loss is accepted, yesterday's set cannot be merged."""
    (top / f"day{day - 1}").unlink(missing_ok=True)
    return make_tree(top, {f"day{day}": 100 + day})


def test_a_long_run_of_updates_that_each_leave_a_missing_file(tmp_path):
    for day in range(66):
        protect(rotate(tmp_path, day))
    assert states(verify(tmp_path)) == {f"day{day}": "missing" for day in range(65)}
    assert protect(tmp_path, accept=[tmp_path]).state == verify(tmp_path).state == "healthy"


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("_MOST_SETS", 2, "repair or accept"), ("_MOST_INFLATED", 100, "too many")],
)
def test_an_update_past_a_limit_is_refused_and_changes_nothing(tmp_path, monkeypatch, limit, value, message):
    for day in range(2):
        protect(rotate(tmp_path, day))
    before = {path: path.read_bytes() for path in parity_files(tmp_path)}
    monkeypatch.setattr(manifest, limit, value)
    with pytest.raises(InvalidInput, match=message):
        protect(rotate(tmp_path, 2))
    assert {path: path.read_bytes() for path in parity_files(tmp_path)} == before
    assert protect(tmp_path, accept=[tmp_path]).state == verify(tmp_path).state == "healthy"


@pytest.mark.parametrize("seconds", [2**55, -(2**55), 2**63 - 1])
def test_any_time_that_the_filesystem_keeps(tmp_path, seconds):
    os.utime(make_tree(tmp_path, {"file": 9_000}) / "file", (0, seconds))
    before = picture(tmp_path)
    protect(tmp_path)
    flip(tmp_path / "file", 0)
    assert repair(tmp_path).state == "healthy" and picture(tmp_path) == before


def test_a_tree_whose_paths_are_very_long(tmp_path):
    folder = os.open(make_tree(tmp_path / "top", {"file": 9}), os.O_RDONLY)
    try:
        for _ in range(220):
            os.mkdir(name := "x" * 250, dir_fd=folder)
            parent, folder = folder, os.open(name, os.O_RDONLY, dir_fd=folder)
            os.close(parent)
        assert protect(tmp_path / "top").state == verify(tmp_path / "top").state == "healthy"
    finally:
        os.close(folder)
        subprocess.run(["rm", "-rf", tmp_path / "top"], check=True)
