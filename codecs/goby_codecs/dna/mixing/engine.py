"""Codes a text's bases: two decisions each, first purine or pyrimidine, then which of the two."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, PAD, base_at, join
from goby_codecs.dna.mixing.copies import (
    ACTIVE,
    STATES,
    Copies,
    advance,
    bucket_of,
    new_copies,
    propose,
    remember,
    state_of,
    take_proposals,
)
from goby_codecs.dna.mixing.counts import Counts, advance_twin, count, inverted, look_up, new_counts, prefetch_counts
from goby_codecs.dna.mixing.network import Network, average, choose_weights, clip, judge, mix, new_network, train
from goby_codecs.dna.mixing.settings import REFERENCE, TARGET, Settings
from goby_codecs.entropy import arithmetic
from goby_codecs.entropy.arithmetic import Coder, code_bit
from goby_codecs.entropy.logarithm import BIT, log2
from goby_codecs.entropy.mixing import STRETCH
from goby_py.kernels.arrays import Buffer, Bytes, Int32s, Int64s
from goby_py.kernels.intrinsics import bit_length, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper, kernel

MOST_TEXT = (1 << 31) - 1
"""The reference and the target together: a place must fit the table of seeds."""

_NODES = 3
_SMALL = 16
"""Below this, a pair of counts gets a learnt probability."""
_COPY_INPUTS = 6
_VOTE_LEVELS = 24
_NAT = 177
"""Log-odds per bit."""
_NO_CELL = 0
_STATE_CELLS = STATES * 3 * 4
_LOOK_AHEAD = 16


class Beliefs(NamedTuple):
    """What turns counts and copies into the network's inputs."""

    chances: Int32s
    """By cell: a probability in 22 bits, above its number of updates."""
    cells: Int64s
    """By input: the cell that it came from."""
    votes: Int64s
    """By base: the copies' summed log-odds; then, by base, their summed odds."""
    leaders: Int64s
    """For the two best copies: four times the state, plus the base predicted. Negative for none."""


