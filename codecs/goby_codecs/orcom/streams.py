"""The streams of a chunk of reads: each read is a place on the consensus and its substitutions, or is hard."""

from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LETTERS, MARGIN, copy_stretches, join, translate
from goby_codecs.dna.mixing.block import decode_block
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import check_range, checked_offsets
from goby_codecs.streams import substitutions
from goby_codecs.streams.catalog import FIRST_DOMAIN_ID, RECORDS, Catalog, Form, Spec, counts_id, items_id
from goby_codecs.streams.domains import READS
from goby_codecs.streams.frame import Frame
from goby_codecs.streams.payload import CONSENSUS, shared_of_kind
from goby_codecs.streams.substitutions import MATCHED, MISMATCHED, UNPLACED, Blocks, Substitutions
from goby_py import limits
from goby_py.columns.packed import Texts, keep_rows
from goby_py.columns.strings import interleave, take
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of

BASES = ("bases", "mate.bases")
PIECE_BASES = 1 << 24
"""The consensus is stored in shared chunks of up to this many bases."""


class Ids(NamedTuple):
    """The streams of the first read, or of its mate."""

    lengths: int
    placed: int
    strands: int
    positions: int
    substitutions: int
    gaps: int
    replaced: int
    substitutes: int
    hard: int
    hard_lengths: int
    hard_bases: int
    states: int

    @property
    def substitution_ids(self) -> Substitutions:
        return Substitutions(self.substitutions, self.gaps, self.substitutes)


SIDES = [
    Ids._make(range(FIRST_DOMAIN_ID + 16 * side, FIRST_DOMAIN_ID + 16 * side + len(Ids._fields))) for side in (0, 1)
]


class ReadCatalog(Catalog):
    domain = READS

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        for side, (ids, path) in enumerate(zip(SIDES, BASES, strict=True)):
            items = items_id(layout.by_path[path])
            self.specs[items] = self.specs[items]._replace(derive=partial(_present, side))
            self.specs |= {
                ids.lengths: Spec(f"{path} (lengths)", RECORDS),
                ids.placed: Spec(f"{path} (places)", RECORDS, Form.PRESENCE),
                **dict.fromkeys((ids.strands, ids.positions), Spec(f"{path} (places)", ids.placed)),
                ids.substitutions: Spec(f"{path} (substitutions)", ids.placed, Form.COUNTS),
                **dict.fromkeys((ids.gaps, ids.substitutes), Spec(f"{path} (substitutions)", ids.substitutions)),
                ids.replaced: Spec("", ids.substitutions, derive=partial(_replaced, side)),
                ids.hard: Spec("", RECORDS, Form.PRESENCE, partial(_is_hard, side), offered=False),
                ids.hard_lengths: Spec("", ids.hard, derive=partial(_hard_lengths, side)),
                ids.hard_bases: Spec(f"{path} (hard reads)", ids.hard, Form.STRINGS, offered=False),
                ids.states: Spec("", RECORDS, Form.STRINGS, partial(_states, side)),
            }

    def order(self, frame: Frame) -> list[int]:
        order = super().order(frame)
        for ids, path in zip(SIDES, BASES, strict=True):
            at = order.index(items_id(self.layout.by_path[path]))
            order[at:at] = ids
        return order


def consensus_payload(codes: Bytes, block: bytes) -> bytes:
    sink = Sink()
    sink.number(CONSENSUS)
    sink.number(len(codes))
    sink.blob(block)
    return bytes(sink.data)


def _decode_consensus(payloads: list[bytes]) -> Bytes:
    cursors = [Cursor(memoryview(payload)[1:]) for payload in payloads]
    sizes = [cursor.number(PIECE_BASES, "the bases of a consensus") for cursor in cursors]
    text = np.resize(join([]), sum(sizes) + 2 * MARGIN)
    for cursor, start, size in zip(
        cursors, (offsets_of(np.array(sizes, np.int64)) + MARGIN).tolist(), sizes, strict=False
    ):
        text[start : start + size] = decode_block(cursor.blob(), size)
        cursor.finish()
    return text


def consensus_text(frame: Frame) -> Bytes:
    return frame.context.memo.get(_decode_consensus, shared_of_kind(frame.context.shared, CONSENSUS))


