"""Where new data goes while disks are being replaced, fail or run out of room."""

import errno

import pytest

from raidsim import Array, NoSpace
from raidsim.array.packs.placement import Placer
from raidsim.disks import DirectoryDisk, Space
from tests.raidsim.array.upkeep.helpers import FILES, filled, packs
from tests.raidsim.helpers import contents, noise


class FirstDiskTakesNoPack(DirectoryDisk):
    def put(self, name, chunks):
        if self.location.endswith("disk0") and name.startswith("packs/"):
            raise OSError(errno.EIO, "Input/output error")
        super().put(name, chunks)


class FirstDiskIsSmallToo(FirstDiskTakesNoPack):
    def space(self):
        return Space(1 << 20, 1 << 20) if self.location.endswith("disk0") else None


def test_new_data_leaves_a_replacement_its_room(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    array.replace(1, tmp_path / "new")
    array.put("more", noise(100_000))
    assert set().union(*(pack.seats for pack in packs(array).values())) == {0, 1, 2, 3}


def test_new_data_takes_a_replacement_when_another_disk_fails_during_the_put(tmp_path):
    array, more = filled(tmp_path, "2+1", 4), noise(200_000)
    array.replace(1, tmp_path / "new")
    Array(array.path, opener=FirstDiskTakesNoPack, pack_size=20_000).put("more", more)
    assert contents(array) == FILES | {"more": more}
    assert any(4 in pack.seats for pack in packs(array).values())


@pytest.mark.parametrize("is_stream", [False, True])
def test_a_write_is_whole_when_it_is_larger_than_the_room_of_a_disk_that_fails(tmp_path, is_stream):
    array, data = Array.create(tmp_path / "vault", disks=3, survive=2), noise(2 << 20)
    failing = Array(array.path, opener=FirstDiskIsSmallToo)
    if is_stream:
        with failing.open("file", "wb") as file:
            file.write(data)
    else:
        failing.put("file", data)
    assert contents(array) == {"file": data}


def test_a_pack_that_could_hold_nothing_is_not_taken_for_the_end_of_the_file(tmp_path, monkeypatch):
    array = Array.create(tmp_path / "vault", "2+1")
    monkeypatch.setattr("raidsim.array.packs.placement.largest_shard", lambda *_: 0)
    with pytest.raises(NoSpace):
        array.put("file", noise(200_000))
    assert array.list() == []


@pytest.mark.parametrize("size", [1, 4096, 4097])
def test_a_shard_gives_back_the_room_that_it_took(tmp_path, size):
    with filled(tmp_path, "2+1", 4).snapshot() as snapshot:
        placer = Placer(snapshot.disks, snapshot.array.root, 1 << 20)
    before = dict(placer.rooms)
    placer.charge([0], size)
    assert placer.rooms[0] <= before[0] - size
    placer.charge([0], -size)
    assert placer.rooms == before
