"""Planning a generation: which sets stay, and the shape of the new one.

It starts from a draft: the next manifest, with its entries still numbered by the old sets.
"""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..blocks import Flags, Numbers
from . import promise, records
from .changes import NO_BLOCKS_YET
from .manifest import FILE, Manifest
from .promise import Standing
from .records import Record
from .sets import BLOCK, SetLayout
from .store import MANIFEST_COPIES

_VOLUMES, _VOLUMES_OF_A_SMALL_SET = 6, 3
_RECORDS_SHARE = 0.038  # of the data: what checksums and manifests may take, before copies are left out
_HEAD_ROOM = 32  # bytes, for the numbers in a manifest that depend on its own length


def count_less_protected(manifest: Manifest, standings: Sequence[Standing]) -> int:
    """How many files lie in sets that do not keep the promise."""
    total = sum(each.live for each in standings)
    weak = [
        index for index, each in enumerate(standings) if not each.keeps_promise(manifest.redundancy, total)
    ]
    is_file = manifest.entries.rows["kind"] == FILE
    return int(np.count_nonzero(np.isin(manifest.set_of_entries(), weak) & is_file))


def standings_of(manifest: Manifest, missing: Collection[bytes] = ()) -> list[Standing]:
    """The standing of each set, if the files with these names are lost and all others are intact."""
    counts = manifest.live_blocks()
    entries, sets = manifest.entries, manifest.set_of_entries()
    lost = [entry for entry, name in enumerate(entries.names) if name in missing] if missing else []
    for entry in lost:
        if entries.rows["kind"][entry] == FILE and sets[entry] >= 0:
            counts[sets[entry]] -= -(-entries.rows["size"][entry] // BLOCK)
    return list(map(Standing.assuming_health, manifest.sets, counts.tolist()))


class Plan:
    """The next `manifest`, complete but for the fingerprints of the files to be `coded` into its last set.

    Sets in `due` are made again, and those in `pinned` are not. `in_draft` has each entry's index in the draft.
    """

    def __init__(self, draft: Manifest, due: set[int], pinned: set[int]) -> None:
        rows, sets = draft.entries.rows, draft.set_of_entries()
        fresh = (rows["kind"] == FILE) & (rows["first"] == NO_BLOCKS_YET)
        remade = _sets_to_remake(draft, int(draft.entries.block_counts()[fresh].sum()), due - pinned, pinned)
        is_remade = np.isin(sets, list(remade))
        coded = fresh | ((rows["kind"] == FILE) & is_remade)
        self.in_draft: Numbers = np.flatnonzero(coded | (rows["size"] == 0) | ((sets >= 0) & ~is_remade))
        self.coded: Flags = coded[self.in_draft]
        self.manifest = _without_sets(draft, self.in_draft, remade)
        if self.coded.any():
            self._add_set()
        self.manifest.check_limits()
        self._compressed = self.manifest.entries.compress()
        if self.coded.any():
            self._make_room_for_manifest()

    def to_bytes(self, generation: int | None = None) -> bytes:
        """The manifest as it is stored, or as it would be under another generation's number."""
        manifest = self.manifest if generation is None else replace(self.manifest, generation=generation)
        return manifest.to_bytes(self._compressed)

    def _add_set(self) -> None:
        manifest, rows = self.manifest, self.manifest.entries.rows
        all_counts, first = manifest.entries.block_counts(), manifest.block_count
        counts = all_counts[self.coded]
        rows["first"][self.coded] = first + np.cumsum(counts) - counts
        blocks, total = int(counts.sum()), int(all_counts[rows["kind"] == FILE].sum())
        other_parity = sum(len(each.parity_blocks) for each in manifest.sets)
        ratio = promise.ratio_for(blocks, manifest.redundancy, total, other_parity)
        columns, parity_rows = promise.shape_for(blocks, ratio)
        volumes = min(parity_rows, _VOLUMES if 4 * blocks > total else _VOLUMES_OF_A_SMALL_SET)
        set_id = int.from_bytes(os.urandom(8))
        manifest.sets.append(SetLayout(set_id, first, blocks, columns, parity_rows, volumes))

    def _make_room_for_manifest(self) -> None:
        """Give the new set's volumes as many copies of the manifest as are cheap, and at least one."""
        layout, length = self.manifest.sets[-1], len(self.to_bytes()) + _HEAD_ROOM
        size = Record.in_volume(records.MANIFEST, 0, length).size
        room = _RECORDS_SHARE * layout.blocks * BLOCK - layout.volumes * layout.checksums.size
        copies = layout.volumes if size <= 2 * BLOCK else int(room // size) - MANIFEST_COPIES
        copies = min(max(copies, 1), layout.volumes)
        self.manifest.sets[-1] = replace(layout, manifest_copies=copies, manifest_bytes=length)


def _sets_to_remake(draft: Manifest, new_blocks: int, due: set[int], pinned: set[int]) -> set[int]:
    """Those that are due, those that no file needs any more, and those that are worth merging with them."""
    standings = standings_of(draft)
    remade = due | {index for index, each in enumerate(standings) if not each.live}
    new_blocks += sum(standings[index].live for index in due)
    others = {index: each for index, each in enumerate(standings) if index not in remade}
    return remade | promise.sets_to_merge(others, pinned, new_blocks, draft.redundancy)


def _without_sets(draft: Manifest, kept: Numbers, remade: set[int]) -> Manifest:
    """These entries of the draft, with the sets that stay numbered one after the other."""
    sets: list[SetLayout] = []
    shifts = np.zeros(len(draft.sets) + 1, np.int64)  # The last is for entries in no set.
    for index, layout in enumerate(draft.sets):
        if index not in remade:
            sets.append(replace(layout, first=sets[-1].stop if sets else 0))
            shifts[index] = sets[-1].first - layout.first
    entries = draft.entries.take(kept)
    entries.rows["first"] += shifts[draft.set_of_entries()[kept]]
    return replace(draft, sets=sets, entries=entries)
