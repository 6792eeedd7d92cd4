"""Opens any inputs as one source of batches."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.selection import recut
from goby_py.container.reader import is_archive_file
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.io.encodings import whole_lines
from goby_py.io.storage import is_url, shown_name
from goby_py.kernels.arrays import Int64s
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header
from goby_tools import flag_use
from goby_tools.formats.base import Importer, Load, already_loaded
from goby_tools.formats.detect import LEGACY, fasta_kind, input_format, is_blank, output_format, records_format
from goby_tools.formats.input import Input, open_source
from goby_tools.run import Run
from goby_tools.settings import Reading

_KINDS = {
    "bam": "alignments",
    "sam": "alignments",
    "cram": "alignments",
    "entries": "alignments",
    "maf": "alignments",
    "fastq": "reads",
    "compact-reads": "reads",
    "json": "records",
    "protobuf": "records",
}
_LEGACY_FORMATS = ("compact-reads", "entries")


def all_paths(paths: Sequence[str], reading: Reading) -> list[str]:
    listed = list(paths)
    for path in reading.inputs_from:
        with open_source(path) as file, located(path):
            lines = b"".join(whole_lines(decompressed(read_blocks(file)))).splitlines()
        listed += [_listed_path(os.fsdecode(line.strip())) for line in lines if line.strip()]
    if not listed:
        raise UsageError("expected at least one input")
    return listed


def _listed_path(line: str) -> str:
    """Spreadsheets, and Windows when it copies a path, put it in quotes."""
    is_quoted = len(line) > 2 and line[0] == line[-1] == '"' and not os.path.exists(line)
    return line[1:-1] if is_quoted else line


def refuse_losses_from_archives(paths: Sequence[str]) -> None:
    for path in paths:
        for flag in ("--drop", "--tier2") if is_url(path) or is_archive_file(path) else ():
            flag_use.refuse(flag, f"{shown_name(path)} is an archive, which is appended as it is: recode it first")


def format_of(source: Input, reading: Reading, schema: Schema | None) -> str:
    with located(source.name):
        format = reading.format or (input_format(source.start) if schema is None else records_format(source.start))
        if format == "goby":
            raise InputError("it is a .goby archive already: use recode")
        if not source.start and reading.format is None and output_format(source.name) in _LEGACY_FORMATS:
            format = LEGACY  # What a failed run of Goby leaves must not pass for FASTQ with no reads.
        if format == LEGACY or format in _LEGACY_FORMATS:
            from goby_tools.formats.legacy.chunks import legacy_format

            found = legacy_format(source)
            if found is not None and format not in (LEGACY, found):
                raise InputError(f"expected {format}, found {found}")
            by_name = "entries" if source.name.endswith(".entries") else "compact-reads"
            format = found or (by_name if format == LEGACY else format)
    return format


def _is_empty(source: Input, schema: Schema | None) -> bool:
    if output_format(source.name) in _LEGACY_FORMATS:
        return False
    return is_blank(source.start) if schema is None else not source.start


def _shared_format(sources: Iterable[Input], reading: Reading, schema: Schema | None, before: Header | None) -> str:
    """Return the format of the first input that has one. An empty file is taken to be like the others."""
    empty = []
    for source in sources:
        if reading.format or not _is_empty(source, schema):
            return format_of(source, reading, schema)
        empty.append(source)
    named = output_format(empty[0].name)
    if schema is not None:
        return "json" if named == "json" else "protobuf"
    if before is not None and reading.kind == "alignments":
        return "sam"
    stated = named if before is None else before.source.format
    return "fasta" if reading.kind == "genome" or stated == "fasta" else "fastq"


def _note_flags(run: Run, format: str, kind: str | None, reading: Reading, schema: Schema | None) -> None:
    if flag_use.value_of("--kind") not in (None, kind):
        flag_use.refuse("--kind", f"the archive holds {kind}")
    if kind == "records" and schema is not None and reading.schema is not None:
        flag_use.use("--schema", "--message", "--proto-path")
    elif kind == "records" and schema is not None and not f".{schema.name}".endswith(f".{reading.message}"):
        flag_use.refuse("--message", f"without --schema, the records are read as the archive's {schema.name}")
    flag_use.use("--format", "--kind", "--paired")
    flag_use.use("--reference", when=format in ("cram", "maf", "entries") or reading.tier2)
    run.offer_reference(kind)


def open_importer(
    run: Run, paths: Sequence[str], reading: Reading, schema: Schema | None, before: Header | None = None
) -> Importer:
    """`before` is the header of the archive that the records are to be appended to."""
    run.serve(paths)
    unread: dict[str, Input] = {}

    def peek(path: str) -> Input:
        return unread.get(path) or unread.setdefault(path, run.open_input(path))

    def take(path: str) -> Input:
        return unread.pop(path, None) or run.open_input(path)

    first = peek(paths[0])
    format, kind = _shared_format(map(peek, paths), reading, schema, before), reading.kind
    if format == "qual" and kind == "genome":
        format = "fasta"
    if format == "fasta" and kind not in ("reads", "genome"):
        with_values = len(paths) == 2 and format_of(peek(paths[1]), reading, None) == "qual"
        kind = (
            "reads"
            if reading.paired or with_values or (len(paths) == 1 and fasta_kind(first.start) == "reads")
            else "genome"
        )
    found = kind if format == "fasta" else _KINDS.get(format, "reads")
    if reading.kind not in (None, found) or (reading.paired and found != "reads"):
        raise UsageError(
            f"{first.name}: it is {format.upper()}, which holds {found}, so "
            f"{'--paired' if reading.paired else '--kind ' + str(reading.kind)} does not apply"
        )
    _note_flags(run, format, found, reading, schema)

    if found == "genome":
        from goby_tools.formats.fastx.genomes import GenomeImporter

        return GenomeImporter(paths, take, run.reference, before)
    sources = list(map(take, paths))
    formats = [format if _is_empty(source, schema) else format_of(source, reading, schema) for source in sources]
    if "compact-reads" in formats:
        from goby_tools.formats.legacy.reads import CompactReadsImporter

        if len(paths) > 1:
            raise UsageError(
                f"expected one .compact-reads file, which holds mates too, found {len(paths)} inputs: "
                "store each, then use concat"
            )
        return CompactReadsImporter(first, reading.paired)
    if found == "reads":
        from goby_tools.formats.fastx.reads import ReadImporter

        return ReadImporter(sources, formats, reading.paired)
    if found == "alignments":
        if len(paths) > 1:
            raise UsageError(
                f"expected one file of alignments, found {len(paths)}: store each, then use concat or merge"
            )
        if before is not None and _is_empty(first, schema):
            return _NoAlignments()
        return _alignment_importer(run, first, format)
    if schema is None:
        raise InputError(
            f"{first.name}: {format} records need their schema: give --schema FILE.proto and --message NAME"
        )
    from goby_tools.formats.records import RecordImporter

    return _Chained([RecordImporter(source, format, schema) for source, format in zip(sources, formats, strict=True)])


def _alignment_importer(run: Run, source: Input, format: str) -> Importer:
    if format == "entries":
        from goby_tools.formats.legacy.entries import EntriesImporter

        return EntriesImporter(source, run.reference, run.resources, run)
    if format == "maf":
        from goby_tools.formats.maf import MafImporter

        return MafImporter(source, run.reference, run.resources, run)
    from goby_tools.formats.alignments import AlignmentImporter

    with located(source.name):
        return AlignmentImporter(source, format, run.reference, run.pipeline, run)


class _NoAlignments(Importer):
    def __init__(self) -> None:
        self.schema, self.header = Schema.of(Alignment), Header()

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return iter(())


class _Chained(Importer):
    def __init__(self, importers: Sequence[Importer]) -> None:
        self._importers = importers
        self.schema, self.header = importers[0].schema, importers[0].header

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return chain.from_iterable(importer.loaders(bounds) for importer in self._importers)


class ArchiveImporter(Importer):
    """An archive's records, in their own chunks unless `recuts` is set."""

    def __init__(self, reader: BatchReader, recuts: bool) -> None:
        reader.check_reference()
        self.reader = reader
        self._recuts = recuts
        self._first_header = reader.header
        self.records_digest = b""
        self.read_permutation: Callable[[], Int64s] = super().permutation
        self.schema, self.header = reader.header.schema, reader.header.message

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        if self._recuts:
            yield from map(already_loaded, recut(self.reader.map(lambda batch: batch), bounds))
        else:
            yield from (partial(self._completed, load) for load in self.reader.loaders())
        if self.reader.header is not self._first_header:
            raise InputError(f"{self.reader.name}: it was appended to, so it must be a file and not a pipe")
        self.digests, self.records_digest = self.reader.index.source_digests, self.reader.index.records_digest

    def _completed(self, load: Load) -> Batch:
        return self.reader.complete(load())

    def permutation(self) -> Int64s:
        return self.read_permutation()
