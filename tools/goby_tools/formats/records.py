"""Records of any schema: length-delimited protobuf, and protobuf JSON."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Self

from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError, EncodeError, Message

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load
from goby_py.descriptors.layout import Shape
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError
from goby_py.kernels.arrays import Buffer
from goby_py.schemas.container_pb2 import Header, Source
from goby_tools.formats.base import Importer, Renderer, WarnOnce, naming
from goby_tools.formats.cutting import Cutter
from goby_tools.formats.input import Input
from goby_tools.formats.json.cutting import json_records, start_as_text
from goby_tools.formats.json.messages import has_own_form, parse
from goby_tools.formats.json.scalars import Refusal
from goby_tools.formats.request import ImportRequest
from goby_tools.message_text import varint

_LONGEST_VARINT = 10
_LONGEST_PATH = 100
_LONG_START = 1 << 16
_ARRAY_TYPES = ("google.protobuf.ListValue", "google.protobuf.Value")
_JSON_LINE = re.compile(r"^[ \t]*[{\[]", re.MULTILINE)
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x19\x1b-\x1f]")
_SHOWN_AS_BYTES = re.compile(r""""b('|\\")""")


class RecordImporter(Importer):
    """The records of several files, one after another."""

    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        if request.schema is None:
            raise InputError(
                f"{request.sources[0][0].name}: {request.format} records need their schema: "
                "give --schema FILE.proto and --message NAME"
            )
        return cls([_FileImporter(source, format, request.schema) for source, format in request.sources])

    def __init__(self, files: Sequence[Importer]) -> None:
        self._files = files
        self.schema, self.header = files[0].schema, files[0].header

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return chain.from_iterable(file.loaders(bounds) for file in self._files)


class _FileImporter(Importer):
    """Each record passes through the protobuf runtime, which checks it and writes it in its usual form."""

    def __init__(self, source: Input, format: str, schema: Schema) -> None:
        format = _settled_format(source.start, format, schema)
        self.schema = schema
        self.header = Header(source=Source(format=format))
        self._name = source.name
        self._parser = _RecordParser(source.name, schema, format == "json", WarnOnce())
        if self._parser.is_json:
            self._records = json_records(source.start, source.content, schema.name in _ARRAY_TYPES)
        else:
            self._records = _delimited(source.content)

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return naming(self._name, self._loaders(bounds))

    def _loaders(self, bounds: Bounds) -> Iterator[Load]:
        held: list[tuple[int, bytes]] = []
        first = size = 0
        for record in self._records:
            held.append(record)
            size += len(record[1])
            if len(held) == bounds.records or size >= bounds.any_bytes:
                yield partial(self._parser.parse, held, first)
                held, first, size = [], first + len(held), 0
        if held:
            yield partial(self._parser.parse, held, first)


class _RecordParser(NamedTuple):
    name: str
    schema: Schema
    is_json: bool
    warn: WarnOnce

    def parse(self, held: list[tuple[int, bytes]], first: int) -> Batch:
        records, message, has_warned = [], self.schema.message, False
        roundings: list[str] = []
        for number, (place, data) in enumerate(held, first + 1):
            try:
                if self.is_json:
                    records.append(parse(data.decode(), message, roundings))
                else:
                    records.append(message.FromString(data).SerializeToString(deterministic=True))
            except (DecodeError, EncodeError, Refusal, json.JSONDecodeError, UnicodeError, RecursionError) as error:
                raise InputError(f"{self._place(number, place)}: {_cause(error, place)}") from None
            if roundings and not has_warned:
                has_warned = True
                self.warn(f"{self.name}: {self._place(number, place)}: {roundings[0]}; others may be rounded too")
            roundings.clear()
        return Batch.from_records(self.schema.layout, records)

    def _place(self, number: int, place: int) -> str:
        return f"record {number} ({'line' if self.is_json else 'at byte'} {place})"


def _cause(error: Exception, first_line: int) -> str:
    if isinstance(error, UnicodeDecodeError):
        return f"byte {error.start + 1} is not UTF-8, which JSON must be: convert the file with iconv"
    if isinstance(error, Refusal) and error.path:
        path = error.path.removeprefix(".")
        return f"field {path if len(path) <= _LONGEST_PATH else path[:_LONGEST_PATH] + '...'}: {error}"
    if not isinstance(error, json.JSONDecodeError):
        return str(error).splitlines()[0]
    if error.pos >= len(error.doc.rstrip()):
        return "Failed to load JSON: it ends early, so it is cut short, or takes more lines than the first record's one"
    place = f"line {first_line + error.lineno - 1}, column" if error.lineno > 1 else "the record's character"
    return f"Failed to load JSON: {error.msg.removesuffix(' at')} at {place} {error.colno}"


def _settled_format(start: bytes, guess: str, schema: Schema) -> str:
    """A protobuf length and key can look like the start of JSON, so check the guess by parsing with the schema."""
    text = start_as_text(start)
    if _CONTROL.search(text):
        return "protobuf" if guess == "json" and _is_delimited(start, schema) else guess
    is_utf8 = "\ufffd" not in text[:-1]
    may_be_json = text.startswith(("[", "{")) or (
        text and is_utf8 and (_JSON_LINE.search(text) or has_own_form(schema.descriptor))
    )
    return "json" if guess == "protobuf" and may_be_json and not _is_delimited(start, schema) else guess


def _is_delimited(start: bytes, schema: Schema) -> bool:
    """Whether there are whole records here, and all are sound. What follows the last may be the start of another."""
    end = 0
    try:
        for offset, data in _delimited([start]):
            schema.message.FromString(data)
            end = offset + len(varint(len(data))) + len(data)
    except DecodeError:
        return False
    except InputError:
        return end > 0 and len(start) >= _LONG_START
    return True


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


class DelimitedRenderer(Renderer):
    def render(self, batch: Batch) -> list[Buffer]:
        return [b"".join(part for record in batch.records() for part in (varint(len(record)), record))]


class JsonRenderer(Renderer):
    def render(self, batch: Batch) -> list[Buffer]:
        pool, lines = batch.layout.descriptor.file.pool, []
        may_have_maps = any(
            field.shape == Shape.SERIALIZED or field.path.endswith((".key", ".type_url"))
            for field in batch.layout.fields
        )

        def line_of(record: Message) -> str:
            fields = json_format.MessageToDict(record, descriptor_pool=pool)
            return _dump(_ordered(fields, batch.layout.descriptor) if may_have_maps else fields)

        lost = set()
        for number, record in enumerate(batch.messages(), batch.first_record + 1):
            size = record.ByteSize() if record.IsInitialized() else 0
            record.DiscardUnknownFields()
            if size > 0 and record.ByteSize() < size:
                lost.add("fields that the schema lacks, so they were left out")
            try:
                if _SHOWN_AS_BYTES.search(line := line_of(record)):
                    _decode_as_latin1(record)
                    before, line = line, line_of(record)
                    if line != before:
                        lost.add("strings that are not UTF-8, so they were read as Latin-1")
            except (json_format.Error, AttributeError, LookupError, TypeError, ValueError, DecodeError) as error:
                # The JSON printer trusts a schema's maps and well-known types to have their usual fields.
                raise InputError(f"record {number} has no JSON form, so use --format protobuf: {error}") from None
            lines.append(line)
        self.note("lost", lost)
        return ["".join(lines).encode()]

    def notes(self) -> list[str]:
        return [f"JSON cannot hold {what}" for what in self.noted("lost")]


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
