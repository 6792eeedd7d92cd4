"""append: adds records to an archive in place. All inputs are added, or none."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from goby_py.bam_header import BamHeader
from goby_py.batch import Batch, Column
from goby_py.container.appending import appending
from goby_py.container.storage import is_archive_file, is_url, shown_name
from goby_py.errors import InputError, UsageError, located
from goby_py.header import ParsedHeader, is_linked
from goby_py.layout import Layout
from goby_py.reading import Reader
from goby_py.schemas.container_pb2 import Header
from goby_py.writing import BatchWriter, chunk_bounds, header_for_append
from goby_tools.formats.base import Importer, Load
from goby_tools.operations.importing import ArchiveImporter, all_paths, open_importer
from goby_tools.operations.losses import reduced
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding, Reading


def append(run: Run, archive: str, paths: Sequence[str], reading: Reading, coding: Coding) -> None:
    paths = all_paths(paths, reading)
    if coding.verify:
        raise UsageError("append has no --verify: run verify afterwards")
    if any(os.path.exists(path) and os.path.samefile(path, archive) for path in paths):
        raise UsageError(f"{archive}: an archive cannot be appended to itself")
    _, container = run.enter_context(appending(archive))
    reader = run.open_archive(archive)
    current, kind = reader.header, reader.header.schema.kind
    name = current.codec_name
    codec = coding.choose(
        "factor" if name == "geco" and not coding.options and not current.message.references else name
    )
    digests = list(reader.index.source_digests) if kind == "genome" else []
    queries = queries_used(reader) if kind == "alignments" else 0
    together = kind in ("genome", "reads") and not any(map(_is_archive, paths))
    for group in [paths] if together else [[path] for path in paths]:
        importer = _open_addition(run, group, reading, current, coding)
        with located(shown_name(group[0])):
            require_fit(current, importer.header)
            header = header_for_append(current, importer.schema, codec)
        if kind == "genome":
            header.source.CopyFrom(importer.header.source)
        header.dropped.extend(loss for loss in importer.header.dropped if loss not in header.dropped)
        first = container.index.records if kind == "reads" else queries
        if kind == "alignments" and "names" in importer.header.dropped and len(paths) > 1:
            raise UsageError("alignments without names are appended one file at a time")
        writer = BatchWriter(container, header, codec, run.reference, run.resources, current, reader.base_chunks())
        bounds = chunk_bounds(current.schema, coding.chunk_records, coding.profile)
        writer.add_all(partial(_conformed, load, writer.schema.layout, first) for load in importer.loaders(*bounds))
        writer.flush()
        digests += importer.digests if digests else ()
        current = ParsedHeader.of(header, run.reference)
    container.index.source_digests = digests
    container.finish()


def _is_archive(path: str) -> bool:
    return is_url(path) or is_archive_file(path)


def _open_addition(run: Run, paths: Sequence[str], reading: Reading, current: ParsedHeader, coding: Coding) -> Importer:
    kind, schema = current.schema.kind, reading.compile()
    if _is_archive(paths[0]):
        if kind == "genome":
            raise UsageError(f"{shown_name(paths[0])}: genomes are appended as FASTA, so decompress it first")
        return ArchiveImporter(run.open_records(paths[0]), recuts=coding.chunk_records is not None)
    if schema is None and (kind == "records" or reading.format in ("json", "protobuf")):
        schema = current.schema
    if schema is None:
        reading = replace(reading, kind=kind, paired=reading.paired or current.message.source.paired)
    importer = open_importer(run, paths, reading, schema, current.message)
    return reduced(run, importer, reading.drop, reading.tier2)


def require_fit(current: ParsedHeader, added: Header) -> None:
    """Alignments name their sequence by its place in the header, so the two lists must agree."""
    ours, theirs = current.message.source, added.source
    if is_linked(current.message) or is_linked(added):
        raise UsageError("alignments that point to reads cannot be appended: use concat or merge")
    if current.schema.kind == "alignments" and theirs.header:
        old, new = BamHeader.parse(ours.header), BamHeader.parse(theirs.header)
        if new.sequences != old.sequences[: len(new.sequences)]:
            raise InputError("its reference sequences differ from those in the archive's header")
    if (
        current.schema.kind == "reads"
        and ours.files
        and theirs.files
        and (ours.format, ours.paired) != (theirs.format, theirs.paired)
    ):
        raise InputError(
            f"the archive holds {'paired' if ours.paired else 'single'} {ours.format.upper()} reads, and this does not"
        )


def _conformed(load: Load, layout: Layout, first_query: int) -> Batch:
    return shifted(load().with_layout(layout), first_query)


def queries_used(reader: Reader) -> int:
    """Return the lowest query index past all those of an archive."""
    header, kind = reader.header.message, reader.header.schema.kind
    if kind == "reads":
        return reader.index.records
    if kind != "alignments" or not ("names" in header.dropped or header.source.format == "entries"):
        return 0
    ends = reader.map(lambda batch: batch.numbers("query_index").max(initial=0), reader.loaders(["query_index"]))
    return int(max([*ends, *(item.query_index for item in header.too_many_hits)], default=-1)) + 1


def shifted(batch: Batch, first_query: int) -> Batch:
    if first_query and (indices := batch.columns.get("query_index")) is not None:
        moved = (batch.numbers("query_index") + first_query) * (True if indices.present is None else indices.present)
        return batch.replacing({"query_index": Column(moved.view("uint64"), present=indices.present)})
    return batch
