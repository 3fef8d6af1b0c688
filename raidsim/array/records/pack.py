"""The record of a pack: bytes that were striped over the disks once and never change."""

import struct
from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache

from erasure.layout import Layout

from ...striping.geometry import Position, Striping
from ...support.lazy import lazy
from .envelope import ID_BYTES, Malformed, number, parsing
from .members import MAX_ARRAY_DISKS, Seat, decode_seats, encode_seats
from .objects import shard_name
from .scrub_log import Check
from .tagged import decode_fields, decode_number, encode_fields, encode_number

MAX_PACK_BYTES = 64 << 20
SUM_BYTES = 8
KINDS = ("raid0", "raid1", "raid2", "raid3", "raid4", "raid5", "raid6", "raid10", "raid01", "rs", "lrc")
"""The kinds of layout that an array can have. A pack's record stores the index."""

_HEAD = struct.Struct("<BHHIII")
_CHECKED, _DAMAGED, _REFERENCES, _BORN, _WRITTEN, _HOLES = range(1, 7)  # The tags of the optional fields.
_NEVER_CHECKED = Check()
_MAX_STRIPE_BYTES = 64 << 20
_MAX_CODED_BYTES = 256 << 20
_MAX_STRIPES = 1 << 16


@dataclass(frozen=True)
class Pack:
    """Where a pack lies and how to check it.

    The shard at position i is on the member with `seats[i]`, and has the checksum `sums[i]`.
    `live` counts the bytes that files refer to, each as often as it is referred to. Once two files have had
    the same bytes the pack is `shared`, and that count no longer tells how many of its bytes are dead.
    No root before the seq `born` has the pack, and it was `written` at that time in seconds. Both may be 0.
    """

    id: bytes
    layout: Layout
    block_size: int
    size: int
    live: int
    seats: tuple[Seat, ...]
    sums: tuple[bytes, ...]
    check: Check = _NEVER_CHECKED
    shared: bool = False
    born: int = 0
    written: int = 0

    @property
    def name(self) -> str:
        """The name of its shard on each disk."""
        return shard_name(self.id)

    @lazy
    def shard_size(self) -> int:
        """The length of each of its shards, tags included."""
        return self.striping(b"").shard_size

    @property
    def positions(self) -> frozenset[Position]:
        """The positions of all its shards."""
        return frozenset(map(Position, range(self.layout.n)))

    def seat_at(self, position: Position) -> Seat:
        """The seat that has the shard at this position."""
        return self.seats[position]

    def positions_of(self, seats: Container[Seat]) -> set[Position]:
        """The positions of the shards that lie on any of these seats."""
        return {Position(index) for index, seat in enumerate(self.seats) if seat in seats}

    def striping(self, array: bytes) -> Striping:
        """Its geometry, with tags that are bound to this array and this pack."""
        return Striping(self.layout, self.block_size, self.size, array + self.id)

    def encode(self) -> bytes:
        """The value in the catalog, whose key has the id."""
        layout, (checked, damaged, had_holes) = self.layout, self.check
        live = min(self.live, self.size)
        head = _HEAD.pack(KINDS.index(layout.kind), layout.k, layout.m, self.block_size, self.size, live)
        optional = {
            _CHECKED: encode_number(checked),
            _DAMAGED: encode_seats(damaged),
            _REFERENCES: encode_number(self.live) if self.shared else b"",
            _BORN: encode_number(self.born),
            _WRITTEN: encode_number(self.written),
            _HOLES: b"\1" if had_holes else b"",
        }
        return b"".join([head, encode_seats(self.seats), *self.sums, encode_fields(optional)])

    @classmethod
    def decode(cls, id: bytes, raw: bytes) -> "Pack":
        """Read a value of the catalog, or raise Malformed."""
        with parsing(f"record of pack {id.hex()}"):
            if len(id) != ID_BYTES:
                raise Malformed("its id has the wrong length")
            try:
                kind, k, m, block_size, size, live = _HEAD.unpack_from(raw)
                layout = array_layout(KINDS[kind], k, m)
                shards = _shards(layout.n)
                seats_and_sums = shards.unpack_from(raw, _HEAD.size)
                optional = decode_fields(raw[_HEAD.size + shards.size :])
                damaged = decode_seats(optional.get(_DAMAGED, b""))
            except struct.error as error:
                raise Malformed("its length does not fit its layout") from error
            pack = cls(
                id=id,
                layout=layout,
                block_size=block_size,
                size=size,
                live=decode_number(optional[_REFERENCES]) if _REFERENCES in optional else live,
                seats=seats_and_sums[: layout.n],
                sums=seats_and_sums[layout.n :],
                check=Check(decode_number(optional.get(_CHECKED, b"")), damaged, _HOLES in optional),
                shared=_REFERENCES in optional,
                born=decode_number(optional.get(_BORN, b"")),
                written=decode_number(optional.get(_WRITTEN, b"")),
            )
            pack._check_bounds()
            return pack

    def _check_bounds(self) -> None:
        """Refuse figures that would make a reader allocate or loop without bound."""
        layout = self.layout
        number("the block size", self.block_size, 2, _MAX_STRIPE_BYTES // layout.n)
        number("the size", self.size, 1, min(MAX_PACK_BYTES, _MAX_STRIPES * self.block_size))
        if not self.shared:
            number("the count of live bytes", self.live, 0, self.size)
        if not layout.is_mirror:
            number("the size with parity", self.size * layout.n // layout.k, 0, _MAX_CODED_BYTES)
        if self.block_size % 2:
            raise Malformed("the block size is odd")
        if len(set(self.seats)) != layout.n:
            raise Malformed("two shards share a seat")


@lru_cache(maxsize=64)
def _shards(count: int) -> struct.Struct:
    """The seats of so many shards, and then their sums."""
    return struct.Struct(f"<{count}H" + f"{SUM_BYTES}s" * count)


@lru_cache(maxsize=64)
def array_layout(kind: str, k: int, m: int) -> Layout:
    """The layout that a record names."""
    if kind not in KINDS or k + m > MAX_ARRAY_DISKS:
        raise Malformed(f"{kind!r:.40} with {k}+{m} disks is no layout for an array")
    return Layout(kind, k, m)


def mirror(disks: int) -> Layout:
    """The catalog's layout: a copy on every disk."""
    return Layout("raid1", 1, disks - 1) if disks > 1 else Layout("raid0", 1, 0)
