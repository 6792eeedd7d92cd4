"""Alignments against a reference of human size. All data here is simulated."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from benchmarks import cram, simulate, simulate_human
from benchmarks.measure import GOBYPY, Bench, Command, print_table, run
from benchmarks.simulate_human import BASES, READS, SMALL_CONTIGS
from benchmarks.suites.cores import BESIDE_CRAM, beside_cram

_SMALL = 1000
"""How many times smaller the small reference and its alignments are."""


def report(bench: Bench) -> None:
    folder, bases, count = simulate.folder_of(bench), int(BASES * bench.scale), int(READS * bench.scale)
    genome = simulate_human.genome(folder / "human.fa", bases, SMALL_CONTIGS)
    small = simulate_human.genome(folder / "small.fa", max(bases // _SMALL, 1 << 20), 0)
    bams = {
        order: simulate_human.alignments(folder / f"human.{order}.bam", genome, count, order == "sorted")
        for order in ("sorted", "unsorted")
    }
    few = simulate_human.alignments(folder / "small.bam", small, max(count // 100, 1), is_sorted=True)
    rows = [*_views(bench, "small", few, small.path), *_views(bench, "human", bams["sorted"], genome.path)]
    print_table("A 1 kb `view`, whole process", ["Reference", "First use", "Later", "CRAM normal"], rows)
    for order, bam in bams.items():
        title = f"{count:,} alignments, {order}"
        print_table(title, BESIDE_CRAM, beside_cram(replace(bench.once(), profiles=("default",)), bam, genome.path))


def _views(bench: Bench, title: str, bam: Path, reference: Path) -> Iterator[list[object]]:
    archive, peer, region = bench.scratch("view.goby"), bench.scratch("view.cram"), "chr1:10001-11000"
    bench.once().gobypy("compress", bam, "--reference", reference, output=archive)
    samtools, threads = cram.samtools_commands()[-1], str(bench.threads)
    run([*samtools, "view", "-@", threads, "-T", reference, "-C", "--write-index", "-o", peer, bam])
    view: Command = [*GOBYPY, "view", archive, region, "--reference", reference, "--threads", threads]
    later = bench.time(view)
    with patch.dict(os.environ, XDG_CACHE_HOME=str(bench.scratch("empty-cache"))):
        first = run(view)[0]
    yield [title, first, later, bench.time([*samtools, "view", "-T", reference, peer, region])]
