"""records.md: a type's columns, the wire bytes that they stand for, and the JSON form."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor import FieldDescriptor as F
from google.protobuf.message import DecodeError, Message

from basics import WORD, Refused, i32

FIRST_FIELD_ID = 128
ITEMS, TEMPLATE = 1, 2
"""A column's other streams, as offsets from the id of its counts."""

WIDTHS = {
    F.TYPE_FLOAT: 4,
    F.TYPE_FIXED32: 4,
    F.TYPE_SFIXED32: 4,
    F.TYPE_DOUBLE: 8,
    F.TYPE_FIXED64: 8,
    F.TYPE_SFIXED64: 8,
}


@dataclass
class Column:
    path: str
    counts: int
    """The id of its stream of counts."""
    table: int
    member: F | None
    """None for a left-over."""
    children: list["Column"] = field(default_factory=list)

    @property
    def repeated(self) -> bool:
        return self.member is not None and self.member.is_repeated

    @property
    def has_strings(self) -> bool:
        return self.member is None or self.member.cpp_type in (F.CPPTYPE_STRING, F.CPPTYPE_MESSAGE)


def unroll(descriptor: Descriptor) -> list[Column]:
    columns: list[Column] = []
    planned = len(descriptor.fields) + 1
    queue = [(Column("", 0, -1, None), [descriptor])]
    for parent, ancestry in queue:
        for member in [*sorted(ancestry[-1].fields, key=lambda member: member.number), None]:
            path = f"{parent.path}.{member.name if member else '<left-over>'}".lstrip(".")
            column = Column(path, FIRST_FIELD_ID + 3 * len(columns), parent.counts, member)
            columns.append(column)
            parent.children.append(column)
            inner = member.message_type if member else None
            if inner and inner not in ancestry and len(ancestry) < 32 and planned + len(inner.fields) < 4096:
                planned += len(inner.fields) + 1
                queue.append((column, [*ancestry, inner]))
    return columns


def assemble(columns: list[Column], streams: dict[int, Iterator[Any]]) -> bytes:
    """Return the next instance of a message, taking what it needs from its columns' streams."""
    return b"".join(
        wire(
            column.member,
            assemble(column.children, streams) if column.children else next(streams[column.counts + ITEMS]),
        )
        for column in columns
        if column.counts in streams
        for _ in range(next(streams[column.counts]))
    )


def digested(column: Column, found: tuple[list[int], list[Any]] | None) -> bytes:
    """Return the bytes that a column adds to its chunk's digest, given its counts and its items."""
    counts, items = found or ([], [])
    member, is_text = column.member, column.has_strings
    if member is not None and not is_text:
        items = [narrowed(member, item) for item in items]
    if not any(counts):
        return b""
    if not column.repeated and not (member and member.has_presence):
        if not any(items):
            return b""
        rest = iter(items)
        counts, items = [1] * len(counts), [next(rest) if count else b"" if is_text else 0 for count in counts]

    def words(values: Iterable[int], width: int) -> bytes:
        return b"".join((value & WORD).to_bytes(width, "little") for value in values)

    out = words([(column.counts - FIRST_FIELD_ID) // 3], 4)
    out += words(counts, 4) if column.repeated else b"" if all(counts) else words(counts, 1)
    if column.children:
        return out
    return out + (words(accumulate(map(len, items), initial=0), 4) + b"".join(items) if is_text else words(items, 8))


def narrowed(member: F, item: int) -> int:
    """Return the number as the field's type stores it."""
    if member.cpp_type in (F.CPPTYPE_INT32, F.CPPTYPE_ENUM):
        return i32(item)
    if member.cpp_type in (F.CPPTYPE_UINT32, F.CPPTYPE_FLOAT):
        return item & 0xFFFFFFFF
    return int(item != 0) if member.cpp_type == F.CPPTYPE_BOOL else item


def varint(value: int) -> bytes:
    value &= WORD
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def wire(member: F | None, item: int | bytes) -> bytes:
    if member is None:
        assert isinstance(item, bytes)
        return item
    key = member.number << 3
    if isinstance(item, bytes):
        if member.type == F.TYPE_GROUP:
            return varint(key | 3) + item + varint(key | 4)
        return varint(key | 2) + varint(len(item)) + item
    if width := WIDTHS.get(member.type):
        return varint(key | (5 if width == 4 else 1)) + (item & WORD).to_bytes(8, "little")[:width]
    if member.cpp_type in (F.CPPTYPE_INT32, F.CPPTYPE_ENUM):
        item = i32(item)
    if member.type in (F.TYPE_SINT32, F.TYPE_SINT64):
        item = item << 1 ^ item >> 63
    return varint(key) + varint(item)


def parse(descriptor: Descriptor, record: bytes) -> Any:
    try:
        return message_factory.GetMessageClass(descriptor).FromString(record)
    except DecodeError:
        raise Refused("a record is malformed [rule records]") from None


def in_order(value: Any, of: Descriptor | None) -> Any:
    if isinstance(value, list):
        return [in_order(item, of) for item in value]
    if not isinstance(value, dict):
        return value
    if of is None or of.file.name in ("google/protobuf/any.proto", "google/protobuf/struct.proto"):
        return {key: in_order(item, None) for key, item in sorted(value.items())}
    if of.GetOptions().map_entry:
        return {key: in_order(item, of.fields_by_number[2].message_type) for key, item in sorted(value.items())}
    inner = {field.json_name: field.message_type for field in of.fields}
    return {key: in_order(item, inner.get(key)) for key, item in value.items()}


def json_line(descriptor: Descriptor, record: bytes) -> str:
    message = parse(descriptor, record)
    show_as_latin1(message)
    fields = json_format.MessageToDict(message, descriptor_pool=descriptor.file.pool)
    return json.dumps(in_order(fields, descriptor), ensure_ascii=False, separators=(",", ":")) + "\n"


def show_as_latin1(message: Message) -> None:
    """The runtime gives a string that is not UTF-8 as bytes."""
    for member, value in message.ListFields():
        items = [value] if not member.is_repeated else list(value.values() if hasattr(value, "values") else value)
        for place, item in enumerate(items):
            if isinstance(item, Message):
                show_as_latin1(item)
            elif isinstance(item, bytes) and member.type == F.TYPE_STRING:
                if member.is_repeated:
                    value[place] = item.decode("latin-1")
                else:
                    setattr(message, member.name, item.decode("latin-1"))
