"""Arrow record batches as Batches: the reverse of arrow.py. Columns are matched by name, and cast without loss."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.descriptors.layout import Field, Layout, Shape
from goby_py.errors import DamagedArchiveError, InputError, UsageError
from goby_py.kernels.arrays import AnyArray, Bools, offsets_of

_BYTES = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view, pa.types.is_fixed_size_binary)
_STRINGS = (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view)
_LISTS = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)


def slices(data: Any, most_rows: int) -> Iterator[Any]:
    """Yield the record batches of anything that has the Arrow stream protocol, cut to this many rows."""
    if not hasattr(data, "__arrow_c_stream__"):
        raise UsageError(f"expected an Arrow table, a record batch or a stream of them, found {type(data).__name__}")
    for rows in data if isinstance(data, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(data):
        yield from (rows.slice(start, most_rows) for start in range(0, rows.num_rows, most_rows))


def batch_of(rows: Any, layout: Layout) -> Batch:
    try:
        rows.validate(full=True)  # Kernels check no bounds.
    except pa.ArrowInvalid as error:
        raise InputError(f"the Arrow data is malformed: {error}") from None
    converter = _Converter()
    converter.add_message("", layout.top, rows.schema.names, rows.columns, None)
    batch = Batch(layout, rows.num_rows, converter.columns)
    if converter.unchecked:
        try:
            for _ in batch.messages():
                pass
        except DamagedArchiveError:
            raise InputError(f"{', '.join(converter.unchecked)}: some bytes are not valid in this field") from None
    return batch


class _Converter:
    def __init__(self) -> None:
        self.columns: dict[str, Column] = {}
        self.unchecked: list[str] = []
        """The columns whose bytes only a protobuf parser can check."""

    def add_message(
        self, prefix: str, fields: Sequence[Field], names: Sequence[str], arrays: Sequence[Any], live: Bools | None
    ) -> None:
        """`live` marks the rows that hold a message, unless all do. The others are null in `arrays`."""
        known, given = {field.path: field for field in fields}, {}
        for name, array in zip(names, arrays, strict=True):
            if (path := prefix + name) not in known:
                hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(path, known, 1))
                raise InputError(f"the records have no field {path!r}{hint}")
            if path in given:
                raise InputError(f"column {path} is given twice")
            given[path] = array
            try:
                self._add(known[path], array)
            except pa.ArrowException as error:
                raise InputError(f"column {path}: {error}") from None
        chosen: dict[str, Bools] = {}
        for field in fields:
            if (descriptor := field.descriptor) is None:
                continue
            present = _valid(given[field.path]) if field.path in given else np.zeros(1, np.bool_)
            if descriptor.is_required and (~present if live is None else live & ~present).any():
                raise InputError(f"column {field.path} is required, and is missing or has a null")
            if (oneof := descriptor.containing_oneof) is not None:
                if (present & chosen.get(oneof.name, False)).any():
                    raise InputError(f"column {field.path}: a row has another member of the oneof {oneof.name} too")
                chosen[oneof.name] = present | chosen.get(oneof.name, False)

    def _add(self, field: Field, array: Any) -> None:
        if array.null_count == len(array):
            return
        offsets = present = None
        if field.repeated:
            if pa.types.is_map(array.type):
                array = array.cast(
                    pa.large_list(pa.struct([("key", array.type.key_type), ("value", array.type.item_type)]))
                )
            _expect(field, array, _LISTS, "lists")
            offsets, array = offsets_of(pc.list_value_length(array).fill_null(0).to_numpy()), array.flatten()
            if array.null_count:
                raise InputError(f"column {field.path}: a list has a null item")
            if not len(array):
                return
        elif field.tracks_presence and array.null_count:
            present = _valid(array)
        if pa.types.is_dictionary(array.type):
            is_text = pa.types.is_string_view(array.type.value_type)
            array = (array.dictionary.cast(pa.large_string()) if is_text else array.dictionary).take(array.indices)
        if field.shape == Shape.MESSAGE:
            _expect(field, array, [pa.types.is_struct], "structs")
            self.columns[field.path] = Column(None, None, offsets, present)
            self.add_message(f"{field.path}.", field.children, array.type.names, array.flatten(), present)
        elif field.shape == Shape.NUMBER:
            self.columns[field.path] = Column(_numbers(field, array), None, offsets, present)
        else:
            self.columns[field.path] = Column(*self._strings(field, array), offsets, present)

    def _strings(self, field: Field, array: Any) -> tuple[AnyArray, AnyArray]:
        _expect(field, array, (*_STRINGS, *_BYTES), "strings or bytes")
        is_bytes = any(test(array.type) for test in _BYTES)
        array = array.cast(pa.large_binary()).fill_null(b"")
        _, bounds, data = array.buffers()
        bounds = np.frombuffer(bounds, np.int64, len(array) + 1, 8 * array.offset)
        is_string = field.descriptor is not None and field.descriptor.type == field.descriptor.TYPE_STRING
        if bounds[-1] > bounds[0] and (field.shape != Shape.TEXT or (is_string and is_bytes and not _is_text(array))):
            self.unchecked.append(field.path)
        return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]].copy(), bounds - bounds[0]


def _numbers(field: Field, array: Any) -> AnyArray:
    _expect(field, array, _NUMBERS, "numbers")
    array = array.cast(pa.from_numpy_dtype(np.dtype(field.dtype)))
    return np.array(array.fill_null(np.dtype(field.dtype).type(0).item()).to_numpy(zero_copy_only=False))


def _valid(array: Any) -> Bools:
    return np.array(array.is_valid().to_numpy(zero_copy_only=False))


def _is_text(array: Any) -> bool:
    try:
        array.cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _expect(field: Field, array: Any, tests: Sequence[Any], wanted: str) -> None:
    if not any(test(array.type) for test in tests):
        raise InputError(f"column {field.path}: expected {wanted}, found {array.type}")
