"""The public way to read an archive."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, Generic, Self, TypeVar, overload

from google.protobuf.message import Message

from goby_py import evolution
from goby_py.batch import Batch
from goby_py.container.storage import open_storage
from goby_py.errors import located
from goby_py.output import StrPath
from goby_py.pipeline import Pipeline
from goby_py.reading import Reader
from goby_py.reference import Reference
from goby_py.schema import Schema

Record = TypeVar("Record", bound=Message)
References = StrPath | Sequence[StrPath] | None


class Archive(Generic[Record]):
    """An open archive. Iterating over it gives its records as protobuf messages."""

    def __init__(self, reader: Reader, message: type[Record] | None) -> None:
        self._reader = reader
        self._message = message
        if message is not None:
            with located(reader.name):
                evolution.require_compatible(reader.header.schema.descriptor, Schema.of(message).descriptor)

    @property
    def message(self) -> type[Record]:
        """The class of the records: the one asked for, or one built from the schema in the file."""
        return self._message or self._reader.header.schema.message  # type: ignore[return-value]

    @property
    def kind(self) -> str:
        """ "alignments", or "records" for a schema that is not one of ours."""
        return self._reader.header.schema.kind

    @property
    def record_count(self) -> int | None:
        """The number of records. On a pipe, None until all are read."""
        index = self._reader.container.index
        return None if index is None else index.records

    def __iter__(self) -> Iterator[Record]:
        for batch in self._reader.map(_serialize):
            with located(self._reader.name):
                yield from batch.messages(self._message)

    def batches(self, fields: Iterable[str] | None = None) -> Iterator[Batch]:
        """Yield each chunk's records as columns, named by the file's schema.

        With `fields`, only those columns are decoded, and the ones that they are predicted from.
        """
        wanted = self._reader.check_fields(fields)
        return self._reader.map(lambda batch: batch.select(wanted), wanted)

    def close(self) -> None:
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
) -> Archive[Any]: ...
@overload
def open(
    source: StrPath | BinaryIO,
    *,
    reference: References = None,
    message: type[Record],
    threads: int | None = None,
) -> Archive[Record]: ...
def open(
    source: StrPath | BinaryIO,
    *,
    reference: References = None,
    message: type[Record] | None = None,
    threads: int | None = None,
) -> Archive[Any]:
    """Open an archive from a path, or from a binary file object such as a pipe.

    `reference` names the FASTA file that it was written against, if any. `message` is the class to
    build records with: any version of the file's schema that is compatible with it.
    """
    reader = Reader(open_storage(source), Reference(reference), Pipeline(threads))
    try:
        return Archive(reader, message)
    except BaseException:
        reader.close()
        raise
