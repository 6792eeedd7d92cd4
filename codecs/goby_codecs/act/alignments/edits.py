"""What follows from comparing a read with the window: the values that aligners put in tags."""

import numpy as np

from goby_codecs.act.alignments import bases, cigar, streams
from goby_codecs.act.alignments.bases import SPELLED
from goby_codecs.act.alignments.cigar import Operations
from goby_codecs.act.alignments.placement import NO_SITE, place
from goby_codecs.act.alignments.window import window
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.ids import RECORDS
from goby_codecs.streams.substitutions import MATCHED, MISMATCHED, UNPLACED, Mismatches
from goby_py.columns.packed import Texts
from goby_py.columns.strings import translate_rows, with_bounds, write_digits
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, counts_of, offsets_within, ranges, sum_rows
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import COMPLEMENT, DELETION

_LOWER_CASE = as_bytes(bytes(range(256)).lower())
_CARET = ord("^")
_MOST_BYTES_PER_EDIT = 12


def _mismatch_offsets(chunk: ChunkStreams) -> Int64s:
    return offsets_within(chunk.memo(bases.mismatches).places, chunk.memo(place).bounds)


def mismatch_counts(chunk: ChunkStreams) -> Int64s:
    return counts_of(chunk.memo(_mismatch_offsets))


def edit_distance(chunk: ChunkStreams) -> Int64s:
    return chunk.numbers(streams.MISMATCHES) + chunk.numbers(streams.GAP_LENGTH)


def mismatch_quality(chunk: ChunkStreams) -> Int64s:
    qualities = chunk.align_texts(streams.items_of_field(chunk, "qualities"), RECORDS)
    values = with_bounds(qualities, chunk.memo(place).bounds)[chunk.memo(bases.mismatches).places]
    return sum_rows(values, chunk.memo(_mismatch_offsets))


def base_calls(chunk: ChunkStreams) -> Texts:
    """Return the bases as the sequencer called them, though still in the reference's order."""
    return translate_rows(chunk.memo(bases.restore), chunk.numbers(streams.IS_REVERSE), COMPLEMENT)


def base_states(chunk: ChunkStreams) -> Texts:
    bounds = chunk.memo(place).bounds
    states = np.full(bounds[-1], MATCHED, np.uint8)
    states[chunk.memo(bases.mismatches).places] = MISMATCHED
    for kind in range(len(SPELLED)):
        runs = chunk.memo(bases.spelled_runs, kind)
        states[ranges(runs.starts, runs.lengths)] = UNPLACED
    return Texts(bounds, states)


def md(chunk: ChunkStreams) -> Texts:
    """Return each aligned record's MD tag. A deletion that the window does not cover is left out."""
    placement, operations, found = (
        chunk.memo(place),
        chunk.memo(cigar.operations),
        chunk.memo(bases.mismatches),
    )
    deleted = operations.lengths[(operations.kinds == DELETION) & (placement.sites != NO_SITE)]
    room = _MOST_BYTES_PER_EDIT * (len(found.places) + len(deleted) + chunk.count) + deleted.sum()
    out = Texts(np.zeros(chunk.count + 1, np.int64), np.empty(room, np.uint8))
    _write_md(operations, placement.starts, placement.sites, found, chunk.memo(window), out)
    return Texts(out.bounds, out.data[: out.bounds[-1]])


def lower_case_md(chunk: ChunkStreams) -> Texts:
    texts = chunk.texts(streams.MD)
    return Texts(texts.bounds, _LOWER_CASE[texts.data])


@quick_kernel
def _write_md(
    operations: Operations, starts: Int64s, sites: Int64s, found: Mismatches, expected: Bytes, out: Texts
) -> None:
    at = mismatch = 0
    for record in range(len(out.bounds) - 1):
        matched, covered = 0, False
        for operation in range(load(operations.offsets, record), load(operations.offsets, record + 1)):
            site, length = load(sites, operation), load(operations.lengths, operation)
            if site == NO_SITE:
                continue
            covered = True
            if load(operations.kinds, operation) == DELETION:
                at = write_digits(out.data, at, matched, 1)
                store(out.data, at, _CARET)
                copy_items(out.data, at + 1, expected, site, length)
                at, matched = at + 1 + length, 0
                continue
            done, end = load(starts, operation), load(starts, operation) + length
            while mismatch < len(found.places) and load(found.places, mismatch) < end:
                at = write_digits(out.data, at, matched + load(found.places, mismatch) - done, 1)
                store(out.data, at, load(expected, load(found.sites, mismatch)))
                at, matched, done = at + 1, 0, load(found.places, mismatch) + 1
                mismatch += 1
            matched += end - done
        if covered:
            at = write_digits(out.data, at, matched, 1)
        store(out.bounds, record + 1, at)
