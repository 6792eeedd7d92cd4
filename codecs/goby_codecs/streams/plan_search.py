"""The search for a plan: a model for each stream of a chunk, and its templates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import Model
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import PER_BASE
from goby_codecs.models.strings import Spelled
from goby_codecs.planning.effort import Choice, Effort
from goby_codecs.planning.number_search import plan_floats, plan_numbers
from goby_codecs.planning.string_search import plan_strings
from goby_codecs.streams import templates
from goby_codecs.streams.chunk_streams import TableSources
from goby_codecs.streams.ids import Form
from goby_codecs.streams.plan import Plan, PlanWriter, Rate, raw_size
from goby_py.columns.packed import Texts

_FLOATS = {Form.FLOAT32: "float32", Form.FLOAT64: "float64"}
_LEAST_NESTED_BYTES = 2000
_MOST_NESTING = 10
_QUICK = Zstd(9)
_RETRAINING_NANOSECONDS = 18
"""Per byte."""
_MENDABLE = 4
"""Reads differ in how much they can be compressed, so new tables save about one part in this many of an excess."""
_BITS_PER_BASE = 2
"""The estimate for a stream with a fixed model, which holds bases."""


class PlanSearch(PlanWriter):
    """Revises its plan to suit the chunk."""

    def search(self, stream: int, effort: Effort) -> Choice[Model]:
        values, sources = self.chunk.get(stream), self.sources(stream)
        if stream in self.plan.fixed:
            return Choice(self.plan.fixed[stream], _BITS_PER_BASE * raw_size(values))
        if isinstance(values, Texts):
            if sources.message is not None:
                return _plan_nested(values, sources, effort)
            return plan_strings(values, sources, effort)
        if dtype := _FLOATS.get(self.chunk.catalog.spec(stream).form):
            return plan_floats(values, dtype, sources, effort)
        return plan_numbers(values, sources, effort)

    def retrained(self, stream: int, planned: Sink) -> Sink | None:
        """Code a stream with its guides and tables of its own. Return None if it has no guide."""
        if not (planned.features >= PER_BASE and (model := self.plan.models.get(stream))):
            return None
        from goby_codecs.planning.guides import retrained  # Short reads start faster without it.

        own = retrained(model, self.plan.effort.unshared().for_slow_records())
        return None if own is model else self.write(stream, own, self.plan.tables)

    def mended(self, stream: int, planned: Sink, excess: int, is_early: bool) -> Sink:
        """Code a stream that is `excess` bits over the plan's rate in some better way, if that can repay its time.

        An early chunk may be one of few, so it gets a search whatever that takes, except for per-base values.
        """
        effort, values, best = self.plan.effort, self.chunk.get(stream), planned
        if planned.features >= PER_BASE:
            if not effort.for_slow_records().repays(excess // _MENDABLE, _RETRAINING_NANOSECONDS * raw_size(values)):
                return planned
            if own := self.retrained(stream, planned):
                return _smaller(planned, own)
        # Tables that were trained on a few strings suit no others, and zstd needs none.
        if (
            isinstance(values, Texts)
            and stream not in self.plan.fixed
            and effort.repays(excess, _QUICK.work(len(values.data)))
        ):
            best = _smaller(best, self.write(stream, Spelled(Adaptive(), _QUICK), {}))
            excess -= 8 * (len(planned.data) - len(best.data))
        if effort.repays_search(excess) or (is_early and excess > 0):
            best = _smaller(best, self.write(stream, self.search(stream, effort.unshared()).model, {}))
        return best

    def replan(self, streams: Iterable[int], find_templates: bool = False) -> None:
        """Search afresh for the models of these streams."""
        effort, members = self.plan.effort, self.plan.templates
        models, bits = dict(self.plan.models), 0
        # The largest come first, since the bits so far set the least gain that is worth a search.
        for stream in sorted(streams, key=lambda stream: -raw_size(self.chunk.get(stream))):
            models[stream], cost = self.search(stream, effort)
            bits += cost
            effort = effort.for_chunk_bits(bits)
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
        for table, own in self.chunk.catalog.templates.items():
            taken = {stream for members in found.values() for stream in members}
            members = templates.propose(self.chunk, table, [stream for stream in self.streams if stream not in taken])
            if members:
                before = cost({stream: models[stream] for stream in members})
                self._use_templates({**found, table: members})
                changed = {
                    stream: templates.skip_repeats(self.chunk, own, stream, models[stream]) for stream in members
                }
                changed[own] = self.search(own, self.plan.effort).model
                if cost(changed) < before:
                    found[table] = members
                    models.update(changed)
                self._use_templates(found)
        return found

    def record_rates(self, sinks: Mapping[int, Sink], streams: Iterable[int]) -> None:
        rates = {stream: Rate(len(sinks[stream].data), raw_size(self.chunk.get(stream))) for stream in streams}
        self.plan = replace(self.plan, rates={**self.plan.rates, **rates})

    def drifted(self, sinks: Mapping[int, Sink], of_stream: int, of_chunk: int) -> dict[int, int]:
        """Return the streams whose excess over the plan's rate passes both percentages, each with its excess bits."""
        total, found = sum(len(sink.data) for sink in sinks.values()), {}
        for stream, sink in sinks.items():
            coded, raw = self.plan.rates.get(stream, (len(sink.data), 0))
            expected = coded * raw_size(self.chunk.get(stream)) // raw if raw else coded
            if 100 * (len(sink.data) - expected) > max(of_stream * expected, of_chunk * total):
                found[stream] = 8 * (len(sink.data) - expected)
        return found


def _smaller(*sinks: Sink) -> Sink:
    return min(sinks, key=lambda sink: len(sink.data))


def _plan_nested(texts: Texts, sources: TableSources, effort: Effort) -> Choice[Model]:
    from goby_codecs.streams.nested import Nested, inner_streams  # Deferred for start-up time.

    assert sources.message is not None
    worthwhile = len(texts.data) >= _LEAST_NESTED_BYTES and effort.nesting < _MOST_NESTING
    chunk = inner_streams(texts, sources.message) if worthwhile else None
    if chunk is None:
        return plan_strings(texts, sources, effort)
    search = PlanSearch(chunk, Plan(replace(effort, nesting=effort.nesting + 1)))
    search.replan(search.streams)
    return Choice(Nested(search.plan), search.plan.effort.negligible_bits * effort.gain_divisor)