def encode(reference: Bytes, codes: Bytes, settings: Settings) -> bytes:
    """`reference` is a text, which may have no bases."""
    text = np.concatenate([reference, join([codes])[MARGIN:]])
    return arithmetic.encode(lambda coder: _run(coder, text, len(reference), settings), len(codes) // 3)[0]


def decode(reference: Bytes, data: Buffer, size: int, settings: Settings) -> Bytes:
    text = np.concatenate([reference, np.full(size + MARGIN, PAD, np.uint8)])
    _run(arithmetic.decoder(data), text, len(reference), settings)
    return text[len(reference) : -MARGIN]


def _run(coder: Coder, text: Bytes, start: int, settings: Settings) -> None:
    counts, copies = new_counts(settings), new_copies(settings)
    predictors = len(counts.orders)
    inputs = predictors + _COPY_INPUTS * (settings.copies > 0)
    pairs = np.indices((_SMALL, _SMALL)).reshape(2, -1) * 2 + 1
    chances = np.full(
        1 + predictors * _NODES * _SMALL**2 + 2 * _STATE_CELLS + _NODES * _VOTE_LEVELS**2, 1 << 30, np.int32
    )
    chances[1 : 1 + predictors * _NODES * _SMALL**2] = np.tile(
        (pairs[1] << 22) // pairs.sum(axis=0) << 9, predictors * _NODES
    )
    beliefs = Beliefs(chances, np.zeros(inputs, np.int64), np.zeros(8, np.int64), np.zeros(2, np.int64))
    _learn_reference(text[:start], counts, copies)
    network = new_network(inputs + settings.logistic)
    _code_bases(coder, text, start, counts, copies, beliefs, network, -1 if settings.logistic else settings.forgetting)


@helper
def _push(history: int, reverse: int, base: int) -> tuple[int, int]:
    """Add a base to the last 32, and to the same as the other strand reads them."""
    return history << 2 | base, shift_right(reverse, 2) | (3 - base) << 62


@kernel
def _learn_reference(text: Bytes, counts: Counts, copies: Copies) -> None:
    history = reverse = ahead = reverse_ahead = 0
    for at in range(len(text) - _LOOK_AHEAD):
        for which in range(len(counts.orders)):
            if load(counts.learns, which) & REFERENCE:
                prefetch_counts(counts, which, ahead)
                prefetch_counts(counts, which, inverted(counts, which, reverse_ahead)[0])
        ahead, reverse_ahead = _push(ahead, reverse_ahead, load(text, at + _LOOK_AHEAD) & 3)
        prefetch(copies.seeds, bucket_of(copies, ahead, reverse_ahead)[0])
        base, context = load(text, at), history
        history, reverse = _push(history, reverse, base & 3)
        if base == PAD:
            continue
        for which in range(len(counts.orders)):
            if load(counts.learns, which) & REFERENCE:
                count(counts, which, context, base)
                if load(counts.inverts, which):
                    count(counts, which, *inverted(counts, which, reverse))
        if len(copies.seeds):
            remember(copies, *bucket_of(copies, history, reverse), at)


@helper
def _believe(beliefs: Beliefs, network: Network, which: int, cell: int) -> None:
    store(beliefs.cells, which, cell)
    store(network.inputs, which, load(STRETCH, load(beliefs.chances, cell) >> 19))


@helper
def _count_inputs(counts: Counts, beliefs: Beliefs, network: Network, node: int) -> None:
    for which in range(len(counts.found)):
        found = load(counts.found, which)
        if node == 0:
            zeros, ones = (found & 255) + (found >> 16 & 255), (found >> 8 & 255) + (found >> 24)
        else:
            zeros, ones = found >> 8 * (node - 1) & 255, found >> 8 * (node + 1) & 255
        if zeros | ones < _SMALL:
            _believe(beliefs, network, which, 1 + ((which * _NODES + node) * _SMALL + zeros) * _SMALL + ones)
        else:
            store(beliefs.cells, which, _NO_CELL)
            store(network.inputs, which, (log2(2 * ones + 1) - log2(2 * zeros + 1)) * _NAT // BIT)


@helper
def _poll(copies: Copies, text: Bytes, beliefs: Beliefs) -> int:
    """Gather the copies' votes. Return the best one's weight."""
    for at in range(len(beliefs.votes)):
        store(beliefs.votes, at, 0)
    first = second = -1
    for which in range(load(copies.tallies, ACTIVE)):
        state = state_of(load(copies.misses, which), load(copies.runs, which))
        store(copies.states, which, state)
        base, chance = base_at(text, load(copies.places, which)) & 3, load(copies.chances, state)
        weight = max(load(STRETCH, chance >> 10) + 281, 0)  # Against a guess of one in four.
        store(beliefs.votes, base, load(beliefs.votes, base) + weight)
        store(beliefs.votes, 4 + base, load(beliefs.votes, 4 + base) + (weight * weight * weight >> 16))
        ranked = weight << 12 | state << 2 | base
        first, second = max(first, ranked), max(second, min(first, ranked))
    store(beliefs.leaders, 0, first & 4095 if first >= 0 else -1)
    store(beliefs.leaders, 1, second & 4095 if second >= 0 else -1)
    return max(first >> 12, 0)


@helper
def _sides(votes: Int64s, first: int, node: int) -> tuple[int, int]:
    if node == 0:
        return load(votes, first) + load(votes, first + 2), load(votes, first + 1) + load(votes, first + 3)
    return load(votes, first + node - 1), load(votes, first + node + 1)


@helper
def _vote_level(votes: int) -> int:
    return min(votes >> 7 if votes < 1024 else (log2(votes) - 10 * BIT) * 3 // BIT + 8, _VOTE_LEVELS - 1)


@helper
def _copy_inputs(beliefs: Beliefs, network: Network, first: int, node: int) -> int:
    """Return how far the votes agree, from 0 to 7."""
    cells = 1 + first * _NODES * _SMALL * _SMALL
    for rank in range(2):
        leader = load(beliefs.leaders, rank)
        _believe(
            beliefs,
            network,
            first + rank,
            cells + rank * _STATE_CELLS + leader * _NODES + node if leader >= 0 else _NO_CELL,
        )
    zeros, ones = _sides(beliefs.votes, 0, node)
    cell = cells + 2 * _STATE_CELLS + (node * _VOTE_LEVELS + _vote_level(zeros)) * _VOTE_LEVELS + _vote_level(ones)
    _believe(beliefs, network, first + 2, cell)
    store(network.inputs, first + 3, clip(ones - zeros >> 3))
    store(network.inputs, first + 4, (log2(ones + 200) - log2(zeros + 200)) * _NAT // BIT)
    strong_zeros, strong_ones = _sides(beliefs.votes, 4, node)
    store(network.inputs, first + 5, (log2(strong_ones + 400) - log2(strong_zeros + 400)) * _NAT // BIT)
    return 0 if zeros + ones == 0 else 1 + min(abs(load(network.inputs, first + 4)) >> 7, 6)


@helper
def _revise(beliefs: Beliefs, bit: int) -> None:
    for which in range(len(beliefs.cells)):
        cell = load(beliefs.cells, which)
        if cell != _NO_CELL:
            chance, updates = load(beliefs.chances, cell) >> 9, load(beliefs.chances, cell) & 511
            chance += (bit * 0x3FFFFF - chance) >> bit_length(updates + 2)
            store(beliefs.chances, cell, chance << 9 | min(updates + 1, 511))


@kernel
def _code_bases(
    coder: Coder,
    text: Bytes,
    start: int,
    counts: Counts,
    copies: Copies,
    beliefs: Beliefs,
    network: Network,
    forgetting: int,
) -> None:
    """`forgetting` is negative for logistic mixing.

    Whatever a table lookup needs is fetched one base ahead: the other strand is counted, and a seed
    is looked up, only after the next base has been coded.
    """
    predictors, history, reverse = len(counts.orders), 0, 0
    if forgetting < 0:
        store(network.inputs, len(beliefs.cells), 256)
    for at in range(start, len(text) - MARGIN):
        for which in range(predictors):
            look_up(counts, which)
        strength = min(_poll(copies, text, beliefs) >> 6, 31)
        crowd = bit_length(load(copies.tallies, ACTIVE))

        base, node, rate = 0, 0, 16 + (96 >> min((at - start) >> 17, 7))
        for place in range(2):
            _count_inputs(counts, beliefs, network, node)
            accord = _copy_inputs(beliefs, network, predictors, node) if len(copies.seeds) else 0
            choose_weights(network, 0, (strength * 8 + accord) * _NODES + node)
            choose_weights(network, 1, (history & 63) * _NODES + node)
            choose_weights(network, 2, (crowd * 8 + accord) * _NODES + node)
            context = (history & 255) * _NODES + node
            chance = mix(network, node, context) if forgetting < 0 else average(network)
            bit = code_bit(coder, chance, load(text, at) >> place & 1)
            if forgetting < 0:
                train(network, node, context, bit, rate)
            else:
                judge(network, bit, 1000 if place else forgetting)
            _revise(beliefs, bit)
            base, node = base | bit << place, 1 + bit
        store(text, at, base)

        earlier, earlier_reverse = history, reverse
        history, reverse = _push(history, reverse, base)
        for which in range(predictors):
            if load(counts.tolerances, which):
                advance_twin(counts, which, base, history)
            else:
                store(counts.contexts, which, history)
            prefetch_counts(counts, which, load(counts.contexts, which))
        for which in range(predictors):
            if load(counts.learns, which) & TARGET:
                count(counts, which, earlier, base)
                if load(counts.inverts, which):
                    count(counts, which, *inverted(counts, which, earlier_reverse))
                    prefetch_counts(counts, which, inverted(counts, which, reverse)[0])
        if len(copies.seeds):
            prefetch(copies.seeds, bucket_of(copies, history, reverse)[0])
            advance(copies, text, base, at + 1)
            take_proposals(copies, text, at + 1, 2)
            bucket, flipped = bucket_of(copies, earlier, earlier_reverse)
            propose(copies, text, bucket, flipped)
            remember(copies, bucket, flipped, at - 1)
