"""The record of shards that the array no longer needs, but that a reader of an older root still may."""

import struct
from collections.abc import Set
from dataclasses import dataclass

from .envelope import Malformed
from .members import Seat, decode_seats, encode_seats

_HEAD = struct.Struct("<QQ")


@dataclass(frozen=True)
class DeadShards:
    """The shards of one pack on these seats. The roots from the seq `born` until before `died` refer to them."""

    born: int
    died: int
    seats: frozenset[Seat]

    def is_needed_by(self, pinned_seqs: Set[int] | None) -> bool:
        """Whether one of the readers may need them. None stands for a reader of which nothing is known."""
        return pinned_seqs is None or any(self.born <= seq < self.died for seq in pinned_seqs)

    def joined(self, other: "DeadShards | None") -> "DeadShards":
        """These together with other dead shards of the same pack."""
        if other is None:
            return self
        return DeadShards(min(self.born, other.born), max(self.died, other.died), self.seats | other.seats)

    def encode(self) -> bytes:
        """The value in the catalog, whose key has the pack's id."""
        return _HEAD.pack(self.born, self.died) + encode_seats(sorted(self.seats))

    @classmethod
    def decode(cls, raw: bytes) -> "DeadShards":
        """Read a value of the catalog, or raise Malformed."""
        try:
            born, died = _HEAD.unpack_from(raw)
            return cls(born, died, frozenset(decode_seats(raw[_HEAD.size :])))
        except struct.error as error:
            raise Malformed("malformed record of dead shards: it has the wrong length") from error
