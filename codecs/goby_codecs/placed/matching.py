"""Matches between reads and a packed text, valued by the bits that they save."""

from typing import NamedTuple

from goby_codecs.dna.packed import WORD_BASES
from goby_codecs.placed.packed import PackedReads, bases_at, differences, others_at
from goby_codecs.placed.seeds import Hits, SeedIndex, look_up, lowest_bit
from goby_py.kernels.intrinsics import bit_length, load
from goby_py.kernels.jit import helper

# Rough costs in bits. None is part of the format.
BASE_BITS = 2
SUBSTITUTION_BITS = 8
CLIP_BITS = 6
BREAK_BITS = 12
_MOST_LOSS = 28
"""An extension ends once it has fallen this far below its best."""
LEAST_GAIN = 8


class Match(NamedTuple):
    """The letters of the reads from `start` to `stop` are the text's at `diagonal` places on, but for substitutions."""

    start: int
    stop: int
    diagonal: int
    gain: int


@helper
def extend(index: SeedIndex, reads: PackedReads, start: int, end: int, diagonal: int) -> Match:
    """Return the best match without gaps that begins at `start`. One that reaches `end` saves a clip."""
    place, size = start + diagonal, index.shape.size
    last = min(end, start + (size - place if place >= 0 else -place * (place >= -size)))
    stop, best, paid = start, 0, BASE_BITS * start
    for word_start in range(start, last, WORD_BASES):
        bits = differences(bases_at(reads.text, word_start), bases_at(index.text, word_start + diagonal))
        bits = (bits | others_at(reads, word_start)) & (1 << 2 * min(last - word_start, WORD_BASES)) - 1
        while bits:
            at, bits = word_start + (lowest_bit(bits) >> 1), bits & bits - 1
            if BASE_BITS * at - paid > best:
                stop, best = at, BASE_BITS * at - paid
            paid += SUBSTITUTION_BITS
            if BASE_BITS * at - paid < best - _MOST_LOSS:
                return Match(start, stop, diagonal, best)
    if last > start and BASE_BITS * last - paid + CLIP_BITS * (last == end) > best:
        return Match(start, last, diagonal, BASE_BITS * last - paid)
    return Match(start, stop, diagonal, best)


@helper
def around(index: SeedIndex, reads: PackedReads, first: int, at: int, end: int, diagonal: int) -> Match:
    """Return the best match without gaps that goes through `at`, which must not be at an end of the text."""
    ahead = extend(index, reads, at, end, diagonal)
    if ahead.stop == at or at + diagonal == 0:
        return ahead
    behind = extend(index, reads, -at, -first, -diagonal)
    return Match(-behind.stop, ahead.stop, diagonal, ahead.gain + behind.gain)


@helper
def place_bits(index: SeedIndex, place: int, near: int) -> int:
    """Return the cost of a place, given another that it is likely to be near, on either strand."""
    return min(3 * bit_length(abs(abs(place) - abs(near))) >> 1, bit_length(index.shape.size) + 1)


@helper
def search(index: SeedIndex, reads: PackedReads, first: int, end: int, near: int, enough: int, hits: Hits) -> Match:
    """Return the best match between `first` and `end` that seeds lead to. Its gain is less the cost of its place.

    The search ends at a gain that is `enough`, or that is nearly all there is to gain. The further it has had to
    go, the more errors the read has, and the less it asks.
    """
    shape, best = index.shape, Match(first, first, 0, 0)
    enough = min(enough, BASE_BITS * (end - first) - bit_length(shape.size) - 1 - SUBSTITUTION_BITS)
    at, last = first, end - shape.k + 1
    while at < last:
        for hit in range(look_up(index, reads, at, min(shape.step, last - at), hits)):
            start = load(hits.starts, hit)
            diagonal = load(hits.places, hit) - start
            if diagonal != best.diagonal or start >= best.stop:
                found = around(index, reads, first, start, end, diagonal)
                gain = found.gain - place_bits(index, first + diagonal, near)
                if gain > best.gain:
                    best = Match(found.start, found.stop, diagonal, gain)
        if best.gain >= max(enough - (at - first >> 1), LEAST_GAIN):
            break
        at += shape.step
    return best
