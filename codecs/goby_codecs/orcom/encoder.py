"""Encodes a file's reads in two passes, with the reads on disk in between."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from functools import partial

import numpy as np

from goby_codecs.dna.codes import inner
from goby_codecs.dna.mixing.block import encode_block
from goby_codecs.dna.mixing.settings import PRESETS
from goby_codecs.orcom import signatures, streams
from goby_codecs.orcom.consensus import UNPLACED, Consensus
from goby_codecs.orcom.overlaps import Overlaps, Parameters
from goby_codecs.orcom.streams import BASES, PIECE_BASES, SIDES
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import READS, catalog_for
from goby_codecs.streams.schedule import PlanSchedule
from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds, numbers_within
from goby_py.columns.column import Column
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.columns.strings import concatenate
from goby_py.columns.strings import take as take_texts
from goby_py.container.framing import chunk_id
from goby_py.engine.sorting import Keyed, sorted_chunks
from goby_py.engine.spool import Spool
from goby_py.kernels.arrays import Bytes
from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import publishing
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

_HARD_KEYS = 1 << 62
"""Reordered, the placed reads come first, by position. The hard ones follow, bin by bin."""
_MOST_MODELLED_CONSENSUS = 1 << 25


class OrcomEncoder(Encoder):
    def __init__(
        self, codec: Codec, context: Context, parameters: Parameters, *, grows_consensus: bool, reorders: bool
    ) -> None:
        super().__init__(codec, context)
        self._spool = Spool(context.resources.tmp_dir)
        self._spooled: list[Future[tuple[Load, int, int]]] = []
        self._parameters = parameters
        self._grows_consensus = grows_consensus
        self._reorders = reorders
        overlaps = Overlaps(self._parameters, EFFORTS[codec.profile].for_bulk())
        sides = SIDES if not grows_consensus else SIDES[:1] if reorders else []
        self._schedule = PlanSchedule(
            context.resources.pipeline,
            codec.profile,
            finds_templates=False,
            fixed={ids.hard_bases: overlaps for ids in sides},
        )

    def close(self) -> None:
        self._spool.close()

    def add(self, load: Load, last: bool) -> Iterator[Job[list[Encoded]]]:
        self._spooled.append(Future())
        yield partial(self._spool_batch, load, self._spooled[-1])
        if last:
            yield from self._encode_all()

    def _spool_batch(self, load: Load, future: Future[tuple[Load, int, int]]) -> list[Encoded]:
        publishing(future, partial(self._put, load), lambda result: result)
        return []

    def _put(self, load: Load) -> tuple[Load, int, int]:
        batch = load()
        return self._spool.put(batch), batch.count, len(Texts.of(batch["bases"]).data)

    def _encode_all(self) -> Iterator[Job[list[Encoded]]]:
        loaders, counts, bases = zip(*(future.result() for future in self._spooled), strict=True)
        resources = self.context.resources
        consensus = Consensus(sum(bases) // sum(counts), resources)
        if self._grows_consensus:
            consensus.build([partial(_both_sides, load) for load in loaders])
        ids: list[Future[int]] = []
        codes = inner(consensus.text)
        for start in range(0, len(codes), PIECE_BASES):
            ids.append(Future())
            job = partial(self._encode_piece, codes[start : start + PIECE_BASES], len(codes))
            yield partial(publishing, ids[-1], job, lambda chunks: chunk_id(chunks[0].payload))

        chunks: Iterable[Load] = loaders
        if self._reorders:
            keyed = (partial(self._keyed, load, consensus) for load in loaders)
            bounds = Bounds(max(counts), 2 * kinds.READS.chunk_bytes, numbers_within(resources.memory))
            chunks = sorted_chunks(keyed, bounds, self._spool, resources)
        first = 0
        for load, last in _with_last(chunks):
            if self._reorders:
                batch = load()
                load, first = partial(self._renumbered, batch, first, consensus), first + batch.count
            yield partial(_with_consensus_ids, self._schedule.job(load, partial(self._split, consensus), last), ids)

    def _encode_piece(self, codes: Bytes, total: int) -> list[Encoded]:
        level = {"fast": 0, "default": 2 * (total <= _MOST_MODELLED_CONSENSUS), "max": 3}[self.codec.profile]
        payload = streams.consensus_payload(
            codes, encode_block(codes, PRESETS.get(level), self.context.resources.memory // 8)
        )
        return [Encoded(payload, None, (), {"(consensus)": len(payload)})]

    def _signed(self, reads: Texts) -> signatures.Signed:
        return signatures.sign(reads, self._parameters.signature, self._parameters.skip)

    def _keyed(self, load: Load, consensus: Consensus) -> Keyed:
        batch = load()
        reads = Texts.of(batch["bases"])
        places = consensus.place(reads)
        keys, hard = np.where(places < 0, -places - reads.lengths, places), np.flatnonzero(places == UNPLACED)
        keys[hard] = _HARD_KEYS + signatures.bin_keys(self._signed(take_texts(reads, hard)), self._parameters.signature)
        return batch, keys

    def _renumbered(self, batch: Batch, first: int, consensus: Consensus) -> Batch:
        """Sort a chunk's hard reads into the order that `Overlaps` codes them in, and renumber all its reads."""
        reads = Texts.of(batch["bases"])
        rows = np.arange(batch.count)
        hard = np.flatnonzero((consensus.place(reads) == UNPLACED) & (reads.lengths > 0))
        if len(hard):
            rows[hard] = hard[signatures.bin_order(self._signed(take_texts(reads, hard)))]
            batch = take(batch, rows)
        return batch.replacing({"query_index": Column(np.arange(first, first + batch.count, dtype=np.uint64))})

    def _split(self, consensus: Consensus, batch: Batch) -> ChunkStreams:
        chunk = catalog_for(self.context.schema, READS).streams_of(batch, self.context)
        chunk.remember(streams.consensus_text, consensus.text)
        for side, path in enumerate(BASES):
            reads = Texts.of(batch[path])
            streams.put_reads(chunk, side, reads, consensus.place(reads))
        return chunk


def _both_sides(load: Load) -> Texts:
    batch = load()
    return concatenate(*(Texts.of(batch[path]) for path in BASES))


def _with_last(items: Iterable[Load]) -> Iterator[tuple[Load, bool]]:
    rest = iter(items)
    current = next(rest, None)
    while current is not None:
        following = next(rest, None)
        yield current, following is None
        current = following


def _with_consensus_ids(job: Job[list[Encoded]], ids: list[Future[int]]) -> list[Encoded]:
    """Wait for the ids of the consensus's chunks only after coding this one, so that they are coded in parallel."""
    *shared, records = job()
    return [*shared, records._replace(needs=(*(future.result() for future in ids), *records.needs))]
