"""Copy models. Each follows an earlier stretch of the text, on either strand, through its substitutions.

A seed that recurs proposes a copy, which is taken if the 32 bases before it agree well enough.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, PAD, base_at, differing, word_at
from goby_codecs.dna.mixing.network import CERTAIN
from goby_codecs.dna.mixing.settings import Settings
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int32s, Int64s, UInt32s
from goby_py.kernels.intrinsics import bit_length, count_ones, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper

STATES = 1024
ACTIVE, PROPOSED = range(2)

_WINDOW = 0xFFFFFFFF
"""The last 32 bases, in a word of misses."""
# These limits are empirical choices, and part of the format. Looser ones follow more distant repeats, at the cost of
# more false copies. An unrelated stretch misses 24 of 32 bases on average.
_MOST_MISSES_TO_START = 11
_MOST_MISSES = 19
_LONGEST_INDEL = 12
# An indel is suspected in a copy with this many misses in its last 8 bases, and few in the 32 before its last 16.
_SUSPECT_RECENT_MISSES = 4
_SUSPECT_EARLIER_MISSES_BELOW = 13
_HIT_RATE_SHIFT = 9
"""The learning rate of a state's probability, as a right shift."""
_GATHER_BITS = -0x7FBFDFEFF7FBFDFF  # Times a word of zeros and ones, gives its bytes as bits, the last lowest.
_INITIAL_PROBABILITY = 45_000 << 6  # About 0.69.


class Copies(NamedTuple):
    places: Int64s
    """By copy: where its next base is."""
    misses: Int64s
    """By copy: a bit for each recent base that it got wrong, the latest lowest."""
    runs: Int64s
    """By copy: the bases since its last miss."""
    states: Int64s
    probabilities: Int32s
    """By state: the probability of a hit, in 22 bits."""
    seeds: UInt32s
    """By seed and way: twice the place of its last base, plus one if it was read on the other strand."""
    proposals: Int64s
    sizes: Int64s
    """At ACTIVE, the number of copies. At PROPOSED, the number of proposals."""
    seed: int
    seed_bits: int


def new_copies(settings: Settings) -> Copies:
    seeds = np.zeros(settings.ways << settings.seed_bits if settings.copies else 0, np.uint32)
    probabilities, proposals = np.full(STATES, _INITIAL_PROBABILITY, np.int32), np.zeros(settings.ways, np.int64)
    rows = np.zeros((4, settings.copies), np.int64)
    return Copies._make(
        [*rows, probabilities, seeds, proposals, np.zeros(2, np.int64), settings.seed, settings.seed_bits]
    )


@helper
def state_of(misses: int, run: int) -> int:
    """Return the context of a copy's hit probability.

    It joins the misses in the last 32 bases, in the 32 before, in the last 8, and the last two outcomes. With no miss
    in the last 32, it is the bit length of the run.
    """
    far, near = count_ones(misses & _WINDOW), min(count_ones(misses & 0xFF), 3)
    if far == 0:
        return min(bit_length(run), 15)
    return ((min(far, 20) * 3 + min(count_ones(shift_right(misses, 32)) >> 2, 2)) * 4 + near) * 4 + (misses & 3)


@helper
def bucket_of(copies: Copies, history: int, reverse: int) -> tuple[int, int]:
    """Return the bucket of the last bases, and whether it was their reverse complement that was hashed."""
    forward, backward = history & ((1 << 2 * copies.seed) - 1), shift_right(reverse, 64 - 2 * copies.seed)
    hashed = (min(forward, backward) + 1) * HASH_MULTIPLIER
    return shift_right(hashed, 64 - copies.seed_bits) * len(copies.proposals), int(backward < forward)


@helper
def remember(copies: Copies, bucket: int, flipped: int, at: int) -> None:
    for way in range(bucket + len(copies.proposals) - 1, bucket, -1):
        store(copies.seeds, way, load(copies.seeds, way - 1))
    store(copies.seeds, bucket, 2 * at + flipped)


