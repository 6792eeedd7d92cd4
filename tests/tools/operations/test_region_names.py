"""Regions where sequences come in any order, have other names, or share one."""

import json

import pytest

import goby_py
from goby_py.engine.regions import Regions
from goby_py.kinds.coverage import CoverageBuilder
from support import sequences
from support.commands import program
from support.sequences import sam_rows, save

HEADER = "@HD\tVN:1.6\tSO:coordinate\n@SQ\tSN:a\tLN:99\tAN:1,NC_1\n@SQ\tSN:b\tLN:99\n@SQ\tSN:c\tLN:99\n"


def sam(places):
    return HEADER + "".join(
        f"{place}\t{4 * (place == '*0')}\t{place[0]}\t{place[1:]}\t0\t4M\t*\t0\t0\tACGT\t*\n"
        for place in places.split()
    )


def names(gobypy, *arguments):
    return " ".join(row[0] for row in sam_rows(gobypy("view", *arguments).out))


@pytest.mark.parametrize("chunk", [1, 2, 9])
def test_sequences_may_come_in_any_order(gobypy, chunk):
    program("samtools", "view", "-o", "in.bam", save("in.sam", sam("b5 b50 a1 a20 c1 *0")))
    program("samtools", "index", "in.bam")
    gobypy("compress", "in.bam", "-o", "in.goby", "--chunk-records", chunk)
    for region in ("a", "b:40-60", "c", "*"):
        assert gobypy("view", "in.goby", region)[1:] == (program("samtools", "view", "in.bam", region), "")
    assert not json.loads(gobypy("info", "in.goby", "--json").out)["sorted"]
    assert "not sorted by coordinate" in gobypy("merge", "in.goby", "in.goby", "-o", "out.goby", fails=True).err


@pytest.mark.parametrize("places", ["b5 a1 b6", "b5 a2 a1", "b5 *0 a1"])
@pytest.mark.parametrize("chunk", [1, 9])
def test_each_sequence_must_be_one_sorted_block(gobypy, places, chunk):
    gobypy("compress", save("in.sam", sam(places)), "-o", "in.goby", "--chunk-records", chunk)
    assert "not sorted" in gobypy("view", "in.goby", "a", fails=True).err


@pytest.mark.parametrize("command", ["append", "concat"])
@pytest.mark.parametrize(("added", "wanted"), [("a2 c1", "a1 a2"), ("b6", None)])
def test_joined_blocks_have_regions_and_are_not_called_sorted(gobypy, command, added, wanted):
    for name, places in (("x", "b5 a1"), ("y", added)):
        gobypy("compress", save("in.sam", sam(places)), "-o", f"{name}.goby")
    gobypy(command, "x.goby", "y.goby", *["-o", "out.goby"] * (command == "concat"))
    path = "out.goby" if command == "concat" else "x.goby"
    assert "SO:unsorted" in gobypy("view", path, "--header").text
    assert not json.loads(gobypy("info", path, "--json").out)["sorted"]
    if wanted:
        assert (names(gobypy, path, "a"), gobypy("view", path, "a").err) == (wanted, "")
    else:
        assert "not sorted" in gobypy("view", path, "a", fails=True).err


def test_blocks_that_the_index_does_not_list_are_found(gobypy, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(CoverageBuilder, "measure", lambda *_: None)
        gobypy("compress", save("in.sam", sam("b5 a1 a20 c1")), "-o", "in.goby", "--chunk-records", 1, "-t", 1)
    assert names(gobypy, "in.goby", "a:10-30") == "a20"
    assert "recode" in gobypy("view", "in.goby", "a").err


def test_other_names_of_a_sequence(gobypy):
    gobypy("compress", save("in.sam", sam("a1 a20 b1")), "-o", "in.goby")
    assert names(gobypy, "in.goby", "1:1-10", "NC_1") == "a1 a1 a20"
    with goby_py.open("in.goby") as archive:
        assert [record.name for record in archive.fetch("NC_1", 10)] == ["a20"]


@pytest.mark.parametrize("others", [0, 70])
@pytest.mark.parametrize("chunk", [1, 999])
@pytest.mark.parametrize("first", [0, 30])
def test_of_two_sequences_with_one_name_the_first_is_read(gobypy, others, chunk, first):
    bases = sequences.genome(first + 50)
    filler = "".join(f">s{number}\nACGT\n" for number in range(others if chunk > 1 else others // 70))
    save("in.fa", f">v x\n{bases[:first]}\n>v y\n{bases[first:]}\n{filler}>w\nAC\n")
    gobypy("compress", "in.fa", "--kind", "genome", "-o", "in.goby", "--chunk-records", chunk, "--codec", "gzip")
    result = gobypy("view", "in.goby", "v:1-10", "v")
    assert result.text.split() == f">v:1-10 {bases[: min(first, 10)]} >v {bases[:first]}".split()
    assert result.err.count("\n") == 1 and "more than one sequence is named 'v'" in result.err
    assert gobypy("view", "in.goby", "w")[1:] == (b">w\nAC\n", "")
    with goby_py.open("in.goby") as archive:
        assert "".join(segment.bases for segment in archive.fetch("v", 20)) == bases[20:first]
        assert Regions(archive._reader).locator.lengths(None)["v"] == first
