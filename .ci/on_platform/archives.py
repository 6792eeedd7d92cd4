"""Writes archives of simulated data under every codec, or reads those that another platform wrote.

    python archives.py write FOLDER conformance|fast|default|max workers|threads
    python archives.py coverage FOLDER
    python archives.py read ARCHIVE...

Beside each NAME.goby is NAME.jsonl, with the records that it must give. Its reference is NAME.fa.
"""

import logging
import random
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import make
import per_base_cases

import goby_py
from goby_py.container.framing import Kind, unpack_metadata
from goby_py.engine.header import FEATURES
from goby_py.parallel import pipeline
from goby_py.plugins.registry import registrations
from goby_py.schemas.container_pb2 import Header
from support import overlapping, sequences


def conformance_cases() -> Iterator[make.Case]:
    """They are small, and force each model on some stream."""
    make.saved("reference.fa", make.fasta(chr1=make.CHROMOSOME, plasmid=make.PLASMID))
    for cases in make.VALID_CASES:
        yield from cases()


def planned_cases(profile: str) -> Iterator[make.Case]:
    """They are large enough for the planner to have a choice."""
    rng, genome = random.Random(1), sequences.genome(30_000)
    make.saved("reference.fa", make.fasta(chr1=make.CHROMOSOME, plasmid=make.PLASMID, genome=genome))
    lines = [line for _ in range(30) for line in make.sam_text(rng).splitlines(keepends=True)]
    header = [line for line in dict.fromkeys(lines) if line.startswith("@")]
    mapped = sorted((line for line in lines if "\tchr1\t" in line), key=lambda line: int(line.split("\t")[3]))
    make.saved("short.sam", "".join(header + mapped))
    make.saved("tags.sam", per_base_cases.sam_text(rng, make.CHROMOSOME))
    for side, text in enumerate(sequences.pairs(genome, 2000), 1):
        make.saved(f"{side}.fq", text)
    make.saved("long.fq", overlapping.fastq(overlapping.long_reads(genome, 10, 0.03)))
    for number in range(4):
        make.saved(f"{number}.fa", make.fasta(strain=sequences.mutated(genome, 0.01, number)))
    jobs = {
        "alignments": ("short.sam", ""),
        "alignments-on-a-reference": ("short.sam -r reference.fa", "--chunk-records 500"),
        "per-base-tags": ("tags.sam", ""),
        "pairs": ("1.fq 2.fq --paired", "--codec orcom"),
        "reordered": ("1.fq", "--codec orcom --reorder"),
        "placed": ("1.fq 2.fq --paired", "-r reference.fa"),
        "long": ("long.fq", "--codec long"),
        "genome": ("0.fa", "--codec geco"),
        "genome-on-a-reference": ("0.fa -r reference.fa", "--codec hirgc"),
        "collection": ("0.fa 1.fa 2.fa 3.fa", "--codec factor"),
        **{codec: ("1.fq", f"--codec {codec}") for codec in ("gzip", "bzip2", "zstd")},
    }
    for name, (inputs, coding) in jobs.items():
        yield make.compressed(f"{name}-{profile}", f"{inputs} --threads 2", f"{coding} --profile {profile}")


def write(folder: str, part: str, pool: str) -> None:
    if pool == "workers" and part != "conformance":
        pipeline.BYTES_PER_WORKER = 1
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, archive, records in conformance_cases() if part == "conformance" else planned_cases(part):
            Path(folder, f"{name}.goby").write_bytes(archive)
            Path(folder, f"{name}.jsonl").write_bytes(records)
            shutil.copy("reference.fa", Path(folder, f"{name}.fa"))


def check_coverage(folder: str) -> None:
    chunks = [chunk for path in Path(folder).glob("*.goby") for chunk in make.chunks_of(path.read_bytes())]
    headers = [unpack_metadata(chunk.payload, Header) for chunk in chunks if chunk.kind == Kind.HEADER]
    codecs = {chunk.codec for chunk in chunks}
    features = {feature for header in headers for feature in header.required_features}
    if unused := [*(own.name for own in registrations() if own.id not in codecs), *(FEATURES - features)]:
        sys.exit(f"no archive uses {', '.join(unused)}")


def read(*paths: str) -> None:
    for path in map(Path, paths):
        with goby_py.open(path, reference=path.with_suffix(".fa")) as archive:
            if make.json_of(list(archive)) != path.with_suffix(".jsonl").read_bytes():
                sys.exit(f"{path}: it gave other records than were stored")


if __name__ == "__main__":
    warnings.filterwarnings("error", module="goby_")
    # The codec `none`, which gives the expected records, has no use for a reference.
    logging.getLogger("goby_py").addFilter(lambda record: "has no effect" not in record.getMessage())
    {"write": write, "read": read, "coverage": check_coverage}[sys.argv[1]](*sys.argv[2:])
