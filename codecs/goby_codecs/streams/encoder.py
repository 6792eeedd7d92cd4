"""Encodes a file's chunks under a plan that is reviewed now and then.

Which plan a chunk gets depends on its number alone, so the output is the same on any number of threads.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.base import Model
from goby_codecs.planning.effort import EFFORTS, Effort
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import ALIGNMENTS
from goby_codecs.streams.payload import join_streams, join_tables
from goby_codecs.streams.plan import Plan
from goby_codecs.streams.plan_search import PlanSearch
from goby_py.columns.batch import Batch
from goby_py.container.framing import chunk_id
from goby_py.parallel.pipeline import Job, publishing
from goby_py.plugins.codec import Encoded

REVIEW_PERIOD = 16
# A reviewed plan takes over this many chunks later, so that no thread has to wait for it.
REVIEW_DELAY = 8

# How far a stream may stray from the plan's rate: percent of the stream, percent of the chunk.
_AT_REVIEW = (3, 1)
_BETWEEN_REVIEWS = (25, 3)


class Prepared(NamedTuple):
    batch: Batch
    chunk: ChunkStreams


class PlanSchedule:
    """Turns each chunk's streams into a job."""

    def __init__(self, profile: str, finds_templates: bool, fixed: Mapping[int, Model] | None = None) -> None:
        """`fixed` has the models that are not to be searched for."""
        self._effort = EFFORTS[profile]
        self._finds_templates = finds_templates
        self._fixed = fixed or {}
        self._chunks = 0
        self._current: Future[Plan] = Future()
        self._latest = self._current

    def job(self, prepare: Callable[[], Prepared], last: bool) -> Job[list[Encoded]]:
        number, self._chunks = self._chunks, self._chunks + 1
        if number % REVIEW_PERIOD == REVIEW_DELAY:
            self._current = self._latest
        if number == 0:
            planning = partial(self._first, prepare, self._effort.for_only_chunk() if last else self._effort)
        elif number % REVIEW_PERIOD or last:
            return partial(_follow, prepare, self._current)
        else:
            planning = partial(_review, prepare, self._latest)
            self._latest = Future()
        published = partial(publishing, self._latest, planning, lambda result: result[0])
        return lambda: published()[1]

    def _first(self, prepare: Callable[[], Prepared], effort: Effort) -> tuple[Plan, list[Encoded]]:
        prepared = prepare()
        if effort.sharing_chunks == 1 and "variations" in prepared.batch.columns:
            effort = effort.for_few_bytes()
        elif effort.sharing_chunks > 1 and prepared.chunk.catalog.domain == ALIGNMENTS:
            effort = effort.for_regions()
        encoder = PlanSearch(prepared.chunk, Plan(effort, prepared.chunk.catalog.domain, fixed=self._fixed))
        encoder.replan(encoder.streams, self._finds_templates)
        sinks = encoder.write_all(encoder.plan.tables if effort.sharing_chunks > 1 else {})
        encoder.record_rates(sinks, sinks)
        return encoder.plan, _chunks(encoder, sinks, prepared, announce=effort.sharing_chunks > 1)


def _review(prepare: Callable[[], Prepared], previous: Future[Plan]) -> tuple[Plan, list[Encoded]]:
    prepared = prepare()
    encoder = PlanSearch(prepared.chunk, before := previous.result())
    sinks = encoder.write_all(encoder.plan.tables)
    stale = {*encoder.drifted(sinks, *_AT_REVIEW), *(stream for stream, sink in sinks.items() if sink.unplanned)}
    if stale:
        encoder.replan(sorted(stale))
        sinks = encoder.write_all(encoder.plan.tables)
        encoder.record_rates(sinks, stale)
    return encoder.plan, _chunks(encoder, sinks, prepared, announce=list(encoder.plan.tables) != list(before.tables))


def _follow(prepare: Callable[[], Prepared], plan: Future[Plan]) -> list[Encoded]:
    prepared = prepare()
    encoder = PlanSearch(prepared.chunk, plan.result())
    sinks = encoder.write_all(encoder.plan.tables)
    for stream in encoder.drifted(sinks, *_BETWEEN_REVIEWS):
        own = encoder.write(stream, encoder.search(stream, encoder.plan.effort.unshared()).model, {})
        sinks[stream] = min(sinks[stream], own, key=lambda sink: len(sink.data))
    return _chunks(encoder, sinks, prepared, announce=False)


def _join(chunk: ChunkStreams, sinks: Mapping[int, Sink], batch: Batch, shared: bytes = b"") -> Encoded:
    payload = join_streams(chunk.catalog, sinks)
    sizes: Counter[str] = Counter()
    for stream, sink in sinks.items():
        sizes[chunk.catalog.spec(stream).field] += len(sink.data)
    sizes["(directories)"] = len(payload.data) - sizes.total()
    needs = (chunk_id(shared),) * payload.uses_shared
    return Encoded(bytes(payload.data), batch, needs, sizes, features=frozenset(payload.features))


def _chunks(encoder: PlanSearch, sinks: Mapping[int, Sink], prepared: Prepared, announce: bool) -> list[Encoded]:
    """Return the record chunk; with `announce`, after the shared chunk of the plan's tables."""
    shared = join_tables(list(encoder.plan.tables))
    records = _join(encoder.chunk, sinks, prepared.batch, shared)
    announce = announce and bool(encoder.plan.tables)
    return [Encoded(shared, None, (), {"(shared tables)": len(shared)}), records] if announce else [records]


def encode_alone(batch: Batch, chunk: ChunkStreams, effort: Effort, fixed: Mapping[int, Model]) -> Encoded:
    """Return a chunk that shares no tables."""
    encoder = PlanSearch(chunk, Plan(effort.unshared(), chunk.catalog.domain, fixed=fixed))
    encoder.replan(encoder.streams)
    return _join(chunk, encoder.write_all({}), batch)
