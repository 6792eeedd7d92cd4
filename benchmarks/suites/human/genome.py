"""A genome given a reference of human size. All data here is simulated."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks import simulate, simulate_collections, simulate_human
from benchmarks.measure import Bench, print_table, require_same, size
from benchmarks.simulate_human import BASES, SMALL_CONTIGS
from benchmarks.suites.genomes.pangenome import scaled_memory

_SHARE = 300_000_000 / BASES


def report(bench: Bench) -> None:
    bench, folder = bench.once(), simulate.folder_of(bench)
    source = simulate_human.genome(folder / "human.fa", int(BASES * bench.scale), SMALL_CONTIGS)
    target = simulate_collections.haplotype(folder / "tenth.fa", source, 9, _SHARE)
    print_table(
        "A tenth of the genome with 0.1% variants, given the genome",
        ["The reference", "FASTA", "`--memory`", "Size", "Encode", "Decode"],
        _rows(bench, target, source.path),
    )


def _rows(bench: Bench, target: Path, reference: Path) -> Iterator[list[object]]:
    archive, restored, memory = bench.scratch("genome.goby"), bench.scratch("genome.fa"), scaled_memory(bench)
    encoders, decoders = bench.scratch("encoders-cache"), bench.scratch("decoders-cache")
    for title in ("first use", "later"):
        with patch.dict(os.environ, XDG_CACHE_HOME=str(encoders)):
            encode = bench.gobypy("compress", target, "--reference", reference, "--memory", memory, output=archive)
        with patch.dict(os.environ, XDG_CACHE_HOME=str(decoders)):
            decode = bench.gobypy("decompress", archive, "--reference", reference, output=restored)
        require_same(target, restored)
        yield [title, size(target), memory, size(archive), encode, decode]
