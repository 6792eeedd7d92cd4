"""Code lengths in fixed point. Encoders choose by these, so their choices are the same on any processor."""

import numpy as np

from goby_py.kernels.arrays import AnyArray, Int64s
from goby_py.kernels.intrinsics import bit_length, load, store
from goby_py.kernels.jit import helper, quick_kernel

FRACTION_BITS = 12
BIT = 1 << FRACTION_BITS
"""One bit, in the unit of `log2`."""

_MANTISSA_BITS = 12


def _mantissa_logs() -> AnyArray:
    """log2 of 1 up to 2, a bit at a time: squaring doubles the logarithm."""
    one = 30
    values = (np.arange(1 << _MANTISSA_BITS) + (1 << _MANTISSA_BITS)) << (one - _MANTISSA_BITS)
    logs = np.zeros_like(values)
    for _ in range(FRACTION_BITS + 1):
        values = values * values >> one
        carry = values >> (one + 1)
        logs, values = 2 * logs + carry, values >> carry
    return ((logs + 1) >> 1).astype(np.uint16)


_LOGS = _mantissa_logs()


@helper
def log2(value: int) -> int:
    """For 1 <= value < 2**50."""
    whole = bit_length(value) - 1
    return whole * BIT + load(_LOGS, (value << _MANTISSA_BITS >> whole) & ((1 << _MANTISSA_BITS) - 1))


def log2_each(values: Int64s) -> Int64s:
    """Zero gives zero."""
    out = np.empty(values.size, np.int64)
    _log2_each(np.ascontiguousarray(values).reshape(-1), out)
    return out.reshape(values.shape)


@quick_kernel
def _log2_each(values: Int64s, out: Int64s) -> None:
    for at in range(len(values)):
        store(out, at, log2(max(load(values, at), 1)))


def entropy_bits(counts: Int64s) -> int:
    """Return the bits that symbols with these counts take. Each row of a matrix is coded on its own."""
    totals = counts.sum(axis=-1, keepdims=True)
    return int((totals * log2_each(totals)).sum() - (counts * log2_each(counts)).sum()) // BIT
