"""A recovery tool written from docs/format.md alone, and frozen arrays that every version must read.

Run as a module, it adds the arrays of a new format version. Those of a released one never change.
"""

import json
import random
import struct
import tarfile
import tempfile
import zlib
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from xxhash import xxh3_64_digest, xxh3_128_digest, xxh3_128_hexdigest

from raidsim import Array
from raidsim.array.packs import placement
from raidsim.array.records.root import ROOT_FORMAT
from tests.raidsim.helpers import LEVELS, contents, without

FIXTURES = Path(__file__).parents[3] / "fixtures" / "arrays"
KINDS = ["raid0", "raid1", "raid2", "raid3", "raid4", "raid5", "raid6", "raid10", "raid01", "rs", "lrc"]
FROZEN_SHAPES = [*LEVELS, ("raid2", 8)]
SHAPES = [*FROZEN_SHAPES, ("lrc4+2+2", 8), ("lrc7+3+2", 12)]
FROZEN = [(1, *shape) for shape in FROZEN_SHAPES] + [(2, *shape) for shape in SHAPES]

LONG = b"".join(xxh3_128_digest(b"%d" % index) for index in range(700))
FILES = {
    "empty": b"",
    "tree/данные": b"short",
    "tree/long": LONG,
    "patched": LONG[:900] + b"new" + LONG[903:2000],
}


