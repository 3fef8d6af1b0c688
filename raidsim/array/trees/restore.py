"""Restoring a stored name to a path or a stream."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import BinaryIO

from ...errors import DataLoss, InvalidInput
from ...support import atomic, posix
from ...support.progress import Meter
from ...support.streams import Writer
from ..files.snapshot import Snapshot
from ..records.names import FILES, Name, key_of, name_of, prefix_of
from ..records.node import FILE, FOLDER, LINK, Node
from .attributes import set_attributes
from .contents import Contents
from .holes import Piece, filled, metered, write_pieces
from .leftovers import naming_leftovers
from .own import OwnPlaces
from .salvage import Remains
from .unpack import Unpacking


@dataclass(frozen=True)
class GetReport:
    """What a restore wrote. Links count as files."""

    files: int
    restored_bytes: int


def restore(
    snapshot: Snapshot,
    name: Name,
    dest: str | BinaryIO,
    offset: int,
    length: int | None,
    force: bool,
    meter: Meter,
    *,
    salvage: bool = False,
) -> GetReport:
    """Write a stored file, a range of it, or a tree to `dest`. The name "." is everything."""
    everything = prefix_of(name) == FILES + b"."
    key = FILES if everything else key_of(name)
    node = Node.new(FOLDER, snapshot.disks.runtime.time_ns()) if everything else snapshot.node(key)
    whole = not offset and length is None
    if isinstance(dest, str):
        is_link_over_link = node.kind == LINK and force and os.path.islink(dest)
        if node.kind != FOLDER and os.path.isdir(dest) and not is_link_over_link:
            dest = os.path.join(dest, os.path.basename(name_of(key)))
        own = OwnPlaces(snapshot.array, with_folder=False)
        if own.enclose(dest):
            raise InvalidInput(f"{dest} is part of the array itself; restore to another place")
        if whole and node.kind != FILE:
            unpacking = Unpacking(snapshot, key, own, meter, force=force, salvage=salvage)
            return GetReport(*unpacking.run(dest, node))
    meter.total = max(0, node.size - offset if length is None else min(length, node.size - offset))
    with closing(snapshot.chunks(name, offset, length)) as chunks:  # This checks the kind and the range.
        if salvage and not _would_replace(dest):
            _salvage(Remains(snapshot, key, node, offset, offset + meter.total), dest, whole, force, meter)
        elif whole and isinstance(dest, str) and not atomic.is_stream(dest):  # Only a file can take holes.
            with closing(Contents(snapshot, [(key, node)], meter)) as contents:
                _write(dest, contents.of(0), lambda: node, force)
        else:
            _write(dest, metered(chunks, meter), None, force)
    return GetReport(1, meter.total)


def _would_replace(dest: str | BinaryIO) -> bool:
    """Remains never take the place of a file, which may be a better copy."""
    return isinstance(dest, str) and os.path.lexists(dest) and not atomic.is_stream(dest)


def _salvage(remains: Remains, dest: str | BinaryIO, whole: bool, force: bool, meter: Meter) -> None:
    """A file with zeros for lost bytes gets the present time, so that it never passes for the real one."""

    def record() -> Node:
        return remains.node.touched(time.time_ns()) if remains.missing else remains.node

    _write(dest, metered(remains, meter), record if whole else None, force)
    if remains.missing:
        remains.warn()
        name = name_of(remains.key)
        raise DataLoss(f"{name!r} is partly lost; what survives was written", [name])


def _write(
    dest: str | BinaryIO, pieces: Iterable[Piece], record: Callable[[], Node] | None, force: bool
) -> None:
    """Write to a stream or a path. Once its bytes are there, a file gets the attributes of `record()`."""
    if not isinstance(dest, str):
        stream = Writer(dest)
        for chunk in filled(pieces):
            stream.write([chunk])
        stream.flush()
    elif atomic.is_stream(dest):
        with atomic.new_file(dest, force) as descriptor:
            for chunk in filled(pieces):
                posix.write_all(descriptor, [chunk])
    else:
        with naming_leftovers(dest), atomic.new_file(dest, force, 0o600 if record else 0o666) as descriptor:
            write_pieces(descriptor, pieces)
            if record:
                set_attributes(descriptor, record())
