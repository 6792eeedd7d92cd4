from pathlib import Path

import pytest

from support import sequences
from support.commands import program


@pytest.fixture
def aligned(gobypy):
    """ref.fa, 1.fq and 2.fq, their archive reads.goby, and bwa's alignments of them: in.sam and sorted.bam."""
    bases = sequences.genome(30_000)
    sequences.save("ref.fa", sequences.fasta({"chr2": bases[:20_000], "chr10": bases[20_000:] + bases[500:1500]}))
    for name, text in zip(("1.fq", "2.fq"), sequences.pairs(bases, 600), strict=True):
        sequences.save(name, text)
    gobypy("compress", "1.fq", "2.fq", "--paired", "-o", "reads.goby", "--chunk-records", 250)
    program("bwa", "index", "ref.fa")
    Path("in.sam").write_bytes(program("bwa", "mem", "-a", "-R", r"@RG\tID:g\tSM:s", "ref.fa", "1.fq", "2.fq"))
    program("samtools", "sort", "-o", "sorted.bam", "in.sam")
