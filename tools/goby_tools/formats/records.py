"""Records of any schema: length-delimited protobuf, and protobuf JSON with one record per line."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError, EncodeError, Message

from goby_py import limits
from goby_py.arrays import Buffer
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.layout import Shape
from goby_py.schema import Schema
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.text import whole_lines
from goby_tools.formats.base import Importer, Load, Renderer, naming
from goby_tools.formats.cutting import Cutter
from goby_tools.formats.input import Input

_LONGEST_VARINT = 10
_SHOWN_AS_BYTES = re.compile(r""""b('|\\")""")


class RecordImporter(Importer):
    """Each record passes through the protobuf runtime, which checks it and writes it in its usual form."""

    def __init__(self, source: Input, format: str, schema: Schema) -> None:
        self.schema = schema
        self.header = Header(source=Source(format=format))
        self._name = source.name
        self._is_json = format == "json"
        self._needs_object = not schema.name.startswith("google.protobuf.")
        self._records = _json_lines(source.content) if self._is_json else _delimited(source.content)

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        return naming(self._name, self._loaders(most_records, most_bytes))

    def _loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        held: list[tuple[int, bytes]] = []
        first = size = 0
        for record in self._records:
            held.append(record)
            size += len(record[1])
            if len(held) == most_records or size >= most_bytes:
                yield partial(self._parse, held, first)
                held, first, size = [], first + len(held), 0
        if held:
            yield partial(self._parse, held, first)

    def _parse(self, held: list[tuple[int, bytes]], first: int) -> Batch:
        records, message, pool = [], self.schema.message, self.schema.descriptor.file.pool
        for number, (place, data) in enumerate(held, first + 1):
            try:
                if self._is_json and not data.lstrip().startswith(b"{") and self._needs_object:
                    raise json_format.ParseError("expected a JSON object")
                if self._is_json:
                    record = json_format.Parse(data.decode(), message(), descriptor_pool=pool)
                else:
                    record = message.FromString(data)
                records.append(record.SerializeToString(deterministic=True))
            except (DecodeError, EncodeError, json_format.ParseError, UnicodeError, RecursionError) as error:
                cause = str(error).splitlines()[0]
                if isinstance(error, UnicodeDecodeError):
                    cause = f"byte {error.start + 1} is not UTF-8, which JSON must be: convert the file with iconv"
                raise InputError(
                    f"record {number} ({'line' if self._is_json else 'at byte'} {place}): {cause}"
                ) from None
        return Batch.from_records(self.schema.layout, records)


def _json_lines(content: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    lines = (line for block in whole_lines(content) for line in block[:-1].split(b"\n"))
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _delimited(content: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    read, offset, number = Cutter(content).read, 0, 1
    while prefix := read(1):
        while prefix[-1] >= 128 and len(prefix) < _LONGEST_VARINT and (byte := read(1)):
            prefix += byte
        size = sum((byte & 127) << 7 * place for place, byte in enumerate(prefix))
        if size > limits.RECORD_BYTES:
            raise InputError(f"record {number} (at byte {offset}): its length, {size:,}, is past the limit")
        data = read(size)
        if prefix[-1] >= 128 or len(data) < size:
            raise InputError(f"record {number} (at byte {offset}): the file is cut short within it")
        yield offset, data
        offset, number = offset + len(prefix) + size, number + 1


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


class DelimitedRenderer(Renderer):
    def render(self, batch: Batch) -> list[Buffer]:
        return [b"".join(part for record in batch.records() for part in (varint(len(record)), record))]


class JsonRenderer(Renderer):
    def __init__(self) -> None:
        self._has_unknown = False

    def render(self, batch: Batch) -> list[Buffer]:
        pool, lines = batch.layout.descriptor.file.pool, []
        may_have_maps = any(
            field.shape == Shape.SERIALIZED or field.path.endswith((".key", ".type_url"))
            for field in batch.layout.fields
        )

        def line_of(record: Message) -> str:
            fields = json_format.MessageToDict(record, descriptor_pool=pool)
            return _dump(_ordered(fields, batch.layout.descriptor) if may_have_maps else fields)

        for number, record in enumerate(batch.messages(), batch.first_record + 1):
            size = record.ByteSize() if record.IsInitialized() else 0
            record.DiscardUnknownFields()
            self._has_unknown |= size > 0 and record.ByteSize() < size
            try:
                if _SHOWN_AS_BYTES.search(line := line_of(record)):
                    _decode_as_latin1(record)
                    line = line_of(record)
            except (json_format.Error, AttributeError, LookupError, TypeError, ValueError, DecodeError) as error:
                # The JSON printer trusts a schema's maps and well-known types to have their usual fields.
                raise InputError(f"record {number} has no JSON form: {error}") from None
            lines.append(line)
        return ["".join(lines).encode()]

    def notes(self) -> list[str]:
        return ["JSON cannot hold fields that the schema lacks, so they were left out"] * self._has_unknown


def _ordered(value: Any, descriptor: Descriptor | None) -> Any:
    """Put the keys of maps in order. Within a well-known type, whose form is its own, that is every key."""
    if isinstance(value, list):
        return [_ordered(item, descriptor) for item in value]
    if not isinstance(value, dict):
        return value
    if descriptor is not None and descriptor.GetOptions().map_entry:
        inner = descriptor.fields_by_name["value"].message_type
        return {key: _ordered(value[key], inner) for key in sorted(value)}
    if descriptor is None or descriptor.full_name in (
        "google.protobuf.Any",
        "google.protobuf.Struct",
        "google.protobuf.Value",
        "google.protobuf.ListValue",
    ):
        return {key: _ordered(value[key], None) for key in sorted(value)}
    types = {field.json_name: field.message_type for field in descriptor.fields}
    return {key: _ordered(item, types.get(key)) for key, item in value.items()}


def _dump(fields: object) -> str:
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")) + "\n"


def _decode_as_latin1(record: Message) -> None:
    """A proto2 string that is not UTF-8 comes as bytes. Show it a character per byte."""
    for field, value in record.ListFields():
        items = list(
            value.values()
            if hasattr(value, "values") and field.is_repeated
            else value
            if field.is_repeated
            else [value]
        )
        for place, item in enumerate(items):
            if isinstance(item, Message):
                _decode_as_latin1(item)
            elif isinstance(item, bytes) and field.type == field.TYPE_STRING:
                if field.is_repeated:
                    value[place] = item.decode("latin-1")
                else:
                    setattr(record, field.name, item.decode("latin-1"))
