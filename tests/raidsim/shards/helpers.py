"""Sample data, and ways to damage files."""

import io
import os
import random
from pathlib import Path

from raidsim import decode, encode

BLOCK = 4096  # of every small file
STEP = BLOCK + 16


def sample(size, seed=0):
    return random.Random(seed).randbytes(size)


def shard_files(data, k, m, folder, name="f", **options):
    return [Path(shard.path) for shard in encode(data, k, m, folder, name=name, **options).shards]


def decoded(shards, **options):
    output = io.BytesIO()
    decode(shards, output, **options)
    return output.getvalue()


def block_at(path, stripe):
    """Where a stripe's block starts in a shard file."""
    return int.from_bytes(path.read_bytes()[10:12], "little") + stripe * STEP


def rot(path, change):
    """Change a file's content but not its time."""
    before = path.stat()
    path.write_bytes(change(bytearray(path.read_bytes())))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def flipped(data, *offsets):
    data = bytearray(data)
    for offset in offsets:
        data[offset] ^= 0x10
    return bytes(data)


def flip(path, *offsets):
    rot(path, lambda data: flipped(data, *offsets))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def states(report):
    return {shard.index: shard.state for shard in report.shards if shard.state != "ok"}
