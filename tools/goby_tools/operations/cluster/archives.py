"""The parts of an archive. They follow from its index, so the plan reads no records."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.selection import chunk_share, recut, take
from goby_py.engine.decoding import BatchReader
from goby_py.engine.reopening import SharedArchive
from goby_py.errors import UsageError
from goby_tools.formats.base import Importer, Load, already_loaded
from goby_tools.formats.input import PIPE
from goby_tools.operations.cluster.parts import Part, Source


class ArchiveSource(Source):
    def __init__(self, path: str, reader: BatchReader, importer: Importer, recuts: bool) -> None:
        if not reader.container.seekable or path == PIPE:
            raise UsageError(f"{reader.name}: --scheduler needs a file that all workers see, not a pipe")
        if reader.kind.has_samples:
            raise UsageError(f"{reader.name}: a genome is coded as a whole, so leave out --scheduler")
        self._path, self._reader, self._importer, self._recuts = path, reader, importer, recuts

    def plan(self, loaders: Iterator[Load], chunks: int, most_records: int) -> Iterator[Part]:
        index, archive = self._reader.index, SharedArchive.of(self._path, self._reader)
        starts = [entry.first_record for entry in index.record_entries[::chunks]]
        if self._recuts:
            starts = list(range(0, index.records, chunks * most_records))
        for start, end in zip(starts, [*starts[1:], index.records], strict=False):
            self._reader.position = (self._reader.size or 0) * start // index.records
            yield ArchivePart(archive, start, end, self._recuts)
        self._importer.digests, self._importer.records_digest = index.source_digests, index.records_digest


@dataclass(frozen=True)
class ArchivePart(Part):
    archive: SharedArchive
    start: int
    end: int
    """In records."""
    recuts: bool

    def open(self, exits: ExitStack, references: tuple[str, ...]) -> Importer:
        return _PartImporter(exits.enter_context(self.archive.open()), self)


class _PartImporter(Importer):
    def __init__(self, reader: BatchReader, part: ArchivePart) -> None:
        self.schema, self.header = reader.header.schema, reader.header.message
        self._reader, self._part = reader, part
        reader.checks_digests = True

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        part = self._part
        loaders = (
            self._reader.loader_at(entry)
            for entry in self._reader.index.record_entries
            if part.start < entry.first_record + entry.records and entry.first_record < part.end
        )
        if not part.recuts:
            return loaders
        batches = self._reader.map(lambda batch: self._trimmed(batch, bounds), loaders)
        return map(already_loaded, recut(batches, bounds))

    def _trimmed(self, batch: Batch, bounds: Bounds) -> Batch:
        most_records, most_bytes, _ = bounds
        start, end = self._part.start - batch.first_record, self._part.end - batch.first_record
        rows = np.arange(max(start, 0), min(end, batch.count))
        trimmed = batch if len(rows) == batch.count else take(batch, rows)
        # The plan counts records. A chunk that ended at the bound on bytes would shift all the parts after it.
        each = max(chunk_share(part, bounds) // part.count for part in (batch, trimmed)) + 1
        if each * min(most_records, end - start) >= most_bytes:
            raise UsageError(
                f"chunks of {most_records:,} records may pass {most_bytes:,} bytes, which --scheduler cannot plan: "
                f"give --chunk-records {max((most_bytes - 1) // each, 1)} or less"
            )
        return trimmed
