"""compress, recode and append: the commands that write records into an archive."""

import os
from collections.abc import Iterable, Sequence
from functools import partial

from goby_py.batch import Batch
from goby_py.container.appending import appending
from goby_py.container.framing import MAGIC
from goby_py.container.writer import ContainerWriter
from goby_py.errors import InputError, UsageError, located
from goby_py.header import ParsedHeader
from goby_py.layout import Layout
from goby_py.schema import Schema
from goby_py.writing import BatchWriter, chunk_bounds, header_for_append, make_header
from goby_tools.formats.base import Importer, Load
from goby_tools.formats.detect import first_lines
from goby_tools.operations.importing import ArchiveImporter, named_loaders, open_importer
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding, Reading


def compress(run: Run, paths: Sequence[str], output: str, reading: Reading, coding: Coding) -> None:
    codec, schema = coding.choose(), reading.compile()
    if len(paths) > 1 and schema is None:
        raise UsageError(f"expected one file of alignments, found {len(paths)}")
    sources = [run.open_input(path) for path in paths]
    file = run.open_output(output)
    run.show_progress("compressing", sources)
    importers = [open_importer(run, source, reading.format, schema) for source in sources]
    header = make_header(importers[0].schema, codec, importers[0].header)
    writer = BatchWriter(ContainerWriter(file), header, codec, run.reference, run.pipeline)
    for source, importer in zip(sources, importers, strict=True):
        _add_all(writer, named_loaders(source.name, importer, chunk_bounds(importer.schema, coding.chunk_records)))
    writer.finish(importers[0].digest if len(importers) == 1 else b"")


def recode(run: Run, path: str, output: str, coding: Coding) -> None:
    reader = run.open_archive(path)
    codec = coding.choose(reader.header.codec_name)
    reader.check_reference()
    importer = ArchiveImporter(reader, recuts=coding.chunk_records is not None)
    header = make_header(importer.schema, codec, importer.header)
    if codec.uses_reference and importer.schema.kind == "alignments" and not header.references:
        from goby_tools.formats.bam.header import BamHeader

        with located(reader.name):
            header.references.extend(BamHeader.parse(header.source.header).match(run.reference))
    writer = BatchWriter(ContainerWriter(run.open_output(output)), header, codec, run.reference, run.pipeline)
    run.show_progress("recoding", [reader])
    _add_all(writer, importer.loaders(*chunk_bounds(importer.schema, coding.chunk_records)))
    writer.finish(importer.digest)


def append(run: Run, archive: str, paths: Sequence[str], reading: Reading, coding: Coding) -> None:
    """All inputs are added, or none."""
    schema = reading.compile()
    reader, container = run.enter_context(appending(archive))
    with located(archive):
        current = ParsedHeader.parse(reader.header, run.reference)
    codec = coding.choose(current.codec_name)
    for path in paths:
        if os.path.exists(path) and os.path.samefile(path, archive):
            raise UsageError(f"{path}: an archive cannot be appended to itself")
        name, importer, loaders = _open_addition(run, path, reading.format, schema, current, coding)
        with located(name):
            _require_same_sequences(current, importer)
            header = header_for_append(current, importer.schema, codec)
        writer = BatchWriter(container, header, codec, run.reference, run.pipeline, current.message)
        _add_all(writer, (partial(_conform, load, writer.schema.layout) for load in loaders))
        writer.flush()
        current = ParsedHeader.of(header, run.reference)
    container.index.source_digest = b""
    container.finish()


def _open_addition(
    run: Run, path: str, format: str | None, schema: Schema | None, current: ParsedHeader, coding: Coding
) -> tuple[str, Importer, Iterable[Load]]:
    bounds = chunk_bounds(current.schema, coding.chunk_records)
    source = run.open_input(path)
    if source.start.startswith(MAGIC) and source.size is not None:
        reader = run.open_archive(path)
        reader.check_reference()
        archived = ArchiveImporter(reader, recuts=coding.chunk_records is not None)
        return reader.name, archived, archived.loaders(*bounds)
    is_json = "".join(first_lines(source.start)[:1]).lstrip().startswith("{")
    if schema is None and (current.schema.kind == "records" or is_json or format in ("json", "protobuf")):
        schema = current.schema
    importer = open_importer(run, source, format, schema)
    return source.name, importer, named_loaders(source.name, importer, bounds)


def _require_same_sequences(current: ParsedHeader, importer: Importer) -> None:
    """Records name their sequence by its place in the header, so the two lists must agree."""
    if current.schema.kind == "alignments" and importer.header.source.header:
        from goby_tools.formats.bam.header import BamHeader

        old, new = (BamHeader.parse(header.source.header) for header in (current.message, importer.header))
        if new.sequences != old.sequences[: len(new.sequences)]:
            raise InputError("its reference sequences differ from those in the archive's header")


def _conform(load: Load, layout: Layout) -> Batch:
    return load().with_layout(layout)


def _add_all(writer: BatchWriter, loaders: Iterable[Load]) -> None:
    for load in loaders:
        writer.add(load)
