"""Frozen arrays that use every kind of record, plain and encrypted. Every later version must read them.

Run as a module, it adds the arrays of a new format version. Those of a released one never change.
"""

import os
import shutil
import tarfile
import tempfile
from contextlib import ExitStack, closing
from functools import partial
from hashlib import md5, shake_128
from pathlib import Path

import pytest

from raidsim import Array
from raidsim.array.catalog import merge
from raidsim.array.files import new_file, stream
from raidsim.array.records.root import ROOT_FORMAT
from raidsim.errors import BadPassphrase
from tests.raidsim.array.records.test_format import FIXTURES, pack_up
from tests.raidsim.frontends.s3.clients import Upload, client_of, read
from tests.raidsim.helpers import contents, without
from tests.raidsim.servers import Served

FROZEN_FORMATS = [2]
PASSPHRASES = {
    "pool": (None,),
    "encrypted": ("the first passphrase", "the second passphrase"),
    "taken-back": ("a passphrase",),
}
SHAPES = {
    "pool": {"survive": 2, "disks": 6, "domains": {"a": [0, 1], "b": [2, 3], "c": [4, 5]}},
    "encrypted": {"level": "2+1", "disks": 17},
}
MTIME_NS = 1_700_000_000_123_456_789
HOLE = 1 << 20


def noise(name, size):
    return shake_128(name.encode()).digest(size)


PATCHED = b"".join(b"%04d" % number for number in range(1000))
PATCHES = range(0, len(PATCHED), 80)
MONDAY = {
    "changed": b"as on Monday",
    "long": noise("long", 140_000),
    "removed": noise("removed", 300),
    "tree/linked": b"one file with two names",
    "tree/twin": b"one file with two names",
    "tree/sparse": bytes(HOLE) + b"after the hole",
}
NOW = {name: data for name, data in MONDAY.items() if name != "removed"} | {
    "bucket/object": b"from a client",
    "changed": b"as it is now",
    "copy": MONDAY["long"],
    "patched": bytes(ord("x") if at in PATCHES else byte for at, byte in enumerate(PATCHED)),
}
PART = noise("part", 200)


def store_tree(array, tree):
    tree.mkdir()
    (tree / "linked").write_bytes(MONDAY["tree/linked"])
    (tree / "linked").chmod(0o640)
    os.setxattr(tree / "linked", "user.colour", b"blue")
    os.utime(tree / "linked", ns=(MTIME_NS, MTIME_NS))
    os.link(tree / "linked", tree / "twin")
    with open(tree / "sparse", "wb") as file:
        file.seek(HOLE)
        file.write(MONDAY["tree/sparse"][HOLE:])
    array.store(tree)


def freeze(kind, folder, archive):
    """The array is caught in the middle of a replacement, a multipart upload, a stream and a read."""
    first, *others = PASSPHRASES[kind]
    array = Array.create(folder / "vault", passphrase=first, **SHAPES[kind])
    for passphrase in others:
        array.keys.add(passphrase)
    store_tree(array, folder / "tree")
    for name in "long", "changed", "removed":
        array.put(name, MONDAY[name])
    array.snapshots.create("monday")
    array.delete("removed")
    array.put("changed", NOW["changed"], metadata={"camera": "Zenit"})
    array.copy("long", "copy")
    with closing(serve(array, first)) as served:
        s3 = client_of(served)
        s3.create_bucket(Bucket="bucket")
        s3.put_object(Bucket="bucket", Key="object", Body=NOW["bucket/object"], ContentType="text/plain")
        Upload(s3, "bucket", "unfinished").add(PART)
    array.put("patched", PATCHED)
    for offset in PATCHES[:-1]:
        array.write("patched", offset, b"x")
    array.put("still read", b"removed under a reader")
    array.scrub()
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setattr(merge, "_TINY_SEGMENT_BYTES", 0)
        patch.setattr(stream, "PIECE_BYTES", 48)
        patch.setattr(new_file, "PIECE_BYTES", 48)
        stack.enter_context(array.snapshot())
        array.delete("still read")
        stack.enter_context(array.open("never closed", "wb")).write(noise("piece", 100))
        array.replace(1, folder / "vault/heir")
        array.write("patched", PATCHES[-1], b"x")
        pack_up(array, archive)


