"""The consensus that a file's reads are placed on: built from them in rounds, within a bound on memory."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from goby_codecs.dna import kmers
from goby_codecs.dna.codes import CODES, MARGIN, holds, inner, join, mismatches, translate
from goby_codecs.dna.kmers import KmerIndex, first_entry, prefetch_entry
from goby_codecs.orcom.assembly import BYTES_PER_READ, Pool, assemble
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper, kernel
from goby_py.plugins.codec import Resources

UNPLACED = 0
"""A place in the margin, where no read can be."""
LONGEST_READ = 1000

_AS_BASES = (CODES & 3).astype(np.uint8)
_LEAST_STEP = 4
_BASES_PER_MISMATCH = 8
_MOST_TRIED = 16
# Contigs of many reads are built first. Reads with errors can then be placed on them, and form no small contigs.
_LEAST_READS = (8, 2)
_SLICE = 1 << 16


class Consensus:
    def __init__(self, read_length: int, resources: Resources) -> None:
        self.k = 20 if read_length >= 50 else 14
        self.text = join([])
        self._resources = resources
        self._index: KmerIndex | None = None

    def is_usable(self, reads: Texts) -> Int64s:
        return np.flatnonzero((reads.lengths >= 2 * self.k) & (reads.lengths <= LONGEST_READ))

    def place(self, reads: Texts) -> Int64s:
        """Return where each read lies best, or UNPLACED. Thread-safe."""
        places = np.zeros(reads.rows, np.int64)
        if self._index is not None:
            text = np.zeros(len(reads.data) + 2 * MARGIN, np.uint8)
            translate(reads.data, _AS_BASES, inner(text))
            _place(self._index, text, reads.bounds + MARGIN, True, places)
        return places

    def build(self, loaders: Sequence[Callable[[], Texts]]) -> None:
        """Each round assembles as many of the reads that are still hard as the memory holds."""
        room, done = self._resources.memory // 3, 0
        while done < len(loaders) and self._room_left > 0:
            pool, size = [], 0
            for reads in self._resources.pipeline.run(partial(self._hard, job) for job in loaders[done:]):
                pool.append(Texts(reads.bounds, translate(reads.data, _AS_BASES)))
                done, size = done + 1, size + len(reads.data) + BYTES_PER_READ * reads.rows
                if size >= room:
                    break
            self._assemble(pool)

    @property
    def _room_left(self) -> int:
        return self._resources.memory // 8 - len(self.text)

    def _hard(self, job: Callable[[], Texts]) -> Texts:
        reads = job()
        reads = take(reads, self.is_usable(reads))
        return reads if self._index is None else take(reads, np.flatnonzero(self.place(reads) == UNPLACED))

    def _assemble(self, parts: list[Texts]) -> None:
        """`parts` hold codes, and are emptied as they are used."""
        for least in _LEAST_READS:
            bounds = offsets_of(np.concatenate([part.lengths for part in parts])) + MARGIN
            text, at = np.zeros(bounds[-1] + MARGIN, np.uint8), MARGIN
            while parts:
                data = parts.pop(0).data
                text[at : at + len(data)], at = data, at + len(data)
            contigs = assemble(Pool(text, bounds, self.k), least, self._room_left)
            if len(contigs):
                self.text = join([np.concatenate([inner(self.text), contigs])])
                step = kmers.step_for(len(self.text), _LEAST_STEP, self._resources.memory // 4)
                self._index = None
                self._index = kmers.build(self.text, self.k, step)
            if least != _LEAST_READS[-1]:
                slices = (bounds[start : start + _SLICE + 1] for start in range(0, len(bounds), _SLICE))
                parts = list(self._resources.pipeline.run(partial(self._still_hard, text, own) for own in slices))

    def _still_hard(self, text: Bytes, bounds: Int64s) -> Texts:
        places = np.zeros(len(bounds) - 1, np.int64)
        if self._index is not None:
            _place(self._index, text, bounds, False, places)
        return take(Texts(bounds, text), np.flatnonzero(places == UNPLACED))


@helper
def _prefetch_group(index: KmerIndex, reads: Bytes, start: int, end: int) -> None:
    for at in range(start, min(start + index.step, end - index.k + 1)):
        prefetch_entry(index, reads, at)
        prefetch_entry(index, reads, -(at + index.k))


@kernel
def _place(index: KmerIndex, reads: Bytes, bounds: Int64s, seeks_best: bool, places: Int64s) -> None:
    """Only every `step`-th place is indexed, so seeds are tried in groups of `step` consecutive places."""
    k, step = index.k, index.step
    for row in range(len(places)):
        start, end = load(bounds, row), load(bounds, row + 1)
        if row + 1 < len(places):
            _prefetch_group(index, reads, end, load(bounds, row + 2))
        best, fewest, at, group = UNPLACED, (end - start) // _BASES_PER_MISMATCH + 1, start, 0
        while at + k <= end and fewest > group and end - start <= LONGEST_READ:
            for strand in range(2):
                entry, tried = first_entry(index, reads, -(at + k) if strand else at), 0
                while entry and tried < _MOST_TRIED and fewest:
                    place = (-(entry * step + k) if strand else entry * step) - (at - start)
                    if place != best and holds(index.text, place, end - start):
                        count = mismatches(index.text, place, reads, start, end - start, fewest - 1)
                        if count < fewest:
                            best, fewest = place, count * seeks_best
                    entry, tried = load(index.links, entry), tried + 1
            at += 1
            if (at - start) % step == 0:
                at, group = at + k // 2 // step * step, group + 1
                if fewest > group:
                    _prefetch_group(index, reads, at, end)
        store(places, row, best)
