"""Finds where whole alignments differ from the reference, and puts the reference's bases back."""

from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.strings import filled, gather
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Bytes, Int64s, counts_of, first_true, offsets_of, owners_of, ranges, sum_rows
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel
from goby_py.sequences import variations
from goby_py.sequences.alignments import ALIGNS, CONSUMES_READ, CONSUMES_REFERENCE, DELETION, EQUAL, MATCH, UNMAPPED
from goby_py.sequences.reference import NeededSequences
from goby_py.sequences.variations import SAME
from goby_tools.alignments.tags import text_tag

UNKNOWN = 0
FILLED_QUALITY = 40
"""Stands for the qualities that were dropped. It is high so that filters treat such bases as sound."""

_ZERO, _CARET, _LOWER_CASE = ord("0"), ord("^"), 0x20


class Operations(NamedTuple):
    offsets: Int64s
    """By record. The others are by CIGAR operation."""
    kinds: Int64s
    lengths: Int64s
    starts: Int64s
    """Among the bases of all reads."""
    sites: Int64s
    """On the reference."""


class Comparison(NamedTuple):
    compared: Bools
    """The mapped records that have as many bases as their CIGAR says."""
    expected: Texts
    """By base of the reads: the reference's, or "=" for the same. UNKNOWN where the base is not aligned."""
    deleted: Texts
    """By CIGAR operation: the reference's bases, for a deletion."""


def operations_of(batch: Batch, bounds: Int64s) -> Operations:
    offsets, kinds, lengths = batch.offsets("cigar"), batch.numbers("cigar.kind") & 15, batch.numbers("cigar.length")

    def places(consumes: Bools, firsts: Int64s) -> Int64s:
        totals = offsets_of(lengths * consumes[kinds])
        return totals[:-1] + (firsts - totals[offsets[:-1]]).repeat(counts_of(offsets))

    sites = places(CONSUMES_REFERENCE, batch.numbers("position"))
    return Operations(offsets, kinds, lengths, places(CONSUMES_READ, bounds[:-1]), sites)


def compare(batch: Batch, sequences: NeededSequences) -> Comparison:
    """Use the reference for the records on its sequences, and MD tags or = operations for the others."""
    bases = Texts.of(batch["bases"])
    compared = (bases.lengths > 0) & (variations.read_lengths(batch) == bases.lengths)
    compared &= (batch.numbers("flag") & UNMAPPED == 0) & (batch.numbers("reference_index") >= 0)
    operations = operations_of(batch, bases.bounds)
    wanted = compared.repeat(counts_of(operations.offsets))
    gaps = offsets_of(operations.lengths * (wanted & (operations.kinds == DELETION)))
    found = Comparison(
        compared, Texts(bases.bounds, np.zeros_like(bases.data)), Texts(gaps, np.full(gaps[-1], ord("N"), np.uint8))
    )
    _copy_reference(batch, sequences, operations, wanted & ALIGNS[operations.kinds], found.expected.data)
    deletions = operations._replace(starts=gaps[:-1])
    _copy_reference(batch, sequences, deletions, found.deleted.lengths > 0, found.deleted.data)
    if (others := compared & ~np.isin(batch.numbers("reference_index"), sequences.indices)).any():
        _compare_by_tags(batch, operations, others, found)
    return found


def _copy_reference(
    batch: Batch, sequences: NeededSequences, operations: Operations, chosen: Bools, target: Bytes
) -> None:
    indices = batch.numbers("reference_index").repeat(counts_of(operations.offsets))
    where = np.flatnonzero(chosen & (operations.sites >= 0))
    sequences.copy(target, operations.starts[where], indices[where], operations.sites[where], operations.lengths[where])


def _compare_by_tags(batch: Batch, operations: Operations, chosen: Bools, found: Comparison) -> None:
    md, bases = text_tag(batch, b"MD"), Texts.of(batch["bases"])
    untagged = chosen & (md.lengths == 0)
    if untagged.any():
        unclear = untagged & (sum_rows(operations.kinds == MATCH, operations.offsets) > 0)
        if (row := first_true(unclear & (sum_rows(bases.data == SAME, bases.bounds) == 0))) is not None:
            raise InputError(
                f"record {batch.first_record + row + 1} has no MD tag, so its differences from the reference "
                "are not known: give --reference"
            )
        equal = untagged.repeat(counts_of(operations.offsets)) & (operations.kinds == EQUAL)
        found.expected.data[ranges(operations.starts[equal], operations.lengths[equal])] = SAME
    row = _follow_md(np.flatnonzero(chosen & ~untagged), md, operations, ALIGNS, found.expected.data, found.deleted)
    if row >= 0:
        raise InputError(f"record {batch.first_record + row + 1}: its MD tag does not fit its CIGAR: give --reference")


