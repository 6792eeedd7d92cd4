"""Batches as Arrow record batches. Only flags, which Arrow packs into bits, and the offsets of maps are copied."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.descriptors.layout import RECORD, Field, Shape
from goby_py.engine.decoding import BatchReader
from goby_py.engine.header import ParsedHeader
from goby_py.engine.loading import Loader
from goby_py.errors import InputError, UsageError
from goby_py.kernels.arrays import AnyArray, Bools


class NotTextError(InputError):
    """A string field holds bytes that an Arrow string may not."""

    path = ""


class Converter:
    """The Arrow schema for some fields of an archive. `convert` is safe to call from several threads."""

    def __init__(
        self,
        header: ParsedHeader,
        fields: Sequence[str] | None = None,
        binary: Iterable[str] = (),
        left_overs: bool = False,
    ) -> None:
        layout = self._layout = header.schema.layout
        self.fields = fields
        self._binary = set(binary)
        if wrong := [path for path in self._binary if layout.by_path[path].shape != Shape.TEXT]:
            raise UsageError(f"binary= takes string fields, and {min(wrong)} is not one")
        selected = layout.select(fields)
        # Parquet has no empty struct, so a message with no fields keeps its left-over.
        alone = {group[0] for group in (layout.top, *(field.children for field in selected)) if len(group) == 1}
        self._omitted = [
            field
            for field in selected
            if field.shape == Shape.LEFT_OVER and not (left_overs or field in alone or field.path in (fields or ()))
        ]
        self._kept = set(selected).difference(self._omitted)
        named = layout.top if fields is None else [layout.by_path[path.partition(".")[0]] for path in fields]
        self._top = [field for field in dict.fromkeys(named) if field in self._kept]
        self.schema = pa.schema(map(self._describe, self._top), _metadata(header))

    def omitted(self, batch: Batch) -> list[str]:
        """Return the left-over columns that hold something and that `convert` leaves out."""
        held = batch.with_layout(self._layout).columns
        columns = ((field.path, held.get(field.path)) for field in self._omitted)
        return [path for path, column in columns if column and column.bounds is not None and column.bounds[-1]]

    def convert(self, batch: Batch) -> Any:
        batch = batch.with_layout(self._layout)  # On a pipe, appended records may come with a later schema.
        arrays = [self._array(batch, *pair) for pair in zip(self._top, self.schema.types, strict=True)]
        records = pa.Array.from_buffers(pa.struct(self.schema), batch.count, [None], children=arrays)
        return pa.RecordBatch.from_struct_array(records).replace_schema_metadata(self.schema.metadata)

    def _children(self, field: Field) -> list[Field]:
        return [child for child in field.children if child in self._kept]

    def _describe(self, field: Field) -> Any:
        descriptor, metadata = field.descriptor, None
        if field.shape == Shape.MESSAGE:
            kind = pa.struct(map(self._describe, self._children(field)))
        elif field.shape == Shape.NUMBER:
            kind = pa.from_numpy_dtype(np.dtype(field.dtype))
        elif descriptor and descriptor.type == descriptor.TYPE_STRING and field.path not in self._binary:
            kind = pa.large_string()
        else:
            kind = pa.large_binary()
        if descriptor and descriptor.enum_type:
            metadata = {"goby.enum": json.dumps({value.name: value.number for value in descriptor.enum_type.values})}
        elif descriptor and descriptor.message_type and field.shape == Shape.SERIALIZED:
            metadata = {"goby.message": descriptor.message_type.full_name}
        if self._is_map(field):
            kind = pa.map_(kind[0].with_nullable(False), kind[1].with_nullable(False))
        elif field.repeated:
            kind = pa.large_list(pa.field("element", kind, nullable=False))
        return pa.field(field.path.rpartition(".")[2], kind, field.tracks_presence, metadata)

    def _is_map(self, field: Field) -> bool:
        """With more or less than its keys and values, a map is a list of its entries."""
        entry = field.descriptor.message_type if field.descriptor and field.shape == Shape.MESSAGE else None
        return entry is not None and entry.GetOptions().map_entry and self._children(field) == field.children[:2]

    def _array(self, batch: Batch, field: Field, kind: Any, nullable: bool = True) -> Any:
        column, rows = batch[field.path], batch.rows(field)
        if column.offsets is None:
            return self._items(batch, field, column, kind, rows, _bits(column.present) if nullable else None)
        is_map = pa.types.is_map(kind)
        items = self._items(batch, field, column, kind.field(0).type, int(column.offsets[-1]), None)
        offsets = _buffer(column.offsets, "int32" if is_map else "int64")
        return pa.Array.from_buffers(kind, rows, [None, offsets], children=[items])

    def _items(self, batch: Batch, field: Field, column: Column, kind: Any, count: int, validity: Any) -> Any:
        if column.values is None:
            pairs = zip(self._children(field), kind, strict=True)
            children = [self._array(batch, child, member.type, member.nullable) for child, member in pairs]
            return pa.Array.from_buffers(kind, count, [validity], children=children)
        if column.bounds is None:
            values = _bits(column.values) if field.dtype == "bool" else _buffer(column.values, field.dtype)
            return pa.Array.from_buffers(kind, count, [validity, values])
        buffers = [validity, _buffer(column.bounds, "int64"), _buffer(column.values, "uint8")]
        array = pa.Array.from_buffers(kind, count, buffers)
        if pa.types.is_large_string(kind):
            try:
                array.validate(full=True)
            except pa.ArrowInvalid:
                raise _not_text(batch, field, array) from None
        return array


def _buffer(values: AnyArray, dtype: str) -> Any:
    return pa.py_buffer(np.ascontiguousarray(values, dtype))


def _bits(flags: Bools | None) -> Any:
    return None if flags is None else pa.py_buffer(np.packbits(flags, bitorder="little"))


def _not_text(batch: Batch, field: Field, array: Any) -> NotTextError:
    texts, path = array.view(pa.large_binary()).to_pylist(), field.path
    row = next(item for item, text in enumerate(texts) if text and text.decode(errors="ignore").encode() != text)
    while True:
        if field.repeated:
            row = int(np.searchsorted(batch.offsets(field.path), row, "right")) - 1
        if field.parent == RECORD:
            break
        field = batch.layout.fields[field.parent]
    error = NotTextError(
        f"record {batch.first_record + row + 1}: {path} is not UTF-8, as an Arrow string must be: "
        f"read it with binary=[{path!r}]"
    )
    error.path = path
    return error


def _metadata(header: ParsedHeader) -> dict[str, str]:
    return {"goby.message": header.schema.name, **header.kind.arrow_metadata(header.message)}


def record_batches(reader: BatchReader, converter: Converter, loaders: Iterable[Loader] | None = None) -> Iterator[Any]:
    """Yield a record batch for each chunk, by default of all. Say once what is left out."""
    warned = False
    chosen = (loader.as_shown for loader in (reader.loaders(converter.fields) if loaders is None else loaders))
    for converted, omitted in reader.map(lambda batch: (converter.convert(batch), converter.omitted(batch)), chosen):
        if omitted and not warned:
            warned = True
            logging.getLogger("goby_py").warning(
                "%s: the records have fields that the schema lacks; left_overs=True keeps them", reader.name
            )
        yield converted


def stream(reader: BatchReader, converter: Converter) -> Any:
    """Nothing is read until the first batch is asked for: a consumer may want only the schema."""
    if converter.fields is None:
        reader.check_reference()
    return pa.RecordBatchReader.from_batches(converter.schema, record_batches(reader, converter))
