"""Encodes batches on a pipeline and writes them to a container."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from google.protobuf.descriptor import Descriptor

from goby_py import kinds, limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds, numbers_within
from goby_py.container.framing import Chunk, Kind, pack_metadata
from goby_py.container.index import Tally
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_py.engine.digests import chunk_digest
from goby_py.engine.header import ParsedHeader
from goby_py.engine.used_sequences import UsedSequences
from goby_py.errors import UsageError
from goby_py.kinds.base import RecordKind
from goby_py.kinds.coverage import Extent, Measure
from goby_py.kinds.reads import IN_STEP
from goby_py.parallel.behind import Behind
from goby_py.parallel.jobs import Job, Portable
from goby_py.parallel.pipeline import Stage
from goby_py.plugins.codec import Codec, Context, Earlier, Encoded, Resources
from goby_py.schemas.container_pb2 import CodecName, Header
from goby_py.sequences.reference import NeededSequences, Reference

MOST_CHUNK_BYTES = 1 << 27
# Encoding a chunk was measured to take up to this many times the memory of its columns.
_WORKING_COPIES = 12


def make_header(schema: Schema, codec: Codec, like: Header | None = None) -> Header:
    """Return a header for this schema and codec that is otherwise a copy of `like`."""
    kind = kinds.of(schema)
    if codec.kinds is not None and not (kind.name in codec.kinds and kind.has_columns_of(schema)):
        raise UsageError(
            f"codec {codec.name} is for {' or '.join(codec.kinds)} archives, not for {schema.name} records"
        )
    header = Header()
    if like is not None:
        header.CopyFrom(like)
    header.descriptors, header.message = schema.descriptors, schema.name
    del header.codecs[:], header.required_features[:]
    if any(file.side for file in header.source.files):
        header.required_features.append(IN_STEP)
    header.codecs.append(CodecName(id=codec.id, name=codec.name))
    header.dropped.extend(loss for loss in codec.gives_up if loss not in header.dropped)
    if not codec.uses_reference:
        del header.references[:]
    return header


def header_for_append(current: ParsedHeader, history: Sequence[Descriptor], schema: Schema, codec: Codec) -> Header:
    """Return the header for more records. It keeps the archive's schema unless `schema` adds to it."""
    if evolution.later(current.schema.descriptor, schema.descriptor) is not schema.descriptor:
        schema = current.schema
    evolution.require_fit_for_earlier([*history, current.schema.descriptor], schema.descriptor)
    if codec.uses_reference:
        current.context.reference.check()
    header = make_header(schema, codec, current.message)
    # A reader checks the last header's references and features, and earlier chunks still need them.
    header.required_features[:] = current.message.required_features
    del header.references[:]
    header.references.extend(current.message.references)
    return header


def chunk_bounds(
    schema: Schema, records: int | None, profile: str = "default", memory: int = Resources.memory
) -> Bounds:
    if records is None:
        kind = kinds.of(schema)
        return Bounds(kind.chunk_records(profile), kind.chunk_bytes, numbers_within(memory))
    if not 1 <= records <= limits.CHUNK_RECORDS:
        raise UsageError(f"expected 1 to {limits.CHUNK_RECORDS:,} records per chunk, found {records:,}")
    return Bounds(records, MOST_CHUNK_BYTES, numbers_within(memory))


class Framed(NamedTuple):
    chunk: Chunk
    field_sizes: Mapping[str, int]
    extent: Extent | None
    digest: int
    features: frozenset[str]
    memory: int
    """About what encoding it took."""
    sequences: frozenset[int] | None = frozenset()
    """Those of the reference that it may need. None stands for all."""
    tally: Tally = ()
    flag_classes: Mapping[int, int] = {}


def _frame(
    job: Job[list[Encoded]], codec_id: int, measure: Measure, kind: RecordKind, has_sequences: bool
) -> list[Framed]:
    """`has_sequences` is whether the header lists any."""
    framed = []
    for payload, batch, needs, sizes, is_base, features in job():
        sizes = sizes or {"(whole records)": len(payload)}
        if batch is None:
            framed.append(Framed(Chunk(Kind.SHARED, payload, codec_id, 0, needs), sizes, None, 0, features, 0))
            continue
        chunk = Chunk(Kind.BASE if is_base else Kind.RECORDS, payload, codec_id, batch.count, needs)
        memory = _WORKING_COPIES * (batch.memory if batch.has_columns else batch.size)
        digest = chunk_digest(batch, codec_id)
        is_tallied = batch.has_columns and batch.count > 0  # A tally is not worth making columns for.
        sequences, extent = kind.sequences_of(batch) if has_sequences else None, measure(batch)
        tally = kind.tally(batch, extent is not None) if is_tallied else ()
        classes = kind.flag_classes(batch) if is_tallied else {}
        framed.append(Framed(chunk, sizes, extent, digest, features, memory, sequences, tally, classes))
    return framed