@kernel
def _follow_md(rows: Int64s, md: Texts, operations: Operations, aligns: Bools, expected: Bytes, deleted: Texts) -> int:
    """Return the first record whose tag does not fit, or -1."""
    for row in rows:
        at, end, matches = load(md.bounds, row), load(md.bounds, row + 1), 0
        for operation in range(load(operations.offsets, row), load(operations.offsets, row + 1)):
            kind = load(operations.kinds, operation)
            for step in range(load(operations.lengths, operation) if aligns[kind] or kind == DELETION else 0):
                if matches == 0:
                    while at < end and 0 <= load(md.data, at) - _ZERO <= 9 and matches < 1 << 40:
                        matches, at = 10 * matches + load(md.data, at) - _ZERO, at + 1
                if matches and kind != DELETION:
                    store(expected, load(operations.starts, operation) + step, SAME)
                    matches -= 1
                    continue
                if kind == DELETION and at < end and load(md.data, at) == _CARET:
                    at += 1
                if matches or at == end or load(md.data, at) == _CARET:
                    return row
                letter, at = load(md.data, at) & ~_LOWER_CASE, at + 1
                if kind == DELETION:
                    store(deleted.data, load(deleted.bounds, operation) + step, letter)
                else:
                    store(expected, load(operations.starts, operation) + step, letter)
        while at < end and load(md.data, at) == _ZERO:
            at += 1
        if matches or at < end:
            return row
    return -1


def with_variations(batch: Batch, sequences: NeededSequences) -> Batch:
    """Return the records with variations in place of bases and qualities. Unmapped ones get empty bases."""
    if "bases" not in batch.columns:
        return batch
    compared, expected, _ = compare(batch, sequences)
    bases, qualities = Texts.of(batch["bases"]), Texts.of(batch["qualities"])
    letters = np.where((bases.data == expected.data) | (expected.data == SAME), np.uint8(SAME), bases.data)
    marked = gather(letters, bases.bounds[:-1], bases.lengths * compared)
    clipped = variations.clipped_places(marked.bounds, *operations_of(batch, marked.bounds)[:3])
    found = variations.find_variations(marked, clipped)
    owners = owners_of(counts_of(found.offsets))
    scored = ~found.is_clip & (qualities.lengths == bases.lengths)[owners]
    starts = (found.starts - marked.bounds[owners] + qualities.bounds[owners]) * scored
    columns = variations.as_columns(found, marked.bounds, gather(qualities.data, starts, found.bases.lengths * scored))
    nothing = Texts.empty(batch.count)
    stated = None if compared.all() else Column(nothing.data, nothing.bounds, present=~compared)
    return batch.replacing({"bases": stated, "qualities": None, "base_padding": None, **columns})


def with_bases(batch: Batch, sequences: NeededSequences) -> Batch:
    """Undo `with_variations`, as far as can be. Where there is no reference, "=" stands for its bases."""
    present = batch["bases"].present
    if present is None or present.all():
        return batch
    marked = variations.marked_bases(batch)
    if marked is None:
        raise InputError(f"the variations of a record after number {batch.first_record} lie outside its read")
    operations, expected = operations_of(batch, marked.bounds), np.zeros_like(marked.data)
    aligned = ALIGNS[operations.kinds] & ~present.repeat(counts_of(operations.offsets))
    _copy_reference(batch, sequences, operations, aligned, expected)
    letters = np.where((marked.data == SAME) & (expected != UNKNOWN), variations.BAM_LETTERS[expected], marked.data)
    scores = np.full(len(letters), FILLED_QUALITY, np.uint8)
    if not variations.spread(batch, marked.bounds, "variations.qualities", scores):
        raise InputError(f"the variations of a record after number {batch.first_record} lie outside its read")
    is_scored = sum_rows(Texts.of(batch["variations.qualities"]).lengths, batch.offsets("variations")) > 0
    qualities = gather(scores, marked.bounds[:-1], marked.lengths * is_scored)
    return batch.replacing(
        {
            "variations": None,
            "bases": filled(batch["bases"], Texts(marked.bounds, letters)),
            "qualities": filled(batch["qualities"], qualities),
        }
    )
