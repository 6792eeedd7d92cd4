"""Places a chunk's reads, and turns what is found into its streams."""

from collections.abc import Sequence

import numpy as np

from goby_codecs.edits.coding import Gather
from goby_codecs.edits.text import PackedText
from goby_codecs.placed.long_reads import are_long, edited
from goby_codecs.placed.placing import Blocks, place
from goby_codecs.placed.seeds import SeedIndex
from goby_codecs.placed.streams import (
    SIDES,
    VARIANT_CHANGES,
    VARIANT_GAPS,
    VARIANT_SHARES,
    VARIANTS,
    add_unplaced,
    covered,
    known_long_reads,
    partner_places,
    unchanged,
    varied_letters,
)
from goby_codecs.placed.stretches import positions_of, text_of
from goby_codecs.placed.variants import Variants, changes_at, find_variants
from goby_codecs.streams import substitutions
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, take
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, counts_of, offsets_within

_LONGEST_DISTANCE = 1 << 16
"""A mate that is further from its partner gets a position of its own."""


def first_places(reads: Texts, blocks: Blocks) -> tuple[Int64s, Int64s]:
    """Return the rows that are placed, and where each would start if its first block reached back that far."""
    offsets = offsets_within(blocks.starts, reads.bounds)
    rows = np.flatnonzero(counts_of(offsets))
    return rows, blocks.places[offsets[rows]] - blocks.starts[offsets[rows]] + reads.bounds[rows]


def put_reads(chunk: ChunkStreams, sides: Sequence[Texts], index: SeedIndex, level: int) -> None:
    """`sides` has the reads, and then any mates. `level` is as for `edited`."""
    text: Gather = PackedText(index.text, index.shape.size).gather
    chunk.remember(text_of, text)
    long = list(map(are_long, sides))
    blocks, mismatches, changes = place(index, sides, long), [], []
    for side, reads in enumerate(sides):
        if long[side].any():
            own = take(reads, np.flatnonzero(long[side]))
            chunk.memo(known_long_reads)[side] = own
            chunk.put(SIDES[side].edited, long[side].astype(np.int64))
            chunk.put(SIDES[side].edits, Texts.single(as_bytes(edited(index, own, level))))
        _put_blocks(chunk, side, reads, blocks[side])
        letters = add_unplaced(chunk, side, chunk.memo(unchanged, side))
        mismatches.append(_mismatches(reads, letters))
        changes.append(changes_at(mismatches[-1], reads.data, letters, blocks[side]))
    _put_variants(chunk, find_variants(np.concatenate(changes), blocks))
    for side, reads in enumerate(sides):
        _put_changes(chunk, side, reads, mismatches[side])


def _put_blocks(chunk: ChunkStreams, side: int, reads: Texts, blocks: Blocks) -> None:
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


def _mismatches(reads: Texts, letters: Bytes) -> Int64s:
    whole = substitutions.Blocks(*np.array([[0], [0], [0], [len(letters)]]))
    return substitutions.find_mismatches(reads.data, letters, whole).places


def _put_variants(chunk: ChunkStreams, variants: Variants) -> None:
    if len(variants.sites):
        chunk.put(VARIANTS, np.array([len(variants.sites)]))
        chunk.put(VARIANT_GAPS, np.diff(variants.sites, prepend=-1) - 1)
        chunk.put(VARIANT_CHANGES, variants.changes)
        chunk.put(VARIANT_SHARES, variants.shares)


def _put_changes(chunk: ChunkStreams, side: int, reads: Texts, mismatches: Int64s) -> None:
    ids, at = SIDES[side], chunk.memo(covered, side)[0]
    carried = reads.data[at] == varied_letters(chunk, side)
    chunk.put(ids.carried, carried.astype(np.int64))
    # Other reads have no substitutions, so their letters may count as the end of the placed read before them.
    placed = Texts(np.append(reads.bounds[np.flatnonzero(chunk.numbers(ids.placed))], len(reads.data)), reads.data)
    substitutions.put_substitutions(chunk, ids.substitution_ids, placed, np.setdiff1d(mismatches, at[carried], True))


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