class BatchWriter:
    """What `Writer` and the commands both write through. A file is complete only after `finish`."""

    def __init__(
        self,
        container: ContainerWriter,
        header: Header,
        codec: Codec,
        reference: Reference,
        resources: Resources,
        current: ParsedHeader | None = None,
        earlier: Sequence[Earlier] = (),
    ) -> None:
        """To append, give the `current` header, and the base chunks that new ones may build on.

        `header` gains each required feature that a chunk uses, and may lose the sequences that none does.
        """
        self.container = container
        self.schema = Schema.load(header.descriptors, header.message)
        self._header, self._resources, kind = header, resources, kinds.of(self.schema)
        self._written = None if current is None else current.message
        self._is_headed = False
        self._used = UsedSequences(header, self._written)
        self._waiting: list[Framed] = []
        self._waiting_size = 0
        self._kind = kind if kind.has_columns_of(self.schema) else RecordKind()
        self._has_sequences = bool(header.references or header.variation_references)
        needed = NeededSequences(header.references, reference)
        self.encoder = codec.encoder(Context(self.schema, needed, earlier=earlier, resources=resources))
        self._stage: Stage[list[Framed]] = Stage(resources.pipeline, self.encoder.ahead)
        if self.encoder.ahead is None and resources.memory < Resources.memory:
            self._stage.limit(1)  # Until a chunk shows how much it takes.
        self._held: Callable[[], Batch] | None = None
        self._coverage = kind.coverage_builder(container.index, self.schema)

    def add(self, load: Callable[[], Batch]) -> None:
        """Queue a chunk's records. `load` runs on the pool, and must pickle if the pipeline has workers."""
        for framed in self._release(load):
            self._write(framed)

    def add_all(self, loaders: Iterable[Callable[[], Batch]]) -> None:
        with Behind(self._resources.pipeline, self.container.may_block) as behind:
            for load in loaders:
                for framed in self._release(load):
                    behind.call(partial(self._write, framed))

    def flush(self) -> None:
        """Write every chunk. No more may be added."""
        for framed in self._release(None):
            self._write(framed)
        for framed in self._stage.drain():
            self._write(framed)
        self.encoder.close()
        self._used.prune()
        self._write_waiting()

    def finish(self, source_digests: Sequence[bytes] = ()) -> None:
        self.flush()
        self.container.index.source_digests = list(source_digests)
        self.container.finish()

    def _release(self, following: Callable[[], Batch] | None) -> Iterator[list[Framed]]:
        """One batch is held back, so that the encoder can be told which is the last. Yield what is ready."""
        load, self._held = self._held, None
        for job in () if load is None else self.encoder.add(load, following is None):
            make = Portable if isinstance(job, Portable) else partial
            yield from self._stage.push(
                make(_frame, job, self.encoder.codec.id, self._coverage.measure, self._kind, self._has_sequences)
            )
        self._held = following

    def _write(self, framed: Sequence[Framed]) -> None:
        for item in framed:
            self._used.note(item.sequences)
            self._waiting.append(item)
            self._waiting_size += len(item.chunk.payload)
            if item.memory and self.encoder.ahead is None:
                self._stage.limit(self._resources.memory // item.memory)
        if framed and not self._used.may_wait(self._waiting_size):
            self._write_waiting()

    def _write_waiting(self) -> None:
        framed, self._waiting, self._waiting_size = self._waiting, [], 0
        self._write_header(feature for item in framed for feature in item.features)
        for item in framed:
            if item.chunk.kind != Kind.SHARED:
                self._coverage.add(item.extent)
            self.container.add(item.chunk, item.digest, self._kind.kept_tally(item.tally, self.container.index))
            self.container.index.field_sizes.update(item.field_sizes)
            self.container.index.flag_classes.update(item.flag_classes)

    def _write_header(self, features: Iterable[str]) -> None:
        """The header waits for the first chunk, so that most files need no second one for their features."""
        if added := sorted(set(features).difference(self._header.required_features)):
            self._header.required_features.extend(added)
        if added or not (self._is_headed or self._header == self._written):
            self.container.add(Chunk(Kind.HEADER, pack_metadata(self._header)))
        self._is_headed = True
