"""A chunk's records as columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from goby_py.columns.column import Column
from goby_py.descriptors.layout import RECORD, Field, Layout, Shape
from goby_py.errors import DamagedArchiveError, UsageError
from goby_py.kernels.arrays import Int64s
from goby_py.schemas.container_pb2 import Records


class Batch(Mapping[str, Column]):
    """Records as a mapping from field path to Column. `count` is the number of records.

    A Batch is made from columns or from serialized records, and works out the other form when it
    is first asked for. So messages that pass through a general codec never load a kernel.
    """

    def __init__(
        self,
        layout: Layout,
        count: int,
        columns: Mapping[str, Column] | None = None,
        *,
        serialized: bytes | None = None,
        fields: Iterable[str] | None = None,
    ) -> None:
        self.layout = layout
        self.count = count
        self.first_record = 0
        """The number of records before these in their file."""
        self._columns = columns
        self._serialized = serialized
        self.fields = None if fields is None else tuple(fields)
        """The fields that were asked for, if not all."""
        self._paths = layout.by_path if fields is None else {item.path: item for item in layout.select(self.fields)}

    @classmethod
    def from_records(cls, layout: Layout, records: Sequence[bytes]) -> "Batch":
        """Make a Batch from the wire bytes of each record."""
        return cls(layout, len(records), serialized=Records(records=records).SerializeToString())

    @property
    def columns(self) -> Mapping[str, Column]:
        """The columns that hold anything. Indexing the Batch gives the empty ones too."""
        if self._columns is None:
            from goby_py.columns.wire.shred import shred

            self._columns = shred(self.layout, self.count, self.serialized)
        return self._columns

    @property
    def has_columns(self) -> bool:
        return self._columns is not None

    @property
    def size(self) -> int:
        """About how many bytes the records take when serialized."""
        if self._columns is None:
            return len(self.serialized)
        return sum(len(column.values) for column in self._columns.values() if column.values is not None)

    @property
    def memory(self) -> int:
        """The bytes that the columns take."""
        return sum(
            part.nbytes for column in self.columns.values() for part in vars(column).values() if part is not None
        )

    @property
    def serialized(self) -> bytes:
        """The records as one serialized `Records` message."""
        if self._serialized is None:
            from goby_py.columns.wire.assemble import assemble

            self._serialized = assemble(self)
        return self._serialized

    def records(self) -> Sequence[bytes]:
        """Return each record's wire bytes."""
        try:
            records = Records.FromString(self.serialized).records
        except DecodeError:
            raise DamagedArchiveError("the serialized records are malformed", "records") from None
        if len(records) != self.count:
            raise DamagedArchiveError(f"expected {self.count} records, found {len(records)}", "records")
        return records

    def messages(self, message: type[Message] | None = None) -> Iterator[Any]:
        """Yield the records as messages of this class, or of one built from the layout's descriptor."""
        parse, done = (message or GetMessageClass(self.layout.descriptor)).FromString, 0
        try:
            for record in self.records():
                yield parse(record)
                done += 1
        except DecodeError as error:
            raise DamagedArchiveError(f"record {self.first_record + done + 1}: {error}", "records") from None

    def replacing(self, changed: Mapping[str, Column | None]) -> "Batch":
        """Return these records with some columns replaced. None removes a field, with those within it."""
        removed = tuple(f"{path}." for path, column in changed.items() if column is None)
        columns = {
            path: column
            for path, column in {**self.columns, **changed}.items()
            if column and not path.startswith(removed)
        }
        return self._sibling(Batch(self.layout, self.count, columns))

    def with_layout(self, layout: Layout) -> "Batch":
        """Return the same records as another version of their schema sees them."""
        return self if layout is self.layout else self._sibling(Batch(layout, self.count, serialized=self.serialized))

    def select(self, fields: Iterable[str] | None) -> "Batch":
        """Return a Batch that lists only these fields, with their ancestors and descendants."""
        columns = self.columns
        return self if fields is None else self._sibling(Batch(self.layout, self.count, columns, fields=fields))

    def _sibling(self, batch: "Batch") -> "Batch":
        batch.first_record = self.first_record
        return batch

    def rows(self, field: Field) -> int:
        """Return the number of rows of a field's column."""
        while field.parent != RECORD:
            field = self.layout.fields[field.parent]
            if field.repeated:
                return int(self.offsets(field.path)[-1])
        return self.count

    def numbers(self, path: str) -> Int64s:
        """Return an integer column as int64, with the field's default where it is absent."""
        column, descriptor = self[path], self.layout.by_path[path].descriptor
        if column.values is None or descriptor is None:
            raise UsageError(f"expected a field of integers, and {path} is not one")
        values = column.values.astype(np.int64, copy=False)
        return values if column.present is None else np.where(column.present, values, descriptor.default_value)

    def offsets(self, path: str) -> Int64s:
        """Return the offsets of a repeated field."""
        offsets = self[path].offsets
        if offsets is None:
            raise UsageError(f"expected a repeated field, and {path} is not one")
        return offsets

    def __getitem__(self, path: str) -> Column:
        if path not in self._paths:
            raise KeyError(path)
        if path in self.columns:
            return self.columns[path]
        field = self.layout.by_path[path]
        rows = self.rows(field)
        items = 0 if field.repeated else rows
        return Column(
            None if field.shape == Shape.MESSAGE else np.zeros(0 if field.holds_bytes else items, field.dtype),
            np.zeros(items + 1, np.int64) if field.holds_bytes else None,
            np.zeros(rows + 1, np.int64) if field.repeated else None,
            np.zeros(rows, np.bool_) if field.tracks_presence else None,
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __reduce__(self) -> tuple[Any, ...]:
        remade = partial(Batch, serialized=self._serialized, fields=self.fields)
        return remade, (self.layout, self.count, self._columns), {"first_record": self.first_record}

    def __repr__(self) -> str:
        return f"<Batch of {self.count} {self.layout.descriptor.full_name} records>"
