"""Passphrases as people type and save them, turned into the bytes that a key is derived from."""

import codecs
import os
import unicodedata

from ..errors import BadPassphrase, InvalidInput

VARIABLE = "KPLUSM_PASSPHRASE"

_MOST_BYTES = 4096
_MOST_FILE_BYTES = 4 * _MOST_BYTES + 64
_BYTE_ORDER_MARKS = {  # The first starts with the third, so the order matters.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def normalize(passphrase: str | bytes) -> bytes:
    """UTF-8 in the composed form, so that an é is the same from every keyboard.

    Line endings and byte order marks around it are dropped, as a variable that was filled from a file has them.
    """
    if not isinstance(passphrase, str | bytes):
        raise InvalidInput(f"a passphrase is text or bytes, not {type(passphrase).__name__}")
    if (text := _text(passphrase)) is None:
        raise BadPassphrase("the passphrase is not UTF-8 text")
    raw = unicodedata.normalize("NFC", text).strip("\r\n\ufeff").encode()
    if not raw.strip():
        raise BadPassphrase("the passphrase is empty")
    if len(raw) > _MOST_BYTES:
        raise BadPassphrase(f"a passphrase can have at most {_MOST_BYTES} bytes")
    return raw


def from_file(path: str) -> bytes:
    """The one line of a file that is not blank. Spaces in that line count, and a byte order mark does not."""
    try:
        with open(path, "rb") as file:
            raw = file.read(_MOST_FILE_BYTES + 1)
    except OSError as error:
        raise BadPassphrase(f"the passphrase file {path} cannot be read: {error.strerror}") from None
    if len(raw) > _MOST_FILE_BYTES:
        raise BadPassphrase(f"{path} is too long: a passphrase can have at most {_MOST_BYTES} bytes")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if (text := _text(raw, encoding)) is None:
        raise BadPassphrase(f"the passphrase file {path} is not UTF-8 text; save it as that")
    lines = [line for line in text.encode().splitlines() if line.strip()]
    if len(lines) != 1:
        raise BadPassphrase(f"{path} must hold the passphrase as its only line, and has {len(lines)} lines")
    return normalize(lines[0])


def from_environment(variable: str = VARIABLE) -> bytes | None:
    """The passphrase in this variable, or else in the file that `VARIABLE_FILE` names."""
    if text := os.environ.get(variable):
        return normalize(text)
    return from_file(path) if (path := os.environ.get(f"{variable}_FILE")) else None


def is_in_environment(variable: str = VARIABLE) -> bool:
    """Whether `from_environment` has a passphrase or a file to go by. The file is not read."""
    return bool(os.environ.get(variable) or os.environ.get(f"{variable}_FILE"))


def _text(given: str | bytes, encoding: str = "utf-8") -> str | None:
    """The text, or None for bytes in another encoding, which would give a key that typing never gives.

    A UnicodeError holds the whole passphrase, so it must not become the context of another error.
    """
    try:
        raw = given.encode(errors="surrogateescape") if isinstance(given, str) else given
        text = raw.decode(encoding)
    except UnicodeError:
        return None
    return None if "\0" in text else text
