"""Bases as differences from the window.

At a site where reads often differ, every read's allele is stored, and learnt site by site. Elsewhere
each difference is a substitution with a place of its own. Bases that are not aligned are spelled out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.placement import place
from goby_codecs.act.alignments.window import window, window_to_store
from goby_codecs.act.frame import Frame
from goby_codecs.act.substitutions import (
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
from goby_codecs.models.base import check_range
from goby_py.alignments import INSERTION, SOFT_CLIP
from goby_py.arrays import Int64s, counts_of, offsets_of, ranges
from goby_py.errors import DamagedArchiveError
from goby_py.packed import Texts
from goby_py.texts import copy_ranges, gather, scatter

# A site gets alleles when at least this many reads differ there, and at least one in this many.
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


def put_bases(frame: Frame, bases: Texts, md: Callable[[], Texts | None]) -> None:
    frame.remember(restore, bases)
    placement = frame.memo(place)
    if len(stored := window_to_store(frame, bases.data, md)):
        frame.put(streams.WINDOW, Texts.single(stored))
    expected, found = frame.memo(window), frame.memo(mismatches)
    sites = _variable_sites(placement.blocks, found.sites)
    if len(sites):
        frame.put(streams.SITES, np.array([len(sites)]))
        frame.put(streams.SITE_GAPS, np.diff(sites, prepend=-1) - 1)
        _, places, visited = frame.memo(_visits)
        letters = bases.data[places]
        frame.put(streams.ALLELES, (CODES[letters] + 1) * (letters != expected[sites[visited]]))
    put_substitutions(frame, _SUBSTITUTIONS, bases, found.places[~np.isin(found.sites, sites)])
    for kind, (_, _, stream) in enumerate(SPELLED):
        runs = frame.memo(spelled_runs, kind)
        frame.put(stream, gather(bases.data, runs.starts, runs.lengths))


def restore(frame: Frame) -> Texts:
    """Return the bases of every record."""
    placement = frame.memo(place)
    data, blocks = np.empty(placement.bounds[-1], np.uint8), placement.blocks
    copy_ranges(data, blocks.starts, frame.memo(window), blocks.sites, blocks.lengths)
    for kind, (_, _, stream) in enumerate(SPELLED):
        runs, spelled = frame.memo(spelled_runs, kind), frame.texts(stream)
        if not np.array_equal(spelled.lengths, runs.lengths):
            raise DamagedArchiveError("the spelled bases differ in length from their CIGAR operations")
        scatter(data, runs.starts, spelled)
    alleles = check_range(frame.numbers(streams.ALLELES), 256, "an allele")
    differing = np.flatnonzero(alleles)
    data[frame.memo(_visits)[1][differing]] = LETTERS[alleles[differing] - 1]
    data[frame.memo(_substituted)] = substitutes(frame, _SUBSTITUTIONS)
    return Texts(placement.bounds, data)


def spelled_runs(frame: Frame, kind: int) -> Runs:
    placement, operations = frame.memo(place), frame.memo(cigar.operations)
    if SPELLED[kind][0] == streams.UNALIGNED:
        lengths = counts_of(placement.bounds)
        chosen = ~placement.aligned & (lengths > 0)
        return Runs(chosen.astype(np.int64), placement.bounds[:-1][chosen], lengths[chosen])
    where = np.flatnonzero(operations.kinds == (INSERTION, SOFT_CLIP)[kind])
    where = where[placement.aligned[operations.owners[where]]]
    counts = np.bincount(operations.owners[where], minlength=frame.count)
    return Runs(counts, placement.starts[where], operations.lengths[where])


def mismatches(frame: Frame) -> Mismatches:
    blocks, bases = frame.memo(place).blocks, frame.memo(restore).data
    return find_mismatches(bases, frame.memo(window), blocks)


def _variable_sites(blocks: Blocks, differing: Int64s) -> Int64s:
    sites, counts = np.unique(differing, return_counts=True)
    sites, counts = sites[counts >= _LEAST_DIFFERING], counts[counts >= _LEAST_DIFFERING]
    if not len(sites):
        return sites
    opened, closed = (
        np.searchsorted(np.sort(edges), sites, "right") for edges in (blocks.sites, blocks.sites + blocks.lengths)
    )
    return sites[_RAREST * counts >= opened - closed]


def _sites(frame: Frame) -> Int64s:
    size = int(frame.memo(place).island_offsets[-1])
    sites = (check_range(frame.numbers(streams.SITE_GAPS), size, "a gap between sites") + 1).cumsum() - 1
    return check_range(sites, max(size - 1, 0), "a site")


def _visits(frame: Frame) -> tuple[Int64s, Int64s, Int64s]:
    """Return how many variable sites each record covers; then for each visit, the base and the site."""
    blocks, sites = frame.memo(place).blocks, frame.memo(_sites)
    firsts = np.searchsorted(sites, blocks.sites)
    counts = np.searchsorted(sites, blocks.sites + blocks.lengths) - firsts
    visited = ranges(firsts, counts)
    by_record = counts_of(offsets_of(counts)[offsets_of(np.bincount(blocks.owners, minlength=frame.count))])
    return by_record, (blocks.starts - blocks.sites).repeat(counts) + sites[visited], visited


def visits(frame: Frame) -> Int64s:
    return frame.memo(_visits)[0]


def visited_sites(frame: Frame) -> Int64s:
    return frame.memo(_visits)[2]


def visited_bases(frame: Frame) -> Int64s:
    return CODES[frame.memo(window)[frame.memo(_sites)[visited_sites(frame)]]]


def _substituted(frame: Frame) -> Int64s:
    return substituted_places(frame, _SUBSTITUTIONS, frame.memo(place).bounds)


def replaced_bases(frame: Frame) -> Int64s:
    blocks, places = frame.memo(place).blocks, frame.memo(_substituted)
    if not len(places):
        return places
    within = np.searchsorted(blocks.starts, places, "right") - 1
    if within[0] < 0 or (places - blocks.starts[within] >= blocks.lengths[within]).any():
        raise DamagedArchiveError("a substitution lies outside the aligned bases")
    return CODES[frame.memo(window)[places + (blocks.sites - blocks.starts)[within]]]
