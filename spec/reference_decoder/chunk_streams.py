"""codecs.md: a payload's streams and tables. This is domain 0, and the other domains add to it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from google.protobuf.descriptor import Descriptor

import byte_models  # noqa: F401  Importing these registers their models in `recipes`.
import edited  # noqa: F401
import recipes
import string_models  # noqa: F401
from basics import Cursor, Numbers, Strings, require, spans, within
from records import ITEMS, TEMPLATE, Column, assemble, unroll
from sources import INDEX, LINK, REMAINING, TEXT, Sources, summary

CHUNK, RECORDS, RECORD_TEMPLATE = -1, 0, 32
NUMBERS, STRINGS, COUNTS = range(3)


class Text(NamedTuple):
    """What a script may copy from."""

    symbols: bytes
    has_letters: bool


GetText = Callable[[], Text]


class Dependencies(NamedTuple):
    """What the header and the chunk's needs provide."""

    references: dict[int, bytes]
    shared: Strings
    base_chunks: list[bytes | None]
    """By base chunk: its bases, or None if it holds no genome."""
    texts: Sequence[GetText | None] = ()
    """The same, as texts. Like a stream, a text that nothing uses is never read."""


class Stream(NamedTuple):
    table: int
    form: int = NUMBERS
    derive: Callable[[], list[Any]] | None = None
    message: Descriptor | None = None


def decode_nested(descriptor: Descriptor, cursor: Cursor, count: int) -> Strings:
    cursor.number(0)
    return ChunkStreams(descriptor, count, cursor, Dependencies({}, [], [])).records()


