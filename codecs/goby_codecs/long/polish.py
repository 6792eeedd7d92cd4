"""Polishes a draft: makes each edit that most of the reads there call for, and drops what only one read has.

Votes are sorted in runs and put on disk, so they take little memory however many there are.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.edits.aligner import CODE_BITS, CODE_MASK, DELETION, SUBSTITUTION, TEXT_END, TEXT_START, align
from goby_codecs.edits.seeds import SeedIndex, build_index
from goby_codecs.edits.text import PackedText
from goby_codecs.long.reads import LoadReads, run_jobs
from goby_codecs.orcom.temporary import SmallSpool
from goby_py.engine.spool import Spool
from goby_py.kernels.arrays import AnyArray, Bytes, Int64s
from goby_py.plugins.codec import Resources

_REGION_BITS = 20
_LEAST_DEPTH = 2
# A stretch votes too, with these codes at its start and its end, so that one count gives the depth.
_OPENS, _CLOSES = CODE_MASK - 1, CODE_MASK
_COUNT_BITS = 63 - _REGION_BITS - CODE_BITS
_BYTES_PER_VOTE = 48
_MOST_RUNS_AT_ONCE = 4

_Tallies = Callable[[], AnyArray]
"""Gives votes within a region, each above its count."""


class Polished(NamedTuple):
    text: PackedText
    changes: int
    """The edits made, and the bases dropped."""


def polish(draft: PackedText, loaders: Sequence[LoadReads], index_memory: int, resources: Resources) -> Polished:
    pipeline, regions = resources.pipeline, (draft.size >> _REGION_BITS) + 1
    tallies: list[list[_Tallies]] = [[] for _ in range(regions)]
    depths = np.zeros(regions + 1, np.int64)
    with SmallSpool(resources.tmp_dir) as spool:
        index = build_index(draft, index_memory, pipeline)
        votes = run_jobs((partial(_votes, draft, index, load) for load in loaders), resources)
        runs = _runs(votes, resources.memory // 4 // _MOST_RUNS_AT_ONCE // _BYTES_PER_VOTE)
        for parts, changes in pipeline.run((partial(_tally, run, regions, spool) for run in runs), _MOST_RUNS_AT_ONCE):
            depths[1:] += changes
            for region, part in parts.items():
                tallies[region].append(part)
        del index
        text, edits = PackedText.with_room(draft.size + draft.size // 8), 0
        jobs = zip(range(regions), depths.cumsum().tolist(), tallies, strict=False)
        for codes, count in run_jobs((partial(_polish_region, draft, *job) for job in jobs), resources):
            text.append(codes)
            edits += count
    return Polished(text, edits + max(draft.size - text.size, 0))


def _votes(draft: PackedText, index: SeedIndex, load: LoadReads) -> Int64s:
    stretches, edits = align(draft, index, *load())
    starts, ends = stretches[:, TEXT_START], stretches[:, TEXT_END]
    return np.concatenate([edits, starts << CODE_BITS | _OPENS, ends << CODE_BITS | _CLOSES])


def _runs(votes: Iterable[Int64s], most: int) -> Iterator[list[Int64s]]:
    run, size = [], 0
    for part in votes:
        run.append(part)
        if (size := size + len(part)) >= most:
            yield run
            run, size = [], 0
    if run:
        yield run


def _firsts(values: Int64s) -> Int64s:
    """Return where each run of equal values starts."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]])[: len(values)])


def _depth_changes(votes: Int64s, counts: Int64s) -> tuple[Int64s, Int64s]:
    """Return the positions at which stretches start or end, and by how much that changes the depth."""
    own = np.flatnonzero(votes & CODE_MASK >= _OPENS)
    return votes[own] >> CODE_BITS, np.where(votes[own] & CODE_MASK == _OPENS, counts[own], -counts[own])


def _tally(run: list[Int64s], regions: int, spool: Spool) -> tuple[dict[int, _Tallies], Int64s]:
    """Return each region's votes, and how much deeper the reads are at its end than at its start."""
    votes = np.concatenate(run)
    run.clear()
    votes.sort()
    firsts = _firsts(votes)
    votes, counts = votes[firsts], np.diff(firsts, append=len(votes))
    positions, steps = _depth_changes(votes, counts)
    changes = np.zeros(regions, np.int64)
    np.add.at(changes, positions >> _REGION_BITS, steps)
    cuts = np.searchsorted(votes, np.arange(regions + 1) << _REGION_BITS + CODE_BITS)
    tallies = (votes & (1 << _REGION_BITS + CODE_BITS) - 1) << _COUNT_BITS | counts
    filled = np.flatnonzero(np.diff(cuts)).tolist()
    return {region: spool.put_array(tallies[cuts[region] : cuts[region + 1]]) for region in filled}, changes


def _polish_region(draft: PackedText, region: int, depth: int, parts: list[_Tallies]) -> tuple[Bytes, int]:
    """`depth` is that just before the region. Return its codes, and how many edits were made."""
    tallies = np.sort(np.concatenate([np.zeros(0, np.int64), *(part() for part in parts)]))
    firsts = _firsts(tallies >> _COUNT_BITS)
    votes, counts = tallies[firsts] >> _COUNT_BITS, np.add.reduceat(tallies & (1 << _COUNT_BITS) - 1, firsts)
    codes = draft.codes(region << _REGION_BITS, min(region + 1 << _REGION_BITS, draft.size))
    depths = np.zeros(len(codes) + 1, np.int64)
    np.add.at(depths, *_depth_changes(votes, counts))
    depths[0] += depth
    is_kept = depths.cumsum(out=depths) >= _LEAST_DEPTH
    positions, edits = votes >> CODE_BITS, votes & CODE_MASK
    won = np.flatnonzero((2 * counts > depths[positions]) & is_kept[positions] & (edits <= DELETION))
    positions, edits = positions[won], edits[won]
    substituted, inserted = (edits >= SUBSTITUTION) & (edits < DELETION), edits < SUBSTITUTION
    codes[positions[substituted]] = edits[substituted] & 3
    is_kept[positions[edits == DELETION]] = False
    codes = np.insert(codes, positions[inserted], edits[inserted] & 3)
    return codes[np.insert(is_kept[:-1], positions[inserted], True)], len(won)
