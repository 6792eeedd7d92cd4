"""Tells a collection in one file from a single genome, and a close genome from a distant one."""

import numpy as np

from goby_codecs.dna.letters import split
from goby_codecs.dna.sketch import repeated_permille, sketch
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts

_REPEATED_PERMILLE = 500
_SEEN_RARITY = 8
_MOST_SEEN = 1 << 22


def is_many_alike(batch: Batch) -> bool:
    """Whether it has several sequences, which repeat each other or are not DNA."""
    if np.count_nonzero(batch.numbers("start") == 0) < 2:
        return False
    letters = Texts.of(batch["bases"]).data
    return repeated_permille(letters) >= _REPEATED_PERMILLE or split(letters) is None


class Seen:
    """A share of the k-mers so far. It is halved when they grow too many."""

    def __init__(self) -> None:
        self._hashes, self._rarity = np.zeros(0, np.int64), _SEEN_RARITY

    def add(self, batch: Batch) -> int:
        """Return how many bases in a thousand lie in long stretches that are new, and not merely near a variant."""
        hashes = sketch(Texts.of(batch["bases"]).data, self._rarity)
        is_new = self._hashes.searchsorted(hashes) == self._hashes.searchsorted(hashes, "right")
        added = np.unique(hashes[is_new])
        self._hashes = np.insert(self._hashes, self._hashes.searchsorted(added), added)
        if len(self._hashes) > _MOST_SEEN:
            self._rarity += 1
            self._hashes = self._hashes[self._hashes >> 64 - self._rarity == 0]
        in_stretch = is_new[2:] & is_new[1:-1] & is_new[:-2]
        return int(1000 * in_stretch.mean()) if len(in_stretch) else 1000
