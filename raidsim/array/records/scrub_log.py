"""What scrubs have found, where no pack's own record can hold it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .envelope import identifier, number, parsing, seal, unseal
from .members import Seat, seat_number

SCRUB_LOG_FORMAT = 1


class Check(NamedTuple):
    """When a pack was last checked, and the seats whose shards are known to have bad blocks.

    `had_holes` says that some of its data could not be recovered then.
    """

    time_ns: int = 0
    damaged: tuple[Seat, ...] = ()
    had_holes: bool = False


@dataclass
class ScrubLog:
    """`checks` goes by pack id, and `errors` counts the bad blocks by disk id. `last_ns` ended the last scrub."""

    checks: dict[bytes, Check] = field(default_factory=dict)
    errors: dict[bytes, int] = field(default_factory=dict)
    last_ns: int = 0

    def add(self, other: "ScrubLog") -> None:
        """Take in another log. Of two checks of one pack the later counts, and errors add up."""
        for id, check in other.checks.items():
            self.checks[id] = max(self.checks.get(id, Check()), check)
        for disk, count in other.errors.items():
            self.errors[disk] = self.errors.get(disk, 0) + count
        self.last_ns = max(self.last_ns, other.last_ns)

    def encode(self) -> bytes:
        """The same bytes serve as a value of the catalog and as a user's private file."""
        return seal(
            {
                "format": SCRUB_LOG_FORMAT,
                "checked": {id.hex(): check.time_ns for id, check in self.checks.items()},
                "damaged": {id.hex(): check.damaged for id, check in self.checks.items() if check.damaged},
                "holes": [id.hex() for id, check in self.checks.items() if check.had_holes],
                "errors": {disk.hex(): count for disk, count in self.errors.items()},
                "last": self.last_ns,
            }
        )

    @classmethod
    def decode(cls, raw: bytes) -> "ScrubLog":
        """Read either copy, or raise Malformed or NewerFormat."""
        fields = unseal(raw, "scrub log", SCRUB_LOG_FORMAT, known_by="checked").fields
        with parsing("scrub log"):
            times, damaged, holes = fields["checked"], fields["damaged"], set(fields.get("holes", ()))
            checks = {
                identifier("a pack's id", id): Check(
                    number("a time", times.get(id, 1)),
                    tuple(seat_number("a seat", seat) for seat in damaged.get(id, ())),
                    had_holes=id in holes,
                )
                for id in times.keys() | damaged.keys()
            }
            errors = {
                identifier("a disk's id", id): number("a count", n) for id, n in fields["errors"].items()
            }
            return cls(checks, errors, number("last", fields.get("last", 0)))
