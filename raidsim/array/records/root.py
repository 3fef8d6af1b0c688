"""The root: the one small record that says what the array is at a moment. Putting it is the commit."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from xxhash import xxh3_128_hexdigest

from erasure.layout import Layout

from ...support.lazy import lazy
from .envelope import Malformed, identifier, number, parsing, seal, unseal
from .features import Features
from .keys import KeySlots
from .lineage import Run
from .members import MAX_ARRAY_DISKS, Member, Seat, Slot, decode_members, encode_members
from .objects import root_name
from .pack import Pack, array_layout
from .segment import Segment

ROOT_FORMAT = 2
MAX_ROOT_BYTES = 16 << 20
LAST_SEQ = 10**16 - 1

_REMEMBERED_RUNS = 1024
_MOST_RUNS_OF_COMMITS = 1024
_MOST_REMEMBERED_DISKS = 4 * MAX_ARRAY_DISKS  # The members at the start, and a new disk for each run.
_MOST_DISKS_WITH_TWO_COPIES = 16  # With more, the other disks are copies enough.

Placement = Literal["ordered", "fixed", "widest"]
"""How new packs get their seats: the first members in order; or in a pool, any n of them, or as many as have room."""


@dataclass(frozen=True)
class Root:
    """The state of an array.

    `layout` is for new data, and `placement` says which members that goes to. `dead_records` counts the records
    of dead shards in the catalog.
    `history` holds the disks that took part from each listed seq on. `lineage` has the latest runs of commits,
    and the catalog all earlier ones from the seq `lineage_since` on. `format` is the one that it was read in.
    An encrypted array has `keys`.
    """

    array: bytes
    seq: int
    layout: Layout
    members: tuple[Member, ...]
    catalog: tuple[Segment, ...] = ()
    files: int = 0
    stored_bytes: int = 0
    history: tuple[tuple[int, frozenset[bytes]], ...] = ()
    lineage: tuple[Run, ...] = ()
    lineage_since: int = 1
    features: Features = field(default_factory=Features)
    format: int = ROOT_FORMAT
    placement: Placement = "ordered"
    dead_records: int = 0
    keys: KeySlots | None = None

    @lazy
    def name(self) -> str:
        """The name of this root's object, which holds the digest of its bytes."""
        return root_name(self.seq, xxh3_128_hexdigest(self.encoded))

    @lazy
    def seats(self) -> tuple[Seat, ...]:
        """The seats that take new data."""
        if self.is_pool:
            return tuple(member.seat for member in self.members if not member.leaving)
        return tuple(member.seat for member in self.members[: self.layout.n])

    @property
    def is_pool(self) -> bool:
        """Whether each new pack gets its own choice of seats."""
        return self.placement != "ordered"

    @lazy
    def by_seat(self) -> dict[Seat, Member]:
        """The members, by the numbers that packs know them by."""
        return {member.seat: member for member in self.members}

    def heir_of(self, seat: Seat) -> Seat | None:
        """The seat that is taking over this one's shards. An heir may have been replaced in its turn."""
        heir = None
        for _ in self.members:
            member = self.by_seat.get(seat)
            if not member or member.heir is None:
                break
            heir = seat = member.heir
        return heir

    @property
    def slots(self) -> dict[Slot, Member]:
        """The members, by the numbers that users know them by."""
        return {Slot(index): member for index, member in enumerate(self.members)}

    @property
    def catalog_bytes(self) -> int:
        """The size of the catalog, of which every disk has a copy."""
        return sum(segment.size for segment in self.catalog)

    def catalog_packs(self, seats: tuple[Seat, ...]) -> list[Pack]:
        """The packs of all segments, each with a copy on every one of these seats."""
        return [pack for segment in self.catalog for pack in segment.mirrored_on(seats)]

    def took_part(self, seq: int) -> frozenset[bytes] | None:
        """The disks that took part at `seq`, or None if this root does not know."""
        runs = bisect_right(self.history, seq, key=lambda run: run[0])
        return self.history[runs - 1][1] if runs and seq <= self.seq else None

    @property
    def participants(self) -> frozenset[bytes]:
        """The disks that this root was put on, or was about to be."""
        return self.took_part(self.seq) or frozenset()

    @property
    def last_commit(self) -> Run | None:
        """The latest commit in the lineage, if there is one."""
        return self.lineage[-1] if self.lineage else None

    @property
    def last_commit_but_one(self) -> Run | None:
        """The commit before that, if the root has it."""
        if self.lineage and self.lineage[-1].count > 1:
            return replace(self.lineage[-1], count=self.lineage[-1].count - 1)
        return self.lineage[-2] if len(self.lineage) > 1 else None

    def successor(self, seq: int, disks: frozenset[bytes], writer: bytes | None = None) -> "Root":
        """This root at a later seq and in the newest format, with those disks taking part.

        With the id of a `writer`, it adds a commit to the lineage.
        """
        history = self.history if self.took_part(self.seq) == disks else (*self.history, (seq, disks))
        lineage, last = self.lineage, self.last_commit
        if writer and last and last.id == writer:
            lineage = (*lineage[:-1], replace(last, count=last.count + 1))
        elif writer:
            lineage = (*lineage, Run(seq, writer))
        history = history[-_REMEMBERED_RUNS:]
        return replace(self, seq=seq, history=history, lineage=lineage, format=ROOT_FORMAT)

    @lazy
    def encoded(self) -> bytes:
        """The bytes of this root. One that was read keeps those it was written as, unknown keys included."""
        members = [member.disk for member in self.members]
        former = sorted({disk for _, run in self.history for disk in run}.difference(members))
        bits = {disk: 1 << index for index, disk in enumerate(members + former)}
        fields = {
            "format": ROOT_FORMAT,
            "array": self.array.hex(),
            "seq": self.seq,
            "layout": [self.layout.kind, self.layout.k, self.layout.m],
            "members": encode_members(self.members),
            "catalog": [segment.fields() for segment in self.catalog],
            "files": self.files,
            "bytes": self.stored_bytes,
            "former": [disk.hex() for disk in former],
            "history": [[seq, f"{sum(bits[disk] for disk in run):x}"] for seq, run in self.history],
            "commits": [run.fields() for run in self.lineage],
            "since": self.lineage_since,
            "features": self.features.fields(),
            "placement": self.placement,
            "dead": self.dead_records,
        }
        if self.keys:
            fields["keys"] = self.keys.fields()
        if len(self.members) > _MOST_DISKS_WITH_TWO_COPIES:
            fields["single"] = True
        return seal(fields)

    @classmethod
    def decode(cls, raw: bytes) -> "Root":
        """Read either copy. Raises NewerFormat if it asks for a feature that this version cannot read."""
        record = unseal(raw, "root", ROOT_FORMAT, known_by="seq")
        with parsing("root"):
            root = cls._of(record.fields)
        object.__setattr__(root, "encoded", record.raw)
        return root

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> "Root":
        features = Features.of(fields["features"]) if "features" in fields else Features()
        features.require_readable()
        seq = number("seq", fields["seq"], 1, LAST_SEQ)
        kind, k, m = fields["layout"]
        layout = array_layout(kind, number("k", k), number("m", m))
        number("the number of runs of commits", len(fields["commits"]), 0, _MOST_RUNS_OF_COMMITS)
        lineage = tuple(Run.of(run, seq) for run in fields["commits"])
        members = decode_members(fields["members"])
        number("the number of members", len(members), layout.n, MAX_ARRAY_DISKS)
        if fields["format"] == 1:
            fields = fields | {"placement": "ordered", "dead": 0, "former": fields["disks"]}
            # A root of format 1 has forgotten all commits before its lineage.
            fields["since"] = lineage[0].start if lineage else seq + 1
            leaving = (replace(member, leaving=True) for member in members[layout.n :])
            members = (*members[: layout.n], *leaving)
        if fields["placement"] not in get_args(Placement) or all(member.leaving for member in members):
            raise Malformed("it has an unknown placement, or no member that stays")
        in_masks = [member.disk for member in members] if fields["format"] > 1 else []
        return cls(
            array=identifier("array", fields["array"]),
            seq=seq,
            layout=layout,
            members=members,
            catalog=tuple(map(Segment.of, fields["catalog"])),
            files=number("files", fields["files"]),
            stored_bytes=number("bytes", fields["bytes"]),
            history=_history(fields["history"], in_masks, fields["former"], seq),
            lineage=lineage,
            lineage_since=number("since", fields["since"], 1, seq + 1),
            features=features,
            format=fields["format"],
            placement=fields["placement"],
            dead_records=number("dead", fields["dead"]),
            keys=KeySlots.of(fields["keys"]) if "keys" in fields else None,
        )


def _history(runs: Any, members: list[bytes], ids: Any, seq: int) -> tuple[tuple[int, frozenset[bytes]], ...]:
    """Read the runs of a root. Bit i of a mask stands for the disk at index i of the members and then `ids`."""
    number("the number of disks in the history", len(ids), 0, _MOST_REMEMBERED_DISKS)
    number("the length of the history", len(runs), 1, _REMEMBERED_RUNS)
    disks = members + [identifier("a disk's id", disk) for disk in ids]

    def subset(mask: str) -> frozenset[bytes]:
        bits = f"{int(mask, 16):b}"[::-1]
        return frozenset(disks[index] for index, bit in enumerate(bits) if bit == "1")

    return tuple((number("a seq in the history", start, 1, seq), subset(mask)) for start, mask in runs)
