import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raidsim import check_fragment, decode_fragments, encode_fragments, repair, repair_fragment
from raidsim.errors import DataLoss, InvalidInput
from raidsim.shards import TooFewShards
from tests.raidsim.shards.helpers import contents, decoded, flipped, sample


@given(st.binary(max_size=300), st.integers(1, 6), st.integers(0, 4), st.randoms(use_true_random=False))
def test_any_k_fragments_give_the_data_and_any_other_fragment(data, k, m, random):
    fragments = encode_fragments(data, k, m)
    survivors, index = random.sample(fragments, k), random.randrange(k + m)
    assert decode_fragments(survivors) == data
    assert repair_fragment([None, *survivors], index) == fragments[index]
    assert check_fragment(fragments[index]) == index


def test_every_loss_of_five_at_ten_plus_five_decodes():
    fragments = encode_fragments(data := sample(700), 10, 5)
    assert {decode_fragments(survivors) for survivors in itertools.combinations(fragments, 10)} == {data}


def test_the_survivors_that_defeat_a_plain_vandermonde_matrix_decode():
    fragments = encode_fragments(data := sample(3_000_000), 10, 10)
    assert decode_fragments(fragments[index] for index in (0, 1, 2, 3, 4, 6, 7, 10, 12, 15)) == data


def test_a_fragment_checks_every_one_of_its_bytes():
    fragment = encode_fragments(b"some data", 2, 1)[2]
    for offset in range(len(fragment)):
        for damaged in (flipped(fragment, offset), fragment[:offset], fragment + bytes(offset + 1)):
            with pytest.raises(DataLoss):
                check_fragment(damaged)


def test_corrupt_and_foreign_fragments_are_never_used():
    fragments, others = encode_fragments(b"a" * 999, 3, 2), encode_fragments(b"b" * 999, 3, 2)
    bad = [flipped(fragments[0], 200), others[1], *fragments[2:]]
    assert decode_fragments(bad) == b"a" * 999
    assert repair_fragment(bad, 0) == fragments[0]
    for few in (bad[:4], [], [None, b"junk"]):
        with pytest.raises(TooFewShards):
            decode_fragments(few)


def test_equal_calls_give_equal_fragments_from_any_buffer():
    array = np.arange(600, dtype=np.uint16).reshape(20, 30)
    fragments = encode_fragments(array, 3, 2)
    assert fragments == encode_fragments(array.tobytes(), 3, 2)
    assert decode_fragments([np.frombuffer(each, np.uint8) for each in fragments[2:]]) == array.tobytes()


def test_fragments_saved_to_files_are_shard_files(tmp_path):
    fragments = encode_fragments(b"some data", 2, 1)
    for index in (0, 2):
        (tmp_path / str(index)).write_bytes(fragments[index])
    assert decoded(tmp_path) == b"some data"
    repair(tmp_path)
    assert contents(tmp_path)["data.1_3.kpm"] == fragments[1]


def test_mistakes_are_named():
    fragments = encode_fragments(b"some data", 2, 1)
    with pytest.raises(InvalidInput, match="not str"):
        encode_fragments("text", 2, 1)
    with pytest.raises(InvalidInput, match="list of fragments"):
        decode_fragments(fragments[0])
    with pytest.raises(InvalidInput, match="no shard 3"):
        repair_fragment(fragments, 3)
