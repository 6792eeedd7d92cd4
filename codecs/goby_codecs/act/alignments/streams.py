"""The ids of the alignment domain's streams, and the schema's own fields as the domain reads them."""

import numpy as np

from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.ids import counts_id, items_id
from goby_py.kernels.arrays import Int64s
from goby_py.sequences.alignments import REVERSE

# Stored.
LINKS = 33
READ_LENGTHS = 34
OPERATION_LENGTHS = 35
WINDOW = 36
SITES = 37
SITE_GAPS = 38
ALLELES = 39
SUBSTITUTIONS = 40
SUBSTITUTION_GAPS = 41
SUBSTITUTES = 42
INSERTED_BASES = 43
CLIPPED_BASES = 44
UNALIGNED_BASES = 45
TAG_LAYOUTS = 46
HAS_VARIATIONS = 47
VARIATION_QUALITIES = 48
DELETION_REACH = 49

# Derived.
IS_LINKED = 64
IS_REVERSE = 65
IS_LAST_READ = 66
HAS_MATE = 67
REFERENCE_SPAN = 68
MATE_REFERENCE = 69
MATE_POSITION = 70
OUTER_LENGTH = 71
FIVE_PRIME_LENGTH = 72
MATE_QUALITY = 73
MATE_CIGAR = 74
VISITS = 75
VISITED_SITES = 76
VISITED_BASES = 77
REPLACED_BASES = 78
INSERTIONS = 79
INSERTION_LENGTHS = 80
CLIPS = 81
CLIP_LENGTHS = 82
UNALIGNED = 83
UNALIGNED_LENGTHS = 84
BASE_CALLS = 85
BASE_STATES = 86
MD = 87
LOWER_CASE_MD = 88
MISMATCHES = 89
EDIT_DISTANCE = 90
ALIGNED_LENGTH = 91
GAP_OPENS = 92
GAP_LENGTH = 93
MISMATCH_QUALITY = 94
SCORED_BASES = 95
DIFFERENCES = 96
DIVERGENCE = 97
METHYLATION = 98


def counts_of_field(chunk: ChunkStreams, path: str) -> int:
    return counts_id(chunk.catalog.layout.by_path[path])


def items_of_field(chunk: ChunkStreams, path: str) -> int:
    return items_id(chunk.catalog.layout.by_path[path])


def field(chunk: ChunkStreams, path: str) -> Int64s:
    """Return a singular field by record, with zero where it is absent."""
    return chunk.at_records(items_of_field(chunk, path))


def flagged(chunk: ChunkStreams, bits: int) -> Int64s:
    return ((field(chunk, "flag") & bits) != 0).astype(np.int64)


def has_variations(chunk: ChunkStreams) -> bool:
    return bool(chunk.numbers(HAS_VARIATIONS)[0])


def is_reverse(chunk: ChunkStreams) -> Int64s:
    return flagged(chunk, REVERSE)
