"""What an encrypted array must never do: give a disk plain text, or believe bytes that it did not write."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from raidsim.array.commit.keyring import unwrap
from raidsim.array.records.envelope import Malformed
from raidsim.array.records.label import Label
from raidsim.disks import Disk
from raidsim.disks.encrypted import EncryptedDisk
from raidsim.errors import NewerFormat
from raidsim.support import posix

PASSPHRASES = (b"SECRET one", b"SECRET two", b"SECRET three")
MARKER = b"SECRET"  # It is in every name, and in all contents that are long enough.
SEGMENT_BYTES = 80
STRIDE = SEGMENT_BYTES + 40
SALT_BYTES = 16

_ENVELOPE = re.compile(rb"kplusm [0-9a-f]{32} ")


def marked(data):
    """The same number of bytes, with the marker in each block."""
    return b"".join(data[at : at + 1] + MARKER + data[at + 7 : at + 16] for at in range(0, len(data), 16))[
        : len(data)
    ]


class Written(NamedTuple):
    place: str
    seat: int | None
    data: bytes


class Objects(Disk):
    """A dict as a disk that never fails, and whose use does not count as part of a call."""

    location = "objects"
    lock = pin = is_pinned = close = delete = None

    def __init__(self, objects):
        self.objects = objects

    def put(self, name, chunks):
        self.objects[name] = b"".join(chunks)

    def read_into(self, name, offset, buffers):
        if name not in self.objects:
            raise FileNotFoundError(name)
        fill(buffers, self.objects[name], offset)

    def list(self, prefix):
        return {name: len(data) for name, data in self.objects.items() if name.startswith(prefix)}


def fill(buffers, data, offset):
    for buffer in buffers:
        start, offset = offset, offset + len(buffer)
        if offset > len(data):
            raise posix.ShortRead
        buffer[:] = data[start:offset]


class Witness:
    """Sees all that is sent to the disks of an encrypted array, and has its key.

    `past` has every write by its stored name, and `breaches` says what should not have happened.
    """

    def __init__(self, keyring):
        self.keyring, self.past, self.breaches = keyring, {}, []
        self._salts, self._roots = set(), {}

    def copy(self):
        other = Witness(self.keyring)
        other.past, other._salts, other._roots = dict(self.past), set(self._salts), dict(self._roots)
        return other

    def label_in(self, objects):
        """A drive's label, if the array wrote it."""
        label, as_written = _read_label(objects.get("label", b""))
        return label if any(each.data == as_written for each in self.past.get("label", ())) else None

    def is_as_written(self, place, name, data):
        """Whether the array once gave this drive just these bytes. A root is as good from any drive."""
        writes = self.past.get(name, ())
        return any(
            each.data == data and (each.place == place or name.startswith("roots/")) for each in writes
        )

    def note(self, place, objects, name, data, is_faulty):
        """Judge a write. A disk that `is_faulty` may have spoiled its label since the call read it."""
        label = self.label_in(objects)
        if MARKER in data or MARKER.decode() in name or (name != "label" and _ENVELOPE.search(data)):
            self.breaches.append(f"plain text was written to {place}/{name}")
        elif name != "label":
            if data[:SALT_BYTES] in self._salts:
                self.breaches.append(f"a salt was used again for {place}/{name}")
            if not label and not is_faulty:
                self.breaches.append(f"{place} has no authentic label, and was given {name}")
            self._salts.add(data[:SALT_BYTES])
        self.past[name] = (*self.past.get(name, ()), Written(place, label and label.seat, data))

    def root(self, name, data):
        """The plain bytes of a root that is being written, unless a breach has ended the trial."""
        if name not in self._roots and not self.breaches:
            shown, self._roots[name] = self.decrypted(name, data, None)
            if shown[-32:] in name:
                self.breaches.append(f"plain text was written as the name {name}")
        return self._roots.get(name)

    def decrypted(self, name, data, seat):
        """The plain name and bytes of a stored object."""
        disk = EncryptedDisk(Objects({name: data}), self.keyring.key, seat)
        ((shown, size),) = disk.list("").items()
        return shown, disk.get(shown, 0, size)

    def believed_lies(self, objects):
        """The segments that pass for authentic, though they were never written with that name, seat and number."""
        if not (label := self.label_in(objects)):
            return
        for name, data in objects.items():
            writes = self.past.get(name, ())
            own = [
                each.data for each in writes if each.seat in (label.seat, None) or name.startswith("roots/")
            ]
            if name == "label" or data in own:
                continue
            disk = EncryptedDisk(Objects({name: data}), self.keyring.key, label.seat)
            (shown,) = disk.list("")
            for number, at in enumerate(range(0, len(data), STRIDE)):
                segments = [each[at : at + STRIDE] for each in own if len(each) > at]
                if not any(data.startswith(segment, at) for segment in segments):
                    with suppress(OSError):
                        disk.get(shown, number * SEGMENT_BYTES, 1)
                        yield f"segment {number} of {name}"


def keys_in(root):
    """A root's key slots as entries of the model: see `calls.AddKey`."""
    found = {f"@key {number}": b"" for number in range(1, root.keys.issued + 1)}
    return found | {f"@key {slot.number}": _passphrase_of(slot) for slot in root.keys.slots}


@lru_cache(maxsize=64)
def _passphrase_of(slot):
    return next(passphrase for passphrase in PASSPHRASES if unwrap(slot, passphrase))


@lru_cache(maxsize=256)
def _read_label(raw):
    """The label, and its bytes as they were before any rot in one of its copies."""
    with suppress(Malformed, NewerFormat):
        label = Label.decode(raw)
        return label, label.encode(lambda _: label.mac)
    return None, None
