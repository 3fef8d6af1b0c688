"""A disk that encrypts what it stores on another disk."""

import re
from collections.abc import Iterable, Sequence, Set
from functools import partial

from ...support.buffers import Buffer
from ..base import FORGED, LABEL, ROOTS, Disk, Space
from ..locks import FOLDER as LOCKS
from . import segments
from .master_key import MasterKey

_ROOT = re.compile(rf"({ROOTS}[0-9]{{16}}-)([0-9a-f]{{32}})")
_STORED_ROOT = re.compile(rf"({ROOTS}[0-9]{{16}}-)((?:[0-9a-f]{{32}}){{1,2}})")
_ANY_SEAT = 0xFFFF_FFFF


class EncryptedDisk(Disk):
    """Encrypts and authenticates every object but the label, which has a MAC of its own, and the empty locks.

    An object is bound to its name and to the disk's `seat`. Unlike the disk's id, that stays when a disk is taken
    back, even into another member's seat. Roots are alike on all disks and belong to no seat, so they can be read
    from a disk that has lost its label, whose seat is None.

    The digest in a root's name is encrypted too. That hides it, and keeps a disk from making up the name of a
    newer root, which would stop the array from opening. Such a name is listed with `FORGED` appended.
    """

    def __init__(self, inner: Disk, key: MasterKey, seat: int | None) -> None:
        self._inner, self._key, self._seat = inner, key, seat
        self.location, self.device, self.remote = inner.location, inner.device, inner.remote
        self.local, self.in_memory = inner.local, inner.in_memory

    def put(self, name: str, chunks: Sequence[Buffer]) -> None:
        if _is_plain(name):
            self._inner.put(name, chunks)
        elif self._seat is None and not name.startswith(ROOTS):
            raise ValueError(f"{self.location} has no seat, so {name} could never be read from it")
        else:
            size = segments.stored_size(sum(map(len, chunks)))
            self._inner.put_pieces(self._stored(name), size, segments.encrypt(self._cipher(name), chunks))

    def read_into(self, name: str, offset: int, buffers: Sequence[memoryview]) -> None:
        fetch = partial(self._inner.read_into, self._stored(name))
        if _is_plain(name) or not any(map(len, buffers)):
            fetch(offset, buffers)
        else:
            segments.decrypt(self._cipher(name), fetch, offset, buffers, at_once=self.remote)

    def list(self, prefix: str) -> dict[str, int]:
        found = self._inner.list(self._stored(prefix)).items()
        return {self._shown(name): _plain_size(name, size) for name, size in found}

    def root_names(self) -> Set[str]:
        return set(map(self._shown, self._inner.root_names()))

    def delete(self, name: str) -> None:
        self._inner.delete(self._stored(name))

    def sync(self, names: Iterable[str]) -> None:
        self._inner.sync(map(self._stored, names))

    def drop_cache(self, name: str) -> None:
        self._inner.drop_cache(self._stored(name))

    def _cipher(self, name: str) -> segments.CipherFor:
        seat = _ANY_SEAT if name.startswith(ROOTS) or self._seat is None else self._seat
        return partial(self._key.cipher_for, seat, name)

    def _stored(self, name: str) -> str:
        """The name of an object on the inner disk."""
        if root := _ROOT.fullmatch(name):
            return root[1] + self._key.conceal(bytes.fromhex(root[2]), root[1].encode()).hex()
        return name.removesuffix(FORGED) if name.startswith(ROOTS) else name

    def _shown(self, stored: str) -> str:
        """The inverse of `_stored`."""
        if root := _STORED_ROOT.fullmatch(stored):
            digest = self._key.reveal(bytes.fromhex(root[2]), root[1].encode())
            return root[1] + digest.hex() if digest else stored + FORGED
        return stored + FORGED if stored.startswith(ROOTS) and stored.endswith(FORGED) else stored

    # The rest has nothing to hide.

    def lock(self) -> bool:
        return self._inner.lock()

    def pin(self) -> None:
        self._inner.pin()

    def narrow_pin(self, seq: int) -> None:
        self._inner.narrow_pin(seq)

    def is_pinned(self) -> bool:
        return self._inner.is_pinned()

    def pinned_seqs(self) -> frozenset[int] | None:
        return self._inner.pinned_seqs()

    def holds(self) -> Sequence[str]:
        return self._inner.holds()

    def close(self) -> None:
        self._inner.close()

    def is_writable(self) -> bool:
        return self._inner.is_writable()

    def space(self) -> Space | None:
        return self._inner.space()

    def hold_reserve(self, size: int) -> None:
        self._inner.hold_reserve(size)

    def release_reserve(self) -> None:
        self._inner.release_reserve()


def _is_plain(name: str) -> bool:
    return name == LABEL or name.startswith(LOCKS)


def _plain_size(name: str, stored_size: int) -> int:
    return stored_size if _is_plain(name) else segments.plain_size(stored_size)
