"""Random histories of calls and faults. A history is a pure function of its seed."""

import os
import random
import shutil
from collections import Counter
from functools import cache

from erasure.layout import Layout
from raidsim import Array
from raidsim.array.records.objects import is_own

from . import calls
from .lies import FORGERIES, Liar
from .secrecy import MARKER, PASSPHRASES, marked
from .trial import CALM, Trial, Undecidable, Violation, Weather, place
from .world import BLOCK_BYTES, FOLDER, HONEST_FAULTS, IN_WORLD, LIES, PIECE_BYTES, Crash, simulation

LAYOUTS = [
    Layout.parse(*spelling)
    for spelling in [
        ("raid0", 2), ("raid1", 2), ("raid1", 3), ("raid2", 5), ("raid3", 3), ("raid4", 3), ("raid5", 3),
        ("raid5", 4), ("raid6", 4), ("raid6", 5), ("raid10", 4), ("raid01", 4), ("1+2",), ("2+3",), ("lrc2+2+2",),
    ]
]  # fmt: skip
NAMES = ("a", "b", "d/c")
MOST_DRIVES = 9
ROTS = ("bit flip", "truncation", "deletion", "another object", "another disk's copy", "swapped blocks")
STEPS = ("put", "write", "rm", "batch", "compact", "rebuild", "repair", "reshape", "fail", "replace", "rot",
         "power cut", "notes", "read", "add", "drain", "rename", "snapshot", "snapshot", "stream")  # fmt: skip
ENCRYPTED_STEPS = (*STEPS, "lie", "lie", "lie", "lie", "keys", "keys", "keys", "keys")
MARKED_NAMES = tuple(f"{name} {MARKER.decode()}" for name in NAMES)


def is_encrypted(seed):
    return seed % 3 == 2


@cache
def seeded_array(layout, spare=0, encrypted=False):
    """Holds one file, in two stripes where k is small."""
    trial = Trial(layout, spare=spare, encrypted=encrypted)
    data = bytes(range(70))
    trial.attempt(calls.Put(MARKED_NAMES[0], marked(data)) if encrypted else calls.Put(NAMES[0], data))
    return trial


