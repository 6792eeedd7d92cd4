"""The public way to write an archive."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, Self

import numpy as np
from google.protobuf.message import EncodeError

from goby_py import kinds, limits
from goby_py.api.archive import Archive, Record, References
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.selection import chunk_share, concatenate, take
from goby_py.container.appending import appending
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_py.engine.appender import Appender
from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import BatchWriter, chunk_bounds, header_for_append, make_header
from goby_py.errors import InputError, UsageError, located
from goby_py.extras import require
from goby_py.io.atomic import StrPath, atomic_output
from goby_py.kinds.reads import PLACING_CODEC, list_reference
from goby_py.parallel.forking import after_fork, leave_to_parent
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Codec, Resources
from goby_py.plugins.registry import codec_named
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader, value_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Writer(Generic[Record]):
    """Takes records one by one, or as columns. The archive is complete once `close` has returned.

    Use it in a `with` block: if the block raises, a new file is removed and an older one is unchanged.
    """

    def __init__(
        self,
        name: str,
        batches: BatchWriter,
        message: type[Record],
        bounds: Bounds,
        exits: ExitStack,
    ) -> None:
        self._name = name
        self._batches = batches
        self._message = message
        self._bounds, self._room, self._most_bytes = bounds, bounds.records, bounds.bytes
        self._exits: ExitStack | None = exits
        self._records: list[bytes] = []
        self._parts: list[Batch] = []
        """What the next chunk has before `_records`. `_room` is how many records may follow these."""
        self._size = 0
        self._written = 0
        self._is_inherited = False
        after_fork(self, Writer._leave_to_parent)

    def _leave_to_parent(self) -> None:
        if self._exits is not None:
            leave_to_parent(self._exits)
            self._exits, self._is_inherited = None, True

    def _refuse_inherited(self) -> None:
        if self._is_inherited:
            raise UsageError(f"{self._name}: a forked process cannot use its parent's writer: give each its own file")

    def _refuse_closed(self) -> None:
        self._refuse_inherited()
        if self._exits is None:
            raise UsageError(f"{self._name}: the writer is closed")

    def write(self, record: Record) -> None:
        """Add a record. One that is refused leaves the writer as it was."""
        if self._exits is None:
            self._refuse_closed()
        if type(record) is not self._message and not self._is_same_type(record):
            found = getattr(getattr(record, "DESCRIPTOR", None), "full_name", type(record).__name__)
            expected = self._message.DESCRIPTOR.full_name
            raise self._refusal(f"expected {expected}, found {'another version of ' * (found == expected)}{found}")
        try:
            data = record.SerializeToString(deterministic=True)
        except EncodeError as error:
            raise self._refusal(str(error)) from None
        if len(data) > limits.RECORD_BYTES:
            raise self._refusal(f"its {len(data):,} bytes are past the limit of {limits.RECORD_BYTES:,}")
        self._records.append(data)
        self._size += len(data)
        if len(self._records) >= self._room or self._size >= self._most_bytes:
            self._flush_or_abandon()

    def write_batch(self, batch: Batch, keep: "ArrayLike | None" = None) -> None:
        """Add a Batch of the same or a compatible schema: the fields that it lists, of the records that `keep` marks.

        One that is refused leaves the writer as it was.
        """
        self._refuse_closed()
        if not isinstance(batch, Batch):
            raise self._refusal(f"expected a Batch, found {type(batch).__name__}; write_arrow takes Arrow's")
        layout = self._batches.schema.layout
        if batch.layout is not layout:
            with located(self._name):
                evolution.later(layout.descriptor, batch.layout.descriptor)
        batch = Batch(batch.layout, batch.count, {path: batch.columns[path] for path in batch if path in batch.columns})
        if keep is not None:
            if (mask := np.asarray(keep)).dtype != np.bool_ or mask.shape != (batch.count,):
                raise UsageError(
                    f"expected keep to be {batch.count} booleans, found {mask.dtype} of shape {mask.shape}"
                )
            batch = take(batch, np.flatnonzero(mask))
        self._add(batch)

    def write_arrow(self, data: Any) -> None:
        """Add the rows of an Arrow table or record batch, or of anything with the Arrow stream protocol.

        Columns are matched to fields by name. Rows are checked a chunk at a time, and an error leaves
        the earlier ones written.
        """
        self._refuse_closed()
        require("arrow", "writing an archive from Arrow")
        from goby_py.api.from_arrow import batch_of, slices

        layout = Schema.of(self._message).layout
        for rows in slices(data, self._bounds.records):
            with located(f"{self._name}: the {rows.num_rows:,} records from number {self._next_number:,}"):
                batch = batch_of(rows, layout)
            self._add(batch)

    def _add(self, batch: Batch) -> None:
        """The columns become wire bytes, as records do. So they are copied, and are stored in one form alone."""
        if batch.size > limits.RECORD_BYTES // 2 and (largest := max(map(len, batch.records()))) > limits.RECORD_BYTES:
            raise self._refusal(f"one of the batch has {largest:,} bytes, past the limit of {limits.RECORD_BYTES:,}")
        self._close_part()
        start, each = 0, chunk_share(batch, self._bounds) // max(batch.count, 1) + 1
        while start < batch.count:
            count = min(batch.count - start, self._room, (self._most_bytes - self._size) // each + 1)
            part = batch if count == batch.count else take(batch, np.arange(start, start + count))
            self._add_part(count, part.serialized)
            start, self._size = start + count, self._size + count * each
            if not self._room or self._size >= self._most_bytes:
                self._flush_or_abandon()

    def _add_part(self, count: int, serialized: bytes) -> None:
        self._parts.append(Batch(self._batches.schema.layout, count, serialized=serialized))
        self._written, self._room = self._written + count, self._room - count

    def _close_part(self) -> None:
        records, self._records = self._records, []
        if records:
            self._add_part(len(records), Batch.from_records(self._batches.schema.layout, records).serialized)

    def _flush_or_abandon(self) -> None:
        try:
            self._flush()
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise

    def _is_same_type(self, record: Any) -> bool:
        """Classes built from the same descriptors in different pools are one type."""
        if not hasattr(type(record), "SerializeToString"):
            return False
        theirs, ours = Schema.of(type(record)), Schema.of(self._message)
        return (theirs.name, theirs.descriptors) == (ours.name, ours.descriptors)

    @property
    def _next_number(self) -> int:
        return self._written + len(self._records) + 1

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._name}: record {self._next_number}: {cause}")

    def _flush(self) -> None:
        self._batches.encoder.context.resources.pipeline.expect(self._size)
        self._close_part()
        parts, self._parts, self._size, self._room = self._parts, [], 0, self._bounds.records
        if parts:
            self._batches.add(partial(concatenate, parts))

    def close(self) -> None:
        """Write the last chunk and the index. Only now does a new file get its name, or an append count."""
        self._refuse_inherited()
        exits, self._exits = self._exits, None
        if exits is not None:
            with exits:
                self._flush()
                self._batches.finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        elif self._exits is not None:
            exits, self._exits = self._exits, None
            exits.__exit__(kind, error, traceback)


def create(
    target: StrPath | BinaryIO,
    message: type[Record],
    *,
    codec: str | Codec = "act",
    profile: str = "default",
    options: Mapping[str, object] | None = None,
    chunk_records: int | None = None,
    like: Archive[Any] | None = None,
    header_text: str | None = None,
    reference: References = None,
    overwrite: bool = False,
    threads: int | None = None,
    processes: bool = False,
) -> Writer[Record]:
    """Start an archive of `message` records, at a path or in a binary file object such as a pipe.

    `like` is an open archive whose source header (the SAM header, for alignments) and reference
    the new one takes over. `header_text` is a SAM header, in place of that one.
    `reference` is what reads are placed on, with `codec="placed"`. With `processes`, many records
    are encoded in as many worker processes as there are `threads`.
    """
    schema, chosen = Schema.of(message), _choose(codec, profile, options)
    resources = Resources(Pipeline(threads, processes))
    bounds = chunk_bounds(schema, chunk_records, chosen.profile)
    header = make_header(schema, chosen, like._reader.header.message if like else None)
    if header_text is not None:
        _set_sam_header(header, schema, header_text)
    given = like._reader.reference if like and reference is None else open_reference(reference)
    if reference is not None and chosen.name != PLACING_CODEC:
        raise UsageError(f"reference is for reads, with codec={PLACING_CODEC!r}; other records take theirs from like")
    if kinds.of(schema) is kinds.READS and (reference is not None or chosen.name != PLACING_CODEC):
        del header.references[:]
    list_reference(header, chosen.name, given)
    with ExitStack() as exits:
        if isinstance(target, str | os.PathLike):
            name, file = os.fspath(target), exits.enter_context(atomic_output(target, overwrite=overwrite))
        else:
            name, file = str(getattr(target, "name", "<stream>")), target
        exits.enter_context(resources.pipeline)
        batches = BatchWriter(ContainerWriter(file), header, chosen, given, resources)
        return Writer(name, batches, message, bounds, exits.pop_all())


def append(
    path: StrPath,
    message: type[Record] | None = None,
    *,
    codec: str | Codec | None = None,
    profile: str = "default",
    options: Mapping[str, object] | None = None,
    chunk_records: int | None = None,
    reference: References = None,
    threads: int | None = None,
    processes: bool = False,
) -> Writer[Record]:
    """Add records to an archive, in its own schema or a compatible one. The codec defaults to its last."""
    name, given = os.fspath(path), open_reference(reference)
    with ExitStack() as exits:
        reader, container = exits.enter_context(appending(path))
        resources = Resources(exits.enter_context(Pipeline(threads, processes)))
        stored = BatchReader(reader.storage, given, resources.pipeline)
        current, history = stored.header, stored.schema_history
        with located(name):
            schema = current.schema if message is None else Schema.of(message)
            chosen = _choose(codec or current.codec_name, profile, options)
            header = header_for_append(current, history, schema, chosen)
            list_reference(header, chosen.name, given)
        batches = Appender(
            container, header, chosen, given, resources, current, stored.kind.last_position(stored.chunks)
        )
        records: Any = message or schema.message
        return Writer(name, batches, records, chunk_bounds(schema, chunk_records, chosen.profile), exits.pop_all())


def _set_sam_header(header: Header, schema: Schema, text: str) -> None:
    if kinds.of(schema) is not kinds.ALIGNMENTS:
        raise UsageError(f"header_text is for alignments, and not for {schema.name} records")
    lines, sequences = BamHeader(text.encode(errors="surrogateescape"), ()).lines, {}
    for number, line in enumerate(lines, 1):
        name, length = value_of(line, b"SN"), value_of(line, b"LN") or b""
        if not line.startswith(b"@"):
            raise InputError(f"header_text: line {number} does not start with @")
        if line.startswith(b"@SQ"):
            if not name or name + b"\0" in sequences or not length.isdigit() or len(length) > 10 or int(length) >> 32:
                raise InputError(f"header_text: line {number}: expected an SN of its own, and an LN below 2^32")
            sequences[name + b"\0"] = int(length)
    stated = BamHeader(b"".join(line + b"\n" for line in lines), tuple(sequences.items()))
    before = BamHeader.parse(header.source.header).sequences
    if (header.references or header.variation_references) and stated.sequences[: len(before)] != before:
        raise UsageError("header_text must keep the sequences of like, which is stored against a reference")
    header.source.header = stated.serialize()


def _choose(codec: str | Codec, profile: str, options: Mapping[str, object] | None) -> Codec:
    return codec_named(codec)(profile, options) if isinstance(codec, str) else codec
