"""An array in a faulty world beside a model of it. Any broken promise raises Violation."""

import copy
import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

from erasure.layout import Layout
from raidsim import Array
from raidsim.array.commit.keyring import Keyring
from raidsim.errors import BadPassphrase, DataLoss, InvalidInput, Locked, RaidError, SplitBrain

from .budget import ANY_SEAT, NONE, Lineup
from .calls import AddKey, Close, Discard, Fail, Rebuild, Repair, Replace, Reshape, Scrub, passphrases_in
from .secrecy import PASSPHRASES, Witness, keys_in
from .world import BLOCK_BYTES, IN_WORLD, LIES, SHELF, Crash, Drive, Killed, World

PACK_BYTES = 4 * BLOCK_BYTES


class Violation(AssertionError):
    pass


class Undecidable(Exception):
    """Rot has destroyed the evidence that a root, which a crash left on one disk, was never acknowledged."""


@dataclass(frozen=True)
class Weather:
    """What goes wrong during one call: see `World.begin`."""

    absent: frozenset[str] = frozenset()
    faults: dict[str, tuple[str, float]] = field(default_factory=dict)
    crash: Crash | None = None

    @property
    def liars(self):
        return {place for place, (fault, _) in self.faults.items() if fault in LIES}


CALM = Weather()


def place(number):
    return f"{SHELF}/{number}"


def is_failed_read_back(error):
    """Moving data stops if a new shard cannot be read back, however many other disks are sound."""
    return "does not give back what was written" in str(error)


