"""append: adds records to an archive in place. All inputs are added, or none."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from functools import partial

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.container.appending import appending
from goby_py.container.reader import is_archive_file
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.layout import Layout
from goby_py.engine.appender import Appender
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import chunk_bounds, header_for_append
from goby_py.engine.header import ParsedHeader
from goby_py.errors import UsageError, located
from goby_py.io.storage import is_url, shown_name
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header
from goby_tools.formats.base import Importer
from goby_tools.formats.table import ANY_SCHEMA
from goby_tools.kinds import kind_of
from goby_tools.kinds.joining import Translate, shifted
from goby_tools.operations.drop import reduced
from goby_tools.operations.inspect.verify import complete_digests
from goby_tools.operations.open_input import ArchiveImporter, all_paths, open_importer
from goby_tools.operations.open_records import open_records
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
    current, kind = reader.header, kind_of(reader.header.schema)
    name = current.codec_name
    codec = coding.choose(
        "factor" if name == "geco" and not coding.options and not current.message.references else name
    )
    target = _Target(run, reader, container, codec, coding)
    together = kind.appends_files_together(current.message, reading.paired) and not any(map(_is_archive, paths))
    opener = _with_own_exits(run)
    for group in [paths] if together else [[path] for path in paths]:
        with opener:
            target.add(_open_addition(opener, group, reading, target.current, coding), shown_name(group[0]))
    container.index.source_digests = target.digests
    container.finish()
    if container.index.records > reader.index.records and any(original.md5 for original in reader.index.originals):
        logging.getLogger("goby_py").warning("%s: it no longer gives back its first files with their MD5", archive)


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
        self._append = kind_of(reader.header.schema).start_append(reader, container.index, codec)
        self.digests = list(reader.index.source_digests) if reader.kind.has_samples else []
        if not self.digests:
            container.index.chunk_digests = complete_digests(reader)
        self._history = list(reader.schema_history)
        self._last_position = reader.kind.last_position(reader.chunks)

    def add(self, importer: Importer, name: str) -> None:
        run, first_query = self._run, self._append.first_query(self.current.message, importer.header)
        with located(name):
            header, translate = self._joined(importer, first_query)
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
        conformed = partial(_conformed, name, writer.schema.layout, first_query, translate)
        writer.add_all(partial(conformed, load) for load in importer.loaders(bounds))
        writer.flush()
        self.digests += importer.digests if self.digests else ()
        self.current, self._last_position = ParsedHeader.of(writer.last_header, run.reference), writer.last_position

    def _joined(self, importer: Importer, first_query: int) -> tuple[Header, Translate]:
        known, added = self.current.message, importer.header
        # Besides linked alignments, this refuses their .perm file.
        if known.HasField("reads") or added.HasField("reads"):
            raise UsageError("alignments that point to reads cannot be appended: use concat or merge")
        self._append.require_fit(known, added)
        header = header_for_append(self.current, self._history, importer.schema, self._codec)
        if self._history[-1] is not self.current.schema.descriptor:
            self._history.append(self.current.schema.descriptor)
        header.dropped.extend(loss for loss in added.dropped if loss not in header.dropped)
        return header, self._append.extend_header(header, known, added, first_query)


def _conformed(name: str, layout: Layout, first_query: int, translate: Translate, load: Load) -> Batch:
    batch = shifted(load().with_layout(layout), first_query)
    with located(name):
        return translate(batch)


def _is_archive(path: str) -> bool:
    return is_url(path) or is_archive_file(path)


def _open_addition(run: Run, paths: Sequence[str], reading: Reading, current: ParsedHeader, coding: Coding) -> Importer:
    kind, schema = current.kind, reading.compile()
    if _is_archive(paths[0]):
        if kind.has_samples:
            raise UsageError(f"{shown_name(paths[0])}: genomes are appended as FASTA, so decompress it first")
        return ArchiveImporter(open_records(run, paths[0]), recuts=coding.chunk_records is not None)
    if schema is None and (kind.message is None or reading.format in ANY_SCHEMA):
        schema = current.schema
    if schema is None:
        assumes_pairs = current.message.source.paired and not reading.paired
        reading = replace(reading, kind=kind.name, paired=reading.paired or assumes_pairs, assumes_pairs=assumes_pairs)
    importer = open_importer(run, paths, reading, schema, current.message)
    return reduced(run, importer, reading.drop, reading.tier2)
