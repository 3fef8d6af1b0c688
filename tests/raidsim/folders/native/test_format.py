"""docs/folder-format.md, read by a tool that shares no code with kplusm; and the frozen fixtures."""

import json
import os
import shutil
import struct
import tarfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from xxhash import xxh3_64_intdigest as H

from raidsim import NewerFormat, protect, repair, verify
from tests.raidsim.folders.helpers import contents, flip, make_tree, parity_files, picture, states
from tests.raidsim.folders.par2.forge import EXP, LOG

FIXTURES = Path(__file__).parents[3] / "fixtures" / "folders"


def read_record(data):
    """The first record in these bytes, and how many of them it takes."""
    spares, length = data[11], struct.unpack_from("<Q", data, 24)[0]
    count = -(-length // 4056)
    size, payloads = (count + -(-count // 32) * spares) * 4096, []
    sectors = [data[at : at + 4096] for at in range(0, size, 4096)]
    for number, sector in enumerate(sectors):
        assert sector[:10] + sector[12:16] == bytes.fromhex("894B504C5553460A0100") + struct.pack(
            "<I", number
        )
        assert struct.unpack("<Q", sector[4088:])[0] == H(sector[:4088])
    for first in range(0, len(sectors), 32 + spares):
        group = [
            np.frombuffer(each[32:4088], np.uint8).astype(int)
            for each in sectors[first : first + 32 + spares]
        ]
        p = q = 0
        for payload in reversed(own := group[: len(group) - spares]):
            p, q = p ^ payload, (q << 1 ^ (q >> 7) * 0x11D) ^ payload
        assert not spares or (np.array_equal(p, group[-2]) and np.array_equal(q, group[-1]))
        payloads += own
    return np.concatenate(payloads).astype(np.uint8).tobytes()[:length], size


def read_manifest(data):
    line, rest = data.split(b"\n", 1)
    head = json.loads(line)
    n = head["entries"]
    stream = zlib.decompressobj().decompress(rest[8 * n :])
    texts, entries, end = iter(stream[32 * n :].split(b"\0")), [], 0
    for index in range(n):
        kind, _, mode, size, seconds, nanoseconds, step = struct.unpack(
            "<BBHqqIq", stream[index : 32 * n : n]
        )
        entries.append({
            "name": os.fsdecode(next(texts)), "kind": kind, "mode": mode, "size": size, "first": end + step,
            "mtime": seconds * 10**9 + nanoseconds, "fingerprint": struct.unpack_from("<Q", rest, 8 * index)[0],
        })  # fmt: skip
        end += step + -(-size // 4096)
    for entry in entries:
        entry["target"] = next(texts).decode() if entry["kind"] == 2 else None
    return head["sets"], [entry for entry in entries if entry["fingerprint"] or not entry["size"]]


def lagrange(known, zeros, x):
    """f(x), from its words at the known points and the points at which it is zero."""
    points, total = np.array([*known, *zeros]), 0
    for point, block in known.items():
        others, words = points[points != point], np.frombuffer(block, "<u2")
        weight = LOG[others ^ x].sum() - LOG[others ^ point].sum()
        total ^= np.where(words > 0, EXP[(LOG[words] + weight) % 65535], 0)
    return total.astype("<u2").tobytes()


def recover_set(top, fields, first, blocks):
    """Add the set's lost blocks to `blocks`, and return the number of the first block after it."""
    B, C, m, V = (fields[key] for key in ("blocks", "columns", "parity_rows", "volumes"))
    k = -(-B // C)
    K = -(-k // 4096) * 4096
    blocks.update(dict.fromkeys(range(first + B, first + k * C), bytes(4096)))
    for v in range(V):
        if (path := top / f".kplusm/set-{fields['id']}-{v}.kpf").exists():
            data, rows = path.read_bytes(), range(m * v // V, m * (v + 1) // V)
            size = len(rows) * C * 4096
            parity, records = (data[:size], data[size:]) if v % 2 else (data[-size:], data[:-size])
            if v < fields["manifest_copies"]:
                manifest, taken = read_record(records)
                assert len(manifest) == fields["manifest_bytes"] and read_manifest(manifest)
                records = records[taken:]
            checksums = list(struct.iter_unpack("<QI", read_record(records)[0]))
            for index in range(len(rows) * C):
                blocks[first + (k + rows.start) * C + index] = parity[index * 4096 :][:4096]
    for c in range(C):
        known, lost = {}, {}
        for r in range(k + m):
            number = r * C + (c + H(struct.pack("<QQ", int(fields["id"], 16), r))) % C
            block = blocks.get(first + number, b"")
            if (H(block), zlib.crc32(block)) == checksums[number]:
                known[r if r < k else K + r - k] = block
            elif r < k:
                lost[r] = first + number
        for r, number in lost.items():
            blocks[number] = lagrange(dict(list(known.items())[:k]), range(k, K), r)
    return first + (k + m) * C


def recover(top):
    """What the folder held, in the form of `picture`."""
    sets, entries = read_manifest(read_record(next(top.glob(".kplusm/manifest-*-0.kpf")).read_bytes())[0])
    blocks, first, found = {}, 0, {}
    for entry in entries:
        if entry["size"] and (top / entry["name"]).is_file():
            data = (top / entry["name"]).read_bytes()[: entry["size"]]
            for at in range(0, len(data), 4096):
                blocks[entry["first"] + at // 4096] = data[at : at + 4096].ljust(4096, b"\0")
    for fields in sets:
        first = recover_set(top, fields, first, blocks)
    for entry in entries:
        own = [blocks[entry["first"] + j] for j in range(-(-entry["size"] // 4096))]
        assert sum((2 * j + 1) * H(block) for j, block in enumerate(own)) % 2**64 == entry["fingerprint"]
        if entry["kind"] == 0:
            found[entry["name"]] = 0o100000 | entry["mode"], entry["mtime"], b"".join(own)[: entry["size"]]
        elif entry["kind"] != 3:
            found[entry["name"]] = (
                (0o120000 if entry["kind"] == 2 else 0o40000) | entry["mode"],
                entry["target"],
            )
    return found


def unpack(name, folder):
    with tarfile.open(FIXTURES / name) as tar:
        tar.extractall(folder, filter="fully_trusted")
    return folder / "top"


@pytest.fixture
def frozen(tmp_path):
    """Two sets, the first with three columns, a retired entry and a removed file. It is never made again."""
    return unpack("v1.tar.xz", tmp_path)


def damage(top):
    shutil.rmtree(top / "in")
    (top / "added").unlink()
    flip(top / "large", 50_000)
    parity_files(top, "set*-1")[0].unlink()


def test_the_page_is_enough_to_recover_the_fixture(frozen):
    before = picture(frozen)
    damage(frozen)
    assert recover(frozen) == before


@pytest.mark.parametrize("large", [200_000, 50_000_000])
def test_the_page_is_what_is_written_today(tmp_path, large):
    top = make_tree(tmp_path, {"large": large, "in/small": 5_000})
    protect(top, 0.3)
    make_tree(top, {"added": 9})
    protect(top)
    before = picture(top)
    if (
        large < 10**6
    ):  # The large one is for records of several groups, and this tool would take too long over it.
        damage(top)
    assert recover(top) == before


def test_version_1_is_verified_repaired_and_updated(frozen):
    before = picture(frozen)
    assert (verify(frozen).state, verify(frozen).files) == ("healthy", ())
    damage(frozen)
    assert repair(frozen).state == verify(frozen).state == "healthy"
    assert picture(frozen) == before
    make_tree(frozen, {"later": 7, "ignored.tmp": 7})
    assert protect(frozen).added == 1 and verify(frozen).files == ()


def test_version_1_with_long_records_and_files_that_were_not_whole(tmp_path):
    """What the first fixture is too small or too healthy for. This one is never made again either.

    Its first set has over 4,096 data rows, and checksums in two groups with spare sectors. The other two have
    volumes without a manifest. At the last update `rotten` was damaged, `gone` was missing, and `unread` could not
    be read. One name is not UTF-8, one time is before 1970, and one folder has the sticky bit.
    """
    top = unpack("v1-large.tar.xz", tmp_path)
    assert states(verify(top)) == {"rotten": "damaged", "gone": "missing", "unread": "new"}
    update = protect(shutil.copytree(top, tmp_path / "copy"))
    assert states(update) == {"rotten": "damaged", "gone": "missing"}
    expected = recover(top)
    assert (expected["rotten"][2], expected["gone"][2]) == (b"rotten" * 1000, b"gone" * 100)
    assert (expected["sticky"][0], expected["sticky/caf\udce9"][1]) == (0o41750, -(10**18))

    (odd,) = parity_files(top, "set*-5")
    parity = odd.read_bytes()[:65536]  # An odd volume starts with its parity.
    (top / "unread").unlink()
    shutil.rmtree(top / "sticky")
    flip(top / "large", 0, 20_000_000, 45_000_000)
    for path in parity_files(top, "set*-[2-5]"):
        path.unlink()
    assert repair(top).state == verify(top).state == "healthy"
    assert picture(top) == expected
    assert odd.read_bytes()[:65536] == parity


def test_a_newer_format_is_refused_and_left_alone(frozen):
    for path in parity_files(frozen, "manifest*"):
        sector = path.read_bytes()[:8] + b"\2\0" + path.read_bytes()[10:4088]
        path.write_bytes(sector + struct.pack("<Q", H(sector)))
    before = contents(frozen), [path.read_bytes() for path in parity_files(frozen)]
    for call in (verify, repair, lambda top: protect(top, full=True)):
        with pytest.raises(NewerFormat):
            call(frozen)
    assert (contents(frozen), [path.read_bytes() for path in parity_files(frozen)]) == before
