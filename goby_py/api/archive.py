"""The public way to read an archive."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, Self, TypeVar, overload

from google.protobuf.message import Message

from goby_py.columns.batch import Batch
from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.extras import require
from goby_py.io.atomic import StrPath
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.samples import sample_name

if TYPE_CHECKING:
    from goby_py.engine.regions import Regions

Record = TypeVar("Record", bound=Message)
References = StrPath | Sequence[StrPath] | None


class Archive(Generic[Record]):
    """An open archive. Iterating over it gives its records as protobuf messages."""

    def __init__(self, reader: BatchReader, message: type[Record] | None, path: str | None = None) -> None:
        self._reader = reader
        self._path = path
        self._message = message
        if message is not None:
            with located(reader.name):
                warning = evolution.require_readable(reader.header.schema.descriptor, Schema.of(message).descriptor)
            if warning is not None:
                logging.getLogger("goby_py").warning("%s: %s", reader.name, warning)

    @property
    def message(self) -> type[Record]:
        """The class of the records: the one asked for, or one built from the schema in the file."""
        return self._message or self._reader.header.schema.message  # type: ignore[return-value]

    @property
    def kind(self) -> str:
        """ "alignments", "reads", "genome", or "records" for a schema that is not one of ours."""
        return self._reader.kind.name

    @property
    def record_count(self) -> int | None:
        """The number of records. On a pipe, None until all are read."""
        index = self._reader.container.index
        return None if index is None else index.records

    @property
    def header_text(self) -> str:
        """The SAM header of alignments. It is empty for other kinds. Bytes that are not UTF-8 come as surrogates."""
        return self._bam_header.text.rstrip(b"\0").decode(errors="surrogateescape")

    @property
    def references(self) -> list[str]:
        """The names of the sequences, as in pysam: for alignments, those that `reference_index` counts."""
        return list(self.sequences() if self._reader.kind.has_samples else self._bam_header.names)

    @property
    def lengths(self) -> list[int]:
        """The length of each of `references`."""
        if self._reader.kind.has_samples:
            return list(self.sequences().values())
        return [length for _, length in self._bam_header.sequences]

    @property
    def _bam_header(self) -> BamHeader:
        with located(self._reader.name):
            return BamHeader.parse(self._reader.header.message.source.header)

    def __iter__(self) -> Iterator[Record]:
        for batch in self._reader.map(
            _serialize, (loader.as_shown for loader in self._reader.loaders()), in_workers=True
        ):
            with located(self._reader.name):
                yield from batch.messages(self._message)

    def batches(self, fields: Iterable[str] | None = None) -> Iterator[Batch]:
        """Yield each chunk's records as columns, named by the file's schema.

        With `fields`, only those columns are decoded, and the ones that they are predicted from.
        """
        wanted = self._reader.check_fields(fields)
        loaders = (loader.as_shown for loader in self._reader.loaders(wanted))
        return self._reader.map(lambda batch: batch.select(wanted), loaders, in_workers=True)

    def to_arrow(
        self, fields: Iterable[str] | None = None, *, binary: Iterable[str] = (), left_overs: bool = False
    ) -> Any:
        """Return the records as a `pyarrow.Table`. `fields` is as for `batches`.

        The string fields named in `binary` come as bytes, so they need not be UTF-8. With `left_overs`,
        each message has a column for the fields that the schema lacks.
        """
        return self.to_arrow_reader(fields, binary=binary, left_overs=left_overs).read_all()

    def to_arrow_reader(
        self, fields: Iterable[str] | None = None, *, binary: Iterable[str] = (), left_overs: bool = False
    ) -> Any:
        """As `to_arrow`, but a `pyarrow.RecordBatchReader`, which decodes chunks as they are asked for."""
        require("arrow", "reading an archive as Arrow")
        from goby_py.api.arrow import Converter, stream

        reader = self._reader
        converter = Converter(reader.header, reader.check_fields(fields), reader.check_fields(binary) or (), left_overs)
        return stream(reader, converter)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The Arrow stream protocol, by which Polars, DuckDB and pandas read an archive."""
        return self.to_arrow_reader().__arrow_c_stream__(requested_schema)

    def to_dask(
        self,
        fields: Iterable[str] | None = None,
        *,
        binary: Iterable[str] = (),
        left_overs: bool = False,
        chunks_per_partition: int = 16,
    ) -> Any:
        """As `to_arrow`, but a Dask dataframe. Its tasks open the file themselves, so it outlives the Archive."""
        require("dask", "reading an archive with Dask", "pandas", "pyarrow")
        from goby_py.api.dask_frame import dataframe

        reader = self._reader
        if self._path is None:
            raise UsageError(f"{reader.name}: Dask's workers open the archive themselves, so give its path or URL")
        wanted, as_bytes = reader.check_fields(fields), reader.check_fields(binary) or ()
        return dataframe(self._path, reader, wanted, as_bytes, left_overs, chunks_per_partition)

    def fetch(
        self, name: str, start: int = 0, end: int | None = None, *, sample: str | None = None
    ) -> Iterator[Record]:
        """Yield the records that overlap a region, zero-based and half-open. A genome's are cut to it.

        For alignments, the name "*" gives the records with no position. In a collection, name the `sample`.
        """
        batches = self.fetch_batches(name, start, end, sample=sample)
        return (record for batch in batches for record in batch.messages(self._message))

    def fetch_batches(
        self, name: str, start: int = 0, end: int | None = None, *, sample: str | None = None
    ) -> Iterator[Batch]:
        """As `fetch`, in columns. Recent chunks are cached, and several threads may call it at once."""
        from goby_py.kinds.regions import END, Region
        from goby_py.sequences.cigars import with_real_cigars

        found = self._regions.batches(Region(name, start, END if end is None else end), sample)
        return (with_real_cigars(batch) for batch in found)

    @cached_property
    def _regions(self) -> "Regions":
        from goby_py.engine.regions import Regions

        return Regions(self._reader)

    @property
    def samples(self) -> list[str]:
        """The names of the genomes in a collection."""
        files = self._reader.kind.samples(self._reader.header.message)
        return [sample_name(file.name) for file in files]

    def sequences(self, sample: str | None = None) -> dict[str, int]:
        """Return the length of each sequence, by name. In a collection of genomes, name the `sample`."""
        if sample is not None:
            self._require_samples()
        if self._reader.kind.has_samples:
            return self._regions.locator.lengths(sample)
        return dict(zip(self.references, self.lengths, strict=True))

    def _require_samples(self) -> None:
        if not self._reader.kind.has_samples:
            raise UsageError(f"{self._reader.name}: it holds {self.kind}, and only genomes have samples")

    def fetch_samples(
        self, name: str, start: int = 0, end: int | None = None, *, samples: Iterable[str] | None = None
    ) -> Iterator[tuple[str, str]]:
        """Yield each sample's name and its bases in a region. By default, every sample that has the sequence."""
        from goby_py.kinds.genome_regions import bases_of

        self._require_samples()
        if samples is None:
            samples = [sample for sample in self.samples if self._regions.locator.knows(name, sample)]
            if not samples:
                raise UsageError(f"{self._reader.name}: no sample has a sequence named {name!r}")
        elif isinstance(samples, str):
            samples = [samples]
        return ((sample, bases_of(self.fetch_batches(name, start, end, sample=sample))) for sample in samples)

    def sample(self, name: str) -> Iterator[Record]:
        """Yield the segments of one genome, decoding only what that one depends on."""
        for batch in self._reader.map(_serialize, self._reader.sample_loaders(name)):
            yield from batch.messages(self._message)

    def close(self) -> None:
        """Release the file, the threads and the workers."""
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _serialize(batch: Batch) -> Batch:
    """Do on the pool what needs no GIL, and let the columns go."""
    whole = Batch(batch.layout, batch.count, serialized=batch.serialized)
    whole.first_record = batch.first_record
    return whole


@overload
def open(
    source: StrPath | BinaryIO,
    *,
    reference: References = None,
    message: None = None,
    threads: int | None = None,
    processes: bool = False,
) -> Archive[Any]: ...
@overload
def open(
    source: StrPath | BinaryIO,
    *,
    reference: References = None,
    message: type[Record],
    threads: int | None = None,
    processes: bool = False,
) -> Archive[Record]: ...
def open(
    source: StrPath | BinaryIO,
    *,
    reference: References = None,
    message: type[Record] | None = None,
    threads: int | None = None,
    processes: bool = False,
) -> Archive[Any]:
    """Open an archive from a path, a URL, or a binary file object such as a pipe.

    `reference` names the FASTA files or genome archives that it was written against, if any. `message` is
    the class to build records with: any version of the file's schema that is compatible with it. With
    `processes`, a large archive is decoded in as many worker processes as there are `threads`.
    """
    reader = BatchReader(open_storage(source), open_reference(reference), Pipeline(threads, processes))
    try:
        return Archive(reader, message, os.fspath(source) if isinstance(source, str | os.PathLike) else None)
    except BaseException:
        reader.close()
        raise
