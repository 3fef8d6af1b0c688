"""A filled array for the tests of upkeep, and ways to see what it can lose."""

from contextlib import suppress
from itertools import combinations

from raidsim import Array, Cancelled, DataLoss
from raidsim.disks import DirectoryDisk
from tests.raidsim.helpers import contents, noise

FILES = {f"f{index}": noise(30_000, index) for index in range(12)}


def filled(path, *shape, **options):
    array = Array.create(path / "vault", *shape, pack_size=20_000, **options)
    with array.batch():
        for name, data in FILES.items():
            array.put(name, data)
    return array


def packs(array):
    with array.snapshot() as snapshot:
        return {pack.id: pack for pack in snapshot.catalog.packs()}


def survives(array, lost):
    """By really reading everything without these disks."""

    def opener(location):
        if location in lost:
            raise FileNotFoundError(2, "unplugged")
        return DirectoryDisk(location)

    with suppress(DataLoss):
        return contents(Array(array.path, opener=opener)) == FILES
    return False


def assert_tolerates(array, expected):
    """What status says is what brute force finds."""
    status = array.status()
    present = [each.location for each in status.disks if each.state not in ("absent", "failed")]
    assert status.tolerates == expected
    assert all(survives(array, lost) for lost in combinations(present, expected))
    assert not all(survives(array, lost) for lost in combinations(present, expected + 1))


def once(action):
    """A callback that acts when it is first called."""
    todo = [action]
    return lambda *_: todo and todo.pop()()


def cancel_when(condition):
    def progress(*_):
        if condition():
            raise Cancelled

    return progress
