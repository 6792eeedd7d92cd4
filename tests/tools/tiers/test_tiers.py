import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from goby_py.errors import MissingReferenceError
from goby_tools.files.tree import Tree
from goby_tools.run import Run
from support import bams
from support.commands import GOBYPY, each_of_corpus, program
from support.sequences import fastq_records, sam_rows, save

HEADER = "@SQ\tSN:c\tLN:20\n"


def placed(rows):
    return [row for row in rows if row[2] != "*"]


@pytest.mark.parametrize("reference", [[], ["-r", "ref.fa"]], ids=["from MD", "from the reference"])
def test_tier2_keeps_what_analysis_needs(gobypy, aligned, reference):
    gobypy("compress", "sorted.bam", "--tier2", "-o", "t.goby", "--chunk-records", 100, "--verify", *reference)
    original = placed(sam_rows(program("samtools", "view", "sorted.bam")))
    gobypy("decompress", "t.goby", "-o", "whole.bam", "-r", "ref.fa")
    whole, marked = sam_rows(program("samtools", "view", "whole.bam")), sam_rows(gobypy("view", "t.goby").out)
    numbers = {name: str(number) for number, name in enumerate(dict.fromkeys(row[0] for row in original))}
    assert [[numbers[row[0]], *row[1:9], "RG:Z:g"] for row in original] == [row[:9] + row[11:] for row in whole]
    differences = 0
    for was, now, short in zip(original, whole, marked, strict=True):
        assert now[9] == ("*" if int(was[1]) & 4 else was[9])
        for at, letter in enumerate(short[9] if "S" not in was[5] and now[9] != "*" else ""):
            assert letter == "=" or (letter, short[10][at]) == (was[9][at], was[10][at])
            differences += letter != "="
    assert 100 < differences < 1500
    assert "qualities, tags, unplaced reads, names" in gobypy("info", "t.goby").text
    assert "less their" in gobypy("verify", "t.goby", "--against", "sorted.bam", *reference).text


@each_of_corpus("alignments/deep-chrm.bam", "alignments/*/ZVLRRJH.sam.gz", "alignments/*/EJOYQAZ.sam.gz")
def test_tier2_of_real_files_is_valid_bam(gobypy, path):
    gobypy("compress", path, "--tier2", "-o", "t.goby")
    gobypy("decompress", "t.goby", "-o", "t.bam")
    ours, theirs = (placed(sam_rows(program("samtools", "view", bam))) for bam in ("t.bam", path))
    assert [row[1:9] for row in ours] == [row[1:9] for row in theirs]
    for short, row in zip(ours, theirs, strict=True):
        assert re.fullmatch(short[9].replace("=", ".").replace("*", ".*"), row[9])


@pytest.mark.parametrize(
    ("cigar", "md", "bases"),
    [
        ("8M", "8", "========"),
        ("8M", "0T6g0", "A======T"),
        ("2S3M1I2M", "1A3", "AC=T=C=="),
        ("4M2D4M", "4^GG0C3", "====A==="),
        ("1H4M9N4M", "7A", "=======T"),
        ("3=1X4=", None, "===T===="),
    ],
)
def test_variations_follow_the_md_tag(gobypy, cigar, md, bases):
    save("in.sam", f"{HEADER}r\t0\tc\t1\t9\t{cigar}\t*\t0\t0\tACGTACGT\t*" + f"\tMD:Z:{md}" * bool(md) + "\n")
    gobypy("compress", "in.sam", "--tier2", "-o", "t.goby")
    assert sam_rows(gobypy("view", "t.goby").out)[0][9:] == [bases, "*"]


@pytest.mark.parametrize(
    ("tag", "cause"), [("", "has no MD tag"), *((f"\tMD:Z:{md}", "does not fit") for md in (3, 5, "2^A2"))]
)
def test_unknown_differences_need_the_reference(gobypy, tag, cause):
    save("in.sam", f"{HEADER}r\t0\tc\t18\t9\t4M\t*\t0\t0\tACGT\tABCD{tag}\n")
    error = gobypy("compress", "in.sam", "--tier2", "-o", "t.goby", fails=True).err
    assert "in.sam: record 1" in error and cause in error and "--reference" in error
    gobypy("compress", "in.sam", "--tier2", "-o", "t.goby", "-r", save("c.fa", ">c\n" + "A" * 19 + "G\n"))
    assert sam_rows(gobypy("view", "t.goby").out)[0][9:] == ["=C=T", "IBID"]
    wrong = save("wrong.fa", ">c\n" + "A" * 20)
    assert "wrong reference" in gobypy("decompress", "t.goby", "-o", "t.sam", "-r", wrong, fails=True).err


