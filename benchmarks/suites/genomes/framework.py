"""The multi-reference paper's 30 configurations, on the start of each simulated haplotype."""

import time
import tracemalloc
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import plots, simulate
from benchmarks.measure import Bench, print_table
from goby_codecs.dna.codes import CODES, MARGIN, PAD, join
from goby_codecs.genomes.factor.framework import CONFIGURATIONS, Configuration, Framework
from goby_py.kernels.arrays import Bytes, as_bytes

BASES, REFERENCES = 500_000, 10


def report(bench: Bench) -> None:
    if (paths := simulate.population(bench)) is None:
        return
    codes = (CODES[as_bytes(simulate.bases_of(path))] for path in paths)
    genomes = [own[own != PAD][:BASES].copy() for own in codes]
    references, targets = genomes[:REFERENCES], genomes[REFERENCES:]
    header = ["Index", "Finder", "Extension", "Entries", "Seconds to index", "Mb a second", "Peak MB"]
    title = f"The framework: {len(targets)} simulated targets of {BASES:,} bases, {REFERENCES} references"
    print_table(title, header, _rows(references, targets))
    entries = {count: _measure(Configuration(), references[:count], targets)[0] for count in (1, 2, 4, 6, 8, 10)}
    print_table("Entries by the number of references", ["", *map(str, entries)], [["entries", *entries.values()]])
    plots.entries_against_references(bench, entries)


def _measure(
    configuration: Configuration, references: Sequence[Bytes], targets: Sequence[Bytes]
) -> tuple[int, float, float]:
    ends = np.cumsum([MARGIN + len(bases) for bases in references]).tolist()
    spans = [(end - len(bases), end) for end, bases in zip(ends, references, strict=True)]
    start = time.perf_counter()
    framework = Framework(configuration, join(references), spans, 1)
    indexed = time.perf_counter()
    entries = sum(len(framework.factorize(join([target]))) for target in targets)
    return entries, indexed - start, time.perf_counter() - indexed


def _rows(references: Sequence[Bytes], targets: Sequence[Bytes]) -> Iterator[list[object]]:
    for configuration in CONFIGURATIONS:
        _measure(configuration, [references[0][:99]] * 2, [targets[0][:99]])  # Loads its kernels.
        tracemalloc.start()
        entries, indexing, parsing = _measure(configuration, references, targets)
        peak = tracemalloc.get_traced_memory()[1] >> 20
        tracemalloc.stop()
        yield [*configuration, entries, f"{indexing:.2f}", round(sum(map(len, targets)) / parsing / 1e6), peak]