class History:
    """Draws steps for a trial. Each history has its own mix, so that rare combinations come up in some."""

    def __init__(self, trial, chance):
        self.trial, self.chance = trial, chance
        self.crashes, self.absences, self.faults = (chance.choice((0.1, 0.5, 0.8)) for _ in range(3))
        self.kinds, self.names = (ENCRYPTED_STEPS, MARKED_NAMES) if trial.world.witness else (STEPS, NAMES)
        self.weights = [3, *(chance.choice((0, 1, 3)) for _ in self.kinds[1:])]

    def step(self, kind=None):
        kind = kind or self.chance.choices(self.kinds, self.weights)[0]
        getattr(self, "_" + kind.replace(" ", "_"))()

    def finish(self):
        """With every disk back all must be readable, and so it must without as many as the budget allows."""
        self.trial.check()
        if absent := self._dispensable(self.trial.data | self.trial.records):
            self.trial.check(absent)

    def restore(self):
        """Do what status would advise. The array must then be healthy, and have its whole tolerance back."""
        trial = self.trial
        trial.attempt(calls.Repair())
        for slot, at in enumerate(trial.places(trial.lineups[0])):
            if not at:
                trial.attempt(calls.Replace(slot, trial.new_drive()))
        trial.attempt(calls.Repair())
        if (status := trial.array.status()).state != "healthy":
            trial.fail(f"not healthy after repair: {status}")
        self.finish()
        self._empty()

    def _empty(self):
        """Once every file and snapshot is removed, the disks must hold nothing but one segment of the catalog."""
        trial = self.trial
        assert trial.attempt(calls.Compact())
        for name in self.chance.sample(sorted(trial.states[0]), len(trial.states[0])):
            if name.endswith("/") or name[0] != "@":
                assert trial.attempt(calls.DropSnapshot(name[1:-1]) if name[0] == "@" else calls.Remove(name))
        assert trial.attempt(calls.Compact())
        for at in trial.places(trial.lineups[0]):
            if left := leftovers(trial.world.drives[at]):
                trial.fail(f"{at} still holds {left}")

    # Calls

    def _put(self):
        self._call(self._some_put())

    def _stream(self):
        """Pieces with maintenance after each. Then the file is closed or discarded, or its process is killed."""
        chance, file = self.chance, calls.OpenFile(self.chance.choice(self.names))
        for _ in range(chance.randint(1, 2)):
            if not self._call(calls.Append(file, self._some_bytes(PIECE_BYTES + chance.choice((0, 9, 60))))):
                break
            file.exposed |= bool(self.trial.world.absent or self.trial.world.hit)
            self.step(chance.choice(("compact", "compact", "drain", "replace", "put", "power cut")))
        else:
            if ending := chance.choice((calls.Close, calls.Close, calls.Close, calls.Discard, None)):
                self._call(ending(file))
        self.trial.restart()

    def _write(self):
        name = self._some_name()
        offset = self.chance.randint(0, len(self.trial.states[-1].get(name, b"")))
        self._call(calls.Write(name, offset, self._some_bytes(self.chance.choice((0, 1, 20, 40)))))

    def _rm(self):
        self._call(calls.Remove(self._some_name()))

    def _rename(self):
        self._call(
            calls.Rename(
                self._some_name(), self.chance.choice(self.names), keeps_old=self.chance.random() < 0.5
            )
        )

    def _snapshot(self):
        name = self.chance.choice("st")
        self._call(
            calls.DropSnapshot(name) if f"@{name}/" in self.trial.states[-1] else calls.TakeSnapshot(name)
        )

    def _batch(self):
        self._call(calls.Batch([self._some_put(), calls.Remove(self._some_name()), self._some_put()]))

    def _keys(self):
        """Add a passphrase, and mostly remove one next. Some other one is always known to open the array."""
        trial, chance = self.trial, self.chance
        if len(trial.passphrases) == 1 or chance.random() < 0.3:
            self._call(calls.AddKey(chance.choice(PASSPHRASES)))
        names = [name for name, data in trial.states[-1].items() if name.startswith("@key ") and data]
        removal = calls.RemoveKey(int(chance.choice(names).split()[1]))
        if trial.passphrases_after(removal) and chance.random() < 0.7:
            self._call(removal)

    def _compact(self):
        self._call(calls.Compact())

    def _rebuild(self):
        self._call(calls.Rebuild())

    def _repair(self):
        self._call(calls.Repair())

    def _fail(self):
        self._call(calls.Fail(self._some_slot()))

    def _replace(self):
        """With a drive in a new place, a blank one in the old place, or the same drive again."""
        trial, slot = self.trial, self._some_slot()
        at, how = trial.places(trial.lineups[0])[slot], self.chance.randrange(3)
        if how == 0 or not at:
            spare = [at for at in trial.world.config.locations if not trial.seats_at([at])]
            at = self.chance.choice(spare) if spare and how else trial.new_drive()
        elif how == 1 and trial.can_lose(seats := trial.seats_at([at])):
            trial.log.append(f"{at} is swapped for a blank drive")
            trial.harm(erased=seats)
            trial.new_drive(at)
            trial.tally["drives destroyed"] += 1
        self._call(calls.Replace(slot, at))

    def _reshape(self):
        trial, layout = self.trial, self.chance.choice(LAYOUTS)
        places = [at for at in trial.places(trial.lineups[-1]) if at]
        places = self.chance.sample(places, min(len(places), layout.n - (self.chance.random() < 0.3)))
        if len(trial.world.drives) + layout.n - len(places) <= MOST_DRIVES:
            places += [trial.new_drive() for _ in range(layout.n - len(places))]
            is_pool = layout.kind == "rs" and self.chance.random() < 0.5
            self._call(calls.Reshape(layout, places, survive=is_pool))

    def _add(self):
        if len(self.trial.world.drives) < MOST_DRIVES:
            self._call(calls.Add(self.trial.new_drive()))

    def _drain(self):
        """A disk that is alive, or one that has just died, if the pool has one to spare."""
        trial, lineup = self.trial, self.trial.lineups[0]
        at = trial.places(lineup)[self._some_slot()]
        staying = len(
            set(lineup.seats) - lineup.leaving - trial.gone(lineup) - trial.seats_at([at] if at else [])
        )
        if not at or len(trial.lineups) > 1 or not lineup.is_pool or staying < lineup.fewest:
            return
        if self.chance.random() < 0.3 and trial.can_lose(seats := trial.seats_at([at])):
            trial.log.append(f"{at} dies")
            trial.harm(erased=seats)
            trial.new_drive(at)
        self._call(calls.Drain(at))

    def _call(self, call):
        """In the first of a few weathers that the promises cover. Says whether it returned."""
        for weather in (*(self.weather for _ in range(3)), lambda: CALM):
            if self.trial.allows(call, drawn := weather()):
                return self.trial.attempt(call, drawn)
        return False

    def weather(self):
        chance, places = self.chance, list(self.trial.world.config.locations)
        absent, faults = frozenset(), {}
        if chance.random() < self.absences:
            most = len(places) // 2 if chance.random() < 0.2 else (len(places) - 1) // 2
            absent = frozenset(chance.sample(places, chance.randint(min(1, most), most)))
        while chance.random() < self.faults / (2 + len(faults)):
            faults[chance.choice(places)] = chance.choice(HONEST_FAULTS + LIES), chance.choice((0.1, 0.3, 1))
        return Weather(absent, faults, self.crash() if chance.random() < self.crashes else None)

    def crash(self):
        chance = self.chance
        share, roots = chance.choice((0.3, 0.6)), chance.random() < 0.7
        done = {
            at: chance.choice((1, 9)) for at in (*self.trial.world.drives, FOLDER) if chance.random() < share
        }
        step = chance.choice((0, 1, 1, 2, 2, 2, chance.randrange(3, 10))) if roots else chance.randrange(14)
        return Crash(step, done, roots, gentle=chance.random() < 0.2)

    def _some_put(self):
        size = self.chance.choice((0, 1, 9, 30, 64, 70, 140))
        return calls.Put(self.chance.choice(self.names), self._some_bytes(size), self.chance.random() < 0.85)

    def _some_bytes(self, size):
        data = self.chance.randbytes(size)
        return marked(data) if self.trial.world.witness else data

    def _some_name(self):
        return self.chance.choice([name for name in self.trial.states[-1] if name[0] != "@"] or self.names)

    def _some_slot(self):
        return self.chance.randrange(min(len(lineup.members) for lineup in self.trial.lineups))

    # Between calls

    def _rot(self):
        trial, chance = self.trial, self.chance
        at = chance.choice(list(trial.world.config.locations))
        objects, seats = trial.world.drives[at].objects, trial.seats_at([at])
        if not objects or not trial.can_lose(seats):
            return
        trial.harm(rotten=seats)
        for name in chance.sample(sorted(objects), chance.randint(1, len(objects))):
            if name != "label" or chance.random() < 0.2:
                how = chance.choice(ROTS[:3] if name == "label" else ROTS)
                trial.log.append(f"{how} in {at}/{name}")
                trial.tally["objects rotted"] += 1
                self._spoil(objects, name, how)
        self._require_disbelief(at)

    def lie(self, lie=None, at=None):
        """A disk that lies is a bad disk, and comes out of the same budget as rot."""
        trial, chance = self.trial, self.chance
        at, lie = at or chance.choice(list(trial.world.config.locations)), lie or chance.choice(FORGERIES)
        seats = trial.seats_at([at])
        if not trial.world.disk_id(at) or not trial.can_lose(seats):
            return
        trial.harm(rotten=seats)
        changed = Liar(trial.world, at, chance).tell(lie)
        trial.harm(rotten=trial.seats_at([at]))  # A replayed label may be an earlier drive's.
        trial.has_lost_a_root |= lie == "lone old root"
        trial.log.append(f"{lie} on {at}: {changed}")
        trial.tally.update(["lies", f"lie: {lie}"] if changed else [])
        self._require_disbelief(at)

    _lie = lie

    def _require_disbelief(self, at):
        """The checksums of the blocks would catch most lies too, so the encryption is asked by itself."""
        world = self.trial.world
        for segment in world.witness.believed_lies(world.drives[at].objects) if world.witness else ():
            self.trial.fail(f"a lie is believed: {segment} on {at}")

    def _spoil(self, objects, name, how):
        data, chance, block = objects[name], self.chance, BLOCK_BYTES + 16
        spot = chance.randrange(len(data) or 1)
        if how == "bit flip" and data:
            objects[name] = data[:spot] + bytes([data[spot] ^ 1 << chance.randrange(8)]) + data[spot + 1 :]
        elif how == "truncation":
            objects[name] = data[:spot]
        elif how == "another object":
            objects[name] = chance.choice(list(objects.values()))
        elif how == "another disk's copy":
            objects[name] = chance.choice(list(self.trial.world.drives.values())).objects.get(name, b"")
        elif how == "swapped blocks":
            objects[name] = data[block : 2 * block] + data[:block] + data[2 * block :]
        else:
            del objects[name]
            self.trial.has_lost_a_root |= name.startswith("roots/")

    def _power_cut(self):
        """A delete need not be durable."""
        self.trial.log.append("some deletes are undone")
        self.trial.tally["deletes undone"] += 1
        for drive in self.trial.world.drives.values():
            drive.objects |= {
                name: data for name, data in drive.deleted.items() if self.chance.random() < 0.5
            }
            drive.deleted.clear()

    def _notes(self):
        """Scrub, then delete or corrupt what this may leave in the cache folder."""
        trial = self.trial
        self._call(calls.Scrub())
        trial.attempt(calls.Scrub(must_find_all=True))
        trial.log.append("the scrub's notes are spoiled")
        trial.world.begin()
        os.makedirs(_notes_folder(), exist_ok=True)
        for entry in os.scandir(_notes_folder()):
            with open(entry, "r+b") as file:
                file.truncate(self.chance.randrange(300))
                file.write(self.chance.randbytes(self.chance.randrange(50)))
        if self.chance.random() < 0.5:
            shutil.rmtree(_notes_folder())
        trial.tally["notes spoiled"] += 1
        writable = all(each.data().outlasts(trial.gone(each)) for each in trial.lineups)
        if (status := trial.array.status()).state == "failed" and writable:
            trial.fail(f"status reports a loss: {status}")

    def _read(self):
        """Even where too few disks are left for the data, the names are right and no byte is wrong."""
        out = self._dispensable(self.trial.records)
        flaky = {at: ("read EIO", 0.4) for at in out if self.chance.random() < 0.5}
        self.trial.check([at for at in out if at not in flaky], flaky)

    def _dispensable(self, spreads):
        """A random set of places that these can do without, to which none can be added."""
        places, out = list(self.trial.world.config.locations), []
        for at in self.chance.sample(places, len(places)):
            if self.trial.promised(spreads, [*out, at]):
                out.append(at)
        return out


