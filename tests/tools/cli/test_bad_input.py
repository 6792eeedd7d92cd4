"""Each refusal is one line with the cause, exit status 1 and no output file: the `gobypy` fixture checks that."""

import gzip
import struct
from pathlib import Path

import pytest

import goby_py
from support import bams
from support.archives import chunks_of, rebuilt, write
from support.commands import SAMPLE, SAMPLE_REFERENCE
from testdata import awkward


@pytest.mark.parametrize(
    ("name", "cause"),
    [("flipped-bit.bam", "block at byte 8725 is damaged"), ("no-end-marker.bam", "marker is missing")],
)
def test_damaged_bam(gobypy, name, cause):
    Path(name).write_bytes(awkward.files()[f"refuse/{name}"])
    assert cause in gobypy("compress", name, "-o", "a.goby", fails=True).err


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (bams.record()[:-1], "the file is cut short within it"),
        (struct.pack("<I", 5) + bytes(40), "expected a size of 36"),
        (bams.record(sequence=2), "its reference_index is not in the header"),
        (bams.record(tags=b"XXZabc"), "a tag is cut short"),
        (bams.record(tags=b"XX?a"), "a tag is cut short or has an unknown type"),
        (bams.record(tags=b"XXBi\xff\xff\xff\x7f"), "a tag is cut short"),
        (bams.record()[:-1] + b"x", "its name does not end in a NUL byte"),
        (bams.record(codes=[1] * 9, qualities=b""), "its name, CIGAR and bases are longer than the record"),
    ],
)
def test_malformed_records_are_named_by_number(gobypy, bad, cause):
    bams.save("in.bam", bams.header() + bams.record() * 4 + bad)
    assert (
        f"in.bam: record 5: {cause}"
        in gobypy("compress", "in.bam", "-o", "a.goby", "--chunk-records", 3, fails=True).err
    )


def test_a_sam_error_counts_blank_lines(gobypy):
    Path("in.sam").write_text("@HD\tVN:1.6\n\n\nr\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\tII\n")
    assert "line 4" in gobypy("compress", "in.sam", "-o", "a.goby", fails=True).err


def test_missing_and_wrong_references(gobypy):
    bases = "".join(SAMPLE_REFERENCE.read_text().splitlines()[1:])
    Path("same.fa.gz").write_bytes(gzip.compress(f">other\r\nAC\r\n>renamed\r\n{bases.lower()}".encode()))
    Path("changed.fa").write_text(f">chr1\n{bases[::-1]}\n")
    Path("short.fa").write_text(">chr1\nACGT\n")
    assert (
        "has 4 bases, and the header says 6,000"
        in gobypy("compress", SAMPLE, "-o", "a.goby", "-r", "short.fa", fails=True).err
    )
    assert (
        "none of the header's sequences"
        in gobypy("compress", SAMPLE, "-o", "a.goby", "-r", "same.fa.gz", fails=True).err
    )
    assert "not a FASTA reference" in gobypy("compress", SAMPLE, "-o", "a.goby", "-r", SAMPLE, fails=True).err
    gobypy("compress", SAMPLE, "-o", "a.goby", "-r", SAMPLE_REFERENCE)
    assert (
        "none was given: it must hold sequence chr1 (6,000 bases, MD5 "
        in gobypy("decompress", "a.goby", "-o", "a.bam", fails=True).err
    )
    refusal = gobypy("view", "a.goby", "--header", "-r", "changed.fa", fails=True)
    assert ("changed.fa is the wrong reference" in refusal.err, refusal.out) == (True, b"")
    assert gobypy("view", "a.goby", "--header", "-r", "same.fa.gz").out == SAMPLE.read_bytes()


def test_a_damaged_archive(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    data = Path("a.goby").read_bytes()
    for damaged, cause in (
        (data[:3000] + bytes([data[3000] ^ 1]) + data[3001:], "payload fails its checksum"),
        (data[:-1], "end marker is missing"),
        (b"", "the file is empty"),
        (rebuilt(chunks_of(data), bytes(16)), "do not match the digest of the source"),
    ):
        Path("bad.goby").write_bytes(damaged)
        for command in (["verify"], ["decompress", "-o", "a.bam"], ["decompress", "-o", "a.sam"]):
            assert cause in gobypy(*command, "bad.goby", fails=True).err


def test_files_are_protected(gobypy):
    Path("a.goby").write_text("mine")
    assert "give --force" in gobypy("compress", SAMPLE, "-o", "a.goby", fails=True).err
    Path("in.sam").write_bytes(SAMPLE.read_bytes())
    assert "also an input" in gobypy("compress", "in.sam", "-o", "./in.sam", "--force", fails=True).err
    assert "not recognized" in gobypy("compress", "a.goby", "-o", "b.goby", fails=True).err
    assert gobypy("compress", "absent", "-o", "b.goby", fails=True).err == "gobypy: absent: No such file or directory\n"
    assert (
        gobypy("compress", SAMPLE, "-o", "no/b.goby", fails=True).err
        == "gobypy: no/b.goby: No such file or directory\n"
    )
    assert Path("a.goby").read_text() == "mine"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"position": 2**31}, "its position is out of range"),
        ({"name": "n" * 255}, "its name length is out of range"),
        ({"bases": "ACGU"}, "a base is not one of"),
        ({"bases": "AC", "qualities": b"\1"}, "bases and qualities differ in length"),
        ({"reference_index": 0}, "its reference_index is not in the header"),
        ({"tags": [{"name": "X", "type": "UINT8"}]}, "a tag's name is not two characters"),
        ({"tags": [{"name": "XX"}]}, "a tag's type is unknown"),
        ({"tags": [{"name": "XX", "type": "UINT8", "integer": 256}]}, "a tag's value does not fit"),
        ({"tags": [{"name": "XX", "type": "INT8_ARRAY", "integers": [200]}]}, "an array's element does not fit"),
    ],
)
def test_records_that_bam_cannot_hold(gobypy, fields, cause):
    Path("a.goby").write_bytes(write([goby_py.Alignment()] * 2 + [goby_py.Alignment(**fields)], chunk_records=2))
    assert f"record 3 does not fit BAM: {cause}" in gobypy("decompress", "a.goby", "-o", "a.bam", fails=True).err
