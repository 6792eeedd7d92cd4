import bz2
import gzip
import json
import lzma
import os
from pathlib import Path

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from support import sequences
from support.commands import each_of_corpus, process
from support.sequences import fastq_records, save
from support.sizes import check_size

FIRST, SECOND = sequences.pairs(sequences.genome(8000), 3000)
CODINGS = pytest.mark.parametrize(
    "flags",
    [
        "--profile fast",
        "--codec act --profile max",
        "--codec orcom",
        "--codec orcom --profile max",
        "--option method=paper",
    ],
)


def content(path):
    data = Path(path).read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def round_trip(gobypy, path, *flags):
    gobypy("compress", path, "--kind", "reads", "-fo", "r.goby", *flags)
    gobypy("decompress", "r.goby", "-fo", "back")
    assert Path("back").read_bytes() == content(path)


@each_of_corpus("reads/*")
def test_real_reads(gobypy, path):
    round_trip(gobypy, path)
    check_size("r.goby", path)


@each_of_corpus("awkward/keep/*.fq*", "awkward/keep/*.csfasta", "conformance/fastq/[!e]*", "conformance/fastq/ex*")
@pytest.mark.parametrize("codec", ["act", "orcom"])
def test_awkward_reads(gobypy, path, codec):
    round_trip(gobypy, path, "--codec", codec)


@each_of_corpus("awkward/refuse/*.fq*", "conformance/fastq/error_*")
def test_broken_reads_are_refused_or_kept_whole(gobypy, path):
    result = gobypy("compress", path, "-o", "r.goby", fails=None)
    if result.status == 0:
        assert path.parent.name != "refuse"
        round_trip(gobypy, path)
    else:
        assert path.name in result.err and ("line " in result.err or path.name in ("cut-gzip.fq.gz", "web-page.fq"))
        assert not os.listdir()


