"""Opens any input as a source of batches."""

from collections.abc import Iterator
from functools import partial

from goby_py.batch import Batch
from goby_py.errors import InputError, located
from goby_py.reading import Reader
from goby_py.schema import Schema
from goby_tools.formats.base import Importer, Load
from goby_tools.formats.detect import input_format, records_format
from goby_tools.formats.input import Input
from goby_tools.operations.run import Run


def open_importer(run: Run, source: Input, format: str | None, schema: Schema | None) -> Importer:
    with located(source.name):
        format = format or (input_format(source.start) if schema is None else records_format(source.start))
        if format in ("bam", "sam", "cram"):
            from goby_tools.formats.alignments import AlignmentImporter

            return AlignmentImporter(source, format, run.reference, run.pipeline, run)
        if format == "goby":
            raise InputError("it is a .goby archive already: use recode")
        if schema is None:
            raise InputError(f"{format} records need their schema: give --schema FILE.proto and --message NAME")
        from goby_tools.formats.records import RecordImporter

        return RecordImporter(source.content, format, schema)


def named_loaders(name: str, importer: Importer, bounds: tuple[int, int]) -> Iterator[Load]:
    """Yield an importer's jobs, with the file's name in their errors."""

    def load_named(load: Load) -> Batch:
        with located(name):
            return load()

    with located(name):
        for load in importer.loaders(*bounds):
            yield partial(load_named, load)


class ArchiveImporter(Importer):
    """An archive's records, in their own chunks unless `recuts` is set."""

    def __init__(self, reader: Reader, recuts: bool) -> None:
        self._reader = reader
        self._recuts = recuts
        self.schema, self.header = reader.header.schema, reader.header.message

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        from goby_py.selection import recut

        if self._recuts:
            for batch in recut(self._reader.map(lambda batch: batch), most_records, most_bytes):
                yield partial(lambda whole: whole, batch)
        else:
            yield from self._reader.loaders()
        if self._reader.header.schema is not self.schema:
            raise InputError(f"{self._reader.name}: the schema changes within it, so it must be a file and not a pipe")
        assert self._reader.container.index is not None
        self.digest = self._reader.container.index.source_digest
