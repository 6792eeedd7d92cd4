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
    for folder in sorted({path.parent for path in _files(root, "**/*")} - {root / "held-out"}):
        _print_sizes(bench, folder)


def report_held_out(bench: Bench) -> None:
    if (folder := bench.data / "alignments" / "held-out").is_dir():
        _print_sizes(bench, folder)
    else:
        skip("the held-out files", "alignments/held-out in the data folder")


def _files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if path.name.endswith((".bam", ".sam", ".sam.gz")))


def _print_sizes(bench: Bench, folder: Path) -> None:
    header = ["File", "BAM", "CRAM normal", "CRAM archive"]
    for profile in bench.profiles:
        header += [f"`{profile}`", "÷ normal" if profile == "fast" else "÷ archive"]
    print_table(f"Size, with no reference: {folder.name}", header, _sizes(bench, _files(folder, "*")))


def report_speed(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    header = ["", "Size", "÷ archive", "Encode", "÷ normal", "Decode to plain BAM", "÷ normal"]
    results = _speeds(bench, folder / "ecoli.bam", folder / "ecoli.fa")
    print_table("Speed: simulated ecoli.bam", header, _speed_rows(results))
    plots.size_against_time(bench, "ecoli", results)
    results = _speeds(replace(bench, profiles=("default",)), folder / "ecoli.unsorted.bam", folder / "ecoli.fa")
    print_table("Speed: simulated ecoli.unsorted.bam", header, _speed_rows(results))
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


def _speeds(bench: Bench, bam: Path, reference: Path) -> dict[str, tuple[int, Usage, Usage]]:
    results = {}
    for profile, format in cram.FORMATS.items():
        output, restored = bench.scratch("peer.cram"), bench.scratch("restored.bam")
        timed = cram.fastest if profile == "normal" else cram.by_pysam
        encode = timed(bench, ["view", "-T", reference, "-O", format, bam], output)
        decode = timed(bench, ["view", "-T", reference, "-u", output], restored)
        results[f"CRAM {profile}"] = size(output), encode, decode
    for profile in bench.profiles:
        archive, encode, decode = round_trip(bench, bam, "--profile", profile, reference=reference)
        results[f"`{profile}`"] = size(archive), encode, decode
    return results


def _speed_rows(results: dict[str, tuple[int, Usage, Usage]]) -> Iterator[list[object]]:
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
