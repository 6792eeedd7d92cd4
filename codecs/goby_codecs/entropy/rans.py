"""Static rANS for bulk bytes, with a context per byte.

Lanes take turns on one stream of 16-bit words, and a kernel steps eight of them at once. Where contexts
look back, each lane is a stretch of the bytes; elsewhere the bytes are dealt out to the lanes in turn. A
byte that its table lacks is escaped, so tables trained on one chunk can code any other.
"""

from typing import NamedTuple

import numpy as np

from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int32s, Int64Matrix, Int64s, UInt16s, UInt32s, as_bytes
from goby_py.kernels.intrinsics import count_ones, load, prefetch, read32, store
from goby_py.kernels.jit import helper, kernel
from goby_py.kernels.lanes import (
    WIDTH,
    Lanes,
    below,
    blend,
    larger,
    load_lanes,
    look_up,
    mask_bits,
    permute,
    rough_quotient,
    store_lanes,
)

HISTORY = 3
"""The bytes before a byte that its context may use."""
PRECISION_CODES = {10: 0, 11: 1, 12: 2}
"""By precision: its code in a recipe."""
PRECISIONS = tuple(PRECISION_CODES)
"""A table has two to this power of slots. The last is the escape, and the frequencies add up to the others."""

LANE_CODES = {8: 0, 16: 1, 32: 2}
"""By number of lanes: its code in a recipe."""
LANE_COUNTS = tuple(LANE_CODES)
"""More lanes hide the latency of the table look-ups, but each adds a state of 4 bytes to the output."""

_MANY_LANES = LANE_COUNTS[-1]
_BYTES_PER_LANE = 1 << 12
_TURNS_PER_TILE, _TURNS_PER_LINE = 128, 32
_BYTES_PER_BLOCK = 1 << 17
"""An encoder takes this many at a time, so that its own arrays stay in the cache."""
_LOWEST_STATE = 1 << 15
_STATE_BITS = 31

# By a mask of the lanes that move a word: each lane's word among those moved; and their lanes, put last.
_MASKS = np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1
_WORD_OF_LANE = (_MASKS.cumsum(axis=1) - _MASKS).astype(np.uint32).reshape(-1)
_LANE_OF_WORD = np.argsort(_MASKS, axis=1, kind="stable").astype(np.uint32).reshape(-1)


class Contexts(NamedTuple):
    """A byte's context number is the sum of two parts."""

    side: UInt16s
    """By byte: the part that does not depend on the bytes before it."""
    past: UInt16s
    """By the previous byte, then by the larger of the two before that. Empty if those do not count."""
    table_of: Bytes
    """By context number. Empty if `past` is: then `side` holds the numbers of tables."""


class Entries(NamedTuple):
    """The frequency tables, laid out for encoding or for decoding."""

    values: UInt32s
    bits: int


class _Lanes(NamedTuple):
    number: int
    length: int
    head: int
    """The bytes at the start of each lane that are stored as they are, as are those after the last lane."""

    @classmethod
    def of(cls, contexts: Contexts, count: int) -> "_Lanes":
        length = len(contexts.side) // count
        return cls(count, length, min(HISTORY, length) if len(contexts.past) else 0)

    def stored_places(self, size: int) -> list[int]:
        heads = [lane * self.length + at for lane in range(self.number) for at in range(self.head)]
        return heads + list(range(self.number * self.length, size))


def encoding_entries(frequencies: Int64Matrix, bits: int) -> Entries:
    """Return, by table and byte, `frequency << 16 | first slot`."""
    starts = frequencies.cumsum(axis=1) - frequencies
    values = np.where(frequencies > 0, frequencies << 16 | starts, 1 << 16 | (1 << bits) - 1)
    return Entries(values.astype(np.uint32).reshape(-1), bits)


def decoding_entries(frequencies: Int64Matrix, bits: int) -> Entries:
    """Return, by table and slot, `frequency << 20 | the slot's place among those of its byte << 8 | byte`."""
    entries = Entries(np.empty(len(frequencies) << bits, np.uint32), bits)
    _fill_slots(frequencies.reshape(-1), entries)
    return entries


