"""decompress and view, to SAM and CRAM."""

from collections.abc import Iterable, Sequence
from typing import BinaryIO

from goby_py.errors import UsageError
from goby_py.reading import Reader
from goby_tools.formats import htslib
from goby_tools.formats.base import Load, Renderer
from goby_tools.formats.output import PLAIN, bgzf_compression, compression_for
from goby_tools.operations.rendering import write_files
from goby_tools.operations.run import Run


def export_through_htslib(
    run: Run,
    reader: Reader,
    renderer: Renderer,
    file: BinaryIO,
    output: str,
    format: str,
    level: int | None,
    options: Sequence[str],
    with_header: bool,
    loaders: Iterable[Load] | None,
) -> None:
    arguments = _htslib_arguments(run, format, output, level, with_header)
    with htslib.from_bam(reader.name, file, arguments, reader.reference if format == "cram" else None) as pipe:
        write_files(reader, renderer, [pipe], [bgzf_compression(0)], loaders)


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
