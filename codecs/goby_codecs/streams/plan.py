"""A plan gives each stream a model. It is searched for on one chunk, and then serves many."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.base import Model, write_numbers, write_texts
from goby_codecs.planning.effort import Effort
from goby_codecs.planning.number_search import DeferredNumbers
from goby_codecs.planning.string_search import DeferredStrings
from goby_codecs.streams import templates
from goby_codecs.streams.candidates import sources_for
from goby_codecs.streams.chunk_streams import ChunkStreams, TableSources
from goby_py.columns.packed import Stream, Texts


class Rate(NamedTuple):
    coded_bytes: int
    raw_size: int
    """Rows plus bytes of the stream."""


@dataclass(frozen=True)
class Plan:
    effort: Effort
    domain: int = 0
    models: Mapping[int, Model] = field(default_factory=dict)
    templates: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """By table: the streams that make up its template."""
    rates: Mapping[int, Rate] = field(default_factory=dict)
    """By stream: how well its model did where it was chosen."""
    fixed: Mapping[int, Model] = field(default_factory=dict)
    """By stream: models that the codec sets, and that are not searched for."""

    @cached_property
    def tables(self) -> dict[bytes, int]:
        """The tables of all models, each with its place."""
        distinct = dict.fromkeys(table for model in self.models.values() for table in model.tables())
        return {table: place for place, table in enumerate(distinct)}


def raw_size(stream: Stream) -> int:
    return stream.rows + len(stream.data) if isinstance(stream, Texts) else len(stream)


class PlanWriter:
    """Codes one chunk's streams with the models of a plan."""

    def __init__(self, chunk: ChunkStreams, plan: Plan) -> None:
        self.chunk = chunk
        # Stream ids differ between domains, so a plan for another domain is dropped.
        self.plan = plan if plan.domain == chunk.catalog.domain else Plan(plan.effort, chunk.catalog.domain)
        self._base_order = chunk.catalog.order(chunk)
        self._use_templates(self.plan.templates)

    def _use_templates(self, members: Mapping[int, tuple[int, ...]]) -> None:
        self.order = templates.add_templates(self.chunk, self._base_order, members)
        self._places = {stream: place for place, stream in enumerate(self.order) if self.chunk.holds(stream)}

    @property
    def streams(self) -> list[int]:
        return list(self._places)

    def sources(self, stream: int) -> TableSources:
        return sources_for(self.chunk, self.order, self._places[stream])

    def write(self, stream: int, model: Any, shared: Mapping[bytes, int]) -> Sink:
        values, sink, sources = self.chunk.get(stream), Sink(shared), self.sources(stream)
        if isinstance(values, Texts):
            write_texts(sink, model or DeferredStrings(self.plan.effort), values, sources)
        else:
            write_numbers(sink, model or DeferredNumbers(self.plan.effort), values, sources)
        sink.features |= sources.features | self.chunk.catalog.spec(stream).features
        return sink

    def write_all(self, shared: Mapping[bytes, int]) -> dict[int, Sink]:
        return {
            stream: self.write(stream, self.plan.fixed.get(stream) or self.plan.models.get(stream), shared)
            for stream in self.streams
        }
