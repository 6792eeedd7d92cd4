import gzip
import re
from pathlib import Path

import pytest

import goby_py
from goby_py.schemas.legacy_alignments_pb2 import AmbiguousReads, EntriesHeader, EntriesIndex
from goby_tools.formats.legacy import chunks
from support.commands import SAMPLE, SAMPLE_REFERENCE, corpus, process
from support.legacy import java, records, save_entries, side_file

QUICK = ("--codec", "zstd")
PLAIN = {"query_index": 0, "target_index": 0, "position": 10, "query_length": 6, "query_span": 6, "target_span": 6}
HEADER = "@SQ\tSN:chr1\tLN:1000\n@RG\tID:g\tSM:s\tDT:2012-01-31\n"
TAGS = "XA:A:c\tXI:i:-70000\tXF:f:0.1\tXH:H:1AE3\tXB:B:s,-1,2\tXC:B:f,1.5\tXZ:Z:a:b c"
# A read on each strand with every kind of difference, and two alignments of one read that share an exon.
ROWS = [
    f"a\t99\tchr1\t11\t7\t2S3M1I2M2D2M1S\t=\t21\t21\tTTACGTACGTA\tABCDEFGHIJK\t{TAGS}\tMD:Z:2T2^CC0A1\tRG:Z:g",
    "a\t147\tchr1\t21\t7\t2S3M1I2M2D2M1S\t=\t11\t-21\tTTACGTACGTA\tABCDEFGHIJK\tMD:Z:2T2^CC0A1\tRG:Z:g",
    "b\t0\tchr1\t31\t3\t2M10N2M20N2M\t*\t0\t0\tACGTAC\tABCDEF\tMD:Z:3A2",
    "b\t256\tchr1\t31\t3\t2M10N2M50N2M\t*\t0\t0\tACGTAC\tABCDEF\tMD:Z:3A1T0",
    "c\t16\tchr1\t35\t0\t4M\t*\t0\t0\tACGT\tABCD\tMD:Z:0T0T2",
]


def rows(gobypy, *arguments):
    return [line.split("\t") for line in gobypy("view", *arguments).text.splitlines()]


def imported(gobypy, entries, *arguments, **header):
    save_entries(entries, **header)
    result = gobypy("compress", "in.entries", "-o", "a.goby", *QUICK, *arguments)
    return rows(gobypy, "a.goby"), result.err


def export(gobypy, lines, *arguments):
    Path("in.sam").write_text(HEADER + "".join(f"{line}\n" for line in lines))
    gobypy("compress", "in.sam", "-o", "a.goby", *QUICK, *arguments)
    return gobypy("decompress", "a.goby", "-o", "out.entries").err


def comparable(path):
    """Leave out the numbers that each writer picks for itself, and the case of the reference's bases."""
    entries = records(path)
    for entry in entries:
        entry.ClearField("query_index")
        for difference in entry.differences:
            difference.target_bases = difference.target_bases.upper()
        for item in [entry, *(getattr(entry, f) for f in ("mate", "next_part", "previous_part") if entry.HasField(f))]:
            item.ClearField("fragment_index")
    return sorted(map(str, entries))


def as_text(name, *arguments):
    """Return Java's table, less its columns of fragment indices."""
    java("alignment-to-text", name, "-o", "table.txt", *arguments)
    lines = [line.split("\t") for line in Path("table.txt").read_text().splitlines()]
    kept = [column for column, title in enumerate(lines[0]) if "FragmentIndex" not in title]
    return sorted([line[column] for column in kept] for line in lines[1:])


@pytest.mark.parametrize("name", ["HZFWPTI-bzip2", "EJOYQAZ-gzip"])
def test_a_sample_has_the_alignments_that_it_was_made_from(gobypy, name):
    (path,), (sam,) = corpus(f"legacy-goby/{name}.entries"), corpus(f"alignments/goby-paper/{name[:7]}.sam.gz")
    assert gobypy("compress", path, "-o", "a.goby", *QUICK).err == ""
    gobypy("compress", sam, "--tier2", "-o", "b.goby", *QUICK)
    lines = gzip.decompress(sam.read_bytes()).decode().splitlines()
    mapped = [line.split("\t") for line in lines if line[0] != "@" and not int(line.split()[1]) & 4]
    ours, reduced = rows(gobypy, "a.goby"), [row for row in rows(gobypy, "b.goby") if not int(row[1]) & 4]
    assert sorted(row[1:6] + row[8:10] for row in ours) == sorted(row[1:6] + row[8:10] for row in reduced)
    tags = [sorted(re.search(r"MD:Z:\S+", "\t".join(row))[0].upper() for row in side) for side in (ours, mapped)]
    assert tags[0] == tags[1]