@kernel
def _fill_slots(frequencies: Int64s, entries: Entries) -> None:
    for table in range(len(frequencies) >> 8):
        at = table << entries.bits
        for symbol in range(256):
            frequency = load(frequencies, table << 8 | symbol)
            for place in range(frequency):
                store(entries.values, at + place, frequency << 20 | place << 8 | symbol)
            at += frequency
        store(entries.values, at, 1 << 20)


def lanes_for(size: int) -> int:
    return max(count for count in LANE_COUNTS if count == WIDTH or count * _BYTES_PER_LANE <= size)


def encode(data: Bytes, contexts: Contexts, entries: Entries, lane_count: int) -> bytes:
    lanes = _Lanes.of(contexts, lane_count)
    size = lanes.number * (lanes.length - lanes.head)
    room = min(size, _BYTES_PER_BLOCK)
    words, escapes = np.empty(room + WIDTH, np.uint16), np.empty(room + 1, np.uint8)
    states, all_words, all_escapes = np.full(lanes.number, _LOWEST_STATE, np.uint32), [], []
    for end in range(size, 0, -_BYTES_PER_BLOCK):
        start = max(end - _BYTES_PER_BLOCK, 0)
        symbols, tables = data[start:end], contexts.side[start:end]
        if len(contexts.past):
            symbols, tables = np.empty_like(symbols), np.empty_like(tables)
            _deal(data, contexts, lanes, lanes.head + start // lanes.number, symbols, tables)
        first, escaped = _encode_turns(symbols, tables, entries, states, words, escapes)
        all_words.append(words[first:].tobytes())
        all_escapes.append(escapes[:escaped].tobytes())
    return b"".join((data[lanes.stored_places(len(data))].data, states.data, *reversed(all_words), *all_escapes))


def decode(coded: Buffer, contexts: Contexts, entries: Entries, lane_count: int) -> Bytes:
    lanes, data = _Lanes.of(contexts, lane_count), np.empty(len(contexts.side), np.uint8)
    places, whole = lanes.stored_places(len(data)), as_bytes(coded)
    start = len(places) + 4 * lanes.number
    if len(whole) >= start:
        data[places] = whole[: len(places)]
        work, rest = np.empty(4 * _MANY_LANES, np.uint32), whole[start:]
        states = work[: lanes.number]
        states.view(np.uint8)[:] = whole[len(places) : start]
        words = np.zeros(len(rest) // 2 + lanes.number + 1, np.uint16)
        words.view(np.uint8)[: len(rest)] = rest
        if states.max() >> _STATE_BITS == 0:
            if len(contexts.past):
                used = _decode_stretches(words, rest, contexts, lanes, entries, work, data)
            else:
                used = _decode_dealt(words, rest, contexts.side, entries, states, data)
            if used == len(rest) and (states == _LOWEST_STATE).all():
                return data
    raise DamagedArchiveError("the rANS data does not end in its starting state", "coded-data")


def count_symbols(data: Bytes, contexts: Contexts, size: int, ranks: Bytes) -> Int64Matrix:
    """Return how often each byte, by its rank, occurs in each of `size` contexts."""
    counts = np.zeros((size, int(ranks.max()) + 1), np.int32)
    _count_symbols(data, contexts, ranks, counts.shape[1], counts.reshape(-1))
    return counts.astype(np.int64)


@helper
def _past(contexts: Contexts, history: int) -> int:
    """`history` has the three bytes before one, the oldest lowest."""
    return load(contexts.past, history >> 8 & 0xFF00 | max(history & 0xFF, history >> 8 & 0xFF))


@kernel
def _count_symbols(data: Bytes, contexts: Contexts, ranks: Bytes, width: int, counts: Int32s) -> None:
    for at in range(HISTORY, len(data)):
        context = load(contexts.side, at) + (_past(contexts, read32(data, at - HISTORY)) if len(contexts.past) else 0)
        cell = context * width + load(ranks, load(data, at))
        store(counts, cell, load(counts, cell) + 1)


@kernel
def _deal(data: Bytes, contexts: Contexts, lanes: _Lanes, turn: int, symbols: Bytes, tables: UInt16s) -> None:
    """Put the bytes from `turn` on, and their tables, in the order of their turns."""
    end = turn + len(symbols) // lanes.number
    for first in range(turn, end, _TURNS_PER_TILE):
        for lane in range(lanes.number):
            start, to = lane * lanes.length, (first - turn) * lanes.number + lane
            for coming in range(start + first + _TURNS_PER_TILE, start + first + 2 * _TURNS_PER_TILE, _TURNS_PER_LINE):
                prefetch(contexts.side, coming)
                prefetch(data, coming)
            for at in range(start + first, start + min(first + _TURNS_PER_TILE, end)):
                history = read32(data, at - HISTORY)
                store(symbols, to, history >> 24)
                store(tables, to, load(contexts.table_of, load(contexts.side, at) + _past(contexts, history)))
                to += lanes.number


@helper
def _escaped(slots: Lanes, bits: int) -> int:
    return mask_bits((slots & (1 << bits) - 1) + 1 << 31 - bits)


@helper
def _entries_of_bytes(entries: Entries, tables: UInt16s, symbols: Bytes, at: int) -> Lanes:
    return look_up(entries.values, load_lanes(tables, at) << 8 | load_lanes(symbols, at))


@helper
def _entries_of_slots(entries: Entries, tables: UInt16s, states: UInt32s, at: int) -> Lanes:
    slots = load_lanes(states, at & len(states) - 1) & (1 << entries.bits) - 1
    return look_up(entries.values, load_lanes(tables, at) << entries.bits | slots)


@kernel
def _encode_turns(
    symbols: Bytes, tables: UInt16s, entries: Entries, states: UInt32s, words: UInt16s, escapes: Bytes
) -> tuple[int, int]:
    """Code the bytes from the last, filling `words` from its end. Return where they start, and the bytes escaped."""
    end, count, last_lane = len(words), 0, len(states) - 1
    if not len(symbols):
        return end, count
    # Each look-up starts a step early, so that it overlaps the arithmetic of the step before.
    coming = _entries_of_bytes(entries, tables, symbols, len(symbols) - WIDTH)
    for at in range(len(symbols) - WIDTH, -1, -WIDTH):
        entry, coming = coming, _entries_of_bytes(entries, tables, symbols, max(at - WIDTH, 0))
        state, frequency = load_lanes(states, at & last_lane), entry >> 16
        full = below((frequency << _STATE_BITS - entries.bits) - 1, state)
        store_lanes(words, end - WIDTH, permute(state, load_lanes(_LANE_OF_WORD, WIDTH * mask_bits(full))))
        end -= count_ones(mask_bits(full))
        state = blend(full, state >> 16, state)
        quotient = rough_quotient(state, frequency)
        rest, room = state - quotient * frequency, (frequency ^ (1 << entries.bits) - 1) + 1
        state = state + (entry & 0xFFFF) + quotient * room
        # The rest is negative if the quotient is one too many, and reaches the frequency if it is one too few.
        state = blend(rest, state - room, blend(rest - frequency, state, state + room))
        store_lanes(states, at & last_lane, state)
        if _escaped(entry, entries.bits):
            for lane in range(WIDTH - 1, -1, -1):
                store(escapes, count, load(symbols, at + lane))
                count += _escaped(entry, entries.bits) >> lane & 1
    return end, count


@helper
def _advance(states: UInt32s, first: int, state: Lanes, entry: Lanes, bits: int, words: UInt16s, word: int) -> int:
    """Take a byte out of each of the lanes from `first`. Return the place of the next word."""
    state = (entry >> 20) * (state >> bits) + (entry >> 8 & 0xFFF)
    empty = state - _LOWEST_STATE
    taken = permute(load_lanes(words, word), load_lanes(_WORD_OF_LANE, WIDTH * mask_bits(empty)))
    store_lanes(states, first, blend(empty, state << 16 | taken, state))
    return word + count_ones(mask_bits(empty))


@helper
def _get_escapes(escaped: int, data: Bytes, at: int, step: int, coded: Bytes, count: int) -> int:
    for lane in range(WIDTH):
        if escaped >> lane & 1:
            count += 1
            store(data, at + lane * step, load(coded, len(coded) - count) if count <= len(coded) else 0)
    return count


@kernel
def _decode_dealt(words: UInt16s, coded: Bytes, tables: UInt16s, entries: Entries, states: UInt32s, data: Bytes) -> int:
    """This and the next return the bytes used: words from the start of `coded`, and escaped bytes from its end."""
    word, count, last_lane = 0, 0, len(states) - 1
    end = len(data) & ~last_lane
    if not end:
        return 0
    coming = _entries_of_slots(entries, tables, states, 0)
    for at in range(0, end, WIDTH):
        if 2 * word > len(coded):
            break
        state = load_lanes(states, at & last_lane)
        # A look-up can start a step early only if that step is in other lanes.
        entry = coming if len(states) > WIDTH else _entries_of_slots(entries, tables, states, at)
        coming = _entries_of_slots(entries, tables, states, min(at + WIDTH, end - WIDTH))
        word = _advance(states, at & last_lane, state, entry, entries.bits, words, word)
        store_lanes(data, at, entry)
        if _escaped(state, entries.bits):
            count = _get_escapes(_escaped(state, entries.bits), data, at, 1, coded, count)
    return 2 * word + count


@kernel
def _decode_stretches(
    words: UInt16s, coded: Bytes, contexts: Contexts, lanes: _Lanes, entries: Entries, work: UInt32s, data: Bytes
) -> int:
    """`work` has the states, then room for three more numbers per lane. Short loops let the look-ups overlap."""
    word, count, step = 0, 0, lanes.length
    histories, cells, found = _MANY_LANES, 2 * _MANY_LANES, 3 * _MANY_LANES
    for lane in range(lanes.number if step > HISTORY else 0):
        history = read32(data, lane * step) & 0xFFFFFF
        store(work, histories + lane, history)
        store(work, cells + lane, history >> 8 & 0xFF00 | max(history & 0xFF, history >> 8 & 0xFF))
    for turn in range(lanes.head, step):
        if 2 * word > len(coded):
            break
        # The processor cannot follow so many streams by itself, so each turn fetches ahead for one lane.
        coming = (turn & lanes.number - 1) * step + turn + 3 * _TURNS_PER_LINE
        prefetch(contexts.side, coming)
        prefetch(data, coming + 2 * _TURNS_PER_LINE)
        for lane in range(lanes.number):
            context = load(contexts.side, lane * step + turn) + load(contexts.past, load(work, cells + lane))
            store(work, cells + lane, load(contexts.table_of, context))
        for lane in range(lanes.number):
            slot = load(work, cells + lane) << entries.bits | load(work, lane) & (1 << entries.bits) - 1
            entry = load(entries.values, slot)
            store(work, found + lane, entry)
            store(data, lane * step + turn, entry)
        for first in range(0, lanes.number, WIDTH):
            state, newest = load_lanes(work, first), load_lanes(work, found + first)
            word = _advance(work, first, state, newest, entries.bits, words, word)
            if _escaped(state, entries.bits):
                count = _get_escapes(_escaped(state, entries.bits), data, first * step + turn, step, coded, count)
                for lane in range(first, first + WIDTH):
                    store(work, found + lane, load(data, lane * step + turn))
                newest = load_lanes(work, found + first)
            older, newest = load_lanes(work, histories + first) >> 8, newest & 0xFF
            store_lanes(work, histories + first, older | newest << 16)
            store_lanes(work, cells + first, newest << 8 | larger(older & 0xFF, older >> 8))
    return 2 * word + count
