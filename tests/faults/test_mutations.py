"""The harness can fail: with any one safeguard taken out of the array, it finds a broken promise."""

import os
import random
import stat
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from xxhash import xxh3_128_digest

from erasure.layout import Layout
from raidsim.array.catalog import merge
from raidsim.array.catalog.tree import Catalog
from raidsim.array.commit import election, keyring, transaction
from raidsim.array.commit.ancestry import Ancestry
from raidsim.array.commit.keyring import Keyring
from raidsim.array.commit.probe import DiskProbe
from raidsim.array.commit.publisher import Publisher
from raidsim.array.commit.writer import Writer
from raidsim.array.files import group, kept, stream
from raidsim.array.files.batch import Batch
from raidsim.array.files.lease import Lease
from raidsim.array.packs.diskset import DiskSet
from raidsim.array.records.label import Label
from raidsim.array.upkeep import keys, members, moving
from raidsim.disks import DirectoryDisk
from raidsim.disks.base import FORGED
from raidsim.disks.encrypted import EncryptedDisk, MasterKey, segments
from raidsim.errors import InvalidInput
from raidsim.striping.geometry import Striping
from raidsim.support import posix
from tests.faults import calls, threads
from tests.faults.copies import run_copy_histories
from tests.faults.crashes import crash_everywhere, stage
from tests.faults.full import run_full_history
from tests.faults.histories import History, run_histories, run_lie
from tests.faults.outages import Outage, on_directories
from tests.faults.test_elections import crash_among_majorities
from tests.faults.test_passphrases import OTHERS, mirror_with_a_new_passphrase
from tests.faults.threads import run_threaded_histories
from tests.faults.trial import PACK_BYTES, Trial, Violation

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="records the system calls of Linux")


def test_without_settle(monkeypatch):
    monkeypatch.setattr(Publisher, "_settle_catalog", lambda publisher: None)
    monkeypatch.setattr(Publisher, "settle", lambda publisher: None)
    with pytest.raises(Violation, match="catalog cannot be read"):
        run_histories(range(2000), steps=12)


def test_without_the_root_in_settle(monkeypatch, simulated):
    put_root = Publisher._put_root
    monkeypatch.setattr(
        Publisher, "_put_root", lambda publisher, root: root is publisher.root or put_root(publisher, root)
    )
    with pytest.raises(Violation, match=r"should hold|cannot be recovered|split brain"):
        for seed in range(2000):
            crash_among_majorities(seed)


def test_without_claim(monkeypatch, simulated):
    monkeypatch.setattr(Publisher, "claim", lambda publisher: setattr(publisher, "has_claimed", True))
    with pytest.raises(Violation, match=r"should hold|cannot be recovered|split brain"):
        for seed in range(2000):
            crash_among_majorities(seed)


def test_with_the_sweep_before_the_root(monkeypatch, simulated):
    publish = Publisher._publish

    def sweep_first(publisher, root, seq, id=None):
        if root.catalog != publisher.root.catalog:
            publisher.disks.delete(
                [pack.name for pack in Catalog(publisher.disks, publisher.root.catalog).packs()]
            )
        publish(publisher, root, seq, id)

    staged = stage(Layout.parse("raid5", 3), "compact")
    monkeypatch.setattr(Publisher, "_publish", sweep_first)
    with pytest.raises(Violation, match="cannot be recovered"):
        crash_everywhere(*staged)


def only_in_the_root(ancestry, root, commit):
    return commit.start >= root.lineage[0].start and not any(run.includes(commit) for run in root.lineage)


prune_roots = Publisher._prune_roots


@pytest.mark.parametrize(
    ("owner", "name", "weaker", "violation"),
    [
        (Ancestry, "lacks", only_in_the_root, "have vanished"),
        (transaction, "PRESENT", b"", "restored disk"),
        (DiskProbe, "oldest_root", None, "have vanished"),
        (Publisher, "_prune_roots", lambda publisher, durably=False: prune_roots(publisher), "have vanished"),
    ],
    ids=["looking up the old lineage", "keeping it", "a root that stands alone", "durable pruning"],
)
def test_without_a_part_of_the_lineage(monkeypatch, simulated, owner, name, weaker, violation):
    monkeypatch.setattr(owner, name, weaker)
    with pytest.raises(Violation, match=violation):
        run_copy_histories(range(3000))


