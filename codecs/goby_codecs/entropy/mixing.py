"""Logistic mixing: each context's counter predicts a bit, and learnt weights join the predictions."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.arithmetic import PROBABILITY_BITS, Coder, code_bit
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import AnyArray, Int32s, Int64s
from goby_py.kernels.intrinsics import load, shift_right, store
from goby_py.kernels.jit import helper

MOST_INPUTS = 12
MOST_TABLE_BITS = 24
NODES = 256
"""A context's counters are consecutive, so that coding a symbol touches few cache lines."""

# A counter is an int32 of `(probability of a one - 1/2) << _COUNT_BITS | updates`, so a table of zeros
# starts at even odds.
_COUNT_BITS = 10
_COUNTER_BITS = 22
MOST_COUNT = (1 << _COUNT_BITS) - 1

# Log-odds are in 256ths of a nat.
LOGIT_LIMIT = 3071
STRETCH_BITS = 12
WEIGHT_BITS = 16
_RATE_SHIFT = 20


def _squash_table() -> AnyArray:
    one, step, power, rising = 1 << 48, 280377609773054, 1 << 48, []  # step: e**(-1/256), in 2**-48.
    for _ in range(LOGIT_LIMIT + 1):
        rising.append(min(((one << 17) // (one + power) + 1) >> 1, 65535))
        power = power * step >> 48
    return np.array([65536 - value for value in rising[:0:-1]] + rising, np.uint16)


SQUASH = _squash_table()
"""By log-odds plus LOGIT_LIMIT: the probability."""
STRETCH = (np.searchsorted(SQUASH, np.arange(8, 65536, 16), "left") - LOGIT_LIMIT).astype(np.int16)
"""By the top twelve bits of a probability: the log-odds."""
_STEPS = (131072 // (2 * np.arange(MOST_COUNT + 1) + 3)).astype(np.int32)
"""By a counter's updates: its learning rate, 1 / (updates + 1.5), in 65536ths."""

# An input's weight depends on how often its counter was updated, so the mixer learns how much
# weight to give a context that it has seldom seen. The levels are empirical, and part of the format.
_CONFIDENCE_STARTS = (1, 2, 3, 5, 9, 20, 64)
_CONFIDENCE = np.searchsorted(_CONFIDENCE_STARTS, np.arange(MOST_COUNT + 1), "right").astype(np.uint8)
_CONFIDENCE_LEVELS = len(_CONFIDENCE_STARTS) + 1


class Mixer(NamedTuple):
    counters: Int32s
    weights: Int32s
    slots: Int64s
    """By input: where the counters of its current context start."""
    table_bits: int
    count_limit: int
    """A counter stops counting its updates here, and so averages over about this many."""
    learning_rate: int


def new_mixer(inputs: int, sets: int, table_bits: int, count_limit: int, learning_rate: int) -> Mixer:
    counters = np.zeros((1 << table_bits) + NODES, np.int32)
    weights = np.full(sets * inputs * _CONFIDENCE_LEVELS, (1 << WEIGHT_BITS) * (inputs + 3) // (4 * inputs), np.int32)
    return Mixer(counters, weights, np.zeros(inputs, np.int64), table_bits, count_limit, learning_rate)


@helper
def set_context(mixer: Mixer, which: int, context: int) -> None:
    store(mixer.slots, which, shift_right(context * HASH_MULTIPLIER, 64 - mixer.table_bits))


@helper
def _logit(counter: int) -> int:
    return load(STRETCH, (counter >> (32 - STRETCH_BITS)) + (1 << (STRETCH_BITS - 1)))


@helper
def code_mixed(coder: Coder, mixer: Mixer, node: int, weight_set: int, bit: int) -> int:
    """Code a bit with counter `node` of every input's context, and learn from it."""
    inputs, total = len(mixer.slots), 0
    first = weight_set * inputs * _CONFIDENCE_LEVELS
    for which in range(inputs):
        counter = load(mixer.counters, load(mixer.slots, which) + node)
        weight = first + which * _CONFIDENCE_LEVELS + load(_CONFIDENCE, counter & MOST_COUNT)
        total += load(mixer.weights, weight) * _logit(counter)
    probability = load(SQUASH, min(max(total >> WEIGHT_BITS, -LOGIT_LIMIT), LOGIT_LIMIT) + LOGIT_LIMIT)
    bit = code_bit(coder, probability, bit)

    error = ((bit << PROBABILITY_BITS) - probability) * mixer.learning_rate
    target = bit * ((1 << _COUNTER_BITS) - 1) - (1 << (_COUNTER_BITS - 1))
    for which in range(inputs):
        slot = load(mixer.slots, which) + node
        counter = load(mixer.counters, slot)
        count, estimate = counter & MOST_COUNT, counter >> _COUNT_BITS
        weight = first + which * _CONFIDENCE_LEVELS + load(_CONFIDENCE, count)
        change = (error * _logit(counter) + (1 << (_RATE_SHIFT - 1))) >> _RATE_SHIFT
        store(mixer.weights, weight, load(mixer.weights, weight) + change)
        estimate += (target - estimate) * load(_STEPS, count) >> 16
        store(mixer.counters, slot, estimate << _COUNT_BITS | min(count + 1, mixer.count_limit))
    return bit
