"""The streams of a chunk of reads that are placed on a reference.

A placed read is a head, then blocks with a break between each two, then a tail. The blocks are stretches of the
reference, but for the chunk's variants that they carry, and for substitutions. The other letters are stored, as are
those of a hard read, which has no place. Long reads are stored apart, as edits.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import CODES, LETTERS, translate
from goby_codecs.edits.coding import read_edited
from goby_codecs.entropy.recipe_io import Cursor, check_range, checked_offsets
from goby_codecs.placed.stretches import copy_bases, positions_of, text_of
from goby_codecs.streams import substitutions
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.domains import PLACED_READS
from goby_codecs.streams.ids import CHUNK, RECORDS, Form, counts_id, items_id
from goby_codecs.streams.substitutions import MATCHED, MISMATCHED, UNPLACED, Substitutions
from goby_py import limits
from goby_py.columns.packed import Texts, keep_rows
from goby_py.columns.strings import scatter
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counts_of, offsets_of, offsets_within, owners_of, ranges, sum_rows

BASES = ("bases", "mate.bases")


class Ids(NamedTuple):
    """The streams of the first read, or of its mate, in the order in which they are coded."""

    lengths: int
    placed: int
    beside: int
    alone: int
    strands: int
    positions: int
    fragments: int
    heads: int
    tails: int
    breaks: int
    insertions: int
    skips: int
    block_lengths: int
    covered: int
    shares: int
    carried: int
    substitutions: int
    gaps: int
    replaced: int
    substitutes: int
    edited: int
    edits: int
    hard: int
    hard_lengths: int
    hard_bases: int
    states: int

    @property
    def substitution_ids(self) -> Substitutions:
        return Substitutions(self.substitutions, self.gaps, self.substitutes)


SIDES = [Ids(*range(first, first + len(Ids._fields))) for first in (33, 65)]
VARIANTS, VARIANT_GAPS, VARIANT_CHANGES, VARIANT_SHARES = _OF_VARIANTS = range(97, 101)
_LAST_SITE = 1 << 40


class PlacedCatalog(Catalog):
    domain = PLACED_READS

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.specs |= dict.fromkeys(_OF_VARIANTS, Spec("bases (variants)", VARIANTS))
        self.specs[VARIANTS] = Spec("bases (variants)", CHUNK, Form.COUNTS, offered=False)
        for side, (ids, path) in enumerate(zip(SIDES, BASES, strict=True)):
            items = items_id(layout.by_path[path])
            places, clips, breaks, changes = (
                f"{path} ({part})" for part in ("places", "clipped ends", "indels", "substitutions")
            )
            self.specs[items] = self.specs[items]._replace(derive=partial(_present, side))
            self.specs |= {
                ids.lengths: Spec(f"{path} (lengths)", RECORDS),
                ids.placed: Spec(places, RECORDS, Form.PRESENCE),
                ids.beside: Spec(places, ids.placed, Form.PRESENCE),
                ids.alone: Spec("", ids.placed, Form.PRESENCE, partial(_is_alone, side), offered=False),
                ids.strands: Spec(places, ids.placed),
                ids.positions: Spec(places, ids.alone),
                ids.fragments: Spec(places, ids.beside),
                **dict.fromkeys((ids.heads, ids.tails), Spec(clips, ids.placed, Form.STRINGS)),
                ids.breaks: Spec(breaks, ids.placed, Form.COUNTS),
                ids.insertions: Spec(breaks, ids.breaks, Form.STRINGS),
                **dict.fromkeys((ids.skips, ids.block_lengths), Spec(breaks, ids.breaks)),
                ids.covered: Spec("", ids.placed, Form.COUNTS, partial(_covered_counts, side), offered=False),
                ids.shares: Spec("", ids.covered, derive=partial(_shares, side)),
                ids.carried: Spec(f"{path} (variants)", ids.covered),
                ids.substitutions: Spec(changes, ids.placed, Form.COUNTS),
                **dict.fromkeys((ids.gaps, ids.substitutes), Spec(changes, ids.substitutions)),
                ids.replaced: Spec("", ids.substitutions, derive=partial(_replaced, side)),
                ids.edited: Spec(f"{path} (long reads)", RECORDS, Form.PRESENCE),
                ids.edits: Spec(f"{path} (long reads)", CHUNK, Form.STRINGS, offered=False),
                ids.hard: Spec("", RECORDS, Form.PRESENCE, partial(_is_hard, side), offered=False),
                ids.hard_lengths: Spec("", ids.hard, derive=partial(_hard_lengths, side)),
                ids.hard_bases: Spec(f"{path} (not placed)", ids.hard, Form.STRINGS, offered=False),
                ids.states: Spec("", RECORDS, Form.STRINGS, partial(_states, side)),
            }

    def order(self, chunk: ChunkStreams) -> list[int]:
        return [*_OF_VARIANTS, *self.order_with(zip(BASES, SIDES, strict=True))]


def _flags(chunk: ChunkStreams, stream: int) -> Int64s:
    return check_range(chunk.numbers(stream), 1, "a flag")


def _bounds(chunk: ChunkStreams, side: int) -> Int64s:
    """Return where each record's read starts among the letters of all."""
    return checked_offsets(chunk.numbers(SIDES[side].lengths), limits.CHUNK_BYTES, "a read's length")


