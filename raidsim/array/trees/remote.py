"""Storing files that the workers of an executor read for themselves."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from xxhash import xxh3_128_digest

from ...support import posix
from ...support.buffers import Workspace
from ...support.progress import Meter
from ...support.walk import Signature, open_file
from ..files.batch import Batch
from ..packs.diskset import DiskSet, reason_of
from ..records.node import join
from ..workers.repack import Piece, repack
from ..workers.tasks import run_tasks
from .reading import digest_of, require_no_more

_FILES_PER_TASK = 10_000  # Keeps a task's message small, and shares tiny files out among the workers.


@dataclass(frozen=True)
class RemoteFile:
    """A source for a worker to read, and the state in which the worker must find it."""

    path: bytes
    signature: Signature


def store_remotely(
    batch: Batch, files: Sequence[RemoteFile], meter: Meter
) -> Iterator[tuple[bytes, bytes] | str]:
    """For each file, none of them empty, its digest and packed extents; or why it could not be stored.

    A file that several workers share is read once more by one of them, for its end-to-end digest.
    """
    writer = batch.writer
    ranges = [(file, 0, file.signature.size) for file in files]
    packs, placed = repack(
        writer, writer.placer.plan, ranges, _read_pieces, meter, verify=False, most_pieces=_FILES_PER_TASK
    )
    batch.adopt(packs)
    shared = [file for file, parts in zip(files, placed, strict=True) if len(parts) > 1]
    with run_tasks(writer.disks, writer.settings, _digest_file, shared) as digests:
        for parts in placed:
            results = [result for _, result in parts]
            if len(parts) > 1:
                results.append(next(digests))
            outcome = next((result for result in results if isinstance(result, str)), results[-1])
            yield outcome if isinstance(outcome, str) else (outcome, join(extent for extent, _ in parts))


def _read_pieces(_: DiskSet, pieces: Sequence[Piece[RemoteFile]], buffer: memoryview) -> list[bytes | str]:
    def read(piece: Piece[RemoteFile]) -> bytes | str:
        room = buffer[piece.at : piece.at + piece.length]

        def into_room(descriptor: int, expected: Signature) -> bytes:
            posix.read_exactly(descriptor, piece.start, [room])
            require_no_more(descriptor, expected)
            return xxh3_128_digest(room)

        return _with_file(piece.source, into_room)

    return list(map(read, pieces))


def _digest_file(_: DiskSet, __: Workspace, file: RemoteFile) -> bytes | str:
    return _with_file(file, digest_of)


def _with_file(file: RemoteFile, digest: Callable[[int, Signature], bytes]) -> bytes | str:
    """The digest that is taken of the open file, or why it could not be read."""
    try:
        descriptor = open_file(file.path)
        try:
            return digest(descriptor, file.signature)
        finally:
            os.close(descriptor)
    except OSError as error:
        return f"on a worker: {reason_of(error)}"
