"""Reads with no reference, of genomes that are large beside `--memory`. All data here is simulated."""

import json
import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from glob import glob
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import simulate, simulate_human
from benchmarks.measure import GOBYPY, Bench, Command, print_table, require_same, size
from goby_py.kernels.arrays import Bytes

BASES, MEGABYTES, COVERAGE, LARGER = 50_000_000, 64, 12, 6
_ROOM, _TIGHTER = "16G", 8
_READ, _ERROR_RATE, _DIGITS, _PER_BLOCK = 150, 0.003, 9, 50_000
_ACGT = np.frombuffer(b"ACGT", np.uint8)
_QUALITIES = np.repeat(np.frombuffer(b"F:,#", np.uint8), [232, 14, 9, 1])
_BASES_AT, _QUALITIES_AT, _RECORD = _DIGITS + 2, _DIGITS + _READ + 5, _DIGITS + 2 * _READ + 6
_HEADER = ["Settings", "Bases: bits each", "Encode", "Temporary ÷ FASTQ", "Decode", "Encode time ÷ with room"]


def report(bench: Bench) -> None:
    for times in (1, LARGER):
        bases, megabytes = int(times * BASES * bench.scale), max(round(times * MEGABYTES * bench.scale), 1)
        fastq = simulated_reads(simulate.folder_of(bench) / f"bins-{times}.fq", bases, COVERAGE)
        rows = _rows(bench.once(), fastq, megabytes, is_full=times == 1)
        print_table(f"{COVERAGE}-fold reads of {bases / 1e6:g} Mb, with no reference", _HEADER, rows)


def simulated_reads(path: Path, bases: int, coverage: int) -> Path:
    """Single reads from either strand of a genome with repeats, with substitutions and four levels of quality."""
    if path.exists():
        return path
    fasta = simulate_human.genome(path.with_suffix(".fa"), bases, 0).path
    letters = simulate.bases_of(fasta).upper().replace(b"N", b"")
    codes = np.frombuffer(letters.translate(bytes.maketrans(b"ACGT", bytes(range(4)))), np.uint8)
    windows, rng = np.lib.stride_tricks.sliding_window_view(codes, _READ), np.random.default_rng(20)
    count = len(codes) * coverage // _READ
    with (unfinished := path.with_suffix(".partial")).open("wb") as file:
        for first in range(0, count, _PER_BLOCK):
            numbers = np.arange(first, min(first + _PER_BLOCK, count))
            file.write(_records(windows[rng.integers(0, len(windows), len(numbers))], numbers, rng).data)
    return unfinished.rename(path)


def _records(reads: Bytes, numbers: np.ndarray, rng: np.random.Generator) -> Bytes:
    flipped = rng.random(len(reads)) < 0.5
    reads[flipped] = 3 - reads[flipped, ::-1]
    wrong = rng.integers(0, reads.size, int(reads.size * _ERROR_RATE))
    reads.reshape(-1)[wrong] ^= rng.integers(1, 4, len(wrong), np.uint8)
    records = np.full((len(reads), _RECORD), ord("\n"), np.uint8)
    records[:, 0], records[:, _QUALITIES_AT - 2] = b"@+"
    records[:, 1 : 1 + _DIGITS] = (numbers + 10 ** (_DIGITS - 1)).astype(f"S{_DIGITS}")[:, None].view(np.uint8)
    records[:, _BASES_AT : _BASES_AT + _READ] = _ACGT[reads]
    records[:, _QUALITIES_AT:-1] = _QUALITIES[rng.integers(0, 256, reads.shape, np.uint8)]
    return records


def _rows(bench: Bench, fastq: Path, megabytes: int, is_full: bool) -> Iterator[list[object]]:
    """The larger input takes only the rows that have a target."""
    alone, bound = ["--reorder", "--drop", "names,qualities"], f"{megabytes}M"
    bounds = [bound, f"{max(megabytes // _TIGHTER, 1)}M"] if is_full else [bound]
    yield from _beside_room(bench, fastq, "bases only, reordered", alone, bounds)
    if is_full:
        yield from _beside_room(bench, fastq, "everything, in order", [], [bound])


def _beside_room(bench: Bench, fastq: Path, title: str, flags: list[str], bounds: list[str]) -> Iterator[list[object]]:
    seconds = []
    for memory in (_ROOM, *bounds):
        archive, back, folder = map(bench.scratch, ("reads.goby", "back", "temporary"))
        folder.mkdir()
        limits: Command = ["--memory", memory, "--tmp-dir", folder]
        with _peak_disk(folder) as samples:
            encode = bench.gobypy("compress", fastq, *flags, *limits, output=archive)
        decode = bench.gobypy("decompress", archive, "--format", "fastq", *limits, output=back)
        if not flags:
            require_same(fastq, back)
        elif _digest_of_bases(fastq) != _digest_of_bases(back):
            raise RuntimeError("the reordered reads differ from the originals")
        seconds.append(encode.seconds)
        bits = 8 * (size(archive) if flags else _bytes_for_bases(archive)) / _bases_in(fastq)
        name = f"{title}, `--memory {memory}`"
        yield [name, bits, encode, max(samples) / size(fastq), decode, seconds[-1] / seconds[0]]


def _bases_in(fastq: Path) -> int:
    return size(fastq) // _RECORD * _READ


def _bytes_for_bases(archive: Path) -> int:
    fields = json.loads(subprocess.check_output([*GOBYPY, "info", archive, "--json"]))["fields"]
    return sum(count for name, count in fields.items() if name.startswith(("bases", "(consensus)")))


def _digest_of_bases(fastq: Path) -> int:
    """The same for any order of the reads."""
    total = 0
    with fastq.open("rb") as file:
        while lines := list(islice(file, 4 * _PER_BLOCK)):
            total += sum(map(hash, lines[1::4]))
    return total


@contextmanager
def _peak_disk(folder: Path) -> Iterator[list[int]]:
    """Sample the disk that open files in a folder take. They have no names, so they are found through /proc."""
    samples, done = [0], threading.Event()

    def sample() -> None:
        while not done.wait(0.25):
            blocks = {}
            for link in (link for process in _descendants(os.getpid()) for link in glob(f"/proc/{process}/fd/*")):
                with suppress(OSError):
                    if os.readlink(link).startswith(f"{folder}/"):
                        status = os.stat(link)
                        blocks[status.st_ino] = status.st_blocks
            samples.append(512 * sum(blocks.values()))

    (thread := threading.Thread(target=sample)).start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def _descendants(process: int) -> Iterator[int]:
    with suppress(OSError):
        for child in map(int, Path(f"/proc/{process}/task/{process}/children").read_text().split()):
            yield child
            yield from _descendants(child)