@pytest.mark.parametrize("name", ["HZFWPTI", "EJOYQAZ"])
def test_a_sample_comes_back_with_equal_entries(gobypy, name):
    (path,) = corpus(f"legacy-goby/{name}-gzip.entries")
    gobypy("compress", path, "-o", "a.goby", *QUICK)
    assert gobypy("decompress", "a.goby", "-o", "out.entries").err == ""
    assert comparable("out.entries") == comparable(path)
    ours, theirs = side_file("out.header", EntriesHeader), side_file(path.with_suffix(".header"), EntriesHeader)
    for field in ("target_lengths", "read_groups", "is_sorted", "query_length", "largest_query_index"):
        assert getattr(ours, field) == getattr(theirs, field)


def test_java_reads_each_codec_as_it_reads_its_own_file(gobypy):
    (path,) = corpus("legacy-goby/EJOYQAZ-gzip.entries")
    gobypy("compress", path, "-o", "a.goby", *QUICK)
    for suffix in (".entries", ".header", ".index"):
        Path("theirs" + suffix).write_bytes(path.with_suffix(suffix).read_bytes())
    expected = as_text("theirs")
    assert len(expected) == len(records(path))
    for codec in ("null", "gzip", "bzip2"):
        gobypy("decompress", "a.goby", "-o", f"{codec}.entries", "--option", f"codec={codec}")
        assert as_text(codec) == expected


def test_java_makes_the_same_entries_of_a_sam_file(gobypy):
    export(gobypy, [row.replace(f"\t{TAGS}", "") for row in ROWS])
    kept = ["--preserve-" + part for part in ("soft-clips", "all-mapped-qualities", "read-names")]
    java("sam-to-compact", "-i", "in.sam", "-o", "theirs", *kept)
    assert comparable("out.entries") == comparable("theirs.entries")


def test_java_finds_regions_through_our_index(gobypy, monkeypatch):
    monkeypatch.setattr(chunks, "_RECORDS_PER_CHUNK", 10)
    places = [(name, position) for name in ("chr0", "chr1") for position in sorted([*range(1, 100), *[50] * 30])]
    lines = [f"r{n}\t0\t{name}\t{at}00001\t9\t2M\t*\t0\t0\tAC\t*\tMD:Z:2" for n, (name, at) in enumerate(places)]
    header = "@HD\tVN:1.4\tSO:coordinate\n@SQ\tSN:chr0\tLN:2000000000\n@SQ\tSN:chr1\tLN:2000000000\n"
    Path("in.sam").write_text(header + "\n".join(lines))
    gobypy("compress", "in.sam", "-o", "a.goby", *QUICK)
    gobypy("decompress", "a.goby", "-o", "out.entries")
    java("sam-to-compact", "-i", "in.sam", "-o", "theirs", "--sorted", "-x", "MessageChunksWriter:chunk-size=10")
    assert side_file("out.index", EntriesIndex).positions == side_file("theirs.index", EntriesIndex).positions
    # With an early chunk spoilt, only a reader that jumps gets through.
    index, data = Path("out.index").read_bytes(), bytearray(Path("out.entries").read_bytes())
    spoilt = side_file("out.index", EntriesIndex).offsets[3] + 30
    data[spoilt : spoilt + 8] = bytes(8)
    Path("out.entries").write_bytes(data)
    found = as_text("out", "--include-reference-names", "chr1")
    assert sorted(int(row[0]) for row in found) == [n for n, place in enumerate(places) if place[0] == "chr1"]
    assert Path("out.index").read_bytes() == index


@pytest.mark.parametrize("order", [1, -1], ids=["sorted", "unsorted"])
def test_whole_alignments_keep_names_tags_and_qualities(gobypy, order):
    assert export(gobypy, ROWS[::order]) == ""
    positions, header = [entry.position for entry in records("out.entries")], side_file("out.header", EntriesHeader)
    assert header.is_sorted == header.is_indexed == (positions == sorted(positions)) == (order == 1)
    assert header.read_groups[0].date == b"31:Jan:2012"
    assert gobypy("compress", "out.entries", "-o", "b.goby").err == ""
    found, expected = rows(gobypy, "b.goby"), [row.split("\t") for row in ROWS[::order]]
    assert [row[:9] + row[10:] for row in found] == [row[:9] + row[10:] for row in expected]
    assert [row[9] for row in found[::order]] == ["TT==GT==G=A", "TT==GT==G=A", "===T==", "===T=C", "AC=="]
    assert HEADER in gobypy("view", "b.goby", "--header").text


