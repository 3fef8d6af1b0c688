"""A used disk of an encrypted array keeps the keys that its shards have, whichever seat it comes back into."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

from ..commit.probe import DiskProbe
from ..commit.writer import Writer
from ..records.members import Member, Seat
from ..records.objects import SHARDS

if TYPE_CHECKING:
    from ...disks.encrypted import MasterKey

_SAMPLES = 8


def with_key_seat(member: Member, key_seat: Seat | None) -> Member:
    """The member as it is with a disk whose shards are encrypted for this seat, or for none."""
    return replace(member, former_seat=None if key_seat == member.seat else key_seat)


def find_key_seat(writer: Writer, location: str) -> Seat | None:
    """The seat that the shards on a used disk are encrypted for.

    Its label may be lost or false, so the shards decide. The label's word counts only if none can be read.
    """
    key, root = writer.settings.keyring.key, writer.root
    if not key:
        return None
    with closing(DiskProbe(location)) as probe:
        probe.read_label(writer.settings.opener, root.array, key)
        labelled = probe.label.seat if probe.label and not probe.problem else None
        for name, seat in product(_some_shards(probe), _candidates(labelled, root.members)):
            if _decrypts(probe, name, seat, key):
                return seat
    return labelled


def _some_shards(probe: DiskProbe) -> list[str]:
    """Those of the catalog come last, since an `add` that was cut off may have written them for another seat."""
    names = sorted(probe.disk.list(SHARDS), reverse=True) if probe.disk else []
    return names[:: len(names) // _SAMPLES + 1]


def _candidates(labelled: Seat | None, members: Sequence[Member]) -> list[Seat]:
    """A new member gets the lowest free seat, so one that has left had a seat near those that are in use."""
    highest = max(max(member.seat, member.key_seat) for member in members)
    nearby = [Seat(seat) for seat in range(2 * highest + 2) if seat != labelled]
    return nearby if labelled is None else [labelled, *nearby]


def _decrypts(probe: DiskProbe, name: str, seat: Seat, key: MasterKey) -> bool:
    probe.encrypt(key, seat)
    with suppress(OSError):
        return bool(probe.disk and probe.disk.get(name, 0, 1))
    return False
