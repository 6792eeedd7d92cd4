"""The `placed` codec's encoders: one pass that keeps the order, or a sort by position before it."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, pairwise

import numpy as np

from goby_codecs.models.general import STORED, Zstd
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.strings import Spelled
from goby_codecs.placed.filling import first_places, put_reads
from goby_codecs.placed.index_file import open_index
from goby_codecs.placed.placing import place
from goby_codecs.placed.streams import BASES, SIDES
from goby_codecs.placed.stretches import positions_of
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import PLACED_READS, catalog_for
from goby_codecs.streams.schedule import PlanSchedule
from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds, numbers_within
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.packed import Texts
from goby_py.engine.sorting import Keyed, Sorter
from goby_py.engine.spool import Spool
from goby_py.errors import UsageError
from goby_py.parallel.jobs import Job, Portable
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

FEATURE = "placed-reads"
_LEVELS = {"fast": 0, "default": 2, "max": 3}
_CODED_ALREADY = {ids.edits: Spelled(MinimalBinary(), Zstd(STORED)) for ids in SIDES}


class PlacedEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context) -> None:
        super().__init__(codec, context)
        if not context.reference.listed:
            raise UsageError("codec placed stores reads against a reference, and none was given")
        self._index = open_index(context.reference, context.resources)
        self._schedule = PlanSchedule(
            context.resources.pipeline, codec.profile, finds_templates=False, fixed=_CODED_ALREADY, is_portable=True
        )

    @property
    def is_portable(self) -> bool:
        return True

    def add(self, load: Load, last: bool) -> Iterable[Job[list[Encoded]]]:
        return [Portable(_with_feature, self._schedule.job(load, self._split, last))]

    def _split(self, batch: Batch) -> ChunkStreams:
        chunk = catalog_for(self.context.schema, PLACED_READS).streams_of(batch, self.context)
        put_reads(chunk, _sides(batch), self._index, _LEVELS[self.codec.profile])
        return chunk


class SortingEncoder(PlacedEncoder):
    """Puts the reads in the order of their positions, which then cost a few bits each. Those with none come last."""

    def __init__(self, codec: Codec, context: Context) -> None:
        super().__init__(codec, context)
        self._spool = Spool(context.resources.tmp_dir)
        self._sorter: Sorter | None = None
        self._first_query = 0

    @property
    def is_portable(self) -> bool:
        return False

    def add(self, load: Load, last: bool) -> Iterator[Job[list[Encoded]]]:
        if self._sorter is None:
            self._sorter, load = self._start(batch := load()), already_loaded(batch)
        self._sorter.add(Portable(self._keyed, load))
        if last:
            first = self._first_query
            for (chunk, count), (_, following) in pairwise(chain(self._sorter.chunks(), [(load, 0)])):
                yield from super().add(partial(_renumbered, chunk, first), not following)
                first += count

    def _start(self, batch: Batch) -> Sorter:
        """The first batch shows how large the chunks are to be, and where their numbers start."""
        resources, self._first_query = self.context.resources, int(batch.numbers("query_index")[:1].sum())
        bounds = Bounds(max(batch.count, 1), 2 * kinds.READS.chunk_bytes, numbers_within(resources.memory))
        return Sorter(bounds, self._spool, resources)

    def _keyed(self, load: Load) -> Keyed:
        sides = _sides(batch := load())
        rows, places = first_places(sides[0], place(self._index, sides)[0])
        keys = np.full(batch.count, np.iinfo(np.int64).max)
        keys[rows] = positions_of(places, sides[0].lengths[rows])
        return batch, keys

    def close(self) -> None:
        if self._sorter is not None:
            self._sorter.cancel()
        self._spool.close()


def _renumbered(load: Load, first: int) -> Batch:
    batch = load()
    return batch.replacing({"query_index": Column(np.arange(first, first + batch.count, dtype=np.uint64))})


def _sides(batch: Batch) -> list[Texts]:
    first, mates = (Texts.of(batch[path]) for path in BASES)
    return [first, mates] if len(mates.data) else [first]


def _with_feature(job: Job[list[Encoded]]) -> list[Encoded]:
    return [chunk._replace(features=chunk.features | {FEATURE}) for chunk in job()]
