"""What survives of a file that is partly lost."""

import logging
from collections.abc import Iterator

from xxhash import xxh3_128

from ...support.buffers import Workspace
from ..files.file import check_digest, lost
from ..files.snapshot import Snapshot
from ..packs.ranges import read_window
from ..records.names import name_of
from ..records.node import HOLE, Extent, Node, section
from .holes import Piece, Span, add_span, outside

log = logging.getLogger(__name__)

_STEP_BYTES = 8 << 20
_SPANS_NAMED = 10


class Remains:
    """The pieces of a file from `start` to `stop`, with a hole for whatever is lost. `missing` lists those."""

    def __init__(self, snapshot: Snapshot, key: bytes, node: Node, start: int, stop: int) -> None:
        self.missing: list[Span] = []
        self._snapshot, self.key, self.node, self._start, self._stop = snapshot, key, node, start, stop
        self._workspace = Workspace()

    def __iter__(self) -> Iterator[Piece]:
        """Raises DataLoss at the end if nothing survives, or if it all reads and the digest is wrong."""
        position, digest, survived = self._start, xxh3_128(), 0
        for extent in section(self.node.extents, self._start, self._stop):
            for piece in [extent[2]] if extent[0] == HOLE else self._pieces_of(extent):
                length = piece if isinstance(piece, int) else len(piece)
                if not isinstance(piece, int):
                    digest.update(piece)
                    survived += length
                elif extent[0] != HOLE:
                    add_span(self.missing, position, position + length)
                position += length
                yield piece
        if self.missing and not survived:
            raise lost(self.key)
        if not self.missing and self._stop - self._start == self.node.size:
            check_digest(self.key, self.node, digest.digest())

    def warn(self) -> None:
        """Say which bytes are zeros now."""
        spans = [f"{start} to {stop - 1}" for start, stop in self.missing[:_SPANS_NAMED]]
        if len(self.missing) > _SPANS_NAMED:
            spans.append(f"and {len(self.missing) - _SPANS_NAMED:,} more ranges")
        count = sum(stop - start for start, stop in self.missing)
        log.warning(
            "%s was salvaged, with zeros for %s lost bytes: %s",
            name_of(self.key),
            f"{count:,}",
            ", ".join(spans),
        )

    def _pieces_of(self, extent: Extent) -> Iterator[Piece]:
        pack, end = self._snapshot.catalog.pack_of(extent), extent[1] + extent[2]
        for position in range(extent[1], end, _STEP_BYTES):
            step_end = min(end, position + _STEP_BYTES)
            window = read_window(self._snapshot.disks, pack, position, step_end, self._workspace)
            for start, stop in outside([(position, step_end)], sorted(window.holes)):
                if position < start:
                    yield start - position
                yield window.data[start - window.start : stop - window.start]
                position = stop
            if position < step_end:
                yield step_end - position
