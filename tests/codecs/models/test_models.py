"""Every model gives back any stream, whatever it was planned for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goby_codecs.entropy import integers, minimal_binary, rans
from goby_codecs.entropy.logarithm import BIT, log2_each
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models import base, strings, tokens, transforms
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.general import Zstd
from goby_codecs.models.mixed import REPEAT, ByteContext, Mixed
from goby_codecs.models.plain import Buckets, MinimalBinary, Runs
from goby_codecs.models.sources import LINK, SWITCH, TEXT, VALUE, Sources, operand, view_of
from goby_codecs.models.strings import Dictionary, known_strings
from goby_codecs.models.taps import BEFORE, POSITION, ROW, Tap
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.planning.tables import one_table, plan_tabled
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import as_bytes, offsets_of

NUMBER, BACK, WORDS, TURN = (operand(40, view) for view in (VALUE, LINK, TEXT, SWITCH))
PLAIN = MinimalBinary()
SPELLED = strings.Spelled(PLAIN, Zstd(1))
ONE_TABLE = one_table(as_bytes(b"\0\0\1\2a1"), 1)


def texts_of(items):
    return Texts(offsets_of(np.array([len(item) for item in items], np.int64)), as_bytes(b"".join(items)))


class Neighbours(Sources):
    def texts(self, name):
        return texts_of([b"a1"[: row % 3] for row in range(self.rows)])

    def _find_numbers(self, name):
        rows = np.arange(self.rows)
        return np.minimum(rows, rows % 3) if view_of(name) == LINK else rows % 2


def round_trip(write, read, model, stream, rows):
    sink = Sink()
    write(sink, model, stream, Neighbours(rows))
    cursor = Cursor(sink.data)
    result = read(cursor, Neighbours(rows))
    cursor.finish()
    return result, len(sink.data)


NUMBER_MODELS = [
    PLAIN,
    Runs(PLAIN, PLAIN),
    Buckets(None, ONE_TABLE),
    Buckets(-3, ONE_TABLE, 2),
    Adaptive(),
    Adaptive((ModelContext(15, (NUMBER,)), ModelContext()), BACK, centre=5, guess=integers.GUESS_LAST, depth=2),
    Adaptive(guess=integers.GUESS_ZERO, first_new=2),
    transforms.Delta(0, PLAIN),
    transforms.Delta(BACK, PLAIN),
    transforms.Residual(((NUMBER, -(2**62)),), PLAIN),
    transforms.Ranks(PLAIN, PLAIN),
    transforms.Ranks(PLAIN, PLAIN, by_count=True),
    transforms.Decimal("float64", 2, PLAIN, PLAIN),
    transforms.LinkedNumbers(BACK, PLAIN, PLAIN),
]
EDGES = st.sampled_from([-(2**63), 2**63 - 1, 0, 2**56, 2**62])


@pytest.mark.parametrize("model", NUMBER_MODELS, ids=lambda model: type(model).__name__)
@given(
    st.one_of(
        *(st.lists(items, max_size=40) for items in (st.integers(-3, 3), EDGES, st.integers(-(2**63), 2**63 - 1)))
    )
)
def test_numbers(model, values):
    stream = np.array(values, np.int64)
    assert round_trip(base.write_numbers, base.read_numbers, model, stream, len(values))[0].tolist() == values


@pytest.mark.parametrize("model", [Adaptive(depth=2), Buckets(None, ONE_TABLE)], ids=["adaptive", "buckets"])
def test_one_low_value_does_not_cost_the_others(model):
    steps = np.random.default_rng(1).integers(0, 3, 5000)
    plain = round_trip(base.write_numbers, base.read_numbers, model, steps, len(steps))[1]
    steps[2500] = -248_000_000
    result, size = round_trip(base.write_numbers, base.read_numbers, model, steps, len(steps))
    assert np.array_equal(result, steps)
    assert size < plain + 40


BYTE_CONTEXTS = (
    ByteContext(2),
    ByteContext(30, REPEAT | 7, frozenset([Tap(POSITION), Tap(ROW, NUMBER), Tap(BEFORE, WORDS)]), 2),
)
TEXT_MODELS = [
    SPELLED,
    strings.Spelled(PLAIN, ONE_TABLE),
    strings.Spelled(PLAIN, Mixed(BYTE_CONTEXTS, match_order=2)),
    strings.Dictionary(Adaptive(first_new=0), SPELLED),
    strings.LinkedStrings(BACK, PLAIN, SPELLED),
    strings.Copied(WORDS, PLAIN, SPELLED),
    strings.Reversed(TURN, SPELLED),
    *(tokens.Tokens(rule, SPELLED, (PLAIN,)) for rule in range(3)),
]
NAMES = st.from_regex(rb"\A([0-9]{1,25}|0|[0-9a-f]{3,20}|[:aZ\xff]){0,4}\Z") | st.just(b"7:" * 40)


@pytest.mark.parametrize("model", TEXT_MODELS, ids=lambda model: type(model).__name__)
@given(st.lists(st.binary(max_size=30) | st.sampled_from([b"", b"a", b"a1"]) | NAMES, max_size=20))
def test_strings(model, items):
    texts = texts_of(items)
    result = round_trip(base.write_texts, base.read_texts, model, texts, len(items))[0]
    assert (result.bounds.tolist(), result.data.tobytes()) == (texts.bounds.tolist(), b"".join(items))


def test_tables_come_near_the_entropy_and_escape_what_they_never_saw():
    rng = np.random.default_rng(1)
    walk = (rng.choice([0, 1], 200_000, p=[0.9, 0.1]).cumsum() % 20).astype(np.uint8)
    trained = Texts(np.arange(0, len(walk) + 1, 100), walk)
    model = strings.Spelled(PLAIN, plan_tabled(trained, Sources(trained.rows), EFFORTS["default"]))
    result, size = round_trip(base.write_texts, base.read_texts, model, trained, trained.rows)
    assert np.array_equal(result.data, walk)
    assert size < 1.03 * 0.469 * len(walk) / 8
    foreign = Texts(np.array([0, 5003]), rng.integers(0, 256, 5003).astype(np.uint8))
    assert np.array_equal(round_trip(base.write_texts, base.read_texts, model, foreign, 1)[0].data, foreign.data)


@pytest.mark.parametrize("looks_back", [False, True])
@pytest.mark.parametrize("lanes", rans.LANE_COUNTS)
@given(st.sampled_from(rans.PRECISIONS), st.integers(0, 300) | st.just(20_001), st.integers(0, 2**32))
def test_rans_with_any_frequencies(looks_back, lanes, bits, size, seed):
    rng = np.random.default_rng(seed)
    frequencies = np.zeros((4, 256), np.int64)
    frequencies[:, :6] = rng.multinomial((1 << bits) - 1, rng.dirichlet([0.2] * 6, 4))
    data, side = rng.integers(0, 7, size, np.uint8), rng.integers(0, 4, size, np.uint16)
    past = rng.integers(0, 4, looks_back << 16, np.uint16)
    contexts = rans.Contexts(side, past, rng.integers(0, 4, 8, np.uint8))
    coded = rans.encode(data, contexts, rans.encoding_entries(frequencies, bits), lanes)
    entries = rans.decoding_entries(frequencies, bits)
    assert np.array_equal(rans.decode(coded, contexts, entries, lanes), data)
    for wrong in (coded[:-1], coded + bytes(4 * size + 1)):
        with pytest.raises(DamagedArchiveError, match="rANS"):
            rans.decode(wrong, contexts, entries, lanes)


@pytest.mark.parametrize("looks_back", [False, True])
def test_rans_gives_the_same_bytes_whatever_its_blocks(looks_back, monkeypatch):
    rng, frequencies = np.random.default_rng(1), np.zeros((4, 256), np.int64)
    frequencies[:, :6] = rng.multinomial(1023, rng.dirichlet([1] * 6, 4))
    data, side = rng.integers(0, 7, 20_001, np.uint8), rng.integers(0, 4, 20_001, np.uint16)
    contexts = rans.Contexts(side, rng.integers(0, 4, looks_back << 16, np.uint16), rng.integers(0, 4, 8, np.uint8))
    whole = rans.encode(data, contexts, entries := rans.encoding_entries(frequencies, 10), 32)
    monkeypatch.setattr(rans, "_BYTES_PER_BLOCK", 1 << 10)
    assert rans.encode(data, contexts, entries, 32) == whole


def test_minimal_binary_gives_the_first_values_shorter_codes():
    # Of five values, 0 to 2 take two bits; 3 is 11 then 0, and 4 is 11 then 1.
    assert minimal_binary.encode(np.array([0, 1, 2, 3, 4]), 4) == bytes([0b11_10_01_00, 0b111_0])


def test_fixed_point_logarithms():
    values = np.array([1, 2, 3, 1000, 123_456_789])
    assert np.abs(log2_each(values) / BIT - np.log2(values)).max() < 0.001


def test_tables_count_towards_the_depth_of_models():
    table = b""
    for _ in range(400):
        sink = Sink()
        sink.number(1)
        sink.number(Dictionary.id)
        sink.table(table)
        table = bytes(sink.data)
    with pytest.raises(DamagedArchiveError, match="depth of models"):
        known_strings(table)
