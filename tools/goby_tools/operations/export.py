"""decompress, view and verify: the commands that read an archive's records."""

import logging
from collections.abc import Iterator
from typing import BinaryIO

import xxhash

from goby_py.arrays import Buffer
from goby_py.batch import Batch
from goby_py.errors import DamagedArchiveError, UsageError, located
from goby_py.reading import Reader
from goby_tools.formats import htslib
from goby_tools.formats.base import Renderer
from goby_tools.formats.detect import output_format
from goby_tools.formats.input import PIPE
from goby_tools.formats.output import PLAIN, Compression, bgzf_compression, compression_for
from goby_tools.operations.run import Run

FORMATS = {"alignments": ("bam", "sam", "cram"), "records": ()}
"""By kind: its own formats. Every kind can also be written as "protobuf" and "json"."""
_VIEWS = {"alignments": "sam", "records": "json"}
_TEXT_FORMATS = ("sam", "json")


def decompress(run: Run, path: str, output: str, format: str | None, level: int | None) -> None:
    reader = run.open_archive(path)
    own = (*FORMATS[reader.header.schema.kind], reader.header.message.source.format or "protobuf")[0]
    _export(run, reader, output, format or output_format(output) or own, level, with_header=True)


def view(run: Run, path: str, format: str | None, with_header: bool) -> None:
    reader = run.open_archive(path)
    _export(run, reader, PIPE, format or _VIEWS[reader.header.schema.kind], None, with_header)


def verify(run: Run, path: str) -> str:
    """Decode everything. Return a line that says what was checked."""
    reader = run.open_archive(path)
    reader.check_reference()
    run.show_progress("verifying", [reader])
    index = reader.container.index
    if (
        reader.header.schema.kind == "alignments"
        and reader.header.message.source.header
        and (index is None or index.source_digest)
    ):
        for _ in content(reader, _renderer(reader, "bam"), PLAIN):
            pass
    else:
        for _ in reader.map(_parse_all):
            pass
    index = reader.container.index
    assert index is not None
    matched = ", and they match the digest of the source" * bool(index.source_digest)
    return f"{reader.name}: OK: {index.records:,} records decode{matched}"


def _parse_all(batch: Batch) -> None:
    for _ in batch.messages():
        pass


def _export(run: Run, reader: Reader, output: str, format: str, level: int | None, with_header: bool) -> None:
    renderer = _renderer(reader, format)
    reader.check_reference()
    file = run.open_output(output, binary=format not in _TEXT_FORMATS)
    run.show_progress("decompressing", [reader], shown=not file.isatty())
    compression = bgzf_compression(level) if format == "bam" else compression_for(output, level)
    if format in ("sam", "cram"):
        _through_htslib(reader, renderer, file, _htslib_arguments(run, format, output, level, with_header))
    else:
        for pieces in content(reader, renderer, compression):
            file.writelines(pieces)
    for note in renderer.notes():
        logging.getLogger("goby_py").warning("%s: %s", reader.name, note)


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


def _through_htslib(reader: Reader, renderer: Renderer, file: BinaryIO, arguments: list[str]) -> None:
    reference = reader.reference if arguments[1].startswith("cram") else None
    with htslib.from_bam(reader.name, file, arguments, reference) as pipe:
        for pieces in content(reader, renderer, bgzf_compression(0)):
            pipe.writelines(pieces)


def _renderer(reader: Reader, format: str) -> Renderer:
    schema = reader.header.schema
    if format in FORMATS[schema.kind]:
        from goby_tools.formats.alignments import BamRenderer

        with located(reader.name):
            return BamRenderer(reader.header.message, schema)
    if format not in ("json", "protobuf"):
        allowed = ", ".join([*FORMATS[schema.kind], "json", "protobuf"])
        raise UsageError(f"{reader.name}: {schema.name} records cannot be written as {format}; choose from {allowed}")
    from goby_tools.formats.records import DelimitedRenderer, JsonRenderer

    return JsonRenderer() if format == "json" else DelimitedRenderer()


def content(reader: Reader, renderer: Renderer, compression: Compression) -> Iterator[list[Buffer]]:
    """Yield a file's bytes, in pieces. Its ending comes only once the source's digest has matched."""

    def render(batch: Batch) -> tuple[Buffer, list[Buffer]]:
        data = renderer.render(batch)
        return data, compression.compress(data)

    digest = xxhash.xxh3_128(renderer.opening())
    yield compression.compress(renderer.opening())
    for data, pieces in reader.map(render):
        digest.update(data)
        yield pieces
    index = reader.container.index
    if renderer.exact and index is not None and index.source_digest not in (b"", digest.digest()):
        raise DamagedArchiveError(f"{reader.name}: the decoded records do not match the digest of the source")
    yield [compression.ending]
