"""Converts between a read's variations and its bases with "=" wherever it agrees with the reference.

A variation is a soft clip, or else a longest run of letters other than "=". A clip has no qualities.
"""

from typing import NamedTuple

import numpy as np

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.strings import scatter
from goby_py.kernels.arrays import Bools, Bytes, Int64s, counts_of, offsets_of, owners_of, ranges
from goby_py.sequences.alignments import CONSUMES_READ, SOFT_CLIP, spans

SAME = ord("=")
BAM_LETTERS = np.array(
    [letter if letter in b"=ACMGRSVTWYHKDB" else ord("N") for letter in bytes(range(256)).upper()], np.uint8
)
"""What BAM makes of each letter."""
PATHS = ("variations", "variations.read_offset", "variations.bases", "variations.qualities")


class Variations(NamedTuple):
    offsets: Int64s
    """By record. The others are by variation."""
    starts: Int64s
    """Among the bases of all reads."""
    bases: Texts
    is_clip: Bools


def read_lengths(batch: Batch) -> Int64s:
    """Return the bases that each record's CIGAR accounts for."""
    return spans(batch, CONSUMES_READ)


def clipped_places(bounds: Int64s, offsets: Int64s, kinds: Int64s, lengths: Int64s) -> Int64s:
    """Return the soft-clipped bases of the reads that have as many bases as their CIGAR says."""
    totals, owners = offsets_of(lengths * CONSUMES_READ[kinds & 15]), owners_of(counts_of(offsets))
    clips = np.flatnonzero((kinds == SOFT_CLIP) & (counts_of(totals[offsets]) == counts_of(bounds))[owners])
    return ranges((bounds[:-1] - totals[offsets[:-1]])[owners[clips]] + totals[clips], lengths[clips])


def find_variations(marked: Texts, clipped: Int64s) -> Variations:
    differs = marked.data != SAME
    differs[clipped] = True
    places = np.flatnonzero(differs)
    is_clip = np.isin(places, clipped, assume_unique=True)
    owners = np.searchsorted(marked.bounds, places, "right")
    opens = np.flatnonzero(
        (np.diff(places, prepend=-2) > 1) | (np.diff(owners, prepend=-1) > 0) | np.diff(is_clip, prepend=False)
    )
    bases = Texts(np.append(opens, len(places)), marked.data[places])
    return Variations(np.searchsorted(places[opens], marked.bounds), places[opens], bases, is_clip[opens])


def as_columns(found: Variations, bounds: Int64s, qualities: Texts) -> dict[str, Column]:
    """`qualities` is by variation."""
    read_offsets = found.starts - bounds[:-1].repeat(counts_of(found.offsets))
    scored = qualities.lengths > 0
    columns = (
        Column(offsets=found.offsets),
        Column(read_offsets.astype(np.uint32)),
        Column(found.bases.data, found.bases.bounds),
        Column(qualities.data, qualities.bounds, present=None if scored.all() else scored),
    )
    return dict(zip(PATHS, columns, strict=True))


def spread(batch: Batch, bounds: Int64s, path: str, target: Bytes) -> bool:
    """Put the variations' bases or qualities in `target`, which holds the reads. Return whether they fitted."""
    values, counts = Texts.of(batch[path]), counts_of(batch.offsets("variations"))
    starts = bounds[:-1].repeat(counts) + batch.numbers("variations.read_offset")
    if (starts + values.lengths > bounds[1:].repeat(counts)).any():
        return False
    scatter(target, starts, values)
    return True


def marked_bases(batch: Batch) -> Texts | None:
    """Return the reads of the records that have no bases field; None if their variations do not fit them."""
    present = batch["bases"].present
    bounds = offsets_of(read_lengths(batch) * (False if present is None else ~present))
    if bounds[-1] > limits.CHUNK_BYTES:
        return None
    marked = np.full(bounds[-1], SAME, np.uint8)
    return Texts(bounds, marked) if spread(batch, bounds, "variations.bases", marked) else None
