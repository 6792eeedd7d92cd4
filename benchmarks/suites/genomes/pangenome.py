"""Haplotypes of human size beside AGC. All data here is simulated."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import simulate, simulate_collections, simulate_human
from benchmarks.measure import GOBYPY, Bench, have, print_table, run, size, skip
from benchmarks.simulate_human import BASES, SMALL_CONTIGS
from benchmarks.suites.genomes.sets import COLUMNS, agc_row, region_times, sample_out
from goby_py.plugins.codec import Resources

_HAPLOTYPES = 4


def scaled_memory(bench: Bench) -> str:
    return f"{max(int(Resources.memory * bench.scale) >> 20, 16)}M"


def report(bench: Bench) -> None:
    folder = simulate.folder_of(bench)
    source = simulate_human.genome(folder / "human.fa", int(BASES * bench.scale), SMALL_CONTIGS)
    files = [simulate_collections.haplotype(folder / f"h{seed}.fa", source, seed) for seed in range(_HAPLOTYPES)]
    if not have("agc"):
        skip("AGC", "agc on PATH")
    title = f"{len(files)} haplotypes of {source.lengths.sum():,} bases, with --memory {scaled_memory(bench)}"
    print_table(title, COLUMNS, _rows(bench.once(), files))


def _rows(bench: Bench, files: Sequence[Path]) -> Iterator[list[object]]:
    archive = bench.scratch("pangenome.goby")
    encode = bench.gobypy("compress", *files, "--memory", scaled_memory(bench), output=archive)
    run([*GOBYPY, "verify", archive, "-t", str(bench.threads)])
    yield [
        "haplotypes",
        "`default`",
        size(archive),
        encode,
        sample_out(bench, archive, files[-1]),
        region_times(archive),
    ]
    if have("agc"):
        yield agc_row(bench, "haplotypes", files)
