"""Machine operations for kernels. The bodies say what each does; `jit.lowering` gives its instruction.

Every number is an int64, so that no arithmetic turns unsigned. Unlike indexing, these take no negative
index, which saves a test in each access. Like indexing, they are checked when NUMBA_BOUNDSCHECK=1.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

AnyArray = NDArray[Any]
Bytes = NDArray[np.uint8]

if sys.byteorder != "little":
    raise ImportError("goby-py's kernels need a little-endian processor")

_WORD = 1 << 64


def load(array: AnyArray, index: int) -> int:
    return int(array[index])


def store(array: AnyArray, index: int, value: int) -> None:
    """Keep as many low bits as an element has."""
    array[index] = np.int64(value).astype(array.dtype)


def read16(data: Bytes, at: int) -> int:
    """This and the next five take little-endian words at any byte offset."""
    return int.from_bytes(data[at : at + 2].tobytes(), "little")


def read32(data: Bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4].tobytes(), "little")


def read64(data: Bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 8].tobytes(), "little", signed=True)


def write16(data: Bytes, at: int, value: int) -> None:
    data[at : at + 2] = np.array([value]).view(np.uint8)[:2]


def write32(data: Bytes, at: int, value: int) -> None:
    data[at : at + 4] = np.array([value]).view(np.uint8)[:4]


def write64(data: Bytes, at: int, value: int) -> None:
    data[at : at + 8] = np.array([value]).view(np.uint8)


def copy_items(target: AnyArray, to: int, source: AnyArray, start: int, count: int) -> None:
    """Both arrays have the same type."""
    target[to : to + count] = source[start : start + count]


def find_byte(data: Bytes, start: int, end: int, value: int) -> int:
    """Return the first place from `start` that holds `value`, or `end`, which must not be before `start`."""
    return start + data[start:end].tobytes().find(value) % (end - start + 1)


def bit_length(value: int) -> int:
    """This and the next two read their argument as unsigned."""
    return (value % _WORD).bit_length()


def count_ones(value: int) -> int:
    return (value % _WORD).bit_count()


def shift_right(value: int, count: int) -> int:
    """Like `<<` and `>>` in a kernel, it takes the count modulo 64."""
    return value % _WORD >> count % 64 if count % 64 else value


def swap_bytes(value: int) -> int:
    return int(np.int64(value).byteswap())


def choose(condition: bool, chosen: int, other: int) -> int:
    """A conditional without a branch, for conditions that depend on coded data."""
    return chosen if condition else other


def prefetch(array: AnyArray, index: int) -> None:
    """Start bringing an element into the cache. Any index is safe."""
