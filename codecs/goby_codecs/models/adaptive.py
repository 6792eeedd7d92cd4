"""Adaptive arithmetic coding of a column, under contexts drawn from its own past and other columns."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy import integers
from goby_codecs.entropy.integers import GUESS_LAST, LINKED, NO_GUESS, Contexts, Settings
from goby_codecs.entropy.mixing import MOST_COUNT, MOST_INPUTS, MOST_TABLE_BITS
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import NumberModel
from goby_codecs.models.scale import Scale, largest_code
from goby_codecs.models.sources import NO_OPERAND, Sources
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Int64s

MOST_OPERANDS = 7
LEAST_NANOSECONDS_PER_ROW = 16
"""What `write` counts as work for one context and one decision."""
_LEAST_TABLE_BITS = 10


class ModelContext(NamedTuple):
    lags: int = 0
    """Flags for the earlier values that it includes, such as `integers.PREVIOUS`."""
    operands: tuple[int, ...] = ()

    def joined(self, other: "ModelContext") -> "ModelContext":
        return ModelContext(self.lags | other.lags, tuple(dict.fromkeys(self.operands + other.operands)))


@dataclass(frozen=True)
class Adaptive(NumberModel, id=4):
    contexts: tuple[ModelContext, ...] = (ModelContext(),)
    link: int = NO_OPERAND
    centre: int | None = None
    guess: int = NO_GUESS
    first_new: int | None = None
    """For dictionary indices: the first index that is not known in advance."""
    depth: int = 31
    count_limit_bits: int = 8
    """The base-2 logarithm of the updates that a counter averages over."""
    overhead: ClassVar = 80_000

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        counts_up = self.first_new is not None
        scale, codes = (Scale(0, 1, False), values) if counts_up else Scale.fit_bulk(values, self.centre)
        widest = largest_code(codes).bit_length()
        table_bits = self._table_bits(len(codes), widest)
        scale.write(sink)
        sink.number(0 if self.first_new is None else self.first_new + 1)
        sink.number(widest)
        sink.number(self.depth << 2 | self.guess)
        sink.number(table_bits << 4 | self.count_limit_bits)
        sink.number(len(self.contexts) - 1)
        for context in self.contexts:
            sink.number(len(context.operands) << 4 | context.lags)
            for name in context.operands:
                sink.number(name)
        if _needs_link(self.contexts):
            sink.number(self.link)
        count_limit = (1 << self.count_limit_bits) - 1
        settings = Settings(self.guess, counts_up, self.first_new or 0, widest, self.depth, count_limit, table_bits)
        data, decisions = integers.encode(codes, _gather(self.contexts, self.link, sources), settings)
        sink.blob(data)
        inputs = len(self.contexts)
        sink.work += decisions * (7 + 5 * inputs) + len(codes) * 4 * inputs

    def _table_bits(self, rows: int, widest: int) -> int:
        """Size the table at about four times the counters in use, since hash collisions are not detected."""
        modelled = min(widest, self.depth + 7)
        if self.contexts == (ModelContext(),):
            rows = min(rows, 1 << modelled)
        touched = rows * len(self.contexts) * min(modelled, 8)
        return min(max((4 * touched).bit_length(), _LEAST_TABLE_BITS), 20 + (rows >> 17 > 0) * 2)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        scale, first_new_code = Scale.read(cursor), cursor.number(1 << 32, "a first index")
        widest, (depth, guess) = cursor.number(64, "a width"), divmod(cursor.number(127, "a depth"), 4)
        table_bits, count_limit_bits = divmod(cursor.number(MOST_TABLE_BITS << 4 | 15, "a table size"), 16)
        if guess > GUESS_LAST or table_bits < _LEAST_TABLE_BITS or (1 << count_limit_bits) - 1 > MOST_COUNT:
            raise DamagedArchiveError("a setting of the adaptive coder is out of range", "model")
        contexts = []
        for _ in range(cursor.number(MOST_INPUTS - 1, "a number of contexts") + 1):
            count, lags = divmod(cursor.number(MOST_OPERANDS << 4 | 15, "a context"), 16)
            contexts.append(ModelContext(lags, tuple(cursor.number() for _ in range(count))))
        link = cursor.number() if _needs_link(tuple(contexts)) else NO_OPERAND
        settings = Settings(
            guess,
            first_new_code > 0,
            max(first_new_code - 1, 0),
            widest,
            depth,
            (1 << count_limit_bits) - 1,
            table_bits,
        )
        gathered = _gather(tuple(contexts), link, sources)
        return scale.restore(integers.decode(cursor.blob(), sources.rows, gathered, settings))


def _needs_link(contexts: tuple[ModelContext, ...]) -> bool:
    return any(context.lags & LINKED for context in contexts)


def _gather(contexts: tuple[ModelContext, ...], link: int, sources: Sources) -> Contexts:
    fixed = np.zeros((len(contexts), sources.rows), np.int64)
    for row, context in zip(fixed, contexts, strict=True):
        for name in context.operands:
            row += sources.numbers(name)
            row *= HASH_MULTIPLIER
    links = sources.links(link) if _needs_link(contexts) else fixed[0, :0]
    return Contexts(fixed, np.array([context.lags for context in contexts], np.int64), links)
