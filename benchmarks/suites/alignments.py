"""Alignments beside CRAM 3.1: size, speed and memory."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import pysam

import goby_py
from benchmarks import cram, plots, simulate
from benchmarks.measure import GOBYPY, Bench, Command, Usage, median_seconds, print_table, require_same, run, size, skip
from benchmarks.suites import stages


def report(bench: Bench) -> None:
    root = bench.data / "alignments" if (bench.data / "alignments").is_dir() else bench.data
    files = sorted(path for pattern in ("*.bam", "*.sam", "*.sam.gz") for path in root.rglob(pattern))
    for folder in sorted({path.parent for path in files}):
        columns = [
            name
            for profile in bench.profiles
            for name in (f"`{profile}`", "÷ normal" if profile == "fast" else "÷ archive")
        ]
        rows = _sizes(bench, [path for path in files if path.parent == folder])
        print_table(
            f"Size, with no reference: {folder.name}", ["File", "BAM", "CRAM normal", "CRAM archive", *columns], rows
        )


def report_speed(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        skip("speed on alignments", simulate.ECOLI_NEEDS)
        return
    header = ["", "Size", "÷ archive", "Encode", "÷ normal", "Decode to plain BAM", "÷ normal"]
    print_table("Speed: simulated ecoli.bam", header, _speeds(bench, folder / "ecoli.bam", folder / "ecoli.fa"))
    unsorted = _speeds(replace(bench, profiles=("default",)), folder / "ecoli.unsorted.bam", folder / "ecoli.fa")
    print_table("Speed: simulated ecoli.unsorted.bam", header, unsorted)
    print_table("Stages of the default on simulated ecoli.bam, one thread", ["Stage", "Seconds"], stages.rows(folder))
    print_table(
        "Summing MAPQ over simulated ecoli.bam, in process",
        ["pysam", "`batches`", "Times faster"],
        [_sum_mapq(bench, folder)],
    )


def round_trip(
    bench: Bench, bam: Path, *flags: str | Path, reference: Path | None = None, threads: int | None = None
) -> tuple[Path, Usage, Usage]:
    archive, restored = bench.scratch("ours.goby"), bench.scratch("restored.bam")
    given: Command = ["--reference", reference] if reference else []
    encode = bench.gobypy("compress", bam, *flags, *given, output=archive, threads=threads)
    decode = bench.gobypy("decompress", archive, "--level", "0", *given, output=restored, threads=threads)
    require_same(bam, restored)
    restored.unlink()
    return archive, encode, decode


def _sizes(bench: Bench, files: list[Path]) -> Iterator[list[object]]:
    ratios: dict[str, list[float]] = {profile: [] for profile in bench.profiles}
    for path in files:
        bam = cram.as_bam(bench, path)
        normal, archive = (cram.size_without_reference(bench, bam, profile) for profile in cram.FORMATS)
        row: list[object] = [path.name.partition(".")[0], size(bam), normal, archive]
        for profile in bench.profiles:
            ours = size(round_trip(bench.once(), bam, "--profile", profile)[0])
            ratios[profile].append(ours / (normal if profile == "fast" else archive))
            row += [ours, ratios[profile][-1]]
        yield row
    yield ["geometric mean", "", "", "", *(cell for column in ratios.values() for cell in ("", geometric_mean(column)))]


def _speeds(bench: Bench, bam: Path, reference: Path) -> Iterator[list[object]]:
    results: dict[str, tuple[int, Usage, Usage]] = {}
    for profile, format in cram.FORMATS.items():
        output, restored = bench.scratch("peer.cram"), bench.scratch("restored.bam")
        timed = bench if profile == "normal" else bench.once()
        encode = cram.fastest(timed, ["view", "-T", reference, "-O", format, bam], output)
        results[f"CRAM {profile}"] = (
            size(output),
            encode,
            cram.fastest(timed, ["view", "-T", reference, "-u", output], restored),
        )
    for profile in bench.profiles:
        archive, encode, decode = round_trip(bench, bam, "--profile", profile, reference=reference)
        results[f"`{profile}`"] = size(archive), encode, decode
    plots.size_against_time(bench, bam.stem, results)
    normal, smallest = results["CRAM normal"], results["CRAM archive"][0]
    for name, (stored, encode, decode) in results.items():
        yield [
            name,
            stored,
            stored / smallest,
            encode,
            encode.seconds / normal[1].seconds,
            decode,
            decode.seconds / normal[2].seconds,
        ]


def ecoli_archive(bench: Bench, folder: Path) -> Path:
    archive = bench.scratch("ecoli.goby")
    run([*GOBYPY, "compress", folder / "ecoli.bam", "--reference", folder / "ecoli.fa", "-o", archive])
    return archive


def _sum_mapq(bench: Bench, folder: Path) -> list[object]:
    path = ecoli_archive(bench, folder)

    def ours() -> int:
        with goby_py.open(path, threads=bench.threads) as archive:
            return sum(int(batch.numbers("mapping_quality").sum()) for batch in archive.batches(["mapping_quality"]))

    def theirs() -> int:
        with pysam.AlignmentFile(str(folder / "ecoli.bam"), threads=bench.threads) as file:
            return sum(record.mapping_quality for record in file)

    if ours() != theirs():
        raise RuntimeError("the sums of MAPQ differ")
    peer, own = median_seconds(theirs, bench.repeats), median_seconds(ours, bench.repeats)
    return [f"{peer:.2f} s", f"{own:.3f} s", peer / own]
