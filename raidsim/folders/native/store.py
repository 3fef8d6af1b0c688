"""The parity folder: its lock, and reading and replacing its manifest.

Volumes never change. An update adds its volumes, then the copies of the next manifest, and only then removes
what that no longer needs. The new generation counts once all its copies are there, or any old copy is gone.
"""

import errno
import fcntl
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from xxhash import xxh3_64_intdigest

from ...errors import Locked, NotFound, Remedy
from ...support import filesystems, posix
from ...support.atomic import Drafts
from ..errors import UnreadableParity
from ..extents import SECTOR
from ..outputs import follow_owner
from ..reports import ParityFile
from ..scope import MANIFEST_NAME, SUFFIX, VOLUME_NAME, holds_parity, is_ours, names_in
from . import records
from .manifest import Malformed, Manifest
from .records import Record
from .sets import BLOCK

MANIFEST_COPIES = 3

_LOCK = "lock"
_BLOCKS_TAKEN_ON_TRUST = 1 << 22

log = logging.getLogger(__name__)


class ParityFolder:
    """The folder at `path`. After `load`, `flawed` has the copies of the manifest that are not whole."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.flawed: list[ParityFile] = []
        self.stored = b""
        self._is_from_volume = False

    def path_of(self, name: str) -> str:
        """The path of a file in it."""
        return os.path.join(self.path, name)

    def size_of(self, name: str) -> int | None:
        """The size of a file in it, or None if it is missing."""
        return os.path.getsize(self.path_of(name)) if os.path.isfile(self.path_of(name)) else None

    def size(self) -> int:
        """The bytes in all of its parity files."""
        return sum(self.size_of(name) or 0 for name in names_in(self.path) if name.endswith(SUFFIX))

    @contextmanager
    def made_for(self, folder: str) -> Iterator[None]:
        """Make this folder if need be, and remove it again if the block leaves it empty."""
        if os.path.isdir(self.path):
            yield
            return
        posix.make_folders(self.path)
        try:
            follow_owner(self.path, folder)
            yield
        finally:
            with suppress(OSError):
                os.rmdir(self.path)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other runs of `protect` and `repair`. Nobody can change a read-only folder, so it needs none."""
        path = self.path_of(_LOCK)
        if not os.access(self.path, os.W_OK, effective_ids=True):
            yield
            return
        while True:
            with posix.opened(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW) as descriptor:
                follow_owner(path, self.path)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError as error:
                    if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                        raise Locked(f"another protect or repair is at work on {self.path}") from None
                    filesystems.go_without(filesystems.LOCKS, error, descriptor)
                if not os.path.exists(path) or not os.path.samestat(os.stat(path), os.fstat(descriptor)):
                    continue  # Its last holder has removed this file.
                try:
                    yield
                finally:
                    with suppress(OSError):
                        os.unlink(path)
                return

    def generations(self) -> dict[int, list[str]]:
        """The names of the manifest files by their generation, the newest first."""
        found = defaultdict(list)
        for name in names_in(self.path):
            if match := MANIFEST_NAME.fullmatch(name):
                found[int(match[1])].append(name)
        return dict(sorted(found.items(), reverse=True))

    def load(self) -> Manifest:
        """The manifest in force, pieced together from its copies, or if those are lost, from the volumes."""
        if not holds_parity(self.path):
            raise NotFound(f"there are no parity files in {self.path}")
        generations = self.generations()
        complete = [generation for generation, names in generations.items() if len(names) >= MANIFEST_COPIES]
        for generation in (*complete, *generations):
            manifest = self._newest_in(generations[generation])
            if manifest and (generation == max(generations) or self._has_all_volumes(manifest)):
                break
        else:
            volumes = [name for name in names_in(self.path) if VOLUME_NAME.fullmatch(name)]
            if not (manifest := self._newest_in(volumes)):
                raise UnreadableParity(
                    f"no copy of the manifest in {self.path} can be read, so nothing is known about the files",
                    remedy=Remedy("protect anew"),
                )
            self._is_from_volume = True
            log.warning(
                "the manifest in %s is lost; a volume's copy is used, which may predate updates", self.path
            )
        if manifest.block_count > _BLOCKS_TAKEN_ON_TRUST + 1000 * self.size() // BLOCK:
            raise UnreadableParity(
                f"nearly all the parity in {self.path} is gone", remedy=Remedy("protect anew")
            )
        self.flawed = [flaw for name in self._manifest_names(manifest) if (flaw := self._flaw_of(name))]
        return manifest

    def _has_all_volumes(self, manifest: Manifest) -> bool:
        return all(self.size_of(volume.name) for each in manifest.sets for volume in each.all_volumes)

    def is_current(self, manifest: Manifest) -> bool:
        """Whether this is surely the manifest in force, so that whatever it does not name is debris."""
        generations = self.generations()
        is_newest = all(
            len(generations[each]) < MANIFEST_COPIES for each in generations if each > manifest.generation
        )
        return is_newest and manifest.generation in generations and not self._is_from_volume

    def _newest_in(self, names: Sequence[str]) -> Manifest | None:
        payloads: defaultdict[Record, dict[int, bytes]] = defaultdict(dict)
        for name in names:
            for _, record, number, payload in records.sectors_in(
                self.path_of(name), range(self._evict(name))
            ):
                if record.kind == records.MANIFEST:
                    payloads[record][number] = payload
        newest = None
        while payloads:
            record, sectors = payloads.popitem()
            if (data := record.unseal_all(sectors)) and xxh3_64_intdigest(data) == record.id:
                sectors.clear()
                with suppress(Malformed):
                    manifest = Manifest.from_bytes(data)
                    if newest is None or manifest.generation > newest.generation:
                        newest, self.stored = manifest, data
        return newest

    def _evict(self, name: str) -> int:
        """Drop a file from the cache, so that checks read the medium, and return its size: 0 if it is missing."""
        if size := self.size_of(name):
            with posix.opened(self.path_of(name), os.O_RDONLY) as descriptor:
                posix.drop_cache(descriptor)
        return size or 0

    def _manifest_names(self, manifest: Manifest) -> list[str]:
        return [f"manifest-{manifest.generation}-{copy}{SUFFIX}" for copy in range(MANIFEST_COPIES)]

    def _flaw_of(self, name: str) -> ParityFile | None:
        path, size = self.path_of(name), self.size_of(name)
        if size is None:
            return ParityFile(path, "missing")
        record = _record_of(self.stored)
        ours = (sector for sector in records.sectors_in(path, range(size)) if sector[1] == record)
        if size % SECTOR == 0 and records.is_whole_copy(ours, 0, size):
            return None
        return ParityFile(path, "damaged")

    def commit(self, manifest: Manifest, stored: bytes, mode: int, only: Sequence[str] = ()) -> None:
        """Write the copies of a manifest, or `only` those paths, and remove the copies of any other."""
        sealed, names = _record_of(stored).seal_all(stored), self._manifest_names(manifest)
        with Drafts() as drafts:
            for path in only or map(self.path_of, names):
                draft = drafts.add(path, mode)
                follow_owner(draft.temporary, self.path)
                draft.write([sealed])
            drafts.sync()
            drafts.publish()
        self.stored, self.flawed = stored, []
        self._remove([name for each in self.generations().values() for name in each if name not in names])

    def restrict(self, mode: int) -> None:
        """Make the parity files no more widely readable than this, as after the folder has been made private."""
        for path in (self.path_of(name) for name in names_in(self.path) if name.endswith(SUFFIX)):
            if os.path.isfile(path) and (present := os.stat(path).st_mode & 0o777) & ~mode & 0o044:
                with filesystems.if_supported(filesystems.MODES):
                    os.chmod(path, present & mode)

    def remove_unneeded(self, manifest: Manifest) -> None:
        """Remove what an interrupted run has left, and what the manifest in force does not name. It needs the lock."""
        needed = {volume.name for each in manifest.sets for volume in each.all_volumes}
        needed.update(self._manifest_names(manifest))
        unneeded = [name for name in names_in(self.path) if name not in needed]
        self._remove([name for name in unneeded if MANIFEST_NAME.fullmatch(name)])
        self._remove([name for name in unneeded if VOLUME_NAME.fullmatch(name) or self._is_debris(name)])

    def _is_debris(self, name: str) -> bool:
        return is_ours(os.fsencode(name)) and os.path.isfile(self.path_of(name))

    def _remove(self, names: Sequence[str]) -> None:
        for name in names:
            if not os.path.isdir(self.path_of(name)):
                os.unlink(self.path_of(name))
        if names:
            posix.sync_folder(self.path)


def _record_of(stored: bytes) -> Record:
    return Record(records.MANIFEST, xxh3_64_intdigest(stored), len(stored), records.SPARES)
