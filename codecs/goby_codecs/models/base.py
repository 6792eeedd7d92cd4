"""The three kinds of model, and the entry points that write and read a stream with any of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from importlib import import_module
from typing import Any, ClassVar, TypeVar

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.sources import Sources
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, made_by_ones, ones
from goby_py.kernels.intrinsics import load
from goby_py.kernels.jit import quick_kernel

CONSTANT = 0
"""In place of a model's id: every row has the one value that follows."""
MOST_DEPTH = 48

# Where each id is defined. A module is imported when a recipe first names it.
_MODULES = {
    "plain": (1, 2, 3),
    "adaptive": (4,),
    "transforms": (5, 6, 7, 8, 9),
    "strings": (16, 17, 18, 19, 20, 24),
    "tokens": (21,),
    "per_base.modifications": (25,),
    "general": (32,),
    "tabled": (33,),
    "mixed": (34,),
    "nucleotides": (35,),
    "per_base.guided": (36,),
    "per_base.words": (37,),
    "per_base.moves": (38,),
}
_MODULE_OF = {number: f"goby_codecs.models.{name}" for name, numbers in _MODULES.items() for number in numbers}
_MODULE_OF |= {22: "goby_codecs.streams.nested", 23: "goby_codecs.orcom.overlaps", 48: "goby_codecs.long.model"}
MODELS: dict[int, type["Model"]] = {}

Kind = TypeVar("Kind", bound="Model")


class Model:
    id: ClassVar[int] = 0
    """Its number in a recipe. Zero for a deferred model, which picks another and writes that."""
    overhead: ClassVar[int] = 25_000
    """The nanoseconds that a stream takes in the interpreter, however short it is."""
    features: ClassVar[frozenset[str]] = frozenset()
    """For a model that format 1 lacks: the required features that a file must list if it uses the model."""

    def __init_subclass__(cls, id: int | None = None) -> None:
        if id is not None:
            assert _MODULE_OF[id] == cls.__module__ and id not in MODELS
            cls.id, MODELS[id] = id, cls

    def tables(self) -> Iterator[bytes]:
        """Yield the tables of this model and of those within it, for a shared chunk to hold."""
        for value in vars(self).values():
            for part in value if isinstance(value, tuple) else [value]:
                if isinstance(part, Model):
                    yield from part.tables()


class NumberModel(Model, ABC):
    @abstractmethod
    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        """Write the parameters and the data. Must work for any values, of which not all are equal."""

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        raise NotImplementedError


class TextModel(Model, ABC):
    @abstractmethod
    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None: ...

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        raise NotImplementedError


class ByteModel(Model, ABC):
    """Codes the bytes of strings whose lengths are known."""

    @abstractmethod
    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None: ...

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        raise NotImplementedError


def is_constant(values: Int64s) -> bool:
    return not len(values) or made_by_ones(values) or (values[0] == values[-1] and _all_equal(values))


@quick_kernel
def _all_equal(values: Int64s) -> bool:
    for start in range(0, len(values), 256):
        differences = 0
        for row in range(start, min(start + 256, len(values))):
            differences |= load(values, row) ^ load(values, 0)
        if differences:
            return False
    return True


def write_numbers(sink: Sink, model: NumberModel, values: Int64s, sources: Sources | None = None) -> None:
    if not is_constant(values):
        _write(sink, model, values, sources or Sources(len(values)))
    elif len(values):
        sink.number(CONSTANT)
        sink.signed(int(values[0]))


def write_texts(sink: Sink, model: TextModel, texts: Texts, sources: Sources | None = None) -> None:
    if texts.rows:
        _write(sink, model, texts, sources or Sources(texts.rows))


def write_bytes(sink: Sink, model: ByteModel, texts: Texts, sources: Sources) -> None:
    if len(texts.data):
        _write(sink, model, texts, sources)


def _write(sink: Sink, model: Any, stream: Int64s | Texts, sources: Sources) -> None:
    if model.id:
        sink.number(model.id)
        sink.work += model.overhead
        sink.features |= model.features
    model.write(sink, stream, sources)


def read_numbers(cursor: Cursor, sources: Sources) -> Int64s:
    number = cursor.number() if sources.rows else None
    if not number:
        value = cursor.signed() if sources.rows else 0
        return ones(sources.rows) if value == 1 else np.full(sources.rows, value, np.int64)
    return _read(cursor, NumberModel, number, sources)


def read_texts(cursor: Cursor, sources: Sources) -> Texts:
    return _read(cursor, TextModel, cursor.number(), sources) if sources.rows else Texts.empty(0)


def read_bytes(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
    return _read(cursor, ByteModel, cursor.number(), bounds, sources) if bounds[-1] else np.zeros(0, np.uint8)


def _read(cursor: Cursor, kind: type[Model], number: int, *arguments: Any) -> Any:
    if number in _MODULE_OF:
        # Import even if MODELS has it: another thread may still be running its module, and this waits for that.
        import_module(_MODULE_OF[number])
    model: Any = MODELS.get(number)
    if model is None or not issubclass(model, kind):
        raise DamagedArchiveError(
            f"the recipe names model {number}, which is unknown or does not fit the column", "model"
        )
    cursor.depth = limits.check(cursor.depth + 1, MOST_DEPTH, "a depth of models")
    stream = model.read(cursor, *arguments)
    cursor.depth -= 1
    return stream
