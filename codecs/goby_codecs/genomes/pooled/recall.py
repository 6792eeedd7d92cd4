"""Picks, by their sketches, the chunks of an archive that appended sequence is like."""

from collections.abc import Iterator, Sequence

import numpy as np

from goby_codecs.genomes.pooled.sketches import Anchors, Sketch, hashes_of
from goby_py.kernels.arrays import Int64s, ranges

# Empirical, and not part of the format.
_HEAD_START = 1 << 25
"""Chunks are decoded for their variants up to this many bases, and as many more as are appended."""


class _Lookup:
    def __init__(self, anchors: Sequence[Anchors]) -> None:
        hashes = np.concatenate([own.hashes for own in anchors])
        order = np.argsort(hashes, kind="stable")
        self._hashes = hashes[order]
        self._owners = np.arange(len(anchors), dtype=np.int32).repeat([len(own.hashes) for own in anchors])[order]
        self._spacing = np.array([1 << own.rarity for own in anchors])

    def best(self, hashes: Int64s, taken: set[int]) -> Iterator[int]:
        """Yield the chunks that have these seeds, those with the most bases first, and none that would add no seed.

        `taken` are those that are decoded. The caller adds the ones that it accepts.
        """
        firsts = self._hashes.searchsorted(hashes)
        counts = self._hashes.searchsorted(hashes, "right") - firsts
        shared: dict[int, set[int]] = {}
        owners = self._owners[ranges(firsts, counts)]
        for owner, seed in zip(owners.tolist(), hashes.repeat(counts).tolist(), strict=True):
            shared.setdefault(owner, set()).add(seed)
        covered = set[int]().union(*(shared[owner] for owner in shared.keys() & taken))
        for owner in sorted(shared, key=lambda owner: (-len(shared[owner]) * self._spacing[owner], -owner)):
            if not shared[owner] <= covered:
                yield owner
                covered |= shared[owner] if owner in taken else set()


class Recall:
    """New sequence is always recalled, which takes one genome at most. Variants are, as far as they are paid for."""

    def __init__(self, sketches: Sequence[Sketch]) -> None:
        self._sketches = sketches
        self._new = _Lookup([sketch.new for sketch in sketches])
        self._variants = _Lookup([sketch.variants for sketch in sketches])
        self._taken: set[int] = set()
        self._whole: set[int] = set()
        self._credit = _HEAD_START

    def pick(self, keys: Int64s, bases: int) -> list[tuple[int, bool]]:
        """Given the seeds of some bases, return the numbers of more chunks to decode, and whether each whole."""
        hashes, picked = np.unique(hashes_of(keys)), {}
        self._credit += bases
        for number in self._new.best(hashes, self._taken):
            picked[number] = self._sketches[number].is_mostly_new
            self._take(number, picked[number])
        for number in self._variants.best(hashes, self._whole):
            if self._sketches[number].size <= self._credit:
                self._credit -= self._sketches[number].size
                picked[number] = True
                self._take(number, True)
        return sorted(picked.items())

    def _take(self, number: int, is_whole: bool) -> None:
        self._taken.add(number)
        if is_whole:
            self._whole.add(number)
