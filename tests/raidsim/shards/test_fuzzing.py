"""Any bytes give the right data or a typed error, with work that is bounded by their length."""

import io
import struct
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_128_digest

from raidsim import RaidError, check_fragment, decode, encode, encode_fragments, repair, verify
from raidsim.errors import NewerFormat, NotFound
from tests.raidsim.shards.helpers import decoded, sample

DATA = sample(30_000)
FIELDS = {
    8: "H", 10: "H", 44: "Q", 52: "Q", 60: "I", 64: "H", 66: "H", 68: "H", 70: "B", 71: "B", 72: "H", 74: "B",
}  # fmt: skip
EDGES = [0, 1, 2, 3, 5, 8, 16, 47, 255, 4093, 4096, 8192, 1 << 20, 1 << 26, 1 << 40, (1 << 62) - 1, -1]

edits = st.lists(
    st.tuples(
        st.integers(0, 4),
        st.integers(0, 200) | st.integers(-200, -1) | st.integers(0, 11_000),
        st.sampled_from([0, 1, 1, 16, 5000, 99_999]),
        st.binary(max_size=20),
    ),
    max_size=6,
)


def in_memory(source, count=5, **options):
    streams = [io.BytesIO() for _ in range(count)]
    encode(source, 3, 2, streams, **options)
    return [stream.getvalue() for stream in streams]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    (path := tmp_path_factory.mktemp("fuzz") / "f").write_bytes(DATA)
    return path


@pytest.fixture(scope="module")
def kinds(original):
    """Sound shards of each kind, and the options that read them."""
    return {
        "shards": (in_memory(original), {}),
        "parity": (in_memory(original, 2, parity_only=True), {"original": original}),
        "zfec": (in_memory(original, format="zfec"), {}),
    }


def spliced(shards, changes):
    shards = [bytearray(shard) for shard in shards]
    for index, start, length, insert in changes:
        shards[index % len(shards)][start : start + length] = insert
    return shards


def forged(shard, changes):
    """A shard whose description has other values, and a checksum that fits them."""
    length = int.from_bytes(shard[10:12], "little")
    record = bytearray(shard[: length - 16])
    for offset, value in changes.items():
        struct.pack_into("<" + FIELDS[offset], record, offset, value % 256 ** struct.calcsize(FIELDS[offset]))
    record += xxh3_128_digest(record)
    return record + shard[length:-length] + record


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=40) | st.binary(max_size=200).map(b"\x89KPLUSM\n".__add__), max_size=3))
def test_arbitrary_bytes_are_no_kplusm_shards(blobs):
    with suppress(RaidError):
        assert verify(blobs).format == "zfec"


@settings(max_examples=400)
@given(kind=st.sampled_from(["shards", "parity"]), changes=edits)
def test_mangled_shards_give_the_right_bytes_or_a_typed_error(kinds, kind, changes):
    sound, options = kinds[kind]
    shards = spliced(sound, changes)
    try:
        report = decode(shards, output := io.BytesIO(), **options)
    except RaidError:
        assert sum(map(bytes.__ne__, sound, map(bytes, shards))) > len(sound) - 3
        return
    assert output.getvalue() == DATA
    assert (report.state == "healthy") == (shards == sound)
    repair(shards, {4: (fresh := io.BytesIO())}, **options)
    assert fresh.getvalue() == sound[-1]


@settings(max_examples=200)
@given(changes=edits)
def test_one_mangled_zfec_share_of_five_never_changes_the_data(kinds, changes):
    shares = kinds["zfec"][0]
    assert decoded(spliced(shares[:1], changes) + shares[1:]) == DATA


@settings(max_examples=400)
@given(
    kind=st.sampled_from(["shards", "parity"]),
    changes=st.dictionaries(st.sampled_from(list(FIELDS)), st.sampled_from(EDGES), min_size=1, max_size=3),
)
def test_descriptions_that_lie_give_the_right_bytes_or_a_typed_error(kinds, kind, changes):
    sound, options = kinds[kind]
    shards = [forged(shard, changes) for shard in sound]
    with suppress(RaidError):
        assert decoded(shards, **options) == DATA
    with suppress(RaidError):
        assert len(decoded(shards, salvage=True, **options)) <= len(DATA) + 3
    with suppress(RaidError):
        check_fragment(shards[0])


@pytest.mark.parametrize("kind", ["shards", "parity"])
def test_a_stated_size_of_exabytes_costs_nothing(kinds, kind):
    sound, options = kinds[kind]
    shards = [forged(shard, {44: 1 << 61}) for shard in sound]
    verify(shards, **options)  # loads the code
    tracemalloc.start()
    try:
        report = verify(shards, **options)
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()
    assert (report.state, report.missing[-1][1]) == ("failed", 1 << 61)


def test_a_name_that_leads_out_of_the_folder_is_no_name(kinds):
    with pytest.raises(NotFound):
        verify([forged(shard, {74: ord("/")}) for shard in kinds["shards"][0]])


def test_a_later_format_is_refused_by_name():
    with pytest.raises(NewerFormat, match="format 2"):
        verify([forged(fragment, {8: 2}) for fragment in encode_fragments(DATA, 2, 1)])
