"""What --keep-md5 reproduces and costs, and trees of many small simulated files."""

import filecmp
import json
import random
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import GOBYPY, Bench, Usage, print_table, size

_FOLDERS = ("alignments", "reads", "genomes", "modern")
_TYPES = {".bam": "BAM", ".fq.gz": "FASTQ.gz", ".fa.gz": "FASTA.gz", ".fasta.gz": "FASTA.gz"}
_MOST_FASTA_FILES = 18
"""Only the smallest are tried, since gzip is slow on bases, and each is deflated three times."""


def report(bench: Bench) -> None:
    header = ["Files", "Reproduced", "Most added", "Encode", "With it", "Decode", "With it"]
    print_table("What `--keep-md5` costs", header, _md5_rows(bench.once()))
    print_table(
        "Trees of small simulated FASTQ files",
        ["Files", "Encode", "Decode", "Encode, ms a file"],
        _small_rows(bench.once()),
    )


def _md5_rows(bench: Bench) -> Iterator[list[object]]:
    by_type = defaultdict(list)
    for path in sorted(path for folder in _FOLDERS for path in (bench.data / folder).rglob("*")):
        for suffix in filter(path.name.endswith, _TYPES):
            by_type[_TYPES[suffix]].append(path)
    for name, paths in by_type.items():
        count = _MOST_FASTA_FILES if name == "FASTA.gz" else len(paths)
        paths = sorted(paths, key=size)[: max(round(count * bench.scale), 1)]
        tree = bench.scratch("tree")
        tree.mkdir()
        for number, path in enumerate(paths):
            (tree / f"n{number}x{path.name}").write_bytes(path.read_bytes())
        probe = bench.scratch("probe")
        _mirror(bench, "compress", tree, probe, "--keep-md5", "--codec", "zstd")
        for copy in [path for path in probe.iterdir() if path.suffix != ".goby"]:
            (tree / copy.name).unlink()
        found = sorted(tree.iterdir())
        yield [name, f"{len(found)} of {len(paths)}", *(_costs(bench, tree) if found else [])]


def _costs(bench: Bench, tree: Path) -> list[object]:
    sizes, encodes, decodes = [], [], []
    for flags in ([], ["--keep-md5"]):
        out, back = bench.scratch("out"), bench.scratch("back")
        encodes.append(f"{_mirror(bench, 'compress', tree, out, *flags).seconds:.1f} s")
        decodes.append(f"{_mirror(bench, 'decompress', out, back).seconds:.1f} s")
        described = json.loads(subprocess.check_output([*GOBYPY, "info", out, "--json"]))
        sizes.append([summary["bytes"] for summary in described["archives"].values()])
    _require_same_trees(tree, back)
    most = max(after / before - 1 for before, after in zip(*sizes, strict=True))
    return [f"{most:.2%}", *encodes, *decodes]


def _small_rows(bench: Bench) -> Iterator[list[object]]:
    rng = random.Random(1)
    for count in (max(round(full * bench.scale), 1) for full in (200, 2000)):
        tree, out, back = bench.scratch("tree"), bench.scratch("out"), bench.scratch("back")
        tree.mkdir()
        for number in range(count):
            reads = (f"@sim:{read}\n{''.join(rng.choices('ACGT', k=100))}\n+\n{'F' * 100}\n" for read in range(20))
            (tree / f"sample{number}.fq").write_text("".join(reads))
        encode, decode = _mirror(bench, "compress", tree, out), _mirror(bench, "decompress", out, back)
        _require_same_trees(tree, back)
        yield [count, encode, decode, f"{1000 * encode.seconds / count:.1f}"]


def _mirror(bench: Bench, command: str, source: Path, target: Path, *flags: str) -> Usage:
    return bench.time([*GOBYPY, command, source, "-o", f"{target}/", "-t", str(bench.threads), *flags], target)


def _require_same_trees(tree: Path, back: Path) -> None:
    for path in tree.iterdir():
        if not filecmp.cmp(path, back / path.name, shallow=False):
            raise RuntimeError(f"{back / path.name} differs from {path}")