@helper
def propose(copies: Copies, text: Bytes, bucket: int, flipped: int) -> None:
    """Propose the place after each earlier occurrence of the seed, and prefetch the text there."""
    proposed = 0
    for way in range(bucket, bucket + len(copies.proposals)):
        entry = load(copies.seeds, way)
        if entry:
            place = (entry >> 1) + 1 if entry & 1 == flipped else ~((entry >> 1) - copies.seed)
            store(copies.proposals, proposed, place)
            prefetch(text, (place ^ place >> 63) - (16 if place >= 0 else -16))
            proposed += 1
    store(copies.sizes, PROPOSED, proposed)


@helper
def _recent_misses(text: Bytes, place: int, at: int, words: int) -> int:
    misses = 0
    for back in range(8 * words, 0, -8):
        bits = differing(word_at(text, place - back), word_at(text, at - back))
        misses = misses << 8 | shift_right(bits * _GATHER_BITS, 56)
    return misses


@helper
def _is_known(place: int, at: int) -> bool:
    """Whether a copy's base, and the 32 before it, are all before the base at `at`."""
    return MARGIN <= place < at or MARGIN <= ~place < at - 32


@helper
def _start(copies: Copies, place: int, misses: int) -> None:
    """Add a copy; if there is no room, in place of the one with the most misses, if it has more."""
    active, worst, most = load(copies.sizes, ACTIVE), -1, count_ones(misses & _WINDOW)
    for which in range(active):
        if load(copies.places, which) == place:
            return
        if count_ones(load(copies.misses, which) & _WINDOW) > most:
            worst, most = which, count_ones(load(copies.misses, which) & _WINDOW)
    if active < len(copies.places):
        worst = active
        store(copies.sizes, ACTIVE, active + 1)
    if worst >= 0:
        store(copies.places, worst, place)
        store(copies.misses, worst, misses)
        store(copies.runs, worst, 0)


@helper
def take_proposals(copies: Copies, text: Bytes, at: int, delay: int) -> None:
    """`at` is the next base to code. The proposals were for the one `delay` before it."""
    for which in range(load(copies.sizes, PROPOSED)):
        place = load(copies.proposals, which) + delay
        if _is_known(place, at):
            misses = _recent_misses(text, place, at, 4)
            if count_ones(misses) <= _MOST_MISSES_TO_START:
                _start(copies, place, misses | -1 << 48)


@helper
def _recover(copies: Copies, text: Bytes, place: int, misses: int, at: int) -> None:
    """Look for an indel behind a failing copy: start a copy at the nearest shift where the last 8 bases match."""
    last = word_at(text, at - 8)
    for step in range(2, 2 * _LONGEST_INDEL + 2):
        shifted = place + (step >> 1) * (1 - 2 * (step & 1))
        if _is_known(shifted, at) and word_at(text, shifted - 8) == last:
            _start(copies, shifted, misses & -1 << 16 | 1 << 8)
            return


@helper
def advance(copies: Copies, text: Bytes, base: int, at: int) -> None:
    """Learn from the base that was coded, and drop the copies that fail. `at` is the next base to code."""
    kept, failing, failing_misses = 0, 0, -1
    for which in range(load(copies.sizes, ACTIVE)):
        place, state = load(copies.places, which), load(copies.states, which)
        hit = int(base_at(text, place) == base)
        store(
            copies.probabilities,
            state,
            load(copies.probabilities, state)
            + ((hit * CERTAIN - load(copies.probabilities, state)) >> _HIT_RATE_SHIFT),
        )
        misses, run = load(copies.misses, which) << 1 | 1 - hit, (load(copies.runs, which) + 1) * hit
        if count_ones(misses & 0xFF) >= _SUSPECT_RECENT_MISSES and count_ones(misses >> 16 & _WINDOW) < min(
            count_ones(failing_misses >> 16 & _WINDOW), _SUSPECT_EARLIER_MISSES_BELOW
        ):
            failing, failing_misses = place + 1, misses
        if count_ones(misses & _WINDOW) <= _MOST_MISSES and base_at(text, place + 1) < PAD:
            store(copies.places, kept, place + 1)
            store(copies.misses, kept, misses)
            store(copies.runs, kept, run)
            kept += 1
    store(copies.sizes, ACTIVE, kept)
    if failing:
        _recover(copies, text, failing, failing_misses, at)
