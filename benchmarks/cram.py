"""CRAM 3.1, the peer for alignments: by the htslib in pysam, and by samtools if it is on PATH."""

import sys
from pathlib import Path

from benchmarks.measure import Bench, Command, Usage, have, run, size

_PYSAM: Command = [
    sys.executable,
    "-c",
    "import sys, pysam; getattr(pysam, sys.argv[1])(*sys.argv[2:], catch_stdout=False)",
]
FORMATS = {"normal": "cram,version=3.1", "archive": "cram,version=3.1,archive,use_lzma=1"}


def samtools_commands() -> list[Command]:
    return [_PYSAM, ["samtools"]] if have("samtools") else [_PYSAM]


def by_pysam(bench: Bench, arguments: Command, output: Path) -> Usage:
    """For what is too slow to run twice, or is not compared by its time."""
    return bench.once().time([*_PYSAM, *_command(bench, arguments, output)], output)


def fastest(bench: Bench, arguments: Command, output: Path) -> Usage:
    """Time each samtools. The file left behind is pysam's."""
    if not have("samtools"):
        return bench.time([*_PYSAM, *_command(bench, arguments, output)], output)
    usage = bench.time(["samtools", *_command(bench, arguments, output)], output)
    return min(usage, by_pysam(bench, arguments, output))


def _command(bench: Bench, arguments: Command, output: Path) -> Command:
    return [arguments[0], "--no-PG", "-@", str(bench.threads), "-o", output, *arguments[1:]]


def as_bam(bench: Bench, path: Path) -> Path:
    if path.suffix == ".bam":
        return path
    bam = bench.scratch("source.bam")
    run([*_PYSAM, "view", "--no-PG", "-b", "-o", bam, path])
    return bam


def size_without_reference(bench: Bench, bam: Path, profile: str) -> int:
    """Return the smaller of CRAM's two ways to do without a reference."""
    sizes = []
    for option in ("embed_ref=2", "no_ref=1"):
        cram = bench.scratch("peer.cram")
        try:
            run([*_PYSAM, "view", "--no-PG", "-O", f"{FORMATS[profile]},{option}", "-o", cram, bam])
        except RuntimeError:
            continue  # Not every file can have its reference embedded.
        sizes.append(size(cram))
    return min(sizes)
