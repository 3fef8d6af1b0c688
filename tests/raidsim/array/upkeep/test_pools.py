"""Pools: unequal disks are filled, and disks come and go one at a time without a moment's loss of redundancy."""

import random
import shutil
from collections import Counter
from contextlib import ExitStack
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from erasure.layout import Layout
from raidsim import Array, Cancelled, DataLoss, InvalidInput, NoSpace
from raidsim.array.packs.pool import Shape
from raidsim.array.records.members import Member
from raidsim.disks import DirectoryDisk
from tests.raidsim.array.upkeep.helpers import FILES, assert_tolerates, filled, packs, survives
from tests.raidsim.helpers import contents, disk, flip, noise, shards, without
from tests.raidsim.mounts import mounted


def most_possible(sizes, domains, layout):
    """T stripes of fixed width fit if the disks offer n T shards: T each at most, and m T for each domain."""

    def offered(stripes):
        by_domain = Counter()
        for size, domain in zip(sizes, domains, strict=True):
            by_domain[domain] += min(size, stripes)
        return sum(min(room, layout.m * stripes) for room in by_domain.values())

    return layout.k * max(stripes for stripes in range(sum(sizes)) if offered(stripes) >= layout.n * stripes)


SIZES = st.lists(st.integers(50, 400), min_size=4, max_size=10)


@given(sizes=SIZES, parity=st.integers(0, 3))
def test_stripes_of_any_width_use_all_but_the_largest_disks(sizes, parity):
    members = [Member(seat, b"") for seat in range(len(sizes))]
    capacity = Shape.widest(parity, len(sizes)).capacity(members, dict(enumerate(sizes)))
    assert capacity == sum(sorted(sizes)[: len(sizes) - parity])


@given(sizes=SIZES, k=st.integers(1, 3), m=st.integers(1, 2), seed=st.integers())
def test_stripes_of_one_width_come_close_to_the_most_possible(sizes, k, m, seed):
    chance, layout = random.Random(seed), Layout("rs", k, m)
    domains = [str(chance.randrange(len(sizes))) for _ in sizes]
    members = [Member(seat, b"", domain=domain) for seat, domain in enumerate(domains)]
    shape, rooms, most = (
        Shape(layout, varies=False),
        dict(enumerate(sizes)),
        most_possible(sizes, domains, layout),
    )
    assert 0.94 * most <= shape.fill(members, rooms) <= shape.capacity(members, rooms) <= most
    assert shape.capacity(members, rooms) > most - k - 1


@given(domains=st.lists(st.sampled_from("abcd"), max_size=12), k=st.integers(1, 6), m=st.integers(0, 3))
def test_the_width_of_a_stripe_is_known_without_choosing_its_disks(domains, k, m):
    members = [Member(seat, b"", domain=domain) for seat, domain in enumerate(domains)]
    shape = Shape(Layout("rs", k, m), varies=False)
    assert shape.width_on(members) == len(shape.choose(members, {seat: seat for seat in range(len(domains))}))