def _placed_spans(chunk: ChunkStreams, side: int) -> tuple[Int64s, Int64s]:
    bounds, rows = chunk.memo(_bounds, side), np.flatnonzero(_flags(chunk, SIDES[side].placed))
    return bounds[rows], bounds[rows + 1]


def _is_alone(side: int, chunk: ChunkStreams) -> Int64s:
    return 1 - _flags(chunk, SIDES[side].beside)


def partner_places(chunk: ChunkStreams, side: int) -> Int64s:
    """Return the first place of each placed read's partner. It is zero for a first read, or if that has none."""
    if side == 0:
        return np.zeros(chunk.rows(SIDES[side].placed), np.int64)
    return chunk.align(chunk.memo(_first_places, 0), SIDES[0].placed, SIDES[side].placed)


def _first_places(chunk: ChunkStreams, side: int) -> Int64s:
    """Return the place that each placed read's first letter would have, if its first block reached back to it."""
    ids, (starts, ends) = SIDES[side], chunk.memo(_placed_spans, side)
    strands, partners = _flags(chunk, ids.strands), partner_places(chunk, side)
    positions = chunk.align(chunk.numbers(ids.positions), ids.alone, ids.placed)
    across = partners + chunk.align(chunk.numbers(ids.fragments), ids.beside, ids.placed)
    alone = np.where(strands, starts - ends - positions, positions)
    return np.where(_flags(chunk, ids.beside), across * (1 - 2 * strands), alone)


class _Layout(NamedTuple):
    """Where the parts of the placed reads lie among the letters of all reads."""

    starts: Int64s
    lengths: Int64s
    places: Int64s
    """These three are by block."""
    stored: list[tuple[Int64s, Texts]]
    """The letters of placed reads that are in no block, each string with its start."""


def _layout(chunk: ChunkStreams, side: int) -> _Layout:
    ids, (read_starts, read_ends) = SIDES[side], chunk.memo(_placed_spans, side)
    heads, tails, insertions = map(chunk.texts, (ids.heads, ids.tails, ids.insertions))
    offsets, counts = chunk.offsets(ids.breaks), chunk.numbers(ids.breaks)
    before = check_range(chunk.numbers(ids.block_lengths), limits.CHUNK_BYTES, "a block's length")
    steps = before + insertions.lengths
    last = read_ends - read_starts - heads.lengths - tails.lengths - sum_rows(steps, offsets)
    if (last < 0).any():
        raise DamagedArchiveError("the parts of a read are longer than the read", "structure")

    def from_first_block(firsts: Int64s, steps: Int64s) -> Int64s:
        totals, owners = offsets_of(steps), owners_of(counts + 1)
        return (firsts - totals[offsets[:-1]])[owners] + totals[np.arange(len(owners)) - owners]

    starts = from_first_block(read_starts + heads.lengths, steps)
    places = from_first_block(chunk.memo(_first_places, side) + heads.lengths, before + chunk.numbers(ids.skips))
    breaks = np.arange(len(steps)) + owners_of(counts)
    lengths = last.repeat(counts + 1)
    lengths[breaks] = before
    stored = [(read_starts, heads), (starts[breaks] + before, insertions), (read_ends - tails.lengths, tails)]
    return _Layout(starts, lengths, places, stored)


def _unplaced(chunk: ChunkStreams, side: int) -> list[tuple[Int64s, Texts]]:
    """Return the hard reads and the long ones, each with its start. They are coded after all of the placed ones."""
    ids, bounds = SIDES[side], chunk.memo(_bounds, side)
    if not np.array_equal((hard := chunk.texts(ids.hard_bases)).lengths, chunk.numbers(ids.hard_lengths)):
        raise DamagedArchiveError("the reads differ from their lengths", "structure")
    return [
        (bounds[np.flatnonzero(chunk.numbers(ids.hard))], hard),
        (bounds[np.flatnonzero(chunk.numbers(ids.edited))], _long_reads(chunk, side)),
    ]


def add_unplaced(chunk: ChunkStreams, side: int, letters: Bytes) -> Bytes:
    for starts, texts in chunk.memo(_unplaced, side):
        scatter(letters, starts, texts)
    return letters


def known_long_reads(chunk: ChunkStreams) -> dict[int, Texts]:
    """As a memo: those that an encoder has, by side."""
    return {}


def _long_reads(chunk: ChunkStreams, side: int) -> Texts:
    """It must read no stream of the other side, since those of a mate may be predicted from its partner's bases."""
    if side in (known := chunk.memo(known_long_reads)):
        return known[side]
    lengths = counts_of(chunk.memo(_bounds, side))[_flags(chunk, SIDES[side].edited) > 0]
    if not len(lengths):
        return Texts.empty(0)
    cursor, bounds = Cursor(chunk.texts(SIDES[side].edits).data.data), offsets_of(lengths)
    letters = read_edited(cursor, bounds, chunk.memo(text_of))
    cursor.finish()
    return Texts(bounds, letters)