@st.composite
def fastq_texts(draw):
    ends = draw(st.sampled_from([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n"]]))
    lines = []
    for _ in range(draw(st.integers(1, 5))):
        name, bases = draw(st.text("ab1 /@+>é", max_size=6)), draw(st.text("ACGTNacgu.", max_size=30))
        qualities = draw(st.text("!@+I~", min_size=len(bases), max_size=len(bases)))
        width = draw(st.sampled_from([99, 99, 7, 1]))
        wrapped = [[text[at : at + width] for at in range(0, len(text) or 1, width)] for text in (bases, qualities)]
        lines += [f"@{name}", *wrapped[0], "+" + draw(st.sampled_from(["", "", name])), *wrapped[1]]
        lines += [""] * draw(st.sampled_from([0, 0, 0, 2]))
    text = "".join(line + draw(st.sampled_from(ends)) for line in lines)
    return text.rstrip("\r\n") if bases and draw(st.booleans()) else text


@given(fastq_texts(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from([1, 100]))
def test_any_line_layout(gobypy, text, encoding, chunk_records):
    round_trip(gobypy, save("in.fq", text.encode(encoding)), "--chunk-records", chunk_records)


@CODINGS
def test_pairs(gobypy, flags):
    gobypy(
        "compress",
        save("1.fq", FIRST),
        save("2.fq", SECOND),
        "--paired",
        "-o",
        "r.goby",
        "--chunk-records",
        1100,
        *flags.split(),
    )
    gobypy("decompress", "r.goby", "-o", "a.fq", "-o", "b.fq.gz")
    assert (content("a.fq").decode(), content("b.fq.gz").decode()) == (FIRST, SECOND)
    interleaved = gobypy("view", "r.goby").text
    assert fastq_records(interleaved)[1::2] == fastq_records(SECOND)
    round_trip(gobypy, save("both.fq", interleaved), "--paired", *flags.split())


@pytest.mark.parametrize("flags", ["", "--option method=paper", "--memory 1M"])
def test_reordering_keeps_the_pairs(gobypy, flags):
    os.mkdir("bins")
    gobypy(
        "compress",
        save("1.fq", FIRST),
        save("2.fq", SECOND),
        "--paired",
        "--reorder",
        "--tmp-dir",
        "bins",
        "-o",
        "r.goby",
        *flags.split(),
    )
    records = fastq_records(gobypy("view", "r.goby").text)
    ours, theirs = (
        list(zip(records[::2], records[1::2], strict=True)),
        list(zip(fastq_records(FIRST), fastq_records(SECOND), strict=True)),
    )
    assert ours != theirs and sorted(ours) == sorted(theirs)
    assert "order" in json.loads(gobypy("info", "r.goby", "--json").out)["dropped"] and not os.listdir("bins")
    gobypy("verify", "r.goby", "--against", "1.fq", "--against", "2.fq")


def test_little_memory_keeps_the_order(gobypy):
    round_trip(gobypy, save("1.fq", FIRST), "--codec", "orcom", "--memory", "1M", "--chunk-records", 500)


def test_overlaps_are_used_where_they_pay(gobypy):
    for name, text in (("orcom", FIRST), ("act", sequences.pairs(sequences.genome(3_000_000), 300)[0])):
        gobypy("compress", save("in.fq", text), "-fo", "r.goby")
        assert json.loads(gobypy("info", "r.goby", "--json").out)["codecs"] == [name]


def test_dropped_fields_get_stand_ins(gobypy):
    gobypy("compress", save("in.fq", "@a\nAC\n+\n12\n@b\nG\n+\n3\n"), "--drop", "names,qualities", "-o", "r.goby")
    assert gobypy("view", "r.goby", "--format", "fasta").text == ">0\nAC\n>1\nG\n"
    assert gobypy("view", "r.goby").text == "@0\nAC\n+\n??\n@1\nG\n+\n?\n"


def test_colour_space_with_its_qualities(gobypy):
    texts = {
        "in.csfasta": "# run\n>1_2_F3\nT012.3\n>1_3_F3\nT3210\n",
        "in.qual": "# run\n>1_2_F3\n1 22 3 -1 5 \n>1_3_F3\n4 3 2 1 \n",
    }
    gobypy("compress", *(save(*item) for item in texts.items()), "-o", "r.goby")
    gobypy("decompress", "r.goby", "-o", "a.csfasta", "-o", "a.qual")
    assert [Path(name).read_text() for name in ("a.csfasta", "a.qual")] == list(texts.values())


@CODINGS
def test_reads_of_any_length(gobypy, flags):
    reads = ["", "A", sequences.genome(1_200_000), "N" * 70]
    round_trip(gobypy, save("in.fq", "".join(f"@r\n{read}\n+\n{'I' * len(read)}\n" for read in reads)), *flags.split())


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma), ("zst", zstandard)])
def test_compressed_pipes_and_outputs(gobypy, suffix, module):
    assert (
        process("compress", "-", "-o", "r.goby", "--profile", "fast", input=module.compress(FIRST.encode())).returncode
        == 0
    )
    gobypy("decompress", "r.goby", "-o", f"back.fq.{suffix}")
    with module.open(f"back.fq.{suffix}", "rt") as file:
        assert file.read() == FIRST


@pytest.mark.parametrize(
    ("text", "place"), [("@b\nACG\n+\nII\n", "line "), ("@b\nAC\n", "line "), ("b\nA\n+\nI\n", "line 5")]
)
def test_errors_name_the_line(gobypy, text, place):
    assert (
        f"in.fq: {place}" in gobypy("compress", save("in.fq", "@a\nA\n+\nI\n" + text), "-o", "r.goby", fails=True).err
    )


def test_mate_files_of_different_lengths(gobypy):
    error = gobypy(
        "compress", save("1.fq", FIRST + "@x\nA\n+\nI\n"), save("2.fq", SECOND), "--paired", "-o", "r.goby", fails=True
    ).err
    assert "1.fq" in error and "2.fq" in error and "line " in error
