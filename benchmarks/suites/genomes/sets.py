"""Collections of genomes beside MBGC."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import simulate
from benchmarks.measure import GOBYPY, Bench, Usage, have, print_table, require_same, size


def report(bench: Bench) -> None:
    folders = sorted(path for path in (bench.data / "genomes").glob("*") if path.is_dir())
    sets = {folder.name: sorted(folder.glob("*.gz")) for folder in folders}
    if haplotypes := simulate.population(bench):
        sets["population"] = haplotypes
    print_table(
        "Collections (the population is simulated)",
        ["Set", "Coder", "Size", "Encode", "Decode"],
        _rows(bench.once(), sets),
    )


def round_trip(bench: Bench, files: Sequence[Path], *flags: str) -> tuple[Path, Usage, Usage]:
    archive, folder = bench.scratch("collection.goby"), bench.scratch("restored")
    encode = bench.gobypy("compress", *files, *flags, output=archive)
    decode = bench.time([*GOBYPY, "decompress", archive, "-o", f"{folder}/", "-t", str(bench.threads)], folder)
    for path in files:
        require_same(path, folder / path.name.removesuffix(".gz"))
    return archive, encode, decode


def _rows(bench: Bench, sets: dict[str, list[Path]]) -> Iterator[list[object]]:
    for name, files in sets.items():
        if have("mbgc"):
            listed, peer = bench.scratch("list"), bench.scratch("peer.mbgc")
            listed.write_text("".join(f"{path}\n" for path in files))
            # MBGC refuses the bacteria's line layout unless it may lose it.
            lossy = ["-L"] * (name != "population")
            usage = bench.time(["mbgc", "c", "-m3", *lossy, f"-t{bench.threads}", listed, peer], peer)
            yield [name, " ".join(["MBGC max", *lossy]), size(peer), usage, ""]
        for profile in bench.profiles:
            archive, encode, decode = round_trip(bench, files, "--profile", profile)
            yield [name, f"`{profile}`", size(archive), encode, decode]
