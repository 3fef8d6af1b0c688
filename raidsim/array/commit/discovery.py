"""Finding the disks: probing all of an array's locations at once."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ...disks import Disk, is_url
from . import quorum
from .config import ArrayConfig, identity
from .hedged_probe import probe_until_quorum
from .probe import DiskProbe
from .settings import Settings
from .stale_locks import release

if TYPE_CHECKING:
    from ...disks.encrypted import MasterKey


def probe_disks(
    config: ArrayConfig,
    settings: Settings,
    hold: Callable[[Disk], None] | None = None,
    *,
    skip_slow: bool = False,
    from_medium: bool = False,
) -> list[DiskProbe]:
    """Probe the locations, and leave the disks open. Those of failed disks are left alone where possible.

    `hold` locks or pins each disk of this array before its roots are read. With `skip_slow`, remote disks
    are not waited for once a quorum has answered.
    """
    key = unlock_array(config, settings)

    def run(probe: DiskProbe) -> None:
        started = time.monotonic()
        probe.read_label(settings.opener, config.array, key)
        if not probe.label and not probe.unseen and (mount := config.missing_mount(probe.location)):
            probe.problem, probe.unseen = f"{mount} is not mounted", True
        if probe.disk and not probe.problem:
            try:
                if hold:
                    hold(probe.disk)
                probe.read_roots()
            except OSError as error:
                probe.note_error(error)
        probe.seconds = time.monotonic() - started

    def probe_all(locations: Sequence[str]) -> list[DiskProbe]:
        distinct: dict[object, str] = {}
        for location, same in zip(locations, settings.runtime.together(identity, locations), strict=True):
            distinct.setdefault(same, location)
        probes = [DiskProbe(location, from_medium=from_medium) for location in distinct.values()]
        with releasing_on_error(probes):
            if skip_slow and any(map(is_url, distinct.values())):
                return probe_until_quorum(config, probes, run)
            settings.runtime.together(run, probes)
        return probes

    probes = probe_all(config.in_use)
    if config.failed and not _can_do_without_failed(config, probes):
        release(probes)
        return probe_all(list(config.locations))
    return probes


def unlock_array(config: ArrayConfig, settings: Settings) -> "MasterKey | None":
    """The key of an encrypted array, or BadPassphrase. Failed disks are asked only if no other has a label."""
    keyring = settings.keyring
    key = keyring.key_for(config.array, config.encrypted, config.in_use, settings.opener)
    if key and key.array != config.array and config.failed:
        return keyring.key_for(config.array, config.encrypted, list(config.locations), settings.opener)
    return key


def _can_do_without_failed(config: ArrayConfig, probes: Sequence[DiskProbe]) -> bool:
    """Whether the newest root agrees that those disks are failed, and no voter need be sought in their places.

    Drives may have changed places. That is suspected if a voter is missing, and either another disk was found
    where it was not expected, or the array could not do without the missing ones.
    """
    found = [probe for probe in probes if probe.label and not probe.problem]
    roots = [probe.root for probe in found if probe.root]
    if not roots:
        return False
    newest = max(roots, key=lambda root: root.name)
    if not config.failed <= {member.disk for member in newest.members if member.state == "failed"}:
        return False
    ids = {probe.label.disk for probe in found if probe.label}
    unheard = {config.locations[probe.location] for probe in probes if probe.skipped or probe.unseen}
    accounted_for = ids | unheard
    missing = [member for member in quorum.voters(newest) if member.disk not in accounted_for]
    is_reshuffled = ids != {config.locations[probe.location] for probe in found}
    are_too_many_gone = len(missing) + len(config.failed) > newest.layout.tolerates
    is_needed = are_too_many_gone or not quorum.is_majority(newest, accounted_for)
    return not missing or not (is_reshuffled or is_needed)


@contextmanager
def probing(
    config: ArrayConfig, settings: Settings, hold: Callable[[Disk], None] | None = None
) -> Iterator[list[DiskProbe]]:
    """The probes, for the length of the block."""
    probes = probe_disks(config, settings, hold)
    try:
        yield probes
    finally:
        release(probes)


@contextmanager
def releasing_on_error(probes: list[DiskProbe]) -> Iterator[None]:
    """Close the disks if the block raises."""
    try:
        yield
    except BaseException:
        release(probes)
        raise
