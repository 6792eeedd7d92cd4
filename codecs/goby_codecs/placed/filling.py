"""Turns the blocks that were found for a chunk's reads into its streams."""

import numpy as np

from goby_codecs.placed.placing import Blocks
from goby_codecs.placed.streams import SIDES, expected, partner_places
from goby_codecs.placed.stretches import positions_of
from goby_codecs.streams import substitutions
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, take
from goby_py.kernels.arrays import Int64s, counts_of, offsets_within

_LONGEST_DISTANCE = 1 << 16
"""A mate that is further from its partner gets a position of its own."""


def first_places(reads: Texts, blocks: Blocks) -> tuple[Int64s, Int64s]:
    """Return the rows that are placed, and where each would start if its first block reached back that far."""
    offsets = offsets_within(blocks.starts, reads.bounds)
    rows = np.flatnonzero(counts_of(offsets))
    return rows, blocks.places[offsets[rows]] - blocks.starts[offsets[rows]] + reads.bounds[rows]


def put_reads(chunk: ChunkStreams, side: int, reads: Texts, blocks: Blocks) -> None:
    ids, offsets = SIDES[side], offsets_within(blocks.starts, reads.bounds)
    counts = counts_of(offsets)
    chunk.put(ids.lengths, reads.lengths)
    chunk.put(ids.placed, np.minimum(counts, 1))
    chunk.put(ids.hard_bases, take(reads, np.flatnonzero(chunk.numbers(ids.hard))))
    if not len(rows := np.flatnonzero(counts)):
        return
    starts, ends, firsts, lasts = reads.bounds[rows], reads.bounds[rows + 1], offsets[rows], offsets[rows + 1] - 1
    stops = blocks.starts + blocks.lengths
    _put_places(chunk, side, first_places(reads, blocks)[1], ends - starts)
    chunk.put(ids.heads, gather(reads.data, starts, blocks.starts[firsts] - starts))
    chunk.put(ids.tails, gather(reads.data, stops[lasts], ends - stops[lasts]))
    before = np.delete(np.arange(len(stops)), lasts)
    chunk.put(ids.breaks, counts[rows] - 1)
    chunk.put(ids.insertions, gather(reads.data, stops[before], blocks.starts[before + 1] - stops[before]))
    chunk.put(ids.skips, blocks.places[before + 1] - blocks.places[before] - blocks.lengths[before])
    chunk.put(ids.block_lengths, blocks.lengths[before])
    whole = substitutions.Blocks(*np.array([[0], [0], [0], [len(reads.data)]]))
    places = substitutions.find_mismatches(reads.data, chunk.memo(expected, side), whole).places
    # Reads without a place have no substitutions, so their letters may count as the end of the read before.
    substitutions.put_substitutions(chunk, ids.substitution_ids, Texts(np.append(starts, ends[-1]), reads.data), places)


def _put_places(chunk: ChunkStreams, side: int, places: Int64s, lengths: Int64s) -> None:
    ids, partners = SIDES[side], partner_places(chunk, side)
    is_across = (places < 0) != (partners < 0)
    fragments = np.where(is_across, -places, places) - partners
    is_beside = (partners != 0) & (np.abs(fragments) < _LONGEST_DISTANCE)
    if is_beside.any():
        chunk.put(ids.beside, is_beside.astype(np.int64))
        chunk.put(ids.fragments, fragments[is_beside])
    chunk.put(ids.strands, np.where(is_beside, is_across, places < 0).astype(np.int64))
    chunk.put(ids.positions, positions_of(places, lengths)[~is_beside])
