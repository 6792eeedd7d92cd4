"""Turns a chunk's letters into a text, and its matches into a script."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import inner, pack, translate
from goby_codecs.dna.letters import Runs, split
from goby_codecs.genomes.pooled.case import case_stretches
from goby_codecs.genomes.pooled.packed import LEAD, with_spare
from goby_codecs.genomes.pooled.parse import OWN, Matches
from goby_codecs.genomes.pooled.pool import Excerpts, Text
from goby_codecs.genomes.pooled.resolve import LOWER_CASE, SYMBOLS
from goby_codecs.genomes.pooled.script import FIRST_NEED, ITSELF, LONGEST_BRIDGE, POSITION_BITS, Script
from goby_codecs.genomes.pooled.streams import text_positions
from goby_py.columns.strings import gather
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of, ranges

LETTER_BASES = 4
"""A letter that is not DNA is matched as the bases that its byte would stand for, were it packed."""

_LONGEST_BLANK = 1 << 13
_NONE = np.zeros(0, np.int64)


class Separated(NamedTuple):
    text: Text
    symbols: Bytes
    """The text's bases with no case, or its letters."""
    others: Runs
    longest_blank: int
    """Runs of other letters up to this length have bases under them in the text, so that copies can run on."""
    blanks: Int64s
    """Where those start and end."""
    unit: int


def separate(letters: Bytes) -> Separated:
    if (found := split(letters)) is None:
        return Separated(text_of(letters, LETTER_BASES), letters, Runs(_NONE, _NONE, _NONE), 0, _NONE, LETTER_BASES)
    codes, size = inner(found.text), len(letters)
    edges = np.stack([found.others.gaps, found.others.lengths], axis=1).cumsum().reshape(-1, 2)
    others = found.others._replace(letters=letters[edges[:, 0]].astype(np.int64))
    is_blank = others.lengths <= _LONGEST_BLANK
    if is_blank.any():
        starts, ends = np.concatenate([[0], edges[~is_blank].reshape(-1), [size]]).reshape(-1, 2).T.copy()
        codes = translate(gather(letters, starts, ends - starts).data, SYMBOLS)
    longest = _LONGEST_BLANK if is_blank.any() else 0
    changes = np.stack([found.lower.gaps, found.lower.lengths], axis=1).cumsum()
    case, blanks = (LEAD + text_positions(part, others, longest, size) for part in (changes, edges[is_blank].ravel()))
    return Separated(Text(with_spare(as_bytes(pack(codes))), len(codes), case), codes, others, longest, blanks, 1)


def text_of(symbols: Bytes, unit: int) -> Text:
    if unit == LETTER_BASES:
        return Text(with_spare(symbols), unit * len(symbols), _NONE)
    case = _NONE
    if symbols.max(initial=0) >= LOWER_CASE:
        case = np.flatnonzero(np.diff(symbols >= LOWER_CASE, prepend=False, append=False)) + LEAD
    return Text(with_spare(as_bytes(pack(symbols))), len(symbols), case)


def draft(separated: Separated, matches: Matches, excerpts: Excerpts, references: int) -> tuple[Script, list[int]]:
    """Return the script, and the pool's sources that are its needs. The pool's first are the `references`."""
    starts, diagonals, ends = matches
    forward = np.where(starts + diagonals < 0, ~(starts + diagonals), starts + diagonals)
    is_own = forward >= OWN
    owners = np.where(is_own, -1, np.searchsorted(excerpts.starts, forward, "right") - 1)

    gaps = starts - np.append(LEAD, ends[:-1])
    is_bridged = (np.diff(diagonals, prepend=1 << 62) == 0) & (np.diff(owners, prepend=-2) == 0)
    is_bridged &= (gaps <= LONGEST_BRIDGE) & (separated.unit == 1)
    is_bridged &= ~is_own | (starts + diagonals < 0) | (ends + diagonals - OWN <= starts - gaps)
    bridges = gaps * is_bridged
    copies = Matches(starts - bridges, diagonals, ends)

    sources = excerpts.sources[owners[~is_own]]
    needs = np.unique(sources[sources >= references])
    numbers, origins = np.full(len(starts), ITSELF), np.full(len(starts), OWN + LEAD)
    numbers[~is_own] = FIRST_NEED + np.where(sources < references, len(needs) + sources, needs.searchsorted(sources))
    origins[~is_own] = excerpts.starts[owners[~is_own]] - excerpts.positions[owners[~is_own]]
    places = copies.starts + diagonals
    stated = numbers << POSITION_BITS | (np.where(places < 0, ~places, places) - origins) // separated.unit

    bridged = ranges(copies.starts, bridges)
    copied = _bases_at(excerpts.text, separated.text.packed, bridged + diagonals.repeat(bridges))
    edits = separated.symbols[bridged - LEAD] ^ copied
    rows = _with_literals(separated, copies, np.where(places < 0, ~stated, stated), bridges)
    return Script(*rows, edits, *case_stretches(separated.text, copies, excerpts.case)), needs.tolist()


def _with_literals(
    separated: Separated, copies: Matches, places: Int64s, bridges: Int64s
) -> tuple[Int64s, Int64s, Int64s]:
    """Return the starts, places and edit starts of all rows. A row of literals has the place 0 until it is written."""
    edges = np.concatenate([[LEAD], np.stack([copies.starts, copies.ends], axis=1).reshape(-1), [0]]) - LEAD
    edges[-1] = separated.text.size
    lengths = np.diff(edges) // separated.unit
    columns = np.zeros((2, len(lengths)), np.int64)
    columns[:, 1::2] = places, bridges
    is_kept = lengths > 0
    return offsets_of(lengths[is_kept]), columns[0][is_kept], offsets_of(columns[1][is_kept])


def _bases_at(pool: Bytes, own: Bytes, places: Int64s) -> Bytes:
    forward = np.where(places < 0, ~places, places)
    is_own, packed = forward >= OWN, np.empty(len(places), np.uint8)
    packed[is_own], packed[~is_own] = own[forward[is_own] - OWN >> 2], pool[forward[~is_own] >> 2]
    return (packed >> 2 * (forward & 3) & 3 ^ 3 * (places < 0)).astype(np.uint8)
