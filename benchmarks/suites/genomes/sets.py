"""Collections of genomes beside AGC, MBGC and xz."""

import lzma
import random
import shutil
import statistics
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import goby_py
from benchmarks import simulate, simulate_collections
from benchmarks.measure import GOBYPY, Bench, Usage, have, or_failed, print_table, require_same, run, size
from goby_py.io.compression import decompressed, read_blocks
from goby_py.sequences.samples import file_name_of, sample_name

COLUMNS = ["Set", "Coder", "Size", "Encode", "Last sample out", "1 kb, median and worst"]
APPEND_COLUMNS = ["Appended", "To samples", "Archive", "Grows by", "Of all at once", "Append"]
_REGION, _REGIONS = 1000, 9
_VIRUSES = (10_000, 100_000)


def report(bench: Bench) -> None:
    found = (path for folder in ("genomes", "modern/genomes") for path in sorted((bench.data / folder).glob("*")))
    paths = list(found)
    sets = {path.name: sorted(path.glob("*.gz")) for path in paths if path.is_dir()}
    if haplotypes := simulate.population(bench):
        sets["population"] = haplotypes
    print_table("Collections (the population is simulated)", [*COLUMNS, "Of MBGC max"], _rows(bench.once(), sets))
    if haplotypes:
        print_table("Appending to the simulated population", APPEND_COLUMNS, _append_rows(bench.once(), haplotypes))
    small = {path.name: [path] for path in paths if path.is_file() and path.parent.parent.name == "modern"}
    small |= simulate_collections.small_sets(simulate.folder_of(bench))
    print_table(
        "Many small genomes (the sets of files are simulated). xz has the files end to end, without their names",
        ["Set", "xz -9", "Size", "Of xz", "Encode", "Decode"],
        _small_rows(bench.once(), small),
    )
    print_table("Simulated viruses in one file", ["Genomes", "Size", "Encode", "Decode"], _virus_rows(bench.once()))


def round_trip(bench: Bench, files: Sequence[Path], *flags: str) -> tuple[Path, Usage, Usage]:
    archive, folder = bench.scratch("collection.goby"), bench.scratch("restored")
    encode = bench.gobypy("compress", *files, *flags, output=archive)
    decode = bench.time([*GOBYPY, "decompress", archive, "-o", f"{folder}/", "-t", str(bench.threads)], folder)
    for path in files:
        require_same(path, folder / path.name.removesuffix(".gz"))
    return archive, encode, decode


def sample_of(path: Path) -> str:
    return sample_name(file_name_of(path.name))


def sample_out(bench: Bench, archive: Path, path: Path) -> Usage:
    restored = bench.scratch("sample.fa")
    usage = bench.gobypy("decompress", archive, "--sample", sample_of(path), output=restored)
    require_same(path, restored)
    restored.unlink()
    return usage


def region_times(archive: Path) -> str:
    """Each is timed from the opening of the archive. The first loads the kernels, and does not count."""
    rng, times = random.Random(1), []
    with goby_py.open(archive) as opened:
        samples = [opened.samples[-1], *rng.choices(opened.samples, k=_REGIONS)]
        sequences = {sample: opened.sequences(sample) for sample in set(samples)}
    for sample in [samples[0], *samples]:
        (name,) = rng.choices(list(sequences[sample]), list(sequences[sample].values()))
        start, before = rng.randrange(max(sequences[sample][name] - _REGION, 1)), time.perf_counter()
        with goby_py.open(archive) as opened:
            found = sum(len(part.bases) for part in opened.fetch(name, start, start + _REGION, sample=sample))
        times.append(1000 * (time.perf_counter() - before))
        if found != min(_REGION, sequences[sample][name]):
            raise RuntimeError(f"{archive}: a region of {sample} has {found} bases")
    return f"{statistics.median(times[1:]):.0f} ms, {max(times[1:]):.0f} ms"


def agc_row(bench: Bench, name: str, files: Sequence[Path]) -> list[object]:
    return [name, "AGC", *or_failed(partial(_agc_figures, bench, files))]


def _agc_figures(bench: Bench, files: Sequence[Path]) -> list[object]:
    peer = bench.scratch("peer.agc")
    usage = bench.time(["agc", "create", "-t", str(bench.threads), *files], stdout=peer)
    run(["agc", "listset", peer], listed := bench.scratch("samples"))
    last = [sample for sample in listed.read_text().split() if files[-1].name.startswith(sample)][-1]
    return [size(peer), usage, bench.time(["agc", "getset", "-t", str(bench.threads), peer, last])]


