"""Kernels for the codes of a hybrid chunk.

Each takes the place of a bit and returns the place where it stopped, which is past the data's end if it failed.
"""

from goby_py.kernels.arrays import Bytes, Int32s, Int64s
from goby_py.kernels.jit import helper, kernel

_PRECISION = 62
_FULL_WIDTH = 1 << _PRECISION
_LARGEST_OCTAL = (1 << 31) - 1


@helper
def _bit(data: Bytes, at: int) -> int:
    """Zeros follow the data, since the last block reads past its own end."""
    return data[at >> 3] >> (7 - (at & 7)) & 1 if at >> 3 < len(data) else 0


@helper
def _bits(data: Bytes, at: int, count: int) -> int:
    value = 0
    for step in range(count):
        value = value << 1 | _bit(data, at + step)
    return value


@kernel
def read_octals(data: Bytes, at: int, out: Int64s) -> int:
    for row in range(len(out)):
        value = group = 0
        while group < 8:
            group = _bits(data, at, 4)
            value, at = value << 3 | group & 7, at + 4
            if value > _LARGEST_OCTAL or at > 8 * len(data):
                return 8 * len(data) + 1
        out[row] = value
    return at


@kernel
def read_truncated(data: Bytes, at: int, width: int, short_codes: int, out: Int64s) -> int:
    for row in range(len(out)):
        value = _bits(data, at, width)
        at += width
        if value >= short_codes:
            value = (value << 1 | _bit(data, at)) - short_codes
            at += 1
        out[row] = value
    return at


@helper
def _closing_bits(low: int, width: int) -> int:
    for count in range(_PRECISION):
        stretch = _FULL_WIDTH >> count
        if (-low & stretch - 1) + stretch <= width:
            return count
    return _PRECISION


@kernel
def read_block(data: Bytes, at: int, symbols: int, tree: Int32s, seen: Int32s, out: Int32s) -> int:
    """`seen` counts each symbol, and `tree` is the Fenwick tree of those counts.

    Both come in as zeros, and their length is a power of two that is at least `symbols`.
    """
    width, offset = _FULL_WIDTH, _bits(data, at, _PRECISION)
    for row in range(len(out)):
        unit = width // (symbols + row)
        wanted = min(offset // unit, symbols + row - 1)
        symbol, before, step = 0, 0, len(tree) >> 1
        while step:
            # A node covers `step` symbols, each of which weighs one more than its count.
            through = before + tree[symbol + step] + step
            if through <= wanted:
                symbol, before = symbol + step, through
            else:
                tree[symbol + step] += 1
            step >>= 1
        out[row] = symbol
        seen[symbol] += 1
        offset -= unit * before
        width = unit * seen[symbol] if symbol < symbols - 1 else width - unit * before
        while width <= _FULL_WIDTH >> 1:
            width, offset = width << 1, offset << 1 | _bit(data, at + _PRECISION)
            at += 1
        if at > 8 * len(data):
            return at
    return at + _closing_bits(_bits(data, at, _PRECISION) - offset, width)


@kernel
def interleave_blocks(blocks: Int32s, cursors: Int64s, ends: Int64s, seen: Int32s, by_leader: bool, out: Int32s) -> int:
    """Take each symbol from the block that those before it choose. Return how many were there to take."""
    symbol, leader = 0, -1
    for row in range(len(out)):
        block = int(symbol != leader) if by_leader else symbol
        if cursors[block] == ends[block]:
            return row
        out[row] = blocks[cursors[block]]
        symbol = out[row]
        cursors[block] += 1
        seen[symbol] += 1
        if leader < 0 or seen[symbol] > seen[leader]:
            leader = symbol
    return len(out)
