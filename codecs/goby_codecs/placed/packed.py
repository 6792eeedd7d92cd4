"""Texts of two bits a base, which are compared many bases at a time.

Places are those of `dna.codes`: a negative one reads the other strand. So what runs forwards from a place runs
backwards from its negation.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LETTERS, PAD, pack, translate
from goby_codecs.dna.packed import word_past
from goby_py.kernels.arrays import Bytes, as_bytes
from goby_py.kernels.jit import helper

MARGIN = bytes(16)
"""At each end of a text, so that a word may reach past it."""

_MARGIN_BASES = 4 * len(MARGIN)
_LOW_BITS = 0x55555555555555
_CODES = np.full(256, PAD, np.uint8)
_CODES[LETTERS[:4]] = range(4)


class PackedReads(NamedTuple):
    """A chunk's reads, end to end."""

    text: Bytes
    others: Bytes
    """A text with a one for each letter that is not ACGT, and so matches nothing."""


def codes_of(letters: Bytes) -> Bytes:
    """Once packed, a letter that is not ACGT reads as A."""
    return translate(letters, _CODES)


def pack_reads(letters: Bytes) -> PackedReads:
    codes = codes_of(letters)
    return PackedReads(*(as_bytes(b"".join([MARGIN, pack(part), MARGIN])) for part in (codes, codes >> np.uint8(2))))


@helper
def byte_of(place: int) -> int:
    return (place ^ place >> 63) + _MARGIN_BASES >> 2


@helper
def bases_at(text: Bytes, place: int) -> int:
    """Return WORD_BASES bases, the first in the low bits."""
    return word_past(_MARGIN_BASES, text, place)


@helper
def others_at(reads: PackedReads, at: int) -> int:
    """Return a word with a one for each letter that is not ACGT."""
    return (bases_at(reads.others, at) ^ at >> 63) & _LOW_BITS


@helper
def differences(word: int, other: int) -> int:
    """Return a word with a one for each base at which two differ."""
    bits = word ^ other
    return (bits | bits >> 1) & _LOW_BITS
