"""Grows contigs from more reads than the memory holds, through bins on disk.

As in ORCOM, reads go to the bin of their signature, where those that overlap meet. They are merged there, and the
contigs go to new bins by new signatures. The first round shrinks the data about fourfold, and each later one joins
about a quarter of the contigs. Bins are merged side by side.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from goby_codecs.orcom import merging
from goby_codecs.orcom.merging import KEYS, LONGEST, Merged, Round
from goby_codecs.orcom.temporary import Bins, by_bin, read_block
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.engine.spool import SpooledArray
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import PARTS_PER_THREAD
from goby_py.plugins.codec import Resources

_Blocks = list[SpooledArray | Bytes]

_MOST_BINS = 256
"""To deal into at once. A bin that turns out too large is dealt again."""
_BINS_IN_MEMORY, _COPIES_OF_BIN = 64, 8
_LEAST_BIN, _MOST_BIN = 1 << 16, 1 << 22
# In percent of a read. Neighbours overlap by about a read; the widest window finds contigs that are nearly the same.
_WINDOWS = (100, 100, 60, 100, 150, 100, 10**6)
_MOST_ROUNDS = 48
_LEAST_GAIN = 400
"""The rounds end once the last few together have saved under one base in this many."""
_LAST_FEW = 3
_CHANCES = 3
"""The rounds that a read has to meet another, where only contigs of many reads are wanted."""


class Least(NamedTuple):
    """What a contig must have, to be worth keeping."""

    reads: int
    bases: int = 0


class Rounds:
    def __init__(self, read_length: int, resources: Resources) -> None:
        self._read_length, self._resources = read_length, resources
        self._k = min(max(read_length // 3, 13), 25) | 1
        self._bin_bytes = min(max(resources.memory // _BINS_IN_MEMORY, _LEAST_BIN), _MOST_BIN)
        fitting = max(resources.memory // (2 * _COPIES_OF_BIN * self._bin_bytes), 1)
        self._ahead = min(fitting, PARTS_PER_THREAD * resources.pipeline.threads)

    def contigs(self, jobs: Iterable[Job[Texts]], size: int, least: Least, ahead: int) -> Iterator[Bytes]:
        """Yield the codes of contigs. The jobs give reads as codes with margins, whose records take up to `size`."""
        run, bins = self._resources.pipeline.run, self._bins_for(size)
        for dealt in run((partial(self._deal_reads, job, len(bins.sizes)) for job in jobs), ahead):
            bins.add(*dealt)
        gains: list[int] = []
        is_last = False
        for number in count(1):
            staying = least if is_last else Least(2 if number >= _CHANCES and least.reads > 2 else 1)
            following, later = self._round(number, staying, is_last), self._bins_for(sum(bins.sizes))
            saved = bases = 0
            merges = (partial(_merge, blocks, following, len(later.sizes)) for blocks in self._portions(bins, 1))
            for merged, bounds in run(merges, self._ahead):
                later.add(merged.records, bounds)
                saved, bases = saved + merged.saved, bases + merged.bases
                yield merged.finished
            if not any(later.sizes):
                return
            bins, gains = later, [*gains[1 - _LAST_FEW :], saved]
            is_last = number + 1 == _MOST_ROUNDS or sum(gains) * _LEAST_GAIN < bases

    def _round(self, number: int, least: Least, is_last: bool) -> Round:
        window = self._read_length * _WINDOWS[number % len(_WINDOWS)] // 100
        return Round(self._k, number, min(max(window, 2 * self._k), LONGEST), *least, is_last)

    def _bins_for(self, size: int) -> Bins:
        return Bins(min(size // self._bin_bytes + 1, _MOST_BINS), self._resources)

    def _deal_reads(self, job: Job[Texts], bins: int) -> tuple[Bytes, Int64s]:
        return _dealt(merging.from_reads(job(), self._round(0, Least(1), False)), 1, bins)

    def _portions(self, bins: Bins, used: int) -> Iterator[_Blocks]:
        """Yield the blocks that are to be merged together. The bins so far have used up a key's remainder by `used`."""
        used *= len(bins.sizes)
        for number, size in enumerate(bins.sizes):
            blocks = bins.blocks(number)
            if size <= 2 * self._bin_bytes:
                yield from [blocks] * (size > 0)
            elif used >= KEYS or (used > len(bins.sizes) and 4 * size > 3 * sum(bins.sizes)):
                # Dealing again did not help: it is mostly one signature, so any of its records suit each other.
                yield from ([block] for block in blocks)
            else:
                inner = self._bins_for(size)
                jobs = (partial(_deal_block, block, used, len(inner.sizes)) for block in blocks)
                for dealt in self._resources.pipeline.run(jobs, self._ahead):
                    inner.add(*dealt)
                yield from self._portions(inner, used)


def _dealt(records: Bytes, used: int, bins: int) -> tuple[Bytes, Int64s]:
    texts, keys = merging.listed(records)
    order, starts = by_bin(keys // used % bins, bins)
    texts = take(texts, order)
    return texts.data, texts.bounds[starts]


def _deal_block(block: SpooledArray | Bytes, used: int, bins: int) -> tuple[Bytes, Int64s]:
    return _dealt(read_block(block), used, bins)


def _merge(blocks: _Blocks, following: Round, bins: int) -> tuple[Merged, Int64s]:
    merged = merging.merge(np.concatenate([read_block(block) for block in blocks]), following)
    records, bounds = _dealt(merged.records, 1, bins)
    return merged._replace(records=records), bounds