def test_with_every_last_commit_taken_for_final(monkeypatch, simulated):
    monkeypatch.setattr(election, "_last_final_commit", lambda probe, root: root.last_commit)
    with pytest.raises(Violation, match="split brain"):
        for seed in range(2000):
            crash_among_majorities(seed)


def merging_only_with_room(disks, root, keep, changes, *, urgent, written):
    return merge.merge(
        disks, root, len(root.catalog) if urgent else keep, changes, urgent=urgent, written=written
    )


@pytest.mark.parametrize(
    ("owner", "name", "weaker"),
    [
        (transaction, "merge", merging_only_with_room),
        (transaction, "require_reserves", lambda disks, root: None),
        (merge, "_FOLDER", b""),
        (DiskSet, "_require_room_beside_roots", lambda disks, disk, size: None),
    ],
    ids=[
        "merging in the reserve",
        "the reserve before a commit",
        "one folder for the catalog",
        "room for roots",
    ],
)
def test_without_a_part_of_the_reserve(monkeypatch, simulated, owner, name, weaker):
    monkeypatch.setattr(owner, name, weaker)
    with pytest.raises(Violation, match=r"the full array|the emptied array"):
        for seed in range(2):
            run_full_history(seed)


def test_with_every_array_taken_to_be_at_rest(monkeypatch, simulated):
    monkeypatch.setattr(Publisher, "take_over", lambda publisher: setattr(publisher, "has_claimed", True))
    with pytest.raises(Violation, match=r"should hold|cannot be recovered|split brain"):
        for seed in range(2000):
            crash_among_majorities(seed)


@pytest.mark.parametrize("name", ["drain", "finish replacing"])
def test_with_a_move_committed_before_its_copy(monkeypatch, simulated, name):
    staged = stage(Layout.parse("raid1", 2), name)
    monkeypatch.setattr(moving, "copy_shard", lambda *_: [])
    monkeypatch.setattr(moving, "verify_written", lambda *_: None)
    with pytest.raises(Violation, match="cannot be recovered"):
        crash_everywhere(*staged)


def test_without_keeping_what_a_snapshot_sees(monkeypatch, simulated):
    monkeypatch.setattr(Batch, "_keep_for_snapshots", lambda batch, key, node: False)
    with pytest.raises(Violation, match="should hold"):
        crash_everywhere(*stage(Layout.parse("raid5", 3), "compact shared"))


gather, check_new_file = group.GroupCommit._gather, Batch.check_new_file


def answering_before_the_commit(queue, members):
    gather(queue, members)
    batch, others = queue._lease._batch, members[1:]
    del members[1:]
    for call in others:
        try:
            with batch.savepoint(), batch.savepoint():
                group._run(call, batch)
        except InvalidInput as error:
            call.error = error
        except BaseException:
            members.append(call)
    queue._finish([call for call in others if call not in members])


def reading_only_once(disks, action, pinned):
    handles, view = disks._take()
    try:
        return action(view)
    finally:
        disks._give_back(handles)


WRONG = "stale or wrong read|should hold|should have been refused|false alarm|winners"


@pytest.mark.parametrize(
    ("owner", "name", "weaker", "violation"),
    [
        pytest.param(group.GroupCommit, "_gather", answering_before_the_commit, WRONG, id="answering last"),
        pytest.param(Batch, "_take_back", lambda batch, mark: None, WRONG, id="taking back a failed change"),
        pytest.param(group, "DISK_TROUBLE", (), "false alarm: NoSpace", id="trying again alone"),
        pytest.param(
            kept._Handles, "_is_current", lambda handles, view: True, "stale or wrong read",
            id="checking the roots before a kept read",
        ),
        pytest.param(kept.KeptDisks, "read", reading_only_once, "unreadable", id="the second read"),
        pytest.param(
            Lease, "_release_if_idle", lambda lease: None, "never given up|Locked", id="letting go when idle"
        ),
        pytest.param(
            Batch, "check_new_file", lambda batch, key, overwrite: check_new_file(batch, key, True),
            "should have been refused|should hold|winners|stale or wrong read", id="put-if-absent",
        ),
    ],
)  # fmt: skip
def test_without_a_part_of_the_threading(monkeypatch, simulated, owner, name, weaker, violation):
    monkeypatch.setattr(owner, name, weaker)
    if owner is Lease:
        monkeypatch.setattr(threads, "WAIT_SECONDS", 0.5)
    with pytest.raises(Violation, match=violation):
        run_threaded_histories(range(1000))


