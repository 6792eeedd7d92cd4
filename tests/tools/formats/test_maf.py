import gzip
import random
import re
from pathlib import Path

import pytest

from goby_tools.formats import maf
from support.commands import SAMPLE_REFERENCE, process, program

BLOCK = "a score=30 mismap=0.001 E=2e-5\ns chr1 10 7 + 100 ACG-TACC\ns read 2 6 - 9 aTGGT--C\nq read ABCDE--F\n"
RECORD = "read 16 chr1 11 30 2H3M1I1M2D1M1H * 0 0 ATGGTC ABCDEF NM:i:4 MD:Z:1C2^AC1 AS:i:30 EV:Z:2e-5"


def stored(gobypy, text):
    Path("in").write_text(text)
    gobypy("compress", "in", "-o", "a.goby", "--codec", "zstd", "--force")
    return [line.replace("\t", " ") for line in gobypy("view", "a.goby").text.splitlines()]


def test_a_block_becomes_a_record(gobypy):
    assert stored(gobypy, BLOCK) == stored(gobypy, "##maf version=1\r\n" + BLOCK.replace("\n", "\r\n")) == [RECORD]
    assert "@SQ\tSN:chr1\tLN:100\n" in gobypy("view", "a.goby", "--header").text


def test_a_reference_row_on_the_reverse_strand_is_turned(gobypy):
    turned = "a score=30 mismap=0.001 E=2e-5\ns chr1 83 7 - 100 GGTA-CGT\ns read 1 6 + 9 G--ACCAT\nq read F--EDCBA\n"
    assert stored(gobypy, turned) == [RECORD]


def test_the_best_hit_of_a_query_is_primary(gobypy, monkeypatch):
    hits = [("r", 5, 0), ("r", 9, 0), ("r", 7, 4), ("s", 1, 0)]
    text = "".join(f"a score={score}\ns c 0 4 + 9 ACGT\ns {name} {at} 4 + 8 ACGT\n\n" for name, score, at in hits)
    assert [line.split()[1] for line in stored(gobypy, text)] == ["256", "0", "2048", "0"]
    monkeypatch.setattr(maf, "_RANKED_BYTES", 1)
    assert [line.split()[1] for line in stored(gobypy, text)] == ["0", "256", "256", "0"]


def test_no_alignments(gobypy):
    assert stored(gobypy, "# LAST version 1447\n#\n# Query sequences=0\n") == []
    assert "PN:lastal\tVN:1447" in gobypy("view", "a.goby", "--header").text


def test_a_compressed_pipe_with_probabilities(gobypy):
    result = process("compress", "-", "-o", "a.goby", "--codec", "zstd", input=gzip.compress(f"{BLOCK}p ~~".encode()))
    assert b"left out: column probabilities" in result.stderr
    assert gobypy("view", "a.goby").text.split() == RECORD.split()


def noisy_reads():
    generator, genome = random.Random(1), "".join(SAMPLE_REFERENCE.read_text().splitlines()[1:])
    for number in range(60):
        pieces = [genome[(start := generator.randrange(5800)) : start + 150] for _ in range(1 + (number % 5 == 0))]
        changes = (generator.choices([base, "A", "", base + "C"], [96, 2, 1, 1])[0] for base in "".join(pieces))
        bases = "TTTTT" + "".join(changes)
        bases = bases[::-1].translate(str.maketrans("ACGT", "TGCA")) if number % 2 else bases
        yield f"@r{number}\n{bases}\n+\n{''.join(generator.choices('5?I', k=len(bases)))}\n"


@pytest.mark.parametrize("options", [[], ["--split"]], ids=["lastal", "split"])
def test_last_and_samtools_agree_with_us(gobypy, options):
    Path("ref.fa").write_bytes(SAMPLE_REFERENCE.read_bytes())
    Path("reads.fq").write_text("".join(noisy_reads()))
    program("lastdb", "db", "ref.fa")
    Path("in.maf").write_bytes(program("lastal", "-Q1", *options, "db", "reads.fq"))
    gobypy("compress", "in.maf", "-o", "a.goby", "--reference", "ref.fa")
    gobypy("decompress", "a.goby", "-o", "out.sam", "--reference", "ref.fa")

    def table(text):
        return [line.split("\t") for line in text.decode().splitlines() if line[0] != "@"]

    def shared(row):
        steps = "".join(re.sub("[=X]", "M", kind) * int(size) for size, kind in re.findall(r"(\d+)(\D)", row[5]))
        return [row[0], int(row[1]) & 16, *row[2:5], steps, *row[6:11], {tag for tag in row[11:] if tag[:2] != "MD"}]

    ours = table(Path("out.sam").read_bytes())
    assert list(map(shared, ours)) == list(map(shared, table(program("maf-convert", "sam", "in.maf"))))
    assert {row[1] for row in ours} >= {"0", "16", "2048"} and set("".join(row[5] for row in ours)) >= set("HID")
    assert table(program("samtools", "calmd", "out.sam", "ref.fa")) == ours


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a score=30", "s score=30", "line 2: expected an 'a' line"),
        (" + 100", " 100", "line 3: expected 7 fields"),
        ("10 7", "-1 7", "line 3: expected a number up to 999,999,999,999,999,999, found '-1'"),
        (" + ", " x ", "line 3: expected a strand"),
        ("10 7", "10 8", "line 3: expected 8 bases, found 7"),
        ("10 7", "94 7", "line 3: the row ends at 101"),
        ("ACG-", "ELF-", "line 3: expected nucleotides, found 'E'"),
        ("ACG-", "ACG", "block at line 2: its rows have 7 and 8 columns"),
        ("--F", "F", "line 5: expected 8 columns of qualities, found 6"),
        ("--F", "--\x7f", "line 5: expected qualities from ! to ~"),
        ("q read", "q other", "line 5: expected a 'q' line to have the name"),
        ("q read", "z read", "line 5: expected a MAF line, found 'z'"),
        ("q read ABCDE--F", "s third 0 1 + 1 A-------", "line 5: the block has a third sequence"),
        ("s read", "\ns read", "block at line 2: expected two 's' lines, found 1"),
        ("score=30", "score=nan", "block at line 2: expected a number for score"),
        ("0.001", "2", "block at line 2: expected mismap between 0 and 1"),
        ("--F\n", "--F\n" + BLOCK.replace("100", "99"), "block at line 6: 'chr1' has 99 bases here and 100 earlier"),
    ],
)
def test_bad_input(gobypy, old, new, message):
    Path("bad.maf").write_text("##maf\n" + BLOCK.replace(old, new))
    assert f"bad.maf: {message}" in gobypy("compress", "bad.maf", "-o", "a.goby", fails=True).err
