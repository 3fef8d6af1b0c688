"""An open array: its disks, found and held, and the root that was elected from them."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from ...disks import Opener, is_url
from ...disks.base import LABEL
from ...disks.paths import mount_point_of
from ...errors import DataLoss, NewerFormat, Remedy
from ..packs.diskset import DiskSet
from ..records.label import Label
from ..records.members import Member, Seat, Slot
from ..records.objects import is_own
from ..records.root import ROOT_FORMAT, Root
from . import quorum
from .ancestry import Ancestry
from .config import ArrayConfig
from .discovery import probe_disks, releasing_on_error
from .election import elect
from .locking import lock_disks
from .probe import DiskProbe
from .settings import Settings
from .stale_locks import release

log = logging.getLogger(__name__)

_SECOND_LOOKS = 3
_KEEP_SECONDS = 1.0


@dataclass
class OpenArray:
    """An array as it was found. `present` has the probe of each member's disk, failed members included.

    If it `was_changing`, a writer was at work while the disks were probed.
    """

    config: ArrayConfig
    probes: list[DiskProbe]
    root: Root
    present: dict[Seat, DiskProbe]
    disks: DiskSet
    was_changing: bool = False
    has_warned: bool = False

    @property
    def seconds_to_probe(self) -> float:
        """How long the slowest disk took to be found."""
        return max(probe.seconds for probe in self.probes)

    @property
    def seconds_to_keep(self) -> float:
        """How long to go on with these disks before finding them anew, so that doing so costs little."""
        return max(_KEEP_SECONDS, 10 * self.seconds_to_probe)

    def has_regained_a_disk(self, opener: Opener) -> bool:
        """Whether a directory that was of no use has got another label since. Servers take too long to ask."""
        for before in self.probes:
            if before.problem and not is_url(before.location):
                with closing(DiskProbe(before.location)) as now, suppress(NewerFormat):
                    now.read_raw_label(opener)
                    if now.label and now.label != before.label:
                        return True
        return False

    def close(self) -> None:
        """Give up the locks or pins."""
        self.disks.closed = True
        release(self.probes)

    def save_locations(self, locations: dict[str, bytes]) -> None:
        """Have the array's folder remember these locations, and no others."""
        self.config = replace(self.config, locations=locations)
        self.config.save()

    def remember_disks(self, root: Root) -> None:
        """Have the array's folder know which disks are failed, and where the live ones are mounted."""
        config = self.config
        directories = (disk.location for disk in self.disks.live.values() if disk.device is not None)
        mounts = config.mounts | {location: mount_point_of(location) for location in directories}
        failed = frozenset(member.disk for member in root.members if member.state == "failed")
        self.config = replace(
            config,
            failed=failed.intersection(config.locations.values()),
            mounts={location: mount for location, mount in mounts.items() if location in config.locations},
        )
        if self.config != config:
            self.config.save()

    def location(self, member: Member) -> str | None:
        """Where a member's disk is, or else where it was last seen."""
        probe = self.present.get(member.seat)
        return probe.location if probe else self.config.location_of(member.disk)

    def why_absent(self, member: Member) -> str:
        """For a person, why a member's disk was not found."""
        location = self.location(member)
        probe = next((probe for probe in self.probes if probe.location == location), None)
        if not probe:
            return "its place is not known"
        return probe.problem or "another disk is in its place"

    def damaged_records(self, member: Member) -> list[str]:
        """Which of a present disk's "label" and "root" are damaged. A label with outdated keys is."""
        probe = self.present[member.seat]
        damaged = []
        if LABEL in probe.damaged or (probe.label and probe.label.keys != self.root.keys):
            damaged.append(LABEL)
        if not probe.root or any(name != LABEL for name in probe.damaged):
            damaged.append("root")
        return damaged

    def is_behind(self, member: Member) -> bool:
        """Whether a present disk missed a commit or was rolled back, rather than being about to get the last one."""
        if not (own := self.present[member.seat].root):
            return True
        if own.last_commit == self.root.last_commit:
            return False
        is_about_to = self.was_changing or own.last_commit == self.root.last_commit_but_one
        return member.disk not in self.root.participants or not is_about_to

    def is_undisputed(self) -> bool:
        """Whether every voter holds the elected root and no other, so that nothing can outrank it."""
        probes = [self.present.get(member.seat) for member in quorum.voters(self.root)]
        return all(probe and probe.root == self.root and probe.seqs == [self.root.seq] for probe in probes)

    def is_at_rest(self) -> bool:
        """Whether every disk that could have been given a root is here, with the elected one alone and intact."""
        everyone = {member.disk for member in self.root.members}
        return (
            self.root.format == ROOT_FORMAT
            and len(self.probes) == len(everyone)
            and self.disks.live_ids == everyone == set(self.config.locations.values())
            and all(probe.oldest_root == self.root and not probe.damaged for probe in self.probes)
            and all(probe.root_names == [self.root.name] for probe in self.probes)
        )

    def narrow_pins(self) -> None:
        """Tell writers that this reader needs only what the elected root refers to."""
        for probe in self.probes:
            if probe.disk and not probe.problem:
                probe.disk.narrow_pin(self.root.seq)

    def is_whole(self) -> bool:
        """Whether every voter is there, with a sound label and the last commit."""
        return all(
            member.seat in self.present and not self.damaged_records(member) and not self.is_behind(member)
            for member in quorum.voters(self.root)
        )

    def has_moved_on(self) -> bool:
        """Whether a writer has changed the roots or the array's folder since they were read."""
        listings = self.disks.each(lambda _, disk: disk.root_names(), self.present)
        is_changed = (
            set(filter(is_own, names)) != set(self.present[seat].root_names)
            for seat, names in listings.items()
        )
        return any(is_changed) or ArrayConfig.load(self.config.path) != self.config

    def warn_of_trouble(self) -> None:
        """Log each member that is failed, slow, absent or damaged."""
        for slot, member in self.root.slots.items():
            location = self.location(member)
            if member.state == "failed":
                log.warning("disk %d is marked failed", slot, extra={"remedy": Remedy("replace", slot=slot)})
            elif member.seat in self.present:
                if self.damaged_records(member):
                    remedy = Remedy("scrub repair")
                    log.warning(
                        "disk %d (%s) has a damaged label or root", slot, location, extra={"remedy": remedy}
                    )
            elif member.seat in self.disks.live:
                log.warning("disk %d (%s) is slow; reading from the others", slot, location)
            else:
                log.warning("disk %d (%s) is absent: %s", slot, location, self.why_absent(member))


