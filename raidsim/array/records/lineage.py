"""The lineage: every commit that a root descends from, which tells an old disk from one of a copied array.

A writer draws a random id for its first commit and then only counts, so all its commits are one run. The
latest runs stand in the root, and the older ones in the catalog.
"""

import struct
from dataclasses import dataclass
from typing import Any

from .envelope import identifier, number
from .names import LINEAGE

RUN_ID_BYTES = 8

_KEY = struct.Struct(f">Q{RUN_ID_BYTES}sI")
_MOST_COMMITS = 0xFFFFFFFF


@dataclass(frozen=True)
class Run:
    """The first `count` commits of the writer that began at the seq `start`. It also names the last of them."""

    start: int
    id: bytes
    count: int = 1

    def includes(self, other: "Run") -> bool:
        """Whether all commits of the other run are among these."""
        return (self.start, self.id) == (other.start, other.id) and self.count >= other.count

    @property
    def key(self) -> bytes:
        """Its key in the catalog. The keys of one writer differ only in the count, and sort by it."""
        return LINEAGE + _KEY.pack(self.start, self.id, self.count)

    @property
    def past_keys(self) -> bytes:
        """A key after those of all longer runs of the same writer, and before any other's."""
        return LINEAGE + _KEY.pack(self.start, self.id, _MOST_COMMITS) + b"\0"

    def fields(self) -> list[Any]:
        """The JSON form, as a root holds it."""
        return [self.start, self.id.hex(), self.count]

    @classmethod
    def of(cls, fields: Any, newest_seq: int) -> "Run":
        """Check and read the JSON form. Format 1 has no count, as each of its commits is a run."""
        start, id, count = fields if len(fields) == 3 else (*fields, 1)
        return cls(
            number("a commit's seq", start, 1, newest_seq),
            identifier("a commit's id", id, RUN_ID_BYTES),
            number("a count of commits", count, 1, _MOST_COMMITS),
        )
