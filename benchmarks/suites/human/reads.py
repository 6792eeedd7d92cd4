"""Reads placed on a reference of human size. All data here is simulated."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

from benchmarks import simulate, simulate_human
from benchmarks.measure import GOBYPY, Bench, print_table, run
from benchmarks.simulate_human import BASES, READS, SMALL_CONTIGS
from benchmarks.suites.reads import round_trip

_READ_LENGTH = 150
_READS_PER_PAIR = 20
"""The pairs are fewer, since they are here for their size alone."""
_COLUMNS = ["Settings", "Size", "Bits per base, bases only", "Encode", "Decode"]


def report(bench: Bench) -> None:
    folder, count = simulate.folder_of(bench), int(READS * bench.scale)
    genome = simulate_human.genome(folder / "human.fa", int(BASES * bench.scale), SMALL_CONTIGS)
    single = simulate_human.reads([folder / "human.fq"], genome, count)
    pairs = simulate_human.reads([folder / f"human_{side}.fq" for side in (1, 2)], genome, count // _READS_PER_PAIR)
    title = f"{count:,} reads given the genome, in order"
    print_table(title, _COLUMNS, _rows(bench.once(), single, pairs, genome.path, count))


def _rows(
    bench: Bench, single: Sequence[Path], pairs: Sequence[Path], genome: Path, count: int
) -> Iterator[list[object]]:
    def row(title: str, files: Sequence[Path], reads: int, *flags: str) -> list[object]:
        size, encode, decode = round_trip(bench, files, *flags)
        return [title, size, 8 * _bytes_of_bases(bench) / (reads * _READ_LENGTH), encode, decode]

    given, pair_count = ("--reference", str(genome)), count // _READS_PER_PAIR
    yield row("`fast`, no reference", single, count, "--profile", "fast")
    with patch.dict(os.environ, GOBY_REFERENCE=str(genome), XDG_CACHE_HOME=str(bench.scratch("cache"))):
        yield row(f"{pair_count:,} pairs, and building the index", pairs, 2 * pair_count, *given)
        yield row("`default`, index cached", single, count, *given)


def _bytes_of_bases(bench: Bench) -> int:
    """Of the archive that `round_trip` left."""
    run([*GOBYPY, "info", "--json", bench.work / "scratch" / "reads.goby"], described := bench.scratch("info.json"))
    return sum(size for field, size in json.loads(described.read_text())["fields"].items() if "bases" in field)
