import gzip
import io
import json
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import goby_py
from goby_py.container.framing import pack_metadata, unpack_metadata
from goby_py.schemas.container_pb2 import Header
from support.archives import chunks_of, rebuilt, write
from support.commands import SAMPLE, SAMPLE_REFERENCE, corpus, each_of_corpus, program
from support.sequences import fasta, genome, mutated, reverse_complement, save

BASES = genome(60_000)
TARGET = fasta(
    {"b": reverse_complement(mutated(BASES[30_000:], 0.003)), "a note": "NNNN" + BASES[:30_000].lower() + "RY"}
)


def round_trip(gobypy, path, *flags, reference=()):
    gobypy("compress", path, "--kind", "genome", "-fo", "g.goby", *flags, *reference)
    gobypy("decompress", "g.goby", "-fo", "back", *reference)
    data = Path(path).read_bytes()
    assert Path("back").read_bytes() == (gzip.decompress(data) if str(path).endswith(".gz") else data)
    return os.path.getsize("g.goby")


@each_of_corpus("genomes/*.gz", "genomes/*/*.gz")
def test_real_genomes(gobypy, path):
    round_trip(gobypy, path, "--profile", "default" if path.name.startswith("G27") else "fast")


def test_the_opposite_strand_of_a_real_reference(gobypy):
    target, reference = corpus("genomes/e-coli/*")
    assert round_trip(gobypy, target, "--codec", "hirgc", reference=["-r", reference]) < 20_000


@each_of_corpus("awkward/keep/*.fa")
@pytest.mark.parametrize("codec", ["geco", "hirgc", "factor"])
def test_awkward_genomes(gobypy, path, codec):
    round_trip(gobypy, path, "--codec", codec, reference=["-r", SAMPLE_REFERENCE] * (codec == "hirgc"))


