"""The large simulated inputs. Each is seeded, made once, and kept in the work folder."""

import gzip
import random
import shutil
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.measure import Bench, run, skip
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.selection import take
from goby_py.io.compression import decompressed, read_blocks
from goby_py.kernels.arrays import Buffer
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats import bgzf
from goby_tools.formats.bam.build import build_records
from goby_tools.formats.bam.reader import BamReader
from goby_tools.formats.input import Input

READ_TOOLS = ("art_illumina", "bwa", "samtools")
ECOLI_NEEDS = f"genomes/e-coli in the data folder, and {', '.join(READ_TOOLS)}"
COVERAGE = 40
_ACGT = np.frombuffer(b"ACGT", np.uint8)
_ART = "art_illumina -q -na -rs 1 -ss HS25 -p -l 150 -m 400 -s 50"


def folder_of(bench: Bench) -> Path:
    folder = bench.work / f"simulated-x{bench.scale:g}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def ecoli(bench: Bench) -> Path | None:
    """Return a folder with paired reads of one E. coli strain, aligned to another. None if that cannot be."""
    folder, strains = folder_of(bench), bench.data / "genomes" / "e-coli"
    if (folder / "ecoli.fa.fai").exists():
        return folder
    if not all(map(shutil.which, READ_TOOLS)) or not (strains / "DH1.fasta.gz").exists():
        skip("the simulated ecoli reads", ECOLI_NEEDS)
        return None
    donor = gzip.decompress((strains / "DH1.fasta.gz").read_bytes())
    (folder / "donor.fa").write_bytes(b">DH1\n" + donor.partition(b"\n")[2])
    (folder / "ecoli.fa").write_bytes(gzip.decompress((strains / "MG1655-K12.fasta.gz").read_bytes()))
    for command, output in (
        (
            f"{_ART} -i donor.fa -f {COVERAGE * bench.scale:g} -o ecoli_",
            None,
        ),
        ("bwa index ecoli.fa", None),
        (f"bwa mem -t {bench.threads} -K 10000000 ecoli.fa ecoli_1.fq ecoli_2.fq", folder / "ecoli.sam"),
        ("samtools view --no-PG -b -o ecoli.unsorted.bam ecoli.sam", None),
        ("samtools sort --no-PG -o ecoli.bam ecoli.unsorted.bam", None),
        ("samtools index ecoli.bam", None),
        ("samtools faidx ecoli.fa", None),
    ):
        run([*command.split()], output, folder)
    (folder / "ecoli.sam").unlink()
    return folder


def human(bench: Bench) -> Path | None:
    """Return the real 20 Mb of the human X, uncompressed."""
    path, source = folder_of(bench) / "human-x.fa", bench.data / "genomes" / "human-x-20m.fa.gz"
    if not path.exists():
        if not source.exists():
            skip("the human sequence", f"genomes/{source.name} in the data folder")
            return None
        path.write_bytes(gzip.decompress(source.read_bytes()))
    return path


def bases_of(fasta: Path) -> bytes:
    with fasta.open("rb") as file:
        lines = b"".join(decompressed(read_blocks(file))).splitlines()
    return b"".join(line for line in lines if not line.startswith(b">"))


def write_fasta(path: Path, name: str, bases: bytes) -> Path:
    path.write_bytes(b"\n".join([f">{name}".encode(), *(bases[at : at + 70] for at in range(0, len(bases), 70)), b""]))
    return path


def substituted(bases: bytes, rate: float, seed: int) -> bytes:
    rng, letters = np.random.default_rng(seed), np.frombuffer(bases, np.uint8).copy()
    places = rng.choice(len(letters), int(rate * len(letters)), replace=False)
    codes = np.searchsorted(_ACGT, letters[places]) + rng.integers(1, 4, len(places))
    letters[places] = _ACGT[codes % 4]
    return letters.tobytes()


