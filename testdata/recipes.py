"""The ways in which files are made. Each takes the name of the file and the paths of its inputs."""

import gzip
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import islice
from pathlib import Path

import pysam
from pysam.utils import SamtoolsError

from testdata import awkward
from testdata.manifest import Unavailable

_GOBY_JAR = Path("/usr/share/java/goby.jar")
_LINES_OF_20_MB = 285_716


def _gzip(data: bytes) -> bytes:
    return gzip.compress(data, 6, mtime=0)


def _samtools(command: str, *arguments: object) -> None:
    verbosity = pysam.set_verbosity(0)
    try:
        getattr(pysam, command)(*map(str, arguments), catch_stdout=False)
    except SamtoolsError as error:
        raise Unavailable(f"samtools {command} failed: {error}") from None
    finally:
        pysam.set_verbosity(verbosity)


def _first_20_mb(_: str, fasta: Path) -> bytes:
    with gzip.open(fasta) as file:
        return _gzip(b"".join(islice(file, _LINES_OF_20_MB)))


def _reads_by_name(_: str, bam: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        by_name, reads = Path(folder, "by-name.bam"), Path(folder, "reads.fq")
        _samtools("sort", "-n", "-o", by_name, bam)
        _samtools("fastq", "-n", "-o", reads, by_name)
        return _gzip(reads.read_bytes())


def _cram_to_bam(_: str, cram: Path, fasta: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        reference = shutil.copy(fasta, folder)  # htslib writes an index beside it.
        _samtools("view", "--no-PG", "-b", "-T", reference, "-o", bam := Path(folder, "out.bam"), cram)
        return bam.read_bytes()


@cache
def _goby_files(sam: Path, codec: str) -> dict[str, bytes]:
    if not (_GOBY_JAR.exists() and shutil.which("java")):
        raise Unavailable("it is written by the original Goby: install Debian's goby-java")
    with tempfile.TemporaryDirectory() as folder:
        command = ["java", "-Xmx1g", "-jar", str(_GOBY_JAR), "--mode", "sam-to-compact", "-i", str(sam.resolve())]
        command += ["-o", "out", "--sorted", "--preserve-soft-clips", "-x", f"MessageChunksWriter:codec={codec}"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode or not Path(folder, "out.tmh").exists():
            raise Unavailable(f"the original Goby failed on {sam}: {' '.join(result.stderr.split())[:300]}")
        return {path.suffix: path.read_bytes() for path in Path(folder).glob("out.*")}


def _original_goby(name: str, sam: Path) -> bytes:
    """The name is SAMPLE-CODEC.SUFFIX."""
    return _goby_files(sam, Path(name).stem.partition("-")[2])[Path(name).suffix]


RECIPES: dict[str, Callable[..., bytes]] = {
    "gunzip": lambda _, path: gzip.decompress(path.read_bytes()),
    "gzip": lambda _, path: _gzip(path.read_bytes()),
    "first-20-mb": _first_20_mb,
    "reads-by-name": _reads_by_name,
    "cram-to-bam": _cram_to_bam,
    "original-goby": _original_goby,
    "awkward": lambda name: awkward.files()[name.removeprefix("awkward/")],
}