def put_reads(frame: Frame, side: int, reads: Texts, places: Int64s) -> None:
    """`places` is zero for a read that has none."""
    ids, placed = SIDES[side], np.flatnonzero(places)
    if not len(reads.data):
        return
    frame.put(ids.lengths, reads.lengths)
    if len(placed):
        own, strands = take(reads, placed), (places[placed] < 0).astype(np.int64)
        lefts = np.where(strands, -places[placed] - own.lengths, places[placed]) - MARGIN
        frame.put(ids.placed, (places != 0).astype(np.int64))
        frame.put(ids.strands, strands)
        origins, signs = _origins(frame, side)
        frame.put(ids.positions, (lefts - origins) * signs)
        whole = Blocks(*np.array([[0], [0], [0], [len(own.data)]]))
        found = substitutions.find_mismatches(own.data, frame.memo(_expected, side).data, whole)
        substitutions.put_substitutions(frame, ids.substitution_ids, own, found.places)
    frame.put(ids.hard_bases, take(reads, np.flatnonzero(frame.numbers(ids.hard))))


def _origins(frame: Frame, side: int) -> tuple[Int64s, Int64s]:
    """A mate's position is counted from its partner's, in the direction of that one's strand."""
    own, first = SIDES[side].placed, SIDES[0]
    if side == 0:
        return np.zeros(frame.rows(own), np.int64), np.ones(frame.rows(own), np.int64)
    positions, strands = (
        frame.align(frame.numbers(stream), first.placed, own) for stream in (first.positions, first.strands)
    )
    return positions, 1 - 2 * strands


def _lengths(frame: Frame, side: int) -> Int64s:
    checked_offsets(frame.numbers(SIDES[side].lengths), limits.CHUNK_BYTES, "a read's length")
    return frame.numbers(SIDES[side].lengths)


def _placed_rows(frame: Frame, side: int) -> Int64s:
    return np.flatnonzero(check_range(frame.numbers(SIDES[side].placed), 1, "a flag"))


def _expected(frame: Frame, side: int) -> Texts:
    """Return the consensus under each placed read."""
    ids, lengths = SIDES[side], frame.memo(_lengths, side)[frame.memo(_placed_rows, side)]
    origins, signs = _origins(frame, side)
    lefts = origins + frame.numbers(ids.positions) * signs + MARGIN
    places, bounds = np.where(frame.numbers(ids.strands), -lefts - lengths, lefts), offsets_of(lengths)
    codes = np.empty(bounds[-1], np.uint8)
    # A negative position would pass for a place on the other strand.
    if len(places) and (
        lefts.min() < MARGIN or not copy_stretches(frame.memo(consensus_text), places, lengths, codes, bounds[:-1])
    ):
        raise DamagedArchiveError("a read lies outside the consensus", "structure")
    return Texts(bounds, translate(codes, LETTERS, codes))


def _substituted(frame: Frame, side: int) -> Int64s:
    return substitutions.substituted_places(frame, SIDES[side].substitution_ids, frame.memo(_expected, side).bounds)


def _replaced(side: int, frame: Frame) -> Int64s:
    return substitutions.CODES[frame.memo(_expected, side).data[frame.memo(_substituted, side)]]


def _is_hard(side: int, frame: Frame) -> Int64s:
    return ((frame.numbers(SIDES[side].placed) == 0) & (frame.memo(_lengths, side) > 0)).astype(np.int64)


def _hard_lengths(side: int, frame: Frame) -> Int64s:
    return frame.memo(_lengths, side)[frame.numbers(SIDES[side].hard) > 0]


def _merged(frame: Frame, side: int, placed: Bytes, hard: Bytes) -> Texts:
    """Return a string for each record, from the bytes of the placed reads and of the hard ones."""
    ids = SIDES[side]
    parts = [
        (frame.memo(_placed_rows, side), Texts(frame.memo(_expected, side).bounds, placed)),
        (np.flatnonzero(frame.numbers(ids.hard)), Texts(offsets_of(frame.numbers(ids.hard_lengths)), hard)),
    ]
    return interleave(frame.count, parts)


def _present(side: int, frame: Frame) -> Texts:
    ids, field = SIDES[side], frame.catalog.layout.by_path[BASES[side]]
    hard, placed = frame.texts(ids.hard_bases), frame.memo(_expected, side).data.copy()
    placed[frame.memo(_substituted, side)] = substitutions.substitutes(frame, ids.substitution_ids)
    present = frame.at_records(counts_id(field)) > 0
    fits = np.array_equal(hard.lengths, frame.numbers(ids.hard_lengths)) and present.sum() == frame.rows(
        counts_id(field)
    )
    if not fits or frame.memo(_lengths, side)[~present].any():
        raise DamagedArchiveError("the reads differ from their lengths", "structure")
    reads = keep_rows(_merged(frame, side, placed, hard.data), present)
    assert isinstance(reads, Texts)
    return reads


def _states(side: int, frame: Frame) -> Texts:
    placed = np.full(len(frame.memo(_expected, side).data), MATCHED, np.uint8)
    placed[frame.memo(_substituted, side)] = MISMATCHED
    return _merged(frame, side, placed, np.full(frame.numbers(SIDES[side].hard_lengths).sum(), UNPLACED, np.uint8))