def test_without_the_pin_of_a_stream(monkeypatch, simulated):
    monkeypatch.setattr(stream.OpenStreams, "pin", lambda streams: None)
    trial, call = stage(Layout.parse("raid1", 2), "stream past compact")
    with pytest.raises(Violation, match="taken for abandoned"):
        trial.attempt(call)


@pytest.mark.parametrize("forgotten", ["pack", "stripe", "column"])
def test_without_the_position_in_the_checksum(monkeypatch, simulated, forgotten):
    def bind(striping, stripe, column, digest):
        position = {"pack": striping.binding, "stripe": stripe, "column": column} | {forgotten: None}
        return xxh3_128_digest(repr(position).encode() + digest)

    monkeypatch.setattr(Striping, "_bind", bind)
    trial = Trial("raid4", 3)  # Its columns do not rotate, so they cannot give away the stripe.
    trial.attempt(calls.Put("a", random.Random(0).randbytes(4 * PACK_BYTES)))
    with pytest.raises(Violation, match="does not match the digest"):
        for seed in range(200):
            history = History(trial.fork(seed), random.Random(seed))
            history.step("rot")
            history.finish()


cipher_for, shown = MasterKey.cipher_for, EncryptedDisk._shown
read_label, make_disk = DiskProbe.read_label, members.make_disk


def ignoring_the_tag(cipher, header, number, segment, plain):
    """The key stream of GCM is what it makes of zeros."""
    stream = cipher.encrypt(segments._nonce(number), bytes(len(plain)), header)
    plain[:] = bytes(a ^ b for a, b in zip(segment[len(header) : -16], stream, strict=False))


def plain_if_the_label_says_so(probe, opener, array, key):
    probe.read_raw_label(opener)
    read_label(probe, opener, array, None if probe.label and not probe.label.keys else key)


def taking_any_key(ring, array):
    return lambda slot: keyring.unwrap(slot, ring._given)


@pytest.mark.parametrize(
    ("owner", "name", "weaker", "lie", "violation"),
    [
        pytest.param(segments, "_open", ignoring_the_tag, "altered object", "a lie is believed", id="the tag"),
        pytest.param(
            segments, "_nonce", lambda number: bytes(12), "swapped segments", "a lie is believed", id="the nonce"
        ),
        pytest.param(
            MasterKey, "cipher_for", lambda key, seat, name, salt: cipher_for(key, seat, "", salt),
            "swapped objects", "a lie is believed", id="the name in the key",
        ),
        pytest.param(
            MasterKey, "cipher_for", lambda key, seat, name, salt: cipher_for(key, 0, name, salt),
            "another disk's object", "a lie is believed", id="the seat in the key",
        ),
        pytest.param(
            segments, "os", SimpleNamespace(urandom=bytes), "replayed object", "salt was used again",
            id="a new salt",
        ),
        pytest.param(
            EncryptedDisk, "put", lambda disk, name, chunks: disk._inner.put(name, chunks), "rollback",
            "plain text was written to", id="encrypting",
        ),
        pytest.param(
            EncryptedDisk, "_shown", lambda disk, name: shown(disk, name).removesuffix(FORGED),
            "forged root name", "newest root is unreadable|was not mended", id="checking a root's name",
        ),
        pytest.param(
            Label, "is_signed_by", lambda label, sign: True, "label with another seat", "no authentic label",
            id="the label's MAC",
        ),
        pytest.param(
            DiskProbe, "read_label", plain_if_the_label_says_so, "plain label", "plain text was written to",
            id="refusing a plain label",
        ),
        pytest.param(
            Keyring, "_attempt", taking_any_key, "label with another key", "no disk holds a readable root",
            id="checking the key against the array's id",
        ),
        pytest.param(
            Keyring, "require_in_force", lambda *_: None, "replayed label", "was removed, and opens",
            id="the root's word on passphrases",
        ),
    ],
)  # fmt: skip
def test_without_a_part_of_the_encryption(monkeypatch, simulated, owner, name, weaker, lie, violation):
    with (
        monkeypatch.context() as patch,
        pytest.raises(Violation, match=violation),
    ):  # Undone before `simulated`.
        patch.setattr(owner, name, weaker)
        for seed in range(20):
            run_lie(lie, seed)