def open_for_reading(
    path: str,
    settings: Settings,
    *,
    skip_slow: bool = False,
    from_medium: bool = False,
    pin: bool = True,
    pin_all: bool = False,
) -> OpenArray:
    """Open an array and pin its disks, so that nothing which the elected root needs is swept.

    With `pin_all`, nothing is swept at all, which a view of uncommitted changes needs. Without `pin`, reads
    may fail for a sweep.

    A reader takes no lock, so a writer may add or retire disks while they are being probed. What looks like
    trouble is therefore believed only once a second look shows that nothing has changed meanwhile.
    """

    def look(config: ArrayConfig) -> OpenArray:
        hold = (lambda disk: disk.pin()) if pin else None
        probes = probe_disks(config, settings, hold, skip_slow=skip_slow, from_medium=from_medium)
        array = open_array(config, probes, settings)
        array.disks.is_pinned_here = pin
        if pin and not pin_all and array.root.format > 1:  # The writers of format 1 know only the whole pin.
            array.narrow_pins()
        return array

    for _ in range(_SECOND_LOOKS):
        config = ArrayConfig.load(path)
        try:
            array = look(config)
        except DataLoss:
            if ArrayConfig.load(path) == config:
                raise
            continue
        with releasing_on_error(array.probes):
            if array.is_whole() or not array.has_moved_on():
                return array
        array.close()
    return replace(look(ArrayConfig.load(path)), was_changing=True)


def open_for_writing(
    path: str, settings: Settings, keep: Slot | None = None, *, from_medium: bool = False
) -> OpenArray:
    """Open an array and lock its disks. `keep` is a slot on the side to keep in a split brain."""
    config, probes = lock_disks(path, settings, from_medium=from_medium, with_failed=keep is not None)
    array = open_array(config, probes, settings, keep)
    with releasing_on_error(array.probes):
        array.root.features.require_writable()
    return array


def open_array(
    config: ArrayConfig, probes: list[DiskProbe], settings: Settings, keep: Slot | None = None
) -> OpenArray:
    """Elect a root, and match its members with the disks that were found. An error closes the disks."""
    with releasing_on_error(probes):
        root = elect(probes, Ancestry(probes, settings.runtime), keep)
        if root.keys:
            settings.keyring.require_in_force(root.array, root.keys)
        found = _by_disk_id(config, [probe for probe in probes if not probe.problem], root)
        present = {member.seat: found[member.disk] for member in root.members if member.disk in found}
        skipped = _skipped(config, probes, root, settings)
        readable = {id: probe.disk for id, probe in (skipped | found).items() if probe.disk}
        live = {
            member.seat: readable[member.disk] for member in quorum.voters(root) if member.disk in readable
        }
        disks = DiskSet(config.array, root.members, live, settings.runtime)
        disks.root_bytes, disks.cache = len(root.encoded), settings.cache or disks.cache
        disks.note_retired(root.participants, readable)
        unseen = {config.locations[probe.location]: probe for probe in probes if probe.unseen}
        for member in quorum.voters(root):
            if member.seat not in live and (probe := unseen.get(member.disk)):
                disks.unseen[member.seat] = f"{probe.location}: {probe.problem}"
        return OpenArray(config, probes, root, present, disks)


def _skipped(
    config: ArrayConfig, probes: Sequence[DiskProbe], root: Root, settings: Settings
) -> dict[bytes, DiskProbe]:
    """Each slow disk is taken for the member that was last seen there, and must authenticate as that one."""
    skipped = {config.locations[probe.location]: probe for probe in probes if probe.skipped}
    for member in root.members:
        if config.encrypted and member.disk in skipped:
            assert settings.keyring.key is not None
            skipped[member.disk].encrypt(settings.keyring.key, member.key_seat)
    return skipped


def _by_disk_id(config: ArrayConfig, probes: Sequence[DiskProbe], root: Root) -> dict[bytes, DiskProbe]:
    """Of clones only one counts: the most recent, or else the one that is where it should be.

    In an encrypted array, a disk may have merely copied another's label. That one comes after all clones, and in
    a place where another disk is expected it does not count at all.
    """
    found: dict[bytes, DiskProbe] = {}
    claims = Counter(probe.label for probe in probes)

    def is_expected(probe: DiskProbe) -> bool:
        return probe.label == Label(config.array, config.locations[probe.location])

    def merit(probe: DiskProbe) -> tuple[bool, int, bool]:
        is_proven = claims[probe.label] > 1 and probe.proves_its_seat()
        return is_proven, probe.root.seq if probe.root else 0, is_expected(probe)

    for probe in sorted(probes, key=merit, reverse=True):
        assert probe.label is not None
        if config.encrypted and root.catalog and not is_expected(probe) and not probe.proves_its_seat():
            probe.problem = "it has the label of another disk, but not that disk's data"
        elif (first := found.setdefault(probe.label.disk, probe)) is not probe:
            probe.problem = f"it is a clone of {first.location}"
    return found
