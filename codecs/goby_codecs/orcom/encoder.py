"""Encodes a file's reads in two passes, with the reads on disk in between."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.mixing.block import encode_block
from goby_codecs.dna.mixing.settings import PRESETS
from goby_codecs.orcom import merging, signatures, streams
from goby_codecs.orcom.consensus import Consensus, Reads, fits_in_pool
from goby_codecs.orcom.overlaps import Overlaps, Parameters
from goby_codecs.orcom.packed import PackedBases
from goby_codecs.orcom.placing import UNPLACED
from goby_codecs.orcom.streams import BASES, PIECE_BASES, SIDES
from goby_codecs.orcom.temporary import SmallSpool, release, require_room
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import READS, catalog_for
from goby_codecs.streams.schedule import PlanSchedule
from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds, numbers_within
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.columns.strings import concatenate, gather, interleave
from goby_py.columns.strings import take as take_texts
from goby_py.container.framing import chunk_id
from goby_py.engine.sorting import Keyed, sorted_chunks
from goby_py.engine.spool import SpooledBatch
from goby_py.kernels.arrays import Int64s
from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import publishing
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

_Places = Callable[[Int64s], Int64s]
"""Given the lengths of a chunk's reads and then of their mates, it gives their places."""
_Placed = tuple[Load, _Places]

_HARD_KEYS = 1 << 62
"""Reordered, the placed reads come first, by position. The hard ones follow, bin by bin."""
_MOST_MODELLED_CONSENSUS = 1 << 25
_MODELS_IN_MEMORY = 8
_LEAST_SORT = 64 << 20
"""With less memory than this the sort would give chunks so small that they code poorly."""
_FASTQ_MARKS = 6
_CARRIER = "layout"
"""While reads are sorted, each one's places stand before its value in this field."""
_CARRIED = 8 * len(BASES)


class _Spooled(NamedTuple):
    records: SpooledBatch
    reads: Reads
    fastq_bytes: int


