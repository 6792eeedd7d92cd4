"""Simulated genomes, reads and alignments."""

import random
from pathlib import Path

_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def genome(length, seed=1):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def reverse_complement(bases):
    return bases.translate(_COMPLEMENT)[::-1]


def mutated(bases, rate, seed=2):
    """Substitutions, and a tenth as many short insertions and deletions."""
    rng, letters = random.Random(seed), list(bases)
    for at in rng.sample(range(len(bases)), int(rate * len(bases))):
        letters[at] = rng.choice(["", letters[at] + "AC"]) if rng.random() < 0.1 else rng.choice("ACGT")
    return "".join(letters)


def fasta(sequences, width=60):
    return "".join(
        f">{name}\n" + "".join(bases[at : at + width] + "\n" for at in range(0, len(bases), width))
        for name, bases in sequences.items()
    )


def save(path, text):
    Path(path).write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def pairs(bases, count, seed=3, length=80):
    """Return the two FASTQ texts. Every twentieth first read is a chimera, and every fiftieth pair is noise."""
    rng, files = random.Random(seed), ([], [])
    for number in range(count):
        start = rng.randrange(len(bases) - 300)
        fragment = bases[start : start + rng.randrange(200, 300)] if number % 50 else genome(300, number + 9)
        fragment = reverse_complement(fragment) if rng.random() < 0.5 else fragment
        reads = [fragment[:length], reverse_complement(fragment)[:length]]
        if number % 20 == 1:
            reads[0] += bases[(start := rng.randrange(len(bases) - 60)) : start + 60]
        for end, read in enumerate(reads):
            read = mutated(read, rng.choice([0, 0.02]), rng.random())
            qualities = "".join(rng.choices("#5?FI", k=len(read)))
            files[end].append(f"@sim:{number}/{end + 1} lane {number % 3}\n{read}\n+\n{qualities}\n")
    return tuple(map("".join, files))


def fastq_records(text):
    lines = text.splitlines()
    return [tuple(lines[at : at + 4]) for at in range(0, len(lines), 4)]


def sam_rows(text):
    text = text.decode() if isinstance(text, bytes) else text
    return [line.split("\t") for line in text.splitlines() if not line.startswith("@")]
