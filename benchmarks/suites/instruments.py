"""Alignments from today's instruments beside CRAM 3.1: size, and speed and memory on many copies of each file."""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import pysam

from benchmarks import cram
from benchmarks.measure import GOBYPY, Bench, print_table, run, size, skip
from benchmarks.suites.alignments import round_trip
from goby_py.kinds.alignments import AlignmentKind

LONG_OR_FLOWED = (
    "hifi-revio-mm",
    "hifi-kinetics-fiberseq",
    "hifi-kinetics-masseq",
    "ont-r10-mm-igv",
    "sars2-ont",
    "ultima-na12878",
    "ion-fz",
)
NAMES = (*LONG_OR_FLOWED, "tenx-gex-trackplot")
_SIZE_ONLY = ("novaseq-wgs-colo829",)
"""The suite `large-alignments` has its speed."""
LARGE_BYTES = 200_000_000
_COPIES = 3
"""For the size in the middle of a large file."""


def report(bench: Bench) -> None:
    files = [bench.data / "modern" / "alignments" / f"{name}.bam" for name in (*NAMES, *_SIZE_ONLY)]
    if not all(path.exists() for path in files):
        skip("today's instruments", "the folder modern/alignments")
        return
    profiles = [profile for profile in bench.profiles if profile != "fast"]
    columns = [name for profile in profiles for name in (f"`{profile}`", "÷ archive")]
    header = ["File", "CRAM archive", *columns, "`default` within a large file", "÷ alone"]
    print_table("Size by instrument, with no reference", header, _sizes(bench.once(), files, profiles))
    header = ["Copies of", "BAM", "Coder", "Size", "÷ normal", "Encode", "÷ normal", "Decode to plain BAM", "÷ normal"]
    print_table("Speed by instrument, with no read twice in a chunk", header, _speeds(bench, files[: len(NAMES)]))


def _sizes(bench: Bench, files: list[Path], profiles: list[str]) -> Iterator[list[object]]:
    ratios: dict[str, list[float]] = {profile: [] for profile in profiles}
    for path in files:
        archive = cram.size_without_reference(bench, path, "archive")
        ours = {name: size(round_trip(bench, path, "--profile", name)[0]) for name in {"default", *profiles}}
        within = _size_within(bench, path)
        cells = [cell for profile in profiles for cell in (ours[profile], ours[profile] / archive)]
        yield [path.stem, archive, *cells, within, within / ours["default"]]
        for profile in profiles if path.stem in LONG_OR_FLOWED else ():
            ratios[profile].append(ours[profile] / archive)
    means = [cell for column in ratios.values() for cell in ("", geometric_mean(column))]
    yield ["geometric mean of the first seven", "", *means, "", ""]


def _size_within(bench: Bench, path: Path) -> int:
    """Return the size of one of several copies, which are coded under the plan of a large file.

    The header and the shared tables count in full, although a large file would spread them over many chunks.
    """
    archive, info = bench.scratch("within.goby"), bench.scratch("info.json")
    run([*GOBYPY, "compress", _copied(bench, path, _COPIES), *_chunk_flags(path), "-o", archive, "-t", "1"])
    run([*GOBYPY, "info", "--json", archive], info)
    fields = json.loads(info.read_text())["fields"]
    once = fields["(header)"] + fields.get("(shared tables)", 0)
    return int(once + (size(archive) - once) // _COPIES)


def _chunk_flags(path: Path) -> list[str]:
    """Return the flags that keep a chunk from holding more than one copy."""
    with pysam.AlignmentFile(str(path), check_sq=False) as file:
        records = sum(1 for _ in file)
    kind, inflated = AlignmentKind(), len(gzip.decompress(path.read_bytes()))
    is_small = records < kind.chunk_records("default") and inflated < kind.chunk_bytes
    return ["--chunk-records", str(records)] if is_small else []


def _copied(bench: Bench, path: Path, copies: int) -> Path:
    large = bench.scratch("copies.bam")
    pysam.cat("--no-PG", "-o", str(large), *[str(path)] * copies, catch_stdout=False)
    return large


def _speeds(bench: Bench, files: list[Path]) -> Iterator[list[object]]:
    for path in files:
        large = _copied(bench, path, max(round(LARGE_BYTES * bench.scale / size(path)), 2))
        peer, restored = bench.scratch("peer.cram"), bench.scratch("peer.bam")
        peer_encode = cram.fastest(bench, ["view", "-O", f"{cram.FORMATS['normal']},no_ref=1", large], peer)
        peer_decode = cram.fastest(bench, ["view", "-u", peer], restored)
        restored.unlink()
        archive, encode, decode = round_trip(bench, large, *_chunk_flags(path))
        yield [path.stem, size(large), "CRAM normal", size(peer), "", peer_encode, "", peer_decode]
        yield [
            *(path.stem, "", "`default`"),
            *(size(archive), size(archive) / size(peer)),
            *(encode, encode.seconds / peer_encode.seconds),
            *(decode, decode.seconds / peer_decode.seconds),
        ]
