"""Minimal binary coding: the optimal prefix code for values that are equally likely.

With `size` possible values and `width` bits in the largest, the first `2**width - size` take one
bit less than the others. Bits fill each byte from its low end.
"""

import numpy as np

from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.kernels.intrinsics import bit_length, load, read64, shift_right, store, write64
from goby_py.kernels.jit import quick_kernel

MOST_BITS = 56
"""A code must fit one unaligned 64-bit word."""


def encode(values: Int64s, largest: int) -> bytes:
    data = np.zeros(len(values) * largest.bit_length() // 8 + 16, np.uint8)
    return data[: (_code_values(False, values, largest, data) + 7) // 8].tobytes()


def decode(data: Buffer, rows: int, largest: int) -> Int64s:
    values = np.empty(rows, np.int64)
    if (_code_values(True, values, largest, as_bytes(b"".join((data, bytes(8))))) + 7) // 8 != len(data):
        raise DamagedArchiveError("minimal binary codes do not end where their data does", "coded-data")
    return values


@quick_kernel
def _code_values(decoding: bool, values: Int64s, largest: int, data: Bytes) -> int:
    """Return the number of bits. A long code is a short one, then its last bit."""
    short = bit_length(largest) - 1
    shorter, at = (2 << short) - largest - 1, 0
    for row in range(len(values)):
        if (at >> 3) + 8 > len(data):
            return 8 * len(data)
        word = read64(data, at >> 3)
        if decoding:
            word = shift_right(word, at & 7)
            code = word & ((1 << short) - 1)
            value = code if code < shorter else 2 * code + (word >> short & 1) - shorter
            store(values, row, value)
        else:
            value = load(values, row)
            code = value if value < shorter else (value + shorter) >> 1 | (value + shorter & 1) << short
            write64(data, at >> 3, word | code << (at & 7))
        at += short + (value >= shorter)
    return at
