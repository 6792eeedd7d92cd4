"""Finds the substitutions that several of a chunk's reads share. Each then costs a read one flag."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goby_codecs.placed.matching import SUBSTITUTION_BITS
from goby_codecs.placed.packed import codes_of
from goby_codecs.placed.placing import Blocks
from goby_codecs.placed.stretches import positions_of
from goby_py.kernels.arrays import Bytes, Int64s

_FEWEST_READS = 3
_VARIANT_BITS = 18
_SHARES = 8


class Variants(NamedTuple):
    sites: Int64s
    """Positions in the text, rising."""
    changes: Int64s
    """The text's base, exclusive-or the variant's. So it is the same on both strands."""
    shares: Int64s
    """In eighths of the reads that cover the site."""


def changes_at(at: Int64s, letters: Bytes, expected: Bytes, blocks: Blocks) -> Int64s:
    """Return the mismatches at these places of the reads, each as four times its site plus its change."""
    owners = np.searchsorted(blocks.starts, at, "right") - 1
    places = at + (blocks.places - blocks.starts)[owners]
    changes = codes_of(letters[at]) ^ codes_of(expected[at])
    return (4 * (places ^ places >> 63) + changes)[changes < 4]


def find_variants(changes: Int64s, sides: Sequence[Blocks]) -> Variants:
    keys, counts = np.unique(changes, return_counts=True)
    keys, counts = keys[counts >= _FEWEST_READS], counts[counts >= _FEWEST_READS]
    order = np.lexsort((-counts, keys >> 2))
    commonest = order[np.diff(keys[order] >> 2, prepend=-1) > 0]
    keys, counts = keys[commonest], counts[commonest]
    depths = np.zeros(len(keys), np.int64)
    for blocks in sides if len(keys) else ():
        starts = positions_of(blocks.places, blocks.lengths)
        depths += np.searchsorted(np.sort(starts), keys >> 2, "right")
        depths -= np.searchsorted(np.sort(starts + blocks.lengths), keys >> 2, "right")
    fewer = np.minimum(counts, depths - counts)
    flag_bits = fewer * (np.frexp(depths // np.maximum(fewer, 1))[1] + 1)
    pays = SUBSTITUTION_BITS * counts > flag_bits + _VARIANT_BITS
    return Variants(keys[pays] >> 2, keys[pays] & 3, (_SHARES * counts // (depths + 1))[pays])
