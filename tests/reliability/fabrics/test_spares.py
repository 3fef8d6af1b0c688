from fractions import Fraction
from itertools import product

import pytest

from reliability import ReliabilityError
from reliability.fabrics import crossbar, hypercube, matching, mesh
from tests.reliability.structures.helpers import assert_chances, can_match, close, expectation

EXTREMES = ["0", "1e-12", "0.8", "0.99999999999999999999", "1"]


def brute_cover(choices, spares, p):
    def works(state):
        failed = [near for near, up in zip(choices, state, strict=False) if not up]
        return can_match(
            failed, {spare for spare, up in zip(spares, state[len(choices) :], strict=True) if up}
        )

    return expectation([p] * (len(choices) + len(spares)), works)


@pytest.mark.parametrize("p", EXTREMES)
def test_a_mesh_with_a_spare_in_each_cluster(p):
    r = Fraction(p)
    result = mesh(4, 6, p)
    assert_chances(result, (r**5 + 5 * r**4 * (1 - r)) ** 6)
    assert (result.spares / result.primaries, result.reliability_without_spares) == (0.25, close(r**24))
    assert_chances(mesh(2, 4, p), brute_cover([[0]] * 4 + [[1]] * 4, [0, 1], p))


@pytest.mark.parametrize(("rows", "columns", "p"), [(2, 2, "0.6"), (1, 3, "0.999999999999"), (3, 1, "0.1")])
def test_a_mesh_with_four_spares_for_each_node_agrees_with_brute_force(rows, columns, p):
    corners = [list(product((i, i + 1), (j, j + 1))) for i in range(rows) for j in range(columns)]
    exact = brute_cover(corners, list(product(range(rows + 1), range(columns + 1))), p)
    assert_chances(mesh(rows, columns, p, spares_per_node=4), exact)


def test_a_larger_mesh_agrees_with_sampling(monkeypatch, caplog):
    exact = mesh(4, 6, 0.65, spares_per_node=4)
    sampled = mesh(6, 4, 0.65, spares_per_node=4, trials=100_000, seed=1)
    assert exact.exact and sampled.reliability_low < exact.reliability < sampled.reliability_high
    monkeypatch.setattr(matching, "MAX_BYTES", 10)
    fallback = mesh(1, 1, 0.5, spares_per_node=4)
    assert not fallback.exact and fallback.reliability_low < 31 / 32 < fallback.reliability_high
    assert "past the limit" in caplog.text


def test_sampling_copes_with_parts_that_never_or_always_fail():
    assert [mesh(2, 2, p, spares_per_node=4, trials=10).reliability for p in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("inputs", "outputs", "p"), [*((1, 3, p) for p in EXTREMES), (2, 2, "0.6"), (3, 2, "0.9")]
)
def test_a_crossbar_agrees_with_brute_force(inputs, outputs, p):
    switches = list(product(range(inputs + 1), range(outputs + 1)))

    def works(state):
        failed = [switch for switch, up in zip(switches, state, strict=True) if not up]
        return any(all(i == row or j == column for i, j in failed) for row, column in switches)

    assert_chances(crossbar(inputs, outputs, p), expectation([p] * len(switches), works))


def test_a_three_by_four_crossbar_needs_all_twelve_switches_unless_it_has_spares():
    result = crossbar(3, 4, "0.999999999999999")
    assert (result.primaries, result.spares) == (12, 8)
    assert result.unreliability == close(4 * 10 * 6 * 1e-45)  # three faults, no two in one line
    assert crossbar(3, 4, 0.9).reliability_without_spares == close(0.9**12)


def test_a_large_crossbar_is_the_same_either_way_round():
    one, other = crossbar(300, 10_000, 0.9999999), crossbar(10_000, 300, 0.9999999)
    assert (one.reliability, one.unreliability) == close((other.reliability, other.unreliability), 1e-9)


def test_a_hypercube_with_a_spare_for_each_half():
    r = Fraction("0.99")
    assert_chances(hypercube(4, 0.99, spares=2), (r**9 + 9 * r**8 * (1 - r)) ** 2)
    assert_chances(hypercube(4, 0.99), r**16)
    assert_chances(hypercube(3, 0.7, spares=2), brute_cover([[0]] * 4 + [[1]] * 4, [0, 1], 0.7))


def test_four_doubled_nodes_cover_the_four_cube():
    result = hypercube(4, 0.95, spares_at=[0, 7, 8, 15])
    assert (result.uncovered, hypercube(4, 0.95, spares_at=[0, 7, 8]).uncovered) == (0, 3)
    half = [[0], [0], [0], [8], [8], [8], [0, 8], [0, 8]]  # 7 and 15 serve the other half alike
    assert_chances(result, brute_cover(half, [0, 8], 0.95) ** 2)


@pytest.mark.parametrize("hosts", [[5], [0, 7], [0, 1, 6]])
def test_doubled_nodes_agree_with_brute_force(hosts):
    near = [[host for host in hosts if (host ^ node).bit_count() <= 1] for node in range(8)]
    assert_chances(hypercube(3, 0.8, spares_at=hosts), brute_cover(near, hosts, 0.8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mesh(3, 4, 0.9), "must be even"),
        (lambda: mesh(4, 4, 0.9, spares_per_node=2), "1 spare or 4"),
        (lambda: mesh(1000, 1000, 0.9, spares_per_node=4), "limit is 65,536"),
        (lambda: crossbar(0, 4, 0.9), "from 1 to"),
        (lambda: crossbar(10**9, 4, 0.9), "limit of 10,000"),
        (lambda: hypercube(99, 0.9), "from 1 to 16"),
        (lambda: hypercube(4, 0.9, spares=3), "power of two"),
        (lambda: hypercube(4, 0.9, spares_at=[16]), "no node 16"),
        (lambda: hypercube(4, 0.9, spares=2, spares_at=[0]), "not both"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ReliabilityError, match=message):
        call()
