"""The search for the features of a rANS model, and the training of its tables."""

from dataclasses import dataclass
from math import isqrt, prod

import numpy as np

from goby_codecs.entropy import rans
from goby_codecs.entropy.logarithm import BIT, entropy_bits, log2
from goby_codecs.models.sources import SIZE, TEXT, VALUE, Sources
from goby_codecs.models.tabled import (
    HISTORY_NANOSECONDS,
    MOST_TAPS,
    MOST_WEIGHT,
    TAP_NANOSECONDS,
    Features,
    Tabled,
    Tables,
)
from goby_codecs.models.taps import (
    AFTER,
    BEFORE,
    BESIDE,
    MEAN,
    POSITION,
    ROW,
    Tap,
    row_bytes,
    row_means,
    tap_bytes,
)
from goby_codecs.planning.clusters import cluster, pool
from goby_codecs.planning.effort import Effort, sample_texts
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int32s, Int64Matrix, Int64s, UInt16s, byte_counts
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel, quick_kernel

_SAMPLE_BYTES_PER_ROW = 48
"""Times the effort's sample of rows."""
_MOST_CONTEXTS = 1 << 14
_MOST_CELLS = 1 << 17
_MOST_TABLES = 96
_ROW_TAPS_KEPT = 3
_CACHED_SLOTS = 1 << 16
"""With more slots than this in all, the tables overflow a processor's nearer caches."""
_SQUARE_ROOTS = np.array([isqrt(count << 16) for count in range(1024)])


