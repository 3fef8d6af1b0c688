"""Making a new array."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from erasure.layout import Layout

from ...disks import is_url
from ...disks.base import LABEL
from ...disks.paths import missing_folders, mount_point_of
from ...errors import AlreadyExists
from ...support import posix
from ..commit.config import ArrayConfig
from ..commit.keyring import label_of
from ..commit.probe import DiskProbe
from ..commit.settings import Settings
from ..commit.stale_locks import release
from ..records.envelope import ID_BYTES
from ..records.lineage import RUN_ID_BYTES
from ..records.members import Member, Seat, ids_in_a_row
from ..records.root import Placement, Root
from .arguments import Path, as_invalid_input, number_or_locations, slot_or_location
from .locations import check_distinct, check_vacant, default_location, make_disk, wipe
from .shapes import Level, domains_by_location, require_placeable, shape_for


def create(
    path: str,
    level: Level | None,
    survive: int | None,
    disks: int | Sequence[Path] | None,
    domains: Mapping[str, Iterable[Path | int]],
    settings: Settings,
) -> None:
    """Make a new array. Disks whose locations are not given become folders inside `path`."""
    given = number_or_locations(disks)
    with as_invalid_input():
        layout, placement = shape_for(level, survive, len(given) if isinstance(given, list) else given)
    if isinstance(given, list):
        locations = given
    else:
        locations = [default_location(path, slot) for slot in range(given or layout.n)]
    named = {name: [slot_or_location(disk) for disk in members] for name, members in domains.items()}
    _make_array(path, layout, placement, locations, domains_by_location(named, locations), settings)


def _make_array(
    path: str,
    layout: Layout,
    placement: Placement,
    locations: Sequence[str],
    domains: Mapping[str, str],
    settings: Settings,
) -> None:
    """Every location is checked before any is touched, and a failure takes back what was made."""
    if ArrayConfig.exists(path):
        raise AlreadyExists(f"there is an array at {path} already")
    check_distinct(path, locations)
    for location in locations:
        check_vacant(location, None, settings)
    runtime, keyring = settings.runtime, settings.keyring
    ids = ids_in_a_row(runtime.random_bytes(ID_BYTES), len(locations))
    key, keys = keyring.generate(runtime) if keyring.expects_encryption else (None, None)
    array = key.array if key else runtime.random_bytes(ID_BYTES)
    config = ArrayConfig(path, array, dict(zip(locations, ids, strict=True)), encrypted=key is not None)
    members = tuple(
        Member(Seat(seat), ids[seat], domain=domains.get(at)) for seat, at in enumerate(locations)
    )
    require_placeable(layout, placement, members)
    blank = Root(config.array, 0, layout, members, placement=placement, keys=keys)
    root = blank.successor(1, frozenset(config.locations.values()), runtime.random_bytes(RUN_ID_BYTES))
    new_folders = missing_folders(at for at in (*locations, path) if not is_url(at))
    probes, disks = [DiskProbe(location) for location in locations], {}
    try:
        posix.make_folders(path, 0o700)
        for probe, member in zip(probes, members, strict=True):
            disks[member] = make_disk(probe, settings, member.seat)
        runtime.together(lambda member: disks[member].put(LABEL, [label_of(member, root, keyring)]), disks)
        runtime.together(lambda member: disks[member].put(root.name, [root.encoded]), disks)
        with_mounts(config, probes).save()
    except BaseException:
        for probe in probes[: len(disks)]:  # A disk that could not be locked may be another creator's.
            wipe(probe, (root.name, LABEL))
        for folder in reversed(new_folders):
            with suppress(OSError):
                os.rmdir(folder)
        raise
    finally:
        release(probes)


def with_mounts(config: ArrayConfig, probes: Sequence[DiskProbe]) -> ArrayConfig:
    """The config, with the mount points of the directories that were found."""
    found = (p.location for p in probes if p.disk and p.disk.device is not None and not p.problem)
    return replace(config, mounts=config.mounts | {location: mount_point_of(location) for location in found})
