"""Bases as differences from the window.

At a site where reads often differ, every read's allele is stored, and learnt site by site. Elsewhere
each difference is a substitution with a place of its own. Inserted, clipped and unaligned bases are
spelled: stored letter by letter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.placement import place
from goby_codecs.act.alignments.window import window, window_to_store
from goby_codecs.entropy.recipe_io import check_range
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.substitutions import (
    CODES,
    LETTERS,
    Blocks,
    Mismatches,
    Substitutions,
    find_mismatches,
    put_substitutions,
    substituted_places,
    substitutes,
)
from goby_py.columns.packed import Texts
from goby_py.columns.strings import copy_ranges, gather, scatter
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Int64s, counts_of, ranges
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import INSERTION, SOFT_CLIP

# A site gets alleles when at least `_LEAST_DIFFERING` reads differ there, and at least one in `_RAREST`.
# Both are empirical, and not part of the format.
_LEAST_DIFFERING = 3
_RAREST = 16

_SUBSTITUTIONS = Substitutions(streams.SUBSTITUTIONS, streams.SUBSTITUTION_GAPS, streams.SUBSTITUTES)

# For each kind of spelled run: its counts, its lengths and its bases.
SPELLED = (
    (streams.INSERTIONS, streams.INSERTION_LENGTHS, streams.INSERTED_BASES),
    (streams.CLIPS, streams.CLIP_LENGTHS, streams.CLIPPED_BASES),
    (streams.UNALIGNED, streams.UNALIGNED_LENGTHS, streams.UNALIGNED_BASES),
)


class Runs(NamedTuple):
    counts: Int64s
    """By record."""
    starts: Int64s
    lengths: Int64s


class _Visits(NamedTuple):
    """The bases that lie on variable sites."""

    counts: Int64s
    """By record."""
    places: Int64s
    sites: Int64s
    """Numbers among the variable sites."""


def put_bases(chunk: ChunkStreams, bases: Texts, md: Callable[[], Texts | None]) -> None:
    chunk.remember(restore, bases)
    placement = chunk.memo(place)
    if len(stored := window_to_store(chunk, bases.data, md)):
        chunk.put(streams.WINDOW, Texts.single(stored))
    expected, found = chunk.memo(window), chunk.memo(mismatches)
    sites, is_variable = _variable_sites(placement.blocks, found.sites, chunk.count)
    if len(sites):
        chunk.put(streams.SITES, np.array([len(sites)]))
        chunk.put(streams.SITE_GAPS, np.diff(sites, prepend=-1) - 1)
        _, places, visited = chunk.memo(_visits)
        letters = bases.data[places]
        chunk.put(streams.ALLELES, (CODES[letters] + 1) * (letters != expected[sites[visited]]))
    put_substitutions(chunk, _SUBSTITUTIONS, bases, found.places[~is_variable])
    for kind, (_, _, stream) in enumerate(SPELLED):
        runs = chunk.memo(spelled_runs, kind)
        chunk.put(stream, gather(bases.data, runs.starts, runs.lengths))


def restore(chunk: ChunkStreams) -> Texts:
    """Return the bases of every record."""
    placement = chunk.memo(place)
    data, blocks = np.empty(placement.bounds[-1], np.uint8), placement.blocks
    copy_ranges(data, blocks.starts, chunk.memo(window), blocks.sites, blocks.lengths)
    for kind, (_, _, stream) in enumerate(SPELLED):
        runs, spelled = chunk.memo(spelled_runs, kind), chunk.texts(stream)
        if not np.array_equal(spelled.lengths, runs.lengths):
            raise DamagedArchiveError("the spelled bases differ in length from their CIGAR operations", "structure")
        scatter(data, runs.starts, spelled)
    alleles = check_range(chunk.numbers(streams.ALLELES), 256, "an allele")
    differing = np.flatnonzero(alleles)
    data[chunk.memo(_visits).places[differing]] = LETTERS[alleles[differing] - 1]
    data[chunk.memo(_substituted)] = substitutes(chunk, _SUBSTITUTIONS)
    return Texts(placement.bounds, data)


def spelled_runs(chunk: ChunkStreams, kind: int) -> Runs:
    placement, operations = chunk.memo(place), chunk.memo(cigar.operations)
    if SPELLED[kind][0] == streams.UNALIGNED:
        lengths = counts_of(placement.bounds)
        chosen = ~placement.aligned & (lengths > 0)
        return Runs(chosen.astype(np.int64), placement.bounds[:-1][chosen], lengths[chosen])
    where = np.flatnonzero(operations.kinds == (INSERTION, SOFT_CLIP)[kind])
    owners = np.searchsorted(operations.offsets, where, "right") - 1
    kept = placement.aligned[owners]
    where, counts = where[kept], np.bincount(owners[kept], minlength=chunk.count)
    return Runs(counts, placement.starts[where], operations.lengths[where])


def mismatches(chunk: ChunkStreams) -> Mismatches:
    blocks, bases = chunk.memo(place).blocks, chunk.memo(restore).data
    return find_mismatches(bases, chunk.memo(window), blocks)


def _variable_sites(blocks: Blocks, differing: Int64s, records: int) -> tuple[Int64s, Bools]:
    """Return the sites, and which of the differences are at one."""
    ordered = np.sort(differing)
    sites = ordered[_LEAST_DIFFERING - 1 :][ordered[_LEAST_DIFFERING - 1 :] == ordered[: 1 - _LEAST_DIFFERING]]
    sites = sites[np.diff(sites, prepend=-1) > 0]
    counts = np.searchsorted(ordered, sites, "right") - np.searchsorted(ordered, sites)
    firsts, visits, _ = _locate(blocks, sites, records)
    opened, closed = (np.bincount(edges, minlength=len(sites) + 1) for edges in (firsts, firsts + visits))
    sites = sites[_RAREST * counts >= (opened - closed).cumsum()[:-1]]
    return sites, np.append(sites, -1)[np.searchsorted(sites, differing)] == differing


def _locate(blocks: Blocks, sites: Int64s, records: int) -> tuple[Int64s, Int64s, Int64s]:
    """Return each block's first site and its number of sites, and each record's number."""
    (firsts, counts), by_record = np.empty((2, len(blocks.sites)), np.int64), np.zeros(records, np.int64)
    _find_sites(blocks, sites, firsts, counts, by_record)
    return firsts, counts, by_record


@quick_kernel
def _find_sites(blocks: Blocks, sites: Int64s, firsts: Int64s, counts: Int64s, by_record: Int64s) -> None:
    first = 0
    for block in range(len(firsts)):
        start, owner = load(blocks.sites, block), load(blocks.owners, block)
        # In sorted records, the answer is most often that of the block before.
        if (first and load(sites, first - 1) >= start) or (first < len(sites) and load(sites, first) < start):
            first, high = 0, len(sites)
            while first < high:
                middle = (first + high) >> 1
                first, high = (middle + 1, high) if load(sites, middle) < start else (first, middle)
        last = first
        while last < len(sites) and load(sites, last) < start + load(blocks.lengths, block):
            last += 1
        store(firsts, block, first)
        store(counts, block, last - first)
        store(by_record, owner, load(by_record, owner) + last - first)


def _sites(chunk: ChunkStreams) -> Int64s:
    size = int(chunk.memo(place).island_offsets[-1])
    sites = (check_range(chunk.numbers(streams.SITE_GAPS), size, "a gap between sites") + 1).cumsum() - 1
    return check_range(sites, max(size - 1, 0), "a site")


def _visits(chunk: ChunkStreams) -> _Visits:
    blocks, sites = chunk.memo(place).blocks, chunk.memo(_sites)
    firsts, counts, by_record = _locate(blocks, sites, chunk.count)
    some = np.flatnonzero(counts)
    visited = ranges(firsts[some], counts[some])
    return _Visits(by_record, (blocks.starts[some] - blocks.sites[some]).repeat(counts[some]) + sites[visited], visited)


def visits(chunk: ChunkStreams) -> Int64s:
    return chunk.memo(_visits).counts


def visited_sites(chunk: ChunkStreams) -> Int64s:
    return chunk.memo(_visits).sites


def visited_bases(chunk: ChunkStreams) -> Int64s:
    return CODES[chunk.memo(window)[chunk.memo(_sites)[visited_sites(chunk)]]]


def _substituted(chunk: ChunkStreams) -> Int64s:
    return substituted_places(chunk, _SUBSTITUTIONS, chunk.memo(place).bounds)


def replaced_bases(chunk: ChunkStreams) -> Int64s:
    blocks, places = chunk.memo(place).blocks, chunk.memo(_substituted)
    if not len(places):
        return places
    within = np.searchsorted(blocks.starts, places, "right") - 1
    if within[0] < 0 or (places - blocks.starts[within] >= blocks.lengths[within]).any():
        raise DamagedArchiveError("a substitution lies outside the aligned bases", "structure")
    return CODES[chunk.memo(window)[places + (blocks.sites - blocks.starts)[within]]]
