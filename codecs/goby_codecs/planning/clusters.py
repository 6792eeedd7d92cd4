"""Groups contexts that predict alike, so that few rANS tables serve many contexts."""

import numpy as np

from goby_codecs.entropy.logarithm import BIT, log2_each
from goby_py.kernels.arrays import AnyArray, Int32Matrix, Int64Matrix, Int64s
from goby_py.kernels.jit import kernel

_ROUNDS = 4
# A context's counts are smoothed with this many observations' worth of its parent's.
_PARENT_WEIGHT = 6
_SMOOTHING_SCALE = 16


def cluster(counts: Int64Matrix, parents: Int64s, most: int, bits_per_weight: int) -> Int64s:
    """Return a table number for each context, in order of first use.

    A context that was seldom or never seen follows the others of its parent. A table is kept only
    if it saves more than its weights take.
    """
    by_parent = pool(counts, parents)
    by_parent += by_parent.sum(axis=0) * (by_parent.sum(axis=1, keepdims=True) == 0)
    priors = by_parent * (_PARENT_WEIGHT * _SMOOTHING_SCALE) // np.maximum(by_parent.sum(axis=1, keepdims=True), 1)
    seen = np.flatnonzero(counts.any(axis=1))
    points = np.concatenate([counts[seen] * _SMOOTHING_SCALE + priors[parents[seen]], priors])
    points = np.minimum(points, np.iinfo(np.int32).max).astype(np.int32)
    actual = counts[seen]
    table_cost = (int(counts.any(axis=0).sum()) * bits_per_weight + 16) * BIT * _SMOOTHING_SCALE

    centres = _seeds(points[: len(seen)], most, table_cost, counts.shape[1])
    for round_ in range(_ROUNDS):
        costs = _costs(points, centres, counts.shape[1])
        if round_ and len(centres) > 1:
            costs = costs.take(_worth_keeping(costs[: len(seen)], table_cost), axis=1)
        chosen = costs.argmin(axis=1)
        used = np.unique(chosen[: len(seen)])
        chosen = costs[:, used].argmin(axis=1)
        centres = pool(actual, chosen[: len(seen)])
    table_of = chosen[len(seen) :][parents]
    table_of[seen] = chosen[: len(seen)]
    first_uses = np.unique(table_of, return_index=True)[1]
    return np.argsort(np.argsort(first_uses))[table_of]


def merge_alike(counts: AnyArray, most: int) -> Int64Matrix:
    """Return one of at most `most` new states for each state and level, in the order of their mean symbols.

    `counts` is by state, level, history and symbol. A pair that was seldom seen follows the others of its state.
    """
    states, levels, histories, symbols = counts.shape
    actual = counts.reshape(states * levels, -1).astype(np.int64)
    by_state = actual.reshape(states, levels, -1).sum(axis=1)
    priors = by_state * (_PARENT_WEIGHT * _SMOOTHING_SCALE) // np.maximum(by_state.sum(axis=1, keepdims=True), 1)
    points = (actual * _SMOOTHING_SCALE + priors.repeat(levels, axis=0)).astype(np.int32)
    seen = actual.any(axis=1)
    centres = _seeds(points[seen], most, 8 * histories * symbols * BIT * _SMOOTHING_SCALE, symbols)
    for _ in range(_ROUNDS + 1):
        chosen = _costs(points, centres, symbols).argmin(axis=1)
        centres = pool(actual, chosen)
        centres = centres[centres.any(axis=1)]
    means = (centres @ np.tile(np.arange(symbols), histories) << 16) // centres.sum(axis=1)
    chosen = _costs(points, centres[np.argsort(means, kind="stable")], symbols).argmin(axis=1)
    return np.unique(chosen, return_inverse=True)[1].reshape(states, levels)


def pool(counts: Int64Matrix, groups: Int64s) -> Int64Matrix:
    """Add up the rows of each group."""
    sums = np.zeros((groups.max() + 1, counts.shape[1]), np.int64)
    _add_rows(counts, groups, sums)
    return sums


@kernel
def _add_rows(counts: Int64Matrix, groups: Int64s, sums: Int64Matrix) -> None:
    for row in range(len(groups)):
        for symbol in range(counts.shape[1]):
            sums[groups[row], symbol] += counts[row, symbol]


def _seeds(points: Int32Matrix, most: int, table_cost: int, symbols: int) -> Int64Matrix:
    """Start from one table, and keep adding the context that the tables so far serve worst."""
    wide = points.astype(np.int64)
    own = (wide * _code_lengths(wide, symbols)).sum(axis=1)
    centres = [wide.sum(axis=0)]
    losses = _costs(points, centres[0][None], symbols)[:, 0] - own
    while len(centres) < most and 8 * losses.max() > table_cost:
        centres.append(wide[losses.argmax()])
        losses = np.minimum(losses, _costs(points, centres[-1][None], symbols)[:, 0] - own)
    return np.stack(centres)


def _worth_keeping(costs: Int64Matrix, table_cost: int) -> Int64s:
    """Drop, one by one, the table whose contexts would lose the least by moving."""
    kept = np.arange(costs.shape[1])
    costs, rows = costs.copy(), np.arange(len(costs))
    best = costs.argmin(axis=1)
    while len(kept) > 1:
        own = costs[rows, best]
        costs[rows, best] = np.iinfo(np.int64).max
        second = costs.argmin(axis=1)
        savings = np.zeros(costs.shape[1], np.int64)
        np.add.at(savings, best, costs[rows, second] - own)
        costs[rows, best] = own
        # Several can go at once, as long as no dropped table's contexts would move to another dropped one.
        dropped: list[int] = []
        fallbacks: set[int] = set()
        for table in kept[np.argsort(savings[kept], kind="stable")].tolist():
            own_fallbacks = set(second[best == table].tolist())
            if savings[table] < table_cost and table not in fallbacks and own_fallbacks.isdisjoint(dropped):
                dropped.append(table)
                fallbacks |= own_fallbacks
        if not dropped:
            break
        costs[:, dropped] = np.iinfo(np.int64).max >> 8
        kept, best = np.setdiff1d(kept, dropped), costs.argmin(axis=1)
    return kept


def _code_lengths(centres: Int64Matrix, symbols: int) -> Int64Matrix:
    """A centre is one or more distributions, each of this many symbols."""
    rows = centres.reshape(-1, symbols)
    return (log2_each(4 * rows.sum(axis=1, keepdims=True) + symbols) - log2_each(4 * rows + 1)).reshape(centres.shape)


def _costs(points: Int32Matrix, centres: Int64Matrix, symbols: int) -> Int64Matrix:
    costs = np.empty((len(points), len(centres)), np.int64)
    _multiply(points, _code_lengths(centres, symbols).astype(np.int32), costs)
    return costs


@kernel
def _multiply(points: Int32Matrix, lengths: Int32Matrix, costs: Int64Matrix) -> None:
    for point in range(len(points)):
        for table in range(len(lengths)):
            total = 0
            for symbol in range(points.shape[1]):
                total += points[point, symbol] * lengths[table, symbol]
            costs[point, table] = total
