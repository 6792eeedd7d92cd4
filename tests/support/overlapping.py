"""Simulated long reads."""

import random

from support.sequences import reverse_complement


def with_errors(bases, rate, rng):
    """Substitutions, insertions and deletions in equal parts."""
    letters = list(bases)
    for at in rng.sample(range(len(bases)), round(rate * len(bases))):
        other = rng.choice("ACGT".replace(letters[at], ""))
        letters[at] = rng.choice(["", other, letters[at] + rng.choice("ACGT")])
    return "".join(letters)


def long_reads(bases, depth, rate, length=3000, seed=4):
    """Reads of both strands. Some are cut short by the genome's ends."""
    rng, reads = random.Random(seed), []
    for _ in range(depth * len(bases) // length):
        start = rng.randrange(-length // 2, len(bases) - length // 2)
        read = with_errors(bases[max(start, 0) : start + length], rate, rng)
        reads.append(reverse_complement(read) if rng.random() < 0.5 else read)
    return reads


def fastq(reads):
    return "".join(f"@r{number}\n{read}\n+\n{'I' * len(read)}\n" for number, read in enumerate(reads))


def unaligned_sam(reads):
    lines = (f"r{number}\t4\t*\t0\t255\t*\t*\t0\t0\t{read}\t*\tnp:i:9\n" for number, read in enumerate(reads))
    return "@HD\tVN:1.6\tSO:unknown\n" + "".join(lines)