class OrcomEncoder(Encoder):
    def __init__(
        self, codec: Codec, context: Context, parameters: Parameters, *, grows_consensus: bool, reorders: bool
    ) -> None:
        super().__init__(codec, context)
        self._spool = SmallSpool(context.resources.tmp_dir)
        self._spooled: list[Future[_Spooled]] = []
        self._modelling = threading.Semaphore(_MODELS_IN_MEMORY // 2)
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
        yield partial(self._spool_batch, load, self._spooled[-1], len(self._spooled) == 1 and not last)
        if last:
            yield from self._encode_all([future.result() for future in self._spooled])

    def _spool_batch(self, load: Load, future: Future[_Spooled], checks_room: bool) -> list[Encoded]:
        spooled = publishing(future, partial(self._put, load), lambda result: result)
        if checks_room and (whole := self.context.resources.input_bytes):
            self._check_room(spooled, whole)
        return []

    def _put(self, load: Load) -> _Spooled:
        batch = load()
        records, lengths = self._spool.put(batch), _lengths(batch)
        parts = {key: part for key, part in records.parts.items() if key[0] in BASES}
        bases = replace(records, parts=parts, paths=tuple(path for path in records.paths if path in BASES))
        reads = Reads(partial(_both_sides, bases), lengths)
        size = batch.size + _FASTQ_MARKS * reads.count + reads.bases * ("qualities" not in batch.columns)
        return _Spooled(records, reads, size)

    def _check_room(self, first: _Spooled, whole: int) -> None:
        """Take the whole input to be like its first chunk."""
        resources, chunks = self.context.resources, whole // max(first.fastq_bytes, 1)
        size = sum(part.end - part.start for part in first.records.parts.values())
        reads, bases = chunks * first.reads.count, chunks * first.reads.bases
        bins = merging.most_bytes(reads, bases) * (self._grows_consensus and not fits_in_pool(reads, bases, resources))
        require_room(max(min(chunks * size + bins, whole // 2), chunks * size) - self._spool.size, resources)

    def _encode_all(self, spooled: list[_Spooled]) -> Iterator[Job[list[Encoded]]]:
        resources, disk = self.context.resources, sum(chunk.fastq_bytes for chunk in spooled) // 2
        consensus = Consensus([chunk.reads for chunk in spooled], self._spool, disk, resources)
        if self._grows_consensus:
            consensus.build()
        ids: list[Future[int]] = []
        for start in range(0, len(consensus.bases), PIECE_BASES):
            ids.append(Future())
            piece = partial(self._encode_piece, consensus.bases, start)
            yield partial(publishing, ids[-1], piece, lambda chunks: chunk_id(chunks[0].payload))

        chunks = self._reordered(spooled) if self._reorders else ((own.records, own.reads.places) for own in spooled)
        for (load, places), last in _with_last(chunks):
            job = self._schedule.job(load, partial(self._split, consensus.bases, places), last)
            yield partial(_with_consensus_ids, job, ids)

    def _encode_piece(self, bases: PackedBases, start: int) -> list[Encoded]:
        level = {"fast": 0, "default": 2 * (len(bases) <= _MOST_MODELLED_CONSENSUS), "max": 3}[self.codec.profile]
        with self._modelling:
            codes = bases.between(start, min(start + PIECE_BASES, len(bases)))
            block = encode_block(codes, PRESETS.get(level), self.context.resources.memory // _MODELS_IN_MEMORY)
        payload = streams.consensus_payload(codes, block)
        return [Encoded(payload, None, (), {"(consensus)": len(payload)})]

    def _signed(self, reads: Texts) -> signatures.Signed:
        return signatures.sign(reads, self._parameters.signature, self._parameters.skip)

    def _reordered(self, spooled: list[_Spooled]) -> Iterator[_Placed]:
        resources, most = self.context.resources, max(chunk.records.records for chunk in spooled)
        bounds = Bounds(most, 2 * kinds.READS.chunk_bytes, numbers_within(resources.memory))
        keyed = (partial(self._keyed, chunk) for chunk in spooled)
        chunks = sorted_chunks(
            keyed, bounds, self._spool, replace(resources, memory=max(resources.memory, _LEAST_SORT))
        )
        first, ahead = 0, min(max(resources.memory // (16 * bounds.bytes), 1), resources.pipeline.threads)
        for batch, places in resources.pipeline.run((partial(self._finished, load) for load in chunks), ahead):
            numbers = Column(np.arange(first, first := first + batch.count, dtype=np.uint64))
            yield already_loaded(batch.replacing({"query_index": numbers})), partial(_known, places)

    def _keyed(self, chunk: _Spooled) -> Keyed:
        """The sorted runs take the place on disk of the chunks that they are made from."""
        batch = chunk.records()
        reads, both = Texts.of(batch["bases"]), chunk.reads.places(_lengths(batch)).reshape(len(BASES), -1)
        release(chunk.records.parts.values())
        chunk.reads.forget()
        keys, hard = np.where(both[0] < 0, -both[0] - reads.lengths, both[0]), np.flatnonzero(both[0] == UNPLACED)
        keys[hard] = _HARD_KEYS + signatures.bin_keys(self._signed(take_texts(reads, hard)), self._parameters.signature)
        return _carrying(batch.replacing({"query_index": None}), both), keys

    def _finished(self, load: Load) -> tuple[Batch, Int64s]:
        """Sort a chunk's hard reads into the order that `Overlaps` codes them in. Return it with its places."""
        batch, both = _carried(load())
        reads, rows = Texts.of(batch["bases"]), np.arange(batch.count)
        hard = np.flatnonzero((both[0] == UNPLACED) & (reads.lengths > 0))
        if len(hard):
            rows[hard] = hard[signatures.bin_order(self._signed(take_texts(reads, hard)))]
            batch = take(batch, rows)
        return batch, both[:, rows].reshape(-1)

    def _split(self, bases: PackedBases, places: _Places, batch: Batch) -> ChunkStreams:
        chunk = catalog_for(self.context.schema, READS).streams_of(batch, self.context)
        chunk.remember(streams.consensus_of, bases)
        for side, own in enumerate(places(_lengths(batch)).reshape(len(BASES), -1)):
            streams.put_reads(chunk, side, Texts.of(batch[BASES[side]]), own)
        return chunk


def _lengths(batch: Batch) -> Int64s:
    return np.concatenate([Texts.of(batch[path]).lengths for path in BASES])


def _both_sides(load: Load) -> Texts:
    batch = load()
    return concatenate(*(Texts.of(batch[path]) for path in BASES))


def _known(places: Int64s, _: Int64s) -> Int64s:
    return places


def _carrying(batch: Batch, places: Int64s) -> Batch:
    column, rows = batch[_CARRIER], np.arange(batch.count)
    added = Texts(_CARRIED * np.arange(batch.count + 1), np.ascontiguousarray(places.T).view(np.uint8).reshape(-1))
    joined = interleave(2 * batch.count, [(2 * rows, added), (2 * rows + 1, Texts.of(column))])
    return batch.replacing({_CARRIER: replace(column, values=joined.data, bounds=joined.bounds[::2].copy())})


def _carried(batch: Batch) -> tuple[Batch, Int64s]:
    """Undo `_carrying`."""
    texts = Texts.of(column := batch[_CARRIER])
    places = gather(texts.data, texts.bounds[:-1], np.full(batch.count, _CARRIED)).data.view(np.int64)
    own = gather(texts.data, texts.bounds[:-1] + _CARRIED, texts.lengths - _CARRIED)
    is_used = column.present is None or column.present.any()
    restored = replace(column, values=own.data, bounds=own.bounds) if is_used else None
    return batch.replacing({_CARRIER: restored}), places.reshape(-1, len(BASES)).T


def _with_last(items: Iterable[_Placed]) -> Iterator[tuple[_Placed, bool]]:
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
