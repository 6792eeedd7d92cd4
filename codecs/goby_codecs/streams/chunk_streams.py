"""One chunk's streams: given by an encoder, read from a payload or derived, each when first needed."""

from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, checked_offsets
from goby_codecs.models.base import read_numbers, read_texts
from goby_codecs.models.sources import (
    INDEX,
    LINK,
    REMAINING,
    SIZE,
    SWITCH,
    VALUE,
    Sources,
    operand,
    stream_of,
    summarize,
    view_of,
)
from goby_codecs.streams.ids import CHUNK, RECORDS, Form
from goby_py import limits
from goby_py.columns.packed import Stream, Texts
from goby_py.columns.strings import gather
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Int64s, counts_of, made_by_ones
from goby_py.plugins.codec import Context

Result = TypeVar("Result")

# Past this many streams waiting on one another, the earlier ones are decoded in order, without recursion.
_LONGEST_CHAIN = 24
_OF_TABLES = (Form.COUNTS, Form.PRESENCE)


class Spec(NamedTuple):
    field: str
    """The label under which its size is reported."""
    table: int
    form: Form = Form.NUMBERS
    derive: "Callable[[ChunkStreams], Stream] | None" = None
    """For a stream that is not stored: the function by which encoder and decoder compute it."""
    offered: bool = True
    """Whether an encoder may predict other streams from it."""
    message: Layout | None = None
    """The type of its strings, if they are serialized messages."""
    features: frozenset[str] = frozenset()
    """For a stream that format 1 lacks: the required features of a chunk that stores it or predicts from it."""


class StreamSpecs(Protocol):
    """The part of a `Catalog` that describes its streams."""

    domain: int
    layout: Layout
    templates: dict[int, int]

    def spec(self, stream: int) -> Spec: ...

    def order(self, chunk: "ChunkStreams") -> list[int]: ...


class ChunkStreams:
    def __init__(
        self,
        catalog: StreamSpecs,
        count: int,
        context: Context,
        coded: Mapping[int, Cursor] | None = None,
    ) -> None:
        self.catalog = catalog
        self.count = count
        self.context = context
        self.stored: set[int] = set()
        """The streams that an encoder put here to be written."""
        self._coded = coded or {}
        self._streams: dict[int, Stream] = {RECORDS: np.array([count], np.int64)}
        self._waiting: list[int] = []
        self._in_order = False
        self._memos: dict[object, Any] = {}

    def put(self, stream: int, values: Stream) -> None:
        """Give a stream that is to be written, or the known values of a derived one."""
        self._streams[stream] = values
        if self.catalog.spec(stream).derive is None and (values.rows if isinstance(values, Texts) else len(values)):
            self.stored.add(stream)

    def holds(self, stream: int) -> bool:
        return stream in self._coded or stream in self.stored

    def get(self, stream: int) -> Stream:
        """A stream that the chunk lacks is all zeros, or all empty."""
        if stream not in self._streams:
            if stream in self._waiting or len(self._waiting) > 2 * _LONGEST_CHAIN:
                raise DamagedArchiveError(
                    f"stream {stream} is predicted from itself, or from a later one", "stream-order"
                )
            self._waiting.append(stream)
            if len(self._waiting) >= _LONGEST_CHAIN and stream in self._coded and not self._in_order:
                self._decode_earlier()
            self._streams[stream] = self._produce(stream)
            self._waiting.pop()
            if stream in self._coded and self.catalog.spec(stream).form in _OF_TABLES:
                self.offsets(stream)  # This checks the counts, which a caller may use without their offsets.
        return self._streams[stream]

    def numbers(self, stream: int) -> Int64s:
        values = self.get(stream)
        if isinstance(values, Texts):
            raise DamagedArchiveError(f"expected numbers in stream {stream}, found strings", "operand")
        return values

    def texts(self, stream: int) -> Texts:
        values = self.get(stream)
        if not isinstance(values, Texts):
            raise DamagedArchiveError(f"expected strings in stream {stream}, found numbers", "operand")
        return values

    def _decode_earlier(self) -> None:
        self._in_order = True
        for stream in takewhile(lambda stream: stream not in self._waiting, self._coded):
            self.get(stream)
        self._in_order = False

    def _produce(self, stream: int) -> Stream:
        spec = self.catalog.spec(stream)
        if spec.derive is not None:
            return spec.derive(self)
        sources = TableSources(self, spec.table)
        if stream not in self._coded:
            return Texts.empty(sources.rows) if spec.form == Form.STRINGS else np.zeros(sources.rows, np.int64)
        cursor, sources.message = self._coded[stream], spec.message
        values = read_texts(cursor, sources) if spec.form == Form.STRINGS else read_numbers(cursor, sources)
        cursor.finish()
        return values

    def memo(self, function: Callable[..., Result], *arguments: int) -> Result:
        """Return `function(chunk, *arguments)`, worked out once."""
        key = (function, *arguments)
        if key not in self._memos:
            self._memos[key] = function(self, *arguments)
        return self._memos[key]

    def remember(self, function: Callable[["ChunkStreams"], Result], result: Result) -> None:
        self._memos[(function,)] = result

    def offsets(self, table: int) -> Int64s:
        """Return where each of the parent's rows starts in a table."""
        return self.memo(_offsets, table)

    def rows(self, table: int) -> int:
        return 1 if table == CHUNK else int(self.offsets(table)[-1])

    def parent(self, table: int) -> int:
        return self.catalog.spec(table).table

    def ancestry(self, table: int) -> list[int]:
        """Return a table and its ancestors, the root first."""
        return self.memo(_ancestry, table)

    def route(self, source: int, target: int) -> tuple[list[int], list[int]]:
        """Return the tables to climb out of and then descend into, less those with one row per row of their parent."""
        return self.memo(_route, source, target)

    def align(self, values: Int64s, source: int, target: int) -> Int64s:
        """Carry numbers to another table: a parent takes its first child's or zero, a child its parent's."""
        up, down = self.route(source, target)
        for table in up:
            offsets = self.offsets(table)
            values = np.append(values, 0)[offsets[:-1]] * (offsets[1:] > offsets[:-1])
        for table in down:
            values = values.repeat(self.numbers(table))
        return values

    def align_texts(self, stream: int, target: int) -> Texts:
        texts, source = self.texts(stream), self.catalog.spec(stream).table
        if self.route(source, target) == ([], []):
            return texts
        return gather(texts.data, *(self.align(part, source, target) for part in (texts.bounds[:-1], texts.lengths)))

    def at_records(self, stream: int) -> Int64s:
        return self.memo(_operand, operand(stream, VALUE), RECORDS)

    def align_links(self, distances: Int64s, source: int, target: int) -> Int64s:
        """Carry links down: an item links to the item at its place in the linked row, if that has as many."""
        up, down = self.route(source, target)
        if up:
            return np.zeros(self.rows(target), np.int64)
        for table in down:
            counts, starts = self.numbers(table), self.offsets(table)[:-1]
            linked = np.arange(len(counts)) - distances
            distances = ((starts - starts[linked]) * (counts == counts[linked])).repeat(counts)
        return distances