def test_tier2_with_a_reference_gives_the_bases_back(gobypy):
    reference = ("--reference", SAMPLE_REFERENCE)
    gobypy("compress", SAMPLE, "--tier2", "-o", "a.goby", *reference)
    gobypy("decompress", "a.goby", "-o", "out.entries", *reference)
    gobypy("compress", "out.entries", "-o", "b.goby", *reference)
    source = [line.split("\t") for line in SAMPLE.read_text().splitlines() if line[0] != "@"]
    expected = [[*row[1:6], row[9], row[12]] for row in source if not int(row[1]) & 4]
    assert [[*row[1:6], row[9], row[11]] for row in rows(gobypy, "b.goby", *reference)] == expected


def test_tier2_without_a_reference_says_that_it_wrote_n(gobypy):
    assert "written as N: give --reference" in export(gobypy, ROWS[2:3], "--tier2")
    assert [item.target_bases for entry in records("out.entries") for item in entry.differences] == [b"N"]
    gobypy("compress", "out.entries", "-o", "b.goby", *QUICK)
    assert "MD:" not in gobypy("view", "b.goby").text


def test_what_entries_cannot_hold_is_reported(gobypy):
    lines = ["a\t0\tchr1\t5\t0\t3H1S2M\t*\t0\t0\tACG\t*\tMD:Z:2", "b\t256\tchr1\t6\t0\t2M1I2M\t*\t0\t0\t*\t*"]
    error = export(gobypy, [*lines, "c\t4\t*\t0\t0\t*\t*\t0\t0\tA\t*"])
    assert all(part in error for part in ("hard clips", "records without bases", "unmapped reads"))
    assert [entry.query_length for entry in records("out.entries")] == [3, 5]


def test_a_failed_export_leaves_none_of_the_files(gobypy):
    Path("in.sam").write_text(HEADER + "a\t0\tchr1\t5\t0\t2M\t*\t0\t0\tAC\t*\n")
    gobypy("compress", "in.sam", "-o", "a.goby", *QUICK)
    assert "a.goby: record 1 has no MD tag" in gobypy("decompress", "a.goby", "-o", "out.entries", fails=True).err
    assert "ends in .entries" in gobypy("decompress", "a.goby", "-o", "-", "--format", "entries", fails=True).err
    Path("out.tmh").touch()
    assert "out.tmh" in gobypy("decompress", "a.goby", "-o", "out.entries", fails=True).err


def test_too_many_hits_go_both_ways(gobypy):
    listed = AmbiguousReads(threshold=3, reads=[{"query_index": 4, "hits": 3}, {"query_index": 9, "hits": 70}])
    Path("in.tmh").write_bytes(listed.SerializeToString())
    imported(gobypy, [PLAIN])
    gobypy("decompress", "a.goby", "-o", "out.entries")
    assert side_file("out.tmh", AmbiguousReads) == listed


def test_entries_as_other_aligners_write_them(gobypy):
    differences = [
        {"target_bases": b"", "read_bases": b"g", "position": 0},
        {"target_bases": b"AC", "read_bases": b"T-", "position": 2, "qualities": b"\5\0"},
    ]
    entry = PLAIN | {"query_position": 2, "query_length": 9, "differences": differences, "is_reverse": True}
    entry |= {"score": 12, "ambiguity": 2, "multiplicity": 3, "sample_index": 0}
    names = {"items": [{"name": b"read", "index": 0}]}
    (row,), error = imported(gobypy, [entry], query_names=names, target_names=None, target_lengths=[], target_count=1)
    assert " ".join(row) == "read 16 0 11 255 2H1I2M1D3M1H * 0 0 G=T=== II&III AS:i:12 IH:i:2 MD:Z:1A0^C3"
    assert "left out: multiplicity, sample_index" in error
    assert "SN:0\tLN:16\n" in gobypy("view", "a.goby", "--header").text
    gobypy("decompress", "a.goby", "-o", "out.entries")
    (back,) = records("out.entries")
    assert (back.query_position, back.query_length, back.score, back.ambiguity) == (2, 9, 12, 2)


