"""The models of values for each base: they give back anything, and reach the entropy of simulated instruments."""

import random
import re
from itertools import cycle, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import read_texts, write_texts
from goby_codecs.models.general import Zstd
from goby_codecs.models.per_base import clues
from goby_codecs.models.per_base.clues import Clue, Clues, Track
from goby_codecs.models.per_base.modifications import Modifications, Parts
from goby_codecs.models.per_base.moves import Moves
from goby_codecs.models.per_base.words import Flows, Words
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.sources import SIZE, SWITCH, TEXT, Sources, operand, stream_of, view_of
from goby_codecs.models.strings import Spelled
from goby_codecs.planning.effort import EFFORTS, are_reads
from goby_codecs.planning.flows import find_flows
from goby_codecs.planning.string_search import plan_strings
from goby_py.columns.packed import Texts
from goby_py.columns.widths import narrow_lists, widen_lists
from goby_py.kernels.arrays import as_bytes, offsets_of

BASES, STRAND = operand(41, TEXT), operand(40, SWITCH)
PLAIN = MinimalBinary()
SPELLED = Spelled(PLAIN, Zstd(1))
ORDER = b"TACGTACGTCTGAGCATCGATCGATGTACAGC"


def texts_of(items):
    return Texts(offsets_of(np.array([len(item) for item in items], np.int64)), as_bytes(b"".join(items)))


def turned(items):
    return [item[::-1] if row % 2 else item for row, item in enumerate(items)]


class Reads(Sources):
    """The columns are given in the order of sequencing. Odd rows are on the reverse strand."""

    def __init__(self, *columns):
        super().__init__(len(columns[0]))
        self.columns = {41 + place: texts_of(turned(column)) for place, column in enumerate(columns)}

    def candidates(self):
        return [STRAND, *(operand(stream, TEXT) for stream in self.columns)]

    def texts(self, name):
        return self.columns[stream_of(name)]

    def _find_numbers(self, name):
        return self.texts(name).lengths if view_of(name) == SIZE else np.arange(self.rows) % 2


def coded_bits(items, sources, model=None, profile="default"):
    texts, sink = texts_of(items), Sink()
    write_texts(sink, model or plan_strings(texts, sources, EFFORTS[profile].for_only_chunk()).model, texts, sources)
    found = read_texts(cursor := Cursor(sink.data), sources)
    cursor.finish()
    assert [found.item(row) for row in range(found.rows)] == items
    return 8 * len(sink.data)


@pytest.fixture(scope="module")
def reads():
    rng = random.Random(1)
    return [bytes(rng.choices(b"ACGT", k=rng.randrange(500, 1500))) for _ in range(60)]


def test_clues_have_the_values_of_the_specification():
    found = Clues(np.array([0, 5, 8]), Reads([b"AAACG", b"GGT"]), STRAND, np.array([7, 9], np.uint8))
    track = Track(BASES, 2)
    assert found.values(Clue(clues.BYTE, track, -1)).tobytes() == b"\0AAACGGG"
    assert found.values(Clue(clues.BYTE, Track(BASES, 1))).tobytes() == b"GCAAATGG"
    assert found.values(Clue(clues.RUN, track)).tolist() == [32, 17, 2, 0, 0, 16, 1, 0]
    assert found.values(Clue(clues.TRIPLET, track)).tolist() == [0, 16, 52, 61, 63, 47, 0, 0]
    assert found.values(Clue(clues.PLACE, Track(turn=2))).tolist() == [0, 1, 2, 3, 4, 2, 1, 0]
    assert found.values(Clue(clues.CLASS, offset=1)).tolist() == [7, 7, 7, 7, 9, 9, 9, 0]


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.randoms())
def test_folding_twice_gives_the_bytes_back(lengths, rng):
    read = b"".join(bytes([letter]) * length for letter, length in zip(cycle(b"AC"), lengths))
    runs = Clues(np.array([0, len(read)]), Reads([read]), 0).values(Clue(clues.RUN, Track(BASES)))
    data = as_bytes(random.Random(rng.random()).randbytes(len(read)))
    assert clues.fold(clues.fold(data, runs), runs).tobytes() == data.tobytes()


@pytest.mark.parametrize("lie", [list, turned, lambda items: [item[::-1] for item in items]], ids=["fi", "tp", "ri"])
def test_values_that_follow_the_bases_cost_their_noise_whichever_way_they_lie(reads, lie):
    rng = np.random.default_rng(2)

    def kinetics(read):
        codes = as_bytes(read) >> 1 & 3
        return (16 * codes + 4 * np.roll(codes, 5) + rng.integers(0, 4, len(read))).astype(np.uint8).tobytes()

    assert coded_bits(lie([kinetics(read) for read in reads]), Reads(reads)) < 2.4 * sum(map(len, reads))


def test_a_value_follows_another_tag(reads):
    rng = np.random.default_rng(3)
    first = [rng.integers(0, 8, len(read), np.uint8) for read in reads]
    second = [(9 * values + rng.integers(0, 2, len(values), np.uint8)).tobytes() for values in first]
    assert coded_bits(second, Reads(reads, [values.tobytes() for values in first])) < 1.1 * sum(map(len, reads))