class Trial:
    """After a call that did not return, either outcome may show until a later one has: hence several
    `states` and `lineups`. `data` and `records` hold a Spread for everything that may still be needed.
    An encrypted array must open with each of `passphrases`.
    """

    def __init__(self, level, disks=None, spare=0, encrypted=False):
        """With `spare` disks it is a pool: of that width, or if the level is K+M of any width."""
        layout = Layout.parse(level, disks)
        self.world = World()
        self.world.drives = {place(number): Drive() for number in range(layout.n + spare)}
        path = os.path.join(os.environ["XDG_CACHE_HOME"], "array")
        shape = {"survive": layout.m} if spare and layout.kind == "rs" else {"level": layout}
        keyring = Keyring(PASSPHRASES[0]) if encrypted else None
        self.world.witness = keyring and Witness(keyring)
        self._array = Array.create(
            path, disks=list(self.world.drives), passphrase=keyring, pack_size=PACK_BYTES, **shape, **IN_WORLD
        )
        self.log, self.tally = [f"create {layout}, {spare} spare"], Counter()
        self._require_secrecy()
        self.states = [{"@key 1": PASSPHRASES[0]} if encrypted else {}]
        self.passphrases = self._known = passphrases_in(self.states[0])
        self.lineups = [Lineup.of(self.world.roots[-1])]
        self.data, self.records = set(), {self.lineups[0].records()}
        self.has_lost_a_root = False

    @property
    def array(self):
        return self._opened(self.passphrases)

    def _opened(self, passphrases):
        """An encrypted array is opened anew each time, as by a process that has only one of these passphrases."""
        if not self.world.witness:
            return self._array
        passphrase = self.world.random.choice(sorted(passphrases))
        return Array(self._array.path, passphrase=passphrase, pack_size=PACK_BYTES, **IN_WORLD)

    def passphrases_after(self, call):
        """Those that open the array now, and that this call cannot remove."""
        outcomes = (call.after(files) for files in self.states)
        return self.passphrases.intersection(*(passphrases_in(files) for files in outcomes if files))

    def fork(self, seed=0):
        """Apart from the world and the log, the fields are replaced and never changed in place."""
        other = copy.copy(self)
        other.world, other.log, other.tally = self.world.fork(seed), list(self.log), Counter()
        other.restart()
        return other

    def restart(self):
        """The process ends, and its streams with it. A new `Array` cannot share a pin with one of those."""
        self.world.stream_pins.clear()
        if not self.world.witness:  # An encrypted array is opened anew for each call.
            self._array = Array(self._array.path, pack_size=PACK_BYTES, **IN_WORLD)

    def new_drive(self, at=None):
        at = at or place(len(self.world.drives))
        self.world.drives[at] = Drive()
        return at

    def places(self, lineup):
        """Where each member of a lineup is, or None."""
        found = {self.world.disk_id(at): at for at in self.world.drives}
        return [found.get(disk) if disk else None for _, disk in lineup.members]

    # What is promised

    def gone(self, lineup, places=()):
        """The seats that cannot serve without the drives in these places."""
        return lineup.seats_without({self.world.disk_id(at) for at in self.world.drives if at not in places})

    def seats_at(self, places):
        ids = {self.world.disk_id(at) for at in places}
        return NONE.union(*(lineup.seats_of(ids) for lineup in self.lineups))

    def promised(self, spreads, without=(), also=NONE):
        """Whether all these must be readable without the drives in those places, and without `also`."""
        losses = {self.gone(lineup, without) | also for lineup in self.lineups}
        return all(spread.survives(gone) for gone in losses for spread in spreads)

    def can_lose(self, seats):
        return self.promised(self.data | self.records, also=seats)

    def has_majority(self, weather):
        """Disks with faults or rot are not counted on."""
        out = weather.absent.union(weather.faults)
        return all(each.has_majority(self.gone(each, out) | self._rotten) for each in self.lineups)

    def allows(self, call, weather):
        """Whether the promises cover this: some copy of the root is left, and silent harm is within budget."""
        out, liars = weather.absent.union(weather.faults), weather.liars
        harmed = self.seats_at(liars) | self._given_up(call)
        if not self.promised(self.records, out) or (harmed and not self.can_lose(harmed)):
            return False
        if liars:
            fresh = [each.data(self.gone(each, out)) for each in self.lineups]
            if not all(spread.outlasts(harmed) for spread in fresh):
                return False
            if isinstance(call, Reshape) and call.layout.tolerates < len(out):
                return False
        if isinstance(call, Fail | Replace):  # These are the user's consent to go on without a majority.
            safe = self.has_majority(weather) or not out
            return safe and self.promised(self.records, out, harmed)
        return True

    @property
    def _rotten(self):
        return NONE.union(*(spread.rotten for spread in self.records))

    def _given_up(self, call):
        if not isinstance(call, Fail | Replace) or (isinstance(call, Replace) and call.keeps_old):
            return NONE
        seats = {each.seats[call.slot] for each in self.lineups if call.slot < len(each.members)}
        return frozenset(seats) | (self.seats_at([call.place]) if isinstance(call, Replace) else NONE)

    def _must_succeed(self, call, weather):
        out = weather.absent.union(weather.faults)
        if weather.liars or any(fault == "ENOSPC" for fault, _ in weather.faults.values()):
            return False
        if isinstance(call, Close) and call.of.exposed:
            return False
        if call.changes_members and (out or len(self.lineups) > 1):
            return False
        if call.stores_data and not all(e.data().outlasts(self.gone(e, out)) for e in self.lineups):
            return False
        if call.moves_data and not self.promised(self.data, out):
            return False
        if call.moves_data and any(each.may_be_stuck(self.gone(each, out)) for each in self.lineups):
            return False
        return isinstance(call, Fail | Replace) or self.has_majority(weather)

    # What happens

    def harm(self, erased=NONE, rotten=NONE):
        self.data = {spread.harmed(erased, rotten) for spread in self.data}
        self.records = {spread.harmed(erased, rotten) for spread in self.records}

    def attempt(self, call, weather=CALM):
        """Make a call, judge how it ends, and say whether it returned."""
        self.log.append(f"{call} in {weather}" if weather is not CALM else call)
        world, expected = self.world, self._must_succeed(call, weather)
        outcomes = [call.after(files) for files in self.states]
        given_up, ids = self._given_up(call), {at: world.disk_id(at) for at in world.drives}
        for drive in world.drives.values() if world.witness else ():
            drive.earlier += (dict(drive.objects),)
        world.begin(weather.absent, weather.faults, weather.crash)
        report, returned = None, False
        try:
            report, returned = call.run(self._opened(self.passphrases_after(call))), True
        except Killed:
            pass
        except (RaidError, OSError) as error:
            self._excuse(error, weather.absent.union(weather.faults))
            self._judge(call, error, expected and not world.crashed, None in outcomes)
        self._require_secrecy()
        self._count(call, weather, returned)
        self.steps = world.steps
        is_certain = call.commits or not (weather.absent or world.hit or isinstance(call, Scrub | Discard))
        final = returned and is_certain
        self._update_budget(call, weather, ids, given_up, final)
        outcomes = _distinct(files for files in outcomes if files is not None)
        if returned and not outcomes:
            self.fail("a call that should have been refused returned")
        if final:
            self.states = outcomes
        elif world.roots:
            self.states = _distinct(self.states + outcomes)
        if final and report:
            self._note_repair(call, report)
        is_settled = final and bool(world.roots)
        self._update_passphrases(call, final)
        if final and len(self.states) > 1:
            shown = self.check(weather.absent)
            # Only a new root rules out one that a crash cut off, since a disk that lies may have kept that.
            self.states = shown if is_settled or not world.witness else self.states
        if is_settled:  # A passphrase that a crash had left in doubt is now either in force or not.
            self.passphrases = set.intersection(*map(passphrases_in, self.states))
        return returned

    def _update_passphrases(self, call, final):
        """`_known` has those that were in force once. An addition that was cut off may linger on a label."""
        added = {call.passphrase} if isinstance(call, AddKey) else set()
        self._known = (self._known | self.passphrases) - added
        sure = self.passphrases | added if final else self.passphrases
        self.passphrases = sure.intersection(*map(passphrases_in, self.states))

    def _require_secrecy(self):
        if self.world.witness and self.world.witness.breaches:
            self.fail(self.world.witness.breaches[0])

    def _excuse(self, error, out):
        if isinstance(error, SplitBrain) and self.has_lost_a_root:  # The crash's root may stand alone now.
            raise Undecidable
        if "newest root is unreadable" in str(error) and (self._rotten or self.world.hit):
            unsound = [(each, self.gone(each, out) | self._rotten) for each in self.lineups]
            if any(each.has_majority(set(each.seats) - seats) for each, seats in unsound):
                raise Undecidable

    def _judge(self, call, error, expected, may_refuse):
        if isinstance(error, BadPassphrase):
            fair = False
        elif isinstance(error, InvalidInput):
            fair = may_refuse or (call.changes_members and (not expected or self._rotten))
        elif isinstance(error, OSError):
            fair = call.changes_members and not expected
        elif is_failed_read_back(error) and call.moves_data and self._was_hit(error.remedy.details["slot"]):
            fair = True
        else:
            fair = not expected and not isinstance(error, SplitBrain | Locked)
            fair &= not isinstance(error, DataLoss) or call.moves_data
        if not fair:
            self.fail(f"false alarm: {error!r}")

    def _was_hit(self, slot):
        """Whether a fault has struck the disk in this slot during the current call."""
        lineups = [Lineup.of(self.world.roots[-1])] if self.world.roots else self.lineups
        hit = {self.world.disk_id(at) for at in self.world.hit}
        return any(disk in hit for each in lineups for _, disk in each.members[slot : slot + 1])

    def _count(self, call, weather, returned):
        world = self.world
        self.tally["calls"] += 1
        self.tally["acknowledged" if returned else "crashed" if world.crashed else "refused"] += 1
        self.tally[f"call {type(call).__name__}"] += 1
        self.tally["with disks absent"] += bool(weather.absent)
        for at in world.hit:
            self.tally[weather.faults[at][0]] += 1

    def _update_budget(self, call, weather, ids_before, given_up, final):
        world = self.world
        if world.roots:
            seen = [*self.lineups, *map(Lineup.of, dict.fromkeys(world.roots))]
            self.lineups = [Lineup.of(world.roots[-1])] if final else list(dict.fromkeys(seen))
        ids = {at: {ids_before.get(at), world.disk_id(at)} for at in world.drives}
        present = set().union(*(ids[at] for at in ids if at not in weather.absent))
        hit = set().union(*(ids[at] for at in world.hit))
        lying = set().union(*(ids[at] for at in world.hit & weather.liars))
        if given_up or lying:
            self.harm(given_up, NONE.union(*(each.seats_of(lying) for each in self.lineups)))
        for each in self.lineups:
            absent, flaky = each.seats_without(present), each.seats_of(hit)
            if call.stores_data and world.wrote_packs and (each.is_pool or each.data().outlasts(absent)):
                self.data = self.data | {each.data(absent, flaky, each.seats_of(lying))}
            # The root that retires a disk is put in force by a majority of the lineup that still has it.
            voting = [each, *(other for other in self.lineups if set(each.seats) < set(other.seats))]
            has_majority = any(other.has_majority(other.seats_without(present)) for other in voting)
            if world.roots and (final or has_majority or given_up):
                fresh = each.records(absent, flaky, self._rotten)
                self.records = {fresh} if final else self.records | {fresh}
            elif final and isinstance(call, AddKey):  # It has only written the labels that a crash left out.
                self.records = self.records | {each.records(absent, flaky, self._rotten)}
        self.data = {
            moved for each in self.lineups for spread in self.data for moved in each.after_moves(spread)
        }
        if final and isinstance(call, Reshape):
            goal = self.lineups[0].data()
            pooled = {
                replace(s, layout=goal.layout, seats=goal.seats)
                for s in self.data
                if ANY_SEAT in (s.seats, goal.seats)
            }
            self.data = pooled | {s for s in self.data if (s.layout, s.seats) == (goal.layout, goal.seats)}

    def _note_repair(self, call, report):
        assert isinstance(call, Rebuild | Repair)
        gone, scrubbed = self.gone(self.lineups[0]), isinstance(call, Repair)
        if report.lost or report.state == "failed" or (scrubbed and not gone and report.state != "healthy"):
            self.fail(f"damage within the budget was not mended: {report}")
        self.data = {spread.healed(gone, scrubbed) for spread in self.data}
        self.records = {spread.healed(gone, scrubbed) for spread in self.records}

    def check(self, absent=(), faults=None):
        """Read everything, and return the states that agree. Past the budget a file may be refused."""
        self.log.append(f"read without {sorted(absent)}, {faults or 'no faults'}")
        out = {*absent, *(faults or ())}
        lenient = bool(out) and not self.promised(self.data, out)
        self.world.begin(absent, faults)
        self.tally["readings"] += 1
        try:
            with self.array.snapshot() as snapshot:
                views = {f"@{each.name}/": snapshot.at(each.name) for each in snapshot.snapshots()}
                sizes, found = dict.fromkeys(views, 0), {}
                for prefix, view in (views | {"": snapshot}).items():
                    for entry in (entry for entry in view.scan() if entry.kind == "file"):
                        sizes[prefix + entry.name] = entry.size
                        found[prefix + entry.name] = self._read(view, entry.name, lenient)
                if self.world.witness:
                    found |= (keys := keys_in(snapshot.array.root))
                    sizes |= {name: len(passphrase) for name, passphrase in keys.items()}
                    self._try_passphrases()
        except RaidError as error:
            self._excuse(error, out)
            self.fail(f"unreadable within the budget: {error!r}")
        agreeing = [
            files
            for files in self.states
            if sizes == {name: len(data) for name, data in files.items()}
            and all(data in (None, files[name]) for name, data in found.items())
        ]
        return agreeing or self.fail(f"the array holds {found}, and should hold one of {self.states}")

    def _try_passphrases(self):
        """Each one that was acknowledged opens the array, and none that has been removed."""
        for passphrase in sorted(self.passphrases) if len(self.passphrases) > 1 else ():
            if not self.opens_with(passphrase):
                self.fail(f"{passphrase} is in force, and does not open the array")
        for passphrase in sorted(self._known.difference(*map(passphrases_in, self.states))):
            if self.opens_with(passphrase):
                self.fail(f"{passphrase} was removed, and opens the array")

    def opens_with(self, passphrase):
        with suppress(BadPassphrase):
            return bool(self._opened([passphrase]).keys.list())
        return False

    def _read(self, snapshot, name, lenient):
        try:
            return snapshot.get(name)
        except DataLoss:
            if not lenient:
                raise
            self.tally["files refused past the budget"] += 1
            return None

    def fail(self, reason):
        raise Violation("\n  ".join([reason, *map(str, self.log)]))


def _distinct(states):
    return list({frozenset(files.items()): files for files in states}.values())
