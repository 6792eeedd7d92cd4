"""Which models a block of bases is coded with."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py import limits
from goby_py.errors import DamagedArchiveError, UsageError

# Flags for what a model learns from. One that learns from the reference alone is frozen while the target is coded.
TARGET = 1
REFERENCE = 2

MOST_PREDICTORS = 24
MOST_COPIES = 64
HIGHEST_ORDER = 31
HIGHEST_DIRECT_ORDER = 12
LEAST_TABLE_BITS, MOST_TABLE_BITS = 8, 30

_MODEL = re.compile(r"([rb]?)(\d+)(i?)(?:t(\d+))?")
_LEARNS = {"": TARGET, "r": REFERENCE, "b": TARGET | REFERENCE}


class Model(NamedTuple):
    order: int
    learns: int
    inverted_repeats: bool
    tolerance: int
    """If not zero, a tolerant model shares its counts, and is reset past this many misses in `order` bases."""


@dataclass(frozen=True)
class Settings:
    models: tuple[Model, ...]
    copies: int = 0
    """The most copy models at one time."""
    seed: int = 12
    """The bases that must recur to propose a copy."""
    ways: int = 2
    """The places that are remembered for each seed."""
    logistic: bool = True
    """Otherwise the models are averaged, by weights that decay with the forgetting factor."""
    forgetting: int = 950
    """In thousandths."""
    count_bits: int = 22
    """The base-2 logarithm of the slots in each cache-hash."""
    seed_bits: int = 22
    """The same for the seeds."""

    def is_direct(self, model: Model) -> bool:
        return model.order <= HIGHEST_DIRECT_ORDER and 2 * model.order <= self.count_bits

    def slots(self, model: Model) -> int:
        return 1 << (2 * model.order if self.is_direct(model) else self.count_bits)

    @property
    def memory(self) -> int:
        return 4 * (sum(map(self.slots, self.models)) + (self.ways << self.seed_bits) * (self.copies > 0))

    def sized(self, bases: int, memory: int) -> "Settings":
        """Return these settings with tables that suit the input, and that fit the memory."""
        bits = min(max((2 * bases).bit_length(), LEAST_TABLE_BITS), MOST_TABLE_BITS)
        settings = replace(
            self, count_bits=bits, seed_bits=max(min(bits - self.ways // 2, 2 * self.seed), LEAST_TABLE_BITS)
        )
        while settings.memory > min(memory, limits.MODEL_BYTES) and settings.count_bits > LEAST_TABLE_BITS:
            bits = settings.count_bits - 1
            settings = replace(settings, count_bits=bits, seed_bits=min(settings.seed_bits, bits))
        return settings

    def write(self, sink: Sink) -> None:
        sink.number(len(self.models))
        for model in self.models:
            sink.number((model.tolerance << 3 | model.inverted_repeats << 2 | model.learns) << 5 | model.order)
        for number in (
            self.copies,
            self.seed,
            self.ways,
            self.logistic,
            self.forgetting,
            self.count_bits,
            self.seed_bits,
        ):
            sink.number(number)

    @classmethod
    def read(cls, cursor: Cursor) -> "Settings":
        numbers = [
            cursor.number((1 << 13) - 1, "a model") for _ in range(cursor.number(MOST_PREDICTORS, "a number of models"))
        ]
        settings = cls(
            tuple(Model(number & 31, number >> 5 & 3, bool(number >> 7 & 1), number >> 8) for number in numbers),
            cursor.number(MOST_COPIES, "a number of copy models"),
            cursor.number(HIGHEST_ORDER, "a seed's length"),
            cursor.number(16, "a number of places per seed"),
            bool(cursor.number(1, "a mixer")),
            cursor.number(999, "a forgetting factor"),
            cursor.number(MOST_TABLE_BITS, "a table size"),
            cursor.number(MOST_TABLE_BITS, "a table size"),
        )
        if not settings.is_valid or min(settings.count_bits, settings.seed_bits) < LEAST_TABLE_BITS:
            raise DamagedArchiveError("a setting of the base models is out of range", "model")
        limits.check(settings.memory, limits.MODEL_BYTES, "bytes of models")
        return settings

    @property
    def is_valid(self) -> bool:
        predictors = len(self.models) + sum(model.tolerance > 0 for model in self.models)
        orders_fit = all(1 <= model.order <= HIGHEST_ORDER and model.tolerance < 32 for model in self.models)
        return 1 <= predictors <= MOST_PREDICTORS and orders_fit and self.seed > 0 and self.ways > 0


def parse_models(text: str) -> tuple[Model, ...]:
    found = [_MODEL.fullmatch(item.strip()) for item in text.split(",")]
    models = tuple(Model(int(item[2]), _LEARNS[item[1]], bool(item[3]), int(item[4] or 0)) for item in found if item)
    if len(models) < len(found) or not Settings(models).is_valid:
        raise UsageError(
            f"expected up to {MOST_PREDICTORS} models such as 3,11i,r20it5, of orders 1 to "
            f"{HIGHEST_ORDER}; found {text!r}"
        )
    return models


PACKED = 0
"""The level that packs the bases, with no model."""

PRESETS = {
    # The paper's method: no copy models, and averaging in place of logistic mixing.
    1: Settings(parse_models("2,4,6,9,11i,14i,18it8,r11i,r14i,r20it10"), logistic=False),
    2: Settings(parse_models("2,4,b6,b9,b11i"), copies=6, ways=2),
    3: Settings(parse_models("1,2,3,4,b6i,b8i,b9i,b10i,b11i,b12i,b16it8"), copies=16, ways=4),
}
LEVELS = range(len(PRESETS) + 1)
