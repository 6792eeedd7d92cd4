"""A plan gives each stream a model. It is searched for on one chunk, and then serves many."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.base import Model, write_numbers, write_texts
from goby_codecs.planning.effort import Choice, Effort
from goby_codecs.planning.number_search import DeferredNumbers, plan_floats, plan_numbers
from goby_codecs.planning.string_search import DeferredStrings, plan_strings
from goby_codecs.streams import templates
from goby_codecs.streams.candidates import sources_for
from goby_codecs.streams.catalog import Form
from goby_codecs.streams.frame import Frame, TableSources
from goby_py.columns.packed import Stream, Texts

_FLOATS = {Form.FLOAT32: "float32", Form.FLOAT64: "float64"}


class Rate(NamedTuple):
    size: int
    """Coded bytes."""
    load: int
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
    """The models that a codec insists on."""

    @cached_property
    def tables(self) -> dict[bytes, int]:
        """The tables of all models, each with its place."""
        distinct = dict.fromkeys(table for model in self.models.values() for table in model.tables())
        return {table: place for place, table in enumerate(distinct)}


def load_of(stream: Stream) -> int:
    return stream.rows + len(stream.data) if isinstance(stream, Texts) else len(stream)


class FrameEncoder:
    """Searches for and applies models, on one chunk."""

    def __init__(self, frame: Frame, plan: Plan) -> None:
        self.frame = frame
        # The streams of one domain mean nothing in another.
        self.plan = plan if plan.domain == frame.catalog.domain else Plan(plan.effort, frame.catalog.domain)
        self._base_order = frame.catalog.order(frame)
        self._use_templates(self.plan.templates)

    def _use_templates(self, members: Mapping[int, tuple[int, ...]]) -> None:
        self.order = templates.add_templates(self.frame, self._base_order, members)
        self._places = {stream: place for place, stream in enumerate(self.order) if self.frame.holds(stream)}

    @property
    def streams(self) -> list[int]:
        return list(self._places)

    def sources(self, stream: int) -> TableSources:
        return sources_for(self.frame, self.order, self._places[stream])

    def search(self, stream: int, effort: Effort) -> Choice[Model]:
        values, sources = self.frame.get(stream), self.sources(stream)
        if stream in self.plan.fixed:
            return Choice(self.plan.fixed[stream], 2 * load_of(values))
        if isinstance(values, Texts):
            if sources.message is not None:
                from goby_codecs.streams.nested import plan_nested

                return plan_nested(values, sources, effort)
            return plan_strings(values, sources, effort)
        if dtype := _FLOATS.get(self.frame.catalog.spec(stream).form):
            return plan_floats(values, dtype, sources, effort)
        return plan_numbers(values, sources, effort)

    def write(self, stream: int, model: Any, shared: Mapping[bytes, int]) -> Sink:
        values, sink = self.frame.get(stream), Sink(shared)
        if isinstance(values, Texts):
            write_texts(sink, model or DeferredStrings(self.plan.effort), values, self.sources(stream))
        else:
            write_numbers(sink, model or DeferredNumbers(self.plan.effort), values, self.sources(stream))
        return sink

    def write_all(self, shared: Mapping[bytes, int]) -> dict[int, Sink]:
        return {
            stream: self.write(stream, self.plan.fixed.get(stream) or self.plan.models.get(stream), shared)
            for stream in self.streams
        }

    def replan(self, streams: Iterable[int], find_templates: bool = False) -> None:
        """Search afresh for the models of these streams."""
        effort, members = self.plan.effort, self.plan.templates
        models, bits = dict(self.plan.models), 0
        # The largest come first, and set how small a gain is still worth looking for.
        for stream in sorted(streams, key=lambda stream: -load_of(self.frame.get(stream))):
            models[stream], cost = self.search(stream, effort)
            bits += cost
            effort = effort.beside(bits)
        self.plan = replace(self.plan, effort=effort)
        if find_templates:
            members = self._find_templates(models)
        self.plan = replace(self.plan, models=models, templates=members)

    def _find_templates(self, models: dict[int, Model]) -> dict[int, tuple[int, ...]]:
        """Keep each table's likeliest template if real coding shows a gain, and update `models` for it."""

        def cost(chosen: Mapping[int, Model]) -> int:
            tables = {table: 0 for model in chosen.values() for table in model.tables()}
            sinks = [self.write(stream, model, tables) for stream, model in chosen.items()]
            return sum(8 * len(sink.data) + self.plan.effort.time_cost(sink.work) for sink in sinks)

        found: dict[int, tuple[int, ...]] = {}
        for table, own in self.frame.catalog.templates.items():
            taken = {stream for members in found.values() for stream in members}
            members = templates.propose(self.frame, table, [stream for stream in self.streams if stream not in taken])
            if members:
                before = cost({stream: models[stream] for stream in members})
                self._use_templates({**found, table: members})
                changed = {
                    stream: templates.skip_repeats(self.frame, own, stream, models[stream]) for stream in members
                }
                changed[own] = self.search(own, self.plan.effort).model
                if cost(changed) < before:
                    found[table] = members
                    models.update(changed)
                self._use_templates(found)
        return found

    def note_rates(self, sinks: Mapping[int, Sink], streams: Iterable[int]) -> None:
        rates = {stream: Rate(len(sinks[stream].data), load_of(self.frame.get(stream))) for stream in streams}
        self.plan = replace(self.plan, rates={**self.plan.rates, **rates})

    def strayed(self, sinks: Mapping[int, Sink], of_stream: int, of_chunk: int) -> list[int]:
        """Return the streams whose excess over the plan's rate passes both percentages."""
        total, found = sum(len(sink.data) for sink in sinks.values()), []
        for stream, sink in sinks.items():
            size, load = self.plan.rates.get(stream, (len(sink.data), 0))
            expected = size * load_of(self.frame.get(stream)) // load if load else size
            if 100 * (len(sink.data) - expected) > max(of_stream * expected, of_chunk * total):
                found.append(stream)
        return found
