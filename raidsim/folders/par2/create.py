"""Making a new set."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event

import numpy as np

from erasure.hashes import Md5Lanes

from ...errors import InvalidInput, Unavailable
from ...support import posix
from ...support.atomic import Drafts
from ...support.buffers import allocate
from ...support.progress import Meter
from ...support.walk import Signature, has_changed
from ..blocks import FileTable
from ..outputs import naming
from ..resources import Resources
from . import names, packets
from .writing import VolumeWriter, creator_naming

_HEAD_BYTES = 16384
_HASH_STEP = 1 << 19


@dataclass(frozen=True)
class _Source:
    """A file of the new set."""

    id: bytes
    name: bytes
    path: bytes
    status: os.stat_result
    head_md5: bytes

    @classmethod
    def at(cls, name: bytes, path: bytes) -> "_Source":
        """The file at `path`. Its id comes from its first 16 KiB, its size and its name."""
        with naming(os.fsdecode(path)), posix.opened(path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
            status = os.fstat(descriptor)
            posix.read_exactly(descriptor, 0, [head := allocate(min(status.st_size, _HEAD_BYTES))])
        head_md5 = packets.md5(bytes(head))
        file_id = packets.md5(head_md5 + status.st_size.to_bytes(8, "little") + name)
        return cls(file_id, name, path, status, head_md5)

    def description(self, md5: bytes) -> bytes:
        """The body of its description packet, given the MD5 of the whole file."""
        return packets.DESCRIPTION_FIELDS.pack(self.id, md5, self.head_md5, self.status.st_size) + self.name


def volume_paths(stem: str, volumes: Sequence[range]) -> dict[str, range]:
    """The paths of a new set's files, the index first, each with its recovery slices."""
    digits = names.digits_for(volumes)
    return {names.volume_path(stem, exponents, digits): exponents for exponents in (range(0), *volumes)}


def create(
    stem: str,
    files: Mapping[bytes, bytes],
    slice_size: int,
    volumes: Sequence[range],
    resources: Resources,
    meter: Meter,
    *,
    replace: bool = False,
) -> list[str]:
    """Write a set for `files`, which has the path of each name, and return the paths of its volumes."""
    # Ids sort as little-endian numbers, and that order numbers the slices.
    sources = sorted((_Source.at(*file) for file in files.items()), key=lambda source: source.id[::-1])
    sizes = np.array([source.status.st_size for source in sources], np.int64)
    table = FileTable.end_to_end([source.path for source in sources], sizes, slice_size)
    check_limits(int(table.counts.sum()), slice_size, volumes)
    ids, paths = [source.id for source in sources], volume_paths(stem, volumes)
    main = packets.MAIN_FIELDS.pack(slice_size, len(ids)) + b"".join(ids)

    def bodies(md5s: Sequence[bytes]) -> Iterator[tuple[bytes, bytes]]:
        yield packets.MAIN, main
        yield packets.CREATOR, creator_naming(volumes)
        for source, md5 in zip(sources, md5s, strict=True):
            yield packets.DESCRIPTION, source.description(md5)

    mode = 0o666
    for source in sources:  # Parity gives away what it protects, so it is no more widely readable.
        mode &= source.status.st_mode | 0o622
    writer = VolumeWriter(packets.md5(main), table, ids)
    with Drafts() as drafts, _hashing_files(sources) as file_md5s:
        writer.begin(drafts, paths, bodies([b""] * len(ids)), mode)
        writer.write_slices(resources, meter)
        writer.write_critical(bodies(file_md5s()))
        drafts.sync()
        for source in sources:
            if has_changed(Signature.of(source.status), os.stat(source.path)):
                raise Unavailable(
                    f"{os.fsdecode(source.path)} changed while it was being read, so nothing was written"
                )
        drafts.publish(replace=replace)
    return list(paths)


def check_limits(slices: int, slice_size: int, volumes: Sequence[range]) -> None:
    """Raise if PAR2 cannot number so many slices."""
    if slices > packets.MOST_SLICES:
        raise InvalidInput(
            f"slices of {slice_size:,} bytes are too small: there would be {slices:,}, and PAR2 allows "
            f"{packets.MOST_SLICES:,}"
        )
    if volumes and volumes[-1].stop > packets.MOST_EXPONENTS:
        raise InvalidInput(
            f"PAR2 numbers its recovery slices below {packets.MOST_EXPONENTS:,}, and more are needed"
        )


@contextmanager
def _hashing_files(sources: Sequence[_Source]) -> Iterator[Callable[[], list[bytes]]]:
    """Compute the files' MD5s during the block. One MD5 cannot be split, so this often takes longest."""
    stop = Event()
    with ThreadPoolExecutor(1, "kplusm-md5") as pool:
        try:
            yield pool.submit(_md5_of_files, sources, stop).result
        finally:
            stop.set()


def _md5_of_files(sources: Sequence[_Source], stop: Event) -> list[bytes]:
    """Hash many files side by side, the largest first, so that the lanes stay full."""
    room, hashes = allocate(packets.LANES * _HASH_STEP), Md5Lanes(len(sources))
    sizes = [source.status.st_size for source in sources]
    waiting = sorted(range(len(sources)), key=sizes.__getitem__)
    # A giant is hashed alone by hashlib, which is faster than one lane.
    alone = {waiting[-1]: hashlib.md5(usedforsecurity=False)} if _has_one_giant(sources) else {}
    offsets: dict[int, int] = {}
    while (waiting or offsets) and not stop.is_set():
        while waiting and len(offsets) < packets.LANES:
            offsets[waiting.pop()] = 0
        chunks = {}
        for lane, (file, offset) in enumerate(offsets.items()):
            chunks[file] = room[lane * _HASH_STEP :][: min(_HASH_STEP, sizes[file] - offset)]
            path = sources[file].path
            with naming(os.fsdecode(path)), posix.opened(path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
                posix.read_exactly(descriptor, offset, [chunks[file]])
            if file in alone:
                alone[file].update(chunks.pop(file))
        if chunks:
            hashes.update(list(chunks.values()), list(chunks))
        offsets = {file: at + _HASH_STEP for file, at in offsets.items() if at + _HASH_STEP < sizes[file]}
    return [
        alone[file].digest() if file in alone else md5.tobytes() for file, md5 in enumerate(hashes.digests())
    ]


def _has_one_giant(sources: Sequence[_Source]) -> bool:
    """Whether one file is most of the data, so that its MD5 needs a core to itself."""
    sizes = [source.status.st_size for source in sources]
    return 4 * max(sizes) > 3 * sum(sizes)
