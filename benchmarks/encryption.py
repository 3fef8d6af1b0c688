"""What encryption costs at 10+4: the same work on an encrypted array and on a plain one."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from raidsim import Array

from .commands import random_file, scratch
from .harness import Row, check, interleaved, touch_memory
from .traffic import Traffic

PASSPHRASE = "only for the benchmark"


def run(quick: bool) -> Iterator[Row]:
    with scratch() as top:
        yield from _large_file(top, 64 if quick else 4096, rounds=1 if quick else 5)


def _large_file(top: Path, mebibytes: int, rounds: int) -> Iterator[Row]:
    """The keys are derived when the arrays are opened, which is not timed."""
    source, copy = top / "source", top / "copy"
    random_file(source, mebibytes)
    encrypted = Array.create(top / "encrypted", "10+4", passphrase=PASSPHRASE)
    plain = Array.create(top / "plain", "10+4")

    def empty_both() -> None:
        for array in encrypted, plain:
            if array.list():
                array.delete("source")
        touch_memory((mebibytes << 20) * 14 // 10)

    def row(work: str, ours: float, theirs: float) -> Row:
        return Row("encryption", f"{work} {mebibytes} MiB", ours, "s", "plain", theirs, 1.3, at_most=True)

    puts = lambda: encrypted.store(source), lambda: plain.store(source)
    yield row("put", *interleaved(*puts, rounds=rounds, before=empty_both))

    empty_both()
    for put in puts:
        put()
    digest = _digest_of(source)
    source.unlink()  # With it, the two arrays and the copy would need 20 GiB of tmpfs.
    gets = lambda: encrypted.restore("source", copy), lambda: plain.restore("source", copy)
    yield row("get", *interleaved(*gets, rounds=rounds, before=lambda: copy.unlink(missing_ok=True)))
    encrypted.restore("source", copy, force=True)
    check(_digest_of(copy) == digest, "get from an encrypted array")

    fetched = _fetched_by_small_read(encrypted.path, PASSPHRASE), _fetched_by_small_read(plain.path, None)
    yield Row(
        "encryption", "fetched by a read of 100 bytes", fetched[0] / 1e3, "kB", "plain", fetched[1] / 1e3
    )


def _digest_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _fetched_by_small_read(path: str, passphrase: str | None) -> int:
    traffic = Traffic()
    with Array(path, passphrase=passphrase, opener=traffic).snapshot() as view:
        traffic.reads.clear()
        view.get("source", 10_000_000, 100)
    return traffic.read_by_disk().total()
