"""SAM with positions and lengths that BAM cannot hold."""

import gzip
from pathlib import Path

import pytest

import goby_py
from support.commands import process


def line(name, position, mate=1, length=0):
    return f"{name}\t1\tc\t{position}\t60\t4M\t=\t{mate}\t{length}\tACGT\tIIII\tXA:f:0.5\n"


NEAR = [line(f"n{at}", at) for at in range(1, 6)]
FAR = [
    line("mate", 7, 2**31 + 1),
    line("short", 8, 9, -(2**31) - 1),
    line("long", 9, 9, 2**31),
    line("last", 2**31, 2**31, -(2**31)),
    line("first", 2**31 + 1),
    line("wide", 2**32 + 5, 2**40, -(2**41)),
    line("huge", 2**60),
]


@pytest.mark.parametrize("length", [2**61, 1000])
def test_they_come_back_as_sam(gobypy, length):
    text = f"@SQ\tSN:c\tLN:{length}\n" + "".join(NEAR + FAR + NEAR)
    Path("far.sam").write_text(text.replace("\nlong", "\n\nlong"))
    gobypy("compress", "far.sam", "-o", "a.goby", "--chunk-records", 3)
    assert gobypy("view", "a.goby", "--header").text == text
    gobypy("decompress", "a.goby", "-o", "back.sam.gz")
    assert gzip.decompress(Path("back.sam.gz").read_bytes()).decode() == text
    gobypy("verify", "a.goby", "--against", "far.sam")


def test_regions_and_refusals(gobypy):
    Path("far.sam").write_text(f"@SQ\tSN:c\tLN:{2**61}\n" + "".join(NEAR + FAR))
    gobypy("compress", "far.sam", "-o", "a.goby", "--chunk-records", 4)
    assert gobypy("view", "a.goby", f"c:{2**32}-{2**33}").text == FAR[5]
    with goby_py.open("a.goby") as archive:
        (record,) = archive.fetch("c", 2**32, 2**33)
        assert (record.position, record.mate.position, record.template_length) == (2**32 + 4, 2**40 - 1, -(2**41))
    for format in ("BAM", "CRAM"):
        error = gobypy("decompress", "a.goby", "-o", f"x.{format}", fails=True).err
        assert f"a.goby: record 6 does not fit {format}" in error
        assert "SAM can hold it" in error


def test_many_blocks_of_text(gobypy):
    lines = (line("r" * 200, 2**31 - 9000 + at if at % 7 else at + 1) for at in range(20_000))
    Path("far.sam").write_text(text := "@SQ\tSN:c\tLN:3000000000\n" + "".join(lines))
    gobypy("compress", "far.sam", "-o", "a.goby", "--codec", "zstd", "--chunk-records", 7000)
    assert gobypy("view", "a.goby", "--header").text == text


def test_maf(gobypy):
    Path("a.maf").write_text("a score=1\ns c 5000000000 4 + 9000000000 ACGT\ns r 0 4 + 4 ACGT\n")
    gobypy("compress", "a.maf", "-o", "a.goby")
    assert "LN:9000000000\nr\t0\tc\t5000000001\t" in gobypy("view", "a.goby", "--header").text


def test_verify_on_a_pipe():
    archive = process("compress", "-", "-o", "-", input=("@SQ\tSN:c\tLN:9\n" + FAR[0]).encode()).stdout
    assert b"OK" in process("verify", "-", input=archive).stdout
