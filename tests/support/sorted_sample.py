"""Sorted alignments with everything that makes a region hard to look up."""

import random

import pysam

from goby_tools.cli.main import execute

LENGTHS = {"chr1": 200_000, "HLA-A*01:01": 3000, "HLA-A*01": 3000, "huge": 2**31 - 1, "empty": 500, "x:y": 900}
FAR = 2**30


def make(folder):
    """Return a BAM file with a CSI index, and its archive in chunks of 50 records."""
    rng, rows = random.Random(1), []
    placed = [("chr1", 1, 1200), ("HLA-A*01:01", 1, 60), ("HLA-A*01", 1, 60), ("huge", FAR, 200), ("x:y", 1, 30)]
    for name, first, count in placed:
        room = min(LENGTHS[name] - 100, 100_000)
        own = [(f"r{number}", 0, first + rng.randrange(room), "40M") for number in range(count)]
        if name == "chr1":
            own += [("spliced", 0, 10, "20M150000N20M"), ("long", 0, 500, "30000M"), ("lost", 4, 120_000, "*")]
            own += [("inserted", 0, 130_000, "40I"), ("lost-with-cigar", 4, 140_000, "40M")]
        rows += [(title, flag, name, at, cigar) for title, flag, at, cigar in sorted(own, key=lambda row: row[2])]
    rows += [(f"u{number}", 4, "*", 0, "*") for number in range(120)]
    lines = ["@HD\tVN:1.6\tSO:coordinate", *(f"@SQ\tSN:{name}\tLN:{length}" for name, length in LENGTHS.items())]
    for title, flag, name, at, cigar in rows:
        bases = "".join(rng.choices("ACGT", k=30_000 if title == "long" else 40))
        lines.append(f"{title}\t{flag}\t{name}\t{at}\t30\t{cigar}\t*\t0\t0\t{bases}\t*")
    sam, bam, archive = (folder / f"hard.{suffix}" for suffix in ("sam", "bam", "goby"))
    sam.write_text("\n".join(lines) + "\n")
    pysam.view("--no-PG", "-b", "-o", str(bam), str(sam), catch_stdout=False)
    pysam.index("-c", str(bam))
    compress(bam, archive, "--chunk-records", 50)
    return bam, archive


def compress(source, archive, *flags):
    assert execute(list(map(str, ["compress", source, "-o", archive, *flags]))) == 0
    return archive


def random_region(rng):
    name = rng.choice(["chr1", "chr1", "chr1", "huge", "HLA-A*01:01"])
    start = rng.randrange(min(LENGTHS[name], 160_000)) + FAR * (name == "huge")
    return name, start, start + rng.choice([1, 100, 1000, 20_000])


def expected(bam, regions):
    """Return the name and position of each record that htslib finds, by region."""
    with pysam.AlignmentFile(str(bam)) as file:
        return [[(found.query_name, found.reference_start) for found in file.fetch(*region)] for region in regions]
