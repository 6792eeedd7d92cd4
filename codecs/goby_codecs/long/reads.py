"""The reads of a chunk as the consensus takes them, and quick tests of whether they overlap."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.edits.coding import only_bases
from goby_codecs.edits.seeds import DENSEST, find_seeds
from goby_codecs.edits.text import PackedText
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import concatenate, take
from goby_py.kernels.arrays import Int64s, counts_of
from goby_py.parallel.jobs import Job, Result
from goby_py.plugins.codec import Resources

PATHS = ("bases", "mate.bases")
LEAST_LENGTH = 500
"""Reads count as long if most bases are in reads of more than this."""

_K = 21
_SAMPLE_BITS = 18
_LEAST_REPEATED_PERCENT = 5
_READS_PER_CHUNK_TO_TELL = 4
_BYTES_PER_JOB = 1 << 25


class Reads(NamedTuple):
    text: PackedText
    bounds: Int64s

    def one(self, row: int) -> "Reads":
        start, end = self.bounds[row : row + 2].tolist()
        return Reads(PackedText.of(self.text.codes(start, end)), np.array([0, end - start]))


LoadReads = Callable[[], Reads]


def run_jobs(jobs: Iterable[Job[Result]], resources: Resources) -> Iterator[Result]:
    """Yield their results. No more run at once than a quarter of the memory holds."""
    most = max(resources.memory // 4 // _BYTES_PER_JOB, 1)
    return resources.pipeline.run(jobs, most if most < resources.pipeline.threads else None)


def _unaligned(batch: Batch) -> Texts:
    if "cigar" in batch.layout.by_path:
        return take(Texts.of(batch["bases"]), np.flatnonzero(counts_of(batch.offsets("cigar")) == 0))
    reads, mates = (Texts.of(batch[path]) for path in PATHS)
    return concatenate(reads, mates) if len(mates.data) else reads


def reads_of(batch: Batch) -> Reads:
    """Return the reads that have no alignment, or none if they are not DNA."""
    found = only_bases(_unaligned(batch))
    codes = Texts.empty(0) if found is None else found[1]
    return Reads(PackedText.of(codes.data), codes.bounds)


def are_long(batch: Batch) -> bool:
    """Whether most of the bases are in long reads that have no alignment."""
    lengths = Texts.of(batch["bases"]).lengths
    counted = lengths > LEAST_LENGTH
    if "cigar" in batch.layout.by_path:
        counted &= counts_of(batch.offsets("cigar")) == 0
    return bool(2 * lengths[counted].sum() > lengths.sum())


def _sample(load: LoadReads, bases: int) -> Int64s:
    text = load().text
    return find_seeds(text, 0, text.size, _K, max(bases.bit_length() - _SAMPLE_BITS, DENSEST)).keys.copy()


def _repeat_enough(keys: Int64s, times: int = 1) -> bool:
    keys = np.sort(keys)
    return 100 * times * int((keys[1:] == keys[:-1]).sum()) > _LEAST_REPEATED_PERCENT * len(keys)


def may_overlap(first: Batch, chunks: int | None) -> bool:
    """Judge a file by its first chunk. `chunks` is about how many it has, if that is known.

    Reads are in no order, so one chunk of N shows about 1/N of the overlap that the file has. Where N is not far below
    the reads in a chunk, it may well show none.
    """
    if chunks is None or (chunks > 1 and chunks * _READS_PER_CHUNK_TO_TELL > first.count):
        return True
    reads = reads_of(first)
    return _repeat_enough(_sample(lambda: reads, reads.text.size), chunks)


def overlap(loaders: Sequence[LoadReads], bases: int, resources: Resources) -> bool:
    return _repeat_enough(
        np.concatenate(list(run_jobs((partial(_sample, load, bases) for load in loaders), resources)))
    )
