"""CIGAR operations. The read's length gives that of the last operation that consumes bases."""

from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import streams
from goby_codecs.act.alignments.streams import counts_of_field, items_of_field
from goby_codecs.entropy.recipe_io import check_range
from goby_codecs.models.tokens import DECIMAL, fill_patterns
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Int64s, as_bytes
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import ALIGNS, CIGAR_LETTERS, CONSUMES_READ, CONSUMES_REFERENCE, DELETION, INSERTION

LONGEST_OPERATION = (1 << 28) - 1


class Operations(NamedTuple):
    offsets: Int64s
    """By record. The others are by operation."""
    kinds: Int64s
    lengths: Int64s


class Totals(NamedTuple):
    """Lengths that are added up within a record."""

    in_read: Int64s
    """This and the next are by operation: what is consumed before it. The others are by record."""
    in_reference: Int64s
    consumed: Int64s
    spans: Int64s
    aligned: Int64s
    gap_opens: Int64s
    gap_lengths: Int64s


def _kinds(chunk: ChunkStreams) -> tuple[Int64s, Int64s]:
    offsets = chunk.offsets(counts_of_field(chunk, "cigar"))
    kinds = check_range(chunk.numbers(items_of_field(chunk, "cigar.kind")), 15, "a CIGAR operation")
    if len(kinds) != offsets[-1]:
        raise DamagedArchiveError("a CIGAR operation has no kind", "structure")
    return offsets, kinds


def _shift_last(chunk: ChunkStreams, lengths: Int64s, sign: int) -> Int64s:
    """Add `sign` times its predicted length to each record's last operation that consumes bases.

    The prediction is the read's length less that of the other such operations.
    """
    shifted = lengths.copy()
    _shift(*chunk.memo(_kinds), chunk.numbers(streams.READ_LENGTHS), sign, shifted)
    return shifted


@quick_kernel
def _shift(offsets: Int64s, kinds: Int64s, read_lengths: Int64s, sign: int, lengths: Int64s) -> None:
    for record in range(len(read_lengths)):
        last, left = -1, load(read_lengths, record)
        for operation in range(load(offsets, record), load(offsets, record + 1)):
            if load(CONSUMES_READ, load(kinds, operation)):
                last, left = operation, left - load(lengths, operation)
        if last >= 0 and load(read_lengths, record) > 0:
            store(lengths, last, load(lengths, last) + sign * (left + load(lengths, last)))


def stored_lengths(chunk: ChunkStreams) -> Int64s:
    return _shift_last(chunk, chunk.numbers(items_of_field(chunk, "cigar.length")), -1)


def restore_lengths(chunk: ChunkStreams) -> Int64s:
    stored = chunk.numbers(streams.OPERATION_LENGTHS)
    if chunk.rows(counts_of_field(chunk, "cigar.length")) != len(stored):
        raise DamagedArchiveError("a CIGAR operation has no length", "structure")
    return check_range(_shift_last(chunk, stored, 1), LONGEST_OPERATION, "a CIGAR length")


def operations(chunk: ChunkStreams) -> Operations:
    return Operations(*chunk.memo(_kinds), chunk.numbers(items_of_field(chunk, "cigar.length")))


def totals(chunk: ChunkStreams) -> Totals:
    cigar = chunk.memo(operations)
    found = Totals(*np.empty((2, len(cigar.kinds)), np.int64), *np.empty((5, chunk.count), np.int64))
    _add_up(cigar, found)
    return found


@quick_kernel
def _add_up(cigar: Operations, out: Totals) -> None:
    for record in range(len(out.spans)):
        consumed = span = aligned = opens = gaps = 0
        for operation in range(load(cigar.offsets, record), load(cigar.offsets, record + 1)):
            kind, length = load(cigar.kinds, operation), load(cigar.lengths, operation)
            store(out.in_read, operation, consumed)
            store(out.in_reference, operation, span)
            consumed += length * load(CONSUMES_READ, kind)
            span += length * load(CONSUMES_REFERENCE, kind)
            aligned += length * load(ALIGNS, kind)
            if INSERTION <= kind <= DELETION:
                opens, gaps = opens + 1, gaps + length
        store(out.consumed, record, consumed)
        store(out.spans, record, span)
        store(out.aligned, record, aligned)
        store(out.gap_opens, record, opens)
        store(out.gap_lengths, record, gaps)


def total(name: str, chunk: ChunkStreams) -> Int64s:
    return getattr(chunk.memo(totals), name)


def as_text(chunk: ChunkStreams) -> Texts:
    """Return each record's CIGAR as SAM writes it, but empty in place of "*"."""
    cigar = chunk.memo(operations)
    pairs = np.full((len(cigar.kinds), 2), DECIMAL, np.uint8)
    pairs[:, 1] = as_bytes(CIGAR_LETTERS)[cigar.kinds]
    return fill_patterns(Texts(2 * cigar.offsets, pairs.reshape(-1)), cigar.lengths)
