"""The search for the clues that predict a value for each base, and the training of a guide on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goby_codecs.entropy.logarithm import BIT, log2
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.entropy.symbols import AVERAGE, OLDER, VOLATILITY
from goby_codecs.models.base import ByteModel, Model, write_bytes
from goby_codecs.models.mixed import ByteContext, Mixed
from goby_codecs.models.per_base.clues import BYTE, CLASS, PLACE, RUN, TRIPLET, Clue, Clues, Track, fold
from goby_codecs.models.per_base.guided import MOST_GUIDES, MOST_STEPS, Guided, Guides, Step, classes_of, fine_means
from goby_codecs.models.sources import LOCAL_IDS, NO_OPERAND, SIZE, SWITCH, TEXT, Sources, operand
from goby_codecs.models.tabled import Features, Tabled, Tables
from goby_codecs.models.taps import BESIDE, Tap
from goby_codecs.planning.clusters import merge_alike, pool
from goby_codecs.planning.effort import (
    LONGEST_BY_CYCLE,
    Choice,
    Effort,
    are_bases,
    cheapest,
    spread_rows,
    spread_sample,
)
from goby_codecs.planning.tables import cut_levels, train_tabled
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather
from goby_py.kernels.arrays import Bytes, Int32s, Int64Matrix, Int64s, byte_counts
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

_PROBE_BYTES, _PROBE_LENGTH = 1 << 16, 1 << 10
_SAMPLE_BYTES_PER_ROW = 512
"""Times the effort's sample of rows."""
_MOST_SAMPLE_BYTES = 1 << 22
_RATED_BYTES = 1 << 18
_SYMBOLS = 16
"""The search tells apart this many levels of the byte."""
_HISTORIES = 4
"""And this many of the byte before, so that a guide learns only what the inner model would not."""
_MOST_STATES = 48
"""Twice as many for the largest samples."""
_BITS_PER_ENTRY = 4
_CLASSES = 16
_LEARNING_RATES = (8, 28)
_TRACKS_KEPT = 3
_TRIPLET_OFFSETS = range(-9, 6)
_PAIRS, _SAME = np.arange(256) & 15, np.arange(256) & 63
_AFTER, _BEFORE = np.divmod(np.arange(256), 16)
_SHORT_RUNS = np.minimum(_BEFORE, 2) + 3 * np.minimum(_AFTER, 2)
# Each place in a run of up to 8 has a level. In a longer one, each half has a level for each distance from its end.
_LONG_RUNS = np.unique(
    np.where(
        _BEFORE + _AFTER < 8, np.arange(256), 256 + 2 * np.minimum(np.minimum(_BEFORE, _AFTER), 5) + (_BEFORE > _AFTER)
    ),
    return_inverse=True,
)[1]


@dataclass(eq=False)
class _Candidate:
    clue: Clue
    levels: Int64s
    gain: int = 0

    @property
    def size(self) -> int:
        return int(self.levels.max()) + 1


