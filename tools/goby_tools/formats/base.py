"""What every format offers: a source of batches, and a way to render them."""

import logging
import os
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from google.protobuf.message import Message

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.descriptors.layout import LEFT_OVER, Layout, Shape
from goby_py.descriptors.schema import Schema
from goby_py.errors import UsageError, located
from goby_py.kernels.arrays import Buffer, Int64s, offsets_of
from goby_py.parallel.jobs import Resident, in_parent
from goby_py.schemas.container_pb2 import Header, TextFile
from goby_py.sequences.reference import Reference


class Importer(Resident, ABC):
    schema: Schema
    header: Header
    """With the source and the references set."""
    digests: Sequence[bytes] = ()
    """Of each source file's content, once every batch has been handed out."""
    records_digest: bytes | None = None
    """Of protobuf records, if the source states it. It too is set once every batch has been handed out."""

    @abstractmethod
    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        """Yield a job that parses each chunk's records. Its errors name the file."""

    def permutation(self) -> Int64s:
        """For records that point to reads, once every batch has been handed out: the read of each query index."""
        raise UsageError("records that point to reads cannot be changed this way: give --reads")


class RenderRequest(NamedTuple):
    """What a renderer is opened with."""

    header: Header
    schema: Schema
    reference: Reference
    formats: Sequence[str]
    """By output."""
    tidy: bool
    """Whether text gets line feeds and no blank lines, whatever its source had."""


class Renderer(Resident, ABC):
    """Gives the content of one or more files. `render` runs on the pool."""

    exact = False
    """Whether the contents are what the source's digests were taken of."""
    files: Sequence[TextFile] = (TextFile(),)
    """By file: what comes before the records, and how its text is encoded."""
    has_whole_lines = False
    """Whether a record starts on a new line, even if the one before did not end its own."""

    @classmethod
    def open(cls, request: RenderRequest) -> Self:
        return cls()

    @abstractmethod
    def render(self, batch: Batch) -> list[Buffer]: ...

    def note(self, topic: str, items: Iterable[str]) -> None:
        """Keep what `render` found for `notes`, wherever it runs."""
        if unnoted := set(items) - self._noted[topic]:
            in_parent(self._add_note, topic, unnoted)

    def _add_note(self, topic: str, items: set[str]) -> None:
        self._noted[topic] |= items

    @cached_property
    def _noted(self) -> defaultdict[str, set[str]]:
        return defaultdict(set)

    def noted(self, topic: str) -> list[str]:
        return sorted(self._noted[topic])

    def notes(self) -> list[str]:
        """After the last batch: what the format could not hold."""
        return []

    def warn(self, archive: str) -> None:
        for note in self.notes():
            logging.getLogger("goby_py").warning("%s: %s", archive, note)


class KindRenderer(Renderer):
    """For a format that holds just the fields of one of our schemas, less any that are `unheld`."""

    def __init__(self, title: str, schema: Schema, own: type[Message], unheld: tuple[str, ...] = ()) -> None:
        self._title = title
        self._own = Schema.of(own).layout
        self._layout: Layout = schema.layout if schema.extends(own) else self._own
        self._unheld = unheld

    def conformed(self, batch: Batch) -> Batch:
        """Return the batch with our schema's columns, and note the others that it has values in."""
        batch, found = batch.with_layout(self._layout), set()
        for path, column in batch.columns.items():
            if (
                path not in self._own.by_path
                or batch.layout.by_path[path].shape == Shape.LEFT_OVER
                or path.startswith(self._unheld)
            ):
                marks = (column.offsets, column.present, column.bounds, column.values, np.ones(1))
                if next(part for part in marks if part is not None).any():
                    found.add(path.replace(LEFT_OVER, "unknown fields"))
        self.note("left out", [path for path in found if not any(path.startswith(f"{other}.") for other in found)])
        return batch

    def notes(self) -> list[str]:
        listed = ", ".join(self.noted("left out"))
        return [f"{self._title} cannot hold these fields, so they were left out: {listed}"] if listed else []


def naming(name: str, loaders: Iterator[Load]) -> Iterator[Load]:
    """Put a file's name in the errors of its jobs, and of the reading that yields them."""
    with located(name):
        for load in loaders:
            yield partial(_load_named, name, load)


def _load_named(name: str, load: Load) -> Batch:
    with located(name):
        return load()


class WarnOnce:
    """Gives the first warning that any job has, in whatever process."""

    def __init__(self) -> None:
        self._token = os.urandom(16)

    def __call__(self, message: str) -> None:
        in_parent(_warn_once, self._token, message)


_first_warnings: dict[bytes, list[str]] = {}


def _warn_once(token: bytes, message: str) -> None:
    if _first_warnings.setdefault(token, own := [message]) is own:
        logging.getLogger("goby_py").warning("%s", message)


def numbered(numbers: Int64s) -> Texts:
    """Return numbers that are not negative as decimal text."""
    digits = numbers.astype("S20").view(np.uint8).reshape(-1, 20)
    return Texts(offsets_of(np.count_nonzero(digits, axis=1)), digits[digits != 0])