def test_tier2_of_unplaced_reads_is_empty(gobypy):
    save("in.sam", "r\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\t*\n")
    gobypy("compress", "in.sam", "--tier2", "-o", "t.goby")
    assert gobypy("view", "t.goby").out == b""


def test_appended_queries_get_numbers_of_their_own(gobypy, aligned):
    gobypy("compress", "in.sam", "--tier2", "-o", "t.goby")
    once = {row[0] for row in sam_rows(gobypy("view", "t.goby").out)}
    gobypy("append", "t.goby", "in.sam", "--tier2")
    assert len({row[0] for row in sam_rows(gobypy("view", "t.goby").out)}) == 2 * len(once)


def test_linked_alignments_come_back_exactly(gobypy, aligned):
    rows = sam_rows(Path("in.sam").read_text())
    assert any("H" in row[5] for row in rows) and any(int(row[1]) & 256 for row in rows)
    gobypy("compress", "sorted.bam", "--reads", "reads.goby", "-o", "a.goby", "--chunk-records", 300, "--verify")
    gobypy("decompress", "a.goby", "--reads", "reads.goby", "-o", "back.bam")
    assert bams.content("back.bam") == bams.content("sorted.bam")
    assert "digest of the source" in gobypy("verify", "a.goby", "--reads", "reads.goby", "--against", "sorted.bam").text
    program("samtools", "index", "sorted.bam")
    region = gobypy("view", "a.goby", "chr10:500-900", "--reads", "reads.goby").out
    assert region == program("samtools", "view", "sorted.bam", "chr10:500-900") != b""
    records = [json.loads(line) for line in gobypy("view", "a.goby", "--format", "json").out.splitlines()]
    assert not any(
        record["read"].get(field) or field in record for record in records for field in ("name", "bases", "qualities")
    )


def test_only_a_full_restore_needs_the_permutation(gobypy, aligned):
    gobypy("compress", "sorted.bam", "--reads", "reads.goby", "-o", "a.goby")
    gobypy("compress", "in.sam", "--reads", "reads.goby", "-o", "b.goby")
    assert "reads.goby: give --reads" in gobypy("decompress", "a.goby", "-o", "x.bam", fails=True).err
    shutil.move("b.goby.perm", "a.goby.perm")
    assert "another archive" in gobypy("view", "a.goby", "--reads", "reads.goby", fails=True).err
    assert "b.goby.perm is missing" in gobypy("view", "b.goby", "--reads", "reads.goby", fails=True).err
    viewed = gobypy("view", "b.goby")
    assert [row[1:9] for row in sam_rows(viewed.out)] == [row[1:9] for row in sam_rows(Path("in.sam").read_text())]
    assert "give --reads" in viewed.err


def test_reads_that_the_aligner_changed(gobypy):
    save("r.fq", "@a/1 x\nacgu.\n+\n12345\n@a/2\nTTGCA\n+\n54321\n@b\nACGTA\n+\nIIIII\n")
    lines = [
        "a\t65\tc\t1\t0\t5M\t*\t0\t0\tACGNN\t12345",
        "a\t145\tc\t1\t0\t1H2M2H\t*\t0\t0\tGC\t23",
        "b/1\t0\tc\t1\t0\t4M\t*\t0\t0\tACGT\t####",
        "b\t0\tc\t1\t0\t9H1M\t*\t0\t0\tA\t*",
    ]
    save("in.sam", HEADER + "\n".join(lines) + "\n")
    gobypy("compress", "r.fq", "-o", "r.goby")
    gobypy("compress", "in.sam", "--reads", "r.goby", "-o", "a.goby")
    assert gobypy("view", "a.goby", "--reads", "r.goby").text.splitlines() == lines
    links = [json.loads(line)["read"] for line in gobypy("view", "a.goby", "--format", "json").out.splitlines()]
    assert [len(link) - 1 for link in links] == [0, 0, 3, 1]


def test_the_link_is_by_content(gobypy, aligned):
    gobypy("compress", "in.sam", "--reads", "reads.goby", "-o", "a.goby")
    gobypy("recode", "reads.goby", "-o", "other.goby", "--codec", "zstd", "--chunk-records", 7)
    gobypy("verify", "a.goby", "--reads", "other.goby")
    save("1.fq", Path("1.fq").read_text().replace("@sim:7/", "@x/"))
    gobypy("compress", "1.fq", "2.fq", "--paired", "-o", "wrong.goby")
    assert (
        "wrong reads archive" in gobypy("decompress", "a.goby", "--reads", "wrong.goby", "-o", "x.bam", fails=True).err
    )
    error = gobypy("compress", "in.sam", "--reads", "wrong.goby", "-o", "b.goby", fails=True).err
    assert re.search(r"in.sam: record \d+: wrong.goby has no read named sim:7$", error.strip())


