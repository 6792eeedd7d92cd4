"""Fuzz targets in which nothing is mutated: whatever plan an encoder finds for odd data, that must come back."""

import contextlib
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pysam

import goby_py
from goby_codecs.genomes import encoder as bounded
from goby_codecs.genomes import handover
from goby_codecs.genomes.pooled import history, recall
from goby_codecs.long import encoder as long_encoder
from support import lookalikes
from support.samples import run
from support.sequences import fasta, save

_PROFILES = ("fast", "default", "default", "max")
_SCALED_DOWN = [
    (history, "_LEAST_SKETCHED", 0),
    (history, "_LEAST_GENOME", 1000),
    (recall, "_HEAD_START", 0),
    (bounded, "MOST_BASE_BASES", 5000),
    (handover, "_SMALL_SAMPLE", 0),
    (long_encoder, "_MOST_MODELLED_CONSENSUS", 0),
]
"""Each lets small inputs take a path of large ones."""


@contextlib.contextmanager
def _some_scaled_down(rng):
    with contextlib.ExitStack() as stack:
        for limit in _SCALED_DOWN:
            if rng.random() < 0.5:
                stack.enter_context(patch.object(*limit))
        yield


def records(save_inputs, codecs, rng):
    paths = save_inputs(rng)
    flags = ["--profile", rng.choice(_PROFILES), *rng.choice(codecs).split()]
    flags += ["--chunk-records", rng.choice(["7", "70", "1000", "1000"]), *["--paired"] * (len(paths) > 1)]
    with _some_scaled_down(rng):
        run("compress", *paths, *flags, "-t", 1, "-fo", "alike.goby")
    run("verify", "alike.goby", "-r", "ref.fa", "-t", 1)
    return True


def collection(ancestor, rng):
    """It is made in steps, each with flags of its own. Every sample must come back, and regions of it."""
    genomes, reference = lookalikes.genomes(rng, ancestor), ["-r", "ref.fa"] * (rng.random() < 0.3)
    paths = [save(f"{name}.fa", fasta(genome, rng.choice([7, 60, 10**6]))) for name, genome in genomes.items()]
    left, arguments = paths, ["compress", "--kind", "genome", "-fo", "alike.goby"]
    with _some_scaled_down(rng):
        while left:
            count = rng.randint(1, len(left))
            flags = rng.choice(["", "", "--codec factor", "--codec factor --option references=1", "--memory 16M"])
            run(*arguments, *left[:count], *flags.split(), *reference, "--profile", rng.choice(_PROFILES), "-t", 1)
            left, arguments = left[count:], ["append", "alike.goby"]
    for path in paths:
        run("decompress", "alike.goby", "--sample", Path(path).stem, *reference, "-t", 1, "-fo", "back.fa")
        assert Path("back.fa").read_bytes() == Path(path).read_bytes(), path
    with goby_py.open("alike.goby", reference=reference[1:] or None, threads=1) as archive:
        for sample, genome in genomes.items():
            name, letters = rng.choice(list(genome.items()))
            end = (start := rng.randrange(len(letters) + 1)) + rng.choice([1, 50, 5000])
            found = "".join(segment.bases for segment in archive.fetch(name, start, end, sample=sample))
            assert found == letters[start:end], (sample, name, start, end)
    return True


def targets():
    with pysam.FastxFile("ref.fa") as file:
        name, genome = (first := next(file)).name, first.sequence
    placed, others = ["--codec placed -r ref.fa"], ["--codec act", "--codec orcom", "--codec long", "--reorder"]
    long_reads = partial(lookalikes.save_long_reads, genome=genome)
    return {
        "round trip of reads": partial(records, partial(lookalikes.save_reads, genome=genome), placed * 2 + others),
        "round trip of long reads": partial(records, long_reads, ["--codec long"] * 3 + placed),
        "round trip of alignments": partial(
            records, lambda rng: [lookalikes.save_alignments(rng, name, genome)], ["", "-r ref.fa"]
        ),
        "round trip of a collection": partial(collection, genome),
    }
