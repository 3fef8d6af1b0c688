"""The bytes of many stored files, one file after another, with the next ones fetched ahead."""

from collections.abc import Generator, Iterator, Sequence

from xxhash import xxh3_128

from ...support.progress import Meter
from ..files.file import check_digest, lost
from ..files.snapshot import Snapshot
from ..packs.ranges import fetch
from ..records.node import HOLE, Node
from .holes import Piece

_WORTH_SKIPPING = 16 << 20  # To pass over more unwanted bytes than this, the fetching starts again.


class Contents:
    """Reads `files`, which are keys with their records. Any of them may be left out, given up or read again."""

    def __init__(self, snapshot: Snapshot, files: Sequence[tuple[bytes, Node]], meter: Meter) -> None:
        self._snapshot, self._files, self._meter = snapshot, files, meter
        self._chunks: Generator[tuple[int, memoryview | None], None, None] | None = None
        self._next = self._unread = 0

    def of(self, index: int) -> Iterator[Piece]:
        """One file's pieces, each of which lasts until the next. Raises DataLoss if that file is lost."""
        key, node = self._files[index]
        chunks, digest = self._chunks, xxh3_128()
        if chunks is None or index != self._next or self._unread:
            chunks = self._start_at(index)
        self._next, self._unread = index + 1, node.size
        for pack, _, left in node.extents:
            if pack == HOLE:
                self._unread -= left
                yield left
                self._meter.advance(left)
                continue
            while left:
                try:
                    owner, chunk = next(chunks)
                except BaseException:
                    self.close()
                    raise
                if owner != index:
                    continue
                if chunk is None:
                    raise lost(key)
                length = len(chunk)
                left -= length
                self._unread -= length
                digest.update(chunk)
                yield chunk
                self._meter.advance(length)
        if digest.digest() != node.digest:
            check_digest(key, node, digest.digest())

    def close(self) -> None:
        """Stop fetching ahead. A later call of `of` starts again."""
        if self._chunks:
            self._chunks.close()
        self._chunks = None

    def _start_at(self, index: int) -> Generator[tuple[int, memoryview | None], None, None]:
        if index != self._next or self._unread:
            unwanted = self._unread + sum(node.size for _, node in self._files[self._next : index])
            if index < self._next or unwanted > _WORTH_SKIPPING:
                self.close()
        if self._chunks is None:
            pack_of = self._snapshot.catalog.pack_of
            ranges = (
                (owner, pack_of(extent), extent[1], extent[2])
                for owner in range(index, len(self._files))
                for extent in self._files[owner][1].extents
                if extent[0] != HOLE
            )
            self._chunks = fetch(self._snapshot.disks, ranges)
        return self._chunks