class ChunkStreams:
    def __init__(self, descriptor: Descriptor, count: int, cursor: Cursor, dependencies: Dependencies) -> None:
        self.count, self.dependencies = count, dependencies
        self.columns = {column.path: column for column in unroll(descriptor)}
        self.streams = {RECORDS: Stream(CHUNK, COUNTS, lambda: [count]), RECORD_TEMPLATE: Stream(RECORDS)}
        for column in self.columns.values():
            self.streams[column.counts] = Stream(column.table, COUNTS)
            if not column.children:
                message = column.member.message_type if column.member else None
                form = STRINGS if column.has_strings else NUMBERS
                self.streams[column.counts + ITEMS] = Stream(column.counts, form, None, message)
            elif column.repeated:
                self.streams[column.counts + TEMPLATE] = Stream(column.counts)
        self.add_streams()
        self.values: dict[int, list[Any] | None] = {}
        """The decoded streams. None marks one that is being decoded, so that a cycle is detected."""
        self.stored: dict[int, Cursor] = {}
        number = 0
        while cursor.more:
            number += cursor.signed()
            storable = number not in self.stored and not self.stream(number).derive
            require(storable, "stream", f"stream {number} is derived, or is stored twice")
            self.stored[number] = cursor.inner()

    def add_streams(self) -> None:
        """A domain overrides this to add its streams."""

    def stream(self, number: int) -> Stream:
        require(number in self.streams, "stream", f"there is no stream {number}")
        return self.streams[number]

    def counts_of(self, path: str) -> int:
        require(path in self.columns, "domain", f"the domain needs a field {path}")
        return self.columns[path].counts

    def items_of(self, path: str) -> int:
        return self.counts_of(path) + ITEMS

    def derive(self, number: int, derive: Callable[[], list[Any]]) -> None:
        self.streams[number] = self.streams[number]._replace(derive=derive)

    def __getitem__(self, number: int) -> list[Any]:
        if number not in self.values:
            self.values[number] = None
            self.values[number] = self.produce(number)
        values = self.values[number]
        require(values is not None, "stream-order", f"stream {number} depends on itself")
        return values or []

    def produce(self, number: int) -> list[Any]:
        table, form, derive, message = self.stream(number)
        if derive:
            return derive()
        rows = 1 if table == CHUNK else sum(self[table])
        if number not in self.stored:
            return [b"" if form == STRINGS else 0] * rows
        nested = partial(decode_nested, message) if message else None
        shared = self.dependencies.shared
        sources = Sources(rows, partial(self.operand, table), partial(self.strings, table), nested, shared)
        values: list[Any] = (recipes.strings if form == STRINGS else recipes.numbers)(self.stored[number], sources)
        self.stored[number].finish()
        if form == COUNTS:
            within([sum(within(values, 2**28))], 2**28)
        return values

    def children(self, table: int, values: list[Any]) -> list[list[Any]]:
        """Group the values of a table's rows by their parent."""
        return [values[span.start : span.stop] for span in spans(self[table])]

    def route(self, source: int, target: int) -> tuple[Numbers, Numbers]:
        """Return the tables on the way up to the closest common ancestor, and those on the way down from it."""
        up, down = [source], [target]
        for path in (up, down):
            while path[-1] != CHUNK:
                path.append(self.stream(path[-1]).table)
        return [table for table in up if table not in down], [table for table in reversed(down) if table not in up]

    def carry(self, values: list[Any], source: int, target: int, absent: int | bytes = 0) -> list[Any]:
        up, down = self.route(source, target)
        for table in up:
            values = [values[span.start] if span else absent for span in spans(self[table])]
        for table in down:
            values = [value for value, count in zip(values, self[table], strict=True) for _ in range(count)]
        return values

    def carry_links(self, backs: Numbers, source: int, target: int) -> Numbers:
        require(all(0 <= back <= row for row, back in enumerate(backs)), "operand", "a link leads outside the chunk")
        up, down = self.route(source, target)
        if any(count != 1 for table in up for count in self[table]):
            return self.carry([0] * len(backs), source, target)
        for table in down:
            own = spans(self[table])
            pairs = [(own[row], own[row - back]) for row, back in enumerate(backs)]
            backs = [(span.start - linked.start) * (len(span) == len(linked)) for span, linked in pairs for _ in span]
        return backs

    def operand(self, target: int, operand: int) -> Numbers:
        number, view = divmod(operand, 8)
        table, form, _, _ = self.stream(number)
        fits = {INDEX: form == COUNTS, REMAINING: form == COUNTS, LINK: form != STRINGS, TEXT: False}
        require(fits.get(view, True), "operand", f"stream {number} has no numbers in view {view}")
        if view in (INDEX, REMAINING):
            places = [at if view == INDEX else count - 1 - at for count in self[number] for at in range(count)]
            return self.carry(places, number, target)
        if view == LINK:
            return self.carry_links(self[number], table, target)
        return self.carry([summary(item, view) for item in self[number]], table, target)

    def strings(self, target: int, operand: int) -> Strings:
        table, form, _, _ = self.stream(operand >> 3)
        require(form == STRINGS, "operand", f"stream {operand >> 3} has no strings")
        return self.carry(self[operand >> 3], table, target, b"")

    def present(self, path: str, reads: Strings) -> Strings:
        """Return the items of a field of bases, given a read for every record."""
        counts = self.counts_of(path)
        has = self.carry([1] * sum(self[counts]), counts, RECORDS)
        fits = sum(has) == sum(self[counts]) and not any(read for read, on in zip(reads, has, strict=True) if not on)
        require(fits, "structure", "a record has a read, and no field for it")
        return [read for read, on in zip(reads, has, strict=True) if on]

    def column(self, column: Column) -> tuple[Numbers, list[Any]] | None:
        """Return the counts and the items, or None for a column that the chunk lacks."""
        if column.counts not in self.stored and not self.streams[column.counts].derive:
            return None
        return self[column.counts], [] if column.children else self[column.counts + ITEMS]

    def records(self) -> Strings:
        streams: dict[int, Iterator[Any]] = {}
        for column in self.columns.values():
            if found := self.column(column):
                require(column.table in (RECORDS, *streams), "structure", f"{column.path} has no message around it")
                require(column.repeated or max(found[0], default=0) <= 1, "structure", f"{column.path} is repeated")
                streams[column.counts], streams[column.counts + ITEMS] = map(iter, found)
        top = [column for column in self.columns.values() if column.table == RECORDS]
        return [assemble(top, streams) for _ in range(self.count)]
