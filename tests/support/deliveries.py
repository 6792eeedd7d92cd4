"""A small simulated sequencing run, as a centre would deliver it."""

import gzip
import hashlib
import os
import random
from pathlib import Path

import pysam

from support import sequences
from support.commands import SAMPLE

QUICK = ("--codec", "zstd")
LENGTHS = {"I1": 8, "R1": 28, "R2": 90}
TIME = 1_600_000_000_123_456_789


def fastq(part, lane=1, count=60):
    rng, genome, size = random.Random(f"{part}{lane}"), sequences.genome(600), LENGTHS.get(part, 10)
    starts = (rng.randrange(500) for _ in range(count))
    return b"".join(
        b"@sim:%d:%d %s:N\n%s\n+\n%s\n"
        % (lane, 7 * read, part[1].encode(), os.fsencode(genome[at : at + size]), bytes(rng.choices(b"F:,", k=size)))
        for read, at in enumerate(starts)
    )


def save_lane(folder=".", lane=1, parts=LENGTHS, count=60):
    paths = [Path(folder, f"s_S1_L00{lane}_{part}_001.fastq.gz") for part in parts]
    for path, part in zip(paths, parts, strict=True):
        path.write_bytes(gzip.compress(fastq(part, lane, count), 4, mtime=5))
    return paths


def save_run(root="run"):
    for folder in ("fastq", "aligned", "empty"):
        Path(root, folder).mkdir(parents=True)
    for lane in (1, 2):
        save_lane(Path(root, "fastq"), lane)
    bam = str(Path(root, "aligned", "s.bam"))
    pysam.sort("--no-PG", "-l", "1", "-o", bam, str(SAMPLE))
    pysam.index(bam)
    Path(root, "genome.fa.gz").write_bytes(gzip.compress(b"; simulated\n>c\n" + b"ACGTTGCA\n" * 50))
    Path(root, "SampleSheet.csv").write_text("Lane,Sample\n1,s\n")
    for number, path in enumerate(sorted(Path(root).rglob("*"))):
        os.utime(path, ns=(TIME, TIME + number * 10**9))
    return Path(root)


def files(root):
    return {str(path.relative_to(root)): path for path in Path(root).rglob("*") if path.is_file()}


def md5s(root):
    return {name: hashlib.md5(path.read_bytes()).hexdigest() for name, path in files(root).items()}


def times(root):
    return {path.relative_to(root): path.lstat().st_mtime_ns for path in Path(root).rglob("*")}
