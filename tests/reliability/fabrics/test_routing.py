from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reliability import ReliabilityError
from reliability.fabrics import hypercube_route

LINKS = [(a, a ^ 1 << bit) for a in range(16) for bit in range(4)]


def test_without_faults_each_differing_dimension_is_crossed_once():
    route = hypercube_route(4, 0b1110, 0b0010)
    assert (route.path, route.distance) == ((0b1110, 0b1010, 0b0010), 2)
    assert hypercube_route(4, 0b1110, 0b0010, failed_nodes=[0b1010]).path == (0b1110, 0b0110, 0b0010)


@pytest.mark.parametrize("link", [(8, 9), (4, 6), (10, 14), (3, 11)])
def test_a_failed_link_of_any_dimension_costs_two_more_hops(link):
    assert len(hypercube_route(4, *link).path) == 2
    assert len(hypercube_route(4, *link, failed_links=[link]).path) == 4


@pytest.mark.parametrize(
    ("failed", "walk"),
    [
        ([0b011], (0b000, 0b001, 0b101, 0b111)),
        ([0b001, 0b101], (0b000, 0b010, 0b011, 0b111)),
        ([0b011, 0b101], (0b000, 0b001, 0b000, 0b010, 0b110, 0b111)),
    ],
)
def test_around_failed_nodes_of_the_three_cube(failed, walk):
    assert hypercube_route(3, 0b000, 0b111, failed_nodes=failed).walk == walk


@settings(max_examples=150)
@given(st.integers(0, 15), st.sets(st.integers(0, 15), max_size=8), st.sets(st.sampled_from(LINKS)))
def test_a_packet_arrives_whenever_a_path_exists(target, nodes, links):
    usable = {(a, b) for a, b in LINKS if not {a, b} & nodes and not {(a, b), (b, a)} & links}
    seen = {0} - nodes
    while more := {b for a, b in usable if a in seen} - seen:
        seen |= more
    route = hypercube_route(4, 0, target, failed_nodes=nodes, failed_links=links)
    assert route.delivered == (target in seen)
    assert {*pairwise(route.walk), *pairwise(route.path)} <= usable
    assert route.path[:1] + route.path[-1:] == ((0, target) if route.delivered else ())


def test_a_link_that_does_not_exist_is_refused():
    with pytest.raises(ReliabilityError, match="no link joins 0 and 3"):
        hypercube_route(3, 0, 7, failed_links=[(0, 3)])
