"""Records of any schema: length-delimited protobuf, and protobuf JSON with one record per line."""

import json
from collections.abc import Iterable, Iterator
from functools import partial

from google.protobuf import json_format
from google.protobuf.message import DecodeError, EncodeError

from goby_py import limits
from goby_py.arrays import Buffer
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.schema import Schema
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.text import whole_lines
from goby_tools.formats.base import Importer, Load, Renderer
from goby_tools.formats.cutting import Cutter

_LONGEST_VARINT = 10


class RecordImporter(Importer):
    """Each record passes through the protobuf runtime, which checks it and writes it in its usual form."""

    def __init__(self, content: Iterable[bytes], format: str, schema: Schema) -> None:
        self.schema = schema
        self.header = Header(source=Source(format=format))
        self._is_json = format == "json"
        self._records = _json_lines(content) if self._is_json else _delimited(content)

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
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
    def render(self, batch: Batch) -> Buffer:
        return b"".join(part for record in batch.records() for part in (varint(len(record)), record))


class JsonRenderer(Renderer):
    def __init__(self) -> None:
        self._has_unknown = False

    def render(self, batch: Batch) -> Buffer:
        pool, lines = batch.layout.descriptor.file.pool, []
        for number, record in enumerate(batch.messages(), batch.first_record + 1):
            size = record.ByteSize() if record.IsInitialized() else 0
            record.DiscardUnknownFields()
            self._has_unknown |= size > 0 and record.ByteSize() < size
            try:
                fields = json_format.MessageToDict(record, descriptor_pool=pool)
            except (json_format.Error, TypeError, ValueError, DecodeError) as error:
                raise InputError(f"record {number} has no JSON form: {error}") from None
            lines.append(json.dumps(fields, ensure_ascii=False, separators=(",", ":"), default=_latin1) + "\n")
        return "".join(lines).encode()

    def notes(self) -> list[str]:
        return ["JSON cannot hold fields that the schema lacks, so they were left out"] * self._has_unknown


def _latin1(text: bytes) -> str:
    """A proto2 string that is not UTF-8 is shown a character per byte."""
    return text.decode("latin-1")