def leftovers(drive):
    """The packs on a drive, unless there is just one segment of the catalog."""
    left = [name for name in drive.objects if is_own(name) and name.startswith("packs/")]
    return [] if len(left) == 1 and left[0].startswith("packs/00/") else left


def _notes_folder():
    return os.path.join(os.environ["XDG_CACHE_HOME"], "kplusm")


def run_history(seed, steps):
    chance = random.Random(seed)
    trial = seeded_array(chance.choice(LAYOUTS), chance.choice((0, 0, 1, 2)), is_encrypted(seed)).fork(seed)
    history = History(trial, chance)
    try:
        for _ in range(steps):
            history.step()
        history.finish()
        if chance.random() < steps / 50:
            history.restore()
    except Undecidable:
        trial.tally["ended as undecidable"] += 1
    except Violation as violation:
        raise Violation(f"seed {seed}, {steps} steps: {violation}") from violation
    except Exception as error:
        trial.fail(f"seed {seed}, {steps} steps: {error!r}")
    return trial.tally


def run_lie(lie, seed):
    """One lie of a disk that has been given a second label and a shard twice. It is named, and a repair ends it."""
    trial = _array_with_a_past().fork(seed)
    history = History(trial, random.Random(seed))
    before = dict(trial.world.drives[place(0)].objects)
    history.lie(lie, place(0))
    history.finish()
    # Old roots pass for leftovers, or for those of a disk that is about to get the newest.
    if _is_untrue(trial.world, place(0), before) and lie not in ("replayed roots", "lone old root"):
        report = trial.fork().array.scrub()
        if {*report.unusable_slots, *(damage.slot for damage in report.damage)} != {0}:
            trial.fail(f"a scrub does not name the disk that lies: {report}")
    _assemble_anew(trial.fork())
    trial.attempt(calls.Put(MARKED_NAMES[1], marked(bytes(70))))
    history.restore()
    return trial.tally


