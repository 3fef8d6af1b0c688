"""What a disk is, and the kinds there are."""

import re

from ..errors import InvalidInput
from .base import Disk, Space
from .directory import DirectoryDisk

__all__ = ["DirectoryDisk", "Disk", "Space", "is_url", "open_disk"]


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]*://", location) is not None


def open_disk(location: str) -> Disk:
    """The disk at a path or URL. Raises OSError if nothing is there, and creates nothing."""
    if is_url(location):
        raise InvalidInput(f"{location.partition(':')[0]}:// is no kind of disk: give a directory")
    return DirectoryDisk(location)
