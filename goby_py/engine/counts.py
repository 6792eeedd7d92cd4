"""How many alignments each sequence has."""

from collections import Counter

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.sequences.alignments import UNMAPPED

_FIELDS = ["reference_index", "flag"]


def sequence_counts(reader: BatchReader) -> Counter[tuple[int, bool]]:
    """Return the records by reference index and whether they are unmapped. What the index does not tell is read."""
    if (index := reader.container.index) is None or index.coverage is None:
        counts, loaders = Counter[tuple[int, bool]](), reader.loaders(_FIELDS)
    else:
        counts, untold = index.sequence_counts()
        reader.expect(sum(entry.size for entry in untold), sum(entry.records for entry in untold))
        loaders = (reader.loader_at(entry, _FIELDS) for entry in untold)
    for found in reader.map(_count, loaders, in_workers=True):
        counts.update(found)
    return counts


def _count(batch: Batch) -> dict[tuple[int, bool], int]:
    keys = 2 * np.maximum(batch.numbers("reference_index"), -1) + (batch.numbers("flag") & UNMAPPED > 0)
    found, counts = np.unique(keys, return_counts=True)
    return {(key >> 1, bool(key & 1)): count for key, count in zip(found.tolist(), counts.tolist(), strict=True)}
