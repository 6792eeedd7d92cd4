"""Adaptive arithmetic coding of bytes, mixing any number of contexts.

A byte is coded along a Huffman tree, so a common one takes few decisions. A context is a choice of
bits from three words: the history of recent bytes, facts derived from it, and side information.
"""

import heapq
from typing import NamedTuple

import numpy as np

from goby_codecs.entropy import arithmetic
from goby_codecs.entropy.arithmetic import DECISIONS, Coder
from goby_codecs.entropy.mixing import NODES, Mixer, code_mixed, new_mixer, set_context
from goby_py.columns.packed import Texts
from goby_py.columns.strings import HASH_MULTIPLIER, mix
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int32s, Int64s
from goby_py.kernels.intrinsics import bit_length, load, shift_right, store
from goby_py.kernels.jit import helper, kernel

MOST_CODE_BITS = 48

# The bytes of the derived word.
OLDER = 0
"""The larger of the second and third last ranks."""
AVERAGE = 1
"""A running mean of the ranks, in halves."""
VOLATILITY = 2
"""The bit length of a running mean of the changes between ranks."""
MATCHED = 3
"""The rank that the match model predicts."""
MATCH_STRENGTH = 4
"""A class of the match's length and misses."""

# These are part of the format, and are empirical choices.
_WEIGHT_SETS = 32
_MEAN_BITS = 4
_MISSES_ALLOWED = 8
_LONGEST_MATCH = 63
_REPLACEABLE_BELOW = 8
"""A match shorter than this gives way to a better one."""
_LEAST_IMPROVEMENT = 4
_RECOVERED_LENGTH = 16
"""A match this long has its misses cleared."""


class Tree(NamedTuple):
    ranks: Bytes
    """By byte: its place among the bytes in use."""
    codes: Int64s
    """By byte: its code, with a one bit in front to mark its length."""
    children: Int64s
    """By node, two entries: a node, or the complement of a byte."""
    rank_bits: int


class Model(NamedTuple):
    masks: Int64s
    """By context, three entries: the bits that it takes of the history, the derived word and the side word."""
    side: Int64s
    """By byte. Empty if no context needs it."""
    match_mask: int
    """The bits of history that must recur to start a repeat. Zero if no context needs one."""
    restarts: bool
    """Whether the history is cleared at the start of each string."""


class Settings(NamedTuple):
    table_bits: int
    count_limit: int
    learning_rate: int


def code_lengths(counts: Int64s) -> Int64s:
    """Return Huffman code lengths by byte; zero for one that does not occur. There are at least two codes."""
    heap = [(int(counts[byte]), [byte]) for byte in np.flatnonzero(counts).tolist()]
    heap += [(0, [byte]) for byte in np.flatnonzero(counts == 0).tolist()[: max(2 - len(heap), 0)]]
    heapq.heapify(heap)
    lengths = np.zeros(256, np.int64)
    while len(heap) > 1:
        (first, left), (second, right) = heapq.heappop(heap), heapq.heappop(heap)
        lengths[left + right] += 1
        heapq.heappush(heap, (first + second, left + right))
    return lengths


def build_tree(lengths: Int64s) -> Tree:
    """Codes are canonical: by length, then by byte. Nodes are numbered level by level."""
    used = np.flatnonzero(lengths).tolist()
    sizes = lengths[used].tolist()
    if (
        not all(0 < size <= MOST_CODE_BITS for size in sizes)
        or sum(1 << MOST_CODE_BITS - size for size in sizes) != 1 << MOST_CODE_BITS
    ):
        raise DamagedArchiveError("the code lengths do not make a complete prefix code", "model")
    ranks, codes = np.zeros(256, np.uint8), np.zeros(256, np.int64)
    ranks[used] = np.arange(len(used))
    children: list[int] = []
    level, nodes = [1], 1
    for size in range(1, max(sizes) + 1):
        level = [2 * code + bit for code in level for bit in (0, 1)]
        leaves = np.flatnonzero(lengths == size).tolist()
        codes[leaves], level = level[: len(leaves)], level[len(leaves) :]
        children += [~byte for byte in leaves] + list(range(nodes, nodes + len(level)))
        nodes += len(level)
    assert nodes <= NODES
    return Tree(ranks, codes, np.array(children, np.int64), (len(used) - 1).bit_length())


