"""Adaptive arithmetic coding of unsigned integers under several contexts at once.

A value is coded as yes-or-no decisions: is it the guess; is it the next unused number; its length in
bits; then its bits from the top.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy import arithmetic
from goby_codecs.entropy.arithmetic import DECISIONS, Coder, code_raw
from goby_codecs.entropy.mixing import Mixer, code_mixed, new_mixer, set_context
from goby_py.columns.strings import mix
from goby_py.kernels.arrays import Buffer, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, load, shift_right, store
from goby_py.kernels.jit import helper, kernel

# The earlier values that a context may include.
PREVIOUS = 1
SECOND_PREVIOUS = 2
LINKED = 4
PREVIOUS_SIZE = 8

# The guess: none, zero, or the last value seen in the first context.
NO_GUESS = 0
GUESS_ZERO = 1
GUESS_LAST = 2

_GUESS_NODE, _NEW_NODE, _LENGTH_NODE = 0, 1, 1
_GUESS_SET, _NEW_SET, _LENGTH_SET, _BITS_SET, _SETS = range(5)
_BITS_PER_SLOT = 4
_LEARNING_RATE = 6
"""Of the mixer weights. An empirical choice, and part of the format."""


class Settings(NamedTuple):
    guess: int = NO_GUESS
    counts_up: bool = False
    """Whether a new value is always one more than the largest so far, as dictionary indices are."""
    first_new: int = 0
    widest: int = 64
    """The most bits that any value has."""
    depth: int = 64
    """The bits below the leading one that are modelled. The rest are stored."""
    count_limit: int = 255
    table_bits: int = 16


class Contexts(NamedTuple):
    fixed: Int64Matrix
    """By context, then by row: what is known of the row from other columns."""
    lags: Int64s
    """By context: the earlier values that it includes."""
    links: Int64s
    """By row: how far back its linked row is, or zero. Empty if no context needs it."""


def encode(values: Int64s, contexts: Contexts, settings: Settings) -> tuple[bytes, int]:
    """Return the coded bytes and the number of decisions."""
    capacity = len(values) * (settings.widest // 8 + 2)
    return arithmetic.encode(lambda coder: _run(coder, values, contexts, settings), capacity)


def decode(data: Buffer, rows: int, contexts: Contexts, settings: Settings) -> Int64s:
    values = np.zeros(rows, np.int64)
    _run(arithmetic.decoder(data), values, contexts, settings)
    return values


def _run(coder: Coder, values: Int64s, contexts: Contexts, settings: Settings) -> None:
    inputs = len(contexts.lags)
    mixer = new_mixer(inputs, _SETS, settings.table_bits, settings.count_limit, _LEARNING_RATE)
    guesses = np.zeros(1 << (settings.table_bits - 3) if settings.guess == GUESS_LAST else 1, np.int64)
    _code_integers(coder, mixer, values, contexts, settings, guesses, np.empty(inputs, np.int64))


@helper
def _context(values: Int64s, contexts: Contexts, which: int, row: int) -> int:
    state, lags = mix(which + 1, contexts.fixed[which, row]), load(contexts.lags, which)
    if lags:
        previous = load(values, row - 1) if row > 0 else 0
        if lags & PREVIOUS:
            state = mix(state, previous)
        if lags & SECOND_PREVIOUS:
            state = mix(state, load(values, row - 2) if row > 1 else 0)
        if lags & LINKED:
            distance = load(contexts.links, row)
            state = mix(state, load(values, row - distance) if distance else -1)
        if lags & PREVIOUS_SIZE:
            state = mix(state, bit_length(previous))
    return state


@kernel
def _code_integers(
    coder: Coder,
    mixer: Mixer,
    values: Int64s,
    contexts: Contexts,
    settings: Settings,
    guesses: Int64s,
    hashes: Int64s,
) -> None:
    next_new, decisions = settings.first_new, 0
    length_bits = bit_length(settings.widest)
    for row in range(len(values)):
        for which in range(len(hashes)):
            store(hashes, which, _context(values, contexts, which, row))
            set_context(mixer, which, load(hashes, which))
        value, guess_slot = load(values, row), load(hashes, 0) & (len(guesses) - 1)
        guess = load(guesses, guess_slot)

        decisions += 1
        if settings.guess != NO_GUESS and code_mixed(coder, mixer, _GUESS_NODE, _GUESS_SET, int(value == guess)):
            value = guess
        elif settings.counts_up and code_mixed(coder, mixer, _NEW_NODE, _NEW_SET, int(value == next_new)):
            value = next_new
        else:
            node = 1
            for place in range(length_bits - 1, -1, -1):
                bit = bit_length(value) >> place & 1
                node = 2 * node + code_mixed(coder, mixer, _LENGTH_NODE + node, _LENGTH_SET, bit)
            length = min(node - (1 << length_bits), 64)
            stored = max(length - 1 - settings.depth, 0)
            known, node = min(length, 1), 1 << _BITS_PER_SLOT
            for place in range(length - 2, stored - 1, -1):
                if node >> _BITS_PER_SLOT:
                    node = 1
                    for which in range(len(hashes)):
                        set_context(mixer, which, mix(load(hashes, which), known << 6 | place))
                bit = code_mixed(coder, mixer, node, _BITS_SET, shift_right(value, place) & 1)
                known, node = 2 * known + bit, 2 * node + bit
            value = known << stored | code_raw(coder, stored, value)
            decisions += length_bits + length - stored - 1

        next_new += value == next_new
        if settings.guess == GUESS_LAST:
            store(guesses, guess_slot, value)
        if coder.decoding:
            store(values, row, value)
    store(coder.registers, DECISIONS, decisions)
