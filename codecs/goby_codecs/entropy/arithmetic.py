"""A binary range coder. One function serves both directions, so a model is written once.

Each `code_*` takes the value to encode and returns it; when decoding, it ignores the value given
and returns the one read. Past the end of its data a decoder reads zeros.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.kernels.intrinsics import choose, load, read32, shift_right, store, swap_bytes, write32
from goby_py.kernels.jit import helper

PROBABILITY_BITS = 16
RAW_BITS = 16
"""The most that `code_raw` takes in one step."""

_WINDOW_BITS = 56
_WORD_BITS = 32
_KEPT_BITS = _WINDOW_BITS - _WORD_BITS
_WINDOW_BYTES = _WINDOW_BITS // 8
# The registers. LOW is the encoder's lower end; in a decoder it is the code less that end.
LOW, RANGE, POSITION, DECISIONS = range(4)


class Coder(NamedTuple):
    decoding: bool
    registers: Int64s
    data: Bytes


def decoder(data: Buffer) -> Coder:
    padded = as_bytes(b"".join((data, bytes(_WINDOW_BYTES + 4))))
    code = int.from_bytes(padded[:_WINDOW_BYTES].tobytes())
    return Coder(True, np.array([code, 1 << _WINDOW_BITS, _WINDOW_BYTES, 0], np.int64), padded)


def encode(run: Callable[[Coder], object], capacity: int) -> tuple[bytes, int]:
    """Return what `run` codes, and its number of decisions. It runs again if `capacity` was too little."""
    coder = Coder(False, np.array([0, 1 << _WINDOW_BITS, 0, 0], np.int64), np.empty(capacity + 8, np.uint8))
    run(coder)
    low, size, end, decisions = coder.registers.tolist()
    if end > len(coder.data):
        return encode(run, end)
    # Any value in the final range will do, so take the one that ends in the most zeros.
    spare = size.bit_length() - 1
    value = (low + size - 1) >> spare << spare
    data = coder.data[:end].tobytes()
    if value >> _WINDOW_BITS:
        kept = data.rstrip(b"\xff")
        data = kept[:-1] + bytes([kept[-1] + 1]) + bytes(end - len(kept))
    return (data + (value % (1 << _WINDOW_BITS)).to_bytes(_WINDOW_BYTES)).rstrip(b"\0"), decisions


@helper
def code_bit(coder: Coder, probability: int, bit: int) -> int:
    """`probability` is that of a one: 1 to 65535, in 65536ths."""
    low, size = load(coder.registers, LOW), load(coder.registers, RANGE)
    split = (size >> PROBABILITY_BITS) * probability
    if coder.decoding:
        bit = int(low < split)
        low -= split & (bit - 1)
    else:
        low += split & (bit - 1)
    _renormalize(coder, low, choose(bit != 0, split, size - split))
    return bit


@helper
def code_raw(coder: Coder, count: int, value: int) -> int:
    """Code the low `count` bits of `value`, all equally likely."""
    result = 0
    while count > 0:
        step = min(count, RAW_BITS)
        count -= step
        low, size = load(coder.registers, LOW), load(coder.registers, RANGE) >> step
        part = shift_right(value, count) & ((1 << step) - 1)
        if coder.decoding:
            part = min(low // size, (1 << step) - 1)
        _renormalize(coder, low - part * size if coder.decoding else low + part * size, size)
        result = result << step | part
    return result


@helper
def _renormalize(coder: Coder, low: int, size: int) -> None:
    if size < 1 << _KEPT_BITS:
        at = load(coder.registers, POSITION)
        fits = at + 4 <= len(coder.data)
        word = 0
        if coder.decoding:
            word = shift_right(swap_bytes(read32(coder.data, at)), _WORD_BITS) if fits else 0
        elif fits:
            write32(coder.data, at, swap_bytes(low >> _KEPT_BITS << _WORD_BITS))
            carry, place = low >> _WINDOW_BITS, at
            while carry:
                place -= 1
                carry += load(coder.data, place)
                store(coder.data, place, carry)
                carry >>= 8
        low, size = (low & ((1 << _KEPT_BITS) - 1)) << _WORD_BITS | word, size << _WORD_BITS
        store(coder.registers, POSITION, at + 4)
    store(coder.registers, LOW, low)
    store(coder.registers, RANGE, size)
