"""Whatever bytes lie on the disks, even behind valid checksums, end in a record or in one of our errors."""

import json
import random
import struct
import tracemalloc
import zlib
from collections import Counter
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_128_hexdigest

from erasure.layout import Layout
from raidsim.array.catalog import segments
from raidsim.array.records.envelope import Malformed, seal
from raidsim.array.records.label import Label
from raidsim.array.records.members import Member
from raidsim.array.records.node import EXTENT, FILE, Node
from raidsim.array.records.pack import Pack
from raidsim.array.records.pages import MAX_PAGE_BYTES, decode_page, encode_page
from raidsim.array.records.root import MAX_ROOT_BYTES, Root
from raidsim.array.records.segment import CatalogPack, Segment
from raidsim.errors import NewerFormat, RaidError
from tests.faults import calls
from tests.faults.scale import scaled
from tests.faults.trial import Trial
from tests.raidsim.helpers import fields_of

ID = bytes(range(16))
LABEL = Label(ID, ID[::-1])
PACK = Pack(ID, Layout.parse("raid5", 3), 64, 100, 50, (0, 1, 2), (bytes(8),) * 3)
NODE = Node(FILE, 0o644, 1, 2, 3, 4, 50, body=EXTENT.pack(ID, 10, 50))
SEGMENT = Segment((CatalogPack(ID, 100, bytes(8)),), 60, 2, 0)
ROOT = Root(ID, 0, Layout.parse("raid1", 2), (Member(0, ID), Member(1, ID[::-1])), (SEGMENT,), 1, 50)
ROOT = ROOT.successor(1, frozenset({ID}), bytes(8)).successor(2, frozenset({ID, ID[::-1]}))
PAGE = encode_page([b"fa", b"p" + ID], [NODE.encode(), PACK.encode()])

PARSERS = {
    "label": (Label.decode, LABEL.encode()),
    "root": (Root.decode, ROOT.encoded),
    "page": (decode_page, PAGE),
    "inflated page": (lambda raw: decode_page(zlib.compress(raw)), zlib.decompress(PAGE)),
    "node": (Node.decode, NODE.encode()),
    "pack": (lambda raw: Pack.decode(ID, raw), PACK.encode()),
}
ODD_VALUES = (
    None, True, -1, 0, 1, 2, 3, 255, 2**16, 2**32, 2**63 - 1, 10**16 - 1, 10**30, 1.5, float("nan"), "", "0", "-1",
    "f" * 32, "f" * 4000, "raid0", "raid2", "rs", "failed", "rebuilding", "\ud800", [], [[]], [0, 0, 0], {}, {"a": 1},
)  # fmt: skip
FUZZ = settings(max_examples=scaled(100, 3000))


def garbled(raw, chance):
    data = bytearray(raw)
    for _ in range(chance.choice((1, 1, 2, 5))):
        at, size = chance.randrange(len(data) + 1), chance.choice((1, 1, 2, 4, 8))
        replacement = chance.choice((bytes(size), b"\xff" * size, b"\x7f" * size, chance.randbytes(size)))
        if chance.random() < 0.85:
            data[at : at + size] = replacement[: len(data) - at]
        else:
            data[at : chance.choice((at, at + size, None))] = chance.choice((b"", replacement))
    return bytes(data)


def forged(value, chance):
    """A JSON value with one part changed, dropped or doubled."""
    if not value or not isinstance(value, dict | list) or chance.random() < 0.1:
        nudged = type(value) is int and chance.random() < 0.5
        return value + chance.choice((-1, 1, 7)) if nudged else chance.choice(ODD_VALUES)
    value = value.copy()
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.1:
        del value[key]
    elif isinstance(value, list) and chance.random() < 0.15:
        value.insert(chance.randrange(len(value)), value[key])
    else:
        value[key] = forged(value[key], chance)
    return value


def sealed(value):
    body = json.dumps(value, separators=(",", ":")).encode()
    return b"kplusm %s %s\n" % (xxh3_128_hexdigest(body).encode(), body) * 2


@pytest.mark.parametrize("name", PARSERS)
@FUZZ
@given(noise=st.binary(max_size=200), seed=st.integers())
def test_noise_and_damage_are_malformed(name, noise, seed):
    (decode, valid), chance = PARSERS[name], random.Random(seed)
    for raw in (noise, *(garbled(valid, chance) for _ in range(10))):
        with suppress(Malformed):
            record = decode(raw)
            assert record == decode(valid) or name not in ("label", "root", "page")


