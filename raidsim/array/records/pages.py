"""The pages of the catalog: sorted keys with their values, compressed."""

import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise

from ...support.buffers import Buffer
from .envelope import Malformed

MAX_PAGE_BYTES = 128 << 20

Page = tuple[list[bytes], list[bytes]]
"""Keys in ascending order, and their values."""


def encode_page(keys: Sequence[bytes], values: Sequence[bytes]) -> bytes:
    """A zlib stream of the count, all lengths, the keys and the values."""
    fields = (*keys, *values)
    lengths = struct.pack(f"<{len(fields) + 1}I", len(keys), *map(len, fields))
    return zlib.compress(lengths + b"".join(fields), 1)


def decode_page(compressed: Buffer) -> Page:
    """Read a page, or raise Malformed. It is never inflated past `MAX_PAGE_BYTES`."""
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(compressed, MAX_PAGE_BYTES)
        (count,) = struct.unpack_from("<I", raw)
        lengths = struct.unpack_from(f"<{2 * count}I", raw, 4)
    except (zlib.error, struct.error) as error:
        raise Malformed("malformed catalog page: it cannot be decompressed, or is cut short") from error
    ends = list(accumulate(lengths, initial=4 + 8 * count))
    if not inflater.eof or not count or ends[-1] != len(raw):
        raise Malformed("malformed catalog page: its lengths do not add up to its size")
    fields = [raw[start:end] for start, end in pairwise(ends)]
    keys = fields[:count]
    if not all(map(bytes.__lt__, keys, keys[1:])):
        raise Malformed("malformed catalog page: its keys are out of order")
    return keys, fields[count:]
