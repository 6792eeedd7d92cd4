"""Encodes genomes as scripts. Chunks are matched side by side, each against what was kept when it started."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.mixing.settings import Settings
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.genomes.pooled.drafting import draft, separate
from goby_codecs.genomes.pooled.history import History, Indexing, Offer, known
from goby_codecs.genomes.pooled.literals import write_literals
from goby_codecs.genomes.pooled.parse import OWN, Rules, parse
from goby_codecs.genomes.pooled.pool import Snapshot
from goby_codecs.genomes.pooled.script import LITERALS, POSITION_BITS, write_script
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
_OPENING = {"fast": 8, "default": 8, "max": 0}
_REPEAT_SPACING = {"fast": 512, "default": 192, "max": 0}


class Matching(NamedTuple):
    indexing: Indexing
    base_models: Settings | None
    """For the literals. None leaves them quick to decode."""
    is_greedy: bool


class CollectionEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context, matching: Matching) -> None:
        super().__init__(codec, context)
        self.history = History(context, matching.indexing)
        self._matching = matching
        self._at_once = min(max(context.resources.memory // _JOB_BYTES, 1), _MOST_AT_ONCE)
        self._model_bytes = context.resources.memory // 4 // self._at_once
        self.ahead = self._at_once
        self._held: list[Batch] = []
        self._held_size = self._held_count = 0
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
            yield from self._release()
            yield from self._finish(0)

    def close(self) -> None:
        self.history.close()

    def _may_share(self, batch: Batch) -> bool:
        """Small samples share a chunk."""
        is_next = (batch.numbers("sample")[:1] > self._held[-1].numbers("sample").max(initial=0)).any()
        fits = self._held_size + batch.size <= kinds.GENOME.chunk_bytes
        return bool(is_next) and fits and self._held_count + batch.count <= limits.CHUNK_RECORDS

    def _release(self) -> Iterator[Job[list[Encoded]]]:
        batch, self._held, self._held_size, self._held_count = concatenate(self._held), [], 0, 0
        pools = self.history.pools
        if (sample := int(batch.numbers("sample").max(initial=0))) != self._sample:
            yield from self._finish(0)
            self._sample = sample
            if self.codec.profile != "max":
                self._sample_starts = {unit: pool.size for unit, pool in pools.items()}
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
        write_literals(sink, literals, unit > 1, self._matching.base_models, self._model_bytes)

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
