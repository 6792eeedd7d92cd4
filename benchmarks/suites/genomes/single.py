"""Single genomes beside GeCo, GeCo3 and HiRGC. GeCo and GeCo3 get the bases alone; we store the whole FASTA."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import simulate
from benchmarks.measure import Bench, Command, Usage, have, or_failed, print_table, require_same, run, size

PAIRS = (("s-aureus", "N315", "COL"), ("h-pylori", "SJM180", "G27"), ("e-coli", "DH1", "MG1655-K12"))
_GECO3_MODELS = "-rm 20:500:1:35:0.95/3:100:0.95 -rm 13:200:1:1:0.95/0:0:0 -rm 10:10:0:0:0.95/0:0:0 -lr 0.03 -hs 64"
_HEADER = ["Genome", "Coder", "Size", "Encode", "Decode"]


def report(bench: Bench) -> None:
    if human := simulate.human(bench):
        paths = [bench.data / "genomes" / "e-coli" / "MG1655-K12.fasta.gz", human]
        print_table("Genomes, with no reference", _HEADER, _alone(bench.once(), paths))


def report_pairs(bench: Bench) -> None:
    if (human := simulate.human(bench)) is None:
        return
    root, bench = bench.data / "genomes", bench.once()
    pairs = [
        (root / folder / f"{target}.fasta.gz", root / folder / f"{given}.fasta.gz") for folder, target, given in PAIRS
    ]
    pairs += [(haplotype, human) for haplotype in (simulate.population(bench) or [])[:1]]
    print_table("Genomes, given a reference (hap00 is simulated)", _HEADER, _given(bench, pairs))
    header = ["Substitutions", "Bits per base without", "With", "Gain"]
    print_table(
        "Tolerant models, on 500 kb of simulated descendants of the reference", header, _tolerance(bench, pairs[2][1])
    )


def round_trip(bench: Bench, path: Path, *flags: str, reference: Path | None = None) -> tuple[int, Usage, Usage]:
    archive, restored = bench.scratch("genome.goby"), bench.scratch("back.fa")
    given: Command = ["--reference", reference] if reference else []
    encode = bench.gobypy("compress", path, *flags, *given, output=archive)
    decode = bench.gobypy("decompress", archive, *given, output=restored)
    require_same(path, restored)
    return size(archive), encode, decode


def _name(path: Path) -> str:
    return path.name.partition(".")[0]


def _geco(bench: Bench, command: str, target: Path, reference: Path | None = None) -> list[object]:
    bases, known, output = map(bench.scratch, ("target", "reference", "target.co"))
    bases.write_bytes(simulate.bases_of(target))
    known.write_bytes(simulate.bases_of(reference) if reference else b"")
    given: Command = ["-r", known] if reference else []
    usage = bench.time([*command.split(), *given, bases], output)
    return [size(output), usage, ""]


def _hirgc(bench: Bench, target: Path, reference: Path) -> list[object]:
    for name, path in (("t.fa", target), ("r.fa", reference)):
        simulate.write_fasta(bench.scratch(name), _name(path), simulate.bases_of(path))
    bench.scratch("7za").symlink_to(shutil.which("7za") or "7za")
    output = bench.scratch("t.fa_ref_r.fa.7z")
    usage = run(["hirgc", "-m", "file", "-r", "r.fa", "-t", "t.fa"], folder=output.parent)[0]
    return [size(output), usage, ""]


def _alone(bench: Bench, paths: list[Path]) -> Iterator[list[object]]:
    for path in paths:
        for command in ("GeCo -l 6", "GeCo3 -l 10"):
            if have(command.split()[0]):
                yield [_name(path), command, *or_failed(partial(_geco, bench, command, path))]
        for profile in bench.profiles:
            yield [_name(path), f"`{profile}`", *round_trip(bench, path, "--profile", profile)]


def _given(bench: Bench, pairs: list[tuple[Path, Path]]) -> Iterator[list[object]]:
    for number, (target, reference) in enumerate(pairs):
        name = f"{_name(target)} given {_name(reference)}"
        if have("hirgc", "7za"):
            yield [name, "HiRGC", *or_failed(partial(_hirgc, bench, target, reference))]
        if have("GeCo3") and number < len(PAIRS):
            yield [name, "GeCo3", *or_failed(partial(_geco, bench, f"GeCo3 {_GECO3_MODELS}", target, reference))]
        for profile in bench.profiles:
            yield [name, f"`{profile}`", *round_trip(bench, target, "--profile", profile, reference=reference)]


def _tolerance(bench: Bench, source: Path) -> Iterator[list[object]]:
    bases = simulate.bases_of(source)[:500_000]
    reference = simulate.write_fasta(bench.scratch("ancestor.fa"), "ancestor", bases)
    for percent in (1, 2, 5, 10):
        target = simulate.write_fasta(bench.scratch("child.fa"), "child", simulate.substituted(bases, percent / 100, 1))
        without, tolerant = (
            round_trip(bench, target, "--option", "level=1", "--option", f"models={models}", reference=reference)[0]
            for models in ("3,r20", "3,r20t8")
        )
        yield [f"{percent}%", 8 * without / len(bases), 8 * tolerant / len(bases), f"{1 - tolerant / without:.0%}"]
