"""Messages that a Batch keeps serialized, such as those of a recursive type, coded as a chunk of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import TextModel, read_texts, write_texts
from goby_codecs.models.sources import Sources
from goby_codecs.planning.string_search import DeferredStrings
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.payload import join_streams, split_streams
from goby_codecs.streams.plan import Plan, PlanWriter
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.descriptors.layout import Layout
from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError, InputError
from goby_py.kernels.arrays import as_bytes, offsets_of
from goby_py.plugins.codec import Context

catalog_of = lru_cache(maxsize=256)(Catalog)


def inner_streams(texts: Texts, layout: Layout) -> ChunkStreams | None:
    """Return None if the strings are not well-formed messages."""
    data, bounds = texts.data.tobytes(), texts.bounds.tolist()
    batch = Batch.from_records(layout, [data[start:end] for start, end in pairwise(bounds)])
    try:
        return catalog_of(layout).streams_of(batch, Context(Schema.described_by(layout.descriptor)))
    except InputError:
        return None


@dataclass(frozen=True)
class Nested(TextModel, id=22):
    plan: Plan

    def tables(self) -> Iterator[bytes]:
        return iter(self.plan.tables)

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        assert sources.message is not None
        chunk = inner_streams(texts, sources.message)
        sink.number(chunk is not None)
        if chunk is None:
            write_texts(sink, DeferredStrings(self.plan.effort), texts, sources)
            return
        inner = join_streams(chunk.catalog, PlanWriter(chunk, self.plan).write_all(sink.shared))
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
        chunk = ChunkStreams(
            catalog, sources.rows, Context(Schema.described_by(layout.descriptor)), split_streams(inner, catalog)
        )
        records = Batch(catalog.layout, sources.rows, catalog.columns(chunk, catalog.layout.fields)).records()
        return Texts(offsets_of(np.fromiter(map(len, records), np.int64)), as_bytes(b"".join(records)))
