"""Stretches of the text that reads are placed on: the header's reference sequences, end to end.

A decoder reads them from the reference itself, and an encoder from its packed copy.
"""

from functools import partial

import numpy as np

from goby_codecs.dna.codes import MARGIN, copy_stretches, join
from goby_codecs.edits.coding import Gather
from goby_codecs.placed.packed import codes_of
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.sequences.reference import NeededSequences


def positions_of(places: Int64s, lengths: Int64s) -> Int64s:
    """Return the lowest position of each stretch, whichever its strand."""
    return np.where(places < 0, -places - lengths, places)


def text_of(chunk: ChunkStreams) -> Gather:
    """An encoder has its chunk remember another."""
    return partial(_from_reference, chunk.context.reference)


def _from_reference(needed: NeededSequences, starts: Int64s, lengths: Int64s) -> Bytes:
    """The sum of the lengths must have been checked."""
    if len(starts):
        needed.check()
    size = sum(sequence.length for sequence in needed.listed.values())
    if ((starts < 0) | (starts > size - lengths)).any():
        raise DamagedArchiveError("a read lies outside the reference", "structure")
    bounds, first = offsets_of(lengths), 0
    letters = np.zeros(bounds[-1], np.uint8)
    for index, sequence in needed.listed.items():
        low, high = np.maximum(starts, first), np.minimum(starts + lengths, first + sequence.length)
        rows = np.flatnonzero(low < high)
        to, low = (bounds[:-1] + low - starts)[rows], low[rows]
        needed.copy(letters, to, np.full(len(rows), index), low - first, high[rows] - low)
        first += sequence.length
    return codes_of(letters) & np.uint8(3)


def copy_bases(chunk: ChunkStreams, places: Int64s, lengths: Int64s, codes: Bytes, to: Int64s) -> None:
    """Copy the bases at places of the text, on either strand, to stretches that lie within `codes`."""
    text, own = join([chunk.memo(text_of)(positions_of(places, lengths), lengths)]), offsets_of(lengths) + MARGIN
    copy_stretches(text, np.where(places < 0, -own[1:], own[:-1]), lengths, codes, to)
