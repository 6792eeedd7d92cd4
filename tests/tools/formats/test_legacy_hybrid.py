"""Hybrid chunks, .perm files, and the conversion of entries a chunk at a time.

With HYBRID_MATRIX=FOLDER, Java writes each sample in every way, and each BAM in the folder. Its files stay there.
"""

import hashlib
import os
import struct
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import goby_py
from goby_py.columns.batch import Batch
from goby_py.descriptors.schema import Schema
from goby_py.schemas.legacy_alignments_pb2 import EntriesHeader, Entry
from goby_py.sequences.reference import NeededSequences, Reference
from goby_tools.formats.legacy.chunks import cut_chunks
from goby_tools.formats.legacy.entries import entries_of
from goby_tools.formats.legacy.entries_to_records import Joiner
from goby_tools.formats.legacy.unspliced.records import UnsplicedRecords
from goby_tools.formats.messages import LeftOut
from support.commands import CORPUS, corpus
from support.hybrid import by_hand, java
from support.hybrid.by_hand import LISTS, coded, payload, save
from support.hybrid.java import Way
from support.legacy import side_file

FOLDER = os.environ.get("HYBRID_MATRIX")
CODES = {"gzip": 0xFF, "hybrid-1": 0xFE, "hybrid-2": 0xFB}
ALL = "".join(java.KEPT)
OTHER_MODELS = [Way("hybrid-1", "c", model="order_one"), Way("hybrid-1", "c", model="plus")]
PERMUTED = Way("hybrid-1", permuted=True)


def every_way(kept):
    return [Way(codec, kept, *switches) for codec in list(CODES)[1:] for switches in product([True, False], repeat=2)]


def matrix():
    """Return the ways for each source. The usual two have pairs and spliced reads."""
    samples = CORPUS / "alignments" / "goby-paper"
    if not FOLDER:
        return {
            samples / "HZFWPTI.sam.gz": [Way("hybrid-2", "c", False, False), *OTHER_MODELS, PERMUTED],
            samples / "EJOYQAZ.sam.gz": [Way("hybrid-1", ALL, False), Way("hybrid-2", "", True, False)],
        }
    ways = every_way("") + every_way(ALL)
    more = [*OTHER_MODELS, *(Way("hybrid-1", kept) for kept in ALL)]
    # Java fails to permute some of the samples.
    found = {path: ways + more + [PERMUTED] * (path.name == "HZFWPTI.sam.gz") for path in samples.glob("*.sam.gz")}
    return dict(sorted(found.items())) | dict.fromkeys(Path(FOLDER).glob("*.bam"), ways)


MATRIX = matrix()


