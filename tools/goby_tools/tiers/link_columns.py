"""Replaces the names, bases and qualities of alignments with links to their reads, and restores them."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.strings import equal_rows, filled, gather, reverse_rows, take, translate_rows
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Int64s, counts_of, first_true
from goby_py.sequences.alignments import COMPLEMENT, HARD_CLIP, REVERSE
from goby_py.sequences.cigars import usual_cigar_tags, with_real_cigars
from goby_py.sequences.variations import BAM_LETTERS
from goby_tools.tiers.reads import FIELDS, ReadStore


def _hard_clips(batch: Batch) -> tuple[Int64s, Int64s]:
    """Return the bases clipped before and after each read, along the reference."""
    offsets = batch.offsets("cigar")
    clipped = np.append(batch.numbers("cigar.length") * (batch.numbers("cigar.kind") == HARD_CLIP), 0)
    counts = counts_of(offsets)
    return clipped[offsets[:-1]] * (counts > 0), clipped[offsets[1:] - 1] * (counts > 1)


def with_hard_clips_shown(batch: Batch) -> Batch:
    """Links take their hard clips from the stored CIGAR, and BAM's placeholder for a long CIGAR has none.

    So a real CIGAR with hard clips replaces its placeholder, unless the BAM could then not be restored exactly.
    """
    if "tags.integers" not in batch.columns or not (tags := usual_cigar_tags(batch)).any():
        return batch
    clipped = np.add(*_hard_clips(with_real_cigars(batch))) > 0
    return with_real_cigars(batch, tags & clipped.repeat(counts_of(batch.offsets("tags"))))


def _derived(batch: Batch, store: ReadStore, reads: Int64s, is_mate: Bools) -> list[Texts]:
    """Return the name, bases and qualities that each record has if the aligner changed nothing."""
    reverse, (before, after) = batch.numbers("flag") & REVERSE, _hard_clips(batch)

    def aligned(texts: Texts) -> Texts:
        turned = reverse_rows(take(texts, 2 * reads + is_mate), reverse)
        lengths = np.maximum(turned.lengths - before - after, 0)
        return gather(turned.data, turned.bounds[:-1] + before * (lengths > 0), lengths)

    bases = aligned(store.bases)
    bases = translate_rows(Texts(bases.bounds, BAM_LETTERS.take(bases.data)), reverse, COMPLEMENT)
    return [take(store.names, 2 * reads), bases, aligned(store.qualities)]


def link_columns(batch: Batch, store: ReadStore, reads: Int64s, is_mate: Bools) -> dict[str, Column]:
    columns = {"read": Column(), "read.is_mate": Column(is_mate)}
    for path, derived in zip(FIELDS, _derived(batch, store, reads, is_mate), strict=True):
        own = Texts.of(batch[path])
        differs = ~equal_rows(own, derived, np.arange(batch.count))
        if differs.any():
            bounds, data = gather(own.data, own.bounds[:-1], own.lengths * differs)
            columns[f"read.{path}"] = Column(data, bounds, present=None if differs.all() else differs)
    return columns


def reads_of(batch: Batch, permutation: Int64s) -> Int64s:
    """Return each record's place in the reads archive."""
    queries = batch.numbers("query_index")
    if (row := first_true((queries < 0) | (queries >= len(permutation)))) is not None:
        raise DamagedArchiveError(f"record {batch.first_record + row + 1}: the permutation lacks its query index")
    return permutation[queries]


def restored(batch: Batch, store: ReadStore, reads: Int64s) -> Batch:
    derived = _derived(batch, store, reads, batch.numbers("read.is_mate") != 0)
    own = {path: filled(batch[f"read.{path}"], texts) for path, texts in zip(FIELDS, derived, strict=True)}
    return batch.replacing({"read": None, "query_index": None, "variations": None, **own})
