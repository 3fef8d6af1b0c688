"""S3's checksum algorithms, and how the checksums of parts give that of an object."""

import hashlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import anycrc
import xxhash

from .errors import S3Error, not_implemented

COMPOSITE, FULL_OBJECT = "COMPOSITE", "FULL_OBJECT"


class Hash(Protocol):
    """A running hash, as in `hashlib`."""

    def update(self, data: Any, /) -> None: ...

    def digest(self) -> bytes: ...


_CRCS = {
    "CRC32": (anycrc.Model("CRC32-ISO-HDLC"), 4),
    "CRC32C": (anycrc.Model("CRC32-ISCSI"), 4),
    "CRC64NVME": (anycrc.Model("CRC64-NVME"), 8),
}


class _Crc:
    def __init__(self, algorithm: str) -> None:
        self._model, self._size = _CRCS[algorithm]
        self._value: int = self._model.calc(b"")

    def update(self, data: bytes | memoryview) -> None:
        self._value = self._model.calc(data, self._value)

    def append(self, digest: bytes, length: int) -> None:
        """Go on as if given `length` bytes that have this CRC."""
        if length:
            self._value = self._model.combine(self._value, int.from_bytes(digest), length)

    def digest(self) -> bytes:
        return self._value.to_bytes(self._size)


ALGORITHMS: dict[str, Callable[[], Hash]] = {
    **{algorithm: partial(_Crc, algorithm) for algorithm in _CRCS},
    "MD5": partial(hashlib.md5, usedforsecurity=False),
    "SHA1": partial(hashlib.sha1, usedforsecurity=False),
    "SHA256": hashlib.sha256,
    "SHA512": hashlib.sha512,
    "XXHASH3": xxhash.xxh3_64,
    "XXHASH64": xxhash.xxh64,
    "XXHASH128": xxhash.xxh3_128,
}
HEADERS = {f"x-amz-checksum-{algorithm.lower()}": algorithm for algorithm in ALGORITHMS}


class Checksum(NamedTuple):
    """A checksum as S3 writes it. `value` is in base64, and if composite ends in a dash and the number of parts."""

    algorithm: str
    value: str

    @classmethod
    def of(cls, algorithm: str, digest: bytes) -> "Checksum":
        """The checksum that has these bytes."""
        return cls(algorithm, b64encode(digest).decode())

    @property
    def type(self) -> str:
        """COMPOSITE for a checksum of the checksums of parts, and otherwise FULL_OBJECT."""
        return COMPOSITE if "-" in self.value else FULL_OBJECT

    @property
    def header(self) -> dict[str, str]:
        """The header that carries it."""
        return {f"x-amz-checksum-{self.algorithm.lower()}": self.value}

    @property
    def object_headers(self) -> dict[str, str]:
        """The headers that give it for a whole object, which include its type."""
        return self.header | {"x-amz-checksum-type": self.type}


def fields_of(checksum: Checksum | None) -> list[tuple[str, str]]:
    """A checksum in XML, if there is one."""
    return [(f"Checksum{checksum.algorithm}", checksum.value)] if checksum else []


def checksum_in(headers: Mapping[str, str]) -> Checksum | None:
    """The one checksum that these headers give, if any."""
    names = HEADERS.keys() & headers.keys()
    if len(names) > 1:
        raise S3Error("InvalidRequest", "a request may have only one x-amz-checksum header")
    return next((Checksum(HEADERS[name], headers[name]) for name in names), None)


def algorithm_named(name: str) -> str:
    """An algorithm as a client names it."""
    if name.upper() not in ALGORITHMS:
        raise not_implemented(f"the checksum algorithm {name!r:.40}")
    return name.upper()


def digest_in(checksum: Checksum, code: str = "InvalidRequest") -> bytes:
    """The bytes of a checksum. One that cannot be of its algorithm is an error with this code."""
    try:
        digest = b64decode(checksum.value, validate=True)
    except ValueError:
        digest = b""
    if len(digest) != len(ALGORITHMS[checksum.algorithm]().digest()):
        raise S3Error(code, f"{checksum.value!r:.100} is no {checksum.algorithm} in base64")
    return digest


def multipart_type(algorithm: str, wanted: str | None) -> str:
    """The type of an upload's checksum. Only CRCs can be joined, and S3 has no composite CRC64NVME."""
    types = [] if algorithm == "CRC64NVME" else [COMPOSITE]
    if algorithm in _CRCS:
        types.append(FULL_OBJECT)
    if wanted and wanted.upper() not in types:
        raise S3Error("InvalidRequest", f"the type of a {algorithm} checksum must be {' or '.join(types)}")
    return wanted.upper() if wanted else types[0]


def joined(algorithm: str, type: str, parts: Sequence[tuple[bytes, int]]) -> Checksum:
    """The checksum of an object, from the digest and the size of each part."""
    if type == FULL_OBJECT:
        crc = _Crc(algorithm)
        for digest, size in parts:
            crc.append(digest, size)
        return Checksum.of(algorithm, crc.digest())
    outer = ALGORITHMS[algorithm]()
    outer.update(b"".join(digest for digest, _ in parts))
    return Checksum(algorithm, f"{b64encode(outer.digest()).decode()}-{len(parts)}")
