"""Eight unsigned 32-bit integers that a kernel works on at once. As in `intrinsics`, the bodies are definitions.

The operators `+ - * & | ^ << >>` take lanes, and then lanes or an int. They wrap, and a shift takes its count
modulo 32. A processor with no vector instructions gives the same results.
"""

from typing import Annotated

import numpy as np

from goby_py.kernels.intrinsics import AnyArray

WIDTH = 8
Lanes = Annotated[AnyArray, "lanes"]


def load_lanes(array: AnyArray, at: int) -> Lanes:
    """This and the others take arrays of 32-bit integers, or of narrower unsigned ones."""
    return array[at : at + WIDTH].astype(np.uint32)


def store_lanes(array: AnyArray, at: int, values: Lanes) -> None:
    array[at : at + WIDTH] = values


def look_up(array: AnyArray, indices: Lanes) -> Lanes:
    return array[indices].astype(np.uint32)


def permute(values: Lanes, indices: Lanes) -> Lanes:
    return values[indices % WIDTH]


def below(left: Lanes, right: Lanes) -> Lanes:
    """Return all ones where `left` is less, and zero elsewhere. Both must be under 2**31."""
    return np.where(left < right, 0xFFFFFFFF, 0).astype(np.uint32)


def blend(mask: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    return np.where(mask >> 31, chosen, other)


def mask_bits(mask: Lanes) -> int:
    """Return the top bit of each lane, the first lane's lowest."""
    return int(np.packbits(mask >> 31, bitorder="little")[0])


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.maximum(left, right)


def signed_dot(left: Lanes, right: Lanes) -> int:
    """Read the lanes as signed, and add up their products in 64 bits."""
    return int(left.view(np.int32).astype(np.int64) @ right.view(np.int32))


def rough_quotient(dividends: Lanes, divisors: Lanes) -> Lanes:
    """Divide in single precision. That is within one of a quotient under 2**22, for operands under 2**31."""
    return (dividends.astype(np.float32) / divisors.astype(np.float32)).astype(np.uint32)
