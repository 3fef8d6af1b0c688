"""A request's body, decoded and checked against every length and hash that the request gives for it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from . import checksums
from .checksums import Checksum
from .chunked import ChunkDecoder
from .errors import S3Error, not_implemented
from .request import whole_number
from .signature import ALGORITHM, PAYLOAD_HEADER, UNSIGNED, Chain

_SIGNED_CHUNKS = (f"STREAMING-{ALGORITHM}-PAYLOAD", f"STREAMING-{ALGORITHM}-PAYLOAD-TRAILER")
_UNSIGNED_CHUNKS = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
_SHA256 = re.compile("[0-9a-fA-F]{64}")


class Digests(NamedTuple):
    """The hashes of a body that has passed its checks."""

    md5: bytes
    checksum: Checksum | None


class Payload:
    """Decodes and hashes one body. `size` is the length of the data, if the request states one.

    The checksum in the result is of the algorithm `wanted`, or else of the one that the client used.
    """

    def __init__(self, headers: Mapping[str, str], chain: Chain, wanted: str | None = None) -> None:
        self._decoder: ChunkDecoder | None = None
        self._signed_hash: bytes | None = None
        self._received = 0
        mode = headers.get(PAYLOAD_HEADER, UNSIGNED)
        if mode in _SIGNED_CHUNKS or mode == _UNSIGNED_CHUNKS:
            self._decoder = ChunkDecoder(chain if mode in _SIGNED_CHUNKS else None)
        elif _SHA256.fullmatch(mode):
            self._signed_hash = bytes.fromhex(mode)
        elif mode != UNSIGNED:
            raise S3Error("InvalidArgument", f"{PAYLOAD_HEADER} cannot be {mode!r:.80}")
        if not self._decoder and ("x-amz-trailer" in headers or "aws-chunked" in encodings_in(headers)):
            raise S3Error("InvalidRequest", f"a chunked body needs a STREAMING value in {PAYLOAD_HEADER}")
        self.size = _stated_size(headers, is_chunked=bool(self._decoder))

        self._md5: bytes | None = None
        if "content-md5" in headers:
            self._md5 = checksums.digest_in(Checksum("MD5", headers["content-md5"]), "InvalidDigest")
        self._checksum = checksums.checksum_in(headers)
        self._trailer = headers.get("x-amz-trailer", "").lower()
        used = self._algorithm_used(headers)
        self._kept = wanted or used
        algorithms = {"MD5", used, wanted, "SHA256" if self._signed_hash else None}
        self._hashes = {name: checksums.ALGORITHMS[name]() for name in algorithms if name}

    def feed(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """The data in the next pieces of the body. None of it may be stored until `finish` returns."""
        for piece in pieces:
            for data in self._decoder.feed(piece) if self._decoder else (piece,):
                self._received += len(data)
                if self.size is not None and self._received > self.size:
                    raise S3Error("IncompleteBody", f"the body has more than its stated {self.size:,} bytes")
                for each in self._hashes.values():
                    each.update(data)
                yield data

    def finish(self) -> Digests:
        """Make all the checks."""
        trailer = self._decoder.finish() if self._decoder else {}
        if self.size not in (None, self._received):
            raise S3Error("IncompleteBody", f"the body has {self._received:,} of its {self.size:,} bytes")
        if ",".join(trailer) != self._trailer:
            raise S3Error("MalformedTrailerError", "the trailer must hold just what x-amz-trailer names")
        digests = {name: each.digest() for name, each in self._hashes.items()}
        if self._signed_hash and self._signed_hash != digests["SHA256"]:
            raise S3Error("XAmzContentSHA256Mismatch", f"the body does not match {PAYLOAD_HEADER}")
        if self._md5 and self._md5 != digests["MD5"]:
            raise S3Error("BadDigest", "the body does not match Content-MD5")
        given = self._checksum or checksums.checksum_in(trailer)
        if given and checksums.digest_in(given) != digests[given.algorithm]:
            raise S3Error("BadDigest", f"the body does not match its {given.algorithm}")
        return Digests(digests["MD5"], Checksum.of(self._kept, digests[self._kept]) if self._kept else None)

    def _algorithm_used(self, headers: Mapping[str, str]) -> str | None:
        used = self._checksum.algorithm if self._checksum else None
        if self._trailer:
            if self._trailer not in checksums.HEADERS:
                raise not_implemented(f"the trailer {self._trailer!r:.80}")
            if used:
                raise S3Error("InvalidRequest", "a checksum goes in a header or in the trailer, not in both")
            used = checksums.HEADERS[self._trailer]
        if (named := headers.get("x-amz-sdk-checksum-algorithm")) and not used:
            raise S3Error("InvalidRequest", f"the request names {named!r:.40}, but has no such checksum")
        return used


def encodings_in(headers: Mapping[str, str]) -> list[str]:
    """The entries of Content-Encoding."""
    return [name.strip() for name in headers.get("content-encoding", "").split(",") if name.strip()]


def _stated_size(headers: Mapping[str, str], *, is_chunked: bool) -> int | None:
    name = "x-amz-decoded-content-length" if is_chunked else "content-length"
    return whole_number(headers[name], name) if name in headers else None