def test_without_hiding_the_digest_in_the_name_of_a_root(monkeypatch, simulated):
    monkeypatch.setattr(MasterKey, "conceal", lambda key, digest, context: digest)
    monkeypatch.setattr(MasterKey, "reveal", lambda key, digest, context: digest)
    with pytest.raises(Violation, match="plain text was written as the name"):
        Trial("raid1", 2, encrypted=True)


def test_without_encrypting_a_new_disk(monkeypatch, simulated):
    staged = stage(Layout.parse("raid1", 2), "add", encrypted=True)
    monkeypatch.setattr(
        members,
        "make_disk",
        lambda probe, settings, *rest, **options: make_disk(
            probe, replace(settings, keyring=Keyring()), *rest, **options
        ),
    )
    with pytest.raises(Violation, match="plain text was written to"):
        crash_everywhere(*staged)


def test_without_the_labels_after_a_change_of_keys(monkeypatch, simulated):
    def only_in_the_root(writer, slots):
        writer._commit(transaction.Transaction(lambda root: replace(root, keys=slots)))

    monkeypatch.setattr(Writer, "change_keys", only_in_the_root)
    trial, call = stage(Layout.parse("raid1", 2), "add key", encrypted=True)
    with pytest.raises(Violation, match=r"does not open|passphrase is wrong"):
        trial.attempt(call)
        trial.check()


def test_without_finishing_an_addition_that_crashed(monkeypatch, simulated):
    monkeypatch.setattr(keys, "_finish_earlier_attempt", lambda writer: None)
    with pytest.raises(Violation, match=r"does not open|passphrase is wrong"):
        crash_everywhere(*stage(Layout.parse("raid1", 2), "add key", encrypted=True))


def test_without_updating_the_label_of_a_disk_that_was_away(monkeypatch, simulated):
    monkeypatch.setattr(Writer, "_update_outdated_labels", lambda writer: None)
    trial = mirror_with_a_new_passphrase()
    trial.attempt(calls.Put("b", b"new"))
    with pytest.raises(Violation, match="passphrase is wrong"):
        trial.check(OTHERS)


@on_linux
@pytest.mark.parametrize("kind", [stat.S_IFREG, stat.S_IFDIR], ids=["file", "folder"])
def test_without_an_fsync(monkeypatch, kind):
    sync = posix.sync
    with on_directories() as folder:
        outage = Outage(folder, "overwrite")
        monkeypatch.setattr(posix, "sync", lambda fd: stat.S_IFMT(os.fstat(fd).st_mode) == kind or sync(fd))
        with pytest.raises(Violation):
            outage.lose_power_everywhere(stride=7)


@on_linux
def test_without_the_fsync_of_a_new_folder(monkeypatch):
    def make_folder(disk, name):
        os.makedirs(os.path.join(disk.location, name), exist_ok=True)

    with on_directories() as folder:
        outage = Outage(folder, "overwrite")
        monkeypatch.setattr(DirectoryDisk, "_make_folder", make_folder)
        with pytest.raises(Violation):
            outage.lose_power_everywhere(stride=7)


@on_linux
def test_without_syncing_what_a_killed_process_left(monkeypatch):
    monkeypatch.setattr(DirectoryDisk, "sync", lambda disk, names: None)
    with on_directories() as folder, pytest.raises(Violation):
        Outage(folder, "rebuild").kill_everywhere()
