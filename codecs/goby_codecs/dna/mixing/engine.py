"""Codes a text's bases: two decisions each, first purine or pyrimidine, then which of the two.

The context models, tolerant models and forgetting factor are those of the GeCo paper. The copy models' inputs and the
logistic mixing are not in it, and no constant here is taken from it: each either follows from a fixed-point scale or
is an empirical choice, with no record of what else was tried. All but `_LOOK_AHEAD` are part of the format
(spec/geco.md), so a decoder needs exactly these values.
"""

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
from goby_codecs.dna.mixing.counts import (
    Counts,
    advance_tolerant,
    count,
    inverted,
    look_up,
    new_counts,
    prefetch_counts,
)
from goby_codecs.dna.mixing.network import (
    CERTAIN,
    PROBABILITY_BITS,
    Network,
    average,
    choose_weights,
    clip,
    mix,
    new_network,
    train,
    update_code_lengths,
)
from goby_codecs.dna.mixing.settings import REFERENCE, TARGET, Settings
from goby_codecs.entropy import arithmetic
from goby_codecs.entropy.arithmetic import Coder, code_bit
from goby_codecs.entropy.logarithm import BIT, log2
from goby_codecs.entropy.mixing import STRETCH, STRETCH_BITS
from goby_py.kernels.arrays import Buffer, Bytes, Int32s, Int64s
from goby_py.kernels.intrinsics import bit_length, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper, kernel

MOST_TEXT = (1 << 31) - 1
"""The reference and the target together: a place must fit the table of seeds."""

_NODES = 3
"""The decisions in a base's binary tree: the first bit, and the second after a zero or a one."""
_LOOK_AHEAD = 16
"""How many bases ahead the reference's table slots are prefetched. It affects only speed."""

# Fixed-point scales. Log-odds are in 256ths of a nat, as in `entropy.mixing`.
_LOGIT_PER_BIT = 177
"""256 ln 2."""
_LOGIT_OF_A_QUARTER = -281
"""256 ln(1/3): the log-odds of guessing a base at random."""
_BIAS_INPUT = 256
"""One nat."""
_STRETCH_SHIFT = PROBABILITY_BITS - STRETCH_BITS
_NO_FORGETTING = 1000
"""A forgetting factor of one, in thousandths."""

# A cell is an adaptive probability: an int32 of `probability << _UPDATE_BITS | updates`.
_UPDATE_BITS = 31 - PROBABILITY_BITS
_MOST_UPDATES = (1 << _UPDATE_BITS) - 1
_EVEN_CELL = 1 << PROBABILITY_BITS - 1 + _UPDATE_BITS
_NO_CELL = 0
"""Never updated, so it stays at even odds."""
_MAPPED_COUNTS = 16
"""A pair of counts that are both below this has a cell. Larger counts give their log-odds directly. Empirical: more
cells would each learn more slowly."""
_STATE_CELLS = STATES * 4 * _NODES
"""For one of the best copies: by its state, the base that it predicts and the node."""

# A copy is ranked by `weight << _COPY_BITS | state << 2 | base`. A state takes 10 bits.
_COPY_BITS = 12
_COPY_MASK = (1 << _COPY_BITS) - 1

# The inputs from the copies' votes. Empirical: the shifts keep them within the range of log-odds, and the priors
# keep the ratio of two small votes near even.
_COPY_INPUTS = 6
_CUBE_SHIFT = 16
_DIFFERENCE_SHIFT = 3
_VOTE_PRIOR = 200
_CUBED_VOTE_PRIOR = 400

# A sum of votes is quantized in even steps, then logarithmically. Empirical: finer levels learn more slowly.
_VOTE_LEVELS = 24
_VOTE_STEP_BITS = 7
_LINEAR_VOTE_BITS = 10
_LINEAR_VOTE_LEVELS = 1 << _LINEAR_VOTE_BITS - _VOTE_STEP_BITS
_LEVELS_PER_DOUBLING = 3

# What selects each mixer's weights, and the adaptive probability map's context. Empirical, within `network.SETS`:
# 32 strengths by 8 agreements, or the 256 contexts of order 4, times the nodes.
_STRENGTH_SHIFT = 6
_MOST_STRENGTH = 31
_AGREEMENT_SHIFT = 7
_AGREEMENTS = 8
_ORDER_3_MASK = 63
_ORDER_4_MASK = 255

# The mixers' learning rate, in sixteenths, is a floor plus a boost that halves every 2**17 bases. Empirical: a high
# rate adapts sooner, and a low one settles on better weights.
_FINAL_LEARNING_RATE = 16
_LEARNING_BOOST = 96
_BOOST_HALF_LIFE_BITS = 17
_BOOST_HALVINGS = 7

_PROPOSAL_DELAY = 2
"""The bases between the one that a copy was proposed for and the one at which it starts."""


