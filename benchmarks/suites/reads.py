"""Reads beside gzip and SPRING."""

import gzip
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import simulate
from benchmarks.measure import (
    GOBYPY,
    Bench,
    Command,
    Usage,
    have,
    or_failed,
    print_table,
    require_same,
    run,
    size,
)

_LONGEST_SHORT_READ = 511


def report(bench: Bench) -> None:
    columns = [
        name for profile in bench.profiles for name in (f"`{profile}`", "÷ gzip" if profile == "fast" else "÷ SPRING")
    ]
    print_table("Reads", ["File", "gzip -6", "SPRING", *columns], _sizes(bench.once()))
    if (folder := simulate.ecoli(bench)) is not None:
        header = ["Settings", "Size", "Bits per base", "Peak MB"]
        print_table(
            "Simulated ecoli reads: bases only, reordered, `--memory 1G`", header, _bases_only(bench.once(), folder)
        )


def report_speed(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    print_table("Speed: the simulated ecoli pair", ["", "Size", "Encode", "Decode"], _speeds(bench, folder))


def round_trip(bench: Bench, files: Sequence[Path], *flags: str) -> tuple[int, Usage, Usage]:
    archive, restored = bench.scratch("reads.goby"), [bench.scratch(f"back{number}.fq") for number in range(len(files))]
    encode = bench.gobypy("compress", *files, *["--paired"] * (len(files) - 1), *flags, output=archive)
    outputs: Command = [part for path in restored for part in ("-o", path)]
    decode = bench.time([*GOBYPY, "decompress", archive, *outputs, "-t", str(bench.threads)], *restored)
    for original, back in zip(files, restored, strict=True):
        require_same(original, back)
    return size(archive), encode, decode


def _spring(bench: Bench, *arguments: str | Path, output: Path) -> Usage:
    return bench.time(["spring", *arguments, "-o", output, "-t", str(bench.threads), "-w", output.parent], output)


def _spring_both_ways(bench: Bench, files: list[Path], peer: Path) -> list[object]:
    encode = _spring(bench, "-c", "-i", *files, output=peer)
    return [size(peer), encode, _spring(bench, "-d", "-i", peer, output=bench.scratch("spring.fq"))]


def _sizes(bench: Bench) -> Iterator[list[object]]:
    for path in sorted((bench.data / "reads").glob("*.fq.gz")):
        plain, peer, text = bench.scratch("in.fq"), bench.scratch("peer.spring"), gzip.decompress(path.read_bytes())
        plain.write_bytes(text)
        if have("spring"):
            _spring(
                bench,
                "-c",
                "-i",
                plain,
                *["-l"] * (max(map(len, text.splitlines())) > _LONGEST_SHORT_READ),
                output=peer,
            )
        zipped, spring = len(gzip.compress(text, 6)), size(peer) if peer.exists() else None
        row: list[object] = [path.name.partition(".")[0], zipped, spring or ""]
        for profile in bench.profiles:
            ours, theirs = round_trip(bench, [plain], "--profile", profile)[0], zipped if profile == "fast" else spring
            row += [ours, ours / theirs if theirs else ""]
        yield row


def _speeds(bench: Bench, folder: Path) -> Iterator[list[object]]:
    files, peer = [folder / "ecoli_1.fq", folder / "ecoli_2.fq"], bench.scratch("peer")
    if have("pigz"):
        usage = bench.time(["pigz", "-6", "-p", str(bench.threads), "-c", *files], stdout=peer)
        yield ["pigz -6", size(peer), usage, ""]
    if have("spring"):
        yield ["SPRING", *or_failed(lambda: _spring_both_ways(bench, files, peer))]
    for profile in bench.profiles:
        yield [f"`{profile}`", *round_trip(bench, files, "--profile", profile)]


def _bases_only(bench: Bench, folder: Path) -> Iterator[list[object]]:
    both, archive, back = map(bench.scratch, ("both.fq", "bases.goby", "bases.fa"))
    run(["cat", folder / "ecoli_1.fq", folder / "ecoli_2.fq"], both)
    reads = sorted(both.read_bytes().splitlines()[1::4])
    for name, flags in (("default", []), ("`--option method=paper`", ["--option", "method=paper"])):
        usage = bench.gobypy(
            "compress", both, "--reorder", "--drop", "names,qualities", "--memory", "1G", *flags, output=archive
        )
        run([*GOBYPY, "view", archive, "--format", "fasta"], back)
        if sorted(back.read_bytes().splitlines()[1::2]) != reads:
            raise RuntimeError("the reordered reads differ from the originals")
        yield [name, size(archive), 8 * size(archive) / sum(map(len, reads)), usage.megabytes]
