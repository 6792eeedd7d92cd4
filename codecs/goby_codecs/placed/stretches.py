"""Fetches stretches of the text that reads are placed on: the header's reference sequences, end to end.

A decoder reads them from the reference itself, and an encoder from its packed copy.
"""

from collections.abc import Callable

import numpy as np

from goby_codecs.dna.codes import MARGIN, copy_stretches, unpack
from goby_codecs.placed import packed
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.strings import gather
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.sequences.reference import NeededSequences

Fetch = Callable[[Int64s, Int64s], tuple[Bytes, Int64s]]
"""From the starts and lengths of stretches: a text with a byte for each base, and where each starts in that."""

_LONGEST_TEXT = 1 << 60


def positions_of(places: Int64s, lengths: Int64s) -> Int64s:
    """Return the lowest position of each stretch, whichever its strand."""
    return np.where(places < 0, -places - lengths, places)


def fetcher(chunk: ChunkStreams) -> Fetch:
    """An encoder has its chunk remember another."""
    return lambda starts, lengths: _from_reference(chunk.context.reference, starts, lengths)


def from_packed(text: Bytes, starts: Int64s, lengths: Int64s) -> tuple[Bytes, Int64s]:
    taken = gather(text, (starts >> 2) + len(packed.MARGIN), (starts & 3) + lengths + 3 >> 2)
    margin = bytes(MARGIN // 4)
    data = b"".join([margin, taken.data.data, margin])
    return unpack(data, 4 * len(data)), MARGIN + 4 * taken.bounds[:-1] + (starts & 3)


def _from_reference(needed: NeededSequences, starts: Int64s, lengths: Int64s) -> tuple[Bytes, Int64s]:
    bounds, first = offsets_of(lengths) + MARGIN, 0
    letters = np.zeros(bounds[-1] + MARGIN, np.uint8)
    for index, sequence in needed.listed.items():
        low, high = np.maximum(starts, first), np.minimum(starts + lengths, first + sequence.length)
        rows = np.flatnonzero(low < high)
        to, low = (bounds[:-1] + low - starts)[rows], low[rows]
        needed.copy(letters, to, np.full(len(rows), index), low - first, high[rows] - low)
        first += sequence.length
    return packed.codes_of(letters) & np.uint8(3), bounds[:-1]


def copy_bases(chunk: ChunkStreams, places: Int64s, lengths: Int64s, codes: Bytes, to: Int64s) -> None:
    """Copy the bases at places of the text. The lengths must have been checked."""
    size = sum(sequence.length for sequence in chunk.context.reference.listed.values())
    starts = positions_of(places, lengths)
    if size > _LONGEST_TEXT or ((starts < 0) | (starts > size - lengths)).any():
        raise DamagedArchiveError("a read lies outside the reference", "structure")
    text, own = chunk.memo(fetcher)(starts, lengths)
    fits = copy_stretches(text, np.where(places < 0, -own - lengths, own), lengths, codes, to)
    assert fits
