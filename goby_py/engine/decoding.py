"""Decodes an archive's chunks on a pipeline: all of them in order, or those that the index picks."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Self, TypeVar

from google.protobuf.descriptor import Descriptor

from goby_py.columns.batch import Batch
from goby_py.columns.loads import unchanged
from goby_py.container.framing import NAMED_KINDS, Chunk, Kind
from goby_py.container.index import Entry, Index
from goby_py.container.reader import ContainerReader
from goby_py.engine.digests import check_digest
from goby_py.engine.header import ParsedHeader, differs_in_features_alone
from goby_py.engine.loading import Loader, Stored
from goby_py.engine.shelf import Shelf
from goby_py.errors import DamagedArchiveError, UsageError, located
from goby_py.io.storage import Storage
from goby_py.kinds.base import RecordKind
from goby_py.kinds.coverage import Chunks, Fields
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import Job, Portable, Resident, ResidentFunction, in_parent
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Earlier, Resources
from goby_py.sequences.reference import Reference
from goby_py.sequences.samples import find_sample

Result = TypeVar("Result")


# What a chunk is guessed to decode to, for the choice between threads and workers.
_USUAL_RATIO, _LEAST_RECORD_BYTES = 4, 100


class BatchReader(Resident):
    """What `Archive` and the commands both read through."""

    def __init__(self, storage: Storage, reference: Reference, pipeline: Pipeline) -> None:
        self.name = storage.name
        self.reference = reference
        self.pipeline = pipeline
        self.position = 0
        """How far into the file the latest pass has read."""
        self.complete: Callable[[Batch], Batch] = unchanged
        """What `map` does to each batch first."""
        self.checks_digests = False
        """Whether each chunk that is decoded whole is compared with its digest."""
        self.finds_digests = False
        """Whether a chunk that has none is digested all the same."""
        self.found_digests: dict[int, int] = {}
        """By offset: the digests that the index did not have when their chunks were decoded."""
        self.inspect: Callable[[int, Batch], None] | None = None
        """See `Loader.inspect`. It may be called in a worker."""
        self.shelf = Shelf.within(Resources.memory)
        self._memory = Resources.memory
        self._kept: dict[int, Any] = {}  # By offset: the headers and the needed chunks that were looked up.
        self._lookup = Lock()
        try:
            with located(self.name):
                self.container = ContainerReader(storage)
                self.header = ParsedHeader.parse(self.container.header, reference)
                if self.kind.needs_last_header and (whole := self.container.spooled()) is not self.container:
                    self.container, self.header = whole, ParsedHeader.parse(whole.header, reference)
        except BaseException:
            storage.close()
            raise
        self.size = storage.size
        self._latest_header = copy(self.header.message)

    def work_within(self, memory: int) -> None:
        """Size what is kept of earlier chunks for this much working memory. Call it before any is decoded."""
        self._memory, self.shelf, self.header = memory, Shelf.within(memory), self.header.within(memory)

    @property
    def kind(self) -> RecordKind:
        return self.header.kind

    @property
    def chunks(self) -> Chunks:
        entries = self.index.record_entries

        def load(number: int, fields: Fields) -> Batch:
            return self.loader_at(entries[number], fields)()

        return Chunks(self.name, self.header.message, self.header.schema, self.index, load)

    @property
    def index(self) -> Index:
        if self.container.index is None:
            raise UsageError(
                f"{self.name}: this needs the index at the end of the archive, so give a file and not a pipe"
            )
        return self.container.index

    @cached_property
    def schema_history(self) -> list[Descriptor]:
        """The schemas that the records were written in, in order. On a pipe, only the one in force is known."""
        with located(self.name):
            earlier = self._headers[:-1] if self.container.seekable else []
            schemas = [self._parse_header(self.container.read(entry)).schema for entry in earlier]
        return [schema.descriptor for schema, _ in groupby([*schemas, self.header.schema])]

    def expect(self, size: int, records: int) -> None:
        """Tell the pipeline that chunks of this size are to be decoded."""
        self.pipeline.expect(max(_USUAL_RATIO * size, _LEAST_RECORD_BYTES * records))

    def _loader(self, stored: Stored, fields: Fields) -> Loader:
        offset, index, schema = stored.chunk.offset, self.container.index, self.header.schema
        take_digest: Callable[[int], None] | None = None
        if self.checks_digests and index is not None and offset in index.chunk_digests:
            take_digest = partial(check_digest, offset, index.chunk_digests[offset])
        elif self.finds_digests or (self.checks_digests and index is None):
            take_digest = partial(in_parent, self._note_digest, offset)
        if stored.header.schema is schema:
            return Loader(self.name, stored, fields, None, take_digest, inspect=self.inspect)
        return Loader(self.name, stored, None, schema, take_digest, inspect=self.inspect)

    def _note_digest(self, offset: int, digest: int) -> None:
        """On a pipe, the comparison waits for the index."""
        self.found_digests[offset] = digest
        if (index := self.container.index) is not None:
            check_digest(offset, index.chunk_digests.get(offset, digest), digest)

    def check_fields(self, fields: Iterable[str] | None) -> list[str] | None:
        wanted = None if fields is None else [fields] if isinstance(fields, str) else list(fields)
        self.header.schema.layout.select(wanted)
        return wanted

    def check_reference(self) -> None:
        with located(self.name):
            index = self.container.index
            self.header.context.reference.check(None if index is None else self.kind.sequences_covered(index))

    def map(
        self,
        function: Callable[[Batch], Result],
        loaders: Iterable[Callable[[], Batch]] | None = None,
        in_workers: bool = False,
    ) -> Iterator[Result]:
        """Decode chunks, by default all, and pass each to `function` on the pool. Yield the results in order.

        With `in_workers` the jobs are Portable, so `function` must change nothing and its results must pickle.
        """

        def apply(load: Callable[[], Batch]) -> Result:
            batch = load()
            with located(self.name):
                return function(self.complete(batch))

        make, resident = Portable if in_workers else partial, ResidentFunction(apply)
        return self.pipeline.run(make(resident, load) for load in (self.loaders() if loaders is None else loaders))

    def loaders(self, fields: Fields = None) -> Iterator[Loader]:
        """Read the file in order, and yield a job for each record chunk."""
        named: dict[int, Stored] = {}
        header = self.header
        if (index := self.container.index) is not None:
            self.expect(self.size or 0, index.records)
        with located(self.name):
            for chunk in self.container.scan():
                self.position = chunk.offset + chunk.size
                if chunk.kind == Kind.HEADER:
                    header = self._parse_header(chunk)
                    continue
                if index is not None and header.reads_bases_late and chunk.kind != Kind.SHARED:
                    yield self._loader(self._with_late_bases(chunk, header, named), fields)
                    continue
                if not named.keys() >= set(chunk.needs):
                    raise _missing(chunk)
                stored = Stored(chunk, header, [named[needed] for needed in chunk.needs]).shelved(self.shelf)
                if chunk.kind in NAMED_KINDS:
                    named[stored.id] = stored
                if index is None:
                    self.expect(chunk.size, chunk.records)
                if chunk.kind != Kind.SHARED:
                    yield self._loader(stored, fields)
            for offset, digest in list(self.found_digests.items()):
                self._note_digest(offset, digest)

    def _parse_header(self, chunk: Chunk) -> ParsedHeader:
        if chunk.offset == self.container.header.offset:
            return self.header
        header = ParsedHeader.parse(chunk, self.reference).within(self._memory)
        if header.reads_bases_late:  # One cache, however many appends there were.
            header = replace(header, context=replace(header.context, memo=self.header.context.memo))
        if not self.container.seekable:
            if header.message.source.header != self.header.message.source.header:
                raise UsageError("its SAM header changes on the way, so give a file and not a pipe")
            if not differs_in_features_alone(self._latest_header, header.message):
                self.header = header
            self._latest_header = copy(header.message)
        return header

    def loader_at(self, entry: Entry, fields: Fields = None) -> Loader:
        """Return the job for one record chunk. Safe to call from several threads."""
        with located(self.name):
            self.position = entry.offset + entry.size
            return self._loader(self.stored_at(entry), fields)

    def sample_loaders(self, sample: str) -> Iterator[Loader]:
        """Return the jobs for the chunks of one genome."""
        with located(self.name):
            number = find_sample(self.kind.samples(self.header.message), sample)
            if self.index.coverage is None:
                raise UsageError("its samples are mixed, so one cannot be read alone")
        from goby_py.kinds.genome_coverage import only_sample, samples_of

        pairs = zip(self.index.record_entries, self.index.coverage, strict=True)
        keep = partial(only_sample, sample=number)
        return (replace(self.loader_at(entry), keep=keep) for entry, covered in pairs if number in samples_of(covered))

    def base_chunks(self) -> list[Earlier]:
        """Return what records that are appended may build on."""
        bases: list[tuple[Entry, list[Job[bytes]]]] = []
        for entry in self.index.entries:
            if entry.kind == Kind.BASE:
                bases.append((entry, []))
            elif entry.kind == Kind.SHARED and bases:
                bases[-1][1].append(partial(self._payload_at, entry))
        return [self._earlier(entry)._replace(shared_after=shared) for entry, shared in bases]

    def _payload_at(self, entry: Entry) -> bytes:
        with located(self.name):
            return self.container.read(entry).payload

    def _earlier(self, entry: Entry) -> Earlier:
        return Earlier(entry.id, partial(self._basis_at, entry), entry.offset, partial(self._open_base, entry))

    def _open_base(self, entry: Entry) -> tuple[Chunk, list[Earlier]]:
        chunk = self.container.read(entry)
        return chunk, [self._earlier(needed) for needed in self._entries_needed(chunk) if needed.kind == Kind.BASE]

    def _with_late_bases(self, chunk: Chunk, header: ParsedHeader, passed: Mapping[int, Stored]) -> Stored:
        """`passed` has chunks that may be decoded already."""
        entries = list(self._entries_needed(chunk))
        earlier = [
            known.as_earlier()
            if (known := passed.get(entry.id)) and known.chunk.offset == entry.offset
            else self._earlier(entry)
            for entry in entries
            if entry.kind == Kind.BASE
        ]
        return Stored(chunk, header, [self.stored_at(entry) for entry in entries if entry.kind != Kind.BASE], earlier)

    def stored_at(self, entry: Entry) -> Stored:
        if entry.kind != Kind.SHARED and self.header.reads_bases_late:
            header = self._header_before(entry.offset)
            if header.reads_bases_late:
                return self._with_late_bases(self.container.read(entry), header, {})
        if entry.kind not in NAMED_KINDS:
            return self._with_needs(self.container.read(entry))
        with self._lookup:
            # Read back along the needs, then build forwards: a chain may be longer than the stack.
            chunks, pending = {}, [entry]
            while pending:
                if (wanted := pending.pop()).offset not in self._kept and wanted.offset not in chunks:
                    chunks[wanted.offset] = self.container.read(wanted)
                    pending += self._entries_needed(chunks[wanted.offset])
            for offset, chunk in sorted(chunks.items()):
                self._kept[offset] = self._with_needs(chunk)
            return self._kept[entry.offset]

    def _basis_at(self, entry: Entry) -> Any:
        with located(self.name):
            return self.stored_at(entry).basis()

    def _header_before(self, offset: int) -> ParsedHeader:
        heading = self._headers[bisect_right(self._headers, offset, key=lambda entry: entry.offset) - 1]
        with self._lookup:
            if heading.offset not in self._kept:
                self._kept[heading.offset] = self._parse_header(self.container.read(heading))
            return self._kept[heading.offset]

    def _with_needs(self, chunk: Chunk) -> Stored:
        header = self._header_before(chunk.offset)
        return Stored(chunk, header, list(map(self.stored_at, self._entries_needed(chunk)))).shelved(self.shelf)

    def _entries_needed(self, chunk: Chunk) -> Iterator[Entry]:
        for needed in chunk.needs:
            before = [entry for entry in self._named.get(needed, ()) if entry.offset < chunk.offset]
            if not before:
                raise _missing(chunk)
            yield before[-1]

    @cached_property
    def _headers(self) -> list[Entry]:
        return [entry for entry in self.index.entries if entry.kind == Kind.HEADER]

    @cached_property
    def _named(self) -> dict[int, list[Entry]]:
        named: dict[int, list[Entry]] = {}
        for entry in self.index.entries:
            if entry.kind in NAMED_KINDS:
                named.setdefault(entry.id, []).append(entry)
        return named

    def close(self) -> None:
        self.pipeline.close()
        self.container.storage.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _missing(chunk: Chunk) -> DamagedArchiveError:
    return DamagedArchiveError(f"chunk at byte {chunk.offset}: a chunk that it needs is missing", "needs")
