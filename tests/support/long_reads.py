"""A read with more CIGAR operations than a BAM record has room for."""

import struct
from pathlib import Path

from support import bams, sequences

STEPS = 33_000
GENOME = sequences.genome(3 * STEPS + 100)
BASES = "".join(GENOME[at : at + 2] for at in range(0, 3 * STEPS + 1, 3))
OPERATIONS = [(0, 2), (2, 1)] * STEPS + [(0, 2)]
CIGAR = "2M1D" * STEPS + "2M"
HEADER = f"@SQ\tSN:c\tLN:{len(GENOME)}\n"


def line(cigar=CIGAR, tags="\tXA:i:1"):
    return f"long\t0\tc\t1\t60\t{cigar}\t*\t0\t0\t{BASES}\t*{tags}\n"


def save_sam(path="long.sam", cigar=CIGAR):
    """With ref.fa. The long record is the second of three."""
    short = f"short\t0\tc\t1\t60\t4M\t*\t0\t0\t{GENOME[:4]}\t*\tXB:B:I,1,2\n"
    Path("ref.fa").write_text(f">c\n{GENOME}\n")
    Path(path).write_text(HEADER + short + line(cigar) + short)


def save_bam(path, before=b"", after=b"", operations=OPERATIONS):
    """Return the content. `before` and `after` are the tags around CG."""
    codes = b"".join(struct.pack("<I", length << 4 | kind) for kind, length in operations)
    record = bams.record(
        name=b"long",
        cigar=[(4, len(BASES)), (3, 3 * STEPS + 2)],
        codes=["=AC.G...T".index(letter) for letter in BASES],
        tags=before + b"CGBI" + struct.pack("<I", len(operations)) + codes + after,
    )
    bams.save(path, content := bams.header([(b"c", len(GENOME))]) + record)
    return content
