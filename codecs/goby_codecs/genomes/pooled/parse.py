"""Finds a chunk's matches in the pool and in its own earlier bases, on both strands, and picks among them by cost.

The chunk's own places are OWN further on than the pool's. A match's diagonal is its place less its start.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.genomes.pooled.packed import LEAD, base_at, count_up_to, match_length, set_base, word_at
from goby_codecs.genomes.pooled.pool import Excerpts, Snapshot, Text
from goby_codecs.genomes.pooled.script import RECENT, move_to_front, nearest
from goby_codecs.genomes.pooled.seeds import (
    PLACE_BITS,
    Seeds,
    Table,
    copied_rarity,
    first_slot,
    has_key,
    insert,
    is_as_rare,
    next_slot,
    place_in,
)
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper, kernel

OWN = 1 << PLACE_BITS - 1

# Costs are in 256ths of a bit. These numbers are empirical, and not part of the format.
_BIT = 256
_BASE, _LETTER = 490, 1100
_MATCH = 8 * _BIT
_SHORTEST = 5
_NEAR = 32
"""This far past a match, its diagonal is tried at every base."""
_LONGEST_INDEL = 24
_MOST_SOURCES = 4000
_OPENING = 24
_LONGEST_OPENING = 400
_LONG_REPEAT = 128
_MOST_LEAD = 1 << 14
"""How far the count of copied bases less literals may go either way, so that it tells of the last few."""
_REPEATS_TRIED = 2
_SLACK = 1 << 20
_TRIED_BITS = 8
_AHEAD = 8
_SCORE, _START, _END, _DIAGONAL, _OPENED, _COVERED, _REPEATS, _COPIED, _WORTH = range(9)
_NONE = -(1 << 62)


class Matches(NamedTuple):
    starts: Int64s
    diagonals: Int64s
    ends: Int64s


class Rules(NamedTuple):
    k: int
    unit: int
    """The bases that stand for one letter. Matches have whole letters, and one strand if this is not 1."""
    opening: int
    """Each source that a chunk uses has to be read with it, so the next must first offer a match this much longer."""
    own_sample: int
    """From this place on, the pool is the chunk's own sample, whose scattered repeats would tie all its chunks."""
    repeat_spacing: int
    """Matches in the chunk itself slow each reading of it. Past one to this many bases, only long ones are begun."""
    is_greedy: bool


class _Search(NamedTuple):
    excerpts: Excerpts
    target: Bytes
    end: int
    blanks: Int64s
    pool_end: int
    rules: Rules
    literal: int
    """The cost of a base that is not matched."""
    state: Int64s
    recent: Int64s
    candidates: Int64s
    tried: Int64Matrix
    """By hash: a diagonal, where the last match ended when it was tried, and how far it led."""
    is_open: Bytes


