"""decompress: writes an archive's records in a foreign format."""

import logging
from collections.abc import Iterable, Sequence

from goby_py.columns.loads import Load
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_tools import flag_use
from goby_tools.formats.detect import output_format
from goby_tools.formats.output import PLAIN, bgzf_compression, compression_for
from goby_tools.formats.table import ANY_SCHEMA, format_named, load
from goby_tools.kinds import kind_of
from goby_tools.operations.export import genomes
from goby_tools.operations.export.indexing import indexing
from goby_tools.operations.export.rendering import write_files
from goby_tools.run import Run

_NO_TITLES = "only alignments that are written as FASTQ or FASTA get tags in their titles"


def decompress(
    run: Run,
    reader: BatchReader,
    outputs: Sequence[str],
    format: str | None,
    level: int | None,
    names: Sequence[str],
    options: Sequence[str] = (),
    tags: Sequence[str] = (),
    writes_index: bool = False,
) -> None:
    """`names` picks samples of a collection."""
    flag_use.use("--format")
    named = [format or output_format(output) for output in outputs]
    if _are_reads_of_alignments(reader, named):
        formats = [name or next(filter(None, named)) for name in named]
    else:
        defaults = kind_of(reader.header.schema).default_formats(reader, len(outputs))
        formats = [name or default for name, default in zip(named, defaults, strict=True)]
        flag_use.refuse("--tags", _NO_TITLES)
    with indexing(run, reader, outputs if writes_index else [], formats):
        _restore(run, reader, outputs, formats, format, level, names, options, tags)


def _are_reads_of_alignments(reader: BatchReader, formats: Sequence[str | None]) -> bool:
    return kind_of(reader.header.schema).has_sam_header and set(filter(None, formats)) in ({"fastq"}, {"fasta"})


def _restore(
    run: Run,
    reader: BatchReader,
    outputs: Sequence[str],
    formats: Sequence[str],
    format: str | None,
    level: int | None,
    names: Sequence[str],
    options: Sequence[str],
    tags: Sequence[str],
) -> None:
    kind, header = kind_of(reader.header.schema), reader.header.message
    first = format_named(formats[0], kind.name)
    if first.name in kind.formats and kind.lacks_bases(header):
        from goby_tools.tiers.link_importers import require_reads

        require_reads(run, reader)
    elif kind.lacks_bases(header) and first.name in (*ANY_SCHEMA, "parquet"):
        message = "%s: its names, bases and qualities are in %s: give --reads to see them"
        logging.getLogger("goby_py").warning(message, reader.name, header.reads.name)
    if first.exporter and (names or len(outputs) > 1):
        raise UsageError(f"{first.name} takes one output, and no --sample")
    if not first.has_options:
        flag_use.refuse("--option", f"{first.name} output has no options; SAM, CRAM and original Goby files do")
    if first.exporter:
        flag_use.use("--reference", when=first.uses_reference)
        load(first.exporter)(run, reader, outputs[0], level, options)
    elif (kind.has_samples and first.name in kind.formats) or genomes.is_folder(outputs[0]):
        if kind.has_samples and format not in (None, *kind.formats):
            flag_use.refuse("--format", "a folder gets each genome as the FASTA file that it was")
        flag_use.refuse("--option", "a folder gets each genome as the FASTA file that it was")
        reader.check_reference()
        genomes.restore(run, reader, outputs, level, names)
    else:
        loaders = genomes.loaders_of(reader, names)
        export(run, reader, outputs, formats, level, loaders=loaders, options=options, tags=tags)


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
    tags: Sequence[str] = (),
) -> None:
    """`loaders` picks some of the records. `tidy` text has line feeds and no blank lines, whatever it had."""
    if _are_reads_of_alignments(reader, formats):
        from goby_tools.operations.export.alignment_reads import export_reads

        return export_reads(run, reader, outputs, formats[0], level, tags, loaders)
    flag_use.refuse("--tags", _NO_TITLES)
    kind = kind_of(reader.header.schema)
    renderer, format = kind.renderer(reader, formats, tidy), format_named(formats[0], kind.name)
    if not isinstance(loaders, list):
        reader.check_reference()
    compressions = [bgzf_compression(level) if format.is_bgzf else compression_for(output, level) for output in outputs]
    flag_use.use("--level", when=level == 0 or any(item is not PLAIN for item in compressions))
    flag_use.use("--reference", when=format.uses_reference)
    with run.open_outputs(outputs, binary=format.is_binary) as files:
        run.show_progress("decompressing", shown=not files[0].isatty())
        if format.converter:
            convert = load(format.converter)
            convert(run, reader, renderer, files[0], outputs[0], format.name, level, options, with_header, loaders)
        else:
            write_files(reader, renderer, files, compressions, loaders)
    renderer.warn(reader.name)
