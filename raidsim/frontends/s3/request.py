"""What a request says, apart from its body."""

from collections.abc import Iterable
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import unquote, unquote_plus

from . import limits
from .errors import S3Error


@dataclass(slots=True)
class Request:
    """`raw_path` is as it was sent, and `path` and `query` are decoded. Header names are in lower case."""

    method: str
    raw_path: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]

    @classmethod
    def parse(cls, method: str, target: str, fields: Iterable[tuple[str, str]]) -> "Request":
        """From the request line and the header fields."""
        raw_path, _, raw_query = target.partition("?")
        if not raw_path.startswith("/"):
            raise S3Error("InvalidURI", "the path must start with a slash")
        try:
            target.encode()
            path, query = unquote(raw_path, errors="strict"), _query_of(raw_query)
        except UnicodeError:
            raise S3Error("InvalidURI", "the path and the query must be UTF-8") from None
        return cls(method, raw_path, path, query, _headers_of(fields))

    def number(self, parameter: str, default: int) -> int:
        """A query parameter that counts something."""
        return whole_number(self.query[parameter], parameter) if parameter in self.query else default

    def page_size(self, parameter: str) -> int:
        """How many entries a listing may have. As in S3, asking for more than the limit is no error."""
        return min(self.number(parameter, limits.PAGE_ENTRIES), limits.PAGE_ENTRIES)

    @property
    def part_number(self) -> int:
        """The query's partNumber, which must be there and within S3's range."""
        if not 1 <= (number := self.number("partNumber", 0)) <= limits.PARTS:
            raise S3Error("InvalidArgument", f"partNumber must be from 1 to {limits.PARTS}")
        return number


def whole_number(text: str, what: str) -> int:
    """A number that a client wrote."""
    if not (text.isascii() and text.isdigit() and len(text) <= 19):
        raise S3Error("InvalidArgument", f"{what} must be a whole number, not {text!r:.40}")
    return int(text)


def seconds_of(date: str | None) -> int | None:
    """The time in an HTTP date, or None if it is not one."""
    try:
        return mktime_tz(parts) if date and (parts := parsedate_tz(date)) else None
    except (ValueError, OverflowError):
        return None


def bytes_of(text: str) -> bytes:
    """The bytes that were sent for a header, which need not be UTF-8."""
    return text.encode("utf-8", "surrogateescape")


def _query_of(raw: str) -> dict[str, str]:
    query = {}
    for pair in filter(None, raw.split("&")):
        raw_name, _, value = pair.partition("=")
        if (name := unquote_plus(raw_name, errors="strict")) in query:
            raise S3Error("InvalidArgument", f"the query has {name!r:.80} twice")
        query[name] = unquote_plus(value, errors="strict")
    return query


def _headers_of(fields: Iterable[tuple[str, str]]) -> dict[str, str]:
    headers: dict[str, str] = {}
    size = 0
    for name, value in fields:
        name, value = name.lower(), value.strip(" \t")
        headers[name] = f"{headers[name]},{value}" if name in headers else value
        size += len(name) + len(value)
    if size > limits.ALL_HEADERS_BYTES:
        raise S3Error(
            "RequestHeaderSectionTooLarge", f"the headers may have {limits.ALL_HEADERS_BYTES:,} bytes in all"
        )
    return headers
