"""Other programs reading an archive through `gobypy mount`, and the summaries that need few columns."""

import hashlib
import os
import random
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pysam

from benchmarks import cram, simulate
from benchmarks.measure import GOBYPY, Bench, Command, have, print_table, run, size, skip
from benchmarks.suites.alignments import ecoli_archive

READERS, WIDTH, PLACES, COPIES = 20, 1000, 10, 20


class Mount(NamedTuple):
    bam: Path
    process: int
    seconds: float
    """From the start of the command until the BAM's size and its index have been read."""


def report(bench: Bench) -> None:
    if not have("samtools") or (folder := simulate.ecoli(bench)) is None:
        return
    archive, bam, reference = ecoli_archive(bench, folder), folder / "ecoli.bam", folder / "ecoli.fa"
    if find_spec("mfusepy") and have("fusermount3") and os.access("/dev/fuse", os.W_OK):
        header = ["", "Through the mount", "CRAM normal", "÷ CRAM"]
        print_table("`gobypy mount` of simulated ecoli.bam", header, _mount_rows(bench, archive, bam, reference))
    else:
        skip("the mount", "fuse3, and pip install 'goby-py[mount]'")
    header = ["", "gobypy", "`samtools flagstat` on the BAM", "Times as fast"]
    print_table("Summaries of simulated ecoli.bam", header, _summaries(bench, archive, bam))


@contextmanager
def _mounted(bench: Bench, archive: Path, reference: Path) -> Iterator[Mount]:
    """Each mount starts with nothing decoded, and with nothing in the kernel's cache."""
    view, began = bench.scratch("view"), time.perf_counter()
    command: Command = [*GOBYPY, "mount", archive, view, "-r", reference, "-t", str(bench.threads)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            if process.stdout is None or not process.stdout.readline():
                raise RuntimeError("gobypy mount failed")
            bam = view / f"{archive.stem}.bam"
            bam.stat()
            for index in view.glob("*.bai"):
                index.read_bytes()
            yield Mount(bam, process.pid, time.perf_counter() - began)
        finally:
            process.terminate()


def _timed(*arguments: str | Path) -> tuple[float, bytes]:
    began = time.perf_counter()
    output = subprocess.run(["samtools", *arguments], stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - began, output


def _compared(title: str, ours: list[tuple[float, bytes]], theirs: list[tuple[float, bytes]]) -> list[object]:
    if [output for _, output in ours] != [output for _, output in theirs]:
        raise RuntimeError(f"{title}: the mount gives another answer")
    own, peer = (statistics.median(seconds for seconds, _ in runs) for runs in (ours, theirs))
    return [title, f"{1000 * own:,.0f} ms", f"{1000 * peer:,.0f} ms", own / peer]


def _mount_rows(bench: Bench, archive: Path, bam: Path, reference: Path) -> Iterator[list[object]]:
    peer, threads = bench.scratch("peer.cram"), f"-@{bench.threads}"
    run(["samtools", "view", threads, "-T", reference, "-O", cram.FORMATS["normal"], "--write-index", "-o", peer, bam])
    with pysam.AlignmentFile(str(bam)) as file:
        name, length = file.references[0], file.lengths[0]
    starts = (length * (2 * place + 1) // (2 * PLACES) for place in range(PLACES))
    regions = [f"{name}:{start}-{start + WIDTH - 1}" for start in starts]

    def fresh(action: Callable[[Mount], tuple[float, bytes]], path: Path = archive) -> list[tuple[float, bytes]]:
        results = []
        for _ in range(bench.repeats):
            with _mounted(bench, path, reference) as mount:
                results.append(action(mount))
        return results

    with _mounted(bench, archive, reference) as mount:
        _timed("view", "-c", mount.bam, f"{name}:1-1")  # This compiles any kernel that is missing.
        cold = [_timed("view", "-c", mount.bam, region) for region in regions]
    whole = fresh(lambda mount: _timed("view", "-c", mount.bam))
    yield _compared("`samtools view -c`", whole, [_timed("view", "-c", threads, "-T", reference, peer) for _ in whole])
    # To count, samtools decodes few of a CRAM's fields. A filter makes it decode them all.
    decoding = [_timed("view", "-c", threads, "-T", reference, "-e", "length(qual) >= 0", peer) for _ in whole]
    yield _compared("the same, with a filter that makes CRAM decode qualities", whole, decoding)
    theirs = [_timed("view", "-c", "-T", reference, peer, region) for region in regions]
    yield _compared("a cold 1 kb region", cold, theirs)
    first = fresh(lambda mount: _timed("view", "-c", mount.bam, regions[PLACES // 2]))
    yield _compared("the same, the moment that it is mounted", first, [theirs[PLACES // 2]] * len(first))

    large = bench.scratch("large.goby")
    run([*GOBYPY, "concat", *[archive] * COPIES, "-o", large])
    for path in (archive, large):
        seconds = statistics.median(seconds for seconds, _ in fresh(lambda mount: (mount.seconds, b""), path))
        yield [f"mounting an archive of {size(path) // 10**6:,} MB", f"{1000 * seconds:,.0f} ms", "", ""]
    with _mounted(bench, archive, reference) as mount:
        megabytes = _many_readers(mount, bam, name, length)
    yield [f"{READERS} readers at once, checked: the mount's memory", f"{megabytes:,} MB", "", ""]


def _many_readers(mount: Mount, bam: Path, name: str, length: int) -> int:
    """Each reads a stretch of its own, and then small regions. Return the peak over all of the mount's processes."""

    def read(path: Path, reader: int) -> bytes:
        starts = random.Random(reader).choices(range(1, length), k=5)
        stretch = f"{name}:{length * reader // READERS + 1}-{length * (reader + 1) // READERS}"
        regions = [stretch, *(f"{name}:{start}-{start + WIDTH}" for start in starts)]
        return hashlib.sha256(_timed("view", "--no-PG", "-u", path, *regions)[1]).digest()

    peak = 0
    with ThreadPoolExecutor(READERS) as pool:
        answers = [pool.submit(read, mount.bam, reader) for reader in range(READERS)]
        while not all(answer.done() for answer in answers):
            peak = max(peak, _kilobytes(mount.process))
            time.sleep(0.1)
        if [answer.result() for answer in answers] != list(pool.map(read, [bam] * READERS, range(READERS))):
            raise RuntimeError("a reader of the mount got a wrong answer")
    return peak // 1024


def _kilobytes(process: int) -> int:
    """Return the memory of a process and its children, with shared pages counted once."""
    total = 0
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            if str(process) in (folder.name, (folder / "stat").read_text().rpartition(")")[2].split()[1]):
                total += int((folder / "smaps_rollup").read_text().partition("\nPss:")[2].split()[0])
    return total


def _summaries(bench: Bench, archive: Path, bam: Path) -> Iterator[list[object]]:
    output, indexed = bench.scratch("summary.txt"), bench.scratch("indexed.bam")
    shutil.copy(bam, indexed)
    run(["samtools", "index", indexed])
    peer = bench.time(["samtools", "flagstat", f"-@{bench.threads}", bam])
    alone = bench.time(["samtools", "flagstat", bam])
    for command in ("flagstat", "idxstats"):
        ours = bench.time([*GOBYPY, command, archive], stdout=output)
        if output.read_bytes() != _timed(command, indexed)[1]:
            raise RuntimeError(f"gobypy {command} prints something other than samtools does")
        for title, theirs in ((f"`{command}`", alone), (f"`{command}`, beside `-@{bench.threads}`", peer)):
            yield [title, ours, theirs, theirs.seconds / ours.seconds]