def parse(snapshot: Snapshot, text: Text, blanks: Int64s, seeds: Seeds, rules: Rules) -> Matches:
    """`blanks` are the starts and ends of stretches that may have any bases. Matches write theirs into the text."""
    excerpts, table = snapshot
    search = _Search(
        excerpts,
        text.packed,
        LEAD + text.size,
        blanks,
        int(excerpts.ends[-1]) if len(excerpts.ends) else LEAD,
        rules,
        _BASE if rules.unit == 1 else _LETTER // rules.unit,
        np.zeros(_WORTH + 1, np.int64),
        np.full(RECENT, _NONE, np.int64),
        np.empty(RECENT + 2 * _LONGEST_INDEL + 2 + 2 * table.depth, np.int64),
        np.zeros((1 << _TRIED_BITS, 3), np.int64),
        np.zeros(int(excerpts.sources.max(initial=-1)) + 1, np.uint8),
    )
    own = Table(np.zeros(len(seeds.keys) * 3 // 2 + 2, np.int64), 0, table.depth)
    found = Matches(*(np.empty(text.size // _SHORTEST + 1, np.int64) for _ in Matches._fields))
    count = _parse(search, table, own, seeds, copied_rarity(table.rarity), found)
    return Matches(*(part[:count].copy() for part in found))


@helper
def _alike(search: _Search, place: int, at: int, most: int) -> int:
    """Return how many bases agree. With both places negated, less one, it counts backwards."""
    if place ^ place >> 63 < OWN:
        return match_length(search.excerpts.text, place, search.target, at, most)
    return match_length(search.target, place - OWN if place >= 0 else place + OWN, search.target, at, most)


@helper
def _room(search: _Search, diagonal: int, at: int) -> tuple[int, int, int, int]:
    """Return how far a match through `at` may reach back and on, how long it may be, and its excerpt.

    A match in the chunk itself, whose excerpt is -1, must lie wholly after what it copies.
    """
    place = at + diagonal
    forward = place ^ place >> 63
    if forward >= OWN:
        distance = at + OWN - forward
        if place >= 0:
            return forward - OWN - LEAD, distance, distance, -1
        return (distance - 1) >> 1, forward - OWN - LEAD + 1, OWN, -1
    excerpt = count_up_to(search.excerpts.starts, forward) - 1
    below, above = forward - load(search.excerpts.starts, excerpt), load(search.excerpts.ends, excerpt) - forward
    if above <= 0:
        return 0, 0, 0, excerpt
    return (below, above, OWN, excerpt) if place >= 0 else (above - 1, below + 1, OWN, excerpt)


@helper
def _base(search: _Search, place: int) -> int:
    if place ^ place >> 63 < OWN:
        return base_at(search.excerpts.text, place)
    return base_at(search.target, place - OWN if place >= 0 else place + OWN)


@helper
def _starts_alike(search: _Search, place: int, at: int) -> bool:
    """Whether there is text at the place, and its first four bases are those at `at`. Most candidates end here."""
    forward = place ^ place >> 63
    if OWN + LEAD <= forward < OWN + at:
        word = word_at(search.target, place - OWN if place >= 0 else place + OWN)
    elif LEAD <= forward < search.pool_end - 3 * (place >= 0):
        word = word_at(search.excerpts.text, place)
    else:
        return False
    return (word ^ word_at(search.target, at)) & 255 == 0 and (place >= 0 or search.rules.unit == 1)


@helper
def _may_open(search: _Search, excerpt: int, length: int, is_new: bool) -> bool:
    """Where most bases are copies, the matches are a relative's. Elsewhere the short ones are scattered repeats."""
    is_repeat = is_new and length < _LONG_REPEAT and load(search.state, _COPIED) < 0
    if excerpt < 0:
        is_crowded = load(search.state, _REPEATS) * search.rules.repeat_spacing > load(search.state, _COVERED) + _SLACK
        return not (is_repeat and is_crowded)
    if is_repeat and load(search.excerpts.starts, excerpt) >= search.rules.own_sample:
        return False
    opened = load(search.state, _OPENED)
    return load(search.is_open, load(search.excerpts.sources, excerpt)) > 0 or (
        opened < _MOST_SOURCES and length >= min(_OPENING + search.rules.opening * opened, _LONGEST_OPENING)
    )


@helper
def _consider(search: _Search, at: int, diagonal: int) -> None:
    """Try the match through `at`, and make it the best if it is."""
    state, unit, covered = search.state, search.rules.unit, load(search.state, _COVERED)
    tried = shift_right(diagonal * HASH_MULTIPLIER, 64 - _TRIED_BITS)
    if search.tried[tried, 0] == diagonal and search.tried[tried, 1] == covered and search.tried[tried, 2] > at:
        return
    before, after, longest, excerpt = _room(search, diagonal, at)
    end = at + _alike(search, at + diagonal, at, min(after, search.end - at))
    start = at - _alike(search, -at - diagonal, -at, min(before, at - covered))
    search.tried[tried, 0], search.tried[tried, 1], search.tried[tried, 2] = diagonal, covered, end
    start = start + unit - 1 & -unit
    end = min(end, start + longest) & -unit
    score = load(state, _WORTH) * (end - covered) - search.literal * (start - covered) - _MATCH
    if end - start < _SHORTEST or (score <= load(state, _SCORE) and not search.rules.is_greedy):
        return
    slot, cost = nearest(search.recent, diagonal), 0
    if slot == RECENT:
        cost = bit_length((search.end if excerpt < 0 else search.pool_end) // unit) + 4
    elif slot or diagonal != load(search.recent, 0):
        shift = abs(diagonal - load(search.recent, slot)) // unit
        cost = (3 + bit_length(slot)) * (slot > 0) + 4 * (shift > 0) + 3 * bit_length(shift) // 2
    score = (end << 14) - cost if search.rules.is_greedy else score - cost * _BIT
    is_better = score > load(state, _SCORE) and search.literal * (end - start) > _MATCH + cost * _BIT
    if is_better and _may_open(search, excerpt, end - start, slot == RECENT):
        state[_SCORE], state[_START], state[_END], state[_DIAGONAL] = score, start, end, diagonal


@helper
def _near_diagonals(search: _Search, gap: int) -> int:
    """List those worth a try `gap` letters after a match, and return their number."""
    last, unit, count = load(search.recent, 0), search.rules.unit, 2
    search.candidates[0], search.candidates[1] = last, last - gap * unit
    if gap <= 1:
        while count <= RECENT and load(search.recent, count - 1) != _NONE:
            store(search.candidates, count, load(search.recent, count - 1))
            count += 1
    if gap in (0, 2, 8, 24):
        for step in range(1, _LONGEST_INDEL + 1):
            search.candidates[count], search.candidates[count + 1] = last + step * unit, last - step * unit
            count += 2
    return count


@helper
def _look_up(search: _Search, table: Table, limit: int, key: int, at: int, count: int) -> int:
    """Add the diagonals of a seed's places before `limit` to the `count` that are listed.

    A long repeat has seeds that few other places share, so the search for one stops early.
    """
    slot, repeats = first_slot(table, key), 0
    first_repeat = search.rules.own_sample if load(search.state, _COPIED) < 0 and limit < OWN else limit
    entry = load(table.slots, slot)
    while entry and place_in(entry) < limit and repeats < _REPEATS_TRIED:
        if has_key(entry, key):
            place = place_in(entry)
            store(search.candidates, count, (-place - search.rules.k if (entry ^ key) & 1 else place) - at)
            prefetch(search.excerpts.text, place >> 2)
            count, repeats = count + 1, repeats + int(place >= first_repeat)
        slot = next_slot(table, slot)
        entry = load(table.slots, slot)
    return count


@helper
def _back_past_differences(search: _Search, start: int, end: int, diagonal: int) -> tuple[int, int]:
    """Return the first of the matches that lead up to this one on its diagonal. The others are then found again."""
    before, _, longest, _ = _room(search, diagonal, start)
    at, first, unit, gain, best = start, max(start - before, load(search.state, _COVERED)), search.rules.unit, 0, 0
    while at > first + unit and gain > best - 3 * _MATCH:
        run = _alike(search, unit - at - diagonal, unit - at, at - unit - first) & -unit
        at, gain = at - unit - run, gain + run * search.literal - _MATCH * 3 // 4
        if _SHORTEST <= run <= longest and gain > best:
            start, end, best = at, at + run, gain
    return start, end


@helper
def _swallow(search: _Search, found: Matches, count: int, start: int, end: int, diagonal: int) -> tuple[int, int]:
    """Drop the latest matches if this one reaches back over them. Return how many are left, and its start."""
    before, _, longest, _ = _room(search, diagonal, start)
    first = start - _alike(search, -start - diagonal, -start, min(before, start - LEAD, longest - end + start))
    while count and load(found.starts, count - 1) >= first:
        count -= 1
        start = load(found.starts, count)
    return count, start


@helper
def _on_through_blanks(search: _Search, start: int, end: int, diagonal: int) -> int:
    """Return where the match ends once the blanks that it comes to have its bases."""
    _, after, longest, _ = _room(search, diagonal, start)
    last = min(start + min(after, longest), search.end)
    while end < last:
        edge = count_up_to(search.blanks, end)
        if edge & 1 == 0:
            break
        stop = min(load(search.blanks, edge), last)
        for at in range(end, stop):
            set_base(search.target, at, _base(search, at + diagonal))
        end = stop + _alike(search, stop + diagonal, stop, last - stop)
    return end


@kernel
def _parse(search: _Search, pool: Table, own: Table, seeds: Seeds, sparse: int, found: Matches) -> int:
    state, k, unit, total = search.state, search.rules.k, search.rules.unit, len(seeds.keys)
    covered, count, inserted, mean_length = LEAD, 0, 0, 1000
    while covered < search.end:
        state[_SCORE], state[_COVERED], state[_WORTH] = _NONE, covered, max(20 * _BIT // mean_length, 1)
        at, seed, first_found, limit = covered, inserted, search.end, search.end
        # The search goes on past a first find, to the seeds that other copies of this stretch have.
        while at < limit:
            is_near = count > 0 and at - covered <= _NEAR * unit and at <= first_found + 3 * unit
            listed = _near_diagonals(search, (at - covered) // unit) if is_near else 0
            while True:
                if seed < total and load(seeds.places, seed) <= at:
                    key, place = load(seeds.keys, seed), load(seeds.places, seed)
                    ahead = load(seeds.keys, min(seed + _AHEAD, total - 1))
                    prefetch(own.slots, first_slot(own, ahead))
                    if is_as_rare(ahead, pool.rarity):
                        prefetch(pool.slots, first_slot(pool, ahead))
                    while load(seeds.places, inserted) + k <= min(at, first_found) and inserted < seed:
                        insert(own, load(seeds.keys, inserted), OWN + load(seeds.places, inserted))
                        inserted += 1
                    if place <= first_found + k or is_as_rare(key, sparse):
                        if is_as_rare(key, pool.rarity):
                            listed = _look_up(search, pool, search.pool_end, key, place, listed)
                        listed = _look_up(search, own, 2 * OWN, key, place, listed)
                    seed += 1
                for candidate in range(listed):
                    if _starts_alike(search, at + load(search.candidates, candidate), at):
                        _consider(search, at, load(search.candidates, candidate))
                listed = 0
                if seed == total or load(seeds.places, seed) > at:
                    break
            if load(state, _SCORE) != _NONE:
                first_found = min(first_found, at)
                limit = min(first_found + (3 * unit << sparse), max(load(state, _END), first_found + 4 * unit))
                limit = min(limit, search.end)
            at = at + unit if is_near else load(seeds.places, seed) if seed < total else search.end
        if load(state, _SCORE) == _NONE:
            break
        start, end, diagonal = load(state, _START), load(state, _END), load(state, _DIAGONAL)
        if diagonal != load(search.recent, 0):
            start, end = _back_past_differences(search, start, end, diagonal)
            count, start = _swallow(search, found, count, start, end, diagonal)
            move_to_front(search.recent, nearest(search.recent, diagonal), diagonal)
        end, excerpt = _on_through_blanks(search, start, end, diagonal), _room(search, diagonal, start)[3]
        state[_REPEATS] += int(excerpt < 0)
        lead = max(load(state, _COPIED) - max(start - covered, 0), -_MOST_LEAD) + end - max(start, covered)
        state[_COPIED] = min(lead, _MOST_LEAD)
        if excerpt >= 0 and not load(search.is_open, load(search.excerpts.sources, excerpt)):
            store(search.is_open, load(search.excerpts.sources, excerpt), 1)
            state[_OPENED] += 1
        while inserted < total and load(seeds.places, inserted) + k <= end:
            if load(seeds.places, inserted) < start or is_as_rare(load(seeds.keys, inserted), sparse):
                insert(own, load(seeds.keys, inserted), OWN + load(seeds.places, inserted))
            inserted += 1
        found.starts[count], found.diagonals[count], found.ends[count] = start, diagonal, end
        count, covered, mean_length = count + 1, end, max(mean_length + (end - start - mean_length >> 3), 16)
    return count
