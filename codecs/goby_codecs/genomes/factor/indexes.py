"""The framework's three indexes. Each finds the longest prefix of a target that the references have."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna import kmers
from goby_codecs.dna.codes import PAD, match_length
from goby_codecs.dna.kmers import KmerIndex, first_entry
from goby_py.errors import UsageError
from goby_py.kernels.arrays import Bytes, Int32s, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import count_ones, load, store
from goby_py.kernels.jit import helper, kernel

INDEXES = ("kmer", "esa", "fm")
KMER, ESA, FM = range(3)

_KMER_LENGTH = 20
_KMER_DEPTH = 32
_BUCKET_DEPTH = 8
_SYMBOLS = PAD + 1
_SAMPLED = 32
_MARKS = PAD
"""In an FM block, the marks of sampled rows stand where PAD would."""
_FEW_ROWS = 12


class Index(NamedTuple):
    """Holds one of the three. The arrays of the others are empty."""

    kind: int
    text: Bytes
    hashed: KmerIndex
    suffixes: Int32s
    """All of them for ESA; the sampled ones, of the reversed text, for FM."""
    buckets: Int64s
    """ESA: the first row for each prefix. FM: the first row for each base."""
    blocks: Int64Matrix
    """FM: for each 64 rows, a word of bits for each base and for the marks, then how many came before."""

    @property
    def size(self) -> int:
        """Bytes, apart from the text."""
        return sum(part.nbytes for part in (self.hashed.heads, self.hashed.links, *self[3:]))


def build_index(kind: int, text: Bytes) -> Index:
    none = np.zeros(0, np.int32)
    index = Index(
        kind, text, KmerIndex(text, none, none, 0, 0), none, np.zeros(0, np.int64), np.zeros((0, 0), np.int64)
    )
    if len(text) >> 31:
        raise UsageError("the indexes of the framework take up to 2 billion bases")
    if kind == KMER:
        return index._replace(hashed=kmers.build(text, _KMER_LENGTH, 1))
    from pydivsufsort import divsufsort

    ordered = text.copy() if kind == ESA else text[::-1].copy()
    suffixes = np.asarray(divsufsort(ordered), np.int32)
    if kind == ESA:
        buckets = np.zeros(_SYMBOLS**_BUCKET_DEPTH + 1, np.int64)
        _count_prefixes(text, buckets)
        return index._replace(suffixes=suffixes, buckets=buckets.cumsum())
    blocks = np.zeros((len(text) // 64 + 1, 2 * _SYMBOLS), np.int64)
    totals = np.zeros(_SYMBOLS, np.int64)
    _fill_blocks(ordered, suffixes, blocks, totals)
    return index._replace(suffixes=suffixes[: totals[_MARKS]].copy(), buckets=totals.cumsum() - totals, blocks=blocks)


@helper
def _prefix(text: Bytes, at: int) -> int:
    key = 0
    for place in range(at, at + _BUCKET_DEPTH):
        key = key * _SYMBOLS + load(text, min(place, len(text) - 1))
    return key


@kernel
def _count_prefixes(text: Bytes, buckets: Int64s) -> None:
    for at in range(len(text)):
        buckets[_prefix(text, at) + 1] += 1


@kernel
def _fill_blocks(text: Bytes, suffixes: Int32s, blocks: Int64Matrix, totals: Int64s) -> None:
    """The sampled suffixes move to the front of their array."""
    for row in range(len(text) + 1):
        if row & 63 == 0:
            for symbol in range(_SYMBOLS):
                blocks[row >> 6, _SYMBOLS + symbol] = totals[symbol]
        if row < len(text):
            start = load(suffixes, row)
            before = load(text, start - 1) if start else PAD
            if before != PAD:
                blocks[row >> 6, before] |= 1 << (row & 63)
                totals[before] += 1
            if before == PAD or start % _SAMPLED == 0:
                blocks[row >> 6, _MARKS] |= 1 << (row & 63)
                store(suffixes, totals[_MARKS], start)
                totals[_MARKS] += 1


@helper
def _longest_by_kmer(index: Index, target: Bytes, at: int, most: int) -> tuple[int, int]:
    entry, best, longest = first_entry(index.hashed, target, at), 0, 0
    for _ in range(_KMER_DEPTH):
        length = match_length(index.text, entry, target, at, most)
        if length > longest:
            best, longest = entry, length
        entry = load(index.hashed.links, entry)
        if entry == 0:
            break
    return best, longest


@helper
def _longest_by_suffixes(index: Index, target: Bytes, at: int, most: int) -> tuple[int, int]:
    """The longest match is at one side or the other of where the target would sort."""
    key = _prefix(target, at)
    low, high = load(index.buckets, key) - 1, load(index.buckets, key + 1)
    low_length = match_length(index.text, load(index.suffixes, low), target, at, most) if low >= 0 else 0
    high_length = 0
    if high < len(index.suffixes) and load(index.text, load(index.suffixes, high)) != PAD:
        high_length = match_length(index.text, load(index.suffixes, high), target, at, most)
    while high - low > 1:
        middle, length = (low + high) >> 1, min(low_length, high_length)
        place = load(index.suffixes, middle)
        length += match_length(index.text, place + length, target, at + length, most - length)
        if load(index.text, place + length) < load(target, at + length):
            low, low_length = middle, length
        else:
            high, high_length = middle, length
    if max(low_length, high_length) == 0:
        return 0, 0
    return load(index.suffixes, low if low_length > high_length else high), max(low_length, high_length)


@helper
def _rank(index: Index, symbol: int, row: int) -> int:
    return index.blocks[row >> 6, _SYMBOLS + symbol] + count_ones(index.blocks[row >> 6, symbol] & ~(-1 << (row & 63)))


@helper
def _locate(index: Index, row: int) -> int:
    steps = 0
    while not index.blocks[row >> 6, _MARKS] >> (row & 63) & 1:
        base = 0
        while not index.blocks[row >> 6, base] >> (row & 63) & 1:
            base += 1
        row, steps = load(index.buckets, base) + _rank(index, base, row), steps + 1
    return load(index.suffixes, _rank(index, _MARKS, row)) + steps


@helper
def _longest_by_fm(index: Index, target: Bytes, at: int, most: int) -> tuple[int, int]:
    """Narrow the rows a base at a time. Once few are left, compare the text at each."""
    low, high, done = 0, len(index.text), 0
    while done < most and high - low > _FEW_ROWS:
        base = load(target, at + done)
        first, last = _rank(index, base, low), _rank(index, base, high)
        if first == last:
            break
        low, high, done = load(index.buckets, base) + first, load(index.buckets, base) + last, done + 1
    best = longest = 0
    for row in range(low, (high if high - low <= _FEW_ROWS else low + 1) if done else low):
        place = len(index.text) - _locate(index, row) - done
        length = match_length(index.text, place, target, at, most)
        if length > longest:
            best, longest = place, length
    return best, longest


@helper
def longest_match(index: Index, target: Bytes, at: int, most: int) -> tuple[int, int]:
    """Return the place and the length."""
    if index.kind == KMER:
        return _longest_by_kmer(index, target, at, most)
    if index.kind == ESA:
        return _longest_by_suffixes(index, target, at, most)
    return _longest_by_fm(index, target, at, most)
