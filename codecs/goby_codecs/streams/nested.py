"""Messages that a Batch keeps serialized, such as those of a recursive type, coded as a chunk of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import TextModel, read_texts, write_texts
from goby_codecs.models.sources import Sources
from goby_codecs.planning.effort import Choice, Effort
from goby_codecs.planning.string_search import DeferredStrings, plan_strings
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.frame import Frame
from goby_codecs.streams.payload import join_streams, split_streams
from goby_codecs.streams.plan import FrameEncoder, Plan
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.descriptors.layout import Layout
from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError, InputError
from goby_py.kernels.arrays import as_bytes, offsets_of
from goby_py.plugins.codec import Context

_LEAST_BYTES = 2000
_MOST_LEVELS = 10

catalog_of = lru_cache(maxsize=256)(Catalog)


def _frame(texts: Texts, layout: Layout) -> Frame | None:
    """Return None if the strings are not well-formed messages."""
    data, bounds = texts.data.tobytes(), texts.bounds.tolist()
    batch = Batch.from_records(layout, [data[start:end] for start, end in pairwise(bounds)])
    frame = Frame(catalog_of(layout), batch.count, Context(Schema.described_by(layout.descriptor)))
    try:
        frame.catalog.fill(batch, frame)
    except InputError:
        return None
    return frame


def plan_nested(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel]:
    assert sources.message is not None
    worthwhile = len(texts.data) >= _LEAST_BYTES and effort.level < _MOST_LEVELS
    frame = _frame(texts, sources.message) if worthwhile else None
    if frame is None:
        return plan_strings(texts, sources, effort)
    encoder = FrameEncoder(frame, Plan(replace(effort, level=effort.level + 1)))
    encoder.replan(encoder.streams)
    return Choice(Nested(encoder.plan), encoder.plan.effort.negligible * effort.care)


@dataclass(frozen=True)
class Nested(TextModel, id=22):
    plan: Plan

    def tables(self) -> Iterator[bytes]:
        return iter(self.plan.tables)

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        assert sources.message is not None
        frame = _frame(texts, sources.message)
        sink.number(frame is not None)
        if frame is None:
            write_texts(sink, DeferredStrings(self.plan.effort), texts, sources)
            return
        inner = join_streams(frame.catalog, FrameEncoder(frame, self.plan).write_all(sink.shared))
        sink.blob(inner.data)
        sink.absorb(inner)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        if not cursor.number(1, "a flag"):
            return read_texts(cursor, sources)
        if sources.message is None:
            raise DamagedArchiveError("a column that holds no messages is coded as messages", "model")
        layout = sources.message
        inner, catalog = cursor.inner(), catalog_of(layout)
        inner.number(catalog.domain, "a domain")
        frame = Frame(
            catalog, sources.rows, Context(Schema.described_by(layout.descriptor)), split_streams(inner, catalog)
        )
        records = Batch(catalog.layout, sources.rows, catalog.columns(frame, catalog.layout.fields)).records()
        return Texts(offsets_of(np.fromiter(map(len, records), np.int64)), as_bytes(b"".join(records)))
