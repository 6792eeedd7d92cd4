"""Time and memory on ten times the input. Every large input here is simulated."""

from collections.abc import Iterator

from benchmarks import simulate
from benchmarks.measure import Bench, print_table, run, size
from benchmarks.suites import reads
from benchmarks.suites.genomes import sets, single

TIMES = 10


def report(bench: Bench) -> None:
    print_table("Ten times the input", ["Input", "Size", "Encode", "Decode"], _rows(bench.once()))


def _rows(bench: Bench) -> Iterator[list[object]]:
    if folder := simulate.ecoli(bench):
        files = [bench.scratch(f"many{end}.fq") for end in (1, 2)]
        for end, path in enumerate(files, 1):
            run(["cat", *[folder / f"ecoli_{end}.fq"] * TIMES], path)
        yield [f"{TIMES} times the ecoli pair, `--memory 1G`", *reads.round_trip(bench, files, "--memory", "1G")]
        for name in ("many1.fq", "many2.fq", "back0.fq", "back1.fq"):
            bench.scratch(name)
    if human := simulate.human(bench):
        bases = simulate.bases_of(human)
        large = b"".join(simulate.substituted(bases, 0.3, seed) for seed in range(TIMES))
        path = simulate.write_fasta(bench.scratch("large.fa"), "large", large)
        yield [f"{len(large) // 10**6} Mb, `--memory 1G`", *single.round_trip(bench, path, "--memory", "1G")]
    for count in (20, 20 * TIMES):
        if haplotypes := simulate.population(bench, count):
            archive, encode, decode = sets.round_trip(bench, haplotypes)
            yield [f"{count} haplotypes", size(archive), encode, decode]
            last = bench.gobypy("decompress", archive, "--sample", haplotypes[-1].stem, output=bench.scratch("last.fa"))
            yield ["the last of them alone", "", "", last]