def _is_untrue(world, at, before):
    """Whether a drive has changed, beyond showing another encryption of the same shard or root."""
    objects = world.drives[at].objects
    changed = [name for name in objects if objects[name] != before.get(name)]
    return objects.keys() != before.keys() or any(
        name == "label" or not world.witness.is_as_written(at, name, objects[name]) for name in changed
    )


def _assemble_anew(trial):
    """A passphrase and the disks are all that is needed, whatever one of them says."""
    path, trial.world.config = trial.world.config.path, None
    Array.assemble(path, list(trial.world.drives), passphrase=min(trial.passphrases), **IN_WORLD)
    trial.check()


def _array_with_a_past():
    trial = Trial("raid1", 3, encrypted=True)
    trial.attempt(calls.Put(MARKED_NAMES[0], marked(bytes(140))))
    trial.attempt(calls.AddKey(PASSPHRASES[1]))
    trial.attempt(calls.RemoveKey(1))
    objects = trial.world.drives[place(0)].objects
    for name in [name for name in objects if name.startswith("packs/")]:
        del objects[name]
    trial.attempt(calls.Rebuild())
    return trial


def run_histories(seeds, steps, note=None):
    """Returns the counts of what happened in them. Violations are raised, or else handed to `note`."""
    tally = Counter()
    with simulation():
        seeded_array.cache_clear()
        for seed in seeds:
            tally["histories"] += 1
            tally["encrypted histories"] += is_encrypted(seed)
            try:
                tally.update(run_history(seed, steps))
            except Violation as violation:
                if not note:
                    raise
                tally["violations"] += 1
                note(violation)
    return tally
