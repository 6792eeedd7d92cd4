"""Where each aligned base lies in the window: the stretches of reference that a chunk's reads cover."""

from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.streams import field
from goby_codecs.act.frame import Frame
from goby_codecs.act.substitutions import Blocks
from goby_codecs.models.base import checked_offsets
from goby_py import limits
from goby_py.alignments import ALIGNS, CONSUMES_READ, DELETION, UNMAPPED
from goby_py.arrays import Bools, Int64s, offsets_of

# A place on the genome is one number: the reference index above the position.
POSITION_BITS = 40
_SEQUENCE_BITS = 22
LONGEST_COVERED_DELETION = 255
NO_SITE = -1


class Placement(NamedTuple):
    bounds: Int64s
    """Of each record's bases."""
    aligned: Bools
    """By record: whether its bases are coded against the window."""
    starts: Int64s
    """By operation."""
    sites: Int64s
    """By operation: its first site in the window, or NO_SITE."""
    blocks: Blocks
    island_places: Int64s
    island_offsets: Int64s
    """The window is its islands end to end."""


def place(frame: Frame) -> Placement:
    operations, lengths = frame.memo(cigar.operations), frame.numbers(streams.READ_LENGTHS)
    bounds = checked_offsets(lengths, limits.CHUNK_BYTES, "a read's length")
    sequences, positions = field(frame, "reference_index"), field(frame, "position")
    in_read, consumed = cigar.running_totals(operations, CONSUMES_READ)
    in_reference, spans = frame.memo(cigar.reference_totals)
    aligned = (consumed == lengths) & (lengths > 0) & (field(frame, "flag") & UNMAPPED == 0)
    aligned &= (sequences >> _SEQUENCE_BITS | (positions | spans) >> POSITION_BITS - 1) == 0

    owners, usable = operations.owners, aligned[operations.owners] & (operations.lengths > 0)
    aligns = usable & ALIGNS[operations.kinds]
    deletes = usable & (operations.kinds == DELETION) & (operations.lengths <= LONGEST_COVERED_DELETION)
    covering = np.flatnonzero(aligns | deletes)
    places = ((sequences << POSITION_BITS) + positions)[owners[covering]] + in_reference[covering]
    order = np.argsort(places, kind="stable")
    covering, places = covering[order], places[order]
    reach = np.maximum.accumulate(places + operations.lengths[covering])
    opens = places > np.concatenate([[-1], reach[:-1]])
    island_places = places[opens]
    island_offsets = offsets_of(reach[np.roll(opens, -1)] - island_places)
    limits.check(int(island_offsets[-1]), limits.CHUNK_BYTES, "a window's size")
    sites = np.full(len(owners), NO_SITE, np.int64)
    sites[covering] = places + (island_offsets[:-1] - island_places)[opens.cumsum() - 1]

    starts, chosen = bounds[owners] + in_read, np.flatnonzero(aligns)
    blocks = Blocks(owners[chosen], starts[chosen], sites[chosen], operations.lengths[chosen])
    return Placement(bounds, aligned, starts, sites, blocks, island_places, island_offsets)
