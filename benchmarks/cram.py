"""CRAM 3.1, the peer for alignments: by the htslib in pysam, and by samtools if it is on PATH."""

import shutil
import sys
from pathlib import Path

from benchmarks.measure import Bench, Command, Usage, run, size

_PYSAM: Command = [
    sys.executable,
    "-c",
    "import sys, pysam; getattr(pysam, sys.argv[1])(*sys.argv[2:], catch_stdout=False)",
]
FORMATS = {"normal": "cram,version=3.1", "archive": "cram,version=3.1,archive,use_lzma=1"}


def samtools_commands() -> list[Command]:
    return [_PYSAM, ["samtools"]] if shutil.which("samtools") else [_PYSAM]


def fastest(bench: Bench, arguments: Command, output: Path) -> Usage:
    """Time each samtools. The file left behind is pysam's."""
    command = [arguments[0], "--no-PG", "-@", str(bench.threads), "-o", output, *arguments[1:]]
    return min(bench.time([*samtools, *command], output) for samtools in reversed(samtools_commands()))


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
