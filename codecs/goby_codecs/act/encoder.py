"""Encodes a file's chunks under a plan that is reviewed now and then.

Which plan a chunk gets depends on its number alone, so the output is the same on any number of threads.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING

from goby_codecs.act.payload import join_streams, join_tables
from goby_codecs.act.plan import FrameEncoder, Plan
from goby_codecs.models.serial import Sink
from goby_codecs.planning.effort import EFFORTS, Effort
from goby_py.batch import Batch
from goby_py.codec import Context, Encoded, Encoder
from goby_py.container.framing import chunk_id
from goby_py.pipeline import Job

if TYPE_CHECKING:
    from goby_codecs.act.codec import ActCodec

REVIEW_PERIOD = 16
# A reviewed plan takes over this many chunks later, so that no thread has to wait for it.
REVIEW_DELAY = 8

# How far a stream may stray from the plan's rate: percent of the stream, percent of the chunk.
_AT_REVIEW = (3, 1)
_BETWEEN_REVIEWS = (25, 3)


class ActEncoder(Encoder):
    codec: "ActCodec"

    def __init__(self, codec: "ActCodec", context: Context) -> None:
        super().__init__(codec, context)
        self._chunks = 0
        self._current: Future[Plan] = Future()
        self._latest = self._current

    def add(self, load: Callable[[], Batch], last: bool) -> Iterable[Job[list[Encoded]]]:
        number, self._chunks = self._chunks, self._chunks + 1
        effort = EFFORTS[self.codec.profile]
        if number == 0:
            first = partial(self.first, load, effort.for_only_chunk() if last else effort)
            return [partial(_publishing, first, self._latest)]
        if number % REVIEW_PERIOD == REVIEW_DELAY:
            self._current = self._latest
        if number % REVIEW_PERIOD or last:
            return [partial(self._follow, load, self._current)]
        previous, self._latest = self._latest, Future()
        return [partial(_publishing, partial(self._review, load, previous), self._latest)]

    def first(self, load: Callable[[], Batch], effort: Effort) -> tuple[Plan, list[Encoded]]:
        batch = load()
        encoder = FrameEncoder(self.codec.frame_of(batch, self.context), Plan(effort))
        encoder.replan(encoder.streams, self.codec.settings.get("templates") != "off")
        sinks = encoder.write_all(encoder.plan.tables if effort.sharers > 1 else {})
        encoder.note_rates(sinks, sinks)
        return encoder.plan, _chunks(encoder, sinks, batch, announce=effort.sharers > 1)

    def _review(self, load: Callable[[], Batch], previous: Future[Plan]) -> tuple[Plan, list[Encoded]]:
        batch = load()
        encoder = FrameEncoder(self.codec.frame_of(batch, self.context), before := previous.result())
        sinks = encoder.write_all(encoder.plan.tables)
        stale = {
            *encoder.strayed(sinks, *_AT_REVIEW),
            *(stream for stream, sink in sinks.items() if sink.improvised),
        }
        if stale:
            encoder.replan(sorted(stale))
            sinks = encoder.write_all(encoder.plan.tables)
            encoder.note_rates(sinks, stale)
        return encoder.plan, _chunks(encoder, sinks, batch, announce=list(encoder.plan.tables) != list(before.tables))

    def _follow(self, load: Callable[[], Batch], plan: Future[Plan]) -> list[Encoded]:
        batch = load()
        encoder = FrameEncoder(self.codec.frame_of(batch, self.context), plan.result())
        sinks = encoder.write_all(encoder.plan.tables)
        for stream in encoder.strayed(sinks, *_BETWEEN_REVIEWS):
            own = encoder.write(stream, encoder.search(stream, encoder.plan.effort.unshared()).model, {})
            sinks[stream] = min(sinks[stream], own, key=lambda sink: len(sink.data))
        return _chunks(encoder, sinks, batch, announce=False)


def _publishing(job: Callable[[], tuple[Plan, list[Encoded]]], future: Future[Plan]) -> list[Encoded]:
    """Run a job that other jobs wait for. They must hear of a failure too."""
    try:
        plan, chunks = job()
    except BaseException as error:
        future.set_exception(error)
        raise
    future.set_result(plan)
    return chunks


def _chunks(encoder: FrameEncoder, sinks: Mapping[int, Sink], batch: Batch, announce: bool) -> list[Encoded]:
    """Return the record chunk; with `announce`, after the shared chunk of the plan's tables."""
    catalog, shared = encoder.frame.catalog, join_tables(list(encoder.plan.tables))
    payload = join_streams(catalog, sinks)
    sizes: Counter[str] = Counter()
    for stream, sink in sinks.items():
        sizes[catalog.spec(stream).field] += len(sink.data)
    sizes["(directories)"] = len(payload.data) - sizes.total()
    records = Encoded(bytes(payload.data), batch, (chunk_id(shared),) * payload.uses_shared, sizes)
    return [Encoded(shared, None, (), {"(shared tables)": len(shared)}), records] if announce and shared else [records]
