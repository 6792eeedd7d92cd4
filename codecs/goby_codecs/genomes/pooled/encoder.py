"""Encodes genomes as scripts. Chunks are matched side by side, each against what was kept when it started."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.mixing.settings import Settings, parse_models
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.genomes.pooled.drafting import draft, separate
from goby_codecs.genomes.pooled.history import History, Indexing, Offer, known
from goby_codecs.genomes.pooled.literals import write_literals
from goby_codecs.genomes.pooled.parse import OWN, Rules, parse
from goby_codecs.genomes.pooled.pool import Snapshot
from goby_codecs.genomes.pooled.script import LITERALS, POSITION_BITS, write_script
from goby_codecs.genomes.pooled.sketches import LEAST_RARITY, Sketch, write_sketches
from goby_codecs.genomes.pooled.sources import SCRIPT
from goby_codecs.genomes.pooled.streams import put_bases
from goby_codecs.genomes.streams import AS_IT_IS
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.domains import COLLECTION, catalog_for
from goby_codecs.streams.encoder import encode_alone
from goby_py import kinds, limits
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.selection import concatenate
from goby_py.columns.strings import gather
from goby_py.container.framing import chunk_id
from goby_py.kernels.arrays import Int64s
from goby_py.kinds.genome import COLLECTIONS
from goby_py.parallel.jobs import Job
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

# Empirical, and not part of the format.
_JOB_BYTES = 192 << 20
"""A chunk is under way for each time that the memory has this much: four times what matching it takes."""
_MOST_AT_ONCE = 64
_RAMP = 4
"""One more chunk is under way after this many, since the first are the likeliest to help the next."""
_DENSER = 2
"""How much less rare than the pool's the seeds of a chunk's own repeats may be."""
_SKETCHES_TO_A_CHUNK = 1024
_MOST_LIGHTLY_MODELLED = 1 << 18
_LIGHT_MODELS = Settings(parse_models("3i"))
"""For a first chunk with few literals, which are then much of the archive and yet quick to decode."""
_OPENING = {"fast": 8, "default": 8, "max": 0}
_REPEAT_SPACING = {"fast": 512, "default": 192, "max": 0}


class Matching(NamedTuple):
    indexing: Indexing
    base_models: Settings | None
    """For the literals. None leaves them quick to decode."""
    is_greedy: bool


class CollectionEncoder(Encoder):
    def __init__(
        self, codec: Codec, context: Context, matching: Matching, share: Callable[[Batch, int], None] | None = None
    ) -> None:
        """`share` is given each base chunk and its id, for an encoder that takes turns with this one."""
        super().__init__(codec, context)
        self.history = History(context, matching.indexing)
        self._matching, self._share = matching, share
        self._at_once = min(max(context.resources.memory // _JOB_BYTES, 1), _MOST_AT_ONCE)
        self._model_bytes = context.resources.memory // 4 // self._at_once
        self.ahead = self._at_once
        self._held: list[Batch] = []
        self._held_size = self._held_count = 0
        self._waiting: list[Batch] = []
        self._running: deque[Job[tuple[Encoded, Offer]]] = deque()
        self._ids = {earlier.id for earlier in context.earlier}
        self._is_started = False
        self._sample, self._chunks, self._sample_starts = -1, 0, dict.fromkeys(self.history.pools, OWN)

    def start(self) -> None:
        """Take in what there is to build on."""
        if not self._is_started:
            self._is_started = True
            self.history.take_references(self._at_once)
            self.history.take_earlier(self._at_once)

    def add(self, load: Callable[[], Batch], last: bool) -> Iterator[Job[list[Encoded]]]:
        self.start()
        batch = load()
        if self._held and not self._may_share(batch):
            yield from self._release()
        self._held.append(batch)
        self._held_size, self._held_count = self._held_size + batch.size, self._held_count + batch.count
        if last:
            yield from self.flush()
        yield from self.store_sketches(1 if last else _SKETCHES_TO_A_CHUNK)

    def flush(self) -> Iterator[Job[list[Encoded]]]:
        if self._held:
            yield from self._release()
        yield from self._start_waiting()
        yield from self._finish(0)

    def store_sketches(self, fewest: int) -> Iterator[Job[list[Encoded]]]:
        if due := self.history.sketches_to_store(fewest):
            yield partial(_stored, due)

    def close(self) -> None:
        self.history.close()

    def _may_share(self, batch: Batch) -> bool:
        """Small samples share a chunk."""
        is_next = (batch.numbers("sample")[:1] > self._held[-1].numbers("sample").max(initial=0)).any()
        fits = self._held_size + batch.size <= kinds.GENOME.chunk_bytes
        return bool(is_next) and fits and self._held_count + batch.count <= limits.CHUNK_RECORDS

    def _release(self) -> Iterator[Job[list[Encoded]]]:
        """The chunks of an append wait for each other, so that what they build on is decoded side by side."""
        self._waiting.append(concatenate(self._held))
        self._held, self._held_size, self._held_count = [], 0, 0
        if not self.history.may_recall or len(self._waiting) >= self._at_once:
            yield from self._start_waiting()

    def _start_waiting(self) -> Iterator[Job[list[Encoded]]]:
        batches, self._waiting = self._waiting, []
        if batches and self.history.may_recall:
            jobs = (partial(self._rare_keys, batch) for batch in batches)
            keys, sizes = zip(*self.context.resources.pipeline.run(jobs, self._at_once), strict=True)
            if self.history.recall(np.concatenate(keys), sum(sizes), self._at_once):
                self._start_sample()  # What was recalled is not this sample's own.
        for batch in batches:
            yield from self._start(batch)

    def _rare_keys(self, batch: Batch) -> tuple[Int64s, int]:
        separated = separate(Texts.of(batch["bases"]).data)
        return self.history.seeds_of(separated.text, separated.unit, LEAST_RARITY).keys, separated.text.size

    def _start_sample(self) -> None:
        if self.codec.profile != "max":
            self._sample_starts = {unit: pool.size for unit, pool in self.history.pools.items()}

    def _start(self, batch: Batch) -> Iterator[Job[list[Encoded]]]:
        pools = self.history.pools
        if (sample := int(batch.numbers("sample").max(initial=0))) != self._sample:
            yield from self._finish(0)
            self._sample = sample
            self._start_sample()
        # What a chunk is matched against depends on its number and the memory alone, never on the threads.
        yield from self._finish(min(self._chunks // _RAMP, self._at_once - 1))
        self._chunks += 1
        snapshots = {unit: pool.snapshot() for unit, pool in pools.items()}
        self._running.append(
            self.context.resources.pipeline.later(partial(self._encode, batch, snapshots, self._sample_starts))
        )

    def _finish(self, left: int) -> Iterator[Job[list[Encoded]]]:
        while len(self._running) > left:
            encoded, offer = self._running.popleft()()
            # A need names the last chunk with that payload, so no two base chunks may have the same.
            id = chunk_id(encoded.payload)
            if is_base := id not in self._ids and self.history.take(offer, known(id)):
                self._ids.add(id)
                if self._share is not None and encoded.batch is not None:
                    self._share(encoded.batch, id)
            yield partial(list, [encoded._replace(is_base=is_base)])

    def _encode(
        self, batch: Batch, snapshots: dict[int, Snapshot], own_sample: dict[int, int]
    ) -> tuple[Encoded, Offer]:
        history, profile = self.history, self.codec.profile
        separated = separate(Texts.of(batch["bases"]).data)
        text, unit, snapshot = separated.text, separated.unit, snapshots[separated.unit]
        found = history.seeds_of(text, unit, snapshot.table.rarity - _DENSER)
        spacing = _REPEAT_SPACING[profile]
        rules = Rules(
            history.pools[unit].k, unit, _OPENING[profile], own_sample[unit], spacing, self._matching.is_greedy
        )
        matches = parse(snapshot, text, separated.blanks, found, rules)
        script, needs = draft(separated, matches, snapshot.excerpts, history.references)
        is_literal, sink = script.places >> POSITION_BITS == LITERALS, Sink()
        literals = gather(separated.symbols, script.starts[:-1][is_literal], np.diff(script.starts)[is_literal]).data
        write_script(sink, script)
        script_size = len(sink.data)
        is_light = profile != "fast" and not len(snapshot.excerpts.starts) and len(literals) <= _MOST_LIGHTLY_MODELLED
        models = self._matching.base_models or (
            _LIGHT_MODELS if is_light and "level" not in self.codec.settings else None
        )
        write_literals(sink, literals, unit > 1, models, self._model_bytes)

        chunk = catalog_for(self.context.schema, COLLECTION).streams_of(batch, self.context)
        put_bases(chunk, separated.others, separated.longest_blank, bytes(sink.data))
        encoded = encode_alone(batch, chunk, EFFORTS[profile].for_bulk(), {SCRIPT: AS_IT_IS})
        sizes = {**(encoded.field_sizes or {}), "bases (literals)": len(sink.data) - script_size}
        sizes["bases (copies)"] -= sizes["bases (literals)"]
        ids: list[Future[int]] = [history.ids[source - history.references] for source in needs]
        encoded = encoded._replace(
            needs=tuple(id.result() for id in ids), field_sizes=sizes, features=encoded.features | {COLLECTIONS}
        )
        return encoded, history.offer(text, unit, found, script, snapshot.table.rarity)


def _stored(sketches: list[tuple[Future[int], Sketch]]) -> list[Encoded]:
    payload = write_sketches((id.result(), sketch) for id, sketch in sketches)
    return [Encoded(payload, None, field_sizes={"bases (sketches)": len(payload)})]