def encode(texts: Texts, tree: Tree, model: Model, settings: Settings) -> tuple[bytes, int]:
    """Return the coded bytes and the number of decisions."""
    return arithmetic.encode(lambda coder: _run(coder, texts, tree, model, settings), 2 * len(texts.data))


def decode(data: Buffer, bounds: Int64s, tree: Tree, model: Model, settings: Settings) -> Bytes:
    texts = Texts(bounds, np.zeros(bounds[-1], np.uint8))
    _run(arithmetic.decoder(data), texts, tree, model, settings)
    return texts.data


def _run(coder: Coder, texts: Texts, tree: Tree, model: Model, settings: Settings) -> None:
    mixer = new_mixer(len(model.masks) // 3, _WEIGHT_SETS, *settings)
    recent = np.zeros(1 << min(len(texts.data).bit_length() + 1, 22) if model.match_mask else 1, np.int32)
    _code_symbols(coder, mixer, texts, tree, model, recent)


@kernel
def _code_symbols(coder: Coder, mixer: Mixer, texts: Texts, tree: Tree, model: Model, recent: Int32s) -> None:
    """`recent` gives, by a hash of the history, the place after its last occurrence."""
    data, bits = texts.data, tree.rank_bits
    rank_mask = (1 << bits) - 1
    history = average = volatility = match = length = misses = decisions = 0
    for row in range(len(texts.bounds) - 1):
        if model.restarts:
            history = average = volatility = 0
        for at in range(load(texts.bounds, row), load(texts.bounds, row + 1)):
            derived = max(history >> bits & rank_mask, history >> 2 * bits & rank_mask) << 8 * OLDER
            derived |= (
                min(average >> _MEAN_BITS - 1, 255) << 8 * AVERAGE | bit_length(volatility >> 1) << 8 * VOLATILITY
            )
            if match:
                strength = 1 + bit_length(length) + 8 * min(misses, 3)
                derived |= load(tree.ranks, load(data, match)) << 8 * MATCHED | strength << 8 * MATCH_STRENGTH
            side = load(model.side, at) if len(model.side) else 0
            for which in range(len(mixer.slots)):
                context = mix(which + 1, history & load(model.masks, 3 * which))
                context = mix(context, derived & load(model.masks, 3 * which + 1))
                set_context(mixer, which, mix(context, side & load(model.masks, 3 * which + 2)))

            code = load(tree.codes, load(data, at))
            node, place = 0, bit_length(code) - 1
            while node >= 0:
                place = max(place - 1, 0)
                bit = code_mixed(coder, mixer, node, min(node, _WEIGHT_SETS - 1), code >> place & 1)
                node = load(tree.children, 2 * node + bit)
                decisions += 1
            if coder.decoding:
                store(data, at, ~node)

            rank = load(tree.ranks, ~node)
            volatility += (abs(rank - (history & rank_mask)) << _MEAN_BITS) - volatility >> 3
            average += (rank << _MEAN_BITS) - average >> 2
            history = history << bits | rank
            if model.match_mask:
                match, length, misses = _follow(data, at, match, length, misses)
                slot = shift_right((history & model.match_mask) * HASH_MULTIPLIER, 40) & (len(recent) - 1)
                if length < _REPLACEABLE_BELOW and _agrees_longer(data, at + 1, load(recent, slot), length):
                    match, length, misses = (
                        load(recent, slot),
                        _agreement(data, at + 1, load(recent, slot)),
                        0,
                    )
                store(recent, slot, at + 1)
    store(coder.registers, DECISIONS, decisions)


@helper
def _follow(data: Bytes, at: int, match: int, length: int, misses: int) -> tuple[int, int, int]:
    """Move a repeat past the byte at `at`. It is dropped only after several misses."""
    if match == 0 or misses > _MISSES_ALLOWED:
        return 0, 0, 0
    if load(data, match) != load(data, at):
        return match + 1, 0, misses + 1
    return match + 1, min(length + 1, _LONGEST_MATCH), misses if length < _RECOVERED_LENGTH else 0


@helper
def _agreement(data: Bytes, here: int, there: int) -> int:
    """Return how many bytes before the two places are equal."""
    length = 0
    while length < min(there, _LONGEST_MATCH) and load(data, here - length - 1) == load(data, there - length - 1):
        length += 1
    return length


@helper
def _agrees_longer(data: Bytes, here: int, there: int, length: int) -> bool:
    return _agreement(data, here, there) >= length + _LEAST_IMPROVEMENT
