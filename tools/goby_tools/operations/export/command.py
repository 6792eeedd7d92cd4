"""decompress: writes an archive's records in a foreign format."""

import logging
from collections.abc import Iterable, Sequence

from goby_py import kinds
from goby_py.engine.decoding import BatchReader
from goby_py.engine.header import is_linked
from goby_py.errors import UsageError, located
from goby_tools import flag_use
from goby_tools.formats.base import Load, Renderer
from goby_tools.formats.detect import output_format
from goby_tools.formats.output import PLAIN, bgzf_compression, compression_for
from goby_tools.operations.export import genomes as samples
from goby_tools.operations.export.rendering import write_files
from goby_tools.run import Run

FORMATS = {
    "alignments": ("bam", "sam", "cram"),
    "reads": ("fastq", "fasta", "qual"),
    "genome": ("fasta",),
    "records": (),
}
"""By kind: its own formats. Every kind can also be written in those of any schema."""
_ANY_SCHEMA = ("json", "protobuf")
_BINARY = ("bam", "cram", "protobuf")


def decompress(
    run: Run,
    path: str,
    outputs: Sequence[str],
    format: str | None,
    level: int | None,
    names: Sequence[str],
    options: Sequence[str] = (),
) -> None:
    """`names` picks samples of a collection."""
    reader = run.open_records(path)
    flag_use.use("--format")
    own = own_formats(reader, len(outputs))
    formats = [format or output_format(output) or usual for output, usual in zip(outputs, own, strict=True)]
    if (
        formats[0] in FORMATS["alignments"]
        and reader.kind.name == "alignments"
        and is_linked(reader.header.message)
        and not reader.header.message.dropped
    ):
        from goby_tools.tiers.link_importers import require_reads

        require_reads(run, reader)
    if formats[0] in ("parquet", "compact-reads", "entries") and (names or len(outputs) > 1):
        raise UsageError(f"{formats[0]} takes one output, and no --sample")
    if formats[0] not in ("sam", "cram", "compact-reads", "entries"):
        flag_use.refuse("--option", f"{formats[0]} output has no options; SAM, CRAM and original Goby files do")
    if formats[0] == "parquet":
        from goby_tools.operations.export.parquet import export_parquet

        flag_use.use("--level")
        export_parquet(run, reader, outputs[0], level)
    elif formats[0] in ("compact-reads", "entries"):
        from goby_tools.operations.export.legacy import export_legacy

        flag_use.use("--reference", when=formats[0] == "entries")
        export_legacy(run, reader, outputs[0], formats[0], options)
    elif (reader.kind.name == "genome" and formats[0] == "fasta") or samples.is_folder(outputs[0]):
        if reader.kind.name == "genome" and format not in (None, "fasta"):
            flag_use.refuse("--format", "a folder gets each genome as the FASTA file that it was")
        if formats[0] != "fasta":
            flag_use.refuse("--option", "a folder gets each genome as the FASTA file that it was")
        reader.check_reference()
        samples.restore(run, reader, outputs, level, names)
    else:
        loaders = samples.loaders_of(reader, names)
        export(run, reader, outputs, formats, level, loaders=loaders, options=options)


def own_formats(reader: BatchReader, outputs: int) -> list[str]:
    """Return what this many outputs get when neither their names nor --format say."""
    source, kind = reader.header.message.source, reader.kind.name
    if kind == "reads":
        stated = [file.format for file in source.files] or ["fastq"]
        return stated if len(stated) == outputs else stated[:1] * outputs
    if outputs > 1:
        raise UsageError(f"{reader.name}: it holds {kind}, which make one output; only reads can make several")
    return [(*FORMATS[kind], source.format if source.format in _ANY_SCHEMA else "protobuf")[0]]


def export(
    run: Run,
    reader: BatchReader,
    outputs: Sequence[str],
    formats: Sequence[str],
    level: int | None,
    *,
    loaders: Iterable[Load] | None = None,
    tidy: bool = False,
    with_header: bool = True,
    options: Sequence[str] = (),
) -> None:
    """`loaders` picks some of the records. `tidy` text has line feeds and no blank lines, whatever it had."""
    renderer, format = renderer_for(reader, formats, tidy), formats[0]
    if not isinstance(loaders, list):
        reader.check_reference()
    compressions = [
        bgzf_compression(level) if format == "bam" else compression_for(output, level) for output in outputs
    ]
    flag_use.use("--level", when=level == 0 or format == "cram" or any(item is not PLAIN for item in compressions))
    flag_use.use("--reference", when=format == "cram")
    with run.open_outputs(outputs, binary=format in _BINARY) as files:
        run.show_progress("decompressing", shown=not files[0].isatty())
        if format in ("sam", "cram"):
            from goby_tools.operations.export.sam_cram import export_through_htslib

            export_through_htslib(
                run, reader, renderer, files[0], outputs[0], format, level, options, with_header, loaders
            )
        else:
            write_files(reader, renderer, files, compressions, loaders)
    renderer.warn(reader.name)
    has_values = any(file.format == "qual" for file in reader.header.message.source.files)
    if has_values and not tidy and set(formats) == {"fasta"}:
        logging.getLogger("goby_py").warning(
            "%s: it has qualities too: give another -o for the .qual file", reader.name
        )


def renderer_for(reader: BatchReader, formats: Sequence[str], tidy: bool = False) -> Renderer:
    header, schema = reader.header.message, reader.header.schema
    with located(reader.name):
        if len(formats) == 1 and formats[0] in _ANY_SCHEMA:
            from goby_tools.formats.records import DelimitedRenderer, JsonRenderer

            renderer = JsonRenderer() if formats[0] == "json" else DelimitedRenderer()
            if kinds.of(schema).name != "alignments" or header.source.format in _ANY_SCHEMA:
                return renderer
            from goby_tools.formats.alignments import WithRealCigars

            return WithRealCigars(renderer)
        if wrong := [format for format in formats if format not in FORMATS[kinds.of(schema).name]]:
            allowed = ", ".join([*FORMATS[kinds.of(schema).name], *_ANY_SCHEMA])
            raise UsageError(f"{schema.name} records cannot be written as {wrong[0]}; choose from {allowed}")
        if kinds.of(schema).name == "alignments":
            from goby_tools.formats.alignments import BamRenderer

            return BamRenderer(header, schema, reader.reference)
        if kinds.of(schema).name == "reads":
            from goby_tools.formats.fastx.reads import ReadRenderer

            return ReadRenderer(header, schema, formats, tidy)
        from goby_tools.formats.fastx.genomes import GenomeRenderer

        return GenomeRenderer(schema, tidy)
