"""The sizes and counts in the index are those of the rendered chunks, whichever command wrote it."""

import os
from collections import Counter
from operator import attrgetter
from pathlib import Path

import pysam
import pytest

import goby_py
from goby_py.engine.counts import sequence_counts
from goby_py.parallel import pipeline
from goby_py.schemas.reads_pb2 import Read
from goby_tools.kinds import kind_of
from goby_tools.run import Run
from support import samples, sorted_sample
from support.archives import with_index
from support.commands import SAMPLE, SAMPLE_REFERENCE

TAGS = "XA:A:x XB:i:-3 XC:i:300 XD:i:70000 XE:f:1.5 XF:Z: XG:Z:abc XH:H:1A XI:B:c,1,2 XJ:B:S,9 XK:B:f,1,2,3 XL:B:i"


def stated_and_rendered(path, formats, reference=()):
    with Run(1, reference) as run:
        reader = run.open_archive(str(path))
        renderer, index = kind_of(reader.header.schema).renderer(reader, formats), reader.index
        stated = [sum(share.size for share in index.tallies.get(entry.offset, ())) for entry in index.record_entries]
        return stated, [sum(map(len, parts)) for parts in reader.map(renderer.render)]


@pytest.mark.parametrize(
    ("arguments", "formats"),
    [
        ("in.sam", "bam"),
        ("tags.sam", "bam"),
        ("in.sam --drop names,qualities", "bam"),
        ("in.sam --tier2 -r ref.fa", "bam"),
        ("1.fq 2.fq --paired", "fastq fastq"),
        ("wrapped.fq", "fastq"),
        ("g0.fa --kind reads", "fasta"),
        ("g0.fa --kind genome", "fasta"),
        ("ragged.fa --kind genome", "fasta"),
    ],
)
def test_sizes_are_those_of_the_rendered_chunks(gobypy, arguments, formats):
    samples.write_inputs(30)
    Path("tags.sam").write_text(
        "".join(f"r\t4\t*\t0\t0\t*\t*\t0\t0\tACG\t*\t{tag}\n" for tag in [*TAGS.split(), TAGS.replace(" ", "\t")])
    )
    Path("wrapped.fq").write_bytes(b"@a%\r\nAC\r\nGT\r\n+a%\r\nII\r\nII\r\n@b\r\nA\r\n+\r\nI\r\n")
    Path("ragged.fa").write_bytes(b">a  b\r\nACG\r\nT\r\nACGTA\r\n\r\n>e\r\n>c\r\nACG\r\nACG\r\nA")
    each = 7 if arguments.startswith(("in.sam", "1.fq")) else 1
    gobypy("compress", *arguments.split(), "-o", "a.goby", "--codec", "zstd", "--chunk-records", each)
    stated, rendered = stated_and_rendered("a.goby", formats.split(), ["ref.fa"])
    assert stated == rendered and len(stated) > 1


def test_each_writer_keeps_them(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby", "-r", SAMPLE_REFERENCE, "--chunk-records", 150)
    gobypy("concat", "a.goby", "a.goby", "-o", "joined.goby")
    gobypy("sort", "joined.goby", "-o", "sorted.goby", "-r", SAMPLE_REFERENCE, "--chunk-records", 200)
    gobypy("append", "a.goby", SAMPLE, "-r", SAMPLE_REFERENCE)
    gobypy("recover", "a.goby", "-o", "saved.goby", "-r", SAMPLE_REFERENCE)
    for name in ("a", "joined", "sorted", "saved"):
        stated, rendered = stated_and_rendered(f"{name}.goby", ["bam"], [str(SAMPLE_REFERENCE)])
        assert stated == rendered
        gobypy("verify", f"{name}.goby", "-r", SAMPLE_REFERENCE)
    with goby_py.create("reads.goby", Read, chunk_records=1, codec="act") as writer:
        writer.write(Read(name="a", bases="ACG", qualities=b"\1\2\3"))
        writer.write(Read(bases="ACG", qualities=b"\1\2\3"))
    assert stated_and_rendered("reads.goby", ["fastq"]) == ([13, 0], [13, 13])


@pytest.mark.parametrize("kept", [slice(None), slice(0, None, 2), slice(0)], ids=["all", "some", "none"])
def test_counts_by_sequence(tmp_path, kept):
    bam, archive = sorted_sample.make(tmp_path)
    with pysam.AlignmentFile(str(bam)) as file:
        found = Counter((record.reference_id, record.is_unmapped) for record in file.fetch(until_eof=True))
    with Run(1) as run:
        reader = run.open_archive(str(archive))
        assert len(reader.index.tallies) == len(reader.index.record_entries)
        reader.index.tallies = dict(list(reader.index.tallies.items())[kept])
        assert sequence_counts(reader) == found


@pytest.mark.parametrize(
    ("source", "field", "cause"),
    [
        ("in.sam", "flag_classes", "the counts of their flags"),
        ("in.sam", "tallies.marked", "the chunk at byte"),
        ("in.sam", "tallies.sizes", "the chunk at byte"),
        ("1.fq", "tallies.records", "the chunk at byte"),
        ("g0.fa", "tallies.sizes", "the chunk at byte"),
    ],
)
def test_verify_counts_again(gobypy, monkeypatch, source, field, cause):
    monkeypatch.setattr(pipeline, "BYTES_PER_WORKER", 1)
    samples.write_inputs(6)
    gobypy("compress", source, "-o", "a.goby", "--codec", "zstd", "--chunk-records", 1)

    def spoil(index):
        attrgetter(field)(index)[-1] += 1

    Path("bad.goby").write_bytes(bad := with_index(Path("a.goby").read_bytes(), spoil))
    for threads in (1, 2):
        assert cause in gobypy("verify", "bad.goby", "-t", threads, fails=True).err
    reading, writing = os.pipe()
    os.write(writing, bad)
    os.close(writing)
    assert cause in gobypy("verify", f"/dev/fd/{reading}", fails=True).err
    os.close(reading)
    gobypy("recode", "bad.goby", "-o", "good.goby", "--codec", "zstd", "--chunk-records", 1)
    gobypy("verify", "good.goby")