class _Tally:
    """Counts a sample's bytes by the state so far, a clue, and the byte before."""

    def __init__(self, data: Bytes, rated: int = _RATED_BYTES) -> None:
        """A clue is rated on about `rated` of the bytes."""
        counts = byte_counts(data[:: len(data) // _PROBE_BYTES | 1])
        levels, before = cut_levels(counts, _SYMBOLS), cut_levels(counts, _HISTORIES)
        self.symbols, self.histories = int(levels[-1]) + 1, int(before[-1]) + 1
        self.width = self.symbols * self.histories
        self.cells = np.empty_like(data)
        _join(data, levels, np.roll(data, 1), before * self.symbols, self.cells)
        self._stride = len(data) // rated | 1
        self.states = np.zeros(len(data), np.uint8)
        self.settle(1)

    def settle(self, size: int) -> None:
        """Take note that the states have changed, and are below `size`."""
        self.size, none = size, np.zeros(256, np.int64)
        self.bits = _entropy(self.count(self.states, none), self.symbols)
        self._rated_bits = _entropy(self.count(self.states, none, self._stride), self.symbols)

    def count(self, values: Bytes, levels: Int64s, stride: int = 1) -> Int32s:
        counts = np.zeros(self.size * (int(levels.max()) + 1) * self.width, np.int32)
        _count(self.cells, self.states, len(counts) // self.size, values, levels * self.width, stride, counts)
        return counts

    def gain(self, values: Bytes, levels: Int64s) -> int:
        saved = self._rated_bits - _entropy(self.count(values, levels, self._stride), self.symbols)
        return saved * self._stride - _BITS_PER_ENTRY * self.size * int(levels.max())


@kernel
def _join(first: Bytes, first_levels: Int64s, second: Bytes, second_levels: Int64s, out: Bytes) -> None:
    for at in range(len(out)):
        store(out, at, load(first_levels, load(first, at)) + load(second_levels, load(second, at)))


@kernel
def _count(cells: Bytes, states: Bytes, size: int, values: Bytes, starts: Int64s, stride: int, counts: Int32s) -> None:
    """Each state has `size` counts, and each value's start among them."""
    for at in range(0, len(cells), stride):
        cell = load(states, at) * size + load(starts, load(values, at)) + load(cells, at)
        store(counts, cell, load(counts, cell) + 1)


@kernel
def _entropy(counts: Int32s, symbols: int) -> int:
    """Each count above zero but a context's first adds 5/4 of a bit, which is about what chance takes away."""
    cost = 0
    for first in range(0, len(counts), symbols):
        total = 0
        for cell in range(first, first + symbols):
            count = load(counts, cell)
            if count:
                total, cost = total + count, cost - count * log2(count) + 5 * BIT // 4
        if total:
            cost += total * log2(total) - 5 * BIT // 4
    return cost // BIT


class Survey:
    """Finds, on a small sample, the columns that line up with some strings, and which way round each does."""

    def __init__(self, texts: Texts, sources: Sources) -> None:
        # The starts of many strings show both strands, which a few whole ones may not.
        lengths = np.minimum(texts.lengths, _PROBE_LENGTH)
        rows = spread_rows(lengths, _PROBE_BYTES)
        sample, known = gather(texts.data, texts.bounds[rows], lengths[rows]), sources.subset(rows)
        self.switch = next((name for name in sources.of_view(SWITCH) if sources.numbers(name).any()), NO_OPERAND)
        self._clues, self._tally = Clues(sample.bounds, known, self.switch), _Tally(sample.data)
        self.bits = self._tally.bits
        self.bases: Track | None = None
        self.follows_bases = False
        """Whether they save a good part, as they do where homopolymers are read at once."""
        gains: dict[Track, int] = {}
        for name in known.of_view(TEXT):
            if 2 * sample.lengths[known.numbers(name - TEXT + SIZE) == texts.lengths[rows]].sum() <= len(sample.data):
                continue
            counts = byte_counts(self._clues.track(Track(name)).data)
            is_dna = self.bases is None and are_bases(np.append(0, counts[1:]))  # Zeros are padding.
            turns = {Track(name, turn): 0 for turn in (range(4) if self.switch else (0, 1))}
            for track in turns:
                turns[track] = self._gain_of_bases(track) if is_dna else self._gain_of_bytes(track, counts)
            turns[Track(name)] += abs(turns[Track(name)]) // 2  # Chance must not turn a track.
            best = max(turns, key=turns.__getitem__)
            if is_dna:
                self.follows_bases = 12 * turns[best] > self.bits
                self.bases = best if 200 * turns[best] > self.bits else Track(name)
            else:
                gains[best] = turns[best]
        self.others = sorted(gains, key=gains.__getitem__, reverse=True)[:_TRACKS_KEPT]
        self.mirror = Track()
        if self.bases and self._is_mirrored(sample.data, self.bases):
            self.mirror = self.bases

    def _gain_of_bases(self, track: Track) -> int:
        return max(
            self._tally.gain(self._clues.values(Clue(RUN, track)), _SHORT_RUNS),
            self._tally.gain(self._clues.values(Clue(TRIPLET, track, -1)), _PAIRS),
        )

    def _gain_of_bytes(self, track: Track, counts: Int64s) -> int:
        return self._tally.gain(self._clues.values(Clue(BYTE, track)), cut_levels(counts, 8))

    def _is_mirrored(self, data: Bytes, track: Track) -> bool:
        """Whether bytes agree with their mirror images far more often than with their neighbours."""
        runs = self._clues.values(Clue(RUN, track))
        unlike = fold(data, runs)[runs & 15 > runs >> 4] != 0
        return bool(8 * np.count_nonzero(unlike) * len(data) < np.count_nonzero(data[1:] != data[:-1]) * len(unlike))

    @property
    def is_turned_already(self) -> bool:
        """Whether the strings are in the order of sequencing, or its opposite, on both strands."""
        return self.bases is not None and self.bases.turn in (1, 2)


class _Search:
    def __init__(self, texts: Texts, sources: Sources, effort: Effort, survey: Survey) -> None:
        self.effort, self.survey = effort, survey
        size = min(_SAMPLE_BYTES_PER_ROW * effort.sample_rows, _MOST_SAMPLE_BYTES)
        sample, known = spread_sample(texts, sources, size)
        means = np.sort(fine_means(texts)[texts.lengths > 0])
        classes = min(_CLASSES, len(means) // 6 + 1)
        self.edges = tuple(np.unique(means[np.arange(1, classes) * len(means) // classes]).tolist())
        self.clues = Clues(sample.bounds, known, survey.switch, classes_of(sample, self.edges))
        self.data = Guides(survey.switch, survey.mirror, ()).folded(sample.data, self.clues)
        self.tally = _Tally(self.data, size if effort.is_thorough else _RATED_BYTES)
        self._class_bits = sample.rows * (classes - 1).bit_length()

    def _candidates(self) -> Iterator[_Candidate]:
        def by_counts(clue: Clue, most: int) -> _Candidate:
            return _Candidate(
                clue, cut_levels(byte_counts(self.clues.values(clue)[:: len(self.data) // _PROBE_BYTES | 1]), most)
            )

        yield _Candidate(Clue(CLASS), np.minimum(np.arange(256), len(self.edges)))
        yield from (by_counts(Clue(PLACE, Track(turn=turn)), 12) for turn in (0, 3))
        if bases := self.survey.bases:
            yield _Candidate(Clue(RUN, bases), _LONG_RUNS)
            yield from (_Candidate(Clue(RUN, bases, offset), _SHORT_RUNS) for offset in (-1, 0, 1))
            yield from (_Candidate(Clue(TRIPLET, bases, offset), _SAME) for offset in (-3, -2, -1, 0, 1))
            yield from (_Candidate(Clue(TRIPLET, bases, offset), _PAIRS) for offset in _TRIPLET_OFFSETS)
        for track in self.survey.others:
            yield by_counts(Clue(BYTE, track), 32)
            yield from (by_counts(Clue(BYTE, track, offset), 8) for offset in (-1, 0, 1))

    def _rate(self, candidate: _Candidate) -> None:
        candidate.gain = self.tally.gain(self.clues.values(candidate.clue), candidate.levels)
        candidate.gain -= self._class_bits * (candidate.clue.kind == CLASS)

    def steps(self) -> list[Step]:
        """Add the best clue for as long as one pays. After the first steps, only the leader is rated again."""
        candidates, failures = list(self._candidates()), 0
        steps: list[Step] = []
        while candidates and failures < self.effort.most_contexts and len(steps) < MOST_STEPS:
            least = max(self.tally.bits // 1000, self.effort.time_cost(len(self.data) // 2))
            rated = candidates[:] if len(steps) < 2 or self.effort.is_thorough else []
            for candidate in rated:
                self._rate(candidate)
            while (best := max(candidates, key=lambda candidate: candidate.gain)) not in rated:
                self._rate(best)
                rated.append(best)
            if best.gain <= least:
                break
            candidates.remove(best)
            found = self._try(best, least)
            steps, failures = steps + found, 0 if found else failures + 1
        return steps

    def _try(self, candidate: _Candidate, least: int) -> list[Step]:
        tally = self.tally
        counts = tally.count(self.clues.values(candidate.clue), candidate.levels).reshape(-1, tally.width)
        most = _MOST_STATES * (1 + (len(self.data) > _MOST_SAMPLE_BYTES * 3 // 4))
        states = merge_alike(counts.reshape(tally.size, candidate.size, tally.histories, -1), most)
        step = Step(candidate.clue, candidate.levels, states)
        bits = _entropy(pool(counts.astype(np.int64), states.reshape(-1)).astype(np.int32).reshape(-1), tally.symbols)
        if tally.bits - bits - 8 * len(step.serialize()) <= least:
            return []
        step.take(self.clues, tally.states)
        tally.settle(int(states.max()) + 1)
        return [step]

    def history_levels(self) -> Int64Matrix:
        """Return the levels of the inner model's features of history that pay best beside the guide."""
        counts, data, states = byte_counts(self.data[:: len(self.data) // _PROBE_BYTES | 1]), self.data, self.tally.size
        symbols, near, far = (cut_levels(counts, most) for most in (40, 32, 8))
        width, nears, fars = (int(levels[-1]) + 1 for levels in (symbols, near, far))
        cells, joint = np.empty((2, len(data)), np.uint8)
        _join(data, symbols, data, 0 * symbols, cells)
        _join(np.roll(data, 1), near * fars, np.maximum(np.roll(data, 2), np.roll(data, 3)), far, joint)
        found = np.zeros((states, nears, fars, width), np.int32)
        _count(cells, self.tally.states, found[0].size, joint, np.arange(256) * width, 1, found.reshape(-1))
        options = []
        # Each option has coarser levels than the one before.
        for near_step, far_step in ((1, 1), (2, 1), (2, 2), (1, 8), (2, 1), (32, 1)):
            for axis, step in ((1, near_step), (2, far_step)):
                if step > 1:
                    found = np.add.reduceat(found, np.arange(0, found.shape[axis], step), axis, np.int32)
            near, far = near // near_step, far // far_step
            time = self.effort.time_cost(2 * len(data)) * bool(near[-1] or far[-1])
            bits = _entropy(found.reshape(-1), width) + _BITS_PER_ENTRY * found.size // width + time
            # Where counts are few, chance makes any context look good.
            if 2 * found.size <= len(data) or found.size == states * width:
                options.append((bits, np.stack([near, far])))
        return min(options, key=lambda option: option[0])[1]


def plan_guided(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel] | None:
    if (model := _train(texts, sources, effort)) is None:
        return None
    mixing = _mixing(Guides.parse(model.table), model.edges) if effort.is_thorough else []
    return cheapest(*(effort.trial(option, write_bytes, texts, sources) for option in (model, *mixing)))


def _train(texts: Texts, sources: Sources, effort: Effort) -> Guided | None:
    survey = Survey(texts, sources)
    if not (survey.bases or survey.others):
        return None
    if texts.lengths.max() <= LONGEST_BY_CYCLE and not (survey.follows_bases or effort.is_thorough):
        return None
    search = _Search(texts, sources, effort, survey)
    if not (steps := search.steps()):
        return None
    guides = Guides(survey.switch, survey.mirror, (tuple(steps),))
    clues = Clues(texts.bounds, sources, survey.switch, classes_of(texts, search.edges))
    folded, known = Texts(texts.bounds, guides.folded(texts.data, clues)), guides.sources(texts.bounds, clues, sources)
    levels = np.concatenate([search.history_levels(), np.minimum(np.arange(256), search.tally.size - 1)[None]])
    inner = train_tabled(Features((_tap(0),), levels), folded, known, effort)
    return Guided(guides.serialize(), search.edges, inner)


@dataclass(frozen=True)
class _Retrained(ByteModel):
    """Trains its tables on the bytes that it writes."""

    features_of_contexts: Features
    effort: Effort

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        write_bytes(sink, train_tabled(self.features_of_contexts, texts, sources, self.effort), texts, sources)


def retrained(model: Any, effort: Effort) -> Any:
    """Return the model with new tables under each guide, which takes far less time than a new guide does."""
    if isinstance(model, Guided) and isinstance(model.inner, Tabled):
        return replace(model, inner=_Retrained(Tables.parse(model.inner.table).features, effort))
    parts = {name: retrained(part, effort) for name, part in vars(model).items() if isinstance(part, Model)}
    changed = {name: part for name, part in parts.items() if part is not getattr(model, name)}
    return replace(model, **changed) if changed else model


def _tap(guide: int) -> Tap:
    return Tap(BESIDE, operand(LOCAL_IDS[guide], TEXT))


def _mixing(guides: Guides, edges: tuple[int, ...]) -> list[Guided]:
    """Return models that mix the guide with the clues themselves, in groups."""
    steps = guides.steps[0]
    alone = [(replace(step, states=np.arange(step.states.shape[1])[None]),) for step in steps[: MOST_GUIDES - 2]]
    table = replace(guides, steps=(steps, *alone)).serialize()

    def taps(*places: int) -> frozenset[Tap]:
        return frozenset(_tap(place) for place in places if place <= len(alone))

    older, average, volatility = 1 << OLDER, 1 << AVERAGE, 1 << VOLATILITY
    contexts = [
        ByteContext(0, 0, taps(0)),
        ByteContext(1, 0, taps(0)),
        ByteContext(0, average, taps(0), coarse=2),
        ByteContext(1, older | volatility),
        ByteContext(2, 0, taps(1)),
        ByteContext(0, average | volatility, taps(1), coarse=1),
        ByteContext(0, 0, taps(1, 2, 3)),
        ByteContext(0, 0, taps(2, 3, 4)),
        ByteContext(0, 0, taps(1, 5, 6)),
        ByteContext(1, 0, taps(1, 2)),
    ]
    return [
        Guided(table, edges, Mixed(tuple(dict.fromkeys(contexts)), 0, learning_rate=rate)) for rate in _LEARNING_RATES
    ]