def jobs(source):
    size = 100_000 if source.suffix == ".bam" else 1500
    return [(source, way, size) for hybrid in MATRIX[source] for way in (hybrid.plain, hybrid)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    corpus("alignments/goby-paper/*")
    if FOLDER:
        return FOLDER
    java.write(made := tmp_path_factory.mktemp("java"), [job for source in MATRIX for job in jobs(source)])
    return made


def digest(gobypy, path):
    assert gobypy("compress", path, "-fo", "a.goby", "--codec", "none").err == ""
    found = hashlib.sha256()
    with goby_py.open("a.goby") as archive:
        for batch in archive.batches():
            found.update(batch.serialized)
    return found.hexdigest()


def entries(path):
    chunks = cut_chunks([Path(path).read_bytes()])
    return [entry for chunk in chunks for entry in entries_of(chunk, LeftOut()).messages(Entry)]


def rows(gobypy):
    error = gobypy("compress", "in.entries", "-fo", "a.goby", "--codec", "zstd").err
    return [line.split("\t") for line in gobypy("view", "a.goby").text.splitlines()], error


def refusal(gobypy):
    return gobypy("compress", "in.entries", "-o", "a.goby", "--codec", "zstd", fails=True).err


# One test has all the usual sources, so that Java starts once however the tests are shared out.
@pytest.mark.parametrize(
    "sources", [[source] for source in MATRIX] if FOLDER else [list(MATRIX)], ids=lambda sources: sources[0].name
)
def test_hybrid_files_give_the_records_that_gzip_files_do(gobypy, folder, sources):
    for source in sources:
        java.write(folder, jobs(source))
        found = {}
        for _, way, _ in dict.fromkeys(jobs(source)):
            path = java.base(folder, source, way).with_suffix(".entries")
            codes = [chunk.code for chunk in cut_chunks([path.read_bytes()])]
            assert len(codes) > 1 and set(codes) == {CODES[way.codec]}, path
            assert path.with_suffix(".perm").exists() == way.permuted, path
            found[way] = digest(gobypy, path)
            assert found[way] == found[way.plain], path


def test_the_hybrid_sample_has_the_entries_of_its_gzip_file(gobypy):
    plain, hybrid = corpus("legacy-goby/HZFWPTI-gzip.entries", "legacy-goby/HZFWPTI-hybrid-1.entries")
    assert entries(hybrid) == entries(plain)
    assert digest(gobypy, hybrid) == digest(gobypy, plain)


@pytest.mark.parametrize("version", [10, 11, 12, 13])
def test_each_version(gobypy, version):
    save(payload(coded(version=version)))
    assert [" ".join(row) for row in rows(gobypy)[0]] == [
        "a 99 chr1 11 60 2S6M = 21 16 TG===C== ()III?II NM:i:1 MD:Z:3A2",
        "8 147 chr1 13 255 2M1D3M = 501 0 ===== * MD:Z:2^G3",
        '7 147 chr1 21 255 2M1D3M = 11 -15 ===== "#$$$ MD:Z:2^G3',
    ]
    assert [entry.differences[0].cycle for entry in entries("in.entries")] == [6, 3, 3]


GOOD = payload(coded())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (payload(coded(version=9)), "version 9 of the hybrid codec is not supported, only 10 to 13"),
        (payload(coded(version=14)), "version 14 of the hybrid codec is not supported"),
        (payload(coded(model=3)), "symbol model 3 of the hybrid codec is unknown"),
        (GOOD[:3], "its coded part ends at byte 8, and it has only 3"),
        (GOOD[:30], "and it has only 30"),
        (GOOD[:20] + b"\xaa" + GOOD[21:], "the checksum does not match"),
        (GOOD[:-9], "the gzip data is cut short"),
        (payload(coded()[:-3]), "the coded bits are cut short"),
        (payload(bytes(20)), "a number of over 32 bits"),
        (payload(coded(LISTS | {3: [8]})), "list of query_length: expected 2 items, found 1"),
        (payload(coded(LISTS | {21: [1, 1]})), "its templates do not make up its 3 entries"),
        (payload(coded(LISTS | {21: [4, 2]}, has_multiplicities=True)), "Goby added its multiplicities"),
        (payload(coded(LISTS | {14: [5, 0]})), "expected 2 positions, found 1"),
        (payload(coded(LISTS | {13: [-1, 3]})), "expected differences from zero up, found -1"),
        (payload(coded(LISTS | {34: [0, 0, 2**29]})), "add up to 536,870,912, which is past the limit"),
        (payload(coded(LISTS | {44: [4, -1, 1]})), "a mate link leads past the entries of its query"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_chunks(gobypy, content, message):
    save(content)
    error = refusal(gobypy)
    assert "in.entries: chunk at byte 0: " in error and message in error


def test_clip_qualities_that_cannot_be_told_apart_are_left_out(gobypy):
    save(payload(coded(LISTS | {45: [7]})))
    found, error = rows(gobypy)
    assert found[0][9:11] == ["TG===C==", "IIIII?II"]
    assert "left out: qualities of soft clips" in error


@pytest.mark.usefixtures("gobypy")
def test_multiplicities_where_each_entry_is_its_own_template():
    lists = LISTS | {number: [*LISTS[number], LISTS[number][-1]] for number in (*range(3, 8), *range(9, 14))}
    lists |= {number: [*LISTS[number], LISTS[number][-1]] for number in (*range(15, 19), *range(36, 40))}
    lists |= {14: [5, 0, 4, 1], 21: [1, 5, 2]}
    save(payload(coded(lists, has_multiplicities=True), [*by_hand.TEMPLATES, {}]))
    assert [entry.multiplicity for entry in entries("in.entries")] == [1, 5, 2]


def test_the_perm_file_gives_back_the_query_indices(gobypy):
    save(GOOD, is_permuted=True, query_names={"items": [{"index": 90, "name": b"named"}]})

    def names(*words):
        Path("in.perm").write_bytes(struct.pack(f">{len(words)}I", *words))
        found, error = rows(gobypy)
        return [row[0] for row in found], error

    assert "in.perm is missing, so the query indices are not those of the reads" in rows(gobypy)[1]
    assert names(1, 8, 3, 2, 6, 0, 90) == (["a", "3", "named"], "")
    found, error = names(1, 7, 90)
    assert found == ["a", "8", "7"] and "in.perm lacks query index 8" in error
    Path("a.goby").unlink()
    for words, message in [((2, 7, 1), "block at byte 0: the file is cut short"), ((2, 7, 1, 2, 1, 8, 3), "8 twice")]:
        Path("in.perm").write_bytes(struct.pack(f">{len(words)}I", *words))
        assert message in refusal(gobypy)


def letters(alphabet, most):
    return st.text(alphabet, max_size=most).map(str.encode)


TAGS = [b"NM:i:-129", b"AS:i:65536", b"XA:A:c", b"XA:A:cc", b"MD:Z:", b"RG:Z:\xe9", b"XH:H:0\0", b"XI:i:", b"XF:f:1"]
RARE = {
    "flag": [16, 99, 1 << 16],
    "is_reverse": [True],
    "mapping_quality": [-1, 0, 256],
    "score": [-3, 300, 0.5, float("nan"), 2.0**31],
    "ambiguity": [1, 2],
    "read_group_index": [0, 1, 1],
    "name": [b"", b"n\xe9", b"n\0"],
    "mate": [{}, {"position": 5}, {"target_index": 1}],
    "multiplicity": [1, 2],
    "sample_index": [0],
    "query_length": [0, 3],
}


@st.composite
def any_entry(draw):
    entry, site, growth = Entry(query_index=draw(st.integers(0, 2)), target_index=0, position=9), 0, 0
    for target, read in draw(st.lists(st.tuples(letters("ACnN-", 3), letters("ACg-", 3)), max_size=3)):
        site += draw(st.integers(0, 2))
        replaced, placed = len(target.replace(b"-", b"")), len(read.replace(b"-", b""))
        qualities = bytes(range(draw(st.sampled_from([0, placed, max(len(target), len(read))]))))
        position = site + (target[:1] not in b"-")
        entry.differences.add(target_bases=target, read_bases=read, position=position, qualities=qualities)
        site, growth = site + replaced, growth + placed - replaced
    entry.target_span = site + draw(st.integers(0, 2))
    entry.query_span = entry.target_span + growth
    entry.left_clip, entry.right_clip = draw(letters("Ac", 2)), draw(letters("ACGT=", 1))
    entry.left_clip_qualities = b"\5" * len(entry.left_clip) * draw(st.booleans())
    entry.query_position = len(entry.left_clip) + draw(st.integers(0, 1))
    entry.query_length = entry.query_position + entry.query_span + len(entry.right_clip) + draw(st.integers(0, 1))
    entry.qualities = bytes(range(entry.query_length * draw(st.booleans())))
    entry.tags.extend(draw(st.lists(st.sampled_from(TAGS), max_size=1)))
    for field in draw(st.lists(st.sampled_from(list(RARE)), max_size=2)):
        entry.MergeFrom(Entry(**{field: draw(st.sampled_from(RARE[field]))}))
    return entry


@settings(max_examples=60)
@given(st.lists(any_entry(), max_size=8))
def test_a_chunk_at_a_time_gives_what_an_entry_at_a_time_does(listed):
    names = {"items": [{"index": 1, "name": b"one"}]}
    header = EntriesHeader(target_count=1, read_groups=[{"index": 1, "id": b"g"}], query_names=names)
    batch = Batch.from_records(Schema.of(Entry).layout, [entry.SerializeToString() for entry in listed])
    is_made, made = UnsplicedRecords(header, left_out := LeftOut()).convert(batch)
    joiner = Joiner(header, NeededSequences([], Reference([])), expected := LeftOut())
    assert list(made) == [joiner.join([listed[row]]).SerializeToString() for row in is_made.nonzero()[0]]
    assert left_out == expected


def test_the_entries_of_a_sample_are_converted_a_chunk_at_a_time():
    (path,) = corpus("legacy-goby/HZFWPTI-hybrid-1.entries")
    batch = entries_of(next(cut_chunks([path.read_bytes()])), LeftOut())
    header = side_file(path.with_suffix(".header"), EntriesHeader)
    assert UnsplicedRecords(header, LeftOut()).convert(batch)[0].all()
