"""Aligns reads to stretches of a text, by extending their anchors.

From each difference, a wavefront finds the fewest edits that lead to the next run of matches. So the work follows the
errors, and not the length. Edits are always found in the text's direction, so reads of both strands spell a difference
alike.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.edits.chains import Anchors, chained_anchors
from goby_codecs.edits.seeds import SeedIndex
from goby_codecs.edits.text import PackedText, base_at, match_length
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper, kernel

READ_START, READ_END, TEXT_START, TEXT_END, REVERSE, FIRST_EDIT, END_EDIT = range(7)
"""The columns of a stretch. The reads are counted end to end."""

# An edit is a position in the text, above a code. Codes below SUBSTITUTION insert a base before the position: four
# times the number of those already inserted there, plus the base. The four from SUBSTITUTION give the new base.
CODE_BITS = 8
CODE_MASK = (1 << CODE_BITS) - 1
SUBSTITUTION, DELETION = 240, 244

_MOST_EDITS = 32
"""Between two runs of matches."""
_LEAST_RUN = 10
# Where errors are dense, a short run will do once many edits have got further than they would in unrelated bases.
_MANY_EDITS, _SHORT_RUN, _CHANCE_BASES = 16, 5, 3
_MIDDLE = _MOST_EDITS + 2
_WIDTH = 2 * _MIDDLE + 1
_UNREACHED = -(1 << 40)
# About what each takes to store, in bits.
_BASE_COST, _EDIT_COST, _STRETCH_COST = 2, 6, 80


class Alignment(NamedTuple):
    stretches: Int64Matrix
    """In the order of the reads' bases. None overlaps another there."""
    edits: Int64s


class _Texts(NamedTuple):
    reads: Bytes
    bounds: Int64s
    text: Bytes
    size: int


def align(text: PackedText, index: SeedIndex, reads: PackedText, bounds: Int64s) -> Alignment:
    return extend(text, reads, bounds, chained_anchors(index, reads, bounds))


