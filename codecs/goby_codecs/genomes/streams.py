"""The streams of a chunk of DNA segments. Those of the other fields are as for any schema."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, PAD, copy_stretches
from goby_codecs.dna.letters import Runs, Split, join_letters
from goby_codecs.dna.mixing.block import decode_block
from goby_codecs.genomes import dictionary
from goby_codecs.genomes.factor import diagonals
from goby_codecs.genomes.factor.diagonals import RECENT
from goby_codecs.genomes.factor.parse import Factors
from goby_codecs.models.base import check_range, checked_offsets
from goby_codecs.streams.catalog import CHUNK, FIRST_DOMAIN_ID, Catalog, Form, Spec, counts_id, items_id
from goby_codecs.streams.domains import GENOME
from goby_codecs.streams.frame import Frame
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, scatter
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Bytes, Int64s, as_bytes, ranges

(
    LENGTHS,
    LOWER_RUNS,
    LOWER_GAPS,
    LOWER_LENGTHS,
    OTHER_RUNS,
    OTHER_LETTERS,
    OTHER_GAPS,
    OTHER_LENGTHS,
    MATCHES,
    GAPS,
    SLOTS,
    SHIFTS,
    MATCH_LENGTHS,
    NEW_PLACES,
    SUBSTITUTES,
    LITERALS,
    NEW_DIAGONALS,
    BRIDGED,
    REPLACED,
) = range(FIRST_DOMAIN_ID, FIRST_DOMAIN_ID + 19)

LONGEST_BRIDGE = 8
"""Up to this many literals between two matches on one diagonal are coded against the dictionary's bases."""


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
                "", MATCHES, Form.PRESENCE, lambda frame: _is_new(frame).astype(np.int64), offered=False
            ),
            NEW_PLACES: Spec("bases (match places)", NEW_DIAGONALS),
            BRIDGED: Spec("", MATCHES, Form.COUNTS, _bridges, offered=False),
            REPLACED: Spec("", BRIDGED, derive=_replaced),
            SUBSTITUTES: Spec("bases (substitutions)", BRIDGED),
            LITERALS: Spec("bases (literals)", CHUNK, Form.STRINGS, offered=False),
        }

    def order(self, frame: Frame) -> list[int]:
        order = super().order(frame)
        order.insert(order.index(items_id(self.bases)), LENGTHS)
        return [*order, *range(LOWER_RUNS, NEW_PLACES + 1), REPLACED, SUBSTITUTES, LITERALS]


def put_letters(frame: Frame, front: Split) -> None:
    bases = frame.catalog.layout.by_path["bases"]
    frame.put(LENGTHS, frame.texts(items_id(bases)).lengths)
    for count, runs, streams in (
        (LOWER_RUNS, front.lower, (LOWER_GAPS, LOWER_LENGTHS)),
        (OTHER_RUNS, front.others, (OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS)),
    ):
        if len(runs.gaps):
            frame.put(count, np.array([len(runs.gaps)]))
            for stream, values in zip(streams, runs, strict=False):
                frame.put(stream, values)


def put_matches(frame: Frame, codes: Bytes, factors: Factors, original_places: Int64s, text: Bytes) -> Bytes:
    """Return the literals that are left. `original_places` are the factors' places in `text`."""
    if not len(factors.starts):
        return codes
    slots, shifts = diagonals.encode(factors.places - factors.starts)
    frame.put(MATCHES, np.array([len(slots)]))
    frame.put(GAPS, factors.starts - np.append(0, (factors.starts + factors.lengths)[:-1]))
    frame.put(SLOTS, slots)
    frame.put(SHIFTS, shifts * (slots < RECENT))
    frame.put(NEW_PLACES, factors.places[slots == RECENT])
    frame.put(MATCH_LENGTHS, factors.lengths)
    matches = Matches(factors, frame.numbers(BRIDGED), len(codes))
    replaced = np.empty(matches.bridges.sum(), np.uint8)
    copy_stretches(text, original_places - matches.bridges, matches.bridges, replaced, frame.offsets(BRIDGED)[:-1])
    frame.put(REPLACED, replaced.astype(np.int64))
    frame.put(SUBSTITUTES, (codes[matches.bridged] ^ replaced).astype(np.int64))
    return gather(codes, *matches.literal_ranges()).data


def put_literals(frame: Frame, block: bytes) -> None:
    frame.put(LITERALS, Texts.single(as_bytes(block)))


def _is_new(frame: Frame) -> Bools:
    return check_range(frame.numbers(SLOTS), RECENT, "a diagonal's slot") == RECENT


def _bridges(frame: Frame) -> Int64s:
    gaps = frame.numbers(GAPS)
    bridges = gaps * ((frame.numbers(SLOTS) == 0) & (frame.numbers(SHIFTS) == 0) & (gaps <= LONGEST_BRIDGE))
    bridges[:1] = 0
    return bridges


def _bounds(frame: Frame) -> Int64s:
    return checked_offsets(frame.numbers(LENGTHS), limits.CHUNK_BYTES, "a segment's length")


def _runs(frame: Frame, gaps: int, lengths: int, letters: int) -> Runs:
    return Runs(frame.numbers(gaps), frame.numbers(lengths), frame.numbers(letters))


def _copied(frame: Frame) -> tuple[Matches, Bytes]:
    """Return the matches, and the bases with the dictionary's in place of each match and bridge."""
    size = int(frame.memo(_bounds)[-1])
    size -= int(checked_offsets(frame.numbers(OTHER_LENGTHS), size, "the length of a run")[-1])
    lengths = frame.numbers(MATCH_LENGTHS)
    starts = Runs(frame.numbers(GAPS), lengths, lengths).starts(size)
    shifts, is_new = frame.numbers(SHIFTS).copy(), _is_new(frame)
    shifts[is_new] = frame.numbers(NEW_PLACES) - starts[is_new]
    places = diagonals.decode(frame.numbers(SLOTS), shifts) + starts
    matches, codes = Matches(Factors(starts, places, lengths), frame.numbers(BRIDGED), size), np.zeros(size, np.uint8)
    # A stretch is a match with its bridge. One that is empty takes no base, so its place may be anywhere.
    if len(used := np.flatnonzero(lengths + matches.bridges)):
        bridges = matches.bridges[used]
        starts, places, lengths = starts[used] - bridges, places[used] - bridges, lengths[used] + bridges
        texts = frame.memo(_texts)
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


def _texts(frame: Frame) -> list[Bytes]:
    return dictionary.texts_for(frame.context)


def _replaced(frame: Frame) -> Int64s:
    matches, codes = frame.memo(_copied)
    return codes[matches.bridged].astype(np.int64)


def _restore(frame: Frame) -> Texts:
    bounds, substitutes = frame.memo(_bounds), check_range(frame.numbers(SUBSTITUTES), 3, "a substitute")
    matches, codes = frame.memo(_copied)
    codes[matches.bridged] = frame.numbers(REPLACED) ^ substitutes
    starts, lengths = matches.literal_ranges()
    literals = decode_block(
        frame.texts(LITERALS).data.data, int(lengths.sum()), lambda: dictionary.joined(frame.memo(_texts))
    )
    if len(literals) == len(codes):
        codes = literals
    else:
        scatter(codes, starts, Texts(checked_offsets(lengths, len(codes), "a gap"), literals))
    lower, others = (
        _runs(frame, LOWER_GAPS, LOWER_LENGTHS, LOWER_GAPS),
        _runs(frame, OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS),
    )
    return Texts(bounds, join_letters(codes, int(bounds[-1]), lower, others))
