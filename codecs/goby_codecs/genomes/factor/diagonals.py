"""Codes a match's place as a shift from one of the recent diagonals, or else in full."""

import numpy as np

from goby_py.kernels.arrays import Int64s
from goby_py.kernels.intrinsics import bit_length, load, store
from goby_py.kernels.jit import helper, kernel

RECENT = 16
"""The diagonals remembered. As a slot number, it marks a diagonal that is none of them."""

_FARTHEST_SHIFT = 1 << 11
OLDER_SLOT_BITS = 5
"""The estimated cost of naming any slot but the latest."""


@helper
def nearest(recent: Int64s, diagonal: int) -> int:
    best, least = RECENT, 2 * bit_length(_FARTHEST_SHIFT)
    for slot in range(RECENT):
        cost = 2 * bit_length(abs(diagonal - load(recent, slot))) + OLDER_SLOT_BITS * (slot > 0)
        if cost < least:
            best, least = slot, cost
    return best


@helper
def move_to_front(recent: Int64s, slot: int, diagonal: int) -> None:
    for place in range(min(slot, RECENT - 1), 0, -1):
        store(recent, place, load(recent, place - 1))
    store(recent, 0, diagonal)


def encode(diagonals: Int64s) -> tuple[Int64s, Int64s]:
    """Return the slots, and the shifts from them. A new diagonal is its own shift."""
    slots, shifts = np.empty((2, len(diagonals)), np.int64)
    _code(False, diagonals, slots, shifts, np.zeros(RECENT, np.int64))
    return slots, shifts


def decode(slots: Int64s, shifts: Int64s) -> Int64s:
    """The slots must be in range."""
    diagonals = np.empty(len(slots), np.int64)
    _code(True, diagonals, slots, shifts, np.zeros(RECENT, np.int64))
    return diagonals


@kernel
def _code(decoding: bool, diagonals: Int64s, slots: Int64s, shifts: Int64s, recent: Int64s) -> None:
    for row in range(len(slots)):
        slot = load(slots, row) if decoding else nearest(recent, load(diagonals, row))
        base = load(recent, slot) if slot < RECENT else 0
        if decoding:
            store(diagonals, row, base + load(shifts, row))
        else:
            slots[row], shifts[row] = slot, load(diagonals, row) - base
        move_to_front(recent, slot, load(diagonals, row))
