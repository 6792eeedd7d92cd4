"""The public way to write an archive."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from types import TracebackType
from typing import Any, BinaryIO, Generic, Self

from google.protobuf.message import EncodeError

from goby_py import kinds, limits
from goby_py.api.archive import Archive, Record, References
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.container.appending import appending
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.schema import Schema
from goby_py.engine.appender import Appender
from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import BatchWriter, chunk_bounds, header_for_append, make_header
from goby_py.errors import InputError, UsageError, located
from goby_py.io.atomic import StrPath, atomic_output
from goby_py.kinds.reads import PLACING_CODEC, list_reference
from goby_py.parallel.forking import after_fork, leave_to_parent
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Codec, Resources
from goby_py.plugins.registry import codec_named


class Writer(Generic[Record]):
    """Takes records one by one. The archive is complete once `close` has returned.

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
        self._most_records, self._most_bytes = bounds.records, bounds.bytes
        self._exits: ExitStack | None = exits
        self._records: list[bytes] = []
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

    def write(self, record: Record) -> None:
        """Add a record. One that is refused leaves the writer as it was."""
        if self._exits is None:
            self._refuse_inherited()
            raise UsageError(f"{self._name}: the writer is closed")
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
        if len(self._records) >= self._most_records or self._size >= self._most_bytes:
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

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._name}: record {self._written + len(self._records) + 1}: {cause}")

    def _flush(self) -> None:
        self._batches.encoder.context.resources.pipeline.expect(self._size)
        records, self._records, self._size = self._records, [], 0
        if records:
            self._written += len(records)
            self._batches.add(partial(Batch.from_records, self._batches.schema.layout, records))

    def close(self) -> None:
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
    reference: References = None,
    overwrite: bool = False,
    threads: int | None = None,
    processes: bool = False,
) -> Writer[Record]:
    """Start an archive of `message` records, at a path or in a binary file object such as a pipe.

    `like` is an open archive whose source header (the SAM header, for alignments) and reference
    the new one takes over. `reference` is what reads are placed on, with `codec="placed"`.
    With `processes`, many records are encoded in as many worker processes as there are
    `threads`.
    """
    schema, chosen = Schema.of(message), _choose(codec, profile, options)
    resources = Resources(Pipeline(threads, processes))
    bounds = chunk_bounds(schema, chunk_records, chosen.profile)
    header = make_header(schema, chosen, like._reader.header.message if like else None)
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


def _choose(codec: str | Codec, profile: str, options: Mapping[str, object] | None) -> Codec:
    return codec_named(codec)(profile, options) if isinstance(codec, str) else codec
