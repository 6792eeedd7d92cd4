"""The window's bases: from the reference where one is given, and otherwise stored in the chunk.

An encoder rebuilds what it stores from MD or cs tags where there are any, and by a vote of the reads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.cigar import Operations
from goby_codecs.act.alignments.placement import NO_SITE, POSITION_BITS, place
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.substitutions import Blocks
from goby_py.columns.packed import Texts
from goby_py.columns.strings import copy_ranges, gather
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Bytes, Int64s, counts_of
from goby_py.kernels.intrinsics import choose, load, store
from goby_py.kernels.jit import helper, kernel
from goby_py.sequences.alignments import DELETION
from goby_py.sequences.variations import SAME

UNKNOWN = ord("N")
_CASE_BIT = 0x20
_MOST_COUNT = 255
_ZERO, _NINE, _CARET, _COLON = b"09^:"


class MajorityVote(NamedTuple):
    """A Boyer-Moore majority vote at each site: the candidate letter and its count."""

    letters: Bytes
    counts: Bytes


def _given(chunk: ChunkStreams) -> Bools:
    """Return which islands the reference has."""
    sequences, known = chunk.memo(place).island_places >> POSITION_BITS, chunk.context.reference.indices
    return np.append(known, -1)[np.searchsorted(known, sequences)] == sequences


def window(chunk: ChunkStreams) -> Bytes:
    placement, given = chunk.memo(place), chunk.memo(_given)
    starts, lengths = placement.island_offsets[:-1], counts_of(placement.island_offsets)
    if streams.has_variations(chunk):
        return np.full(placement.island_offsets[-1], SAME, np.uint8)
    stored = chunk.texts(streams.WINDOW).data
    if len(stored) != lengths[~given].sum():
        raise DamagedArchiveError(
            f"expected a window of {lengths[~given].sum()} bases, found {len(stored)}", "structure"
        )
    if not given.any():
        return stored
    bases = np.full(placement.island_offsets[-1], UNKNOWN, np.uint8)
    copy_ranges(bases, starts[~given], stored, lengths[~given].cumsum() - lengths[~given], lengths[~given])
    sequences, positions = np.divmod(placement.island_places, 1 << POSITION_BITS)
    chunk.context.reference.copy(bases, starts, sequences, positions, lengths)
    return bases


def window_to_store(chunk: ChunkStreams, bases: Bytes, md: Callable[[], Texts | None]) -> Bytes:
    placement, stored = chunk.memo(place), ~chunk.memo(_given)
    if streams.has_variations(chunk) or not stored.any():
        return np.zeros(0, np.uint8)
    size = placement.island_offsets[-1]
    majority = MajorityVote(np.full(size, ord("A"), np.uint8), np.zeros(size, np.uint8))
    if (tags := md()) is not None:
        bases = bases.copy()
        _apply_md(tags, chunk.memo(cigar.operations), placement.starts, placement.sites, bases, majority)
    _vote(bases, placement.blocks, majority)
    return gather(
        majority.letters, placement.island_offsets[:-1][stored], counts_of(placement.island_offsets)[stored]
    ).data


@helper
def _add_vote(majority: MajorityVote, site: int, letter: int) -> None:
    count = load(majority.counts, site)
    candidate = choose(count == 0, letter, load(majority.letters, site))
    store(majority.letters, site, candidate)
    store(majority.counts, site, choose(candidate == letter, min(count + 1, _MOST_COUNT), count - 1))


@kernel
def _vote(bases: Bytes, blocks: Blocks, majority: MajorityVote) -> None:
    for block in range(len(blocks.starts)):
        start, site = load(blocks.starts, block), load(blocks.sites, block)
        for step in range(load(blocks.lengths, block)):
            _add_vote(majority, site + step, load(bases, start + step))


@kernel
def _apply_md(
    md: Texts, operations: Operations, starts: Int64s, sites: Int64s, bases: Bytes, majority: MajorityVote
) -> None:
    """Turn `bases` into the reference's, and vote for deleted ones. A wrong MD only makes a worse window."""
    for record in range(len(md.bounds) - 1):
        operation, last = load(operations.offsets, record), load(operations.offsets, record + 1)
        step = number = 0
        for at in range(load(md.bounds, record), load(md.bounds, record + 1)):
            letter = load(md.data, at)
            if _ZERO <= letter <= _NINE:
                number = min(10 * number + letter - _ZERO, 1 << 32)
            elif letter == _COLON:
                step, number = step + number, 0
            elif letter != _CARET:
                step, number = step + number, 0
                while operation < last:
                    counted = load(sites, operation) != NO_SITE or load(operations.kinds, operation) == DELETION
                    if counted and step < load(operations.lengths, operation):
                        break
                    step -= load(operations.lengths, operation) * counted
                    operation += 1
                if operation < last and load(sites, operation) != NO_SITE:
                    if load(operations.kinds, operation) == DELETION:
                        _add_vote(majority, load(sites, operation) + step, letter & ~_CASE_BIT)
                    else:
                        store(bases, load(starts, operation) + step, letter & ~_CASE_BIT)
                step += 1
