"""decompress: writes an archive's records in a foreign format."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import BinaryIO

from goby_py.batch import Batch
from goby_py.errors import UsageError, located
from goby_py.header import is_linked
from goby_py.reading import Reader
from goby_tools.formats import htslib
from goby_tools.formats.base import Load, Renderer
from goby_tools.formats.detect import output_format
from goby_tools.formats.output import PLAIN, Compression, bgzf_compression, compression_for
from goby_tools.operations import samples
from goby_tools.operations.destination import Destination, Part, prepare
from goby_tools.operations.digesting import checked_map
from goby_tools.operations.run import Run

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
    sample: str | None,
    options: Sequence[str] = (),
) -> None:
    reader = run.open_records(path)
    own = own_formats(reader, len(outputs))
    formats = [format or output_format(output) or usual for output, usual in zip(outputs, own, strict=True)]
    if (
        formats[0] in FORMATS["alignments"]
        and reader.header.schema.kind == "alignments"
        and is_linked(reader.header.message)
        and not reader.header.message.dropped
    ):
        from goby_tools.tiers.linking import require_reads

        require_reads(run, reader)
    if formats[0] in ("parquet", "compact-reads", "entries") and (sample is not None or len(outputs) > 1):
        raise UsageError(f"{formats[0]} takes one output, and no --sample")
    if formats[0] == "parquet":
        from goby_tools.operations.parquet import export_parquet

        export_parquet(run, reader, outputs[0], level)
    elif formats[0] in ("compact-reads", "entries"):
        from goby_tools.operations.legacy import export_legacy

        export_legacy(run, reader, outputs[0], formats[0], options)
    elif (reader.header.schema.kind == "genome" and formats[0] == "fasta") or samples.is_folder(outputs[0]):
        reader.check_reference()
        samples.restore(run, reader, outputs, level, sample)
    else:
        export(run, reader, outputs, formats, level, loaders=reader.sample_loaders(sample) if sample else None)


def own_formats(reader: Reader, outputs: int) -> list[str]:
    """Return what this many outputs get when neither their names nor --format say."""
    source, kind = reader.header.message.source, reader.header.schema.kind
    if kind == "reads":
        stated = [file.format for file in source.files] or ["fastq"]
        return stated if len(stated) == outputs else stated[:1] * outputs
    if outputs > 1:
        raise UsageError(f"{reader.name}: it holds {kind}, which make one output; only reads can make several")
    return [(*FORMATS[kind], source.format if source.format in _ANY_SCHEMA else "protobuf")[0]]


def export(
    run: Run,
    reader: Reader,
    outputs: Sequence[str],
    formats: Sequence[str],
    level: int | None,
    *,
    loaders: Iterable[Load] | None = None,
    tidy: bool = False,
    with_header: bool = True,
) -> None:
    """`loaders` picks some of the records. `tidy` text has line feeds and no blank lines, whatever it had."""
    renderer, format = renderer_for(reader, formats, tidy), formats[0]
    if not isinstance(loaders, list):
        reader.check_reference()
    files = [run.open_output(output, binary=format in _BINARY) for output in outputs]
    run.show_progress("decompressing", shown=not files[0].isatty())
    with ExitStack() as exits:
        compressions = [
            bgzf_compression(level) if format == "bam" else compression_for(output, level) for output in outputs
        ]
        if format in ("sam", "cram"):
            arguments = _htslib_arguments(run, format, outputs[0], level, with_header)
            reference = reader.reference if format == "cram" else None
            files = [exits.enter_context(htslib.from_bam(reader.name, files[0], arguments, reference))]
            compressions = [bgzf_compression(0)]
        write_files(reader, renderer, files, compressions, loaders)
    renderer.warn(reader.name)
    has_values = any(file.format == "qual" for file in reader.header.message.source.files)
    if has_values and not tidy and set(formats) == {"fasta"}:
        logging.getLogger("goby_py").warning(
            "%s: it has qualities too: give another -o for the .qual file", reader.name
        )


def _htslib_arguments(run: Run, format: str, output: str, level: int | None, with_header: bool) -> list[str]:
    settings = "" if level is None else f",level={level}"
    if format == "cram":
        # By default htslib drops MD and NM, and later makes up its own.
        settings += ",store_md=1,store_nm=1" + ("" if run.reference.paths else ",no_ref=1")
    elif output.lower().endswith((".gz", ".bgz")):
        format = "sam.gz"
    elif compression_for(output, level) is not PLAIN:
        raise UsageError(f"{output}: SAM can be written plain or as .gz")
    else:
        settings = ""
    return ["-O", format + settings, "-@", str(run.pipeline.threads - 1), *["-h"] * with_header]


def renderer_for(reader: Reader, formats: Sequence[str], tidy: bool = False) -> Renderer:
    header, schema = reader.header.message, reader.header.schema
    with located(reader.name):
        if len(formats) == 1 and formats[0] in _ANY_SCHEMA:
            from goby_tools.formats.records import DelimitedRenderer, JsonRenderer

            return JsonRenderer() if formats[0] == "json" else DelimitedRenderer()
        if wrong := [format for format in formats if format not in FORMATS[schema.kind]]:
            allowed = ", ".join([*FORMATS[schema.kind], *_ANY_SCHEMA])
            raise UsageError(f"{schema.name} records cannot be written as {wrong[0]}; choose from {allowed}")
        if schema.kind == "alignments":
            from goby_tools.formats.alignments import BamRenderer

            return BamRenderer(header, schema, reader.reference)
        if schema.kind == "reads":
            from goby_tools.formats.fastx.reads import ReadRenderer

            return ReadRenderer(header, schema, formats, tidy)
        from goby_tools.formats.fastx.genomes import GenomeRenderer

        return GenomeRenderer(schema, tidy)


def write_files(
    reader: Reader,
    renderer: Renderer,
    files: Sequence[BinaryIO | None],
    compressions: Sequence[Compression],
    loaders: Iterable[Load] | None = None,
) -> None:
    def render(batch: Batch) -> list[Part]:
        return list(map(prepare, renderer.render(batch), renderer.files, compressions))

    destinations = list(map(Destination, files, renderer.files, compressions))
    for parts in checked_map(reader, render) if loaders is None else reader.map(render, loaders):
        for destination, part in zip(destinations, parts, strict=True):
            destination.write(part, renderer.has_whole_lines)
    digests = reader.index.source_digests if renderer.exact and loaders is None else []
    for destination, digest in zip(
        destinations, digests if len(digests) == len(files) else [None] * len(files), strict=True
    ):
        destination.finish(reader.name, digest)
