"""Quick estimates that shortlist the predictors of a column, before real coding decides."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.logarithm import BIT, log2
from goby_codecs.models.scale import zigzag
from goby_codecs.models.sources import magnitudes
from goby_py.columns.strings import mix
from goby_py.kernels.arrays import Int32s, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, load, shift_right, store
from goby_py.kernels.jit import helper, kernel

_ONE = 1 << 16
_PRIOR_WEIGHT = 2
"""A context's counts are smoothed with this many observations' worth of the estimate before it."""
_BUCKET_PRECISION = 2
_BUCKET_BITS = 6
_VOTES = 128


def middle(values: Int64s) -> int:
    """Return about the median."""
    sample = np.sort(values[:: len(values) // 2048 | 1])
    return int(sample[len(sample) // 2])


class Levels(NamedTuple):
    """Two entries per row: for the value's bucket, and for the value within its bucket."""

    symbols: Int64s
    probabilities: Int64s
    """Of the symbol, under the contexts adopted so far, in 65536ths."""
    costs: Int64s
    """The code length of that probability."""


class Estimator:
    """Estimates adaptive code lengths from counts. A value is split into a logarithmic bucket and its low bits."""

    def __init__(self, values: Int64s) -> None:
        codes = zigzag(values - middle(values))
        buckets = magnitudes(codes, _BUCKET_PRECISION)
        hidden = np.maximum((buckets >> _BUCKET_PRECISION) - 1, 0)
        bits = np.stack([np.full(len(codes), _BUCKET_BITS), hidden], axis=1).reshape(-1)
        self._levels = Levels(np.stack([buckets, codes], axis=1).reshape(-1), _ONE >> np.minimum(bits, 32), bits * BIT)
        self._counts = np.zeros(16 << len(values).bit_length(), np.int32)
        self._salt = 0
        self._base = np.zeros(len(values), np.int64)
        self.bits = self.adopt(self._base)

    def costs(self, contexts: Int64Matrix) -> list[int]:
        """Return the bits left if each row of `contexts` is joined to the contexts adopted."""
        return (self._run(contexts, False) // BIT).tolist()

    def adopt(self, context: Int64s) -> int:
        self.bits = int(self._run(context[None], True)[0]) // BIT
        self._base = (self._base + context) * 1_000_003
        return self.bits

    def _run(self, contexts: Int64Matrix, adopt: bool) -> Int64s:
        totals = np.empty(len(contexts), np.int64)
        _estimate(self._levels, self._base, contexts, self._counts, self._salt, adopt, totals)
        self._salt += len(contexts)
        return totals


@helper
def _count(counts: Int32s, key: int) -> int:
    """Return how often a key was seen, and count it. A slot holds `check << 16 | count`."""
    slot, check = key & (len(counts) - 1), shift_right(key, 49) << 16
    seen = load(counts, slot) ^ check
    seen = seen if seen < 0xFFFF else 0
    store(counts, slot, check | seen + 1)
    return seen


@kernel
def _estimate(
    levels: Levels,
    base: Int64s,
    contexts: Int64Matrix,
    counts: Int32s,
    salt: int,
    adopt: bool,
    totals: Int64s,
) -> None:
    for which in range(len(totals)):
        total, seed = 0, mix(salt, which + salt + salt + 1)
        for row in range(len(base)):
            key = mix(mix(seed, load(base, row)), contexts[which, row])
            seen = _count(counts, key)
            for at in range(2 * row, 2 * row + 2):
                probability = load(levels.probabilities, at)
                if probability == _ONE:
                    continue
                key = mix(key, load(levels.symbols, at) ^ 0x5555)
                hits = min(_count(counts, key), seen)
                weight = hits * _ONE + _PRIOR_WEIGHT * probability
                cost = log2((seen + _PRIOR_WEIGHT) * _ONE)
                cost -= log2(weight) if hits else log2(_PRIOR_WEIGHT * _ONE) - load(levels.costs, at)
                if adopt:
                    store(levels.probabilities, at, min(weight // (seen + _PRIOR_WEIGHT), _ONE - 1))
                    store(levels.costs, at, cost)
                total, seen = total + cost, hits
        store(totals, which, total)


def best_multiple(values: Int64s, candidates: Int64Matrix) -> tuple[int, int] | None:
    """Return the candidate and integer factor whose product, subtracted from `values`, leaves the smallest deltas.

    Return None unless that saves 1% of their bits.
    """
    delta_bits, factors = np.empty((2, len(candidates) + 1), np.int64)
    _try_multiples(values, candidates, delta_bits, factors)
    best = int(delta_bits.argmin())
    return (best, int(factors[best])) if 100 * delta_bits[best] < 99 * delta_bits[-1] else None


@helper
def _delta_bits(values: Int64s, candidates: Int64Matrix, which: int, factor: int) -> int:
    total = before = 0
    for row in range(len(values)):
        rest = load(values, row) - (factor * candidates[which, row] if factor else 0)
        step = rest - before if row else 0
        total += bit_length(step << 1 ^ step >> 63) + 2 * (step != 0)
        before = rest
    return total


@helper
def _majority_ratio(values: Int64s, candidates: Int64Matrix, which: int) -> int:
    """Return the integer ratio of the two columns' deltas that wins a Boyer-Moore majority vote."""
    candidate = count = votes = 0
    for row in range(1, len(values)):
        rise, run = (
            load(values, row) - load(values, row - 1),
            candidates[which, row] - candidates[which, row - 1],
        )
        if rise and run and abs(rise) >> 62 == 0:
            if rise % run == 0:
                candidate = candidate if count else rise // run
                count += 1 if rise // run == candidate else -1
            votes += 1
            if votes == _VOTES:
                break
    return candidate


@kernel
def _try_multiples(values: Int64s, candidates: Int64Matrix, delta_bits: Int64s, factors: Int64s) -> None:
    """The last entry is for no candidate."""
    for which in range(len(delta_bits)):
        majority = _majority_ratio(values, candidates, which) if which < len(candidates) else 0
        delta_bits[which], factors[which] = _delta_bits(values, candidates, which, majority), majority
        for factor in (1, -1):
            if which < len(candidates) and factor != majority:
                bits = _delta_bits(values, candidates, which, factor)
                if bits < delta_bits[which]:
                    delta_bits[which], factors[which] = bits, factor
