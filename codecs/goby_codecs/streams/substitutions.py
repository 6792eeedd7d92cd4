"""Where reads differ from the bases expected of them, for the alignment and the read domains."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import check_range
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.packed import Texts
from goby_py.columns.strings import prefetch_lines
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counts_of, offsets_of, offsets_within, owners_of
from goby_py.kernels.intrinsics import count_ones, load, read64, store
from goby_py.kernels.jit import helper, kernel

# The states of a base, from which its quality may be predicted.
MATCHED = 0
MISMATCHED = 1
UNPLACED = 2

LETTERS = np.array(list(dict.fromkeys([*b"ACGTN", *range(256)])), np.uint8)
"""By code: ACGTN, then the other bytes in order."""
CODES = np.argsort(LETTERS)


class Blocks(NamedTuple):
    """Stretches of reads, each lined up with a stretch of expected bases."""

    owners: Int64s
    starts: Int64s
    """Among the bases of all reads."""
    sites: Int64s
    lengths: Int64s


class Mismatches(NamedTuple):
    places: Int64s
    """Among the bases of all reads, in rising order."""
    sites: Int64s


class Substitutions(NamedTuple):
    """The ids of three streams."""

    counts: int
    gaps: int
    letters: int


def find_mismatches(bases: Bytes, expected: Bytes, blocks: Blocks) -> Mismatches:
    room = len(bases) // 16  # A first guess. With more mismatches than this, the search runs again.
    while True:
        found = Mismatches(*np.empty((2, room), np.int64))
        count = _find_mismatches(bases, expected, blocks, found)
        if count <= room:
            return Mismatches(found.places[:count], found.sites[:count])
        room = count


@kernel
def _find_mismatches(bases: Bytes, expected: Bytes, blocks: Blocks, found: Mismatches) -> int:
    """Return how many there are, which may be more than `found` has room for."""
    count = 0
    for block in range(len(blocks.starts)):
        at = load(blocks.starts, block)
        end, shift = at + load(blocks.lengths, block), load(blocks.sites, block) - at
        prefetch_lines(expected, load(blocks.sites, min(block + 8, len(blocks.sites) - 1)), end - at)
        while at + 8 <= end:
            differing = read64(bases, at) ^ read64(expected, at + shift)
            while differing:
                step = count_ones((differing & -differing) - 1) >> 3
                count, differing = _note(found, count, at + step, shift), differing & ~(0xFF << 8 * step)
            at += 8
        for place in range(at, end):
            if load(bases, place) != load(expected, place + shift):
                count = _note(found, count, place, shift)
    return count


@helper
def _note(found: Mismatches, count: int, place: int, shift: int) -> int:
    if count < len(found.places):
        store(found.places, count, place)
        store(found.sites, count, place + shift)
    return count + 1


def put_substitutions(chunk: ChunkStreams, ids: Substitutions, reads: Texts, places: Int64s) -> None:
    if len(places):
        counts = counts_of(offsets_within(places, reads.bounds))
        after = np.maximum(reads.bounds[:-1].repeat(counts), np.concatenate([[0], places[:-1] + 1]))
        chunk.put(ids.counts, counts)
        chunk.put(ids.gaps, places - after)
        chunk.put(ids.letters, CODES[reads.data[places]])


def substitutes(chunk: ChunkStreams, ids: Substitutions) -> Bytes:
    return LETTERS[check_range(chunk.numbers(ids.letters), 255, "a base")]


def substituted_places(chunk: ChunkStreams, ids: Substitutions, bounds: Int64s) -> Int64s:
    """Return the place of each substitution among the bases of all reads."""
    offsets = chunk.offsets(ids.counts)
    totals = offsets_of(check_range(chunk.numbers(ids.gaps), int(bounds[-1]), "a gap") + 1)
    owners = owners_of(counts_of(offsets))
    places = totals[1:] - 1 + (bounds[:-1] - totals[offsets[:-1]])[owners]
    if (places >= bounds[1:][owners]).any():
        raise DamagedArchiveError("a substitution lies past the end of its read", "structure")
    return places
