"""A simulated genome of human size, and alignments and reads of it. Each is seeded, made once, and kept on disk."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.alignments import COMPLEMENT
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.fasta_index import SETTLING_SECONDS
from goby_tools.formats import bgzf

BASES, CHROMOSOMES, SMALL_CONTIGS, READS = 3_100_000_000, 24, 3000, 10_000_000
_LINE, _READ, _ERROR_RATE, _PER_JOB = 60, 150, 0.003, 50_000
_ACGT = np.frombuffer(b"ACGT", np.uint8)
_LONGEST_FRAGMENT = 600
_REPEAT, _FAMILIES = 300, 200
_CODES = np.full(256, 15, np.uint8)
_CODES[_ACGT] = 1, 2, 4, 8
_QUALITIES = np.repeat(np.array([37, 25, 11, 2], np.uint8), [232, 14, 9, 1])
_RECORD = np.dtype(
    [
        *[(name, "<i4") for name in ("size", "sequence", "position")],
        *[(name, "u1") for name in ("name_length", "mapping_quality")],
        *[(name, "<u2") for name in ("bin", "operations", "flag")],
        *[(name, "<i4") for name in ("bases", "mate_sequence", "mate_position", "template_length")],
        ("name", "S10"),
        ("cigar", "<u4"),
        ("packed", "u1", _READ // 2),
        ("qualities", "u1", _READ),
    ]
)


class Genome(NamedTuple):
    path: Path
    names: list[str]
    lengths: Int64s
    offsets: Int64s


def genome(path: Path, bases: int, small_contigs: int) -> Genome:
    """A third of it is soft-masked repeats that differ by a tenth, and each chromosome has a run of N."""
    rng = np.random.default_rng(18)
    small, shares = rng.integers(10, 400, small_contigs) * _LINE, np.linspace(5, 1, CHROMOSOMES)
    large = (shares / shares.sum() * max(bases - small.sum(), bases // 2)).astype(np.int64) // _REPEAT * _REPEAT
    lengths = np.concatenate([large, small])
    names = [f"chr{number + 1}" if number < CHROMOSOMES else f"unplaced{number}" for number in range(len(lengths))]
    sizes = lengths // _LINE * (_LINE + 1)
    offsets = np.cumsum(sizes + [len(name) + 2 for name in names]) - sizes
    if not (index := Path(f"{path}.fai")).exists():
        families = _ACGT[rng.integers(0, 4, (_FAMILIES, _REPEAT))]
        with path.open("wb") as file:
            for name, length in zip(names, lengths.tolist(), strict=True):
                lines = np.full((length // _LINE, _LINE + 1), ord("\n"), np.uint8)
                lines[:, :_LINE] = _sequence(rng, length, families).reshape(-1, _LINE)
                file.writelines([f">{name}\n".encode(), lines.data])
        rows = zip(names, lengths, offsets, strict=True)
        index.write_text("".join(f"{name}\t{size}\t{at}\t{_LINE}\t{_LINE + 1}\n" for name, size, at in rows))
        time.sleep(SETTLING_SECONDS)  # Or its first user would cache nothing, and the next would digest it again.
    return Genome(path, names, lengths, offsets)


def _sequence(rng: np.random.Generator, length: int, families: Bytes) -> Bytes:
    bases = as_bytes(bytearray(rng.bytes(length)).translate(b"ACGT" * 64))
    rows = bases[: length // _REPEAT * _REPEAT].reshape(-1, _REPEAT)
    chosen = np.flatnonzero(rng.random(len(rows)) < 1 / 3)
    copies = families[rng.integers(0, len(families), len(chosen))]
    differs = as_bytes(rng.bytes(copies.size)).reshape(copies.shape) < 34
    rows[chosen] = np.where(differs, rows[chosen], copies) | 0x20
    bases[length // 3 : length // 3 + length // 50] = ord("N")
    return bases


def alignments(path: Path, source: Genome, count: int, is_sorted: bool) -> Path:
    """Single reads from either strand, spread evenly, with substitutions and four levels of quality."""
    if not path.exists():
        rng, ends = np.random.default_rng(19), np.cumsum(source.lengths - _READ)
        places = rng.integers(0, ends[-1], count)
        order = np.argsort(places) if is_sorted else np.arange(count)
        sequences = np.searchsorted(ends, places, "right")
        positions = places - (ends - (source.lengths - _READ))[sequences]
        text = np.memmap(source.path, np.uint8, "r")

        def jobs() -> Iterator[partial[list[Buffer]]]:
            for rows in np.array_split(order, -(-count // _PER_JOB)):
                yield partial(_records, text, source.offsets[sequences[rows]], sequences[rows], positions[rows], rows)

        listed = tuple(
            (f"{name}\0".encode(), int(size)) for name, size in zip(source.names, source.lengths, strict=True)
        )
        lines = [b"@HD\tVN:1.6\tSO:%s\n" % (b"coordinate" if is_sorted else b"unsorted")]
        lines += [b"@SQ\tSN:%s\tLN:%d\n" % (name[:-1], size) for name, size in listed]
        with Pipeline() as pipeline, (unfinished := path.with_suffix(".partial")).open("wb") as file:
            file.writelines(bgzf.compress(BamHeader(b"".join(lines), listed).serialize(), 1))
            for pieces in pipeline.run(jobs()):
                file.writelines(pieces)
            file.write(bgzf.END_MARKER)
        unfinished.rename(path)
    return path


def reads(paths: Sequence[Path], source: Genome, count: int) -> Sequence[Path]:
    """FASTQ like the alignments, in no order. With two paths they are pairs, from fragments of 400 bases or so."""
    if not all(path.exists() for path in paths):
        text, unfinished = np.memmap(source.path, np.uint8, "r"), [path.with_suffix(".partial") for path in paths]
        jobs = (
            partial(_fastq, text, source, np.arange(first, min(first + _PER_JOB, count)), len(paths))
            for first in range(0, count, _PER_JOB)
        )
        with Pipeline() as pipeline, ExitStack() as stack:
            files = [stack.enter_context(path.open("wb")) for path in unfinished]
            for pieces in pipeline.run(jobs):
                for file, piece in zip(files, pieces, strict=True):
                    file.write(piece)
        for made, path in zip(unfinished, paths, strict=True):
            made.rename(path)
    return paths


def _fastq(text: Bytes, source: Genome, numbers: Int64s, sides: int) -> list[bytes]:
    rng, count, pieces = np.random.default_rng([20, numbers[0]]), len(numbers), []
    spans = source.lengths - (_LONGEST_FRAGMENT if sides > 1 else _READ)
    places = rng.integers(0, spans.sum(), count)
    sequences = np.searchsorted(spans.cumsum(), places, "right")
    lefts, is_turned = places - (spans.cumsum() - spans)[sequences], rng.random(count) < 0.5
    fragments = rng.normal(400, 50, count).astype(np.int64).clip(_READ, _LONGEST_FRAGMENT) if sides > 1 else _READ
    for is_reverse in (is_turned, ~is_turned)[:sides]:
        letters = _letters(text, source.offsets[sequences], lefts + is_reverse * (fragments - _READ), rng)
        letters[is_reverse] = COMPLEMENT[letters[is_reverse, ::-1]]
        qualities = _QUALITIES[as_bytes(rng.bytes(letters.size))].reshape(letters.shape) + 33
        names = (numbers + 10**8).astype("S9").view(np.uint8).reshape(count, -1)
        at, end, plus = (np.tile(as_bytes(fixed), (count, 1)) for fixed in (b"@", b"\n", b"\n+\n"))
        pieces.append(np.hstack([at, names, end, letters, plus, qualities, end]).tobytes())
    return pieces


def _letters(text: Bytes, offsets: Int64s, positions: Int64s, rng: np.random.Generator) -> Bytes:
    """Return a row of upper-case letters, with errors, for each position."""
    steps = (np.arange(_LINE)[:, None] + np.arange(_READ)).astype(np.int64)
    steps += steps // _LINE
    letters = text[(offsets + positions // _LINE * (_LINE + 1))[:, None] + steps[positions % _LINE]] & np.uint8(0xDF)
    wrong = rng.integers(
        0, letters.size, int(letters.size * _ERROR_RATE * 4 / 3)
    )  # A quarter get their own base again.
    letters.reshape(-1)[wrong] = _ACGT[rng.integers(0, 4, len(wrong))]
    return letters


def _records(text: Bytes, offsets: Int64s, sequences: Int64s, positions: Int64s, numbers: Int64s) -> list[Buffer]:
    rng, count = np.random.default_rng(numbers[0]), len(numbers)
    codes = _CODES[_letters(text, offsets, positions, rng)]
    bins = np.zeros(count, np.int64)
    for shift, first in ((26, 1), (23, 9), (20, 73), (17, 585), (14, 4681)):
        bins = np.where(positions >> shift == positions + _READ - 1 >> shift, first + (positions >> shift), bins)
    records = np.zeros(count, _RECORD)
    for name, value in {
        "size": _RECORD.itemsize - 4,
        "sequence": sequences,
        "position": positions,
        "name_length": _RECORD["name"].itemsize,
        "mapping_quality": 60,
        "bin": bins,
        "operations": 1,
        "flag": 16 * (numbers & 1),
        "bases": _READ,
        "mate_sequence": -1,
        "mate_position": -1,
        "name": (numbers + 10**8).astype("S9"),
        "cigar": _READ << 4,
        "packed": codes[:, ::2] << 4 | codes[:, 1::2],
        "qualities": _QUALITIES[as_bytes(rng.bytes(codes.size))].reshape(codes.shape),
    }.items():
        records[name] = value
    return bgzf.compress(records.tobytes(), 1)