def _mbgc_figures(bench: Bench, files: Sequence[Path], flags: Sequence[str]) -> list[object]:
    listed, peer = bench.scratch("list"), bench.scratch("peer.mbgc")
    listed.write_text("".join(f"{path}\n" for path in files))
    usage = bench.time(["mbgc", "c", "-m3", *flags, f"-t{bench.threads}", listed, peer], peer)
    return [size(peer), usage]


def _rows(bench: Bench, sets: dict[str, list[Path]]) -> Iterator[list[object]]:
    ratios = []
    for name, files in sets.items():
        smallest = 0
        if have("agc"):
            yield agc_row(bench, name, files)
        if have("mbgc"):
            # MBGC refuses the real files' line layout unless it may lose it.
            lossy = ["-L"] * (name != "population")
            figures = or_failed(partial(_mbgc_figures, bench, files, lossy))
            smallest = figures[0] if isinstance(figures[0], int) else 0
            yield [name, " ".join(["MBGC max", *lossy]), *figures]
        for profile in bench.profiles:
            archive, encode, _ = round_trip(bench, files, "--profile", profile)
            access = ["", ""] if profile == "max" else [sample_out(bench, archive, files[-1]), region_times(archive)]
            ratios += [size(archive) / smallest] if smallest and profile == "default" else []
            yield [name, f"`{profile}`", size(archive), encode, *access, size(archive) / smallest if smallest else ""]
    if ratios:
        yield ["geometric mean", "`default`", "", "", "", "", statistics.geometric_mean(ratios)]


def append_row(bench: Bench, archive: Path, samples: int, added: Path, at_once: int, *flags: str) -> list[object]:
    """`at_once` is the size of all the samples from one command, if that is known."""
    grown = shutil.copyfile(archive, bench.scratch("grown.goby"))
    usage = bench.time([*GOBYPY, "append", grown, added, "-t", str(bench.threads), *flags])
    sample_out(bench, grown, added)
    growth, name = size(grown) - size(archive), f"{size(added):,} bytes of FASTA"
    return [name, samples, size(grown), growth, size(grown) / at_once if at_once else "", usage]


def piece_of(bench: Bench, path: Path) -> Path:
    """Return a sample of 100 kB from the middle of another."""
    with path.open("rb") as file:
        file.seek(size(path) // 2)
        lines = [line for line in file.read(100_000).split(b"\n")[1:-1] if not line.startswith(b">")]
    (piece := bench.scratch("piece.fa")).write_bytes(b"\n".join([b">piece", *lines, b""]))
    return piece


def _append_rows(bench: Bench, files: Sequence[Path]) -> Iterator[list[object]]:
    for count in (len(files) // 2, len(files)):
        before, whole = bench.scratch("before.goby"), bench.scratch("whole.goby")
        bench.gobypy("compress", *files[: count - 1], output=before)
        bench.gobypy("compress", *files[:count], output=whole)
        yield append_row(bench, before, count - 1, piece_of(bench, files[count - 1]), 0)
        yield append_row(bench, before, count - 1, files[count - 1], size(whole))


def _small_rows(bench: Bench, sets: dict[str, list[Path]]) -> Iterator[list[object]]:
    for name, files in sets.items():
        text = b""
        for path in files:
            with path.open("rb") as file:
                text += b"".join(decompressed(read_blocks(file)))
        peer, (archive, encode, decode) = len(lzma.compress(text, preset=9)), round_trip(bench, files)
        yield [name, peer, size(archive), size(archive) / peer, encode, decode]


def _virus_rows(bench: Bench) -> Iterator[list[object]]:
    for count in (max(int(count * bench.scale), 2) for count in _VIRUSES):
        path = simulate_collections.viruses_in_one_file(simulate.folder_of(bench), count)
        archive = bench.scratch("viruses.goby")
        encode = bench.gobypy("compress", path, output=archive)
        # This compares what it decodes with the file's digest, and needs no room for a copy.
        yield [count, size(archive), encode, bench.time([*GOBYPY, "verify", archive, "-t", str(bench.threads)])]