@dataclass
class _Feature:
    tap: Tap | None
    """None for the two features of the history."""
    values: Bytes
    levels: Int64s
    counts: Int64s
    """By value."""
    resolution: int = 1

    @classmethod
    def of(cls, tap: Tap | None, values: Bytes) -> "_Feature":
        counts = np.bincount(values[:: len(values) // 32768 | 1], minlength=256)
        return cls(tap, values, np.zeros(256, np.int64), counts)

    @property
    def size(self) -> int:
        return int(self.levels[-1]) + 1

    def cut(self, resolution: int) -> Int64s:
        return cut_levels(self.counts, resolution)


def cut_levels(counts: Int64s, resolution: int) -> Int64s:
    """Return up to `resolution` levels in the order of the values, about equal in the square roots of their counts."""
    weights, seen = _SQUARE_ROOTS[-(counts * -1023 // counts.max())], counts > 0
    if np.count_nonzero(seen) > resolution:
        bins = (2 * weights.cumsum() - weights) * resolution // (2 * weights.sum())
        seen[seen] = np.diff(bins[seen], prepend=-1) > 0
    return np.maximum(seen.cumsum() - 1, 0)


class _Search:
    """Refines one feature at a time, for as long as that saves more than the larger tables cost."""

    def __init__(self, texts: Texts, sources: Sources, effort: Effort) -> None:
        self.effort = effort
        sample, known = sample_texts(texts, sources, _SAMPLE_BYTES_PER_ROW * effort.sample_rows)
        self.size, data = len(sample.data), sample.data
        present = byte_counts(data) > 0
        self.symbols, self.width = (present.cumsum() - 1).astype(np.uint8)[data], int(present.sum())
        self.means = row_means(sample)
        self.most_contexts = min(
            max(self.size // 12, 1), _MOST_CONTEXTS, _MOST_CELLS * effort.most_contexts // self.width
        )
        self.counts = np.zeros(self.most_contexts * self.width, np.int32)
        self.base = np.zeros(self.size, np.uint16)
        self.features = [
            _Feature.of(None, np.roll(data, 1)),
            _Feature.of(None, np.maximum(np.roll(data, 2), np.roll(data, 3))),
        ]
        self.bits = self._bits(self.base, 1, self.features[0], self.features[0].levels)
        if sample.rows > 1:
            self._add_taps(sample, known)

    def _add_taps(self, sample: Texts, known: Sources) -> None:
        def feature(tap: Tap) -> _Feature:
            return _Feature.of(tap, tap_bytes(tap, sample.bounds, known, self.means))

        self.features += [feature(Tap(POSITION)), feature(Tap(MEAN))]
        for name in known.of_view(TEXT):
            if 2 * sample.lengths[known.numbers(name - TEXT + SIZE) == sample.lengths].sum() > self.size:
                self.features += [feature(Tap(kind, name)) for kind in (BESIDE, BEFORE, AFTER)]
        # Row taps are many, so they are first ranked by what they say of a row's own counts.
        owners = np.arange(sample.rows).repeat(sample.lengths)
        by_row = np.bincount(owners * self.width + self.symbols, minlength=sample.rows * self.width)
        by_row = by_row.reshape(-1, self.width)
        scores = {}
        for name in known.of_view(VALUE):
            classes = row_bytes(Tap(ROW, name), known)
            order = np.argsort(classes, kind="stable")
            starts = np.flatnonzero(np.diff(classes[order].astype(np.int64), prepend=-1))
            if 1 < len(starts) <= max(sample.rows // 12, 2):
                counts = np.add.reduceat(by_row[order], starts)
                scores[name] = entropy_bits(counts) + (self.size // sample.rows // 4 + 2 * self.width) * len(starts)
        self.features += [feature(Tap(ROW, name)) for name in sorted(scores, key=scores.__getitem__)[:_ROW_TAPS_KEPT]]

    def run(self) -> list[_Feature]:
        """Return the features in use: the history, then the taps in the order of their choice."""
        chosen, promising = self.features[:2], self.features[:]
        while promising:
            steps = [(self._best_step(feature, chosen), feature) for feature in promising]
            (_, bits, resolution), best = max(steps, key=lambda step: step[0][0])
            if 1000 * bits >= 999 * self.bits:
                break
            if all(best is not feature for feature in chosen):
                chosen.append(best)
            best.resolution, best.levels = resolution, best.cut(resolution)
            promising = [feature for step, feature in steps if feature.tap is None or 100 * step[1] < 101 * self.bits]
            self.bits = bits
            if len(chosen) == 2 + MOST_TAPS:
                break
        return chosen

    def _best_step(self, feature: _Feature, chosen: list[_Feature]) -> tuple[int, int, int]:
        """Return the gain per doubling of the contexts, the bits left and the resolution."""
        others = [other for other in chosen if other is not feature and other.size > 1]
        base, contexts, overheads = np.zeros(self.size, np.uint16), 1, 0
        for other in others:
            _add_levels(other.values, other.levels * contexts, base)
            contexts, overheads = contexts * other.size, overheads + self._overhead(other, other.levels)
        best = (0, 2 * self.bits, 0)
        for doublings in (1, 3):
            levels = feature.cut(feature.resolution << doublings)
            if levels[-1] + 1 > feature.size and contexts * (levels[-1] + 1) <= self.most_contexts:
                bits = self._bits(base, contexts, feature, levels) + overheads + self._overhead(feature, levels)
                step = (max(self.bits - bits, 0) // (1 + doublings), bits, feature.resolution << doublings)
                best = max(best, step, key=lambda step: (step[0], -step[1]))
        return best

    def _overhead(self, feature: _Feature, levels: Int64s) -> int:
        if feature.tap == Tap(MEAN):
            return entropy_bits(np.bincount(levels[self.means])) + self.effort.time_cost(self.size)
        nanoseconds = HISTORY_NANOSECONDS // 2 if feature.tap is None else TAP_NANOSECONDS * (feature.tap.kind > ROW)
        return self.effort.time_cost(nanoseconds * self.size)

    def _bits(self, base: UInt16s, contexts: int, feature: _Feature, levels: Int64s) -> int:
        counts = self.counts[: contexts * (int(levels[-1]) + 1) * self.width]
        return _charged_bits(self.symbols, base, feature.values, levels * contexts, self.width, counts)


@kernel
def _add_levels(values: Bytes, levels: Int64s, base: UInt16s) -> None:
    for at in range(len(base)):
        store(base, at, load(base, at) + load(levels, load(values, at)))


@kernel
def _charged_bits(symbols: Bytes, base: UInt16s, values: Bytes, levels: Int64s, width: int, counts: Int32s) -> int:
    """Return the entropy, plus 1 bit for each count above zero and 4 for each context in use. Clears `counts`."""
    for at in range(len(symbols)):
        cell = (load(base, at) + load(levels, load(values, at))) * width + load(symbols, at)
        store(counts, cell, load(counts, cell) + 1)
    cost = 0
    for first in range(0, len(counts), width):
        total = 0
        for cell in range(first, first + width):
            count = load(counts, cell)
            if count:
                total, cost = total + count, cost - count * log2(count) + BIT
                store(counts, cell, 0)
        if total:
            cost += total * log2(total) + 4 * BIT
    return cost // BIT


def plan_tabled(texts: Texts, sources: Sources, effort: Effort) -> Tabled:
    chosen = _Search(texts, sources, effort).run()
    features = Features(tuple(item.tap for item in chosen if item.tap), np.stack([item.levels for item in chosen]))
    return train_tabled(features, texts, sources, effort)


def train_tabled(features: Features, texts: Texts, sources: Sources, effort: Effort) -> Tabled:
    sizes = features.sizes
    present = byte_counts(texts.data) > 0
    contexts = features.contexts(texts.bounds, sources, features.mean_levels(texts), None)
    counts = rans.count_symbols(texts.data, contexts, prod(sizes), np.maximum(present.cumsum() - 1, 0).astype(np.uint8))
    counts[0] += not counts.any()
    # A context's parent is its level of the feature that was refined the most.
    finest = sizes.index(max(sizes))
    parents = np.arange(len(counts)) // prod(sizes[:finest]) % sizes[finest]
    table_of = cluster(counts, parents, _MOST_TABLES, 5 if effort.sharing_chunks == 1 else 2)
    pooled = pool(counts, table_of)
    alphabet, weights = np.flatnonzero(present), _weights(pooled, effort.sharing_chunks)

    def cost(tables: Tables) -> int:
        bits = _coded_bits(pooled.reshape(-1), tables.frequencies[:, alphabet].reshape(-1), tables.precision)
        return bits + effort.time_cost(len(texts.data) * (len(weights) << tables.precision) // (4 * _CACHED_SLOTS))

    return Tabled(
        min((Tables(features, table_of, alphabet, weights, bits) for bits in rans.PRECISIONS), key=cost).serialize()
    )


@quick_kernel
def _coded_bits(counts: Int64s, frequencies: Int64s, precision: int) -> int:
    cost = 0
    for cell in range(len(counts)):
        cost += load(counts, cell) * (precision * BIT - log2(max(load(frequencies, cell), 1)))
    return cost // BIT


def one_table(data: Bytes, sharing_chunks: int) -> Tabled:
    """Return rANS with no context."""
    counts = np.bincount(data)
    features, alphabet = Features((), np.zeros((2, 256), np.int64)), np.flatnonzero(counts)
    weights = _weights(counts[None, alphabet], sharing_chunks)
    return Tabled(Tables(features, np.zeros(1, np.int64), alphabet, weights, rans.PRECISIONS[-1]).serialize())


def _weights(counts: Int64Matrix, sharing_chunks: int) -> Int64Matrix:
    """Return the square roots of the counts, scaled so that rounding is about as large as their sampling error."""
    rows = []
    for row in counts.tolist():
        total = max(sum(row), 1)
        scale = min(total * min(sharing_chunks, 8) // 3 + 1, MOST_WEIGHT**2 // 16)
        rows.append([max((isqrt(4 * count * scale // total) + 1) // 2, count > 0) for count in row])
    return np.array(rows, np.int64)