def test_recode_links_and_unlinks(gobypy, aligned):
    gobypy("compress", "sorted.bam", "-o", "whole.goby")
    gobypy("recode", "whole.goby", "--reads", "reads.goby", "-o", "a.goby")
    gobypy("recode", "a.goby", "--codec", "gzip", "-o", "b.goby")
    gobypy("recode", "b.goby", "--reads", "reads.goby", "-o", "c.goby")
    assert "all of sorted.bam" in gobypy("verify", "c.goby", "--against", "sorted.bam").text


def test_tier2_can_point_to_its_reads(gobypy, aligned):
    gobypy("compress", "sorted.bam", "--tier2", "--reads", "reads.goby", "-o", "a.goby")
    original = placed(sam_rows(program("samtools", "view", "sorted.bam")))
    assert [row[:11] for row in sam_rows(gobypy("view", "a.goby", "--reads", "reads.goby").out)] == [
        row[:11] for row in original
    ]
    assert "=====" in gobypy("view", "a.goby").text


def test_reads_that_matched_too_often(gobypy):
    rows = [
        ("a", 0, ""),
        ("b", 0, "\tNH:i:7"),
        ("a", 256, ""),
        ("c", 65, ""),
        ("c", 129, ""),
        ("c", 2113, ""),
        ("a", 256, ""),
    ]
    save("in.sam", HEADER + "".join(f"{name}\t{flag}\tc\t1\t0\t1M\t*\t0\t0\tA\t*{tag}\n" for name, flag, tag in rows))
    gobypy("compress", "in.sam", "-o", "a.goby", "--chunk-records", 2)
    assert gobypy("hits", "a.goby").text == "a\t3\nb\t7\n"
    assert gobypy("hits", "a.goby", "--more-than", 3).text == "b\t7\n"


@pytest.mark.parametrize("aligner", ["bwa mem -p ref.fa -", "minimap2 -ax sr ref.fa -"])
def test_an_aligner_runs_between_two_pipes(gobypy, aligned, aligner):
    name, *arguments = aligner.split()
    direct = program(name, *arguments, input=gobypy("view", "reads.goby").out)
    command = " ".join(GOBYPY)
    line = f"set -o pipefail; {command} view reads.goby | {aligner} | {command} compress - -o out.goby"
    subprocess.run(["bash", "-c", line], check=True, capture_output=True, timeout=300)
    rows = sam_rows(gobypy("view", "out.goby").out)
    assert [row[:11] for row in rows] == [row[:11] for row in sam_rows(direct)]
    assert sum(int(row[1]) & 2 > 0 for row in rows) > 1000


@pytest.mark.parametrize("parts", [1, 7, 700])
def test_slices_share_out_the_pairs(gobypy, aligned, parts):
    wanted = range(1, parts + 1) if parts < 10 else [1, 2, parts]
    slices = [gobypy("view", "reads.goby", "--slice", f"{part}/{parts}").text for part in wanted]
    sizes = {len(fastq_records(text)) / 2 for text in slices}
    assert sizes <= {600 // parts, 600 // parts + 1}
    assert parts > 10 or "".join(slices) == gobypy("view", "reads.goby").text


@pytest.mark.parametrize("drop", ["tags", "tags=NM"])
def test_a_linked_archive_without_tags_still_needs_its_reads(gobypy, drop):
    save("r.fq", "@r\nACGT\n+\nIIII\n")
    save("in.sam", HEADER + (line := "r\t0\tc\t1\t9\t4M\t*\t0\t0\tACGT\tIIII") + "\tNM:i:0\n")
    gobypy("compress", "r.fq", "-o", "r.goby", "--codec", "zstd")
    gobypy("compress", "in.sam", "--reads", "r.goby", "--drop", drop, "-o", "l.goby", "--codec", "zstd")
    assert "give --reads" in gobypy("decompress", "l.goby", "-o", "back.sam", fails=True).err
    assert "give --reads" in gobypy("view", "l.goby").err
    assert "give --reads" in gobypy("decompress", "l.goby", "-o", "back.json").err
    with Run(1) as run, pytest.raises(MissingReferenceError, match="give --reads"):
        Tree(run, ["l.goby"]).check("l.goby")
    assert gobypy("view", "l.goby", "--reads", "r.goby").text == line + "\n"