@pytest.mark.parametrize("profile", ["default", "max"])
def test_the_second_half_of_a_mirrored_homopolymer_is_free(profile):
    rng, reads, values, drawn = random.Random(4), [], [], 0
    for _ in range(50):
        halves = [bytes(rng.choices(b"#5?I", k=rng.randrange(1, 4))) for _ in range(rng.randrange(100, 200))]
        reads.append(b"".join(bytes([letter]) * 2 * len(half) for letter, half in zip(cycle(b"ACGT"), halves)))
        values.append(b"".join(half + half[::-1] for half in halves))
        drawn += sum(map(len, halves))
    assert coded_bits(turned(values), Reads(reads), profile=profile) < 2.2 * drawn


def signals(rng, read, unit):
    found = [unit * rng.randrange(2) for _ in range(8)]
    while read:
        run = len(read) - len(read := read.lstrip(bytes([ORDER[len(found) % len(ORDER)]])))
        found.append(unit * run + rng.randrange(8))
    return np.array(found, "<u2").tobytes()


@pytest.mark.parametrize("unit", [100, 256])
def test_flow_signals_cost_their_noise(reads, unit):
    rng = random.Random(5)
    short = [read[: len(read) // 4] for read in reads]
    values = [signals(rng, read, unit) for read in short]
    assert find_flows(texts_of(values), Reads(short))[:2] == (ORDER, unit)
    assert coded_bits(values, Reads(short)) < 3.25 * sum(map(len, values)) / 2


@given(
    st.lists(st.tuples(st.binary(max_size=140), st.text("ACGTN", max_size=30)), min_size=1, max_size=4), st.booleans()
)
def test_words_give_back_any_strings(rows, is_even):
    items, sources = [item * (1 + is_even) for item, _ in rows], Reads([read.encode() for _, read in rows])
    for flows in (Flows(), Flows(b"TACG", 100, STRAND, Track(BASES, 2))):
        coded_bits(items, sources, Spelled(PLAIN, Words(flows, Zstd(1), PLAIN)))


def test_a_move_table_costs_the_noise_in_its_stays(reads):
    rng = random.Random(7)
    tables = [b"\5" + b"".join(bytes(base % 7 + rng.randrange(2)) + b"\1" for base in read) for read in reads]
    assert coded_bits(tables, Reads(reads)) < 1.1 * sum(map(len, reads))


@given(
    st.lists(st.lists(st.sampled_from([b"\0", b"\1", b"\1", bytes(255), b"\6"]), max_size=6), min_size=1, max_size=4)
)
def test_moves_give_back_any_strings(rows):
    items = [b"".join(pieces) for pieces in rows]
    coded_bits(items, Reads(items), Spelled(PLAIN, Moves(PLAIN, Zstd(1))))


def listed(read, letter, places):
    numbers = [read[:at].count(letter) for at in places]
    return b"".join(b",%d" % (number - before - 1) for before, number in pairwise([-1, *numbers]))


def test_lists_of_every_cpg_are_free(reads):
    def tag(read):
        sites = [found.start() for found in re.finditer(b"CG", read)]
        own, other = listed(read, b"C", sites), listed(read, b"G", [at + 1 for at in sites])
        return b"C+h?%s;C+m?%s;G-m%s;" % (own, own, other)

    assert coded_bits([tag(read) for read in reads], Reads(reads)) < 8 * 120


def test_skips_count_the_sites_of_the_motif():
    parts = Parts.of(texts_of([b"C+m,2,0;A+a,0,0;", b"C+m,1"]), texts_of([b"CGCACGCGATCG", b"CGCG"]))
    assert parts.sound.tolist() == [True, False]
    assert (parts.rules.tolist(), parts.counts.tolist(), parts.gaps.tolist()) == ([ord("G"), 0], [2, 2], [1, 0, 0, 0])


PIECES = st.sampled_from([b"C+m", b"G-m?", b"N", b";", b";", b",0", b",0", b",1", b",2", b",", b",07", b",9999999999"])


@given(st.lists(st.tuples(st.lists(PIECES, max_size=9), st.text("CGA", max_size=20)), min_size=1, max_size=5))
def test_modifications_give_back_any_strings(rows):
    model = Modifications(STRAND, Track(BASES, 2), PLAIN, SPELLED, PLAIN, PLAIN, PLAIN, SPELLED)
    sources = Reads([read.encode() for _, read in rows])
    for start, end in ((b"", b""), (b"C+m", b";")):
        coded_bits([start + b"".join(pieces) + end for pieces, _ in rows], sources, model)


def test_a_long_string_that_recurs_is_stored_once(reads):
    rng = random.Random(6)
    values = [rng.randbytes(len(read)) for read in reads]
    values[-4:] = values[:4]
    assert coded_bits(values, Reads(reads)) < 8 * (sum(map(len, values[:-4])) + 300)


def test_reads_of_one_length_get_no_search_for_guides():
    assert not are_reads(texts_of([bytes(151)] * 60 + [bytes(length) for length in range(50, 150)]))
    assert are_reads(texts_of([bytes(length) for length in range(100, 300)]))


@pytest.mark.parametrize("element", [np.dtype(name) for name in ("i1", "u1", "<i2", "<u2", "<i4", "<u4")], ids=str)
def test_lists_in_their_own_width(element):
    low, high = int(np.iinfo(element).min), int(np.iinfo(element).max)
    values, starts, counts = np.array([low, high, 1, low - 1, high + 1]), np.array([0, 3, 4]), np.array([3, 1, 1])
    strings, misfits = narrow_lists(values, starts, counts, element)
    assert (strings.item(0), misfits.tolist()) == (values[:3].astype(element).tobytes(), [False, True, True])
    widen_lists(back := np.zeros(5, np.int64), starts, strings.data, strings.bounds[:-1], counts, element)
    assert back.tolist() == [low, high, 1, high, low]
