"""Writes reads as stretches of a text, their edits, and the bases that no stretch covers."""

from collections.abc import Callable

import numpy as np

from goby_codecs.dna.codes import inner
from goby_codecs.dna.letters import Runs, Split, join_letters, split
from goby_codecs.dna.mixing.block import decode_block, encode_block
from goby_codecs.dna.mixing.settings import PRESETS
from goby_codecs.edits.aligner import END_EDIT, READ_END, READ_START, REVERSE, TEXT_END, TEXT_START, Alignment
from goby_codecs.edits.edit_model import read_edits, write_edits
from goby_codecs.edits.text import PackedText
from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import Sources
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, scatter
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s, counts_of, offsets_of, owners_of

Gather = Callable[[Int64s, Int64s], Bytes]
"""Given starts and lengths, returns the text's codes there. It refuses any that lie outside the text."""
Aligner = Callable[[PackedText, Int64s], Alignment]
"""Given reads and their bounds."""

_NUMBERS = Adaptive(depth=2)
_MODEL_BYTES = 1 << 27
_LAST_POSITION = 1 << 40


def only_bases(reads: Texts) -> tuple[Split, Texts] | None:
    """Return the other letters, and the codes of each read without them. None if the reads are not DNA."""
    if (separated := split(reads.data)) is None:
        return None
    return separated, Texts(_without(reads.bounds, separated.others), inner(separated.text))


def _without(bounds: Int64s, others: Runs) -> Int64s:
    starts = others.starts(int(bounds[-1]))
    begun = np.searchsorted(starts, bounds)
    beyond = np.maximum(np.append(0, starts + others.lengths)[begun] - bounds, 0)
    return bounds - offsets_of(others.lengths)[begun] + beyond


def _uncovered(stretches: Int64Matrix, size: int) -> tuple[Int64s, Int64s]:
    starts = np.append(0, stretches[:, READ_END])
    return starts, np.append(stretches[:, READ_START], size) - starts


def write_edited(sink: Sink, reads: Texts, text: Gather, align: Aligner, level: int) -> Alignment | None:
    """`level` is that of the models for uncovered bases. Return what was found, unless the reads are not DNA."""
    found = only_bases(reads)
    sink.number(found is not None)
    if found is None:
        write_bytes(sink, Zstd(9), reads, Sources(reads.rows))
        return None
    separated, codes = found
    for runs in (separated.lower[:2], separated.others):
        sink.number(len(runs[0]))
        for values in runs:
            write_numbers(sink, _NUMBERS, values)
    alignment = align(PackedText.of(codes.data), codes.bounds)
    stretches = alignment.stretches
    starts, ends, positions, text_ends, strands = stretches.T[: REVERSE + 1].copy()
    counts = counts_of(np.searchsorted(starts, codes.bounds))
    rows = owners_of(counts)
    gaps = starts - np.maximum(np.append(0, ends)[:-1], codes.bounds[rows])
    drifts = text_ends - positions - (ends - starts)
    for values in (counts, gaps, codes.bounds[rows + 1] - ends, strands, positions, drifts):
        write_numbers(sink, _NUMBERS, values)
    write_edits(sink, alignment, text(positions, text_ends - positions))
    rest = gather(codes.data, *_uncovered(stretches, len(codes.data))).data
    sink.blob(encode_block(rest, PRESETS.get(level), _MODEL_BYTES))
    return alignment


def read_edited(cursor: Cursor, bounds: Int64s, text: Gather) -> Bytes:
    if not cursor.number(1, "a flag"):
        return read_bytes(cursor, bounds, Sources(len(bounds) - 1))
    size = int(bounds[-1])

    def read_columns(count: int, rows: int) -> list[Int64s]:
        return [read_numbers(cursor, Sources(rows)) for _ in range(count)]

    gaps, lengths = read_columns(2, cursor.number(size, "a number of runs"))
    lower, others = Runs(gaps, lengths, lengths), Runs(*read_columns(3, cursor.number(size, "a number of runs")))
    bounds = _without(bounds, others)
    (counts,) = read_columns(1, len(bounds) - 1)
    total = int(checked_offsets(counts, min(int(bounds[-1]), limits.CHUNK_RECORDS * 8), "a count of stretches")[-1])
    stretches = _stretches(bounds, counts, *read_columns(5, total))
    lengths = stretches[:, TEXT_END] - stretches[:, TEXT_START]
    checked_offsets(lengths, limits.CHUNK_BYTES, "the length of a stretch")
    codes = np.empty(bounds[-1], np.uint8)
    read_edits(cursor, stretches, text(stretches[:, TEXT_START].copy(), lengths), codes)
    starts, lengths = _uncovered(stretches, len(codes))
    scatter(codes, starts, Texts(offsets_of(lengths), decode_block(cursor.blob(), int(lengths.sum()))))
    return join_letters(codes, size, lower, others)


def _stretches(
    bounds: Int64s, counts: Int64s, gaps: Int64s, rests: Int64s, strands: Int64s, positions: Int64s, drifts: Int64s
) -> Int64Matrix:
    rows, size = owners_of(counts), int(bounds[-1])
    stretches = np.zeros((len(rows), END_EDIT + 1), np.int64)
    ends = bounds[rows + 1] - check_range(rests, size, "the bases after a stretch")
    starts = np.maximum(np.append(0, ends)[:-1], bounds[rows]) + check_range(gaps, size, "the bases before a stretch")
    if (starts >= ends).any():
        raise DamagedArchiveError("a stretch has no bases of its read", "structure")
    stretches[:, READ_START], stretches[:, READ_END] = starts, ends
    stretches[:, REVERSE] = check_range(strands, 1, "a flag")
    stretches[:, TEXT_START] = check_range(positions, _LAST_POSITION, "a position")
    stretches[:, TEXT_END] = positions + ends - starts + drifts
    return stretches