def build(path, level, disks):
    """Several stripes and packs, a partial write, a removal and a link, with blocks small enough to freeze."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(placement, "block_size_for", lambda layout: 512)
        patch.setattr("raidsim.array.catalog.merge._TINY_SEGMENT_BYTES", 0)
        array = Array.create(path, level, disks, pack_size=8192)
        with array.batch():
            for name, data in (FILES | {"patched": LONG[:2000], "gone": b"x"}).items():
                array.put(name, data)
            array.make_folder("folder")
        array.write("patched", 900, b"new")
        array.delete("gone")
        (link := path.with_name("link")).symlink_to("tree/nowhere")
        array.store(link)
        link.unlink()
    return array


def pack_up(array, archive):
    """The reserve holds no data, and the next write makes it again."""
    archive.add(array.path, "vault", filter=lambda entry: None if "/reserve" in entry.name else entry)


def times(a, b):
    product = a * 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = (a << 1) ^ (0x11D * (a >> 7))
    return product


def over(a, b):
    return times(a, next(x for x in range(256) if times(b, x) == 1))


def hamming_order(n):
    return sorted(range(1, n + 1), key=lambda position: position & (position - 1) == 0)


def coefficient(kind, k, n, i, j):
    if kind == "raid2":
        position = hamming_order(n)[j]
        return (position + n * (n.bit_count() == 1 and position.bit_count() % 2 == 0)) >> i & 1
    if kind == "rs":
        return reduce(times, (over((k + i) ^ t, j ^ t) for t in range(k) if t != j), 1)
    if kind in ("raid10", "raid01"):
        return int(i == j)
    return reduce(times, [2] * j, 1) if (kind, i) == ("raid6", 1) else 1


def checks(kind, k, n):
    """Rows of factors under which the n columns of a stripe sum to zero."""
    if kind == "lrc":
        groups = n - k - 2
        a = [reduce(times, [2] * (c % groups + 17 * (c // groups)), 1) for c in range(n)]
        local = [[int(c % groups == group) for c in range(n)] for group in range(groups)]
        return [*local, a, [times(each, each) for each in a]]
    return [
        [coefficient(kind, k, n, i, j) if j < k else int(j == k + i) for j in range(n)] for i in range(n - k)
    ]


def position(kind, k, n, s, c):
    rotated = {"raid5": c - s, "rs": c - s, "lrc": c - s, "raid6": c + 1 - s, "raid10": 2 * (c % k) + c // k}
    return hamming_order(n)[c] - 1 if kind == "raid2" else rotated.get(kind, c) % n


def record(path):
    first, second = path.read_bytes().splitlines()
    magic, checksum, body = first.split(b" ", 2)
    assert (magic, checksum.decode(), second) == (b"kplusm", xxh3_128_hexdigest(body), first)
    return json.loads(body)


def pack(root, disks, id, kind, k, m, block, size, sums):
    """The pack's bytes, after a check of every tag, sum and parity block."""
    n, data, tags = k + m, b"", [b""] * (k + m)
    shards = [(disk / "packs" / id.hex()[:2] / id.hex()).read_bytes() for disk in disks]
    for s in range(-(-size // (k * block))):
        length, columns = min(block, -(-(size - s * k * block) // k)), []
        for c in range(n):
            at = position(kind, k, n, s, c)
            payload, tag = struct.unpack_from(f"{length}s16s", shards[at], s * (block + 16))
            place = struct.pack("<QI", s, 0 if kind == "raid1" else c)
            assert tag == xxh3_128_digest(
                bytes.fromhex(root["array"]) + id + place + xxh3_128_digest(payload)
            )
            tags[at] += tag
            columns.append(np.frombuffer(payload, np.uint8))
        for row in checks(kind, k, n):
            terms = (times(column.astype(int), factor) for column, factor in zip(columns, row, strict=True))
            assert not reduce(np.bitwise_xor, terms).any()
        grid = np.stack(columns[:k])
        dealt = {"raid3": grid.T, "raid2": np.packbits(np.unpackbits(grid, axis=1).T)}
        data += dealt.get(kind, grid).tobytes()
    assert list(map(xxh3_64_digest, tags)) == sums
    return data[:size]


def page(compressed):
    raw = zlib.decompress(compressed)
    (count,) = struct.unpack_from("<I", raw)
    fields = struct.unpack_from(
        "".join(f"{n}s" for n in struct.unpack_from(f"<{2 * count}I", raw, 4)), raw, 4 + 8 * count
    )
    return dict(zip(fields[:count], fields[count:], strict=True))


def recover(folder):
    by_id = {record(disk / "label")["disk"]: disk for disk in folder.glob("disk*")}
    newest = max(folder.glob("disk*/roots/*"), key=lambda path: path.name)
    root = record(newest)
    assert newest.name == f"{root['seq']:016}-{xxh3_128_hexdigest(newest.read_bytes())}"
    seats = {
        seat + step: by_id[f"{int(id, 16) + step:032x}"]
        for seat, id, _, *options in root["members"]
        for step in range(dict(*options).get("count", 1))
    }
    catalog, packs, files = {}, {}, {}
    for segment in root["catalog"]:
        raw, start = b"", 0
        for id, size, sum in segment["packs"]:
            raw += pack(root, [seats[1]], bytes.fromhex(id), "raid1", 1, 0, 65536, size, [bytes.fromhex(sum)])
        for (end,) in map(struct.Struct("<Q").unpack, page(raw[segment["directory"] :]).values()):
            catalog |= page(raw[start:end])
            start = end
    for key, value in catalog.items():
        if key[:1] == b"p" and value:
            kind, k, m, block, size, _ = struct.unpack_from("<BHHIII", value)
            rest = struct.unpack_from(f"<{k + m}H" + "8s" * (k + m), value, 17)
            disks = [seats[seat] for seat in rest[: k + m]]
            packs[key[1:]] = pack(root, disks, key[1:], KINDS[kind], k, m, block, size, list(rest[k + m :]))
    for key, value in catalog.items():
        if key[:1] == b"f" and value[:1] == b"\0":
            *_, size, _, digest = struct.unpack_from("<BHIIqIQQ16s", value)
            data = b"".join(
                packs[id][at : at + length] for id, at, length in struct.iter_unpack("<16sII", value[55:])
            )
            assert len(data) == size
            assert digest in (bytes(16), xxh3_128_digest(data))
            files[key[1:].replace(b"\0", b"/").decode()] = data
    return files


@pytest.mark.parametrize(("level", "disks"), SHAPES)
def test_the_documented_format_is_what_is_written(tmp_path, level, disks):
    build(tmp_path / "vault", level, disks)
    assert recover(tmp_path / "vault") == FILES


@pytest.mark.parametrize(("version", "level", "disks"), FROZEN)
def test_frozen_arrays_still_open_rebuild_and_take_writes(tmp_path, version, level, disks):
    with tarfile.open(FIXTURES / f"format{version}-{level}-{disks}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    array = Array(tmp_path / "vault")
    assert array.scrub().state == "healthy"
    assert (array.stat("link").target, array.stat("folder").kind) == ("tree/nowhere", "folder")
    lost = random.Random(level).sample(range(disks), array.status().tolerates)
    with without(array, *lost):
        assert contents(array) == FILES
        for slot in lost:
            array.replace(slot, tmp_path / f"new{slot}")
    assert array.rebuild().state == "healthy"
    array.put("later", b"written later")
    array.compact()
    assert contents(array) == FILES | {"later": b"written later"}


if __name__ == "__main__":
    FIXTURES.mkdir(exist_ok=True)
    for level, disks in SHAPES:
        name = FIXTURES / f"format{ROOT_FORMAT}-{level}-{disks}.tar.xz"
        with tempfile.TemporaryDirectory() as folder, tarfile.open(name, "x:xz") as archive:
            pack_up(build(Path(folder, "vault"), level, disks), archive)