@pytest.mark.parametrize("size", [700_000, 50_000_000], ids=["many files", "one stream"])
def test_unequal_disks_are_filled_and_emptied(tmp_path, size):
    with ExitStack() as stack:
        points = [
            stack.enter_context(mounted("tmpfs", tmp_path / f"m{n}", mb))
            for n, mb in enumerate((8, 16, 32, 32))
        ]
        array, best = Array.create(tmp_path / "vault", disks=points, survive=1), (8 + 16 + 32) << 20
        promised, data = array.status().free_usable_bytes, noise(size)
        with pytest.raises(NoSpace):
            for index in range(1000):
                array.put(f"f{index}", data)
        with pytest.raises(NoSpace):
            for index in range(1000):
                array.put(f"small{index}", data[:200_000])
        status = array.status()
        assert 0.9 * best <= status.stored_bytes == pytest.approx(promised, rel=0.03)
        assert (status.state, status.tolerates, status.free_usable_bytes < 600_000) == ("healthy", 1, True)
        assert array.get("f0") == data
        array.delete("f0")
        array.compact()
        array.put("again", data[: size // 2])


@pytest.mark.parametrize(("level", "disks", "tolerates"), [("2+1", 5, 1), ("2+2", 6, 2), ("lrc4+2+2", 9, 3)])
def test_a_fixed_width_is_spread_over_all_disks(tmp_path, level, disks, tolerates):
    array = filled(tmp_path, level, disks)
    held = [each.live_bytes for each in array.status().disks]
    assert max(held) < 1.2 * min(held)
    assert {pack.layout.level for pack in packs(array).values()} == {level}
    assert_tolerates(array, tolerates)


def test_a_pool_writes_around_an_absent_disk(tmp_path):
    array = Array.create(tmp_path / "vault", "2+1", 4)
    with without(array, 2):
        for name, data in FILES.items():
            array.put(name, data)
        assert_tolerates(array, 1)


@pytest.mark.parametrize(
    ("shape", "expected"), [({"level": "2+2"}, 2), ({"level": "4+2"}, 1), ({"survive": 2}, 1)]
)
def test_whole_domains_may_be_lost(tmp_path, shape, expected):
    hosts = {f"host{n}": [tmp_path / f"host{n}" / name for name in "ab"] for n in range(4)}
    places = [place for host in hosts.values() for place in host]
    array = filled(tmp_path, disks=places, domains={name: [tmp_path / name] for name in hosts}, **shape)

    def survives_all(count):
        groups = combinations(hosts.values(), count)
        return all(survives(array, [str(place) for host in lost for place in host]) for lost in groups)

    assert array.status().tolerates_domains == expected
    assert (survives_all(expected), survives_all(expected + 1)) == (True, False)


def test_too_few_domains_are_refused(tmp_path):
    with pytest.raises(InvalidInput, match="too few failure domains"):
        Array.create(tmp_path / "vault", "4+1", 6, domains={"left": [0, 1, 2], "right": [3, 4, 5]})


@pytest.mark.parametrize("shape", [("raid5", 3), ("raid1", 2), ("raid10", 4)])
def test_adding_moves_nothing_and_compacting_evens_out(tmp_path, shape):
    array = filled(tmp_path, *shape)
    before = packs(array)
    array.add(tmp_path / "new")
    assert (packs(array), array.status().state, array.status().placement) == (before, "healthy", "fixed")
    report = array.compact()
    held = [each.live_bytes for each in array.status().disks]
    assert (report.packs, report.moved_shards > 0, max(held) < 1.35 * min(held)) == (0, True, True)
    assert sum(each.reclaimable_bytes for each in array.status().disks) == 0
    assert array.compact().moved_bytes == 0
    assert_tolerates(array, 1)


def test_compacting_widens_the_stripes_of_a_pool_that_has_grown(tmp_path):
    array = filled(tmp_path, disks=2, survive=1)
    array.add(tmp_path / "c", tmp_path / "d")
    array.compact()
    assert {pack.layout.level for pack in packs(array).values()} == {"3+1"}
    assert (array.compact().moved_bytes, contents(array)) == (0, FILES)


@pytest.mark.parametrize("is_dead", [False, True])
def test_a_drain_moves_only_that_disks_shards(tmp_path, is_dead):
    array = filled(tmp_path, "2+2", 6)
    before = packs(array)
    if is_dead:
        shutil.rmtree(disk(array, 1))
    report, after = array.drain(1), packs(array)
    assert (report.packs, report.moved_shards) == (0, sum(1 in pack.seats for pack in before.values()))
    assert all(set(before[id].seats) - set(after[id].seats) <= {1} for id in before)
    status = array.status()
    assert (status.state, len(status.disks), disk(array, 1).exists()) == ("healthy", 5, False)
    assert_tolerates(array, 2)


def test_a_drain_narrows_stripes_that_span_every_disk(tmp_path):
    array = filled(tmp_path, disks=4, survive=1)
    shutil.rmtree(disk(array, 0))
    array.drain(0)
    assert (array.status().state, array.status().level) == ("healthy", "2+1")
    assert_tolerates(array, 1)


def stop_half_way(done, total):
    if done > total / 2:
        raise Cancelled


def test_a_drain_resumes_or_is_called_off(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    for go_on in (lambda: array.add(disk(array, 3)), lambda: array.drain(3)):
        with pytest.raises(Cancelled):
            array.drain(3, progress=stop_half_way)
        assert (array.status().disks[3].leaving, array.status().tolerates) == (True, 1)
        go_on()
        assert not array.status().reshaping
    with pytest.raises(InvalidInput, match="too few disks"):
        array.drain(0)
    assert contents(array) == FILES


def test_a_disk_with_the_last_copy_of_a_block_is_not_let_go(tmp_path):
    array = filled(tmp_path, "2+1", 4)
    name = shards(array, 0)[0].relative_to(disk(array, 0))
    flip(next(disk(array, slot) / name for slot in (1, 2, 3) if (disk(array, slot) / name).exists()), 0)
    with without(array, 0), pytest.raises(DataLoss):
        array.drain(0)
    array.drain(0)
    assert (contents(array), len(array.status().disks)) == (FILES, 3)


@pytest.mark.parametrize(("shape", "tolerates"), [(("raid5", 3), 1), (("raid0", 2), 0), (("2+1", 4), 1)])
def test_a_live_disk_serves_until_its_replacement_is_complete(tmp_path, shape, tolerates):
    array = filled(tmp_path, *shape)
    array.replace(1, tmp_path / "new")
    assert_tolerates(array, tolerates)
    with pytest.raises(Cancelled):
        array.rebuild(progress=stop_half_way)
    array.replace(1, tmp_path / "new")
    status = array.status()
    assert (status.disks[1].state, status.disks[-1].replaced_by, status.reshaping) == ("rebuilding", 1, False)
    assert_tolerates(array, tolerates)
    assert array.rebuild().state == "healthy"
    assert [each.location for each in array.status().disks][1:2] == [str(tmp_path / "new")]
    assert (len(array.status().disks), array.status().reshaping, bool(shards(array, 1))) == (
        shape[1],
        False,
        True,
    )
    assert_tolerates(array, tolerates)


def test_a_replacement_is_finished_from_the_others_if_the_old_disk_dies(tmp_path):
    array = filled(tmp_path, "raid5", 3)
    array.replace(1, tmp_path / "new")
    shutil.rmtree(disk(array, 1))
    assert array.rebuild().state == "healthy"
    assert_tolerates(array, 1)


def test_a_rebuild_does_the_most_endangered_packs_first(tmp_path):
    array, written = filled(tmp_path, "2+2", 6), []
    stored = packs(array).values()
    one, other = list({frozenset(pack.seats) for pack in stored})[:2]
    lost = {min(one & other), min(one - other)}  # One pack lacks both, and another only the first.
    lacking = {pack.name: len(lost.intersection(pack.seats)) for pack in stored}

    class Watched(DirectoryDisk):
        def put(self, name, chunks):
            written.append(name)
            super().put(name, chunks)

    for slot in lost:
        shutil.rmtree(disk(array, slot))
    for slot in lost:
        array.replace(slot)
    assert Array(array.path, opener=Watched, tasks=1).rebuild().state == "healthy"
    order = [lacking[name] for name in written if name in lacking]
    assert (set(order), order) == ({1, 2}, sorted(order, reverse=True))


def test_an_array_is_reshaped_into_a_pool_and_back(tmp_path):
    array = filled(tmp_path, "raid5", 4)
    assert array.reshape(survive=1).moved_bytes == 0
    array.reshape("2+2", 5)
    assert (array.status().placement, array.status().tolerates) == ("fixed", 2)
    array.reshape("raid6")
    status = array.status()
    assert (status.placement, str(status.layout), status.reshaping) == ("ordered", "raid6 on 5 disks", False)
    assert contents(array) == FILES
