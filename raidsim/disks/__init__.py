"""What a disk is, and the kinds there are."""

import re
from collections.abc import Callable

from ..errors import InvalidInput, Unreachable, missing_extra
from .base import Disk, Space
from .directory import DirectoryDisk
from .s3.location import Location

__all__ = ["DirectoryDisk", "Disk", "Opener", "Space", "Unreachable", "is_url", "open_disk", "parse_url"]

Opener = Callable[[str], Disk]
"""Makes a disk from a location, as `open_disk` does."""


def is_url(location: str) -> bool:
    """Whether a location has a scheme, as in s3://bucket, and so is no path."""
    return re.match(r"[A-Za-z][A-Za-z0-9+]*://", location) is not None


def parse_url(url: str) -> Location:
    """The parts of a disk's URL. One that is malformed, or holds keys, is InvalidInput."""
    if (scheme := url.partition(":")[0]).lower() != "s3":
        raise InvalidInput(f"{scheme}:// is no kind of disk: give a directory, or s3://bucket/prefix")
    return Location.parse(url)


def open_disk(location: str) -> Disk:
    """The disk at a path or URL. Raises OSError if nothing is there, and creates nothing."""
    if not is_url(location):
        return DirectoryDisk(location)
    parse_url(location)
    try:
        from .s3.disk import S3Disk
    except ModuleNotFoundError as error:
        raise missing_extra("a disk on S3", "s3") from error
    return S3Disk(location)