def population(bench: Bench, count: int = 20) -> list[Path] | None:
    """Return haplotypes of the human sample under a coalescent model. One variant in eight is an indel."""
    folder = folder_of(bench) / ("population" if count == 20 else f"population-{count}")
    paths = [folder / f"hap{number:02}.fa" for number in range(count)]
    if paths[-1].exists():
        return paths
    if (source := human(bench)) is None or not find_spec("msprime"):
        skip("the simulated population", "the human sequence, and msprime")
        return None
    msprime, rng, ancestor = import_module("msprime"), random.Random(1), bases_of(source)
    trees = msprime.sim_ancestry(
        count // 2, population_size=10_000, sequence_length=len(ancestor), recombination_rate=1e-8, random_seed=1
    )
    edits: list[list[tuple[int, int, bytes]]] = [[] for _ in paths]
    for variant in msprime.sim_mutations(trees, rate=1.25e-8, random_seed=1).variants():
        if ancestor[at := int(variant.site.position)] in b"ACGT":
            kind, size = rng.randrange(16), 1 + int(rng.expovariate(0.4))
            pool = b"ACGT" if kind == 1 else b"ACGT".replace(ancestor[at : at + 1], b"")
            new = b"" if kind == 0 else bytes(rng.choices(pool, k=size) if kind == 1 else [rng.choice(pool)])
            for carrier in np.flatnonzero(variant.genotypes > 0):
                edits[carrier].append((at, at + {0: size, 1: 0}.get(kind, 1), new))
    folder.mkdir(exist_ok=True)
    for path, own in zip(paths, edits, strict=True):
        bases, done = bytearray(), 0
        for start, end, new in own:
            if start >= done:
                bases += ancestor[done:start] + new
                done = end
        write_fasta(path, f"X {path.stem}", bytes(bases) + ancestor[done:])
    return paths


def tiled_alignments(folder: Path, copies: int) -> tuple[Path, Path]:
    """Return a BAM and a reference that repeat the mapped E. coli records on `copies` sequences."""
    bam, fasta = folder / f"ecoli-{copies}.bam", folder / f"ecoli-{copies}.fa"
    if not fasta.exists():
        tile(folder / "ecoli.bam", copies, bam)
        bases = (folder / "ecoli.fa").read_bytes().partition(b"\n")[2]
        fasta.write_bytes(b"".join(b">copy%d\n%s" % (copy, bases) for copy in range(copies)))
    return bam, fasta


def tile(original: Path, copies: int, bam: Path) -> None:
    """Write the mapped records of a sorted BAM `copies` times over, each time on sequences of their own."""
    with Pipeline() as pipeline, Input(str(original), pipeline) as source, bam.open("wb") as out:
        reader = BamReader(source.content)
        batches = [load() for load in reader.loaders(Bounds(10_000, 1 << 23, 1 << 23))]
        lengths = [length for _, length in reader.header.sequences]
        sequences = tuple((b"copy%d\0" % number, length) for number, length in enumerate(lengths * copies))
        lines = [b"@HD\tVN:1.6\tSO:coordinate", *(b"@SQ\tSN:%s\tLN:%d" % (name[:-1], size) for name, size in sequences)]
        lines += [line for line in reader.header.text.splitlines() if line.startswith(b"@RG")]
        out.writelines(bgzf.compress(BamHeader(b"\n".join([*lines, b""]), sequences).serialize(), 6))
        shifts = range(0, len(sequences), len(lengths))
        for pieces in pipeline.run(partial(_moved, batch, by, len(sequences)) for by in shifts for batch in batches):
            out.writelines(pieces)
        out.write(bgzf.END_MARKER)


def _moved(batch: Batch, by: int, sequences: int) -> list[Buffer]:
    mapped = take(batch, np.flatnonzero(batch.numbers("reference_index") >= 0))
    columns = dict(mapped.columns)
    for path in ("reference_index", "mate.reference_index"):
        indexes = mapped.numbers(path)
        columns[path] = Column((indexes + by * (indexes >= 0)).astype(np.int32))
    return bgzf.compress(build_records(Batch(batch.layout, mapped.count, columns), sequences).data.data, 6)
