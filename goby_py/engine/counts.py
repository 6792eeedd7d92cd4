"""How many alignments each sequence has."""

from collections import Counter

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.sequences.alignments import UNMAPPED

_FIELDS = ["reference_index", "flag"]


def sequence_counts(reader: BatchReader) -> dict[int, tuple[int, int]]:
    """Return the mapped and the unmapped records by reference index. Chunks that the index does not tell are read."""
    index, counts = reader.container.index, Counter[tuple[int, bool]]()
    if index is None or index.coverage is None:
        loaders = reader.loaders(_FIELDS)
    else:
        untold = []
        for entry, covered in zip(index.record_entries, index.coverage, strict=True):
            tally = index.tallies.get(entry.offset, ())
            if not tally or len(tally) != len(covered.spans):
                untold.append(entry)
                continue
            for span, share in zip(covered.spans, tally, strict=True):
                counts[span.sequence, False] += share.records - share.marked
                counts[span.sequence, True] += share.marked
        reader.expect(sum(entry.size for entry in untold), sum(entry.records for entry in untold))
        loaders = (reader.loader_at(entry, _FIELDS) for entry in untold)
    for found in reader.map(_count, loaders, in_workers=True):
        counts.update(found)
    return {sequence: (counts[sequence, False], counts[sequence, True]) for sequence, _ in sorted(counts)}


def _count(batch: Batch) -> dict[tuple[int, bool], int]:
    keys = 2 * np.maximum(batch.numbers("reference_index"), -1) + (batch.numbers("flag") & UNMAPPED > 0)
    found, counts = np.unique(keys, return_counts=True)
    return {(key >> 1, bool(key & 1)): count for key, count in zip(found.tolist(), counts.tolist(), strict=True)}
