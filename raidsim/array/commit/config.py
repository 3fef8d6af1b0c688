"""The array's own folder. It holds `array.json`, which remembers where the disks are, and no key."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field

from ...disks import is_url, parse_url
from ...disks.base import LABEL
from ...disks.paths import mount_point_of, real_path_of, status_of
from ...errors import InvalidInput, NotFound, Remedy, Unreachable
from ...support import atomic, posix
from ..records.envelope import Malformed, check_format, identifier, parsing
from ..records.objects import ROOTS

PLAIN_FORMAT, ENCRYPTED_FORMAT = 1, 2

FILE = "array.json"
_MAX_BYTES = 8 << 20


@dataclass(frozen=True)
class ArrayConfig:
    """The array's id, and for each location the id of the disk that was last seen there.

    `failed` has the ids of the disks that are marked failed, so that they need not be touched to learn that.
    `mounts` has the mount point that each directory was last seen under.
    Whether the array is `encrypted` is known from here, and never taken from a disk.
    """

    path: str
    array: bytes
    locations: dict[str, bytes]
    failed: frozenset[bytes] = frozenset()
    mounts: dict[str, str] = field(default_factory=dict)
    encrypted: bool = False

    @staticmethod
    def exists(path: str) -> bool:
        """Whether this folder has an `array.json`, readable or not."""
        return os.path.lexists(os.path.join(path, FILE))

    @classmethod
    def load(cls, path: str) -> "ArrayConfig":
        """Read the file in this folder. Raises NotFound if there is none, and InvalidInput if it is damaged."""
        try:
            with open(os.path.join(path, FILE), "rb") as file, parsing(FILE):
                fields = json.loads(file.read(min(os.fstat(file.fileno()).st_size, _MAX_BYTES)))
                check_format(fields, FILE, ENCRYPTED_FORMAT)
                disks = {_resolve(path, disk["location"]): disk for disk in fields["disks"]}
                locations = {at: identifier("id", disk["id"]) for at, disk in disks.items()}
                return cls(
                    path,
                    identifier("array", fields["array"]),
                    locations,
                    failed=frozenset(locations[at] for at, disk in disks.items() if disk.get("failed")),
                    mounts={at: os.fspath(disk["mount"]) for at, disk in disks.items() if "mount" in disk},
                    encrypted=fields["format"] != PLAIN_FORMAT,
                )
        except (FileNotFoundError, NotADirectoryError):
            raise _no_array(path) from None
        except Malformed:
            raise InvalidInput(
                f"{path}/{FILE} is damaged, but it holds no data", remedy=Remedy("assemble")
            ) from None

    def save(self) -> None:
        """Write the file. Disks inside the folder get relative paths, so that it can be moved whole."""
        inside = os.path.join(self.path, "")
        disks = []
        for location, id in self.locations.items():
            disk: dict[str, object] = {"id": id.hex(), "location": location.removeprefix(inside)}
            if location in self.mounts:
                disk["mount"] = self.mounts[location]
            if id in self.failed:
                disk["failed"] = True
            disks.append(disk)
        head = {"format": ENCRYPTED_FORMAT, "encrypted": True} if self.encrypted else {"format": PLAIN_FORMAT}
        text = json.dumps(head | {"array": self.array.hex(), "disks": disks}, indent=2)
        posix.make_folders(self.path, 0o700)
        atomic.replace_file(os.path.join(self.path, FILE), [text.encode(), b"\n"])

    @property
    def in_use(self) -> list[str]:
        """The locations, without those of failed disks. A failed disk may hang at the merest touch."""
        return [location for location, id in self.locations.items() if id not in self.failed]

    def parts(self) -> list[str]:
        """The paths that no output may replace or lie in."""
        return [os.path.join(self.path, FILE), *(at for at in self.in_use if not is_url(at))]

    def missing_mount(self, location: str) -> str | None:
        """The mount point above a location that one of the disks was seen under, if nothing is mounted there now."""
        if is_url(location) or set(self.mounts.values()) <= {"/"}:
            return None
        with suppress(Unreachable):
            path, now = os.path.join(real_path_of(location), ""), mount_point_of(location)
            above = (mount for mount in self.mounts.values() if path.startswith(os.path.join(mount, "")))
            return next((mount for mount in above if len(mount) > len(now)), None)
        return None

    def location_of(self, disk: bytes) -> str | None:
        """Where the disk with this id was last seen."""
        return next((location for location, id in self.locations.items() if id == disk), None)


def locate(path: str | os.PathLike[str]) -> str:
    """A location that means the same from any working folder."""
    text = os.fspath(path)
    if not text or "\0" in text:
        raise InvalidInput(f"{text!r} is not a path")
    if not is_url(text):
        return os.path.abspath(text)
    parse_url(text)  # Refuses a URL with keys in it, before it is shown or saved.
    return text.rstrip("/")


def identity(location: str) -> object:
    """A value that is equal for two ways to reach one location."""
    if is_url(location):
        return parse_url(location).position
    try:
        status = status_of(location)
    except Unreachable:
        return location
    except OSError:
        return os.path.realpath(location)
    return status.st_dev, status.st_ino


def _no_array(path: str) -> NotFound:
    if not os.path.isfile(os.path.join(path, LABEL)) or not os.path.isdir(os.path.join(path, ROOTS)):
        return NotFound(f"there is no array at {path}", remedy=Remedy("create or assemble"))
    parent = os.path.dirname(path)
    remedy = (
        Remedy("use folder", folder=parent) if ArrayConfig.exists(parent) else Remedy("open disk", disk=path)
    )
    return NotFound(f"{path} is one disk of an array, and not the array's folder", remedy=remedy)


def _resolve(folder: str, location: str) -> str:
    return locate(location if is_url(location) else os.path.join(folder, location))
