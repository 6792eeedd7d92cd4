"""The streams of a chunk of reads: a read is a place on the consensus and its substitutions.

A hard read is one that has no such place. Its bases are stored.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LETTERS, MARGIN, pack, translate
from goby_codecs.dna.mixing.block import decode_block
from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.orcom.packed import PackedBases, Stretches
from goby_codecs.streams import substitutions
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.domains import READS
from goby_codecs.streams.ids import RECORDS, Form, counts_id, items_id
from goby_codecs.streams.payload import CONSENSUS, shared_of_kind
from goby_codecs.streams.substitutions import MATCHED, MISMATCHED, UNPLACED, Blocks, Substitutions
from goby_py import limits
from goby_py.columns.packed import Texts, keep_rows
from goby_py.columns.strings import interleave, take
from goby_py.descriptors.layout import Layout
from goby_py.engine.shelf import Shelf, is_shelved, put_back
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, offsets_of
from goby_py.parallel.forking import Lock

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
    Ids(
        lengths=33,
        placed=34,
        strands=35,
        positions=36,
        substitutions=37,
        gaps=38,
        replaced=39,
        substitutes=40,
        hard=41,
        hard_lengths=42,
        hard_bases=43,
        states=44,
    ),
    Ids(
        lengths=49,
        placed=50,
        strands=51,
        positions=52,
        substitutions=53,
        gaps=54,
        replaced=55,
        substitutes=56,
        hard=57,
        hard_lengths=58,
        hard_bases=59,
        states=60,
    ),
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

    def order(self, chunk: ChunkStreams) -> list[int]:
        return self.order_with(zip(BASES, SIDES, strict=True))


def consensus_payload(codes: Bytes, block: bytes) -> bytes:
    sink = Sink()
    sink.number(CONSENSUS)
    sink.number(len(codes))
    sink.blob(block)
    return bytes(sink.data)


class _Piece:
    """A piece that is stored packed is read where it lies. A modelled one is decoded when it is first used."""

    def __init__(self, payload: bytes, shelf: Shelf) -> None:
        cursor = Cursor(memoryview(payload)[1:])
        self.size, self._block = cursor.number(PIECE_BASES, "the bases of a consensus"), cursor.blob()
        cursor.finish()
        self._shelf, self._lock = shelf, Lock()
        is_packed = len(self._block) == 1 + (self.size + 3) // 4 and self._block[0] == 0
        self._packed: Buffer | None = self._block[1:] if is_packed else None
        put_back(payload)

    def packed(self) -> Buffer:
        with self._lock:
            if self._packed is None:
                packed = pack(decode_block(self._block, self.size))
                self._packed = self._shelf.keep(packed) if is_shelved(self._block) else packed
                put_back(self._block)
            return self._packed


def _decode_consensus(payloads: list[bytes]) -> PackedBases:
    shelf = Shelf(0)
    pieces = [_Piece(payload, shelf) for payload in payloads]
    bases = PackedBases([piece.size for piece in pieces], lambda number: pieces[number].packed())
    for piece in pieces if len(bases) <= PIECE_BASES else ():
        piece.packed()
    return bases


def consensus_of(chunk: ChunkStreams) -> PackedBases:
    return chunk.context.memo.get(_decode_consensus, shared_of_kind(chunk.context.shared, CONSENSUS))


def put_reads(chunk: ChunkStreams, side: int, reads: Texts, places: Int64s) -> None:
    """`places` is zero for a read that has none."""
    ids, placed = SIDES[side], np.flatnonzero(places)
    if not len(reads.data):
        return
    chunk.put(ids.lengths, reads.lengths)
    if len(placed):
        own, strands = take(reads, placed), (places[placed] < 0).astype(np.int64)
        lefts = np.where(strands, -places[placed] - own.lengths, places[placed]) - MARGIN
        chunk.put(ids.placed, (places != 0).astype(np.int64))
        chunk.put(ids.strands, strands)
        origins, signs = _origins(chunk, side)
        chunk.put(ids.positions, (lefts - origins) * signs)
        whole = Blocks(*np.array([[0], [0], [0], [len(own.data)]]))
        found = substitutions.find_mismatches(own.data, chunk.memo(_expected, side).data, whole)
        substitutions.put_substitutions(chunk, ids.substitution_ids, own, found.places)
    chunk.put(ids.hard_bases, take(reads, np.flatnonzero(chunk.numbers(ids.hard))))


def _origins(chunk: ChunkStreams, side: int) -> tuple[Int64s, Int64s]:
    """A mate's position is counted from its partner's, in the direction of that one's strand."""
    own, first = SIDES[side].placed, SIDES[0]
    if side == 0:
        return np.zeros(chunk.rows(own), np.int64), np.ones(chunk.rows(own), np.int64)
    positions, strands = (
        chunk.align(chunk.numbers(stream), first.placed, own) for stream in (first.positions, first.strands)
    )
    return positions, 1 - 2 * strands


