"""The envelope of small JSON records, which holds each twice with a checksum, and the checks on their fields.

Every kind of record has a format version of its own, so that one kind can change while the others stay.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from xxhash import xxh3_128_hexdigest

from ...errors import DataLoss, NewerFormat

ID_BYTES = 16

_COPY = re.compile(rb"(?=(kplusm ([0-9a-f]{32}) ([^\n]*)))")
_MOST_COPIES_TRIED = 4


class Malformed(DataLoss, ValueError):
    """Bytes that are not the record they should be."""


@dataclass(frozen=True)
class Unsealed:
    """A record's fields, and the bytes that it was written as, put together from a copy that is intact."""

    fields: dict[str, Any]
    raw: bytes


def seal(fields: dict[str, Any]) -> bytes:
    """The bytes of a record. Its `format` is one of the fields, and it is written twice unless it is `single`."""
    body = compact_json(fields)
    return b"kplusm %s %s\n" % (xxh3_128_hexdigest(body).encode(), body) * _copies(fields)


def compact_json(fields: dict[str, Any]) -> bytes:
    """JSON without spaces, which is what checksums and MACs cover."""
    return json.dumps(fields, separators=(",", ":")).encode()


def unseal(raw: bytes, what: str, newest_format: int, *, known_by: str) -> Unsealed:
    """Read a record from either copy.

    `what` names its kind, of which `newest_format` is the last version known. Every version has the key
    `known_by`, so that a misplaced record of another kind does not pass for a newer one of this.
    """
    for copy in islice(_COPY.finditer(raw), _MOST_COPIES_TRIED):
        line, checksum, body = copy.groups()
        if xxh3_128_hexdigest(body).encode() == checksum:
            with parsing(what):
                fields = json.loads(body)
                if known_by not in fields:
                    raise Malformed("it is a record of another kind")
                check_format(fields, what, newest_format)
            return Unsealed(fields, (line + b"\n") * _copies(fields))
    raise Malformed(f"neither copy of a {what} matches its checksum")


def _copies(fields: dict[str, Any]) -> int:
    return 1 if fields.get("single") else 2


def check_format(fields: dict[str, Any], what: str, newest_format: int) -> None:
    """Refuse a record that a later version of kplusm wrote."""
    version = number("format", fields["format"], low=1)
    if version > newest_format:
        raise NewerFormat(
            f"this array's {what} has format {version}, and this kplusm reads up to {newest_format}; upgrade it"
        )


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn each way in which odd content can trip a parser into Malformed, naming the kind of record."""
    try:
        yield
    except Malformed as error:
        raise Malformed(f"malformed {what}: {error}") from error
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise Malformed(f"malformed {what}: a field is missing or has the wrong type") from error


def number(field: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """The value of a field that must be an integer within these bounds."""
    if type(value) is not int or not low <= value <= high:
        raise Malformed(f"{field} must be an integer from {low} to {high}, not {value!r:.40}")
    return value


def identifier(field: str, value: Any, size: int = ID_BYTES) -> bytes:
    """The value of a field that must be `size` bytes in hex."""
    raw = bytes.fromhex(value)
    if len(raw) != size:
        raise Malformed(f"{field} must have {size} bytes, not {len(raw)}")
    return raw
