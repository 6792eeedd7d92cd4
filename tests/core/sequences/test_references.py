import hashlib
import os
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goby_py.errors import MissingReferenceError
from goby_py.sequences import fasta, fasta_index, mapped_contig
from goby_py.sequences.mapped_contig import MappedContig
from goby_py.sequences.reference import Reference
from support.commands import SAMPLE, SAMPLE_REFERENCE

BASES = bytes(random.Random(1).choices(b"ACGTacgtN", k=1000))


@pytest.fixture(autouse=True)
def scaled_down(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setattr(fasta, "LEAST_MAPPED", 1)
    monkeypatch.setattr(fasta_index, "SETTLING_SECONDS", -1)
    monkeypatch.setattr(mapped_contig, "CHECKED_BYTES", 64)


def wrapped(bases, width=50, end=b"\n"):
    return b"".join(bases[at : at + width] + end for at in range(0, len(bases), width))


@given(
    size=st.integers(1, 300),
    width=st.integers(1, 70),
    end=st.sampled_from([b"\n", b"\r\n", b" \n", b"\n\n"]),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.sampled_from([b"", b"\n", b" ", b"z", b"{", b"\xff"])), max_size=2
    ),
    stretches=st.lists(st.tuples(st.integers(0, 320), st.integers(0, 150)), max_size=5),
)
def test_any_layout_gives_the_bases_of_a_plain_reading(tmp_path_factory, size, width, end, edits, stretches):
    text = bytearray(wrapped(BASES[:size], width, end))
    for at, letter in edits:
        text[at % len(text) : at % len(text) + 1] = letter or b"A\n"
    expected = bytes(letter for letter in text.upper() if 33 <= letter < 127)
    (path := tmp_path_factory.mktemp("layout") / "a.fa").write_bytes(b">one\n" + text + b"\n>two\nAC\n")
    for _ in ("surveyed", "from the index"):
        contig = Reference(path).by_name["one"]
        assert contig.identity == (len(expected), hashlib.md5(expected).digest())
        for start, length in stretches:
            target = np.zeros(length + 2, np.uint8)
            contig.copy(target, *np.array([[1], [start], [length]]))
            assert target.tobytes() == b"\0" + expected[start : start + length].ljust(length + 1, b"\0")
        assert contig.bases.tobytes() == expected
        assert edits or contig._survey.is_regular


def test_a_second_use_neither_scans_nor_digests(tmp_path, monkeypatch):
    (path := tmp_path / "a.fa").write_bytes(b">one\n" + wrapped(BASES))
    identity = Reference(path).contigs[0].identity
    monkeypatch.delattr(fasta, "_spans")
    monkeypatch.delattr(MappedContig, "_make_survey")
    [contig] = Reference(path).contigs
    assert (contig.identity, contig.between(500, 520)) == (identity, BASES[500:520].upper())
    assert contig._is_checked.sum() <= 2


@pytest.mark.parametrize("at", [0, 49, 50, 61, 62, 63, 500, 999])
def test_a_wrong_base_is_noticed_though_the_file_seems_the_same(tmp_path, monkeypatch, at):
    (path := tmp_path / "a.fa").write_bytes(b">one\n" + wrapped(BASES))
    before, status = Reference(path).contigs[0].identity, path.stat()
    path.write_bytes(b">one\n" + wrapped(BASES[:at] + b"R" + BASES[at + 1 :]))
    monkeypatch.setattr(fasta, "FastaIndex", lambda name, _: fasta_index.FastaIndex(name, status))
    uses = [
        lambda contig: contig.between(at, at + 1),
        lambda contig: contig.between(0, at + 1),
        lambda contig: contig.bases,
    ]
    contigs = [Reference(path).contigs[0] for _ in uses]
    assert [contig.identity for contig in contigs] == [before] * len(uses)
    for contig, use in zip(contigs, uses, strict=True):
        with pytest.raises(MissingReferenceError, match=r"a\.fa has changed or is damaged: near byte"):
            use(contig)
    assert Reference(path).contigs[0].identity != before


def test_an_index_is_of_one_state_of_the_file_and_may_be_damaged(tmp_path):
    cache, path = Path(os.environ["XDG_CACHE_HOME"]), tmp_path / "a.fa"
    for size in (900, 1000):
        path.write_bytes(b">one\n" + wrapped(BASES[:size]))
        assert Reference(path).contigs[0].identity[0] == size
    kept = list(cache.rglob("*.index"))
    assert len(kept) == 2
    for file in kept:
        file.write_bytes(file.read_bytes()[:-1])
    assert Reference(path).contigs[0].between(0, None) == BASES.upper()


def test_a_file_that_may_still_change_is_not_indexed(tmp_path, monkeypatch):
    monkeypatch.setattr(fasta_index, "SETTLING_SECONDS", 600)
    (path := tmp_path / "a.fa").write_bytes(b">one\n" + wrapped(BASES))
    assert Reference(path).contigs[0].identity[0] == len(BASES)
    assert not list(Path(os.environ["XDG_CACHE_HOME"]).iterdir())


@pytest.mark.parametrize("variable", ["GOBY_REFERENCE", "REF_PATH", "REF_CACHE"])
def test_a_reference_that_is_not_given_is_found_through_the_environment(gobypy, monkeypatch, variable):
    gobypy("compress", SAMPLE, "-r", SAMPLE_REFERENCE, "-o", "a.goby")
    assert "a reference is needed" in gobypy("decompress", "a.goby", "-o", "a.sam", fails=True).err
    Path("known").mkdir()
    for contig in Reference(SAMPLE_REFERENCE).contigs:
        Path("known", contig.identity[1].hex()).write_bytes(contig.bases.tobytes())
    monkeypatch.setenv(variable, str(SAMPLE_REFERENCE) if variable == "GOBY_REFERENCE" else "known/%s")
    gobypy("decompress", "a.goby", "-o", "a.sam")
    assert Path("a.sam").read_bytes() == SAMPLE.read_bytes()
    for path in Path("known").iterdir():
        path.write_bytes(b"R" + path.read_bytes()[1:])
    monkeypatch.setenv("GOBY_REFERENCE", "absent.fa")
    cause = "lists absent.fa, which is not a file" if variable == "GOBY_REFERENCE" else "is the wrong reference"
    assert cause in gobypy("decompress", "a.goby", "-o", "b.sam", fails=True).err


def test_a_whole_file_is_read_by_stretches_across_its_sequences(tmp_path):
    parts = [BASES[:300], b"", BASES[300:310], BASES[310:]]
    (path := tmp_path / "a.fa").write_bytes(b"".join(b">s%d\n" % n + wrapped(part) for n, part in enumerate(parts)))
    for _ in ("surveyed", "from the index"):
        [whole] = Reference(path).files
        assert whole.identity == (1000, hashlib.md5(BASES.upper()).digest())
        for start, end in [(0, 1000), (299, 311), (300, 310), (300, 300), (990, 1200), (1100, 1200)]:
            assert whole.between(start, end) == BASES[start:end].upper()
        assert whole._bases is None


def test_workers_get_no_room_for_a_sequence_that_is_read_where_it_lies(tmp_path):
    (path := tmp_path / "a.fa").write_bytes(b">even\n" + wrapped(BASES) + b">ragged\nAC\n" + wrapped(BASES))
    reference = Reference(path)
    assert [contig.identity[0] for contig in reference.contigs] == [1000, 1002]
    reference.before_fork()
    assert [contig.share is not None for contig in reference.contigs] == [False, True]
