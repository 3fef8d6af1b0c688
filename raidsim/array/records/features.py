"""Feature lists, by which an array can use something new without a new format version."""

from dataclasses import dataclass
from typing import Any

from ...errors import NewerFormat
from .envelope import Malformed

KNOWN_FEATURES: frozenset[str] = frozenset()

_MOST_FEATURES = 256


@dataclass(frozen=True)
class Features:
    """What a program must understand in order to read the array, and what more in order to write to it."""

    read: frozenset[str] = frozenset()
    write: frozenset[str] = frozenset()

    def require_readable(self) -> None:
        """Raise NewerFormat if reading takes a feature that this version lacks."""
        _refuse_unknown(self.read, "read")

    def require_writable(self) -> None:
        """Raise NewerFormat if writing takes a feature that this version lacks."""
        _refuse_unknown(self.read | self.write, "write to")

    def fields(self) -> dict[str, list[str]]:
        """The JSON form, as a root holds it."""
        return {"read": sorted(self.read), "write": sorted(self.write)}

    @classmethod
    def of(cls, fields: Any) -> "Features":
        """Check and read the JSON form."""
        return cls(_names(fields["read"]), _names(fields["write"]))


def _names(names: Any) -> frozenset[str]:
    if type(names) is not list or len(names) > _MOST_FEATURES or any(type(name) is not str for name in names):
        raise Malformed(f"features must be a list of at most {_MOST_FEATURES} names")
    return frozenset(names)


def _refuse_unknown(names: frozenset[str], action: str) -> None:
    if unknown := sorted(names - KNOWN_FEATURES):
        raise NewerFormat(
            f"this kplusm cannot {action} the array, which uses the feature {unknown[0]!r:.80}; upgrade it"
        )
