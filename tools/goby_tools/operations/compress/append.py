"""append: adds records to an archive in place. All inputs are added, or none."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from functools import partial

from goby_py.columns.batch import Batch
from goby_py.container.appending import appending
from goby_py.container.reader import is_archive_file
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.layout import Layout
from goby_py.engine.appender import Appender
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import chunk_bounds, header_for_append
from goby_py.engine.header import ParsedHeader, is_linked
from goby_py.errors import InputError, UsageError, located
from goby_py.io.storage import is_url, shown_name
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.base import Importer, Load
from goby_tools.operations.combine import fitting
from goby_tools.operations.combine.headers import JoinedHeader, Translation
from goby_tools.operations.compress.drop import reduced
from goby_tools.operations.inspect.verify import complete_digests
from goby_tools.operations.open_input import ArchiveImporter, all_paths, open_importer
from goby_tools.run import Run
from goby_tools.settings import Coding, Reading


def append(run: Run, archive: str, paths: Sequence[str], reading: Reading, coding: Coding) -> None:
    paths = all_paths(paths, reading)
    if coding.verify:
        raise UsageError("append has no --verify: run verify afterwards")
    if any(os.path.exists(path) and os.path.samefile(path, archive) for path in paths):
        raise UsageError(f"{archive}: an archive cannot be appended to itself")
    _, container = run.enter_context(appending(archive))
    reader = run.open_archive(archive)
    current, kind = reader.header, reader.kind.name
    name = current.codec_name
    codec = coding.choose(
        "factor" if name == "geco" and not coding.options and not current.message.references else name
    )
    target = _Target(run, reader, container, codec, coding)
    source = current.message.source
    is_single_fastq = source.format == "fastq" and not (source.paired or reading.paired)
    together = kind in ("genome", "reads") and not is_single_fastq and not any(map(_is_archive, paths))
    opener = _with_own_exits(run)
    for group in [paths] if together else [[path] for path in paths]:
        with opener:
            target.add(_open_addition(opener, group, reading, target.current, coding), shown_name(group[0]))
    container.index.source_digests = target.digests
    container.finish()


def _with_own_exits(run: Run) -> Run:
    """Return the same run, but with a clean-up of its own: there may be more inputs than can be open at once."""
    _ = run.reference
    other = copy(run)
    ExitStack.__init__(other)
    return other


class _Target:
    """The archive, as it stands after each input."""

    def __init__(self, run: Run, reader: BatchReader, container: ContainerWriter, codec: Codec, coding: Coding) -> None:
        self._run, self._reader, self._container, self._codec, self._coding = run, reader, container, codec, coding
        self.current = reader.header
        self._kind = reader.kind.name
        self.digests = list(reader.index.source_digests) if self._kind == "genome" else []
        if not self.digests:
            container.index.chunk_digests = complete_digests(reader)
        self._history = list(reader.schema_history)
        self._last_position = reader.kind.last_position(reader.chunks)
        self._query_ends: list[int] = []
        self._has_counted_queries = False

    def add(self, importer: Importer, name: str) -> None:
        run, first_query = self._run, self._first_query(importer.header)
        with located(name):
            header, translation = self._joined(importer, first_query)
        earlier = self._reader.base_chunks()
        writer = Appender(
            self._container,
            header,
            self._codec,
            run.reference,
            run.resources,
            self.current,
            self._last_position,
            earlier,
        )
        bounds = chunk_bounds(
            self.current.schema, self._coding.chunk_records, self._coding.profile, run.resources.memory
        )
        conformed = partial(self._conformed, name, writer.schema.layout, first_query, translation)
        writer.add_all(partial(conformed, load) for load in importer.loaders(bounds))
        writer.flush()
        self.digests += importer.digests if self.digests else ()
        self.current, self._last_position = ParsedHeader.of(writer.last_header, run.reference), writer.last_position

    def _first_query(self, added: Header) -> int:
        if self._kind == "reads":
            return self._container.index.records
        if self._kind != "alignments" or not any(map(fitting.numbers_queries, (self.current.message, added))):
            return 0
        if not self._has_counted_queries:
            self._query_ends.append(fitting.stored_queries_end(self._reader))
            self._has_counted_queries = True
        return max(*self._query_ends, fitting.listed_queries_end(self.current.message))

    def _joined(self, importer: Importer, first_query: int) -> tuple[Header, Translation | None]:
        known, added = self.current.message, importer.header
        if is_linked(known) or is_linked(added):
            raise UsageError("alignments that point to reads cannot be appended: use concat or merge")
        if self._kind == "reads":
            fitting.require_same_reads(known, added)
        header = header_for_append(self.current, self._history, importer.schema, self._codec)
        if self._history[-1] is not self.current.schema.descriptor:
            self._history.append(self.current.schema.descriptor)
        header.dropped.extend(loss for loss in added.dropped if loss not in header.dropped)
        if self._kind == "genome":
            header.source.CopyFrom(added.source)
        if self._kind != "alignments":
            return header, None
        joined, own = JoinedHeader(), BamHeader.parse(added.source.header)
        if own.sequences and not known.source.header and self._container.index.records:
            raise InputError("the archive has no SAM header, so its reference sequences cannot be matched with these")
        joined.add(BamHeader.parse(known.source.header), self._reader.name)
        translation = joined.add(own, "this file")
        if added.source.header:
            header.source.header = joined.header().serialize()
        fitting.add_references(header, added, translation)
        if not (known.references and self._codec.uses_reference):
            # The records are coded anew, and must not make the archive need what they do not use.
            del header.references[:]
            header.references.extend(known.references)
        fitting.add_too_many_hits(header, added, first_query)
        return header, translation

    def _conformed(
        self, name: str, layout: Layout, first_query: int, translation: Translation | None, load: Load
    ) -> Batch:
        batch = fitting.shifted(load().with_layout(layout), first_query)
        if translation is None:
            return batch
        self._query_ends.append(fitting.queries_end(batch))
        with located(name):
            return translation.apply(batch)


def _is_archive(path: str) -> bool:
    return is_url(path) or is_archive_file(path)


def _open_addition(run: Run, paths: Sequence[str], reading: Reading, current: ParsedHeader, coding: Coding) -> Importer:
    kind, schema = current.kind.name, reading.compile()
    if _is_archive(paths[0]):
        if kind == "genome":
            raise UsageError(f"{shown_name(paths[0])}: genomes are appended as FASTA, so decompress it first")
        return ArchiveImporter(run.open_records(paths[0]), recuts=coding.chunk_records is not None)
    if schema is None and (kind == "records" or reading.format in ("json", "protobuf")):
        schema = current.schema
    is_said_to_be_paired = reading.paired
    if schema is None:
        reading = replace(reading, kind=kind, paired=reading.paired or current.message.source.paired)
    importer = open_importer(run, paths, reading, schema, current.message)
    if kind == "reads" and not is_said_to_be_paired:
        from goby_tools.formats.fastx.reads import ReadImporter

        if isinstance(importer, ReadImporter):
            importer.refuses_false_pairs = True
    return reduced(run, importer, reading.drop, reading.tier2)
