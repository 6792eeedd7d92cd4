"""Encodes a file's long reads in two passes, with the records on disk in between."""

import logging
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from goby_codecs.act.alignments.streams import UNALIGNED_BASES
from goby_codecs.act.encoder import streams_of
from goby_codecs.dna.codes import LETTERS, translate
from goby_codecs.dna.mixing.block import encode_block
from goby_codecs.dna.mixing.settings import PRESETS
from goby_codecs.edits.seeds import build_index
from goby_codecs.edits.text import SPARE_BYTES, PackedText
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.long.draft import Draft
from goby_codecs.long.model import FEATURE, MOST_PIECE_BASES, Edited, IndexedConsensus, piece_payload
from goby_codecs.long.polish import polish
from goby_codecs.long.reads import PATHS, LoadReads, Reads, overlap, reads_of
from goby_codecs.models.base import TextModel, write_texts
from goby_codecs.models.strings import Spelled
from goby_codecs.orcom.temporary import SmallSpool, require_room
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.planning.number_search import DeferredNumbers
from goby_codecs.planning.string_search import DeferredStrings
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.ids import items_id
from goby_codecs.streams.schedule import PlanSchedule
from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.container.framing import chunk_id
from goby_py.engine.spool import Spool
from goby_py.parallel.jobs import Job, Portable, number_of
from goby_py.parallel.pipeline import publishing
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

_MOST_POLISHES = 3
_BASES_PER_CHANGE_WHEN_POLISHED = 16
"""A polish that changes less than this leaves too little for another."""
_MOST_MODELLED_CONSENSUS = 1 << 25
_PIECE_BASES = {0: MOST_PIECE_BASES, 2: 1 << 22, 3: 1 << 24}
"""By the level of their models. Pieces are coded side by side, and no model sees past its own."""
_MOST_PIECES_AT_ONCE = 3
_DEEP = 8
"""A depth of reads within one chunk."""


class _Spooled(NamedTuple):
    records: Load
    reads: LoadReads
    bases: int


class LongEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context) -> None:
        super().__init__(codec, context)
        resources = context.resources
        # A small input stays in the system's cache, and is not worth shrinking.
        is_small = resources.input_bytes is not None and resources.input_bytes <= resources.memory // 8
        self._records, self._reads = (Spool if is_small else SmallSpool)(resources.tmp_dir), Spool(resources.tmp_dir)
        self._spooled: list[Future[_Spooled]] = []
        self._pieces_at_once = threading.Semaphore(_MOST_PIECES_AT_ONCE)
        # The consensus and its index take a quarter of the memory each. To rewrite it takes a copy, and no index.
        self._index_memory = resources.memory // 4
        self._most_bases = resources.memory

    def close(self) -> None:
        self._records.close()
        self._reads.close()

    def add(self, load: Load, last: bool) -> Iterator[Job[list[Encoded]]]:
        self._spooled.append(Future())
        yield partial(self._spool_batch, load, self._spooled[-1], len(self._spooled) == 1 and not last)
        if last:
            yield from self._encode_all([future.result() for future in self._spooled])

    def _spool_batch(self, load: Load, future: Future[_Spooled], checks_room: bool) -> list[Encoded]:
        publishing(future, partial(self._put, load, checks_room), lambda spooled: spooled)
        return []

    def _put(self, load: Load, checks_room: bool) -> _Spooled:
        text, bounds = reads_of(batch := load())
        records, size = self._records.put(batch), text.size
        data, offsets = self._reads.put_arrays([text.data[: size // 4 + 1 + 2 * SPARE_BYTES], bounds])
        if checks_room and (whole := self.context.resources.input_bytes):
            own = sum(part.end - part.start for part in (*records.parts.values(), data))
            require_room(own * (whole // max(batch.size, 1) - 1), self.context.resources)
        return _Spooled(records, lambda: Reads(PackedText(data(), size), offsets()), size)

    def _encode_all(self, chunks: Sequence[_Spooled]) -> Iterator[Job[list[Encoded]]]:
        pipeline, profile = self.context.resources.pipeline, self.codec.profile
        consensus = self._consensus([chunk.reads for chunk in chunks], sum(chunk.bases for chunk in chunks))
        level = {"fast": 0, "default": 2 * (consensus.size <= _MOST_MODELLED_CONSENSUS), "max": 3}[profile]
        ids, made, fixed = [], [], {}
        indexed, model = self._model(consensus, chunks) or (None, None)
        if model:
            fields = self.context.schema.layout.by_path
            streams = [UNALIGNED_BASES, *(items_id(fields[path]) for path in PATHS if path in fields)]
            fixed = dict.fromkeys(streams, model)
        pieces = -(-consensus.size // _PIECE_BASES[level]) if model else 0
        for piece in range(pieces):
            start, end = (consensus.size * own // pieces for own in (piece, piece + 1))
            ids.append(future := Future[int]())
            job = partial(self._encode_piece, consensus, start, end, level)
            job = partial(publishing, future, job, lambda made: chunk_id(made[0].payload))
            if consensus.size > _MOST_MODELLED_CONSENSUS:
                yield job
            else:  # Written with the first records, it leaves one header to list the features of both.
                made.append(pipeline.later(job))
        held, needs = [chunk for piece in made for chunk in piece()], [future.result() for future in ids]
        schedule = PlanSchedule(pipeline, profile, True, fixed, is_portable=True)
        split = partial(self._split, indexed)
        for chunk in chunks:
            yield Portable(_after_consensus, schedule.job(chunk.records, split, chunk is chunks[-1]), held, needs)
            held = []

    def _split(self, _: IndexedConsensus | None, batch: Batch) -> ChunkStreams:
        """A job that names the consensus keeps it alive, and goes only to workers that have it."""
        return streams_of(batch, self.context)

    def _consensus(self, loaders: Sequence[LoadReads], bases: int) -> PackedText:
        resources = self.context.resources
        if not overlap(loaders, bases, resources):
            return PackedText()
        draft = Draft(min(bases, self._most_bases), self._index_memory, resources)
        draft.grow(loaders)
        if draft.is_full and bases > self._most_bases:
            logging.getLogger("goby_py").warning(
                "the consensus of the reads stopped at %s bases, and the rest take 2 bits each: "
                "more --memory may make the archive smaller",
                f"{draft.text.size:,}",
            )
        text = draft.text
        del draft
        for _ in range(_MOST_POLISHES):
            text, changes = polish(text, loaders, self._index_memory, resources)
            if changes * _BASES_PER_CHANGE_WHEN_POLISHED <= text.size:
                break
        return text

    def _model(self, consensus: PackedText, chunks: Sequence[_Spooled]) -> tuple[IndexedConsensus, TextModel] | None:
        """Return the model for the reads with what it codes against, unless the usual ones would do better."""
        if not consensus.size:
            return None
        profile, pipeline = self.codec.profile, self.context.resources.pipeline
        indexed = IndexedConsensus(consensus, build_index(consensus, self._index_memory, pipeline))
        effort = EFFORTS[profile].for_only_chunk() if len(chunks) == 1 else EFFORTS[profile]
        level = 2 if profile == "max" or (profile == "default" and len(chunks) == 1) else 0
        model = Spelled(DeferredNumbers(effort.for_bulk()), Edited(number_of(indexed), level))
        if consensus.size * _DEEP > chunks[0].bases:
            return indexed, model
        # As with amplicons, one chunk has all the overlap, so a model that learns each site's variants can win.
        text, bounds = chunks[0].reads()
        reads, own, usual = Texts(bounds, translate(text.codes(0, text.size), LETTERS)), Sink(), Sink()
        write_texts(own, model, reads)
        write_texts(usual, DeferredStrings(effort), reads)
        return (indexed, model) if len(own.data) + consensus.size // 4 // len(chunks) < len(usual.data) else None

    def _encode_piece(self, consensus: PackedText, start: int, end: int, level: int) -> list[Encoded]:
        with self._pieces_at_once:
            block = encode_block(consensus.codes(start, end), PRESETS.get(level), self.context.resources.memory // 8)
        payload = piece_payload(end - start, block)
        return [Encoded(payload, None, (), {"(consensus)": len(payload)}, features=frozenset({FEATURE}))]


def _after_consensus(job: Job[list[Encoded]], pieces: Sequence[Encoded], ids: Sequence[int]) -> list[Encoded]:
    """Return `pieces`, and then the job's chunks, whose records need the whole consensus if they use it."""
    *tables, records = job()
    needed = ids if FEATURE in records.features else ()
    return [*pieces, *tables, records._replace(needs=(*needed, *records.needs))]
