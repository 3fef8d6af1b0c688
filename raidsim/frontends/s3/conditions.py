"""Conditional requests and ranges, by RFC 9110."""

import re
from collections.abc import Mapping

from ...array.records.node import Node
from .errors import S3Error, not_implemented
from .objects import Description, modified
from .request import seconds_of

READ_CONDITIONS = ("if-match", "if-none-match", "if-modified-since", "if-unmodified-since")
WRITE_CONDITIONS = ("if-match", "if-none-match")

_RANGE = re.compile(r"bytes=([0-9]{0,30})-([0-9]{0,30})")


def is_wanted(headers: Mapping[str, str], etag: str, seconds: int, prefix: str = "") -> bool:
    """Whether to send an object, which the client may have already. It raises if the object is the wrong one.

    `prefix` stands before the names of the headers.
    """
    match, none_match, since, not_since = (headers.get(prefix + name) for name in READ_CONDITIONS)
    if match is not None:
        _check_match(match, etag)
    elif (limit := seconds_of(not_since)) is not None and seconds > limit:
        raise S3Error("PreconditionFailed", "the object has been changed since that time")
    if none_match is not None:
        return not is_among(etag, none_match.replace("W/", ""))
    return (limit := seconds_of(since)) is None or seconds > limit


def check_write(headers: Mapping[str, str], old: Node | None) -> None:
    """Check the conditions of a write against the object that it would replace."""
    if "if-none-match" in headers:
        if headers["if-none-match"] != "*":
            raise not_implemented("If-None-Match on a write with any value but *")
        if old:
            raise S3Error("PreconditionFailed", "the object exists already")
    if "if-match" in headers:
        if not old:
            raise S3Error("NoSuchKey", "there is no object for If-Match to match")
        _check_match(headers["if-match"], Description.of(old).etag)


def requested_range(headers: Mapping[str, str], node: Node, etag: str) -> range | None:
    """The bytes that a request asks for, or None for all. As in S3, what is not one range asks for all."""
    found = _RANGE.fullmatch(headers.get("range", ""))
    if not found or not any(found.groups()):
        return None
    version = headers.get("if-range")
    if version and version != f'"{etag}"' and seconds_of(version) != modified(node):
        return None
    first, last = found.groups()
    if not first:
        span = range(max(node.size - int(last), 0), node.size)
    elif not last:
        span = range(int(first), node.size)
    elif int(first) <= int(last):
        span = range(int(first), min(int(last) + 1, node.size))
    else:
        return None
    if not span:
        message = f"the range is outside the object, which has {node.size:,} bytes"
        raise S3Error("InvalidRange", message, {"Content-Range": f"bytes */{node.size}"})
    return span


def copied_range(header: str | None, size: int) -> range:
    """The bytes of its source that a part is copied from."""
    if header is None:
        return range(size)
    found = _RANGE.fullmatch(header)
    if not found or not all(found.groups()) or not int(found[1]) <= int(found[2]) < size:
        raise S3Error("InvalidArgument", f"the range must be bytes=FIRST-LAST, within the source's {size:,}")
    return range(int(found[1]), int(found[2]) + 1)


def is_among(etag: str, tags: str) -> bool:
    """Whether a header's list of ETags has this one. Clients often leave out the quotes."""
    return tags == "*" or etag in (tag.strip().strip('"') for tag in tags.split(","))


def other_etag() -> S3Error:
    """The error for an object that is not the one that the client means."""
    return S3Error("PreconditionFailed", "the object has another ETag")


def _check_match(tags: str, etag: str) -> None:
    if not is_among(etag, tags):
        raise other_etag()
