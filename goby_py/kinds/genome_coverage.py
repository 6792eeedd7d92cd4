"""The stretches of sequence that a chunk of a genome covers."""

from collections.abc import Sequence

import numpy as np
import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.container.index import Coverage, Span, coverage_columns
from goby_py.kinds.coverage import CoverageBuilder, Extent

# A chunk with more sequences than this lists none, and has to be opened to see what it holds.
_MOST_NAMES = 64
_SAMPLES = -1
"""The sequence of a chunk's only span, where that is a run of samples and not of bases."""


class GenomeCoverage(CoverageBuilder):
    def add(self, extent: Extent | None) -> None:
        super().add(extent)
        if extent is not None and len(samples_of(extent.coverage)) > 1:
            self._index.in_blocks = True


def samples_of(covered: Coverage) -> range:
    if covered.spans and covered.spans[0].sequence == _SAMPLES:
        return range(covered.spans[0].start, covered.spans[0].end)
    return range(covered.sample, covered.sample + 1)


def sequences_of(covered: Coverage) -> tuple[Span, ...]:
    """A chunk that lists none may hold any."""
    return () if covered.spans and covered.spans[0].sequence == _SAMPLES else covered.spans


class Places:
    """Finds the chunks of a sample or of a sequence, without unpacking the coverage of the others."""

    def __init__(self, coverage: Sequence[Coverage]) -> None:
        stored = coverage_columns(coverage)
        counts = np.fromiter(stored.span_counts, np.int64)
        self._sequences = np.fromiter(stored.sequences, np.int64)
        self._owners = np.arange(len(counts)).repeat(counts)
        self._firsts = np.fromiter(stored.samples, np.int64)
        self._ends, self._is_listed = self._firsts + 1, counts > 0
        for chunk in self._owners[self._sequences == _SAMPLES].tolist():
            samples = samples_of(covered := coverage[chunk])
            self._firsts[chunk], self._ends[chunk] = (
                min(max(end, 0), 1 << 32) for end in (samples.start, samples.stop)
            )
            self._is_listed[chunk] = bool(sequences_of(covered))

    def chunks_of(self, sample: int) -> list[int]:
        return np.flatnonzero((self._firsts <= sample) & (sample < self._ends)).tolist()

    def chunks_with(self, sample: int, sequence: int | None) -> list[int]:
        """None stands for the chunks that list no sequences."""
        found = np.flatnonzero(~self._is_listed) if sequence is None else self._owners[self._sequences == sequence]
        return sorted(set(found[(self._firsts[found] <= sample) & (sample < self._ends[found])].tolist()))


def only_sample(batch: Batch, sample: int) -> Batch:
    is_own = batch.numbers("sample") == sample
    return batch if is_own.all() else take(batch, np.flatnonzero(is_own))


def name_key(name: bytes) -> int:
    return xxhash.xxh32_intdigest(name)


def measure_genome(batch: Batch) -> Extent | None:
    samples, names, bases = batch.numbers("sample"), Texts.of(batch["name"]), Texts.of(batch["bases"])
    starts = batch.numbers("start")
    if not batch.count or (np.diff(samples) < 0).any() or (starts >> 61).any():
        return None
    if (first := int(samples[0])) != samples[-1]:
        return Extent(Coverage(first, (Span(_SAMPLES, first, int(samples[-1]) + 1),)))
    spans: list[Span] = []
    for row, (start, length) in enumerate(zip(starts.tolist(), bases.lengths.tolist(), strict=True)):
        key = name_key(names.item(row))
        if spans and start and (spans[-1].sequence, spans[-1].end) == (key, start):
            spans[-1] = spans[-1]._replace(end=start + length)
        elif len(spans) == _MOST_NAMES:
            return Extent(Coverage(first, ()))
        else:
            spans.append(Span(key, start, start + length))
    return Extent(Coverage(first, tuple(spans)))
