"""What a batch's changes add to the array's totals, and to the reference counts of its packs."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..records.envelope import Malformed
from ..records.names import FILES
from ..records.node import FOLDER, Node
from ..records.pack import Pack


class Tally:
    """Differences from the last commit, so each number may be negative.

    files, stored_bytes: the live files and links, and their sizes.
    record_bytes: roughly how much the catalog grows.
    new_packs: the packs that were written since, by id.
    shared: the ids of packs in which more than one record may now refer to the same bytes.
    """

    def __init__(self) -> None:
        self.files = self.stored_bytes = self.record_bytes = 0
        self.new_packs: dict[bytes, Pack] = {}
        self.shared: set[bytes] = set()
        self._live: defaultdict[bytes, int] = defaultdict(int)

    def count(self, key: bytes, node: Node, sign: int) -> None:
        """Add a node to the totals and to its packs' live bytes, or with a `sign` of -1 take it off."""
        if key.startswith(FILES):
            if node.kind != FOLDER:
                self.files += sign
            self.stored_bytes += sign * node.size
        varying = key, node.body, node.attributes, node.metadata, node.headers
        self.record_bytes += sign * sum(map(len, varying))
        for pack, _, length in node.stored_extents:
            self._live[pack] += sign * length

    def changed_packs(self, stored_pack: Callable[[bytes], Pack]) -> Iterator[tuple[Pack, Pack | None]]:
        """Each pack that is new or whose counts change: as it was, and as it will be, or None if nothing uses it."""
        changed = (id for id, growth in self._live.items() if growth or id in self.shared)
        # In order, so that no page of the catalog is read twice.
        for id in sorted({*self.new_packs, *changed}):
            pack = self.new_packs.get(id) or stored_pack(id)
            live = pack.live + self._live[id]
            shared = pack.shared or id in self.shared
            if live < 0 or (live > pack.size and not shared):
                raise Malformed(f"the catalog's count for pack {id.hex()} is wrong; nothing was changed")
            yield pack, replace(pack, live=live, shared=shared) if live else None