class InputMaps(NamedTuple):
    """Adaptive probabilities that map counts and copies to the mixers' inputs, with the current base's votes."""

    probabilities: Int32s
    """The cells: `_NO_CELL`, then those of the counts, of the two best copies, and of the votes."""
    cells: Int64s
    """By input: the cell that it came from."""
    votes: Int64s
    """By base: the sum of the weights of the copies that predict it. Then, by base, the sum of their cubes."""
    best_copies: Int64s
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
    # A pair of counts starts at the Krichevsky-Trofimov estimate, (ones + 1/2) / (zeros + ones + 1).
    pairs = np.indices((_MAPPED_COUNTS, _MAPPED_COUNTS)).reshape(2, -1) * 2 + 1
    probabilities = np.full(
        1 + predictors * _NODES * _MAPPED_COUNTS**2 + 2 * _STATE_CELLS + _NODES * _VOTE_LEVELS**2, _EVEN_CELL, np.int32
    )
    probabilities[1 : 1 + predictors * _NODES * _MAPPED_COUNTS**2] = np.tile(
        (pairs[1] << PROBABILITY_BITS) // pairs.sum(axis=0) << _UPDATE_BITS, predictors * _NODES
    )
    maps = InputMaps(probabilities, np.zeros(inputs, np.int64), np.zeros(8, np.int64), np.zeros(2, np.int64))
    _learn_reference(text[:start], counts, copies)
    network = new_network(inputs + settings.logistic)
    _code_bases(coder, text, start, counts, copies, maps, network, -1 if settings.logistic else settings.forgetting)


@helper
def _push(history: int, reverse: int, base: int) -> tuple[int, int]:
    """Append a base to the last 32 bases, and its complement to their reverse complement."""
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
def _set_mapped_input(maps: InputMaps, network: Network, which: int, cell: int) -> None:
    store(maps.cells, which, cell)
    store(network.inputs, which, load(STRETCH, load(maps.probabilities, cell) >> _UPDATE_BITS + _STRETCH_SHIFT))