def test_clips_that_were_stored_against_the_genome(gobypy):
    entries = [PLAIN | {"query_position": 3, "query_length": 11, "left_clip": b"=T=", "right_clip": b"=="}]
    save_entries(entries)
    assert "entry 1: its soft clip" in gobypy("compress", "in.entries", "-o", "a.goby", fails=True).err
    Path("ref.fa").write_text(">chr1\n" + "ACGGC" * 200)
    assert imported(gobypy, entries, "--reference", "ref.fa")[0][0][9] == "GTC======CG"


def test_parts_are_joined_in_any_order_and_kept_apart_if_they_do_not_meet(gobypy):
    def parts(query_index, second_offset):
        both = PLAIN | {"query_index": query_index, "query_length": 14}
        return [
            both | {"position": 50, "query_position": second_offset, "previous_part": {"position": 10}},
            both | {"next_part": {"position": 50}},
        ]

    found, error = imported(gobypy, parts(0, 6) + parts(1, 8))
    assert [" ".join(row[:2] + row[5:6]) for row in found] == ["0 0 6M34N6M2H", "1 2048 8H6M", "1 0 6M8H"]
    assert "2 parts of spliced reads" in error
    with goby_py.open("a.goby") as archive:
        assert not any(record.HasField("bases") or record.HasField("name") for record in archive)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target_index": None}, "it lacks its query index, its target"),
        ({"target_index": 1}, "it names target 1, and the header has 1"),
        ({"mate": {"target_index": 5}}, "it names target 5"),
        ({"position": 2**31}, "position 2,147,483,648 is past the limit"),
        ({"mapping_quality": 256}, "is out of range"),
        ({"query_span": 5}, "it aligns 5 bases, and its variations give 6"),
        ({"query_length": 5}, "do not fit its read of 5 bases"),
        ({"left_clip": b"A"}, "do not fit its read"),
        (dict.fromkeys(("query_length", "query_span", "target_span"), 2**30), "past the limit"),
        ({"qualities": b"x"}, "expected 6 qualities, found 1"),
        ({"query_length": 7, "right_clip": b"A", "right_clip_qualities": b"xx"}, "1 bases and 2 qualities"),
        ({"differences": [{"target_bases": b"A", "read_bases": b"C", "position": 7}]}, "outside the alignment"),
        ({"differences": [{"target_bases": b"A", "read_bases": b"?", "position": 1}]}, "nucleotides, found '?'"),
        ({"tags": [b"XB:B:c,300"]}, "expected a SAM tag, found 'XB:B:c,300'"),
        ({"tags": [b"XI:i:4294967296"]}, "does not fit in 32 bits"),
        ({"read_group_index": 2}, "the header has no read group 2"),
        ({"name": b"n" * 255}, "does not fit BAM"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_entries(gobypy, change, message):
    save_entries([PLAIN, PLAIN | change])
    error = gobypy("compress", "in.entries", "-o", "a.goby", *QUICK, fails=True).err
    assert "in.entries: entry 2: " in error and message in error


def test_bad_side_files(gobypy):
    def error():
        return gobypy("compress", "in.entries", "-o", "a.goby", *QUICK, fails=True).err

    save_entries([PLAIN], target_count=2**32 - 1)
    assert "in.header: expected up to 16,777,216 targets" in error()
    save_entries([PLAIN], aligner_name=b"a\nb")
    assert "in.header: a SAM header cannot hold" in error()
    save_entries([PLAIN])
    Path("in.tmh").write_bytes(b"\x0a\x7f")
    assert "in.tmh: its content is not a well-formed message" in error()
    Path("in.header").unlink()
    assert "its header, in.header, is missing" in error()
    Path("empty.entries").touch()
    assert "cut short" in gobypy("compress", "empty.entries", "-o", "a.goby", fails=True).err
    assert b"not a pipe" in process("compress", "-", "-o", "a.goby", input=Path("in.entries").read_bytes()).stderr


def test_alignments_that_are_linked_to_reads_need_them(gobypy):
    Path("in.fq").write_text("@b\nACGTAC\n+\nABCDEF\n")
    Path("in.sam").write_text(HEADER + ROWS[2])
    gobypy("compress", "in.fq", "-o", "reads.goby", *QUICK)
    gobypy("compress", "in.sam", "--reads", "reads.goby", "-o", "a.goby", *QUICK)
    assert "give --reads" in gobypy("decompress", "a.goby", "-o", "out.entries", fails=True).err
    gobypy("decompress", "a.goby", "-o", "out.entries", "--reads", "reads.goby")
    assert [item.read_bases for entry in records("out.entries") for item in entry.differences] == [b"T"]
