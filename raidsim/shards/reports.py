"""What `encode`, `decode`, `verify` and `repair` return."""

from dataclasses import dataclass
from typing import Literal

Format = Literal["kplusm", "zfec"]
OriginalState = Literal["ok", "damaged", "edited", "missing"]


@dataclass(frozen=True)
class Shard:
    """`path` is None for a missing shard, and a label such as "<shard 3>" for a stream or a buffer."""

    index: int
    path: str | None
    state: Literal["ok", "repeated", "damaged", "missing"]
    bad_blocks: int = 0


@dataclass(frozen=True)
class Original:
    """The file that parity files protect.

    An edited one `may_be_rot` if it has kept its size and all but a few blocks: a copy gives a new time too.
    """

    path: str
    state: OriginalState
    may_be_rot: bool = False


@dataclass(frozen=True)
class Ignored:
    """An input that was set aside, and why."""

    path: str
    reason: str


@dataclass(frozen=True)
class ShardReport:
    """The condition of one encoded file.

    It can lose `tolerates` more shards or, if it has failed, needs at least `needed` more. `missing` has the
    start and the end of each run of bytes past recovery. A repair lists the files that it wrote in
    `repaired`, and the new names of those that it moved out of the way in `kept`.
    """

    name: str
    id: str | None
    format: Format
    size: int
    k: int
    m: int
    state: Literal["healthy", "degraded", "failed"]
    tolerates: int
    shards: tuple[Shard, ...]
    original: Original | None = None
    needed: int = 0
    missing: tuple[tuple[int, int], ...] = ()
    ignored: tuple[Ignored, ...] = ()
    repaired: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()
