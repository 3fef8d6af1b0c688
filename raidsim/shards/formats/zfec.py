"""zfec's share files. They have no checksums, so spare shares are all that can expose damage."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from xxhash import xxh3_128

from erasure.errors import Unrecoverable
from erasure.layout import Layout

from ...errors import InvalidInput, Unavailable
from ...striping.geometry import cut
from ...support.buffers import Buffer, Workspace
from ...support.progress import Meter
from .. import names
from ..errors import TooFewShards
from ..inputs import Input
from ..pipeline import Job, Write, write_each
from .base import Member, Piece, ShardSet

if TYPE_CHECKING:
    from erasure import ReedSolomon

MOST_SHARES = 256
PIECE = 4096

_WINDOW_BYTES = 8 << 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Code:
    """What a header says, apart from the index. `pad` zeros make the size a multiple of k."""

    k: int
    n: int
    pad: int = 0

    @property
    def widths(self) -> tuple[int, int, int, int]:
        """The bits of the header's fields: n - 1, k - 1, pad and index."""
        return 8, (self.n - 1).bit_length(), (self.k - 1).bit_length(), (self.n - 1).bit_length()

    @property
    def header_bytes(self) -> int:
        """The length of a share's header."""
        return max(2, -(-sum(self.widths) // 8))

    @property
    def window(self) -> int:
        """How much of each share to hold in memory at a time."""
        return _WINDOW_BYTES // (self.n * PIECE) * PIECE

    @property
    def codec(self) -> "ReedSolomon":
        """A codec that gives zfec's bytes."""
        return _codec(self.k, self.n)

    def header(self, index: int) -> bytes:
        """The header of one share."""
        bits = 0
        for width, value in zip(self.widths, (self.n - 1, self.k - 1, self.pad, index), strict=True):
            bits = bits << width | value
        return (bits << (8 * self.header_bytes - sum(self.widths))).to_bytes(self.header_bytes)

    def encode(self, data: memoryview, workspace: Workspace) -> list[list[Buffer]]:
        """The next bytes of each share. Only the end of a file may stop short of a whole segment."""
        import numpy as np

        length = -(-len(data) // self.k)
        rows = cut(workspace.take(self.n * length), self.n, length)
        padded = bytes(data).ljust(self.k * length, b"\0") if len(data) % self.k else data
        for index, row in enumerate(rows[: self.k]):
            for in_file, in_share in _pairs(np.frombuffer(padded, np.uint8), np.asarray(row), self.k, index):
                in_share[:] = in_file
        self.codec.encode(rows[: self.k], out=rows[self.k :])
        return [[row] for row in rows]

    def merge(self, rows: list[Any], workspace: Workspace) -> memoryview:
        """The bytes of the file, padding included, from the same part of each data share."""
        import numpy as np

        data = workspace.take(self.k * len(rows[0]))
        for index, row in enumerate(rows[: self.k]):
            for in_file, in_share in _pairs(np.asarray(data), np.asarray(row), self.k, index):
                in_file[:] = in_share
        return data


def _pairs(data: Any, row: Any, k: int, index: int) -> Iterator[tuple[Any, Any]]:
    """Views of the same bytes in the file and in one data share: whole segments, then the short last one."""
    whole = len(row) // PIECE * PIECE
    yield data[: k * whole].reshape(-1, k, PIECE)[:, index], row[:whole].reshape(-1, PIECE)
    yield data[k * whole :].reshape(k, len(row) - whole)[index], row[whole:]


@lru_cache(8)
def _codec(k: int, n: int) -> "ReedSolomon":
    from erasure import ReedSolomon

    return ReedSolomon(k, n - k, matrix="zfec", threads=1)


def read_header(source: Input) -> tuple[Code, int] | None:
    """The code and the index that a share states, or None if its first bytes are no header."""
    start = source.peek(0, min(4, source.size))
    if len(start) < 2:
        return None
    bits, n = int.from_bytes(start.ljust(4, b"\0")), start[0] + 1

    def field(offset: int, width: int) -> int:
        return (bits >> (32 - offset - width)) & ((1 << width) - 1)

    width = (n - 1).bit_length()
    k = field(8, width) + 1
    pad_width = (k - 1).bit_length()
    code, index = Code(k, n, field(8 + width, pad_width)), field(8 + width + pad_width, width)
    sound = code.pad < k <= n and index < n and start.startswith(code.header(index))
    return (code, index) if sound else None


def find_sets(inputs: Iterable[Input], any_name: bool) -> list["ZfecSet"]:
    """Sort inputs into sets. Shares belong together if their headers and the starts of their names agree.

    Almost any file reads as a header, so those without zfec's names count only where they fit together.
    """
    groups: defaultdict[tuple[str, Code], list[Member]] = defaultdict(list)
    for source in inputs:
        is_fec = source.label.lower().endswith(".fec")
        if (is_fec or any_name) and not source.is_leftover and (header := read_header(source)):
            named = names.parse(source.label) if is_fec else None
            if not named or named[2] == header[0].n:
                groups[named[0] if named else "", header[0]].append(
                    Member(source, header[1], disposable=False)
                )
    for name, code in list(groups):
        namesakes = [key for key in groups if key[0] and key[1] == code]
        if not name and len(namesakes) == 1:
            groups[namesakes[0]] += groups.pop((name, code))
    crowded = {name for (name, _), members in groups.items() if len(members) > 1}
    return [
        ZfecSet(name, code, members)
        for (name, code), members in groups.items()
        if _is_plausible(code, members) and (len(members) > 1 or name not in crowded)
    ]


def _is_plausible(code: Code, members: list[Member]) -> bool:
    if any(member.source.label.lower().endswith(".fec") for member in members):
        return True
    return max(_shares_by_size(members).values()) >= max(2, code.k)


def _shares_by_size(members: list[Member]) -> Counter[int]:
    """How many distinct shares have each length."""
    return Counter(size for size, _ in {(member.source.size, member.index) for member in members})


class ZfecSet(ShardSet):
    """The share files of one file."""

    format = "zfec"

    def __init__(self, name: str, code: Code, members: list[Member]) -> None:
        super().__init__(name, code.k, code.n - code.k)
        self.code, self.members, self.indices = code, members, range(code.n)
        sizes = _shares_by_size(members)
        self.share_bytes = max(sizes, key=lambda size: (sizes[size] > 1, size))
        self.length = self.share_bytes - code.header_bytes
        self.size = max(0, self.k * self.length - code.pad)
        self._digest = b""

    @classmethod
    def plan(cls, layout: Layout, path: str | None, name: str | None) -> range:
        if layout.n > MOST_SHARES:
            raise InvalidInput(f"zfec's format holds at most {MOST_SHARES} shares, not {layout.n}")
        return range(layout.n)

    @classmethod
    def write(cls, job: Job) -> None:
        code = Code(job.layout.k, job.layout.n)
        job.stream(code.header, job.source.windows(code.k * code.window), code.encode)
        job.rewrite_headers(replace(code, pad=-(job.source.size or 0) % code.k).header)

    @classmethod
    def recognises(cls, source: Input) -> bool:
        return read_header(source) is not None

    def pieces(self) -> Iterator[Piece]:
        self._check_lengths()
        digest, left = xxh3_128(), self.size
        for piece in self._padded_pieces():
            if isinstance(piece, int):
                piece = length = min(piece, left)
            else:
                digest.update(piece := piece[:left])
                length = len(piece)
            left -= length
            yield piece
        self._digest = digest.digest()
        if self.margin == 0 and self.size:
            log.warning("zfec's shares have no checksums and none was spare, so the data is unchecked")

    def _check_lengths(self) -> None:
        """Compare the shares' lengths. Nothing records the size, so a longer one may be the only one not cut."""
        self.margin = self.present - (self.k if self.size else 1)
        for member in self.members:
            member.flawed, member.bad_blocks = member.source.size != self.share_bytes, 0
            named = names.parse(member.source.label)
            if named and named[1] != member.index:
                log.warning("%s says that it is share %d", member.source.label, member.index)
        if self.code.pad and not self.length:
            raise TooFewShards(
                f"the shares of {self.name} are cut down to their headers", [self.name], self.k
            )
        longer = [member.source.label for member in self.members if member.source.size > self.share_bytes]
        if 2 * len(longer) > self.margin >= 0:
            raise TooFewShards(
                f"{longer[0]} is longer than the other shares, and more are needed to tell which length is "
                "right; if it is the wrong one, leave it out",
                [self.name],
                2 * len(longer) - self.margin,
            )

    def _padded_pieces(self) -> Iterator[Piece]:
        """A window at a time, or where that is too damaged to decode whole, a piece at a time."""
        shares, merged = Workspace(), Workspace()
        for start in range(0, self.length, self.code.window):
            stop = min(start + self.code.window, self.length)
            if rows := self._decode(start, stop, shares, final=False):
                yield self.code.merge(rows, merged)
                continue
            for first in range(start, stop, PIECE):
                end = min(first + PIECE, stop)
                rows = self._decode(first, end, shares, final=True)
                yield self.code.merge(rows, merged) if rows else self.k * (end - first)

    def _decode(self, start: int, stop: int, workspace: Workspace, final: bool) -> list[Any] | None:
        """This part of all the shares, if they agree on it. Unless `final`, each must be read whole."""
        import numpy as np

        copies = self._read(start, stop, workspace)
        offset = self.code.header_bytes + start
        if not final and any(row is None and m.source.size > offset for m, row in copies.items()):
            return None
        rows: list[Any] = [None] * self.code.n
        contested = set()
        for member, row in copies.items():
            if rows[member.index] is None:
                rows[member.index] = row
            elif row is not None and not np.array_equal(row, rows[member.index]):
                contested.add(member.index)
        rows = [None if index in contested else row for index, row in enumerate(rows)]
        spare = len([row for row in rows if row is not None]) - self.k
        try:
            wrong = self.code.codec.locate(rows) if spare > 0 else []
            rows = self.code.codec.reconstruct([None if i in wrong else row for i, row in enumerate(rows)])
        except Unrecoverable:
            if final:
                self.margin = min(self.margin, spare, -1)
                for member, row in copies.items():
                    if row is None:
                        member.bad_blocks += 1
            return None
        self.margin = min(self.margin, spare - len(wrong))
        for member, row in copies.items():
            if row is None:
                member.bad_blocks += -(-(stop - start) // PIECE)
            elif member.index in contested or member.index in wrong:
                differs = np.asarray(row) != rows[member.index]
                member.bad_blocks += int(np.logical_or.reduceat(differs, range(0, len(row), PIECE)).sum())
        return rows

    def _read(self, start: int, stop: int, workspace: Workspace) -> dict[Member, memoryview | None]:
        count, length = len(self.members), stop - start
        copies: dict[Member, memoryview | None] = {}
        for member, row in zip(self.members, cut(workspace.take(count * length), count, length), strict=True):
            try:
                member.source.read(self.code.header_bytes + start, [row])
                copies[member] = row
            except OSError:
                copies[member] = None
        return copies

    def rewrite(self, targets: Mapping[int, Write], meter: Meter) -> None:
        write_each(targets, lambda index: [self.code.header(index)])
        again = ZfecSet(self.name, self.code, [Member(m.source, m.index) for m in self.members])
        digest, workspace, left = xxh3_128(), Workspace(), self.size
        for piece in again._padded_pieces():
            if isinstance(piece, int):
                break
            shares = self.code.encode(memoryview(piece), workspace)
            write_each(targets, shares.__getitem__)
            digest.update(data := piece[:left])
            left -= len(data)
            meter.advance(len(data))
        if digest.digest() != self._digest:
            raise Unavailable(f"the shares of {self.name} changed while they were being read; try again")

    def _shortage(self) -> str:
        if self.present > self.k:
            return f"the {self.present} shares disagree, and too few are spare to tell which are wrong"
        return super()._shortage()
