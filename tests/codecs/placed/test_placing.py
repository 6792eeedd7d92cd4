"""Where reads are placed, and the index that places them."""

import logging
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goby_codecs.placed import index_file
from goby_codecs.placed.placing import place
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import as_bytes, offsets_of
from goby_py.plugins.codec import Resources
from goby_py.sequences.reference import NeededSequences, Reference
from support.sequences import fasta, genome, reverse_complement, save

REPEAT = genome(200, 5)
GENOME = genome(3000) + REPEAT + genome(3000, 2) + REPEAT + "G" * 60 + genome(1541, 3)


def index_of(path, memory=Resources.memory):
    reference = Reference(path)
    return index_file.open_index(NeededSequences(reference.describe_files(), reference), Resources(memory=memory))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return save(tmp_path_factory.mktemp("placed") / "ref.fa", fasta({"a": GENOME[:1001], "b": GENOME[1001:].lower()}))


@pytest.fixture(scope="module")
def index(reference):
    return index_of(reference)


def texts(reads):
    return Texts(offsets_of(np.array(list(map(len, reads)), np.int64)), as_bytes("".join(reads).encode()))


def blocks(index, *sides):
    """By side: the start, length and place of each block."""
    found = place(index, list(map(texts, sides)))
    return [list(zip(*(part.tolist() for part in side), strict=True)) for side in found]


def unlike(bases):
    return bases.translate(str.maketrans("ACGT", "CGTA"))


def with_errors(bases, places):
    return "".join(unlike(base) if at in places else base for at, base in enumerate(bases))


@pytest.mark.parametrize(
    ("read", "expected"),
    [
        (GENOME[:100], [(0, 100, 0)]),
        (GENOME[-100:], [(0, 100, len(GENOME) - 100)]),
        (GENOME[950:1050], [(0, 100, 950)]),
        (reverse_complement(GENOME[:100]), [(0, 100, -100)]),
        (with_errors(GENOME[500:600], {5, 50, 90}), [(0, 100, 500)]),
        (GENOME[500:550] + "N" + GENOME[551:600], [(0, 100, 500)]),
        (unlike(GENOME[480:500]) + GENOME[500:560] + unlike(GENOME[560:590]), [(20, 60, 500)]),
        ("ACGTA" + GENOME[:50], [(5, 50, 0)]),
        (GENOME[500:560] + unlike(GENOME[560:570]) + "G" * 40, [(0, 60, 500)]),
        (GENOME[-50:] + "A" * 30, [(0, 50, len(GENOME) - 50)]),
        (GENOME[500:550] + "NN" + GENOME[550:600], [(0, 50, 500), (52, 50, 550)]),
        (GENOME[500:550] + "N" + reverse_complement(GENOME[2000:2070]), [(0, 50, 500), (51, 70, -2070)]),
        (genome(100, 9), []),
        ("N" * 100, []),
        ("", []),
    ],
    ids=lambda value: None if isinstance(value, list) else value[:12],
)
def test_a_read_has_these_blocks(index, read, expected):
    assert blocks(index, [read]) == [expected]


@pytest.mark.parametrize("gap", [1, 3, 20, 900])
@pytest.mark.parametrize("cut", [20, 50, 80])
def test_a_deletion_or_an_intron_is_crossed(index, cut, gap):
    (first, second), *_ = blocks(index, [GENOME[500 : 500 + cut + 10] + GENOME[510 + cut + gap : 620 + gap]])
    assert (first[0], first[2], second[2] - second[0], first[1] + second[1]) == (0, 500, 500 + gap, 120)


@pytest.mark.parametrize("copy", [3000, 6200])
def test_a_mate_in_a_repeat_takes_the_copy_beside_its_partner(index, copy):
    first, mate = GENOME[copy - 200 : copy - 100], reverse_complement(REPEAT[50:150])
    assert blocks(index, [first], [mate]) == [[(0, 100, copy - 200)], [(0, 100, -copy - 150)]]
    assert blocks(index, [mate], [first]) == [[(0, 100, -copy - 150)], [(0, 100, copy - 200)]]


def test_a_mate_without_a_seed_is_found_beside_its_partner(index):
    mate = reverse_complement(with_errors(GENOME[800:900], range(12, 90, 15)))
    assert blocks(index, [mate]) == [[]]
    assert blocks(index, [GENOME[500:600]], [mate])[1] == [(0, 100, -900)]


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_blocks_are_in_order_within_their_reads_and_the_text(index, seed):
    rng = random.Random(seed)
    starts = [0, len(GENOME) - 40, *rng.sample(range(len(GENOME)), 3)]
    pieces = [GENOME[start : start + rng.randrange(90)] for start in starts]
    pieces += [*map(reverse_complement, pieces), "N", "A" * 30, genome(7, seed)]
    sides = [["".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(6)] for _ in range(2)]
    for reads, found in zip(sides, blocks(index, *sides), strict=True):
        bounds, stop = texts(reads).bounds, 0
        for start, length, at in found:
            assert stop <= start < start + length <= bounds[bounds > start][0]
            assert 0 <= (at if at >= 0 else -at - length) <= len(GENOME) - length
            stop = start + length


@pytest.fixture
def caches(monkeypatch):
    monkeypatch.setattr(index_file, "LEAST_CACHED_BASES", 0)
    monkeypatch.setattr(index_file, "_LEAST_PART", 640)


def same(one, other):
    return np.array_equal(one.table, other.table) and one.text[: len(other.text)].tobytes() == other.text.tobytes()


def test_the_index_is_the_same_however_little_memory_builds_it(reference, index, caches):
    assert same(index_of(reference, memory=1), index)


def test_the_index_is_built_once_for_the_same_bases(reference, index, caches, cache, tmp_path, monkeypatch):
    index_of(reference)
    monkeypatch.setattr(index_file, "make_buckets", pytest.fail)
    assert same(index_of(save(tmp_path / "other.fa", fasta({"whole": GENOME}, 70))), index)
    assert [path.suffix for path in (cache / "seeds").iterdir()] == [".seeds"]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:99] + data[100:] + b"x"]
)
def test_a_damaged_index_and_the_remains_of_a_killed_build_are_replaced(reference, index, caches, cache, damage):
    index_of(reference)
    (path,) = (cache / "seeds").iterdir()
    path.write_bytes(damage(whole := path.read_bytes()))
    save(f"{path}.0123abcd.partial", whole[:50])
    assert same(index_of(reference), index)
    assert [other.read_bytes() for other in (cache / "seeds").iterdir()] == [whole]


def test_a_cache_that_cannot_be_written_is_done_without(reference, index, caches, cache, caplog):
    save(cache, "not a folder")
    with caplog.at_level(logging.WARNING, "goby_py"):
        assert same(index_of(reference), index)
    assert "set XDG_CACHE_HOME" in caplog.text
