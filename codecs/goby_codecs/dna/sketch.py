"""Quick measures of how much sequence is shared, by which a profile picks its codec."""

from collections.abc import Iterable

import numpy as np

from goby_codecs.dna.codes import CODES, PAD
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, shift_right, store
from goby_py.kernels.jit import kernel

_K = 31


def sketch(letters: Bytes, rarity: int) -> Int64s:
    """Return the hashes of one in `2**rarity` k-mers, the same ones whichever strand they are read on."""
    hashes = np.empty((len(letters) >> rarity - 2) + 64, np.int64)
    return hashes[: _sketch(letters, rarity, hashes)].copy()


@kernel
def _sketch(letters: Bytes, rarity: int, hashes: Int64s) -> int:
    forward = backward = run = count = 0
    for at in range(len(letters)):
        base = load(CODES, load(letters, at))
        run = 0 if base == PAD else run + 1
        forward, backward = (
            (forward << 2 | base & 3) & ((1 << 2 * _K) - 1),
            backward >> 2 | (3 - base & 3) << 2 * _K - 2,
        )
        hashed = (min(forward, backward) + 1) * HASH_MULTIPLIER
        if shift_right(hashed, 64 - rarity) == 0 and run >= _K and count < len(hashes):
            store(hashes, count, hashed)
            count += 1
    return count


def repeated_permille(letters: Bytes, times: int = 1) -> int:
    """Return how many k-mers in a thousand were seen before. That is multiplied by `times` before it is rounded."""
    hashes = sketch(letters, 4)
    return 1000 * times * (len(hashes) - len(np.unique(hashes))) // max(len(hashes), 1)


def shared_percent(letters: Bytes, reference: Iterable[Bytes]) -> int:
    """Return how many k-mers in a hundred the reference has."""
    rarity = min(max(len(letters).bit_length() - 12, 2), 10)
    wanted = np.unique(sketch(letters, rarity))
    found = np.zeros(len(wanted), np.bool_)
    for piece in reference:
        found |= np.isin(wanted, sketch(piece, rarity))
    return 100 * int(found.sum()) // max(len(wanted), 1)
