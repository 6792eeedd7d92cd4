"""The streams of a chunk of DNA segments. Those of the other fields are as for any schema."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, PAD, copy_stretches
from goby_codecs.dna.letters import Runs, Split, join_letters
from goby_codecs.dna.mixing.block import decode_block
from goby_codecs.entropy.recipe_io import check_range, checked_offsets
from goby_codecs.genomes import dictionary
from goby_codecs.genomes.factor import diagonals
from goby_codecs.genomes.factor.diagonals import RECENT
from goby_codecs.genomes.factor.parse import Factors
from goby_codecs.models.general import STORED, Zstd
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.strings import Spelled
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.domains import GENOME
from goby_codecs.streams.ids import CHUNK, Form, counts_id, items_id
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, scatter
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Bytes, Int64s, as_bytes, ranges

LENGTHS = 33
LOWER_RUNS = 34
LOWER_GAPS = 35
LOWER_LENGTHS = 36
OTHER_RUNS = 37
OTHER_LETTERS = 38
OTHER_GAPS = 39
OTHER_LENGTHS = 40
MATCHES = 41
GAPS = 42
SLOTS = 43
SHIFTS = 44
MATCH_LENGTHS = 45
NEW_PLACES = 46
SUBSTITUTES = 47
LITERALS = 48
NEW_DIAGONALS = 49
BRIDGED = 50
REPLACED = 51

AS_IT_IS = Spelled(MinimalBinary(), Zstd(STORED))
"""The model of a string that is coded already."""

LONGEST_BRIDGE = 8
"""Up to this many literals between two matches on one diagonal are coded against the dictionary's bases.
Such a run is a bridge. The limit is part of the format."""


class Matches(NamedTuple):
    factors: Factors
    bridges: Int64s
    """By match: the literals before it that are coded against the dictionary."""
    size: int
    """Of all the bases."""

    def literal_ranges(self) -> tuple[Int64s, Int64s]:
        starts = np.append(0, self.factors.starts + self.factors.lengths)
        return starts, np.append(self.factors.starts - self.bridges, self.size) - starts

    @property
    def bridged(self) -> Int64s:
        return ranges(self.factors.starts - self.bridges, self.bridges)


class GenomeCatalog(Catalog):
    domain = GENOME

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.bases = layout.by_path["bases"]
        self.specs[items_id(self.bases)] = self.specs[items_id(self.bases)]._replace(derive=_restore, offered=False)
        self.specs |= {
            LENGTHS: Spec("bases (lengths)", counts_id(self.bases)),
            LOWER_RUNS: Spec("bases (case)", CHUNK, Form.COUNTS),
            **dict.fromkeys((LOWER_GAPS, LOWER_LENGTHS), Spec("bases (case)", LOWER_RUNS)),
            OTHER_RUNS: Spec("bases (other letters)", CHUNK, Form.COUNTS),
            **dict.fromkeys((OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS), Spec("bases (other letters)", OTHER_RUNS)),
            MATCHES: Spec("bases (match lengths)", CHUNK, Form.COUNTS),
            MATCH_LENGTHS: Spec("bases (match lengths)", MATCHES),
            GAPS: Spec("bases (gaps)", MATCHES),
            **dict.fromkeys((SLOTS, SHIFTS), Spec("bases (match places)", MATCHES)),
            NEW_DIAGONALS: Spec(
                "", MATCHES, Form.PRESENCE, lambda chunk: _is_new(chunk).astype(np.int64), offered=False
            ),
            NEW_PLACES: Spec("bases (match places)", NEW_DIAGONALS),
            BRIDGED: Spec("", MATCHES, Form.COUNTS, _bridges, offered=False),
            REPLACED: Spec("", BRIDGED, derive=_replaced),
            SUBSTITUTES: Spec("bases (substitutions)", BRIDGED),
            LITERALS: Spec("bases (literals)", CHUNK, Form.STRINGS, offered=False),
        }

    def order(self, chunk: ChunkStreams) -> list[int]:
        order = self.order_with([("bases", [LENGTHS])])
        return [
            *order,
            *(LOWER_RUNS, LOWER_GAPS, LOWER_LENGTHS),
            *(OTHER_RUNS, OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS),
            *(MATCHES, GAPS, SLOTS, SHIFTS, MATCH_LENGTHS, NEW_PLACES),
            *(REPLACED, SUBSTITUTES, LITERALS),
        ]


def put_letters(chunk: ChunkStreams, separated: Split) -> None:
    bases = chunk.catalog.layout.by_path["bases"]
    chunk.put(LENGTHS, chunk.texts(items_id(bases)).lengths)
    for count, runs, streams in (
        (LOWER_RUNS, separated.lower, (LOWER_GAPS, LOWER_LENGTHS)),
        (OTHER_RUNS, separated.others, (OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS)),
    ):
        if len(runs.gaps):
            chunk.put(count, np.array([len(runs.gaps)]))
            for stream, values in zip(streams, runs, strict=False):
                chunk.put(stream, values)


def put_matches(chunk: ChunkStreams, codes: Bytes, factors: Factors, original_places: Int64s, text: Bytes) -> Bytes:
    """Return the literals that are left. `original_places` are the factors' places in `text`."""
    if not len(factors.starts):
        return codes
    slots, shifts = diagonals.encode(factors.places - factors.starts)
    chunk.put(MATCHES, np.array([len(slots)]))
    chunk.put(GAPS, factors.starts - np.append(0, (factors.starts + factors.lengths)[:-1]))
    chunk.put(SLOTS, slots)
    chunk.put(SHIFTS, shifts * (slots < RECENT))
    chunk.put(NEW_PLACES, factors.places[slots == RECENT])
    chunk.put(MATCH_LENGTHS, factors.lengths)
    matches = Matches(factors, chunk.numbers(BRIDGED), len(codes))
    replaced = np.empty(matches.bridges.sum(), np.uint8)
    copy_stretches(text, original_places - matches.bridges, matches.bridges, replaced, chunk.offsets(BRIDGED)[:-1])
    chunk.put(REPLACED, replaced.astype(np.int64))
    chunk.put(SUBSTITUTES, (codes[matches.bridged] ^ replaced).astype(np.int64))
    return gather(codes, *matches.literal_ranges()).data


