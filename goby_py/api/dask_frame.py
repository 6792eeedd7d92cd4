"""An archive as a Dask dataframe, with a partition for each group of chunks."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from dask.dataframe import from_map

from goby_py.api.arrow import Converter, record_batches
from goby_py.engine.decoding import BatchReader
from goby_py.engine.reopening import SharedArchive
from goby_py.errors import UsageError


def dataframe(
    path: str, reader: BatchReader, fields: Sequence[str] | None, binary: Sequence[str], left_overs: bool, chunks: int
) -> Any:
    if chunks < 1:
        raise UsageError(f"expected at least 1 chunk per partition, found {chunks}")
    schema, entries = Converter(reader.header, fields, binary, left_overs).schema, reader.index.record_entries
    starts = range(0, len(entries), chunks)
    # The index is the record's number, so Dask knows which partition holds any record.
    divisions = (*(entries[start].first_record for start in starts), reader.index.records - 1)
    return from_map(  # type: ignore[no-untyped-call]
        _partition,
        [range(start, min(start + chunks, len(entries))) for start in starts] or [range(0)],
        args=[_Request(SharedArchive.of(path, reader), fields, binary, left_overs)],
        meta=_frame(schema.empty_table(), 0),
        divisions=divisions if starts else None,
        label="read-goby",
        enforce_metadata=False,
    )


class _Request:
    """Dask would take a tuple or a list apart, in search of tasks."""

    def __init__(
        self, archive: SharedArchive, fields: Sequence[str] | None, binary: Sequence[str], left_overs: bool
    ) -> None:
        self.archive, self.fields, self.binary, self.left_overs = archive, fields, binary, left_overs


def _partition(chunks: range, request: _Request, columns: Sequence[str] | None = None) -> Any:
    """Dask gives the `columns` that a computation uses, and only those are decoded."""
    fields = request.fields
    if columns is not None:
        fields = [path for name in columns for path in request.fields or [name] if path.partition(".")[0] == name]
    with request.archive.open() as reader:
        converter = Converter(reader.header, fields, request.binary, request.left_overs)
        entries = reader.index.record_entries[chunks.start : chunks.stop]
        batches = record_batches(reader, converter, (reader.loader_at(entry, fields) for entry in entries))
        return _frame(pa.Table.from_batches(batches, converter.schema), entries[0].first_record if entries else 0)


def _frame(table: Any, first_record: int) -> Any:
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.index = pd.RangeIndex(first_record, first_record + table.num_rows, name="record")
    return frame
