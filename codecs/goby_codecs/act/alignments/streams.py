"""The ids of the alignment domain's streams, and the schema's own fields as the domain reads them."""

import numpy as np

from goby_codecs.streams.catalog import FIRST_DOMAIN_ID, counts_id, items_id
from goby_codecs.streams.frame import Frame
from goby_py.kernels.arrays import Int64s
from goby_py.sequences.alignments import REVERSE

# Stored.
(
    LINKS,
    READ_LENGTHS,
    OPERATION_LENGTHS,
    WINDOW,
    SITES,
    SITE_GAPS,
    ALLELES,
    SUBSTITUTIONS,
    SUBSTITUTION_GAPS,
    SUBSTITUTES,
    INSERTED_BASES,
    CLIPPED_BASES,
    UNALIGNED_BASES,
    TAG_LAYOUTS,
    HAS_VARIATIONS,
    VARIATION_QUALITIES,
) = range(FIRST_DOMAIN_ID, FIRST_DOMAIN_ID + 16)

# Derived.
(
    IS_LINKED,
    IS_REVERSE,
    IS_LAST_READ,
    HAS_MATE,
    REFERENCE_SPAN,
    MATE_REFERENCE,
    MATE_POSITION,
    OUTER_LENGTH,
    FIVE_PRIME_LENGTH,
    MATE_QUALITY,
    MATE_CIGAR,
    VISITS,
    VISITED_SITES,
    VISITED_BASES,
    REPLACED_BASES,
    INSERTIONS,
    INSERTION_LENGTHS,
    CLIPS,
    CLIP_LENGTHS,
    UNALIGNED,
    UNALIGNED_LENGTHS,
    BASE_CALLS,
    BASE_STATES,
    MD,
    LOWER_CASE_MD,
    MISMATCHES,
    EDIT_DISTANCE,
    ALIGNED_LENGTH,
    GAP_OPENS,
    GAP_LENGTH,
    MISMATCH_QUALITY,
    SCORED_BASES,
) = range(64, 96)


def counts_of_field(frame: Frame, path: str) -> int:
    return counts_id(frame.catalog.layout.by_path[path])


def items_of_field(frame: Frame, path: str) -> int:
    return items_id(frame.catalog.layout.by_path[path])


def field(frame: Frame, path: str) -> Int64s:
    """Return a singular field by record, with zero where it is absent."""
    return frame.at_records(items_of_field(frame, path))


def flagged(frame: Frame, bits: int) -> Int64s:
    return ((field(frame, "flag") & bits) != 0).astype(np.int64)


def has_variations(frame: Frame) -> bool:
    return bool(frame.numbers(HAS_VARIATIONS)[0])


def is_reverse(frame: Frame) -> Int64s:
    return flagged(frame, REVERSE)