def extend(text: PackedText, reads: PackedText, bounds: Int64s, anchors: Anchors) -> Alignment:
    """The anchors lie within their reads and the text. They come by read, the most trusted first."""
    stretches = np.empty((min(len(anchors.rows), reads.size * _BASE_COST // _STRETCH_COST), END_EDIT + 1), np.int64)
    edits = np.empty(reads.size * _BASE_COST // _EDIT_COST + 2 * _MOST_EDITS, np.int64)
    waves = np.empty((_MOST_EDITS + 1) * _WIDTH, np.int64)
    count = _align(_Texts(reads.data, bounds, text.data, text.size), anchors, waves, Alignment(stretches, edits))
    used = int(stretches[count - 1, END_EDIT]) if count else 0
    return Alignment(stretches[np.argsort(stretches[:count, READ_START])], edits[:used])


@helper
def _spread(texts: _Texts, place: int, position: int, room: int, text_room: int, waves: Int64s) -> tuple[int, int]:
    """Return the edits that lead to a run of matches or to the read's end, and the cell of `waves` where they do.

    A cell has the most bases of the read that so many edits can pass, on a diagonal. No edits means failure.
    """
    for diagonal in range(-2, 3):
        store(waves, _MIDDLE + diagonal, _UNREACHED if diagonal else 0)
    for edits in range(1, _MOST_EDITS + 1):
        middle, best, furthest = edits * _WIDTH + _MIDDLE, 0, 0
        for side in range(edits + 1, edits + 3):
            store(waves, middle - side, _UNREACHED)
            store(waves, middle + side, _UNREACHED)
        for diagonal in range(-edits, edits + 1):
            before = middle - _WIDTH + diagonal
            passed = max(load(waves, before) + 1, load(waves, before + 1) + 1, load(waves, before - 1))
            most = min(room, text_room - diagonal) - passed
            if passed < 0 or most < 0:
                passed = _UNREACHED
            else:
                run = match_length(texts.reads, place + passed, texts.text, position + passed + diagonal, most)
                passed += run
                is_ahead = edits >= _MANY_EDITS and run >= _SHORT_RUN and passed >= _CHANCE_BASES * edits + _MANY_EDITS
                if (run >= _LEAST_RUN + edits // 4 or is_ahead or passed == room) and 2 * passed + diagonal > furthest:
                    best, furthest = middle + diagonal, 2 * passed + diagonal
            store(waves, middle + diagonal, passed)
        if best:
            is_chance = load(waves, best) == room and 3 * (edits - 1) > room
            return 0 if is_chance else edits, best
    return 0, 0


@helper
def _trace(reads: Bytes, place: int, position: int, waves: Int64s, cell: int, edits: Int64s, first: int) -> None:
    """Write the edits that lead to a cell."""
    count = cell // _WIDTH
    for edit in range(first + count - 1, first - 1, -1):
        cell -= _WIDTH
        substituted, inserted, deleted = load(waves, cell) + 1, load(waves, cell + 1) + 1, load(waves, cell - 1)
        code = SUBSTITUTION
        if substituted < max(inserted, deleted):
            cell, code = (cell + 1, 0) if inserted >= deleted else (cell - 1, DELETION)
        passed = load(waves, cell)
        code += 0 if code == DELETION else base_at(reads, place + passed)
        store(edits, edit, position + passed + cell % _WIDTH - _MIDDLE << CODE_BITS | code)
    for edit in range(first + 1, first + count):
        before, own = load(edits, edit - 1), load(edits, edit)
        if before >> CODE_BITS == own >> CODE_BITS and own & CODE_MASK < SUBSTITUTION:
            store(edits, edit, (before & -4) + 4 + (own & 3))


@kernel
def _align(texts: _Texts, anchors: Anchors, waves: Int64s, out: Alignment) -> int:
    """Each anchor that no stretch covers yet is followed back to a start, and from there to an end."""
    stretches, count, first, used = out.stretches, 0, 0, 0
    for anchor in range(len(anchors.rows)):
        row, place, position = load(anchors.rows, anchor), load(anchors.places, anchor), load(anchors.positions, anchor)
        if anchor and row != load(anchors.rows, anchor - 1):
            first = count
        is_reverse, at = place < 0, place ^ place >> 63
        low, high = load(texts.bounds, row), load(texts.bounds, row + 1)
        for other in range(count - 1, first - 1, -1):
            if stretches[other, READ_END] <= at:
                low = max(low, stretches[other, READ_END])
            else:
                high = min(high, stretches[other, READ_START])
                if high <= at:
                    break
        if high <= at or (high - low) * _BASE_COST < _STRETCH_COST:
            continue
        if is_reverse:
            low, high = -high, -low
        start = text_start = end_edit = 0
        for forward in range(2):
            place, position = -place, -position
            limit, text_limit = (high, texts.size) if forward else (-low, 0)
            start, text_start, end_edit = place, position, used
            most = min(limit - place, text_limit - position)
            run = match_length(texts.reads, place, texts.text, position, most)
            place, position = place + run, position + run
            while place < limit and position < text_limit and end_edit + _MOST_EDITS <= len(out.edits):
                edits, cell = _spread(texts, place, position, limit - place, text_limit - position, waves)
                if not edits:
                    break
                if forward:
                    _trace(texts.reads, place, position, waves, cell, out.edits, end_edit)
                    end_edit += edits
                place, position = place + load(waves, cell), position + load(waves, cell) + cell % _WIDTH - _MIDDLE
        if (place - start) * _BASE_COST >= _STRETCH_COST + (end_edit - used) * _EDIT_COST:
            stretches[count, READ_START], stretches[count, READ_END] = (
                (-place, -start) if is_reverse else (start, place)
            )
            stretches[count, TEXT_START], stretches[count, TEXT_END] = text_start, position
            stretches[count, REVERSE] = int(is_reverse)
            stretches[count, FIRST_EDIT], stretches[count, END_EDIT] = used, end_edit
            count, used = count + 1, end_edit
    return count
