"""Soft-masking. Each stretch of a text is in upper case, in lower case, or in the case of what it copies."""

import numpy as np

from goby_codecs.genomes.pooled.packed import LEAD, count_up_to
from goby_codecs.genomes.pooled.parse import OWN, Matches
from goby_codecs.genomes.pooled.pool import Text
from goby_codecs.genomes.pooled.script import AS_COPIED
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel


def case_stretches(text: Text, copies: Matches, pool_case: Int64s) -> tuple[Int64s, Bytes]:
    """Return where each ends, and its case."""
    if not len(text.case):
        return np.zeros(0, np.int64), np.zeros(0, np.uint8)
    is_lower, predicted = np.zeros((2, LEAD + text.size), np.uint8)
    _paint(text.case, Matches(*np.array([[LEAD], [0], [LEAD + text.size]])), is_lower)
    _paint(pool_case, copies, predicted)
    _paint(text.case + OWN, copies, predicted)
    ends, cases = np.empty(len(text.case) + 1, np.int64), np.empty(len(text.case) + 1, np.uint8)
    count = _choose(is_lower[LEAD:], predicted[LEAD:], ends, cases)
    return ends[:count], cases[:count]


@kernel
def _paint(changes: Int64s, copies: Matches, is_lower: Bytes) -> None:
    """Mark the bases that are copies of those which `changes` puts in lower case."""
    for row in range(len(copies.starts)):
        start, diagonal, end = load(copies.starts, row), load(copies.diagonals, row), load(copies.ends, row)
        is_forward = start + diagonal >= 0
        lowest = start + diagonal if is_forward else -end - diagonal
        run = count_up_to(changes, lowest) & -2
        while run < len(changes) and load(changes, run) < lowest + end - start:
            first, last = max(load(changes, run) - lowest, 0), min(load(changes, run + 1) - lowest, end - start)
            for at in range(start + first if is_forward else end - last, start + last if is_forward else end - first):
                store(is_lower, at, 1)
            run += 2


@kernel
def _choose(is_lower: Bytes, predicted: Bytes, ends: Int64s, cases: Bytes) -> int:
    """A stretch goes as copied only where that takes it past a change of case, so there are no more than runs."""
    at = count = 0
    while at < len(is_lower):
        same = foreseen = at
        while same < len(is_lower) and load(is_lower, same) == load(is_lower, at):
            same += 1
        while foreseen < len(is_lower) and load(is_lower, foreseen) == load(predicted, foreseen):
            foreseen += 1
        store(cases, count, AS_COPIED if foreseen > same else load(is_lower, at))
        at = max(same, foreseen)
        store(ends, count, at)
        count += 1
    return count
