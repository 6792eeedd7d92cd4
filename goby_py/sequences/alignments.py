"""What the fields of an alignment mean: flag bits, CIGAR operations and the span on the reference."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.kernels.arrays import Bools, Int64s, sum_rows
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel

PAIRED, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE = 0x1, 0x4, 0x8, 0x10, 0x20
FIRST_READ, LAST_READ, SECONDARY, SUPPLEMENTARY = 0x40, 0x80, 0x100, 0x800

CIGAR_LETTERS = b"MIDNSHP=XB??????"
MATCH, INSERTION, DELETION, SKIP, SOFT_CLIP, HARD_CLIP, PADDING, EQUAL = range(8)
ALIGNS = np.array([letter in b"M=X" for letter in CIGAR_LETTERS])
CONSUMES_READ = np.array([letter in b"MIS=X" for letter in CIGAR_LETTERS])
CONSUMES_REFERENCE = np.array([letter in b"MDN=X" for letter in CIGAR_LETTERS])

COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGTMRVHKYBDacgtmrvhkybd", b"TGCAKYBDMRVHtgcakybdmrvh"), np.uint8)

ARRAY_TAG = 128
"""What an array tag's type adds to the letter of its elements' type."""


def spans(batch: Batch, consumes: Bools) -> Int64s:
    """Return how much of the read, or of the reference, each record's own CIGAR covers."""
    return sum_rows(batch.numbers("cigar.length") * consumes[batch.numbers("cigar.kind") & 15], batch.offsets("cigar"))


def reference_ends(batch: Batch) -> Int64s:
    """Return where each record ends. As in htslib, one that covers nothing counts as one base long."""
    ends = np.empty(batch.count, np.int64)
    cigar = batch.offsets("cigar"), batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    _find_ends(*cigar, batch.numbers("flag"), batch.numbers("position"), ends)
    return ends


@quick_kernel
def _find_ends(offsets: Int64s, kinds: Int64s, lengths: Int64s, flags: Int64s, starts: Int64s, ends: Int64s) -> None:
    for row in range(len(ends)):
        span = 0
        for operation in range(load(offsets, row), load(offsets, row + 1)):
            span += load(lengths, operation) * load(CONSUMES_REFERENCE, load(kinds, operation) & 15)
        store(ends, row, load(starts, row) + (1 if load(flags, row) & UNMAPPED else max(span, 1)))
