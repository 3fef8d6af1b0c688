"""An encrypted array does all that a plain one does, and shows nothing of what it holds."""

import hashlib
import io
import logging
import os
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from xxhash import xxh3_128_digest

from raidsim import Array, BadPassphrase
from tests.raidsim.array.encryption.helpers import FILES, PASSPHRASE, assert_whole, reopened, stored
from tests.raidsim.helpers import BLOCK, contents, disk, flip, noise, shards, without


def secrets_of(array):
    key = array._settings.keyring.key._secret
    return [PASSPHRASE.encode(), key, key.hex().encode(), repr(key)[2:-1].encode()]


def found_in(haystack, needles):
    return [needle for needle in needles if needle in haystack]


def test_nothing_that_is_stored_shows_on_a_disk_in_the_folder_or_in_the_cache(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "kept" / "cache"))
    (tree := tmp_path / "secret-folder").mkdir()
    (tree / "secret-name").write_bytes(text := b"secret-content" * 5000)
    (tree / "link").symlink_to("secret-target")
    os.utime(tree / "secret-name", ns=(0, mtime := 1_234_567_890_123_456_789))
    array = Array.create(
        tmp_path / "kept" / "vault", "raid1", 3, domains={"secret-domain": [0]}, passphrase=PASSPHRASE
    )
    array.store(tree, snapshot="secret-snapshot")
    flip(shards(array, 0)[0], 100)
    with without(array, 1, 2):
        array.scrub()  # It cannot commit, and so writes to the cache.
    assert list((tmp_path / "kept" / "cache").rglob("*.notes"))
    with array.snapshot() as snapshot:
        digests = [
            xxh3_128_digest(text),
            hashlib.sha256(text).digest(),
            snapshot.array.root.name[-32:].encode(),
        ]
    needles = [b"secret-", mtime.to_bytes(8, "little"), *digests, *(each.hex().encode() for each in digests)]
    assert not found_in(stored(tmp_path / "kept"), needles + secrets_of(array))
    assert caplog.text and not found_in(caplog.text.encode(), secrets_of(array))


def test_a_pickled_array_has_to_find_its_passphrase_anew(array, monkeypatch):
    shown = repr([array, vars(array), vars(array._settings), array.status(), array.keys.list()])
    assert not found_in(pickle.dumps(array) + shown.encode(), secrets_of(array))
    with pytest.raises(BadPassphrase):
        pickle.loads(pickle.dumps(array)).get("small")
    monkeypatch.setenv("KPLUSM_PASSPHRASE", PASSPHRASE)
    assert pickle.loads(pickle.dumps(array)).get("small") == FILES["small"]


def test_fsspec_shows_no_passphrase_and_spools_no_plain_text(array, tmp_path, monkeypatch):
    fsspec = pytest.importorskip("fsspec")
    fs = fsspec.filesystem("kplusm", array=array.path, passphrase=PASSPHRASE)
    opened = fsspec.open("kplusm://small", array=array.path, passphrase=PASSPHRASE)
    with opened as file:
        assert file.read() == FILES["small"]
    shown = repr([fs, fs.storage_options, fs.to_json(), opened]).encode()
    assert not found_in(pickle.dumps([fs, opened]) + shown, secrets_of(array))
    with pytest.raises(BadPassphrase):
        pickle.loads(pickle.dumps(fs))

    spilled = tmp_path / "spilled"
    monkeypatch.setattr("raidsim.support.spool._MEMORY_BYTES", 1)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: spilled.open("w+b"))
    with fs.open("new", "wb") as file:
        file.write(text := b"secret-content" * 1000)
    assert spilled.stat().st_size >= len(text) and b"secret-" not in spilled.read_bytes()
    assert fs.cat("new") == text


class Recording(ThreadPoolExecutor):
    """Passes tasks and results through pickles, as a scheduler does, and keeps those."""

    seen = b""

    def submit(self, function, *arguments):
        def through_pickle(value):
            self.seen += (raw := pickle.dumps(value))
            return pickle.loads(raw)

        return super().submit(lambda: through_pickle(function(*through_pickle(arguments))))


def test_tasks_carry_no_key(array, tmp_path, monkeypatch):
    (source := tmp_path / "source").write_bytes(text := b"secret-content" * 100_000)
    flip(shards(array, 0)[0], 100)
    with Recording(1) as executor:
        array = reopened(array, executor=executor)
        for attempt in (lambda: array.store(source), array.scrub):
            with pytest.raises(BadPassphrase, match=r"on a worker: .* needs a passphrase"):
                attempt()
        monkeypatch.setenv("KPLUSM_PASSPHRASE", "wrong")
        with pytest.raises(BadPassphrase, match="on a worker: the passphrase is wrong"):
            array.scrub()
        monkeypatch.setenv("KPLUSM_PASSPHRASE", PASSPHRASE)
        array.store(source)
        assert array.scrub(repair=True).repaired == 1
    assert not found_in(executor.seen, [b"secret-content", *secrets_of(array)])
    assert b"secret-content" not in stored(array.path)
    assert_whole(reopened(array), FILES | {"source": text})


