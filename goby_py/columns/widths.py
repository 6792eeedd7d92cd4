"""Lists of integers to and from strings of little-endian elements of one, two or four bytes."""

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, Bytes, Int64s, offsets_of
from goby_py.kernels.intrinsics import load, read16, read32, store, write16, write32
from goby_py.kernels.jit import kernel


def narrow_lists(values: Int64s, starts: Int64s, counts: Int64s, element: np.dtype) -> tuple[Texts, Bools]:
    """Return the lists as strings, and which of them have a value that the element cannot hold."""
    _check(len(values), starts, counts)
    bounds = offsets_of(counts * element.itemsize)
    strings, misfits = Texts(bounds, np.empty(bounds[-1], np.uint8)), np.empty(len(counts), np.bool_)
    _narrow(values, starts, element.itemsize, int(np.iinfo(element).min), strings, misfits)
    return strings, misfits


def widen_lists(values: Int64s, to: Int64s, data: Bytes, starts: Int64s, counts: Int64s, element: np.dtype) -> None:
    """Put `counts[i]` elements from byte `starts[i]` of `data` at `to[i]` in `values`, for every i."""
    _check(len(values), to, counts)
    _check(len(data), starts, counts * element.itemsize)
    _widen(values, to, data, starts, counts, element.itemsize, -int(np.iinfo(element).min))


def are_near_zero(data: Bytes) -> bool:
    """Whether nine in ten of the first 16-bit elements are from -256 to 2047, as signals are and positions are not."""
    high = data[1 : 1 << 17 : 2]
    return bool(10 * np.count_nonzero((high < 8) | (high == 255)) > 9 * len(high))


def _check(size: int, starts: Int64s, counts: Int64s) -> None:
    if len(starts) != len(counts) or ((starts < 0) | (counts < 0) | (counts > size - starts)).any():
        raise ValueError("a list lies outside its array")


@kernel
def _narrow(values: Int64s, starts: Int64s, width: int, lowest: int, strings: Texts, misfits: Bools) -> None:
    for row in range(len(starts)):
        start, to, seen = load(starts, row), load(strings.bounds, row), 0
        count = (load(strings.bounds, row + 1) - to) // width
        if width == 1:
            for at in range(count):
                seen |= load(values, start + at) - lowest
                store(strings.data, to + at, load(values, start + at))
        else:
            for at in range(count):
                seen |= load(values, start + at) - lowest
                if width == 2:
                    write16(strings.data, to + 2 * at, load(values, start + at))
                else:
                    write32(strings.data, to + 4 * at, load(values, start + at))
        misfits[row] = seen >> 8 * width != 0


@kernel
def _widen(values: Int64s, to: Int64s, data: Bytes, starts: Int64s, counts: Int64s, width: int, sign: int) -> None:
    """`sign` is the elements' sign bit, or zero."""
    for row in range(len(to)):
        first, start = load(to, row), load(starts, row)
        if width == 1:
            for at in range(load(counts, row)):
                store(values, first + at, (load(data, start + at) ^ sign) - sign)
        else:
            for at in range(load(counts, row)):
                value = read16(data, start + 2 * at) if width == 2 else read32(data, start + 4 * at)
                store(values, first + at, (value ^ sign) - sign)