@helper
def _count_inputs(counts: Counts, maps: InputMaps, network: Network, node: int) -> None:
    for which in range(len(counts.found)):
        found = load(counts.found, which)
        if node == 0:
            zeros, ones = (found & 255) + (found >> 16 & 255), (found >> 8 & 255) + (found >> 24)
        else:
            zeros, ones = found >> 8 * (node - 1) & 255, found >> 8 * (node + 1) & 255
        if zeros | ones < _MAPPED_COUNTS:
            _set_mapped_input(
                maps, network, which, 1 + ((which * _NODES + node) * _MAPPED_COUNTS + zeros) * _MAPPED_COUNTS + ones
            )
        else:
            store(maps.cells, which, _NO_CELL)
            store(network.inputs, which, (log2(2 * ones + 1) - log2(2 * zeros + 1)) * _LOGIT_PER_BIT // BIT)


@helper
def _gather_votes(copies: Copies, text: Bytes, maps: InputMaps) -> int:
    """Gather the copies' votes. Return the best one's weight."""
    for at in range(len(maps.votes)):
        store(maps.votes, at, 0)
    first = second = -1
    for which in range(load(copies.sizes, ACTIVE)):
        state = state_of(load(copies.misses, which), load(copies.runs, which))
        store(copies.states, which, state)
        base, probability = base_at(text, load(copies.places, which)) & 3, load(copies.probabilities, state)
        weight = max(load(STRETCH, probability >> _STRETCH_SHIFT) - _LOGIT_OF_A_QUARTER, 0)
        store(maps.votes, base, load(maps.votes, base) + weight)
        store(maps.votes, 4 + base, load(maps.votes, 4 + base) + (weight * weight * weight >> _CUBE_SHIFT))
        ranked = weight << _COPY_BITS | state << 2 | base
        first, second = max(first, ranked), max(second, min(first, ranked))
    store(maps.best_copies, 0, first & _COPY_MASK if first >= 0 else -1)
    store(maps.best_copies, 1, second & _COPY_MASK if second >= 0 else -1)
    return max(first >> _COPY_BITS, 0)


@helper
def _sides(votes: Int64s, first: int, node: int) -> tuple[int, int]:
    """Return the votes for a zero and for a one at a node."""
    if node == 0:
        return load(votes, first) + load(votes, first + 2), load(votes, first + 1) + load(votes, first + 3)
    return load(votes, first + node - 1), load(votes, first + node + 1)


@helper
def _vote_level(votes: int) -> int:
    if votes < 1 << _LINEAR_VOTE_BITS:
        return votes >> _VOTE_STEP_BITS
    beyond = (log2(votes) - _LINEAR_VOTE_BITS * BIT) * _LEVELS_PER_DOUBLING // BIT
    return min(_LINEAR_VOTE_LEVELS + beyond, _VOTE_LEVELS - 1)


@helper
def _copy_inputs(maps: InputMaps, network: Network, first: int, node: int) -> int:
    """Set the inputs from `first` on. Return how one-sided the votes are, from 0 to 7."""
    cells = 1 + first * _NODES * _MAPPED_COUNTS * _MAPPED_COUNTS
    for rank in range(2):
        best_copy = load(maps.best_copies, rank)
        _set_mapped_input(
            maps,
            network,
            first + rank,
            cells + rank * _STATE_CELLS + best_copy * _NODES + node if best_copy >= 0 else _NO_CELL,
        )
    zeros, ones = _sides(maps.votes, 0, node)
    cell = cells + 2 * _STATE_CELLS + (node * _VOTE_LEVELS + _vote_level(zeros)) * _VOTE_LEVELS + _vote_level(ones)
    _set_mapped_input(maps, network, first + 2, cell)
    store(network.inputs, first + 3, clip(ones - zeros >> _DIFFERENCE_SHIFT))
    store(network.inputs, first + 4, (log2(ones + _VOTE_PRIOR) - log2(zeros + _VOTE_PRIOR)) * _LOGIT_PER_BIT // BIT)
    cubed_zeros, cubed_ones = _sides(maps.votes, 4, node)
    store(
        network.inputs,
        first + 5,
        (log2(cubed_ones + _CUBED_VOTE_PRIOR) - log2(cubed_zeros + _CUBED_VOTE_PRIOR)) * _LOGIT_PER_BIT // BIT,
    )
    return (
        0 if zeros + ones == 0 else 1 + min(abs(load(network.inputs, first + 4)) >> _AGREEMENT_SHIFT, _AGREEMENTS - 2)
    )


@helper
def _update_cells(maps: InputMaps, bit: int) -> None:
    for which in range(len(maps.cells)):
        cell = load(maps.cells, which)
        if cell != _NO_CELL:
            probability, updates = (
                load(maps.probabilities, cell) >> _UPDATE_BITS,
                load(maps.probabilities, cell) & _MOST_UPDATES,
            )
            probability += (bit * CERTAIN - probability) >> bit_length(updates + 2)
            store(maps.probabilities, cell, probability << _UPDATE_BITS | min(updates + 1, _MOST_UPDATES))


@kernel
def _code_bases(
    coder: Coder,
    text: Bytes,
    start: int,
    counts: Counts,
    copies: Copies,
    maps: InputMaps,
    network: Network,
    forgetting: int,
) -> None:
    """`forgetting` is negative for logistic mixing.

    Inverted repeats are counted, and seeds looked up, one base late. That gives the prefetch of their
    table slots time to finish.
    """
    predictors, history, reverse = len(counts.orders), 0, 0
    if forgetting < 0:
        store(network.inputs, len(maps.cells), _BIAS_INPUT)
    for at in range(start, len(text) - MARGIN):
        for which in range(predictors):
            look_up(counts, which)
        strength = min(_gather_votes(copies, text, maps) >> _STRENGTH_SHIFT, _MOST_STRENGTH)
        active_class = bit_length(load(copies.sizes, ACTIVE))

        halvings = min((at - start) >> _BOOST_HALF_LIFE_BITS, _BOOST_HALVINGS)
        learning_rate = _FINAL_LEARNING_RATE + (_LEARNING_BOOST >> halvings)
        base = node = 0
        for place in range(2):
            _count_inputs(counts, maps, network, node)
            agreement = _copy_inputs(maps, network, predictors, node) if len(copies.seeds) else 0
            choose_weights(network, 0, (strength * _AGREEMENTS + agreement) * _NODES + node)
            choose_weights(network, 1, (history & _ORDER_3_MASK) * _NODES + node)
            choose_weights(network, 2, (active_class * _AGREEMENTS + agreement) * _NODES + node)
            context = (history & _ORDER_4_MASK) * _NODES + node
            probability = mix(network, node, context) if forgetting < 0 else average(network)
            bit = code_bit(coder, probability, load(text, at) >> place & 1)
            if forgetting < 0:
                train(network, node, context, bit, learning_rate)
            else:
                update_code_lengths(network, bit, _NO_FORGETTING if place else forgetting)
            _update_cells(maps, bit)
            base, node = base | bit << place, 1 + bit
        store(text, at, base)

        earlier, earlier_reverse = history, reverse
        history, reverse = _push(history, reverse, base)
        for which in range(predictors):
            if load(counts.tolerances, which):
                advance_tolerant(counts, which, base, history)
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
            take_proposals(copies, text, at + 1, _PROPOSAL_DELAY)
            bucket, flipped = bucket_of(copies, earlier, earlier_reverse)
            propose(copies, text, bucket, flipped)
            remember(copies, bucket, flipped, at - 1)
