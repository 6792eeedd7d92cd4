"""CIGAR operations. The read's length gives that of the last operation that consumes bases."""

from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import streams
from goby_codecs.act.alignments.streams import counts_of_field, items_of_field
from goby_codecs.act.frame import Frame
from goby_codecs.models.base import check_range
from goby_codecs.models.tokens import DECIMAL, fill_patterns
from goby_py.alignments import CIGAR_LETTERS, CONSUMES_READ, CONSUMES_REFERENCE
from goby_py.arrays import Bools, Int64s, as_bytes, counts_of, offsets_of, owners_of, sum_rows
from goby_py.errors import DamagedArchiveError
from goby_py.packed import Texts

LONGEST_OPERATION = (1 << 28) - 1


class Operations(NamedTuple):
    offsets: Int64s
    """By record. The others are by operation."""
    owners: Int64s
    kinds: Int64s
    lengths: Int64s


def _kinds(frame: Frame) -> tuple[Int64s, Int64s]:
    offsets = frame.offsets(counts_of_field(frame, "cigar"))
    kinds = check_range(frame.numbers(items_of_field(frame, "cigar.kind")), 15, "a CIGAR operation")
    if len(kinds) != offsets[-1]:
        raise DamagedArchiveError("a CIGAR operation has no kind")
    return offsets, kinds


def _shift_last(frame: Frame, lengths: Int64s, sign: int) -> Int64s:
    """Add to each read's last consuming operation what the read's length leaves for it, or take that off."""
    offsets, kinds = _kinds(frame)
    consuming = np.flatnonzero(CONSUMES_READ[kinds])
    before = np.searchsorted(consuming, offsets)
    read_lengths = frame.numbers(streams.READ_LENGTHS)
    records = np.flatnonzero((counts_of(before) > 0) & (read_lengths > 0))
    lasts = consuming[before[records + 1] - 1]
    others = sum_rows(lengths[consuming], before)[records] - lengths[lasts]
    shifted = lengths.copy()
    shifted[lasts] += sign * (read_lengths[records] - others)
    return shifted


def stored_lengths(frame: Frame) -> Int64s:
    return _shift_last(frame, frame.numbers(items_of_field(frame, "cigar.length")), -1)


def restore_lengths(frame: Frame) -> Int64s:
    stored = frame.numbers(streams.OPERATION_LENGTHS)
    if frame.rows(counts_of_field(frame, "cigar.length")) != len(stored):
        raise DamagedArchiveError("a CIGAR operation has no length")
    return check_range(_shift_last(frame, stored, 1), LONGEST_OPERATION, "a CIGAR length")


def operations(frame: Frame) -> Operations:
    offsets, kinds = _kinds(frame)
    return Operations(
        offsets, owners_of(counts_of(offsets)), kinds, frame.numbers(items_of_field(frame, "cigar.length"))
    )


def running_totals(cigar: Operations, consumes: Bools) -> tuple[Int64s, Int64s]:
    """Return the length consumed within its record before each operation, and by each whole record."""
    totals = offsets_of(cigar.lengths * consumes[cigar.kinds])
    by_record = totals[cigar.offsets]
    return totals[:-1] - by_record[cigar.owners], counts_of(by_record)


def reference_totals(frame: Frame) -> tuple[Int64s, Int64s]:
    return running_totals(frame.memo(operations), CONSUMES_REFERENCE)


def reference_span(frame: Frame) -> Int64s:
    return frame.memo(reference_totals)[1]


def as_text(frame: Frame) -> Texts:
    """Return each record's CIGAR as SAM writes it, but empty in place of "*"."""
    cigar = frame.memo(operations)
    pairs = np.full((len(cigar.kinds), 2), DECIMAL, np.uint8)
    pairs[:, 1] = as_bytes(CIGAR_LETTERS)[cigar.kinds]
    return fill_patterns(Texts(2 * cigar.offsets, pairs.reshape(-1)), cigar.lengths)
