"""Signatures: the smallest allowed p-mer of a read, on either strand. Reads that overlap tend to share one."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import CODES, PAD
from goby_py.columns.packed import Texts
from goby_py.columns.strings import reverse_rows, translate_rows
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel
from goby_py.sequences.alignments import COMPLEMENT

_ROTATION_BYTES = 96
_KEY_BITS = 62
_LOWER_CASE = 0x60
"""ASCII has the lower-case letters above this."""


class Signed(NamedTuple):
    """Reads, each on the strand that has its signature."""

    reads: Texts
    signatures: Int64s
    """Four to the power of the length for a read with none, so that those make a bin of their own."""
    places: Int64s
    flips: Int64s


def other_strand(reads: Texts, chosen: Int64s) -> Texts:
    return reverse_rows(translate_rows(reads, chosen, COMPLEMENT), chosen)


def sign(reads: Texts, length: int, skip: int) -> Signed:
    """The last `skip` bases of either strand hold no signature."""
    signatures, places, flips = np.empty((3, reads.rows), np.int64)
    _find_signatures(reads, length, skip, signatures, places, flips)
    return Signed(other_strand(reads, flips), signatures, places, flips)


@kernel
def _find_signatures(reads: Texts, length: int, skip: int, signatures: Int64s, places: Int64s, flips: Int64s) -> None:
    """A signature has only the letters ACGT, and never one of them three times running."""
    mask = (1 << 2 * length) - 1
    for row in range(len(signatures)):
        start, size = load(reads.bounds, row), load(reads.bounds, row + 1) - load(reads.bounds, row)
        best, place, flip = mask + 1, 0, 0
        forward = backward = allowed = run = 0
        for at in range(size):
            letter = load(reads.data, start + at)
            base = load(CODES, letter) if letter < _LOWER_CASE else PAD
            run = run + 1 if allowed and base == forward & 3 else 1
            allowed = 0 if base == PAD else 2 if run >= 3 else allowed + 1
            forward, backward = (forward << 2 | base & 3) & mask, backward >> 2 | (3 - base & 3) << 2 * length - 2
            if allowed >= length:
                if forward < best and at < size - skip:
                    best, place, flip = forward, at + 1 - length, 0
                if backward < best and at + 1 - length >= skip:
                    best, place, flip = backward, size - 1 - at, 1
        signatures[row], places[row], flips[row] = best, place, flip


def rotations(signed: Signed, width: int) -> Bytes:
    """Return the first bytes of each read, starting from its signature and going round."""
    out = np.zeros(signed.reads.rows * width, np.uint8)
    _rotate(signed.reads, signed.places, width, out)
    return out.reshape(-1, width)


@kernel
def _rotate(reads: Texts, places: Int64s, width: int, out: Bytes) -> None:
    for row in range(len(places)):
        start, end = load(reads.bounds, row), load(reads.bounds, row + 1)
        at = start + load(places, row)
        for step in range(min(width, end - start)):
            store(out, row * width + step, load(reads.data, at))
            at = at + 1 if at + 1 < end else start


def bin_order(signed: Signed) -> Int64s:
    """Return the rows by signature, and within a bin by their rotated reads."""
    order = np.argsort(rotations(signed, _ROTATION_BYTES).view(f"S{_ROTATION_BYTES}").reshape(-1), kind="stable")
    return order[np.argsort(signed.signatures[order], kind="stable")]


def bin_keys(signed: Signed, length: int) -> Int64s:
    """Return numbers below 2**62 that put reads nearly in `bin_order`."""
    keys = signed.signatures.copy()
    for column in rotations(signed, _KEY_BITS // 2 - 1).T[length:]:
        keys = keys << 2 | CODES[column] & 3
    return keys