def unchanged(chunk: ChunkStreams, side: int) -> Bytes:
    """Return the letters of all reads, with those of the placed ones as before their variants and substitutions."""
    layout, letters = chunk.memo(_layout, side), np.zeros(chunk.memo(_bounds, side)[-1], np.uint8)
    copy_bases(chunk, layout.places, layout.lengths, letters, layout.starts)
    translate(letters, LETTERS, letters)
    for starts, texts in layout.stored:
        scatter(letters, starts, texts)
    return letters


def covered(chunk: ChunkStreams, side: int) -> tuple[Int64s, Int64s]:
    """For each variant that a block covers, in the order of the reads' letters: which letter, and which variant."""
    steps = check_range(chunk.numbers(VARIANT_GAPS), _LAST_SITE, "a gap") + 1
    sites = checked_offsets(steps, _LAST_SITE, "a variant's site")[1:] - 1
    starts, lengths, places, _ = chunk.memo(_layout, side)
    if not len(sites):
        return sites, sites
    positions = positions_of(places, lengths)
    first, end = np.searchsorted(sites, positions), np.searchsorted(sites, positions + lengths)
    counts = np.maximum(end - first, 0)
    turned = (places >> 63).repeat(counts)
    variants = ranges(np.where(places < 0, -end, first), counts) ^ turned
    return (sites[variants] ^ turned) + (starts - places).repeat(counts), variants


def _covered_counts(side: int, chunk: ChunkStreams) -> Int64s:
    starts, ends = chunk.memo(_placed_spans, side)
    return counts_of(offsets_within(chunk.memo(covered, side)[0], np.append(starts, ends[-1:].sum())))


def _shares(side: int, chunk: ChunkStreams) -> Int64s:
    return chunk.numbers(VARIANT_SHARES)[chunk.memo(covered, side)[1]]


def varied_letters(chunk: ChunkStreams, side: int) -> Bytes:
    """Return the letter that each covered variant would give."""
    at, variants = chunk.memo(covered, side)
    changes = check_range(chunk.numbers(VARIANT_CHANGES), 3, "a change of base")
    return LETTERS[CODES[chunk.memo(unchanged, side)[at]] ^ changes[variants]]


def expected(chunk: ChunkStreams, side: int) -> Bytes:
    """As `unchanged`, with the variants."""
    letters = chunk.memo(unchanged, side)
    if (carried := _flags(chunk, SIDES[side].carried) > 0).any():
        letters = letters.copy()
        letters[chunk.memo(covered, side)[0][carried]] = varied_letters(chunk, side)[carried]
    return letters


def _substituted(chunk: ChunkStreams, side: int) -> Int64s:
    ids, (starts, ends) = SIDES[side], chunk.memo(_placed_spans, side)
    bounds = offsets_of(ends - starts)
    places = substitutions.substituted_places(chunk, ids.substitution_ids, bounds)
    return places + (starts - bounds[:-1]).repeat(chunk.numbers(ids.substitutions))


def _replaced(side: int, chunk: ChunkStreams) -> Int64s:
    return substitutions.CODES[chunk.memo(expected, side)[chunk.memo(_substituted, side)]]


def _is_hard(side: int, chunk: ChunkStreams) -> Int64s:
    ways = _flags(chunk, SIDES[side].placed) + _flags(chunk, SIDES[side].edited)
    return (1 - check_range(ways, 1, "the ways in which a read is stored")) * (counts_of(chunk.memo(_bounds, side)) > 0)


def _hard_lengths(side: int, chunk: ChunkStreams) -> Int64s:
    return chunk.numbers(SIDES[side].lengths)[chunk.numbers(SIDES[side].hard) > 0]


def _present(side: int, chunk: ChunkStreams) -> Texts:
    ids, field = SIDES[side], chunk.catalog.layout.by_path[BASES[side]]
    reads = Texts(chunk.memo(_bounds, side), add_unplaced(chunk, side, chunk.memo(expected, side).copy()))
    reads.data[chunk.memo(_substituted, side)] = substitutions.substitutes(chunk, ids.substitution_ids)
    present = chunk.at_records(counts_id(field)) > 0
    if present.sum() != chunk.rows(counts_id(field)) or reads.lengths[~present].any():
        raise DamagedArchiveError("the reads differ from their lengths", "structure")
    kept = keep_rows(reads, present)
    assert isinstance(kept, Texts)
    return kept


def _states(side: int, chunk: ChunkStreams) -> Texts:
    bounds = chunk.memo(_bounds, side)
    states = np.full(bounds[-1], MATCHED, np.uint8)
    for starts, texts in (*chunk.memo(_layout, side).stored, *chunk.memo(_unplaced, side)):
        scatter(states, starts, Texts(texts.bounds, np.full(len(texts.data), UNPLACED, np.uint8)))
    states[chunk.memo(_substituted, side)] = MISMATCHED
    return Texts(bounds, states)