def _lengths(chunk: ChunkStreams, side: int) -> Int64s:
    checked_offsets(chunk.numbers(SIDES[side].lengths), limits.CHUNK_BYTES, "a read's length")
    return chunk.numbers(SIDES[side].lengths)


def _placed_rows(chunk: ChunkStreams, side: int) -> Int64s:
    return np.flatnonzero(check_range(chunk.numbers(SIDES[side].placed), 1, "a flag"))


def _expected(chunk: ChunkStreams, side: int) -> Texts:
    """Return the consensus under each placed read."""
    ids, lengths = SIDES[side], chunk.memo(_lengths, side)[chunk.memo(_placed_rows, side)]
    origins, signs = _origins(chunk, side)
    lefts = origins + chunk.numbers(ids.positions) * signs
    if not len(lefts):
        return Texts.empty(0)
    bases = chunk.memo(consensus_of)
    if lefts.min() < 0 or (lefts > len(bases) - lengths).any():
        raise DamagedArchiveError("a read lies outside the consensus", "structure")
    codes = bases.codes(Stretches(lefts, lengths, chunk.numbers(ids.strands)))
    return Texts(codes.bounds, translate(codes.data, LETTERS, codes.data))


def _substituted(chunk: ChunkStreams, side: int) -> Int64s:
    return substitutions.substituted_places(chunk, SIDES[side].substitution_ids, chunk.memo(_expected, side).bounds)


def _replaced(side: int, chunk: ChunkStreams) -> Int64s:
    return substitutions.CODES[chunk.memo(_expected, side).data[chunk.memo(_substituted, side)]]


def _is_hard(side: int, chunk: ChunkStreams) -> Int64s:
    return ((chunk.numbers(SIDES[side].placed) == 0) & (chunk.memo(_lengths, side) > 0)).astype(np.int64)


def _hard_lengths(side: int, chunk: ChunkStreams) -> Int64s:
    return chunk.memo(_lengths, side)[chunk.numbers(SIDES[side].hard) > 0]


def _merged(chunk: ChunkStreams, side: int, placed: Bytes, hard: Bytes) -> Texts:
    """Return a string for each record, from the bytes of the placed reads and of the hard ones."""
    ids = SIDES[side]
    parts = [
        (chunk.memo(_placed_rows, side), Texts(chunk.memo(_expected, side).bounds, placed)),
        (np.flatnonzero(chunk.numbers(ids.hard)), Texts(offsets_of(chunk.numbers(ids.hard_lengths)), hard)),
    ]
    return interleave(chunk.count, parts)


def _present(side: int, chunk: ChunkStreams) -> Texts:
    ids, field = SIDES[side], chunk.catalog.layout.by_path[BASES[side]]
    hard, placed = chunk.texts(ids.hard_bases), chunk.memo(_expected, side).data.copy()
    placed[chunk.memo(_substituted, side)] = substitutions.substitutes(chunk, ids.substitution_ids)
    present = chunk.at_records(counts_id(field)) > 0
    fits = np.array_equal(hard.lengths, chunk.numbers(ids.hard_lengths)) and present.sum() == chunk.rows(
        counts_id(field)
    )
    if not fits or chunk.memo(_lengths, side)[~present].any():
        raise DamagedArchiveError("the reads differ from their lengths", "structure")
    reads = keep_rows(_merged(chunk, side, placed, hard.data), present)
    assert isinstance(reads, Texts)
    return reads


def _states(side: int, chunk: ChunkStreams) -> Texts:
    placed = np.full(len(chunk.memo(_expected, side).data), MATCHED, np.uint8)
    placed[chunk.memo(_substituted, side)] = MISMATCHED
    return _merged(chunk, side, placed, np.full(chunk.numbers(SIDES[side].hard_lengths).sum(), UNPLACED, np.uint8))
