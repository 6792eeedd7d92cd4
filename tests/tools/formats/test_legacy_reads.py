import gzip
from pathlib import Path

import pytest

import goby_py
from goby_py.schemas.legacy_reads_pb2 import ReadChunk
from goby_tools.formats.legacy import chunks
from support.commands import corpus, each_of_corpus, process
from support.legacy import END, chunk, framed, java, records

FASTQ = b"@one first read\nACGTN\n+\nII#I!\n@two\nGG\n+\n5~\n@three\nT\n+\nA\n"
ONE = {"index": 0, "length": 2, "bases": b"AC"}
GOOD = framed(ReadChunk(records=[ONE]))


@each_of_corpus("legacy-goby/*.compact-reads")
def test_a_sample_comes_back_with_equal_records(gobypy, path):
    assert gobypy("compress", path, "-o", "a.goby", "--codec", "zstd").err == ""
    assert gobypy("decompress", "a.goby", "-o", "out.compact-reads").err == ""
    assert records("out.compact-reads", ReadChunk) == records(path, ReadChunk) != []


def test_java_agrees_on_its_own_pairs(gobypy):
    (path,) = corpus("legacy-goby/small-paired.compact-reads")
    java("compact-to-fasta", "-i", path, "-o", "1.fq", "-p", "2.fq", "-t", "fastq", "--quality-encoding", "Sanger")
    gobypy("compress", path, "-o", "a.goby")
    gobypy("decompress", "a.goby", "-o", "our1.fq", "-o", "our2.fq")
    for side in "12":
        assert Path(f"our{side}.fq").read_bytes() == Path(f"{side}.fq").read_bytes() != b""


@pytest.mark.parametrize(("codec", "code"), [("null", 0xFA), ("gzip", 0xFF), ("bzip2", 0xFD)])
def test_each_codec_is_read_by_us_and_by_java(gobypy, monkeypatch, codec, code):
    monkeypatch.setattr(chunks, "_RECORDS_PER_CHUNK", 2)
    Path("in.fq").write_bytes(FASTQ)
    gobypy("compress", "in.fq", "-o", "a.goby", "--codec", "zstd")
    gobypy("decompress", "a.goby", "-o", "out.compact-reads", "--option", f"codec={codec}")
    data = Path("out.compact-reads").read_bytes()
    assert data[0] == code
    Path("unnamed").write_bytes(data)
    gobypy("compress", "unnamed", "-o", "b.goby", "--codec", "zstd")
    assert gobypy("view", "b.goby").out == FASTQ
    java("compact-to-fasta", "-i", "out.compact-reads", "-o", "j.fq", "-t", "fastq", "--quality-encoding", "Sanger")
    assert Path("j.fq").read_bytes() == FASTQ


def test_names_indices_and_metadata(gobypy):
    entries = [
        ONE | {"index": 7, "identifier": b"id", "metadata": [{"key": b"organism", "value": b"\xe9"}]},
        ONE | {"index": 3, "identifier": b"id", "description": b"about", "barcode_index": 1},
        ONE | {"index": 9, "identifier": b"id", "description": b"id \xff"},
    ]
    Path("in").write_bytes(framed(ReadChunk(records=entries)))
    assert "left out: barcode_index" in gobypy("compress", "in", "-o", "a.goby").err
    with goby_py.open("a.goby") as archive:
        reads = list(archive)
    assert [(read.query_index, read.name) for read in reads] == [(7, "id"), (3, "id about"), (9, b"id \xff")]
    assert [(item.key, item.value) for item in reads[0].metadata] == [("organism", b"\xe9")]


def test_mate_names_are_reported_as_lost(gobypy):
    Path("in.fq").write_bytes(b"@r/1\nA\n+\nI\n@r/2\nCC\n+\n##\n")
    gobypy("compress", "in.fq", "--paired", "-o", "a.goby", "--codec", "zstd")
    assert "the names of mates" in gobypy("decompress", "a.goby", "-o", "out.compact-reads").err
    (entry,) = records("out.compact-reads", ReadChunk)
    assert (entry.mate_bases, entry.mate_length, entry.mate_qualities) == (b"CC", 2, b"\2\2")


def test_joined_files_from_a_pipe(gobypy):
    assert process("compress", "-", "-o", "a.goby", "--codec", "zstd", input=GOOD * 2).returncode == 0
    assert gobypy("view", "a.goby", "--format", "fasta").out.count(b"\nAC\n") == 2


def test_no_reads(gobypy):
    Path("in").write_bytes(END)
    gobypy("compress", "in", "-o", "a.goby")
    gobypy("decompress", "a.goby", "-o", "out.compact-reads")
    assert Path("out.compact-reads").read_bytes() == END


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD[:-12], f"chunk at byte {len(GOOD) - 12}: the file is cut short: its end marker is missing"),
        (GOOD[:20], "chunk at byte 0: the file is cut short: expected"),
        (GOOD[:-12] + b"x" * 12, "expected the delimiter"),
        (GOOD[:-12] + chunk(b"x", 0xFB), "a hybrid codec, which is for alignments and not for reads"),
        (GOOD[:-12] + chunk(b"x", 0x11), "codec 0x11 is unknown"),
        (chunk(b"", 0xFC) + END, "discards the records"),
        (b"\xff" * 12, "its size, 4,294,967,295, is past the limit"),
        (chunk(b"plain") + END, "expected gzip data"),
        (chunk(GOOD[12:-15]) + END, "the gzip data is cut short"),
        (chunk(b"BZhBZh9 damaged here", 0xFD) + END, "the bzip2 data is damaged"),
        (chunk(gzip.compress(b"\x0a\x7f")) + END, "not a well-formed message"),
        (framed(ReadChunk(records=[ONE, ONE | {"length": 3}])), "read 2: expected 3 bases, found 2"),
        (framed(ReadChunk(records=[{"bases": b"A"}])), "read 1: it lacks its index"),
        (framed(ReadChunk(records=[ONE | {"coded_read": b"x"}])), "a read codec of Goby 1.9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(gobypy, content, message):
    Path("bad").write_bytes(content)
    error = gobypy("compress", "bad", "-o", "a.goby", "--codec", "zstd", fails=True).err
    assert "bad: " in error and message in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compress in in -o b.goby", "expected one .compact-reads file"),
        ("compress in --paired -o b.goby", "its reads have no mates"),
        ("compress in --format entries -o b.goby", "expected entries, found compact-reads"),
        ("decompress a.goby -o out.entries", "it holds reads, and entries is for alignments"),
        ("decompress a.goby -o out.compact-reads.gz", "compressed within"),
        ("decompress a.goby -o out.compact-reads --option codec=hybrid-1", "null, gzip, bzip2, found 'hybrid-1'"),
        ("decompress a.goby -o out.compact-reads --option level=1", "no level"),
    ],
)
def test_bad_usage(gobypy, arguments, message):
    Path("in").write_bytes(GOOD)
    gobypy("compress", "in", "-o", "a.goby", "--codec", "zstd")
    assert message in gobypy(*arguments.split(), fails=True).err
