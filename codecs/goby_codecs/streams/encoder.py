"""The jobs that make a plan, review it, and encode a chunk under it. All that they take and give can be pickled."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.base import Model
from goby_codecs.planning.effort import Effort
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import ALIGNMENTS
from goby_codecs.streams.payload import join_streams, join_tables
from goby_codecs.streams.plan import Plan
from goby_codecs.streams.plan_search import PlanSearch
from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.container.framing import chunk_id
from goby_py.parallel.jobs import Sealed
from goby_py.plugins.codec import Encoded

# How far a stream may stray from the plan's rate: percent of the stream, percent of the chunk.
_AT_REVIEW = (3, 1)
_BETWEEN_REVIEWS = (25, 3)
_LEAST_GAIN = 2
"""In percent."""
_MANY_TAGS, _SHORT_READ = 16, 500


Split = Callable[[Batch], ChunkStreams]


class Planned(NamedTuple):
    plan: Sealed[Plan]
    tables_id: int
    """That of the shared chunk that holds the plan's tables."""


def _planned(plan: Plan) -> Planned:
    return Planned(Sealed(plan), chunk_id(join_tables(list(plan.tables))))


def _is_mostly_tags(batch: Batch) -> bool:
    """Whether the alignments are short reads with many tags, as those of single cells are."""
    tags, bases = int(batch.offsets("tags")[-1]), len(Texts.of(batch["bases"]).data)
    return tags >= _MANY_TAGS * batch.count and bases < _SHORT_READ * batch.count


class FirstSearch(NamedTuple):
    """How a plan is made from nothing."""

    effort: Effort
    finds_templates: bool
    fixed: Mapping[int, Model]
    """The models that are not to be searched for."""

    def plan(self, load: Load, split: Split) -> tuple[Planned, list[Encoded]]:
        """Return the plan, and the chunk as it codes it, less the records: see `with_records`."""
        plan, chunks = self._search(load(), split)
        return _planned(plan), [chunk._replace(batch=None) for chunk in chunks]

    def encode_only_chunk(self, load: Load, split: Split) -> list[Encoded]:
        return self._replace(effort=self.effort.for_only_chunk())._search(load(), split)[1]

    def _search(self, batch: Batch, split: Split) -> tuple[Plan, list[Encoded]]:
        chunk, effort = split(batch), self.effort
        if effort.sharing_chunks == 1 and "variations" in batch.columns:
            effort = effort.for_few_bytes()
        elif effort.sharing_chunks > 1 and chunk.catalog.domain == ALIGNMENTS:
            effort = effort.for_regions()
            if _is_mostly_tags(batch):
                effort = effort.for_slow_records()
        encoder = PlanSearch(chunk, Plan(effort, chunk.catalog.domain, fixed=self.fixed))
        encoder.replan(encoder.streams, self.finds_templates)
        sinks = encoder.write_all(encoder.plan.tables if effort.sharing_chunks > 1 else {})
        encoder.record_rates(sinks, sinks)
        return encoder.plan, _chunks(encoder, sinks, batch, announce=effort.sharing_chunks > 1)


def with_records(load: Load, chunks: list[Encoded]) -> list[Encoded]:
    """Loading the records again costs less than sending them from one process to another."""
    return [*chunks[:-1], chunks[-1]._replace(batch=load())]


def review(load: Load, split: Split, previous: Planned) -> Planned | None:
    """Return a plan with new models for the streams that have drifted, if any have."""
    encoder = PlanSearch(split(load()), previous.plan.open())
    sinks = encoder.write_all(encoder.plan.tables)
    drifted = [stream for stream in encoder.drifted(sinks, *_AT_REVIEW) if not _still_suits(encoder, stream, sinks)]
    stale = {*drifted, *(stream for stream, sink in sinks.items() if sink.unplanned)}
    if not stale:
        return None
    encoder.replan(sorted(stale))
    encoder.record_rates(encoder.write_all(encoder.plan.tables), stale)
    return _planned(encoder.plan)


def _still_suits(encoder: PlanSearch, stream: int, sinks: Mapping[int, Sink]) -> bool:
    """Long reads differ in quality, so their rate says little. A guide stays if new tables would hardly help it."""
    own = encoder.retrained(stream, sinks[stream])
    return own is not None and 100 * len(sinks[stream].data) < (100 + _LEAST_GAIN) * len(own.data)


def follow(load: Load, split: Split, plan: Sealed[Plan], announce: bool, is_early: bool) -> list[Encoded]:
    encoder = PlanSearch(split(batch := load()), plan.open())
    sinks = encoder.write_all(encoder.plan.tables)
    for stream, excess in encoder.drifted(sinks, *_BETWEEN_REVIEWS).items():
        sinks[stream] = encoder.mended(stream, sinks[stream], excess, is_early)
    return _chunks(encoder, sinks, batch, announce)


def _join(chunk: ChunkStreams, sinks: Mapping[int, Sink], batch: Batch, shared: bytes = b"") -> Encoded:
    payload = join_streams(chunk.catalog, sinks)
    sizes: Counter[str] = Counter()
    for stream, sink in sinks.items():
        sizes[chunk.catalog.spec(stream).field] += len(sink.data)
    sizes["(directories)"] = len(payload.data) - sizes.total()
    needs = (chunk_id(shared),) * payload.uses_shared
    return Encoded(bytes(payload.data), batch, needs, sizes, features=frozenset(payload.features))


def _chunks(encoder: PlanSearch, sinks: Mapping[int, Sink], batch: Batch, announce: bool) -> list[Encoded]:
    """Return the record chunk; with `announce`, after the shared chunk of the plan's tables."""
    shared = join_tables(list(encoder.plan.tables))
    records = _join(encoder.chunk, sinks, batch, shared)
    announce = announce and bool(encoder.plan.tables)
    return [Encoded(shared, None, (), {"(shared tables)": len(shared)}), records] if announce else [records]


def encode_alone(batch: Batch, chunk: ChunkStreams, effort: Effort, fixed: Mapping[int, Model]) -> Encoded:
    """Return a chunk that shares no tables."""
    encoder = PlanSearch(chunk, Plan(effort.unshared(), chunk.catalog.domain, fixed=fixed))
    encoder.replan(encoder.streams)
    return _join(chunk, encoder.write_all({}), batch)
