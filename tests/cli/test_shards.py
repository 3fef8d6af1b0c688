import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.raidsim.shards.helpers import contents, flip, sample

DATA = sample(200_001)


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file := Path("f")).write_bytes(DATA)
    return file


@pytest.fixture
def paths(kplusm):
    outcome = kplusm("encode", "f", "-k", 4, "-m", 2, "-o", "s", "--json")
    return [Path(shard["path"]) for shard in outcome.json["shards"]]


def test_damage_is_read_through_reported_and_repaired(kplusm, paths):
    sound = contents(Path("s"))
    assert kplusm("verify", "s").code == 0
    paths[0].unlink()
    flip(paths[5], 5000)
    decoded = kplusm("decode", "s", "-o", "out")
    assert (decoded.code, Path("out").read_bytes()) == (0, DATA)
    assert "s/f.5_6.kpm (shard 5) is damaged" in decoded.err
    verified = kplusm("verify", "s")
    assert verified.code == 1
    assert verified.out.splitlines()[:2] == [
        "shard 0: missing",
        "shard 5: damaged: s/f.5_6.kpm (1 bad block)",
    ]
    assert kplusm("repair", "s").code == 0
    assert (contents(Path("s")), kplusm("verify", "s").code) == (sound, 0)


def test_json_has_the_documented_keys(kplusm, paths):
    report = kplusm("verify", *paths[1:], "--json").json
    assert list(report) == [
        "name", "id", "format", "size", "k", "m", "state", "tolerates", "shards", "original", "needed",
        "missing", "ignored", "repaired", "kept",
    ]  # fmt: skip
    assert report["shards"][0] == {"index": 0, "path": None, "state": "missing", "bad_blocks": 0}
    assert (report["state"], report["tolerates"], report["size"]) == ("degraded", 1, len(DATA))


def test_past_recovery_exits_3_and_says_how_many_more_are_needed(kplusm, paths):
    for path in paths[2:]:
        path.unlink()
    for command in (["decode", "s", "-o", "out"], ["verify", "s"], ["repair", "s"]):
        outcome = kplusm(*command)
        assert outcome.code == kplusm(*command, "--json").code == 3
        assert "2 more shards are needed" in outcome.out + outcome.err
    assert not Path("out").exists()
    salvaged = kplusm("decode", "s", "-o", "out", "--salvage")
    assert (salvaged.code, salvaged.out.splitlines()[0]) == (3, "lost: bytes 8192 to 16383")
    assert Path("out").read_bytes()[:16384] == DATA[:8192] + bytes(8192)
    assert Path("out").stat().st_size == len(DATA)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("encode absent -k 2 -m 1 -o t", "No such file"),
        ("encode f -k 4 -m 2 -o s", "--force"),
        ("encode f -k 0 -m 2", "at least 1"),
        ("encode f -k 2 -m 1 -o f", "not a folder"),
        ("encode s -k 2 -m 1", "is a folder"),
        ("encode f -k 2 -m 0 --parity-only", "at least one"),
        ("decode s -o f", "--force"),
        ("decode s -o - --json", "stdout"),
        ("decode absent -o out", "absent: no such file"),
        ("verify f", "no shards found in f"),
        ("repair s --name g", "only of: f"),
    ],
)
def test_bad_usage_exits_2_and_changes_nothing(kplusm, paths, tmp_path, command, cause):
    before = contents(tmp_path)
    outcome = kplusm(*command.split())
    assert (outcome.code, contents(tmp_path)) == (2, before)
    assert cause in outcome.err


def test_an_edited_original_is_reverted_only_with_force(kplusm, file):
    assert kplusm("encode", "f", "-k", 10, "-m", 2, "--parity-only").code == 0
    file.write_bytes(DATA[:-9])
    verified = kplusm("verify", "f")
    assert (verified.code, verified.out.splitlines()[0]) == (1, "original: edited: f")
    assert (kplusm("repair", ".").code, file.read_bytes()) == (2, DATA[:-9])
    assert (kplusm("repair", ".", "--force").code, file.read_bytes()) == (0, DATA)


def test_a_name_with_escape_codes_is_shown_as_text(kplusm):
    encoded = kplusm("encode", "f", "-k", 2, "-m", 1, "-o", "s", "--name", "\x1b[2J")
    for outcome in (encoded, kplusm("verify", "s")):
        assert "\\x1b[2J" in outcome.out and "\x1b" not in outcome.out


def test_a_fifo_among_the_shards_does_not_hang(kplusm, paths):
    paths[0].unlink()
    os.mkfifo(paths[0])
    assert "not a regular file" in kplusm("verify", "s").out
    assert kplusm("repair", "s").code == kplusm("verify", "s").code == 0


PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1], shell=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> (20 if sys.platform == "darwin" else 10))
"""


def test_pipes_work_both_ways_in_constant_memory():
    def peak_mib(size):
        kplusm = f"'{sys.executable}' -m cli"
        line = (
            f"yes | head -c {size} | {kplusm} encode - -k 8 -m 1 -o s --force >&2 && rm s/data.0* && "
            f'test "$({kplusm} decode s -o - | cksum)" = "$(yes | head -c {size} | cksum)"'
        )
        return int(
            subprocess.run([sys.executable, "-c", PEAK, line], stdout=subprocess.PIPE, check=True).stdout
        )

    assert peak_mib(30 << 20) + 30 > peak_mib(120 << 20)


def test_a_killed_encode_leaves_no_shard(kplusm, kplusm_process):
    with kplusm_process("encode", "-", "-k", 2, "-m", 2, "-o", "s") as process:
        process.stdin.write(bytes(9 << 20))
        process.stdin.flush()
        deadline = time.monotonic() + 60
        while not any(path.stat().st_size > 1 << 20 for path in Path("s").iterdir()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        process.kill()
    assert not list(Path("s").glob("*.kpm"))
    assert kplusm("verify", "s").code == 2


@pytest.mark.parametrize(("hard", "code"), [(64, 4), (256, 0)])
def test_many_shards_under_a_low_limit_on_open_files_work_or_name_it(kplusm_process, hard, code):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard))

    process = kplusm_process("encode", "f", "-k", 90, "-m", 10, "-o", "s", preexec_fn=limit)
    _, errors = process.communicate()
    assert (process.returncode, b"ulimit -n" in errors) == (code, bool(code))
    assert len(contents(Path("s"))) == (0 if code else 100)
