"""Static rANS for bulk bytes, with a context per byte.

The bytes are cut into four equal lanes that take turns on one stream of 16-bit words, so the
processor overlaps their table look-ups. The first three bytes of each lane, and up to three at the
end, are stored as they are. A byte that its table lacks is escaped, so tables trained on one chunk
can code any other.
"""

from typing import NamedTuple

import numpy as np

from goby_py.arrays import Buffer, Bytes, Int32s, Int64Matrix, Int64s, UInt16s, UInt32s, as_bytes
from goby_py.errors import DamagedArchiveError
from goby_py.intrinsics import choose, load, read16, store, write16
from goby_py.jit import helper, kernel

LANES = 4
HISTORY = 3
SCALE_BITS = 12
ESCAPE_SLOT = (1 << SCALE_BITS) - 1
"""The last slot of every table. The frequencies of the bytes add up to the slots before it."""

_LOWEST_STATE = 1 << 15
_STATE_BITS = 31
# Dividing by a frequency is a multiplication and this shift, which is exact for every state.
_RECIPROCAL_BITS = 43
_MOST_BYTES_PER_TURN = 4 * LANES


class Contexts(NamedTuple):
    """A byte's context number is the sum of three parts."""

    side: UInt16s
    """By byte: the part that does not depend on the bytes before it."""
    near: Int32s
    """By the previous byte."""
    far: Int32s
    """By the larger of the two bytes before that."""
    depth: int
    """How many of the bytes before count: 0, 1 or HISTORY."""


class EncodingTables(NamedTuple):
    table_of: Bytes
    """By context number."""
    entries: Int64s
    """By table and byte, two numbers: the reciprocal, and the frequency above the first slot."""


class DecodingTables(NamedTuple):
    table_of: Bytes
    symbols: Bytes
    """By table and slot."""
    entries: UInt32s
    """By table and byte: the frequency above the first slot."""


def _entries(frequencies: Int64Matrix) -> Int64Matrix:
    starts = frequencies.cumsum(axis=1) - frequencies
    return np.where(frequencies > 0, frequencies << 16 | starts, 1 << 16 | ESCAPE_SLOT)


def encoding_tables(table_of: Bytes, frequencies: Int64Matrix) -> EncodingTables:
    reciprocals = (1 << _RECIPROCAL_BITS) // np.maximum(frequencies, 1) + 1
    return EncodingTables(table_of, np.stack([reciprocals, _entries(frequencies)], axis=2).reshape(-1))


def decoding_tables(table_of: Bytes, frequencies: Int64Matrix) -> DecodingTables:
    slots = frequencies.copy()
    slots[:, -1] += 1
    symbols = np.tile(np.arange(256, dtype=np.uint8), len(slots)).repeat(slots.reshape(-1))
    return DecodingTables(table_of, symbols, _entries(frequencies).astype(np.uint32).reshape(-1))


def _stored_places(size: int) -> list[int]:
    lane = size // LANES
    heads = [number * lane + at for number in range(LANES) for at in range(min(HISTORY, lane))]
    return heads + list(range(LANES * lane, size))


def encode(data: Bytes, contexts: Contexts, tables: EncodingTables) -> bytes:
    out, states = np.empty(4 * len(data) + 2, np.uint8), np.empty(LANES, np.uint32)
    start = _encode_lanes(data, contexts, tables, states, out)
    return b"".join((data[_stored_places(len(data))].data, states.data, out[start:].data))


def decode(coded: Buffer, contexts: Contexts, tables: DecodingTables) -> Bytes:
    data = np.empty(len(contexts.side), np.uint8)
    places = _stored_places(len(data))
    start = len(places) + 4 * LANES
    padded = as_bytes(b"".join((coded, bytes(start + _MOST_BYTES_PER_TURN))))
    data[places] = padded[: len(places)]
    states = padded[len(places) : start].copy().view(np.uint32)
    end = _decode_lanes(padded, start, contexts, tables, states, data)
    if end != len(coded) or (states != _LOWEST_STATE).any():
        raise DamagedArchiveError("the rANS data does not end in its starting state")
    return data


def count_symbols(data: Bytes, contexts: Contexts, size: int, ranks: Bytes) -> Int64Matrix:
    """Return how often each byte, by its rank, occurs in each of `size` contexts."""
    counts = np.zeros((size, int(ranks.max()) + 1), np.int32)
    _count_symbols(data, contexts, ranks, counts.shape[1], counts.reshape(-1))
    return counts.astype(np.int64)


@helper
def _context(data: Bytes, contexts: Contexts, at: int, depth: int) -> int:
    """`depth` is a constant wherever this is inlined, so a part that is not used costs nothing."""
    context = load(contexts.side, at)
    if depth > 0:
        context += load(contexts.near, load(data, at - 1))
    if depth > 1:
        context += load(contexts.far, max(load(data, at - 2), load(data, at - 3)))
    return context


