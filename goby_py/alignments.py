"""What the fields of an alignment mean: flag bits, CIGAR operations and the span on the reference."""

import numpy as np

from goby_py.arrays import Int64s, sum_rows
from goby_py.batch import Batch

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


def reference_ends(batch: Batch) -> Int64s:
    """Return where each record ends. As in htslib, one that covers nothing counts as one base long."""
    covered = batch.numbers("cigar.length") * CONSUMES_REFERENCE[batch.numbers("cigar.kind") & 15]
    spans = sum_rows(covered, batch.offsets("cigar"))
    spans[(batch.numbers("flag") & UNMAPPED) != 0] = 0
    return batch.numbers("position") + np.maximum(spans, 1)
