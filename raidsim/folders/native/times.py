"""What modification times hint at: whether a file that differs was edited, or has rotted.

A file that still has its recorded time was not edited. One with another time may have got it from a copy, or from
a change of time zone on FAT. The intact files show that, as their times changed in the same way.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..blocks import Flags, Numbers

Times = NDArray[Any]
"""Rows with the fields `seconds` and `nanoseconds`."""

_TICKS_NS = (100, 1000, 10**6, 10**7, 10**9, 2 * 10**9)  # NTFS, SFTP and the like, exFAT, tar, FAT
_ZONE_SECONDS = 900
_COPY_SLACK_SECONDS = 60
_SLOWEST_COPY = 10**6  # bytes a second


def same_times(recorded: Times, present: Times, shift: Numbers | int = 0) -> Flags:
    """Whether each entry has its recorded time, plus `shift` seconds, as any coarser clock would keep it."""
    seconds = np.clip(present["seconds"] - recorded["seconds"] - shift, -10, 10)
    difference = np.abs(seconds * 10**9 + present["nanoseconds"] - recorded["nanoseconds"].astype(np.int64))
    time_ns = present["seconds"] % 2 * 10**9 + present["nanoseconds"]
    same = difference == 0
    for tick in _TICKS_NS:
        same |= (time_ns % tick == 0) & (difference < tick)
    return same


def _zone_shifts(recorded: Times, present: Times) -> Numbers:
    """By how many seconds each time has moved, if that is a difference between time zones, or else 0."""
    shifts = (present["seconds"] - recorded["seconds"] + _ZONE_SECONDS // 2) // _ZONE_SECONDS * _ZONE_SECONDS
    return np.where((np.abs(shifts) <= 26 * 3600) & same_times(recorded, present, shifts), shifts, 0)


class IntactTimes:
    """The intact files, with their recorded and their present times."""

    def __init__(self, names: list[bytes], recorded: Times, present: Times) -> None:
        self._names, self._retimed = names, ~same_times(recorded, present)
        self._times = np.sort(present["seconds"][self._retimed])
        self._shifts = Counter(_zone_shifts(recorded[self._retimed], present[self._retimed]).tolist())

    @cached_property
    def _by_folder(self) -> Counter[tuple[bytes, bool]]:
        """For each folder, how many files anywhere below it have got a new time, and how many have not."""
        folders = (name.rpartition(b"/")[0] for name in self._names)
        below: Counter[tuple[bytes, bool]] = Counter()
        for (folder, is_retimed), count in Counter(zip(folders, self._retimed.tolist(), strict=True)).items():
            below.update({(above, is_retimed): count for above in _and_above(folder)})
        return below

    def explain(self, name: bytes, size: int, recorded: Times, present: Times) -> bool:
        """Whether one file got its new time as most of the intact files in some folder above it did.

        A few files that were touched at the same time, as by a checkout, do not make an edit a copy.
        """
        seconds, slack = int(present["seconds"][0]), _COPY_SLACK_SECONDS + size // _SLOWEST_COPY
        alike = int(
            self._times.searchsorted(seconds + slack, "right") - self._times.searchsorted(seconds - slack)
        )
        if shift := int(_zone_shifts(recorded, present)[0]):
            alike = max(alike, self._shifts[shift])
        if not alike:
            return False
        if 2 * len(self._times) > len(self._names):
            return True
        counts = self._by_folder
        return any(
            counts[at, True] > max(counts[at, False], 1) for at in _and_above(name.rpartition(b"/")[0])
        )


def _and_above(folder: bytes) -> Iterator[bytes]:
    """A folder and those above it, without the top."""
    while folder:
        yield folder
        folder = folder.rpartition(b"/")[0]
