"""From the disks and options that a caller of `Array` gives, to the locations and settings that upkeep takes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from erasure.errors import InvalidArgument

from ...errors import InvalidInput
from ..commit.config import locate
from ..commit.settings import Settings
from ..records.members import Slot
from .locations import locate_new

Path = str | os.PathLike[str]


def disk_settings(options: Mapping[str, Any]) -> Settings:
    """Those of an array's options that matter before it exists. The passphrase must be a `Keyring` by now."""
    given = {name: options[name] for name in ("opener", "runtime") if name in options}
    return Settings(keyring=options["passphrase"], **given)


def new_locations(disks: Sequence[Path]) -> list[str]:
    """The locations of one or more disks, whose folders may have yet to be made."""
    if isinstance(disks, str | os.PathLike) or not disks:
        raise InvalidInput("disks must be a number, or a list of locations")
    return [locate_new(disk) for disk in disks]


def number_or_locations(disks: int | Sequence[Path] | None) -> int | list[str] | None:
    """Disks that are given by how many they are, by where they are, or not at all."""
    if disks is None or isinstance(disks, int):
        return disks
    return new_locations(disks)


def slot_or_location(disk: int | Path) -> Slot | str:
    """One disk that is given in either way."""
    return Slot(disk) if isinstance(disk, int) else locate(disk)


@contextmanager
def as_invalid_input() -> Iterator[None]:
    """Report a level that `erasure` refuses with this package's own error."""
    try:
        yield
    except InvalidArgument as error:
        raise InvalidInput(str(error)) from None
