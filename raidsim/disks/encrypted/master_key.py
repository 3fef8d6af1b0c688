"""An array's master key, and the keys that are derived from it. Each of those has exactly one purpose."""

import hmac
import struct
from typing import NoReturn

from cryptography.exceptions import InternalError, InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap

from ...errors import Unavailable

_SEAT = struct.Struct("<I")


def stretch(passphrase: bytes, salt: bytes, memory_kib: int, passes: int, lanes: int) -> bytes:
    """The key with which a passphrase wraps the master key. It is slow by design."""
    try:
        return Argon2id(
            salt=salt, length=MasterKey.BYTES, iterations=passes, lanes=lanes, memory_cost=memory_kib
        ).derive(passphrase)
    except UnsupportedAlgorithm as error:
        raise Unavailable(
            "encryption needs Argon2id, which the cryptography package has only with OpenSSL 3.2 or later, "
            "and not in FIPS mode"
        ) from error
    except InternalError as error:  # This is how cryptography 47 reports a lack of memory.
        raise Unavailable(
            f"the key could not be derived from the passphrase, which takes {memory_kib >> 10} MiB of memory"
        ) from error


class MasterKey:
    """Random bytes that never leave the process unwrapped.

    The array's id is derived from them, so whoever knows the id can tell the right key from any other.
    """

    BYTES = 32

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self.array = self._derive(b"array id", 16)
        self._label_key = self._derive(b"label")
        self._name_cipher = AESSIV(self._derive(b"root name", 64))

    def __reduce__(self) -> NoReturn:
        raise TypeError("a master key must not be pickled")

    @classmethod
    def unwrap(cls, wrapping_key: bytes, wrapped: bytes) -> "MasterKey | None":
        """The key, or None if it was wrapped with another."""
        try:
            return cls(aes_key_unwrap(wrapping_key, wrapped))
        except InvalidUnwrap:
            return None

    def wrap(self, wrapping_key: bytes) -> bytes:
        """The key in the form in which it is stored, which only `unwrap` with the same wrapping key opens."""
        return aes_key_wrap(wrapping_key, self._secret)

    def sign(self, label: bytes) -> bytes:
        """The MAC of a label, which has to be readable without the key."""
        return hmac.digest(self._label_key, label, "sha256")

    def cipher_for(self, seat: int, name: str, salt: bytes) -> AESGCM:
        """The cipher for one write of one object. The salt has a fixed length, so no two inputs run together."""
        purpose = b"object\0" + _SEAT.pack(seat) + salt + name.encode(errors="surrogateescape")
        return AESGCM(self._derive(purpose))

    def conceal(self, digest: bytes, context: bytes) -> bytes:
        """Encrypt a digest for use in a name. Equal inputs give equal results, so that the name can be found."""
        return self._name_cipher.encrypt(digest, [context])

    def reveal(self, concealed: bytes, context: bytes) -> bytes | None:
        """The digest, or None if it was not concealed with this key and this context."""
        try:
            return self._name_cipher.decrypt(concealed, [context])
        except InvalidTag:
            return None

    def _derive(self, purpose: bytes, length: int = BYTES) -> bytes:
        return HKDFExpand(SHA256(), length, b"kplusm " + purpose).derive(self._secret)
