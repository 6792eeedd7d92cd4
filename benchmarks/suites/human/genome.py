"""A genome given a reference of human size. All data here is simulated."""

from benchmarks import simulate, simulate_collections, simulate_human
from benchmarks.measure import Bench, print_table, require_same, size
from benchmarks.simulate_human import BASES, SMALL_CONTIGS
from benchmarks.suites.genomes.pangenome import scaled_memory

_SHARE = 300_000_000 / BASES


def report(bench: Bench) -> None:
    bench, folder = bench.once(), simulate.folder_of(bench)
    source = simulate_human.genome(folder / "human.fa", int(BASES * bench.scale), SMALL_CONTIGS)
    target = simulate_collections.haplotype(folder / "tenth.fa", source, 9, _SHARE)
    archive, restored, memory = bench.scratch("genome.goby"), bench.scratch("genome.fa"), scaled_memory(bench)
    encode = bench.gobypy("compress", target, "--reference", source.path, "--memory", memory, output=archive)
    decode = bench.gobypy("decompress", archive, "--reference", source.path, output=restored)
    require_same(target, restored)
    print_table(
        "A tenth of the genome with 0.1% variants, given the genome",
        ["FASTA", "`--memory`", "Size", "Encode", "Decode"],
        [[size(target), memory, size(archive), encode, decode]],
    )
