"""A CIGAR of over 65,535 operations, which BAM keeps in the CG tag."""

import json
from pathlib import Path

import pyarrow.parquet
import pytest

import goby_py
from support import bams
from support.long_reads import BASES, CIGAR, GENOME, HEADER, OPERATIONS, STEPS, line, save_bam, save_sam


def fields(gobypy, *arguments):
    return [line.split("\t") for line in gobypy("view", *arguments).text.splitlines()]


def test_dropping_tags_keeps_the_cigar(gobypy):
    save_sam()
    gobypy("compress", "long.sam", "--drop", "tags", "-o", "a.goby")
    assert [(found[5], found[11:]) for found in fields(gobypy, "a.goby")] == [("4M", []), (CIGAR, []), ("4M", [])]
    gobypy("verify", "a.goby", "--against", "long.sam")


def test_tier2_has_the_real_differences(gobypy):
    save_sam()
    gobypy("compress", "long.sam", "-o", "whole.goby")
    gobypy("recode", "whole.goby", "--tier2", "-r", "ref.fa", "-o", "a.goby")
    found = fields(gobypy, "a.goby", "-r", "ref.fa")
    assert [(item[5], item[9]) for item in found] == [("4M", GENOME[:4]), (CIGAR, BASES), ("4M", GENOME[:4])]
    with goby_py.open("a.goby") as archive:
        assert not any(record.variations for record in archive)


@pytest.mark.parametrize("after", [b"", b"XBC\2"])
def test_bam_is_exact_when_linked_to_reads(gobypy, after):
    content = save_bam("in.bam", b"XAC\1", after, [(5, 3), *OPERATIONS])
    save_sam()
    Path("reads.fa").write_text(f">long\nTTT{BASES}\n")
    gobypy("compress", "reads.fa", "--kind", "reads", "-o", "reads.goby")
    gobypy("compress", "in.bam", "--reads", "reads.goby", "-o", "a.goby")
    gobypy("decompress", "a.goby", "--reads", "reads.goby", "-o", "back.bam")
    assert bams.content("back.bam") == content
    assert fields(gobypy, "a.goby")[0][5] == "3H" + CIGAR
    with goby_py.open("a.goby") as archive:
        assert after or not next(iter(archive)).read.HasField("bases")
    gobypy("compress", "in.bam", "--reads", "reads.goby", "--tier2", "-r", "ref.fa", "-o", "b.goby")
    found = fields(gobypy, "b.goby", "--reads", "reads.goby")[0]
    assert (found[5], found[9]) == ("3H" + CIGAR, BASES)


def test_the_original_gobys_entries_have_the_real_alignment(gobypy):
    save_sam()
    gobypy("compress", "long.sam", "-o", "a.goby")
    gobypy("decompress", "a.goby", "-r", "ref.fa", "-o", "a.entries")
    gobypy("compress", "a.entries", "-r", "ref.fa", "-o", "b.goby")
    found = fields(gobypy, "b.goby", "-r", "ref.fa")[1]
    assert (found[5], found[9]) == (CIGAR, BASES)


def test_maf_becomes_bam(gobypy):
    span = 3 * STEPS + 2
    row = "-".join(BASES[at : at + 2] for at in range(0, len(BASES), 2))
    Path("a.maf").write_text(
        f"a score=1\ns c 0 {span} + {len(GENOME)} {GENOME[:span]}\ns r 0 {len(BASES)} + {len(BASES)} {row}\n"
    )
    gobypy("compress", "a.maf", "-o", "a.goby")
    assert fields(gobypy, "a.goby")[0][5] == CIGAR


def test_a_programs_record_becomes_the_bam_that_htslib_makes(gobypy):
    save_sam()
    gobypy("compress", "long.sam", "-o", "a.goby")
    gobypy("decompress", "a.goby", "-o", "a.bam")
    with goby_py.open("a.goby") as old:
        records = list(old)
        del records[1].cigar[:], records[1].tags[1:]
        records[1].cigar.extend(type(records[0].cigar[0])(kind=kind, length=length) for kind, length in OPERATIONS)
        for name in ("b.goby", "taken.goby"):
            with goby_py.create(name, old.message, like=old) as writer:
                for record in records:
                    writer.write(record)
            records[1].tags.add(name="CG", type="UINT8", integer=1)
    gobypy("decompress", "b.goby", "-o", "b.bam")
    assert bams.content("b.bam") == bams.content("a.bam")
    assert "record 2 does not fit BAM" in gobypy("decompress", "taken.goby", "-o", "c.bam", fails=True).err


@pytest.mark.parametrize("codec", ["act", "zstd"])
def test_every_reader_gives_the_real_cigar(gobypy, codec):
    content = save_bam("in.bam", b"XAC\1", b"XBC\2")
    gobypy("compress", "in.bam", "-o", "a.goby", "--codec", codec)
    gobypy("decompress", "a.goby", "-o", "back.bam")
    assert bams.content("back.bam") == content
    gobypy("decompress", "a.goby", "-o", "a.parquet")
    rows = [json.loads(gobypy("view", "a.goby", "--format", "json").out)]
    rows += pyarrow.parquet.read_table("a.parquet").to_pylist()
    with goby_py.open("a.goby") as archive:
        for record in (*archive, *archive.fetch("c", 50_000, 50_001)):
            assert [(item.kind, item.length) for item in record.cigar] == OPERATIONS
            assert [tag.name for tag in record.tags] == ["XA", "XB"]
        assert [len(batch["cigar.length"].values) for batch in archive.batches(["cigar.length"])] == [len(OPERATIONS)]
        rows += [archive.to_arrow(["cigar"]).to_pylist()[0] | archive.to_arrow(["tags.name"]).to_pylist()[0]]
    assert [(len(row["cigar"]), len(row["tags"])) for row in rows] == [(len(OPERATIONS), 2)] * 3


def test_best_scores_the_real_cigar(gobypy):
    for name, cigar in (("clipped", f"9M{len(BASES) - 9}S"), ("whole", CIGAR)):
        Path(f"{name}.sam").write_text(HEADER + line(cigar, "\tNM:i:0"))
        gobypy("compress", f"{name}.sam", "-o", f"{name}.goby")
    gobypy("merge", "--best", "clipped.goby", "whole.goby", "-o", "best.goby")
    assert [found[5] for found in fields(gobypy, "best.goby")] == [CIGAR]
