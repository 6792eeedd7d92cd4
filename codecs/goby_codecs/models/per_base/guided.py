"""Bytes with a value for each base, under contexts that sum up many clues.

A guide takes its clues one at a time: a table turns the state so far and the next clue into a new state. So a dozen
bases, the homopolymer and other tags come down to one byte, for a look-up each. The inner model has it as a context.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from goby_codecs.entropy.integers import LINKED, PREVIOUS
from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.base import ByteModel, NumberModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.per_base.clues import CLASS, RUN, Clue, Clues, Track, fold
from goby_codecs.models.sources import (
    COLUMN,
    PER_BASE,
    ROW_ABOVE,
    Sources,
    WithTexts,
    grid,
)
from goby_codecs.models.taps import row_sums
from goby_codecs.models.transforms import Delta
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s, UInt16s, counts_of
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

MOST_GUIDES = 8
MOST_STEPS = 16

_CELLS = 2048
_CLASSES = Adaptive((ModelContext(PREVIOUS), ModelContext()))
_LEVELS = Delta(0, Adaptive((ModelContext(PREVIOUS),), centre=0))
_MAPS: tuple[NumberModel, ...] = (
    Adaptive((ModelContext(PREVIOUS), ModelContext(0, (COLUMN,)), ModelContext(LINKED)), ROW_ABOVE),
    Delta(ROW_ABOVE, Adaptive((ModelContext(), ModelContext(PREVIOUS)), centre=0)),
)


@dataclass(frozen=True, eq=False)
class Step:
    clue: Clue
    levels: Int64s
    """By the clue's value."""
    states: Int64Matrix
    """By the state before and the level."""

    @cached_property
    def _by_value(self) -> Bytes:
        return self.states[:, self.levels].astype(np.uint8).reshape(-1)

    def take(self, clues: Clues, states: Bytes) -> None:
        _step(self._by_value, clues.values(self.clue), states, np.empty(_CELLS, np.uint16))

    def serialize(self) -> bytes:
        sinks = [Sink() for _ in _MAPS]
        for sink, model in zip(sinks, _MAPS, strict=True):
            self.clue.write(sink)
            write_numbers(sink, _LEVELS, self.levels)
            write_numbers(sink, model, self.states.reshape(-1), grid(self.states.size, self.states.shape[1]))
        return min((bytes(sink.data) for sink in sinks), key=len)

    @classmethod
    def read(cls, cursor: Cursor, states_before: int) -> "Step":
        clue, levels = Clue.read(cursor), check_range(read_numbers(cursor, Sources(256)), 255, "a level")
        width = int(levels.max()) + 1
        states = check_range(read_numbers(cursor, grid(states_before * width, width)), 255, "a state")
        return cls(clue, levels, states.reshape(-1, width))


@kernel
def _step(by_value: Bytes, values: Bytes, states: Bytes, cells: UInt16s) -> None:
    """The first loop is one that the compiler does many bytes at a time."""
    for first in range(0, len(states), len(cells)):
        count = min(len(cells), len(states) - first)
        for at in range(count):
            store(cells, at, load(states, first + at) << 8 | load(values, first + at))
        for at in range(count):
            store(states, first + at, load(by_value, load(cells, at)))


@dataclass(frozen=True, eq=False)
class Guides:
    switch: int
    """The operand that tracks are turned by, if any."""
    mirror: Track
    """The track within whose runs the bytes are symmetric, if it has an operand."""
    steps: tuple[tuple[Step, ...], ...]
    """By guide."""

    def serialize(self) -> bytes:
        sink = Sink()
        sink.number(self.switch)
        self.mirror.write(sink)
        sink.number(len(self.steps))
        for steps in self.steps:
            sink.number(len(steps))
            sink.data += b"".join(step.serialize() for step in steps)
        return bytes(sink.data)

    @staticmethod
    @lru_cache(maxsize=32)
    def parse(table: bytes, depth: int = 0) -> "Guides":
        cursor = Cursor(table, depth=depth)
        switch, mirror, guides = cursor.number(), Track.read(cursor), []
        for _ in range(cursor.number(MOST_GUIDES, "a number of guides")):
            steps: list[Step] = []
            for _ in range(cursor.number(MOST_STEPS, "a number of steps")):
                steps.append(Step.read(cursor, int(steps[-1].states.max()) + 1 if steps else 1))
            guides.append(tuple(steps))
        cursor.finish()
        return Guides(switch, mirror, tuple(guides))

    @property
    def has_classes(self) -> bool:
        return any(step.clue.kind == CLASS for steps in self.steps for step in steps)

    def folded(self, data: Bytes, clues: Clues) -> Bytes:
        return fold(data, clues.values(Clue(RUN, self.mirror))) if self.mirror.operand else data

    def sources(self, bounds: Int64s, clues: Clues, inner: Sources) -> Sources:
        found = [Texts(bounds, np.zeros(bounds[-1], np.uint8)) for _ in self.steps]
        for steps, states in zip(self.steps, found, strict=True):
            for step in steps:
                step.take(clues, states.data)
        return WithTexts(inner, found)


def fine_means(texts: Texts) -> Int64s:
    """Return each string's mean byte, in 4096ths."""
    return (row_sums(texts) << 12) // np.maximum(counts_of(texts.bounds), 1)


def classes_of(texts: Texts, edges: tuple[int, ...]) -> Bytes:
    return np.searchsorted(np.array(edges, np.int64), fine_means(texts), "right").astype(np.uint8)


@dataclass(frozen=True)
class Guided(ByteModel, id=36):
    table: bytes
    edges: tuple[int, ...]
    """The means at which a string's class goes up. They are not stored."""
    inner: ByteModel
    overhead: ClassVar = 60_000
    features: ClassVar = PER_BASE

    def tables(self) -> Iterator[bytes]:
        yield self.table
        yield from super().tables()

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        guides = Guides.parse(self.table)
        sink.table(self.table)
        clues = Clues(texts.bounds, sources, guides.switch)
        if guides.has_classes:
            clues.classes = classes_of(texts, self.edges)
            write_numbers(sink, _CLASSES, clues.classes.astype(np.int64), sources)
        folded, known = guides.folded(texts.data, clues), guides.sources(texts.bounds, clues, sources)
        del clues
        write_bytes(sink, self.inner, Texts(texts.bounds, folded), known)
        steps = sum(map(len, guides.steps))
        sink.work += (steps + bool(guides.mirror.operand)) * len(folded) // 2

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        guides = Guides.parse(cursor.table(), cursor.depth)
        clues = Clues(bounds, sources, guides.switch)
        if guides.has_classes:
            clues.classes = check_range(read_numbers(cursor, sources), 255, "a class").astype(np.uint8)
        return guides.folded(read_bytes(cursor, bounds, guides.sources(bounds, clues, sources)), clues)