@pytest.mark.parametrize("name", ["label", "root"])
@FUZZ
@given(seed=st.integers())
def test_a_forged_record_is_refused_or_can_be_written_again(name, seed):
    (decode, valid), chance = PARSERS[name], random.Random(seed)
    for _ in range(10):
        with suppress(Malformed, NewerFormat):
            record = decode(sealed(forged(fields_of(valid), chance)))
            assert decode(record.encoded if name == "root" else record.encode()) == record


@pytest.mark.parametrize("name", ["label", "root"])
def test_any_one_damaged_byte_leaves_the_other_copy(name):
    decode, valid = PARSERS[name]
    for at in range(len(valid)):
        assert decode(valid[:at] + bytes([valid[at] ^ 0x10]) + valid[at + 1 :]) == decode(valid)


@pytest.mark.parametrize(
    ("decode", "make"),
    [
        (Root.decode, lambda: (b"kplusm " + b"0" * 32 + b" ") * (MAX_ROOT_BYTES // 40)),
        (
            Root.decode,
            lambda: seal(fields_of(ROOT.encoded) | {"former": [f"{n:032x}" for n in range(100_000)]}),
        ),
        (Root.decode, lambda: b"kplusm %s %s\n" % (xxh3_128_hexdigest(b"[" * 10**5).encode(), b"[" * 10**5)),
        (decode_page, lambda: zlib.compress(struct.pack("<I", 2**32 - 1))),
    ],
    ids=["endless line", "many disks", "deep nesting", "huge count"],
)
def test_records_that_would_take_for_ever_or_all_memory_are_refused(decode, make):
    raw = make()
    tracemalloc.start()
    try:
        with pytest.raises(Malformed):
            decode(raw)
        assert tracemalloc.get_traced_memory()[1] < MAX_PAGE_BYTES
    finally:
        tracemalloc.stop()


def forge_root(trial, chance):
    """On every disk, under the name that its content asks for."""
    raw = sealed(forged(fields_of(trial.last_root), chance))
    name = "roots/9999999999999999-" + "0" * 32
    with suppress(RaidError):
        name = Root.decode(raw).name
    for drive in trial.world.drives.values():
        drive.objects = {old: data for old, data in drive.objects.items() if not old.startswith("roots/")}
        drive.objects[name] = raw


def forge_label(trial, chance):
    objects = chance.choice(list(trial.world.drives.values())).objects
    objects["label"] = sealed(forged(fields_of(objects["label"]), chance))


def forge_record(trial, chance):
    with trial.array._writer() as writer:
        key, value = chance.choice(list(writer.catalog().records(b"f", b"q")))
        key, value = (garbled(key, chance), value) if chance.random() < 0.3 else (key, garbled(value, chance))
        root = writer.root
        writer.commit_changes(
            {key: value}, files=root.files, stored_bytes=root.stored_bytes, new_data=False, urgent=True
        )


def forge_page(trial, chance):
    def encode(keys, values):
        page = encode_page(keys, values)
        return zlib.compress(garbled(zlib.decompress(page), chance)) if chance.random() < 0.5 else page

    with pytest.MonkeyPatch.context() as patch, trial.array._writer() as writer:
        patch.setattr(segments, "encode_page", encode)
        writer.merge_catalog()


def read_all(array):
    for entry in array.list():
        with suppress(RaidError):
            array.get(entry.name)
        with suppress(RaidError), closing(array.open(entry.name)) as file:
            file.read()


PAGE_THAT_HIDES_A_FILE = 190  # The seed of one whose file a scan finds and a lookup does not.

USES = (
    read_all,
    lambda array: array.status(),
    lambda array: array.scrub(repair=True),
    lambda array: array.write("a", 5, b"patch"),
    lambda array: array.delete("d", recursive=True),
    lambda array: array.compact(),
    lambda array: array.fail(1),
)


@pytest.mark.parametrize("forge", [forge_label, forge_root, forge_record, forge_page])
def test_an_array_with_a_forged_record_raises_only_its_own_errors(simulated, forge, tmp_path):
    trial, tally = Trial("raid5", 3), Counter()
    trial.attempt(calls.Batch([calls.Put("a", bytes(range(150))), calls.Put("d/c", b"small")]))
    trial.last_root = trial.world.roots[-1]
    for seed in (*range(scaled(20 if forge is forge_label else 80, 1000)), PAGE_THAT_HIDES_A_FILE):
        forgery = trial.fork(seed)
        forge(forgery, random.Random(seed))
        for use in (lambda array, seed=seed: array.restore(".", tmp_path / str(seed)), *USES):
            try:
                use(forgery.array)
                tally["served"] += 1
            except RaidError:
                tally["refused"] += 1
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise
    print(dict(tally))
    assert tally["served"] and (tally["refused"] or forge is forge_label)
