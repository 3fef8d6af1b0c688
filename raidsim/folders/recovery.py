"""Getting back from the parity the blocks that a search did not find."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from ..support.atomic import Draft
from ..support.buffers import release_freed
from .blocks import Numbers, runs_of
from .coding import ParitySet
from .extents import Extent, ExtentMap
from .outputs import naming
from .scope import draft_name
from .search import BlockSearch


def past_recovery(search: BlockSearch, sets: Sequence[ParitySet]) -> Numbers:
    """The blocks that were not found, and that the parity does not give back."""
    blocks = [np.empty(0, np.int64)]
    for each in sets:
        lost = each.lost_blocks(search.found)
        blocks.append(lost[~each.recoverable(lost)])
    return np.concatenate(blocks)


@contextmanager
def recovered_stream(search: BlockSearch, sets: Sequence[ParitySet], folder: str) -> Iterator[ExtentMap]:
    """The protected stream, with every block that the parity gives back. Those lie in a file in `folder`."""
    size, extents, offset = search.table.block_size, list[Extent](), 0
    located = search.located()
    with ExitStack() as stack:
        spool = None
        for each in sets:
            lost = each.lost_blocks(search.found)
            if not len(lost := lost[each.recoverable(lost)]):
                continue
            writable = os.access(folder, os.W_OK, effective_ids=True)
            place = os.path.abspath(folder if writable else tempfile.gettempdir())
            spool = spool or stack.enter_context(
                Draft(os.path.join(place, "recovered blocks"), 0o600, temporary_name=draft_name())
            )
            with naming(place):
                each.recover(located, lost, spool.descriptor, offset, search.resources, search.meter)
            flags, name = np.zeros(lost[-1] - lost[0] + 1, bool), os.fsencode(spool.temporary)
            flags[lost - lost[0]] = True
            for run in runs_of(flags, int(lost[0])):
                extents.append(Extent(run.start * size, len(run) * size, name, offset))
                offset += len(run) * size
        if extents:
            del located
            located = search.located(extents)
            release_freed()
        yield located