@st.composite
def fasta_texts(draw):
    ends = draw(st.sampled_from([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n"]]))
    alphabet, lines = draw(st.sampled_from(["ACGT", "ACGTacgtNn", "ACGU-RY", "MKVLE*"])), []
    for _ in range(draw(st.integers(1, 4))):
        lines.append(">" + draw(st.text("ab \t|é", max_size=5)))
        width = draw(st.sampled_from([None, 1, 12]))
        lines += draw(st.lists(st.text(alphabet, min_size=width or 0, max_size=width or 20), max_size=4))
    text = "".join(line + draw(st.sampled_from(ends)) for line in lines)
    return text.rstrip("\r\n") if draw(st.booleans()) else text


@given(fasta_texts(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["fast", "default"]))
def test_any_layout_and_alphabet(gobypy, text, encoding, profile):
    round_trip(gobypy, save("in.fa", text.encode(encoding)), "--profile", profile)


@pytest.mark.parametrize(
    "flags",
    [
        "--profile fast",
        "--profile max",
        "--codec geco",
        "--codec geco --option level=1",
        "--option models=3,r16it4 --option mixer=average --option copies=0",
        "--option parse=greedy",
    ],
)
def test_a_reference_pays_on_both_strands(gobypy, flags):
    reference = ["-r", save("ref.fa", fasta({"x": BASES[:100], "y": BASES[100:]}))]
    assert round_trip(gobypy, save("in.fa", TARGET), *flags.split(), reference=reference) < len(BASES) // 8


def test_the_papers_framework_as_a_codec(gobypy, strains):
    flags = [part for option in ("index=fm", "finder=posi", "extension=left") for part in ("--option", option)]
    assert round_trip(gobypy, "s2.fa", *flags, reference=["-r", "s0.fa", "-r", "s1.fa"]) < 2500


def test_many_contigs(gobypy):
    round_trip(
        gobypy,
        save("in.fa", fasta({f"contig{at}": BASES[at % 999 : at % 999 + at % 70] for at in range(70_000)})),
        "--profile",
        "fast",
    )


def test_a_reference_is_known_by_its_bases(gobypy):
    gobypy("compress", save("in.fa", TARGET), "-r", save("ref.fa", fasta({"x": BASES})), "-o", "g.goby")
    gobypy("compress", "ref.fa", "-o", "ref.goby")
    save("other.gz", gzip.compress(fasta({"renamed": BASES.lower()}, 71).encode()))
    for same in ("ref.goby", "other.gz"):
        assert gobypy("view", "g.goby", "-r", same).text == TARGET
    for flags in ([], ["-r", save("wrong.fa", fasta({"x": BASES[1:] + "A"}))]):
        assert "sequence x (60,000 bases, MD5 " in gobypy("decompress", "g.goby", "-o", "x.fa", *flags, fails=True).err


def test_a_genome_archive_is_a_reference_for_alignments(gobypy):
    gobypy("compress", SAMPLE_REFERENCE, "-o", "ref.goby")
    gobypy("compress", SAMPLE, "-r", "ref.goby", "-o", "a.goby")
    assert gobypy("view", "a.goby", "--header", "-r", SAMPLE_REFERENCE).out == SAMPLE.read_bytes()


@pytest.mark.parametrize("profile", ["fast", "default"])
def test_regions_agree_with_faidx(gobypy, profile):
    gobypy("compress", save("in.fa", TARGET), "--profile", profile, "-o", "g.goby")
    regions = ["a:1-10", "b:1,000-2,000", "a:29990", "b"]
    assert gobypy("view", "g.goby", *regions).out == program("samtools", "faidx", "in.fa", *regions)
    with goby_py.open("g.goby") as archive:
        assert "".join(segment.bases for segment in archive.fetch("a", 2, 9)) == "NN" + BASES[:5].lower()


def test_positions_past_32_bits():
    starts = [2**32 - 4, 2**32 + 4, 2**40]
    data = write(
        [goby_py.Segment(name="a", start=start, bases="ACGTTGCA") for start in starts], codec="geco", chunk_records=1
    )
    with goby_py.open(io.BytesIO(data)) as archive:
        assert [(part.start, part.bases) for part in archive.fetch("a", 2**32, 2**32 + 6)] == [
            (2**32, "TGCA"),
            (2**32 + 4, "AC"),
        ]


@pytest.fixture
def strains(gobypy):
    texts = {
        f"s{number}.fa": fasta({"c": mutated(BASES, 0.002, number), f"p{number}": genome(500, number + 5)})
        for number in range(4)
    }
    for name, text in texts.items():
        save(name, text)
    return texts


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_a_collection_grows_and_comes_back(gobypy, strains, profile):
    save("s1.fa.gz", gzip.compress(strains["s1.fa"].encode()))
    gobypy(
        "compress",
        "s0.fa",
        "--inputs-from",
        save("list", "s1.fa.gz\r\n\r\ns2.fa\r\n"),
        "--profile",
        profile,
        "-o",
        "c.goby",
    )
    before = Path("c.goby").read_bytes()
    gobypy("append", "c.goby", "s3.fa")
    after = Path("c.goby").read_bytes()
    assert after[24 : len(before)] == before[24:] and len(after) < 1.6 * len(BASES) / 4
    assert json.loads(gobypy("info", "c.goby", "--json").out)["samples"] == ["s0", "s1", "s2", "s3"]
    gobypy("decompress", "c.goby", "-o", "out/")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == strains
    assert gobypy("view", "c.goby", "--sample", "s3", "c:100-900").out == program(
        "samtools", "faidx", "s3.fa", "c:100-900"
    )
    with goby_py.open("c.goby") as archive:
        assert {segment.name for segment in archive.sample("s2")} == {"c", "p2"}


def test_several_references(gobypy, strains):
    assert round_trip(gobypy, "s2.fa", reference=["-r", "s0.fa", "-r", "s2.fa", "-r", "s1.fa"]) < 1500


def test_bad_collections(gobypy, strains):
    assert "s0" in gobypy("compress", "s0.fa", save("s0.fasta", TARGET), "-o", "c.goby", fails=True).err
    save("bad.fa", "<html>")
    assert "bad.fa" in gobypy("compress", "s0.fa", "bad.fa", "s1.fa", "-o", "c.goby", fails=True).err
    gobypy("compress", "s0.fa", "s1.fa", "-o", "c.goby")
    before = Path("c.goby").read_bytes()
    assert "bad.fa" in gobypy("append", "c.goby", "s2.fa", "bad.fa", fails=True).err
    assert Path("c.goby").read_bytes() == before
    assert "s0, s1" in gobypy("view", "c.goby", "--sample", "s9", fails=True).err


@pytest.mark.parametrize("name", ["../up.fa", "/root.fa", "..", "a\\b", "s0.fa"])
def test_a_stored_name_stays_in_the_folder(gobypy, strains, name):
    gobypy("compress", "s0.fa", "s1.fa", "-o", "c.goby", "--profile", "fast")
    first, *rest = chunks_of(Path("c.goby").read_bytes())
    header = unpack_metadata(first.payload, Header)
    header.source.files[1].name = name
    save("c.goby", rebuilt([first._replace(payload=pack_metadata(header)), *rest]))
    assert "stored name" in gobypy("decompress", "c.goby", "-o", "out/", fails=True).err
