"""Haplotypes of human size beside AGC. All data here is simulated."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import simulate, simulate_collections, simulate_human
from benchmarks.measure import GOBYPY, Bench, have, print_table, run, size
from benchmarks.simulate_human import BASES, SMALL_CONTIGS
from benchmarks.suites.genomes.sets import (
    APPEND_COLUMNS,
    COLUMNS,
    agc_row,
    append_row,
    piece_of,
    region_times,
    sample_out,
)
from goby_py.plugins.codec import Resources

_HAPLOTYPES = 4
_AGC_BYTES_PER_BASE = 16
"""It sorts every k-mer of its first file in 8 bytes each, whatever its flags, and needs room besides."""


def scaled_memory(bench: Bench) -> str:
    return f"{max(int(Resources.memory * bench.scale) >> 20, 16)}M"


def report(bench: Bench) -> None:
    bench, bases, memory = bench.once(), int(BASES * bench.scale), scaled_memory(bench)
    parts = bases * _AGC_BYTES_PER_BASE // (os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) + 1
    *files, fifth = _haplotypes(simulate.folder_of(bench), bases, _HAPLOTYPES + 1)
    archive, title = (
        bench.scratch("pangenome.goby"),
        f"{_HAPLOTYPES} simulated haplotypes of {{:,}} bases, with --memory {memory}",
    )
    print_table(title.format(bases), COLUMNS, _rows(bench, files, archive, have("agc") and parts == 1))
    added = piece_of(bench, fifth), fifth
    rows: Iterator[list[object]] = (
        append_row(bench, archive, len(files), path, 0, "--memory", memory) for path in added
    )
    print_table("Appending to them", APPEND_COLUMNS, rows)
    if have("agc") and parts > 1:
        files = _haplotypes(simulate.folder_of(bench) / f"one-in-{parts}", bases // parts, _HAPLOTYPES)
        rows = _rows(bench, files, bench.scratch("pangenome.goby"), True)
        print_table(f"{title.format(bases // parts)}: what AGC has the memory for", COLUMNS, rows)


def _haplotypes(folder: Path, bases: int, count: int) -> list[Path]:
    folder.mkdir(exist_ok=True)
    source = simulate_human.genome(folder / "human.fa", bases, SMALL_CONTIGS)
    return [simulate_collections.haplotype(folder / f"h{seed}.fa", source, seed) for seed in range(count)]


def _rows(bench: Bench, files: Sequence[Path], archive: Path, with_agc: bool) -> Iterator[list[object]]:
    encode = bench.gobypy("compress", *files, "--memory", scaled_memory(bench), output=archive)
    run([*GOBYPY, "verify", archive, "-t", str(bench.threads)])
    access = sample_out(bench, archive, files[-1]), region_times(archive)
    yield ["haplotypes", "`default`", size(archive), encode, *access]
    if with_agc:
        yield agc_row(bench, "haplotypes", files)
