"""Gives an archive's files back under their own names, and with their own bytes where it has their MD5."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO, cast

from goby_py.engine.decoding import BatchReader
from goby_py.errors import DamagedArchiveError, GobyError, located
from goby_py.schemas.container_pb2 import Original
from goby_tools import flag_use
from goby_tools.formats.detect import output_format
from goby_tools.formats.output import PLAIN, Compression, bgzf_compression, compression_for
from goby_tools.formats.table import WRITABLE, format_named
from goby_tools.kinds import kind_of
from goby_tools.operations.delivery.rebuilding import Rebuilder
from goby_tools.operations.export import genomes
from goby_tools.operations.export.indexing import indexing
from goby_tools.operations.export.rendering import write_files
from goby_tools.run import Run

SUFFIX = ".goby"
EXACT_FORMATS = ("bam", "fastq", "fasta", "qual")
"""Those whose content comes back byte for byte."""
PERMISSIONS = 0o777
OTHER_INDEXES = (".pbi", ".sbi", ".gzi", ".tbi", ".bri")
"""Like a .bai, these point into a file's compressed bytes. We do not make them again."""


def bam_indexes(path: str) -> list[str]:
    return [stem + suffix for stem in (path, os.path.splitext(path)[0]) for suffix in (".bai", ".csi")]


def source_formats(reader: BatchReader) -> list[str]:
    source = reader.header.message.source
    return [file.format for file in source.files] or [source.format]


def originals_of(reader: BatchReader) -> list[Original]:
    """Return one for each file that the records can be written as again, or none."""
    originals = [] if reader.container.index is None else reader.index.originals
    formats = source_formats(reader)
    if len(originals) != len(formats) or not set(formats) <= set(WRITABLE):
        return []
    for original in originals:
        name = os.fsdecode(original.name)
        if name in ("", ".", "..") or set(name) & {"/", os.sep, "\0"} or os.path.splitdrive(name)[0]:
            raise DamagedArchiveError(f"{reader.name}: the stored name {name!r} is not that of a file in a folder")
    return originals


def has_own_files(reader: BatchReader) -> bool:
    """Whether `restore_files` applies. Other archives are written as any export is."""
    header = reader.header.message
    is_exact_format = set(source_formats(reader)) <= set(EXACT_FORMATS)
    return bool(originals_of(reader)) and is_exact_format and not kind_of(reader.header.schema).is_linked(header)


def file_names(reader: BatchReader, archive: str, format: str | None = None) -> list[str]:
    """Return the stored names. Without those, or for another format, make some from the archive's own."""
    originals, formats = originals_of(reader), source_formats(reader)
    names = [os.fsdecode(original.name) for original in originals]
    if names and format in (None, formats[0]) and len(set(names)) == len(names):
        return names
    count = len(formats) if format in (None, "fastq", "fasta") else 1
    stem = os.path.basename(archive).removesuffix(SUFFIX)
    formats = [format] * count if format else kind_of(reader.header.schema).default_formats(reader, count)
    if count == 1 and stem != os.path.basename(archive) and output_format(stem) == formats[0]:
        return [stem]
    suffixes = ["".join(format_named(own).suffixes[:1]) for own in formats]  # The export refuses one that has none.
    return [stem + f"_{number}" * (count > 1) + suffix for number, suffix in enumerate(suffixes, 1)]


def render(reader: BatchReader, files: Sequence[object], compressions: Sequence[Compression]) -> None:
    """Write the content of each source file, which is checked against its digest on the way."""
    kind, sinks = kind_of(reader.header.schema), cast(Sequence[BinaryIO | None], files)
    reader.check_reference()
    if kind.has_samples:
        genomes.write_only_sample(reader, sinks[0], compressions[0])
    else:
        renderer = kind.renderer(reader, source_formats(reader))
        write_files(reader, renderer, sinks, compressions)
        renderer.warn(reader.name)


def rebuild(reader: BatchReader, files: Sequence[BinaryIO | None]) -> list[Rebuilder]:
    """Write the files. Where one is None, only its digests are taken."""
    pairs = list(zip(files, originals_of(reader), strict=True))
    with located(reader.name):
        sinks = [Rebuilder(file, original, reader.pipeline) for file, original in pairs]
    compressions = [
        PLAIN if original.md5 or file is None else _compression(original, format)
        for (file, original), format in zip(pairs, source_formats(reader), strict=True)
    ]
    render(reader, sinks, compressions)
    return sinks


def _compression(original: Original, format: str) -> Compression:
    return bgzf_compression(None) if format == "bam" else compression_for(f"file{original.compression}", None)


def restore_files(
    run: Run, reader: BatchReader, paths: Sequence[str | None], writes_index: bool = False, with_times: bool = True
) -> None:
    """Write each file whose path is not None, and end the run. One that misses its MD5 is kept, and is an error."""
    wanted, originals = list(filter(None, paths)), originals_of(reader)
    is_binary = format_named(source_formats(reader)[0]).is_binary or any(own.recipe for own in originals)
    differing = []
    with (
        indexing(run, reader, wanted if writes_index else [], source_formats(reader)),
        run.open_outputs(wanted, binary=is_binary) as opened,
    ):
        by_path = dict(zip(wanted, opened, strict=True))
        files = [by_path[path] if path else None for path in paths]
        for file, original in zip(files, originals, strict=True):
            if file is not None and with_times and original.HasField("modified"):
                with suppress(OSError):  # Some file systems have no permissions.
                    os.chmod(file.fileno(), original.mode & PERMISSIONS)
        run.show_progress("decompressing", shown=not opened[0].isatty())
        for path, file, original, sink in zip(paths, files, originals, rebuild(reader, files), strict=True):
            with located(reader.name):
                is_same = sink.finish()
            if path and not is_same:
                differing.append(path)
            elif file is not None and with_times and original.HasField("modified"):
                file.flush()
                os.utime(file.fileno(), ns=(original.modified, original.modified))
    flag_use.use("--format")
    run.close()
    if differing:
        raise OtherBytesError(
            f"{', '.join(differing)}: the content is right and was written, but not with the stored MD5: "
            "the deflate library here differs from the one that it was stored with"
        )


class OtherBytesError(GobyError):
    """The content came back, but not the file."""


def check_md5(reader: BatchReader) -> str:
    """For verify. Return what to add to its line."""
    if not (has_own_files(reader) and any(original.md5 for original in originals_of(reader))):
        return ""
    for original, sink in zip(originals_of(reader), rebuild(reader, [None] * len(originals_of(reader))), strict=True):
        if not sink.finish():
            raise OtherBytesError(
                f"{reader.name}: the content is whole, but the deflate library here does not give "
                f"{os.fsdecode(original.name)} its stored MD5"
            )
    return "; the files come back with their MD5"