def test_dask_workers_take_the_passphrase_from_their_own_environment(array, client, tmp_path, monkeypatch):
    monkeypatch.setenv("KPLUSM_PASSPHRASE", PASSPHRASE)
    (source := tmp_path / "source").write_bytes(data := noise(3 * BLOCK, 3))
    array = Array(array.path, executor=client)
    with pytest.raises(BadPassphrase, match="on a worker"):
        array.store(source)
    (file := tmp_path / "passphrase").write_text(f"{PASSPHRASE}\n")
    client.run(exec, f"import os; os.environ['KPLUSM_PASSPHRASE_FILE'] = {str(file)!r}")
    try:
        array.store(source)
        shards(array, 0)[0].unlink()
        assert array.rebuild().repaired == 1
    finally:
        client.run(exec, "import os; del os.environ['KPLUSM_PASSPHRASE_FILE']")
    assert_whole(reopened(array), FILES | {"source": data})


def test_a_bucket_holds_no_plain_text_and_a_small_read_fetches_little(relay, prefix, tmp_path, patient):
    disks = [relay.url(f"{prefix}/{slot}") for slot in range(3)]
    array = Array.create(tmp_path / "vault", "2+1", disks, passphrase=PASSPHRASE)
    array.put("secret-name", data := b"secret-content" * 300_000)
    array = Array.assemble(tmp_path / "anew", disks[1:], passphrase=PASSPHRASE)
    assert array.get("secret-name") == data
    with Array.assemble(tmp_path / "anew", disks, passphrase=PASSPHRASE).snapshot() as snapshot:
        snapshot.stat("secret-name")
        before = relay.received
        assert snapshot.get("secret-name", 5 * BLOCK + 7, 100) == data[5 * BLOCK + 7 :][:100]
        assert BLOCK < relay.received - before < 1.02 * BLOCK
    on_server = stored(*relay.server.folder.glob(f"data/*/{prefix}"))
    assert len(on_server) > len(data) and b"secret-" not in on_server


def replace_a_dead_disk(array):
    disk(array, 0).rename(disk(array, "dead"))
    array.replace(0)
    array.rebuild()


def take_a_disk_back(array):
    array.fail(0)
    array.put("small", FILES["small"])
    array.replace(0)
    array.rebuild()


def replace_a_working_disk(array):
    array.replace(0, disk(array, 3))
    array.rebuild()


def take_two_disks_back_into_each_others_slots(array):
    array.reshape("2+2", 4)
    array.fail(0)
    array.fail(1)
    array.replace(0, disk(array, 4))
    array.replace(1, disk(array, 0))
    array.replace(0, disk(array, 1))
    array.rebuild()


def add_and_drain(array):
    array.add(disk(array, 3))
    array.drain(0)


def add_a_drained_disk_in_another_seat(array):
    array.add(disk(array, 3), disk(array, 4))
    with without(array, 1):
        array.drain(1)
    array.drain(0)
    array.add(disk(array, 1))
    array.drain(disk(array, 2))


def widen_and_narrow(array):
    array.reshape("3+2", 5)
    array.reshape("raid1", 2)


def overwrite_and_compact(array):
    array.write("one", BLOCK, io.BytesIO(FILES["one"][BLOCK : 2 * BLOCK]))
    array.put("gone", noise(BLOCK))
    array.delete("gone")
    array.compact()


@pytest.mark.parametrize(
    "work",
    [
        replace_a_dead_disk,
        take_a_disk_back,
        replace_a_working_disk,
        take_two_disks_back_into_each_others_slots,
        add_and_drain,
        add_a_drained_disk_in_another_seat,
        widen_and_narrow,
        overwrite_and_compact,
    ],
)
def test_upkeep_keeps_everything_and_keeps_it_encrypted(array, tmp_path, work):
    array.put("old", b"a private past")
    array.snapshots.create("then")
    array.delete("old")
    work(array)
    array = reopened(array)
    assert_whole(array)
    with array.snapshot("then") as then:
        assert then.get("old") == b"a private past"
    assert not found_in(stored(array.path), [b"private", FILES["one"][:16], FILES["two"][-16:]])
    places = [Path(each.location) for each in array.status().disks]
    assert contents(Array.assemble(tmp_path / "anew", places[1:], passphrase=PASSPHRASE)) == FILES
