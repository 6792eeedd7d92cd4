"""A chunk's script: the rows that make its text, each a copy from some source. spec/collections.md defines it.

A place has its source's number above the position. A negative place p reads the other strand, from ~p down.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from goby_codecs.entropy import arithmetic
from goby_codecs.entropy.arithmetic import Coder, code_bit, code_raw
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py import limits
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int32s, Int64s
from goby_py.kernels.intrinsics import bit_length, load, store
from goby_py.kernels.jit import helper, kernel

POSITION_BITS = 40
POSITION = (1 << POSITION_BITS) - 1
LITERALS, ITSELF, FIRST_NEED = range(3)
"""The numbers of sources. The entries of the header's references follow the needs."""
MOST_SOURCES = 1 << 20

RECENT = 32
LONGEST_BRIDGE = 32
UPPER, LOWER, AS_COPIED = range(3)

_LITERAL, _BRIDGED, _SHIFTED, _INSERTED, _OLDER, _NEW = range(6)
_FARTHEST_SHIFT_BITS = 12

# A context has a tree for a number's bit length, and then one for the leading bits of each length.
_TREE = 64
_CONTEXT = _TREE * 16
_SHORT_BITS = 6
_LEVELS = 8
_KINDS, _BRIDGES, _EDITS, _SHIFTS, _SLOTS, _SOURCES, _POSITIONS, _LITERAL_LENGTHS = 0, 12, 13, 17, 19, 20, 21, 23
_CASES, _CASE_LENGTHS, _LENGTHS = 24, 27, 30
_CONTEXTS = _LENGTHS + 2 * _LEVELS
_MOST_COUNT = 255
_STEPS = (65536 // (np.arange(_MOST_COUNT + 1) + 2)).astype(np.int32)
_LEAST_PROBABILITY = 32
_ARRAY_BYTES = 200


class Script(NamedTuple):
    starts: Int64s
    """By row; then the size of the text."""
    places: Int64s
    edit_starts: Int64s
    """By row, and then the end: its first bases are changed by this stretch of `edits`."""
    edits: Bytes
    case_ends: Int64s
    cases: Bytes
    """By stretch of the text. Past the last it is in upper case."""

    @classmethod
    def of_literals(cls, size: int) -> Self:
        starts, none = np.unique([0, size]), np.zeros(0, np.uint8)
        return cls(starts, 0 * starts[1:], 0 * starts, none, starts[:0], none)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def memory(self) -> int:
        return sum(part.nbytes + _ARRAY_BYTES for part in self)

    @property
    def literal_count(self) -> int:
        return _count_literals(self.starts, self.places)


@kernel
def _count_literals(starts: Int64s, places: Int64s) -> int:
    count = 0
    for row in range(len(places)):
        count += (load(starts, row + 1) - load(starts, row)) * (load(places, row) >> POSITION_BITS == LITERALS)
    return count


def write_script(sink: Sink, script: Script) -> None:
    for count in (script.size, len(script.places), len(script.edits), len(script.cases)):
        sink.number(count)
    capacity = 8 * (len(script.places) + len(script.cases)) + len(script.edits)
    sink.blob(arithmetic.encode(partial(_run, script), capacity)[0])


def read_script(cursor: Cursor, known: Script | None = None) -> Script:
    """`known` is what the same bytes gave before."""
    size = cursor.number(limits.CHUNK_BYTES, "a number of bases")
    rows, edits, cases = (cursor.number(min(size, limits.COLUMN_ITEMS), "a count in a script") for _ in range(3))
    data = cursor.blob()
    if known is not None:
        return known
    starts, places, edit_starts, case_ends = (np.zeros(count, np.int64) for count in (rows + 1, rows, rows + 1, cases))
    script = Script(starts, places, edit_starts, np.zeros(edits, np.uint8), case_ends, np.zeros(cases, np.uint8))
    starts[-1] = size
    is_sound = _run(script, arithmetic.decoder(data))
    if not is_sound or (starts[0], starts[-1], edit_starts[-1]) != (0, size, edits):
        raise DamagedArchiveError("the rows of a script do not make its text", "structure")
    return script


def _run(script: Script, coder: Coder) -> bool:
    counters = np.full(_CONTEXTS * _CONTEXT, 1 << 23, np.int32)
    return _code(coder, counters, np.zeros(RECENT, np.int64), script)


@helper
def nearest(recent: Int64s, diagonal: int) -> int:
    """Return the slot that is cheapest to shift from, or RECENT if all are far."""
    best, least = RECENT, 2 * _FARTHEST_SHIFT_BITS
    for slot in range(RECENT):
        cost = 2 * bit_length(abs(diagonal - load(recent, slot))) + 5 * (slot > 0)
        if cost < least:
            best, least = slot, cost
            if cost <= 5:
                break
    return best


@helper
def move_to_front(recent: Int64s, slot: int, diagonal: int) -> None:
    for place in range(min(slot, RECENT - 1), 0, -1):
        store(recent, place, load(recent, place - 1))
    store(recent, 0, diagonal)


@helper
def _bits(coder: Coder, counters: Int32s, tree: int, count: int, value: int) -> int:
    """A counter holds the probability of a one above the number of its updates."""
    node = 1
    for shift in range(count - 1, -1, -1):
        counter = load(counters, tree + node)
        probability, updates = counter >> 8, counter & _MOST_COUNT
        bit = code_bit(coder, min(max(probability, _LEAST_PROBABILITY), 65536 - _LEAST_PROBABILITY), value >> shift & 1)
        probability += (65535 * bit - probability) * load(_STEPS, updates) >> 16
        store(counters, tree + node, probability << 8 | min(updates + 1, _MOST_COUNT))
        node = node << 1 | bit
    return node - (1 << count)


@helper
def _number(coder: Coder, counters: Int32s, context: int, value: int) -> int:
    tree = context * _CONTEXT
    length = _bits(coder, counters, tree, 4, min(bit_length(value), 15))
    if length == 15:
        length += _bits(coder, counters, tree + _TREE // 2, 5, bit_length(value) - 15)
    if length < 2:
        return length
    modelled = length - 1 if length <= _SHORT_BITS else 1
    raw = length - 1 - modelled
    high = _bits(coder, counters, tree + _TREE * min(length, 15), modelled, value >> raw)
    return (1 << modelled | high) << raw | code_raw(coder, raw, value)


@helper
def _kind_of(script: Script, recent: Int64s, row: int, inserted: int) -> tuple[int, int]:
    """Return how an encoder states a row's place, and the slot."""
    place = load(script.places, row)
    if place >> POSITION_BITS == LITERALS:
        return _LITERAL, 0
    diagonal = place - load(script.starts, row)
    if load(script.edit_starts, row + 1) > load(script.edit_starts, row):
        return _BRIDGED, 0
    if inserted and diagonal == load(recent, 0) - inserted:
        return _INSERTED, 0
    slot = nearest(recent, diagonal)
    return _NEW if slot == RECENT else _OLDER if slot else _SHIFTED, slot


@helper
def _code_bridge(coder: Coder, counters: Int32s, script: Script, row: int) -> int:
    """Return its length, or -1 if `edits` has no room for it."""
    first = load(script.edit_starts, row)
    length = 1 + _number(coder, counters, _BRIDGES, max(load(script.edit_starts, row + 1) - first - 1, 0))
    if length > min(LONGEST_BRIDGE, len(script.edits) - first):
        return -1
    for at in range(length):
        context = 0 if length == 1 else 1 if at in (0, length - 1) else 2 + (at % 3 == 0)
        edit = _bits(coder, counters, (_EDITS + context) * _CONTEXT, 2, load(script.edits, first + at))
        store(script.edits, first + at, edit)
    return length


@helper
def _code_place(coder: Coder, counters: Int32s, place: int) -> int:
    """Return zero, which is a place of the literals, if it is out of range."""
    forward = place ^ place >> 63
    source = _number(coder, counters, _SOURCES, (forward >> POSITION_BITS) * 2 + (place < 0))
    position = _number(coder, counters, _POSITIONS + (source >> 1 == ITSELF), forward & POSITION)
    if source >= 2 * MOST_SOURCES or position > POSITION:
        return 0
    return (source >> 1 << POSITION_BITS | position) ^ -(source & 1)


@helper
def _code_cases(coder: Coder, counters: Int32s, script: Script, size: int) -> bool:
    at, case = 0, UPPER
    for row in range(len(script.cases)):
        case = _bits(coder, counters, (_CASES + case) * _CONTEXT, 2, load(script.cases, row))
        if case > AS_COPIED:
            return False
        at += 1 + _number(coder, counters, _CASE_LENGTHS + case, max(load(script.case_ends, row) - at - 1, 0))
        if at > size:
            return False
        script.cases[row], script.case_ends[row] = case, at
    return True


@kernel
def _code(coder: Coder, counters: Int32s, recent: Int64s, script: Script) -> bool:
    """Return whether the script is sound, as far as can be told without its sources."""
    size = load(script.starts, len(script.places))
    kind = literals = inserted = level = 0
    for row in range(len(script.places)):
        start, place, bridge = load(script.starts, row), load(script.places, row), 0
        wanted, slot = (0, 0) if coder.decoding else _kind_of(script, recent, row, inserted)
        kind = _bits(coder, counters, (_KINDS + 2 * kind + (level >= 16 * 7)) * _CONTEXT, 3, wanted)
        diagonal, context = load(recent, 0) - inserted * (kind == _INSERTED), _LITERAL_LENGTHS
        if kind > _NEW:
            return False
        if kind == _BRIDGED:
            bridge = _code_bridge(coder, counters, script, row)
        elif kind == _NEW:
            slot, diagonal = RECENT, _code_place(coder, counters, place) - start
        elif kind in (_SHIFTED, _OLDER):
            slot = 1 + _number(coder, counters, _SLOTS, max(slot - 1, 0)) if kind == _OLDER else 0
            if slot >= RECENT:
                return False
            shift = 0 if coder.decoding else place - start - load(recent, slot)
            shift = _number(coder, counters, _SHIFTS + (slot > 0), shift << 1 ^ shift >> 63)
            diagonal = load(recent, slot) + (shift >> 1 ^ -(shift & 1))
        if kind != _LITERAL:
            move_to_front(recent, slot, diagonal)
            context = _LENGTHS + 2 * min(max((level >> 4) - 3, 0), _LEVELS - 1) + (kind >= _OLDER)
        length = 1 + _number(coder, counters, context, max(load(script.starts, row + 1) - start - bridge - 1, 0))
        if kind == _LITERAL:
            place, literals, inserted = literals, literals + length, length
        else:
            place, inserted, level = start + diagonal, 0, level + (16 * bit_length(length) - level >> 2)
            if (place ^ place >> 63) >> POSITION_BITS == LITERALS:
                return False
        if bridge < 0 or start + bridge + length > size:
            return False
        script.starts[row + 1], script.places[row] = start + bridge + length, place
        script.edit_starts[row + 1] = load(script.edit_starts, row) + bridge
    return _code_cases(coder, counters, script, size)
