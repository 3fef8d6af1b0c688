"""A root's description of one segment of the catalog."""

from dataclasses import dataclass
from typing import Any

from .envelope import identifier, number
from .members import Seat
from .pack import MAX_PACK_BYTES, SUM_BYTES, Pack, mirror

CATALOG_BLOCK_BYTES = 64 << 10


@dataclass(frozen=True)
class CatalogPack:
    """A pack of the catalog. It is mirrored on every member, so all its shards have the same sum."""

    id: bytes
    size: int
    sum: bytes


@dataclass(frozen=True)
class Segment:
    """A sorted run of catalog records, in these packs end to end.

    Its page directory starts at the offset `directory`. Of its `records`, `tombstones` mark a removal.
    No root before the seq `born` has it.
    """

    packs: tuple[CatalogPack, ...]
    directory: int
    records: int
    tombstones: int
    born: int = 0

    @property
    def size(self) -> int:
        """Its bytes, the page directory included."""
        return sum(pack.size for pack in self.packs)

    def mirrored_on(self, seats: tuple[Seat, ...]) -> list[Pack]:
        """The packs as ordinary ones, with a copy on whichever members there are now."""
        layout = mirror(len(seats))
        return [
            Pack(
                id=pack.id,
                layout=layout,
                block_size=CATALOG_BLOCK_BYTES,
                size=pack.size,
                live=pack.size,
                seats=seats,
                sums=(pack.sum,) * layout.n,
            )
            for pack in self.packs
        ]

    def fields(self) -> dict[str, Any]:
        """The JSON form, as a root holds it."""
        return {
            "packs": [[pack.id.hex(), pack.size, pack.sum.hex()] for pack in self.packs],
            "directory": self.directory,
            "records": self.records,
            "removals": self.tombstones,
            "born": self.born,
        }

    @classmethod
    def of(cls, fields: Any) -> "Segment":
        """Check and read the JSON form."""
        packs = tuple(
            CatalogPack(
                identifier("a catalog pack's id", id),
                number("a catalog pack's size", size, 1, MAX_PACK_BYTES),
                identifier("a catalog pack's sum", checksum, SUM_BYTES),
            )
            for id, size, checksum in fields["packs"]
        )
        return cls(
            packs,
            directory=number("directory", fields["directory"], 1, sum(pack.size for pack in packs) - 1),
            records=number("records", fields["records"]),
            tombstones=number("removals", fields["removals"]),
            born=number("born", fields.get("born", 0)),
        )
