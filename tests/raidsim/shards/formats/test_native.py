"""The stored format, which must stay readable for ever. Never regenerate the fixtures: add to them."""

import hashlib
import os
import shutil
import struct
from functools import reduce
from operator import xor
from pathlib import Path

import pytest
from xxhash import xxh3_128_digest as H

from raidsim import decode_fragments, encode, encode_fragments, repair, repair_fragment, verify
from tests.raidsim.shards.helpers import contents, decoded, flipped

FIXTURES = Path(__file__).parents[3] / "fixtures" / "shards" / "v1"
DATA = hashlib.shake_128(b"kplusm").digest(9001)


def multiply(a, b, w):
    product = 0
    while b:
        product ^= a * (b & 1)
        a, b = a << 1, b >> 1
        a ^= (a >> w) * {8: 0x11D, 16: 0x1100B}[w]
    return product


def interpolate(blocks, point, w):
    """The block at `point`, by Lagrange's formula through the blocks at other points."""
    terms = []
    for known, block in blocks.items():
        above = below = 1
        for other in set(blocks) - {known}:
            above, below = multiply(above, point ^ other, w), multiply(below, known ^ other, w)
        for _ in range(w - 1):  # Dividing is multiplying by the power 2^w - 2.
            below = multiply(below, below, w)
            above = multiply(above, below, w)
        words = memoryview(block).cast("B" if w == 8 else "H")
        terms.append([multiply(word, above, w) for word in words])
    return b"".join(reduce(xor, words).to_bytes(w // 8, "little") for words in zip(*terms, strict=True))


def recover(shards):
    """A recovery tool written from docs/shards.md alone, for k sound shard files or parity files."""
    stripes = {}
    for shard in shards:
        magic, version, length, identity, digest, size, _, block, k, _, index, w, parity_only = (
            struct.unpack_from("<8sHH16s16sQqIHHHBB", shard)
        )
        assert (magic, version, shard[length - 16 : length]) == (b"\x89KPLUSM\n", 1, H(shard[: length - 16]))
        assert shard[:length] == shard[-length:]
        count = -(-size // (k * block))
        table, body = shard[length:], shard[length + parity_only * 16 * k * count : -length]
        for stripe in range(count):
            piece = body[stripe * (block + 16) :][: block + 16]
            assert piece[-16:] == H(identity + struct.pack("<QI", stripe, index) + H(piece[:-16]))
            stripes.setdefault(stripe, {})[index] = piece[:-16]
    places = [(stripe, column) for stripe in range(count) for column in range(k)]
    if parity_only:
        places.sort(key=lambda place: place[::-1])
    blocks = [interpolate(stripes[stripe], column, w) for stripe, column in places]
    if parity_only:
        tags = (H(identity + struct.pack("<QI", *at) + H(b)) for at, b in zip(places, blocks, strict=True))
        assert table.startswith(b"".join(tags))
    data = b"".join(blocks)[:size]
    assert H(data) == digest
    return data


def last_two(folder):
    return [path.read_bytes() for path in sorted(folder.glob("*.kpm"))[-2:]]


@pytest.mark.parametrize("kind", ["shards", "wide", "parity", "fragments"])
def test_the_documented_format_is_enough_to_recover_the_fixtures(kind):
    assert recover(last_two(FIXTURES / kind)) == DATA


@pytest.mark.parametrize(("m", "parity_only"), [(2, False), (255, False), (2, True)])
def test_the_documented_format_is_what_is_written_today(tmp_path, m, parity_only):
    (tmp_path / "f").write_bytes(DATA)
    encode(tmp_path / "f", 2, m, parity_only=parity_only)
    assert recover(last_two(tmp_path)) == DATA


@pytest.mark.parametrize("kind", ["shards", "wide", "parity", "fragments"])
def test_version_1_is_read_and_repaired_byte_for_byte(tmp_path, kind):
    folder = shutil.copytree(FIXTURES / kind, tmp_path / kind)
    frozen = contents(folder)
    assert decoded(folder) == DATA
    repair(folder)
    (folder / max(frozen)).unlink()
    repair(folder)
    assert contents(folder).items() >= frozen.items()
    assert verify(folder).state == "healthy"


def test_version_1_of_a_wide_code_whose_k_is_no_power_of_two(tmp_path):
    """Five of the parity shards of 5+295, from both ends and from both sides of index 256."""
    folder = shutil.copytree(FIXTURES / "wide-5", tmp_path / "wide-5")
    frozen = contents(folder)
    assert recover(frozen.values()) == decoded(folder) == DATA
    repair(folder)
    for name in frozen:
        (folder / name).unlink()
    repair(folder)
    assert contents(folder).items() >= frozen.items()


def test_version_1_parity_files_tell_rot_from_an_edit(tmp_path):
    (original := tmp_path / "sample.bin").write_bytes(flipped(DATA, 5000))
    assert verify(FIXTURES / "parity", original=original).original.state == "edited"
    os.utime(original, (1e9, 1e9))
    assert verify(FIXTURES / "parity", original=original).original.state == "damaged"


def test_the_same_data_still_gives_the_version_1_fragments():
    frozen = last_two(FIXTURES / "fragments")
    assert encode_fragments(DATA, 2, 2)[2:] == frozen
    assert decode_fragments([repair_fragment(frozen, 0), frozen[1]]) == DATA
