"""Decodes an archive's chunks on a pipeline."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Self, TypeVar

from goby_py.batch import Batch
from goby_py.codec import Context
from goby_py.container.framing import Chunk, Kind
from goby_py.container.reader import ContainerReader
from goby_py.container.storage import Storage
from goby_py.errors import DamagedArchiveError, located
from goby_py.header import ParsedHeader
from goby_py.pipeline import Pipeline
from goby_py.reference import Reference
from goby_py.schema import Schema

Result = TypeVar("Result")


class Reader:
    """What `Archive` and the commands both read through."""

    def __init__(self, storage: Storage, reference: Reference, pipeline: Pipeline) -> None:
        self.name = storage.name
        self.reference = reference
        self.pipeline = pipeline
        self.size = storage.size
        self.position = 0
        """How far into the file the latest pass has read."""
        try:
            with located(self.name):
                self.container = ContainerReader(storage)
                self.header = ParsedHeader.parse(self.container.header, reference)
        except BaseException:
            storage.close()
            raise

    def check_fields(self, fields: Iterable[str] | None) -> list[str] | None:
        wanted = None if fields is None else [fields] if isinstance(fields, str) else list(fields)
        self.header.schema.layout.select(wanted)
        return wanted

    def check_reference(self) -> None:
        with located(self.name):
            self.header.context.reference.check()

    def map(self, function: Callable[[Batch], Result], fields: Sequence[str] | None = None) -> Iterator[Result]:
        """Decode each chunk and pass it to `function` on the pool. Yield the results in order."""
        return self.pipeline.run(partial(self._apply, function, load) for load in self.loaders(fields))

    def _apply(self, function: Callable[[Batch], Result], load: "Loader") -> Result:
        batch = load()
        with located(self.name):
            return function(batch)

    def loaders(self, fields: Sequence[str] | None = None) -> Iterator["Loader"]:
        """Read the file in order, and yield a job for each record chunk."""
        shared: dict[int, bytes] = {}
        with located(self.name):
            for chunk in self.container.scan():
                self.position = chunk.offset + chunk.size
                if chunk.kind == Kind.HEADER:
                    header = self._parse_header(chunk)
                elif chunk.kind == Kind.SHARED:
                    shared[chunk.id] = chunk.payload
                elif shared.keys() >= set(chunk.needs):
                    yield self.loader(chunk, header, [shared[needed] for needed in chunk.needs], fields)
                else:
                    raise DamagedArchiveError(f"chunk at byte {chunk.offset}: a chunk that it needs is missing")

    def _parse_header(self, chunk: Chunk) -> ParsedHeader:
        if chunk.offset == self.container.header.offset:
            return self.header
        header = ParsedHeader.parse(chunk, self.reference)
        if not self.container.seekable:
            self.header = header
        return header

    def loader(self, chunk: Chunk, header: ParsedHeader, shared: list[bytes], fields: Sequence[str] | None) -> "Loader":
        same_schema = header.schema is self.header.schema
        context = replace(header.context, shared=shared, fields=fields if same_schema else None)
        return Loader(self.name, chunk, header, context, self.header.schema)

    def close(self) -> None:
        self.pipeline.close()
        self.container.storage.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Loader:
    """A job that decodes one chunk into the archive's latest schema."""

    def __init__(self, name: str, chunk: Chunk, header: ParsedHeader, context: Context, schema: Schema) -> None:
        self.chunk = chunk
        self.header = header
        self.context = context
        self.place = f"chunk at byte {chunk.offset}"
        self._name = name
        self._schema = schema

    def __call__(self) -> Batch:
        with located(self._name), located(self.place):
            codec = self.header.decoder(self.chunk.codec)
            batch = codec.decode(self.chunk.payload, self.chunk.records, self.context)
            batch.first_record = self.chunk.first_record
            return batch.with_layout(self._schema.layout)
