"""Finite-context models: for each context, how often each base followed it.

A low order has a slot for every context, with 8-bit counts. A high order has a cache-hash: buckets of
four slots, the newest first, each with a 16-bit check in its high half and four 4-bit counts in its low half.
When a count would overflow, all four are halved.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.mixing.settings import Settings
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Int64s, UInt32s, offsets_of
from goby_py.kernels.intrinsics import count_ones, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper

_BUCKET = 4
_LINE_SLOTS = 16
"""The slots in a cache line of 64 bytes."""


class Counts(NamedTuple):
    """Arrays are by predictor: the models, then the tolerant models that share their counts."""

    slots: UInt32s
    starts: Int64s
    orders: Int64s
    hash_bits: Int64s
    """Zero for a model with a slot for every context."""
    learns: Int64s
    inverts: Int64s
    tolerances: Int64s
    """Zero except for tolerant models."""
    contexts: Int64s
    """The bases before this one, the last in the low bits. A tolerant model keeps its own prediction at a miss."""
    misses: Int64s
    """For a tolerant model: a bit for each recent base that it got wrong."""
    found: Int64s
    """The current context's four counts, a byte each."""


def new_counts(settings: Settings) -> Counts:
    starts = offsets_of(np.array([max(settings.slots(model), _LINE_SLOTS) for model in settings.models]))
    rows: list[tuple[int, ...]] = [
        (
            start,
            model.order,
            0 if settings.is_direct(model) else settings.count_bits,
            model.learns,
            model.inverted_repeats,
            0,
        )
        for model, start in zip(settings.models, starts.tolist(), strict=False)
    ]
    rows += [
        (*row[:3], 0, 0, model.tolerance) for row, model in zip(rows, settings.models, strict=True) if model.tolerance
    ]
    columns = np.array(rows, np.int64).T.copy()
    return Counts._make([np.zeros(starts[-1], np.uint32), *columns, *np.zeros((3, len(rows)), np.int64)])


@helper
def _locate(counts: Counts, which: int, context: int) -> tuple[int, int]:
    """Return the slot and zero for a direct model; the bucket and a check above zero for a hashed one."""
    context &= (1 << 2 * load(counts.orders, which)) - 1
    bits = load(counts.hash_bits, which)
    if bits == 0:
        return load(counts.starts, which) + context, 0
    hashed = (context + 1) * HASH_MULTIPLIER
    return load(counts.starts, which) + (shift_right(hashed, 64 - bits) & -_BUCKET), max(hashed >> 18 & 0xFFFF, 1)


@helper
def prefetch_counts(counts: Counts, which: int, context: int) -> None:
    prefetch(counts.slots, _locate(counts, which, context)[0])


@helper
def look_up(counts: Counts, which: int) -> None:
    at, check = _locate(counts, which, load(counts.contexts, which))
    found = load(counts.slots, at)
    if check:
        found = 0
        for slot in range(at, at + _BUCKET):
            found = load(counts.slots, slot) if load(counts.slots, slot) >> 16 == check else found
        found = found & 15 | (found & 0xF0) << 4 | (found & 0xF00) << 8 | (found & 0xF000) << 12
    store(counts.found, which, found)


@helper
def count(counts: Counts, which: int, context: int, base: int) -> None:
    at, check = _locate(counts, which, context)
    width, halves = 8, 0x7F7F7F7F
    if check:
        width, halves, first = 4, 0x7777, at
        while at < first + _BUCKET and load(counts.slots, at) >> 16 != check:
            at += 1
        if at == first + _BUCKET:
            for slot in range(at - 1, first, -1):
                store(counts.slots, slot, load(counts.slots, slot - 1))
            at = first
            store(counts.slots, at, check << 16)
    slot, full = load(counts.slots, at), (1 << width) - 1
    if slot >> width * base & full == full:
        slot = slot >> 1 & halves | check << 16
    store(counts.slots, at, slot + (1 << width * base))


@helper
def inverted(counts: Counts, which: int, reverse: int) -> tuple[int, int]:
    """Return the context and the base as the other strand has them. `reverse` is its last 32 bases."""
    below = 62 - 2 * load(counts.orders, which)
    return shift_right(reverse, below + 2), shift_right(reverse, below) & 3


@helper
def advance_tolerant(counts: Counts, which: int, base: int, history: int) -> None:
    """Follow the likeliest base rather than the true one, until too many of them were wrong."""
    found, likeliest, most = load(counts.found, which), base, load(counts.found, which) >> 8 * base & 255
    for other in range(4):
        if found >> 8 * other & 255 > most:
            likeliest, most = other, found >> 8 * other & 255
    misses = (load(counts.misses, which) << 1 | (likeliest != base or most == 0)) & (
        (1 << load(counts.orders, which)) - 1
    )
    context = load(counts.contexts, which) << 2 | likeliest
    if count_ones(misses) > load(counts.tolerances, which):
        context, misses = history, 0
    store(counts.contexts, which, context)
    store(counts.misses, which, misses)
