"""Opens any inputs as one source of batches."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from goby_py.arrays import Int64s
from goby_py.batch import Batch
from goby_py.compression import read_blocks
from goby_py.errors import InputError, UsageError, located
from goby_py.reading import Reader
from goby_py.schema import Schema
from goby_py.schemas.container_pb2 import Header
from goby_py.selection import recut
from goby_py.text import whole_lines
from goby_tools.formats.base import Importer, Load, already_loaded
from goby_tools.formats.detect import LEGACY, fasta_kind, input_format, output_format, records_format
from goby_tools.formats.input import Input
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Reading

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
    if reading.inputs_from is not None:
        with open(reading.inputs_from, "rb") as file, located(reading.inputs_from):
            listed += [
                os.fsdecode(line.strip())
                for line in b"".join(whole_lines(read_blocks(file))).splitlines()
                if line.strip()
            ]
    if not listed:
        raise UsageError("expected at least one input")
    return listed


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


def open_importer(
    run: Run, paths: Sequence[str], reading: Reading, schema: Schema | None, before: Header | None = None
) -> Importer:
    """`before` is the header of the archive that the records are to be appended to."""
    first = run.open_input(paths[0])
    format, kind = format_of(first, reading, schema), reading.kind
    if format == "fastq" and kind == "genome" and not first.start.strip():
        format = "fasta"
    if format == "qual" and kind == "genome":
        format = "fasta"
    if format == "fasta" and kind not in ("reads", "genome"):
        with_values = (
            len(paths) == 2
            and os.path.isfile(paths[1])
            and format_of(run.open_input(paths[1]), reading, None) == "qual"
        )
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

    if found == "genome":
        from goby_tools.formats.fastx.genomes import GenomeImporter

        unread = {paths[0]: first}
        return GenomeImporter(paths, lambda path: unread.pop(path, None) or run.open_input(path), run.reference, before)
    sources = [first, *map(run.open_input, paths[1:])]
    formats = [format, *(format_of(source, reading, schema) for source in sources[1:])]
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


class _Chained(Importer):
    def __init__(self, importers: Sequence[Importer]) -> None:
        self._importers = importers
        self.schema, self.header = importers[0].schema, importers[0].header

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        return chain.from_iterable(importer.loaders(most_records, most_bytes) for importer in self._importers)


class ArchiveImporter(Importer):
    """An archive's records, in their own chunks unless `recuts` is set."""

    def __init__(self, reader: Reader, recuts: bool) -> None:
        reader.check_reference()
        self.reader = reader
        self._recuts = recuts
        self._first_header = reader.header
        self.records_digest = b""
        self.read_permutation: Callable[[], Int64s] = super().permutation
        self.schema, self.header = reader.header.schema, reader.header.message

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        if self._recuts:
            yield from map(already_loaded, recut(self.reader.map(lambda batch: batch), most_records, most_bytes))
        else:
            yield from (partial(self._completed, load) for load in self.reader.loaders())
        if self.reader.header is not self._first_header:
            raise InputError(f"{self.reader.name}: it was appended to, so it must be a file and not a pipe")
        self.digests, self.records_digest = self.reader.index.source_digests, self.reader.index.records_digest

    def _completed(self, load: Load) -> Batch:
        return self.reader.complete(load())

    def permutation(self) -> Int64s:
        return self.read_permutation()