def _offsets(chunk: ChunkStreams, table: int) -> Int64s:
    if chunk.catalog.spec(table).form not in _OF_TABLES:
        raise DamagedArchiveError(f"expected counts in stream {table}", "operand")
    return checked_offsets(chunk.numbers(table), limits.COLUMN_ITEMS, "a count of items")


def _ancestry(chunk: ChunkStreams, table: int) -> list[int]:
    return [CHUNK] if table == CHUNK else [*chunk.ancestry(chunk.parent(table)), table]


def _route(chunk: ChunkStreams, source: int, target: int) -> tuple[list[int], list[int]]:
    up, down = chunk.ancestry(source), chunk.ancestry(target)
    common = sum(left == right for left, right in zip(up, down, strict=False))
    return (
        [table for table in reversed(up[common:]) if not chunk.memo(_mirrors_parent, table)],
        [table for table in down[common:] if not chunk.memo(_mirrors_parent, table)],
    )


def _mirrors_parent(chunk: ChunkStreams, table: int) -> bool:
    counts = chunk.numbers(table)
    return made_by_ones(counts) or (chunk.rows(table) == len(counts) and bool(counts.all()))


def _summary(chunk: ChunkStreams, stream: int, view: int) -> Int64s:
    return summarize(chunk.get(stream), view)


def _operand(chunk: ChunkStreams, name: int, target: int) -> Int64s:
    stream, view = stream_of(name), view_of(name)
    table = chunk.catalog.spec(stream).table
    if view in (INDEX, REMAINING):
        offsets = chunk.offsets(stream)
        counts, places = counts_of(offsets), np.arange(offsets[-1])
        own = places - offsets[:-1].repeat(counts) if view == INDEX else offsets[1:].repeat(counts) - places - 1
        return chunk.align(own, stream, target)
    if view == LINK:
        distances = chunk.numbers(stream)
        if (distances.view(np.uint64) > np.arange(len(distances), dtype=np.uint64)).any():
            raise DamagedArchiveError(f"a link in stream {stream} leads outside the chunk", "operand")
        return chunk.align_links(distances, table, target)
    if view not in (VALUE, SIZE, SWITCH):
        raise DamagedArchiveError(f"expected numbers, found operand {name}", "operand")
    return chunk.align(chunk.memo(_summary, stream, SIZE if view == SIZE else VALUE), table, target)


class TableSources(Sources):
    def __init__(self, chunk: ChunkStreams, table: int, candidates: Callable[[], Sequence[int]] = tuple) -> None:
        super().__init__(chunk.rows(table))
        self.chunk = chunk
        self._table = table
        self._find_candidates = candidates
        self._candidates: list[int] | None = None
        self.features: set[str] = set()
        """Those of the operands that were asked for."""

    def candidates(self) -> list[int]:
        if self._candidates is None:
            self._candidates = list(self._find_candidates())
        return self._candidates

    def texts(self, name: int) -> Texts:
        self.features |= self.chunk.catalog.spec(stream_of(name)).features
        return self.chunk.memo(ChunkStreams.align_texts, stream_of(name), self._table)

    def _find_numbers(self, name: int) -> Int64s:
        self.features |= self.chunk.catalog.spec(stream_of(name)).features
        return self.chunk.memo(_operand, name, self._table)