def freeze_taken_back(folder, archive):
    """Its first disk was swapped out and taken back, and so is encrypted for a seat that it no longer has."""
    array = Array.create(folder / "vault", "2+1", passphrase=PASSPHRASES["taken-back"][0])
    array.put("changed", NOW["changed"])
    array.replace(0, folder / "successor")
    array.rebuild()
    shutil.rmtree(folder / "successor")
    array.replace(0, folder / "vault/disk0")
    array.rebuild()
    pack_up(array, archive)


def serve(array, passphrase):
    return Served(array, environment={"KPLUSM_PASSPHRASE": passphrase} if passphrase else {})


@pytest.fixture(params=FROZEN_FORMATS)
def thawed(request, kind, tmp_path):
    with tarfile.open(FIXTURES / f"format{request.param}-{kind}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Array(tmp_path / "vault", passphrase=PASSPHRASES[kind][0])


def files_on_monday(array):
    with array.snapshot("monday") as view:
        return {entry.name: view.get(entry.name) for entry in view.scan() if entry.kind == "file"}


@pytest.mark.parametrize("kind", SHAPES)
class TestFrozenArray:
    def test_it_holds_every_kind_of_record(self, thawed):
        with thawed.snapshot() as view:
            assert {key[:1] for key, value in view.catalog.records(b"", b"\xff") if value} == {
                bytes([letter]) for letter in b"defhlnpstu"
            }
            assert any(member.heir is not None for member in view.array.root.members)

    def test_it_is_read_whole_without_a_disk(self, thawed, kind, tmp_path):
        with without(thawed, 0):
            assert (contents(thawed), files_on_monday(thawed)) == (NOW, MONDAY)
            thawed.restore("tree", tmp_path / "tree")
        assert thawed.stat("changed").metadata == {"camera": "Zenit"}
        linked = tmp_path / "tree/linked"
        assert linked.samefile(tmp_path / "tree/twin")
        assert (linked.stat().st_mode & 0o777, linked.stat().st_mtime_ns) == (0o640, MTIME_NS)
        assert os.getxattr(linked, "user.colour") == b"blue"
        assert (tmp_path / "tree/sparse").stat().st_blocks * 512 < HOLE

    def test_what_was_under_way_can_be_finished(self, thawed, kind):
        with closing(serve(thawed, PASSPHRASES[kind][-1])) as served:
            s3 = client_of(served)
            head = s3.head_object(Bucket="bucket", Key="object")
            assert head["ETag"] == f'"{md5(NOW["bucket/object"]).hexdigest()}"'
            assert head["ContentType"] == "text/plain"
            (upload,) = s3.list_multipart_uploads(Bucket="bucket")["Uploads"]
            parts = {"Parts": [{"PartNumber": 1, "ETag": md5(PART).hexdigest()}]}
            s3.complete_multipart_upload(
                Bucket="bucket", Key="unfinished", UploadId=upload["UploadId"], MultipartUpload=parts
            )
            assert read(s3, "bucket", "unfinished") == PART
        assert thawed.rebuild().state == "healthy"
        thawed.compact()
        assert thawed.scrub().state == "healthy"
        assert (contents(thawed), files_on_monday(thawed)) == (NOW | {"bucket/unfinished": PART}, MONDAY)


@pytest.mark.parametrize("kind", ["encrypted"])
def test_a_frozen_array_opens_only_with_its_passphrases(thawed):
    assert Array(thawed.path, passphrase="the second passphrase").get("changed") == NOW["changed"]
    with pytest.raises(BadPassphrase):
        Array(thawed.path, passphrase="another passphrase").list()


@pytest.mark.parametrize("kind", ["taken-back"])
def test_a_frozen_disk_keeps_the_keys_of_its_former_seat(thawed):
    thawed.keys.add("this writes the labels anew from the root")
    with without(thawed, 1), thawed.snapshot() as view:
        assert [(member.seat, member.key_seat) for member in view.array.root.members] == [
            (3, 0),
            (1, 1),
            (2, 2),
        ]
        assert view.get("changed") == NOW["changed"]


if __name__ == "__main__":
    freezers = {kind: partial(freeze, kind) for kind in SHAPES} | {"taken-back": freeze_taken_back}
    for kind, freezer in freezers.items():
        name = FIXTURES / f"format{ROOT_FORMAT}-{kind}.tar.xz"
        with tempfile.TemporaryDirectory() as folder, tarfile.open(name, "x:xz") as archive:
            freezer(Path(folder), archive)
