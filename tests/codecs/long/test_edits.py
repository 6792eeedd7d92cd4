import random
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goby_codecs.dna.codes import CODES
from goby_codecs.edits.aligner import CODE_BITS, DELETION, REVERSE, SUBSTITUTION, align
from goby_codecs.edits.coding import read_edited, write_edited
from goby_codecs.edits.seeds import build_index, find_seeds
from goby_codecs.edits.text import PackedText
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import as_bytes, offsets_of
from goby_py.parallel.pipeline import Pipeline
from support.overlapping import with_errors
from support.sequences import genome, reverse_complement

BASES = genome(1000) + "CAAAAAT" + genome(1500, 2) + "AC" * 60 + genome(1373, 3)


def packed(bases):
    return PackedText.of(CODES[as_bytes(bases.encode())])


TEXT = packed(BASES)


def aligned(read):
    return align(TEXT, build_index(TEXT, 1 << 20, Pipeline(1)), packed(read), np.array([0, len(read)]))


def written(reads):
    texts = Texts(offsets_of(np.array(list(map(len, reads)), np.int64)), as_bytes("".join(reads).encode()))
    write_edited(sink := Sink(), texts, TEXT.gather, partial(align, TEXT, build_index(TEXT, 1 << 20, Pipeline(1))), 0)
    return bytes(sink.data), texts.bounds


@given(st.lists(st.lists(st.integers(0, 3), max_size=70), max_size=6))
def test_a_packed_text_gives_back_what_was_appended(parts):
    text, whole = PackedText(), [code for part in parts for code in part]
    for part in parts:
        text.append(np.array(part, np.uint8))
    third = len(whole) // 3
    assert text.codes(third, len(whole)).tolist() == whole[third:]
    assert text.gather(np.array([third, 0]), np.array([third, third])).tolist() == [
        *whole[third : 2 * third],
        *whole[:third],
    ]


@pytest.mark.parametrize("reverse", [False, True])
def test_both_strands_spell_their_edits_alike(reverse):
    other = "ACGT".index(BASES[700]) ^ 1
    read = BASES[500:700] + "ACGT"[other] + BASES[701:1001] + "AA" + BASES[1001:2700]
    stretches, edits = aligned(reverse_complement(read) if reverse else read)
    assert stretches[:, : REVERSE + 1].tolist() == [[0, 2202, 500, 2700, reverse]]
    # Both inserted bases follow the homopolymer.
    assert edits.tolist() == [700 << CODE_BITS | SUBSTITUTION + other, 1006 << CODE_BITS, 1006 << CODE_BITS | 4]


def test_a_deletion_is_at_the_end_of_its_homopolymer():
    assert aligned(BASES[600:1001] + BASES[1002:1400]).edits.tolist() == [1005 << CODE_BITS | DELETION]


def test_a_chimera_is_two_stretches():
    stretches = aligned(BASES[:800] + reverse_complement(BASES[3000:])).stretches
    assert np.abs(stretches[:, :4] - [[0, 800, 0, 800], [800, 1800, 3000, 4000]]).max() <= 3
    assert stretches[:, REVERSE].tolist() == [0, 1]


@pytest.mark.parametrize("rarity", [4, 6])
def test_both_strands_have_the_same_seeds(rarity):
    own, other = (find_seeds(packed(bases), 0, len(BASES), 15, rarity) for bases in (BASES, reverse_complement(BASES)))
    assert own.keys.tolist() == other.keys.tolist()[::-1]
    assert (own.spots + other.spots[::-1] == 2 * (len(BASES) - 15) + 1).all()
    assert 0.7 < (len(own.keys) << rarity) / len(BASES) < 1.3


PARTS = st.one_of(
    st.text("ACGTNacgtn", max_size=40),
    st.builds(
        lambda start, length, rate, change: change(with_errors(BASES[start:][:length], rate, random.Random(start))),
        st.sampled_from([0, 1, 700, 2400, 3500]),
        st.integers(0, 4000),
        st.sampled_from([0, 0.01, 0.1, 0.25]),
        st.sampled_from([str, reverse_complement, str.lower]),
    ),
)


@settings(max_examples=150)
@given(st.lists(st.lists(PARTS, max_size=4).map("".join), min_size=1, max_size=5))
def test_any_reads_come_back(reads):
    data, bounds = written(reads)
    assert read_edited(cursor := Cursor(data), bounds, TEXT.gather).tobytes().decode() == "".join(reads)
    assert cursor.at_end


def test_a_read_that_the_text_does_not_hold_is_damage():
    data, bounds = written([BASES[3000:]])
    with pytest.raises(DamagedArchiveError, match="lies outside"):
        read_edited(Cursor(data), bounds, packed(BASES[:-1]).gather)
