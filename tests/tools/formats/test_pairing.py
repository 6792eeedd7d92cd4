from pathlib import Path

import pytest

from support.sequences import save


def fastq(*titles):
    return "".join(f"@{title}\nACGT\n+\nIIII\n" for title in titles)


@pytest.fixture
def pair(gobypy):
    gobypy("compress", save("1.fq", fastq("a/1")), save("2.fq", fastq("a/2")), "--paired", "-o", "pair.goby")
    return Path("pair.goby").read_bytes()


@pytest.mark.parametrize(
    ("titles", "line"),
    [
        (["M:1:1 1:N:0", "M:1:2 1:N:0", "M:1:3 1:N:0", "M:1:4 1:N:0"], 9),
        (["M:0:1 1:N:0", "M:1:1 1:N:0"], 1),
        (["SRR1.1", "SRR1.2", "SRR1.3", "SRR1.4"], 9),
        (["r1", "r2"], 1),
        (["a/1", "a/2", "b/1", "c/1", "c/2", "d/2"], 9),
    ],
)
def test_a_lone_file_is_not_taken_for_pairs(gobypy, pair, titles, line):
    error = gobypy("append", "pair.goby", save("lone.fq", fastq(*titles)), fails=True).err
    assert f"lone.fq: line {line}: the names do not pair up" in error
    assert Path("pair.goby").read_bytes() == pair


@pytest.mark.parametrize(
    "endings", [("", ""), (" 1:N:0", " 2:N:0"), ("/1", "/2 x"), ("/1", "/3"), (".1 x", ".2 x"), ("_F3", "_F5-P2")]
)
def test_an_interleaved_file_is_appended(gobypy, pair, endings):
    text = fastq(*(name + ending for name in ("b", "cc") for ending in endings))
    assert gobypy("append", "pair.goby", save("both.fq", text)).err == ""
    assert gobypy("view", "pair.goby").text == fastq("a/1", "a/2") + text


@pytest.mark.parametrize(
    "command",
    ["compress x.fq --paired -o out.goby", "compress x.fq y.fq --paired -o out.goby", "append pair.goby x.fq --paired"],
)
def test_pairs_that_were_asked_for_get_one_warning(gobypy, pair, command):
    save("x.fq", fastq(*"abcdef"))
    save("y.fq", fastq(*"uvwxyz"))
    error = gobypy(*command.split(), "--chunk-records", 1).err
    assert error.count("\n") == 1 and "warning: x.fq: line" in error and "do not pair up" in error