@kernel
def _count_symbols(data: Bytes, contexts: Contexts, ranks: Bytes, width: int, counts: Int32s) -> None:
    for at in range(HISTORY, len(data)):
        cell = _context(data, contexts, at, HISTORY) * width + load(ranks, load(data, at))
        store(counts, cell, load(counts, cell) + 1)


@helper
def _put(
    data: Bytes, contexts: Contexts, tables: EncodingTables, at: int, depth: int, state: int, out: Bytes, end: int
) -> tuple[int, int]:
    symbol = load(data, at)
    entry = 2 * (load(tables.table_of, _context(data, contexts, at, depth)) << 8 | symbol)
    frequency, start = load(tables.entries, entry + 1) >> 16, load(tables.entries, entry + 1) & 0xFFFF
    if start == ESCAPE_SLOT:
        end -= 2
        write16(out, end, symbol)
    write16(out, end - 2, state)
    full = state >= frequency << (_STATE_BITS - SCALE_BITS)
    state, end = choose(full, state >> 16, state), end - 2 * full
    quotient = state * load(tables.entries, entry) >> _RECIPROCAL_BITS
    return state + start + quotient * ((1 << SCALE_BITS) - frequency), end


@kernel
def _encode_lanes(data: Bytes, contexts: Contexts, tables: EncodingTables, states: UInt32s, out: Bytes) -> int:
    """Write from the end of `out` backwards, and return where the words start."""
    if contexts.depth == 0:
        return _put_all(data, contexts, tables, 0, states, out)
    if contexts.depth == 1:
        return _put_all(data, contexts, tables, 1, states, out)
    return _put_all(data, contexts, tables, HISTORY, states, out)


@helper
def _put_all(data: Bytes, contexts: Contexts, tables: EncodingTables, depth: int, states: UInt32s, out: Bytes) -> int:
    lane, end = len(data) // LANES, len(out)
    first = second = third = fourth = _LOWEST_STATE
    for at in range(lane - 1, HISTORY - 1, -1):
        fourth, end = _put(data, contexts, tables, at + 3 * lane, depth, fourth, out, end)
        third, end = _put(data, contexts, tables, at + 2 * lane, depth, third, out, end)
        second, end = _put(data, contexts, tables, at + lane, depth, second, out, end)
        first, end = _put(data, contexts, tables, at, depth, first, out, end)
    states[0], states[1], states[2], states[3] = first, second, third, fourth
    return end


@helper
def _get(
    data: Bytes, contexts: Contexts, tables: DecodingTables, at: int, depth: int, state: int, coded: Bytes, word: int
) -> tuple[int, int]:
    table, slot = load(tables.table_of, _context(data, contexts, at, depth)), state & ESCAPE_SLOT
    state >>= SCALE_BITS
    if slot == ESCAPE_SLOT:
        if state < _LOWEST_STATE:
            state, word = state << 16 | read16(coded, word), word + 2
        store(data, at, read16(coded, word))
        return state, word + 2
    symbol = load(tables.symbols, table << SCALE_BITS | slot)
    store(data, at, symbol)
    entry = load(tables.entries, table << 8 | symbol)
    state = (entry >> 16) * state + slot - (entry & 0xFFFF)
    empty = state < _LOWEST_STATE
    return choose(empty, state << 16 | read16(coded, word), state), word + 2 * empty


@kernel
def _decode_lanes(
    coded: Bytes, word: int, contexts: Contexts, tables: DecodingTables, states: UInt32s, data: Bytes
) -> int:
    """Return where the words ended."""
    if contexts.depth == 0:
        return _get_all(coded, word, contexts, tables, 0, states, data)
    if contexts.depth == 1:
        return _get_all(coded, word, contexts, tables, 1, states, data)
    return _get_all(coded, word, contexts, tables, HISTORY, states, data)


@helper
def _get_all(
    coded: Bytes, word: int, contexts: Contexts, tables: DecodingTables, depth: int, states: UInt32s, data: Bytes
) -> int:
    lane = len(data) // LANES
    first, second, third, fourth = load(states, 0), load(states, 1), load(states, 2), load(states, 3)
    for at in range(HISTORY, lane):
        if word + _MOST_BYTES_PER_TURN > len(coded):
            break
        first, word = _get(data, contexts, tables, at, depth, first, coded, word)
        second, word = _get(data, contexts, tables, at + lane, depth, second, coded, word)
        third, word = _get(data, contexts, tables, at + 2 * lane, depth, third, coded, word)
        fourth, word = _get(data, contexts, tables, at + 3 * lane, depth, fourth, coded, word)
    states[0], states[1], states[2], states[3] = first, second, third, fourth
    return word
