"""Reads and changes single tags of a batch of alignments."""

from collections.abc import Mapping, Sequence

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.selection import keep_items
from goby_py.columns.strings import concatenate, equal_rows, gather, take
from goby_py.kernels.arrays import Bools, Int64s, as_bytes, counts_of, offsets_of, owners_of


def _are(texts: Texts, value: bytes) -> Bools:
    return equal_rows(texts, Texts.single(as_bytes(value)), np.zeros(texts.rows, np.int64))


def _find(batch: Batch, name: bytes) -> tuple[Int64s, Int64s]:
    """Return the tags of this name, and their records."""
    where = np.flatnonzero(_are(Texts.of(batch["tags.name"]), name))
    return where, owners_of(counts_of(batch.offsets("tags")))[where]


def tags_among(batch: Batch, names: Sequence[bytes]) -> Bools:
    """Return, by tag, whether it has one of these names."""
    found = Texts.of(batch["tags.name"])
    return np.any([np.zeros(found.rows, np.bool_), *(_are(found, name) for name in names)], axis=0)


def text_tag(batch: Batch, name: bytes) -> Texts:
    """Return each record's value; an empty one where it has none."""
    (where, rows), texts = _find(batch, name), Texts.of(batch["tags.text"])
    starts, lengths = np.zeros((2, batch.count), np.int64)
    starts[rows], lengths[rows] = texts.bounds[where], texts.lengths[where]
    return gather(texts.data, starts, lengths)


def integer_tag(batch: Batch, name: bytes) -> tuple[Int64s, Bools]:
    """Return each record's value, or zero, and whether it has the tag."""
    where, rows = _find(batch, name)
    values, present = np.zeros(batch.count, np.int64), np.zeros(batch.count, np.bool_)
    values[rows], present[rows] = batch.numbers("tags.integer")[where], True
    return values, present


def with_only_tag(batch: Batch, name: bytes) -> Batch:
    kept = _are(Texts.of(batch["tags.name"]), name)
    return keep_items(batch, "tags", kept) if kept.any() else batch.replacing({"tags": None})


def with_renamed_values(batch: Batch, name: bytes, renamed: Mapping[bytes, bytes]) -> Batch:
    if not renamed:
        return batch
    column, named = batch["tags.text"], _are(Texts.of(batch["tags.name"]), name)
    texts = Texts.of(column)
    rows = np.arange(texts.rows)
    for number, old in enumerate(renamed, texts.rows):
        rows[named & _are(texts, old)] = number
    new = Texts(offsets_of(np.array([len(value) for value in renamed.values()])), as_bytes(b"".join(renamed.values())))
    bounds, data = take(concatenate(texts, new), rows)
    return batch.replacing({"tags.text": Column(data, bounds, present=column.present)})
