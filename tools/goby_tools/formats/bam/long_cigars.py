"""Gives the records that have too many operations for BAM a placeholder and a CG tag."""

import struct
from collections.abc import Callable

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import interleave
from goby_py.kernels.arrays import Int64s, as_bytes, counts_of, first_true, offsets_of, ranges, sum_rows
from goby_py.sequences.alignments import CONSUMES_REFERENCE, SKIP, SOFT_CLIP, spans
from goby_py.sequences.cigars import CIGAR_TAG, MOST_OPERATIONS, tags_named

Cigars = tuple[Int64s, Int64s, Int64s]
"""Offsets by record, then kinds and lengths."""

_LENGTH_BITS = 28


def bam_cigars(batch: Batch, refuse: Callable[[int, str], None]) -> tuple[Cigars, Texts | None]:
    """Return the CIGARs that the records get and, if any is a placeholder, the bytes that each record ends with."""
    offsets, kinds, lengths = batch.offsets("cigar"), batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    counts = counts_of(offsets)
    if not (is_long := counts > MOST_OPERATIONS).any():
        return (offsets, kinds, lengths), None
    covered = spans(batch, CONSUMES_REFERENCE)
    for wrong, cause in (
        (sum_rows(kinds >> 4 | lengths >> _LENGTH_BITS != 0, offsets), "one of them is unknown or too long"),
        (covered >> _LENGTH_BITS, f"they span over {(1 << _LENGTH_BITS) - 1:,} bases"),
        (sum_rows(tags_named(batch, CIGAR_TAG), batch.offsets("tags")), "the CG tag, which would hold them, is taken"),
    ):
        if (row := first_true(is_long & (wrong > 0))) is not None:
            refuse(row, f"its CIGAR has over {MOST_OPERATIONS:,} operations, and {cause}")

    rows, codes = np.flatnonzero(is_long), (lengths << 4 | kinds).astype("<u4")
    tags = [
        b"%bBI%b%b" % (CIGAR_TAG, struct.pack("<I", counts[row]), codes[offsets[row] : offsets[row + 1]].tobytes())
        for row in rows
    ]
    endings = Texts(offsets_of(np.array(list(map(len, tags)))), as_bytes(b"".join(tags)))

    counts = np.where(is_long, 2, counts)
    kept, offsets = ranges(offsets[:-1], counts), offsets_of(counts)
    kinds, lengths, firsts = kinds[kept], lengths[kept], offsets[rows]
    kinds[firsts], lengths[firsts] = SOFT_CLIP, Texts.of(batch["bases"]).lengths[rows]
    kinds[firsts + 1], lengths[firsts + 1] = SKIP, covered[rows]
    return (offsets, kinds, lengths), interleave(batch.count, [(rows, endings)])