def put_literals(chunk: ChunkStreams, block: bytes) -> None:
    chunk.put(LITERALS, Texts.single(as_bytes(block)))


def _is_new(chunk: ChunkStreams) -> Bools:
    return check_range(chunk.numbers(SLOTS), RECENT, "a diagonal's slot") == RECENT


def _bridges(chunk: ChunkStreams) -> Int64s:
    gaps = chunk.numbers(GAPS)
    bridges = gaps * ((chunk.numbers(SLOTS) == 0) & (chunk.numbers(SHIFTS) == 0) & (gaps <= LONGEST_BRIDGE))
    bridges[:1] = 0
    return bridges


def _bounds(chunk: ChunkStreams) -> Int64s:
    return checked_offsets(chunk.numbers(LENGTHS), limits.CHUNK_BYTES, "a segment's length")


def _runs(chunk: ChunkStreams, gaps: int, lengths: int, letters: int) -> Runs:
    return Runs(chunk.numbers(gaps), chunk.numbers(lengths), chunk.numbers(letters))


def _copied(chunk: ChunkStreams) -> tuple[Matches, Bytes]:
    """Return the matches, and the bases with the dictionary's in place of each match and bridge."""
    size = int(chunk.memo(_bounds)[-1])
    size -= int(checked_offsets(chunk.numbers(OTHER_LENGTHS), size, "the length of a run")[-1])
    lengths = chunk.numbers(MATCH_LENGTHS)
    starts = Runs(chunk.numbers(GAPS), lengths, lengths).starts(size)
    shifts, is_new = chunk.numbers(SHIFTS).copy(), _is_new(chunk)
    shifts[is_new] = chunk.numbers(NEW_PLACES) - starts[is_new]
    places = diagonals.decode(chunk.numbers(SLOTS), shifts) + starts
    matches, codes = Matches(Factors(starts, places, lengths), chunk.numbers(BRIDGED), size), np.zeros(size, np.uint8)
    # A stretch is a match with its bridge. One that is empty takes no base, so its place may be anywhere.
    if len(used := np.flatnonzero(lengths + matches.bridges)):
        bridges = matches.bridges[used]
        starts, places, lengths = starts[used] - bridges, places[used] - bridges, lengths[used] + bridges
        texts = chunk.memo(_texts)
        bounds = dictionary.bounds_of(np.array([len(text) - 2 * MARGIN for text in texts]))
        owners = check_range(dictionary.sequences_at(places, bounds), len(texts) - 1, "the chunk of a match")
        is_inside = True
        for number, text in enumerate(texts):
            own = np.flatnonzero(owners == number)
            local = dictionary.shifted(places[own], MARGIN - int(bounds[number]))
            is_inside &= copy_stretches(text, local, lengths[own], codes, starts[own])
        if not is_inside or codes.max(initial=0) >= PAD:
            raise DamagedArchiveError("a match lies outside its reference", "structure")
    return matches, codes


def _texts(chunk: ChunkStreams) -> list[Bytes]:
    return dictionary.texts_for(chunk.context)


def _replaced(chunk: ChunkStreams) -> Int64s:
    matches, codes = chunk.memo(_copied)
    return codes[matches.bridged].astype(np.int64)


def _restore(chunk: ChunkStreams) -> Texts:
    bounds, substitutes = chunk.memo(_bounds), check_range(chunk.numbers(SUBSTITUTES), 3, "a substitute")
    matches, codes = chunk.memo(_copied)
    codes[matches.bridged] = chunk.numbers(REPLACED) ^ substitutes
    starts, lengths = matches.literal_ranges()
    literals = decode_block(
        chunk.texts(LITERALS).data.data, int(lengths.sum()), lambda: dictionary.joined(chunk.memo(_texts))
    )
    if len(literals) == len(codes):
        codes = literals
    else:
        scatter(codes, starts, Texts(checked_offsets(lengths, len(codes), "a gap"), literals))
    lower, others = (
        _runs(chunk, LOWER_GAPS, LOWER_LENGTHS, LOWER_GAPS),
        _runs(chunk, OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS),
    )
    return Texts(bounds, join_letters(codes, int(bounds[-1]), lower, others))
