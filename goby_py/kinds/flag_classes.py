"""Counts alignments by the classes that flagstat tells apart. spec/tallies.md defines them."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import CONFIDENT_MATE_ELSEWHERE, MATE_ELSEWHERE
from goby_py.sequences.alignments import MATE_REVERSE, REVERSE

FIELDS = ("flag", "reference_index", "mate.reference_index", "mapping_quality")
_KEPT_BITS = 0xFFF & ~(REVERSE | MATE_REVERSE)
_CONFIDENT = 5


def count_classes(batch: Batch) -> dict[int, int]:
    flags, sequences, mates, qualities = map(batch.numbers, FIELDS)
    elsewhere = (sequences != mates) * (MATE_ELSEWHERE + CONFIDENT_MATE_ELSEWHERE * (qualities >= _CONFIDENT))
    counts = np.bincount(flags & _KEPT_BITS | elsewhere)
    return {number: int(counts[number]) for number in np.flatnonzero(counts).tolist()}
