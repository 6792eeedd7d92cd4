"""How well a second core is used, and large BAMs beside CRAM."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, median, median_high

from benchmarks import cram, simulate
from benchmarks.measure import GOBYPY, Bench, Command, Usage, print_table, run, size, skip
from benchmarks.suites.alignments import round_trip

_REAL = "modern/alignments/novaseq-wgs-colo829.bam"
BESIDE_CRAM = ["", "Size", "÷ normal", "Encode", "÷ normal", "Decode to plain BAM", "÷ normal"]


def report(bench: Bench) -> None:
    if folder := simulate.ecoli(bench):
        header = ["", f"{bench.threads} cores", "The parent's share", f"{bench.threads} runs at once, on 1", "Ratio"]
        rows = _scaling(bench, *simulate.tiled_alignments(folder, 10))
        print_table("Scaling: ten times simulated ecoli.bam", header, rows)


def report_large(bench: Bench) -> None:
    if folder := simulate.ecoli(bench):
        rows = beside_cram(bench.once(), *simulate.tiled_alignments(folder, 10))
        print_table("Ten times simulated ecoli.bam", BESIDE_CRAM, rows)
    if not (bench.data / _REAL).exists():
        skip("a large file with no reference", _REAL)
    else:
        simulate.tile(bench.data / _REAL, max(round(40 * bench.scale), 1), bam := bench.scratch("tiled.bam"))
        title = f"Forty times {Path(_REAL).name}, with no reference"
        print_table(title, BESIDE_CRAM, beside_cram(bench.once(), bam, None))


def _scaling(bench: Bench, bam: Path, reference: Path) -> Iterator[list[object]]:
    """Runs on one core go side by side, so that they share caches and memory as the workers do.

    The output is thrown away. Otherwise decoding would wait for the disk, and seem to scale better than it does.
    """
    archive = bench.scratch("scaling.goby")
    encode: Command = ["compress", bam, "--reference", reference]
    decode: Command = ["decompress", archive, "--reference", reference, "--format", "bam", "--level", "0"]
    bench.once().gobypy(*encode, output=archive)

    def at_once(command: Command, runs: int, threads: int) -> list[Usage]:
        with ThreadPoolExecutor(runs) as pool:
            commands = [[*GOBYPY, *command, "-o", os.devnull, "--threads", str(threads)]] * runs
            return [usage for usage, _ in pool.map(run, commands)]

    for name, command in (("encode", encode), ("decode to plain BAM", decode)):
        rounds = []
        for _ in range(bench.repeats):
            [together] = at_once(command, 1, bench.threads)
            apart = fmean(usage.seconds for usage in at_once(command, bench.threads, 1))
            rounds.append((together.seconds * bench.threads / apart, together, apart))
        ratio, together, apart = median_high(rounds)
        share = median(usage.parent_share for _, usage, _ in rounds)
        spread = f"{ratio:.2f} ({min(rounds)[0]:.2f} to {max(rounds)[0]:.2f})"
        yield [name, together, f"{share:.1%}", f"{apart:.2f} s", spread]


def beside_cram(bench: Bench, bam: Path, reference: Path | None) -> Iterator[list[object]]:
    output, restored = bench.scratch("peer.cram"), bench.scratch("restored.bam")
    given: Command = ["-T", reference] if reference else []
    format = cram.FORMATS["normal"] + ("" if reference else ",no_ref=1")  # embed_ref=2 takes minutes.
    encode = cram.fastest(bench, ["view", *given, "-O", format, bam], output)
    decode = cram.fastest(bench, ["view", *given, "-u", output], restored)
    yield ["CRAM normal", size(output), "", encode, "", decode]
    for profile in [name for name in bench.profiles if name != "max"]:
        archive, ours, back = round_trip(bench, bam, "--profile", profile, reference=reference)
        stored = size(archive)
        times = [ours, ours.seconds / encode.seconds, back, back.seconds / decode.seconds]
        yield [f"`{profile}`", stored, stored / size(output), *times]
