"""Reads a message from protobuf's JSON mapping, and refuses what the message would not give back.

The runtime's own parser is not used, since it skips what is not base64, takes integers through doubles, lets the last
of two spellings win, and builds messages that it can neither print nor decode.
"""

import json
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import EncodeError, Message
from google.protobuf.message_factory import GetMessageClass

from goby_tools.formats.json.scalars import (
    Convert,
    Number,
    Refusal,
    Roundings,
    converter,
    key_converter,
    shown,
    to_double,
    to_string,
    unexpected,
)

Fill = Callable[[Any, Any, int, Roundings], None]
"""Takes a message, a JSON value to put in it, and the number of messages around it."""

_MOST_DEPTH = 100
"""The runtime decodes no message that lies within more than this many. A map's entry counts as one."""
# An object becomes a tuple of pairs, so that a key given twice is still there to be seen.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple, parse_float=Number, parse_int=Number, parse_constant=Number)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d?-\d\d?T\d\d?:\d\d?:[0-5]?\d)(?:\.(\d*))?(Z|[+-](?:[01]?\d|2[0-3]):[0-5]\d)", re.A)
_DURATION = re.compile(r"([+-]?\d+)(?:\.(\d*))?(s)", re.A)
_NANOSECOND_DIGITS = 9
_VALUE, _NULL = "google.protobuf.Value", "google.protobuf.NullValue"


def parse(text: str, message: type[Message], roundings: Roundings) -> bytes:
    """Return the wire bytes of a record. Raise Refusal, JSONDecodeError, or EncodeError if it lacks a field."""
    record = message()
    try:
        _filler(record.DESCRIPTOR)(record, _DECODER.decode(text), 0, roundings)
    except RecursionError:
        raise _too_deep() from None
    return record.SerializeToString(deterministic=True)


def has_own_form(descriptor: Descriptor) -> bool:
    """Whether this is a well-known type whose JSON is not an object of its fields."""
    return descriptor.full_name in _OWN_FORMS or descriptor.file.name == "google/protobuf/wrappers.proto"


def _too_deep() -> Refusal:
    return Refusal(f"it is nested more than {_MOST_DEPTH} messages deep, which protobuf cannot read back")


def _fill(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    if depth > _MOST_DEPTH:
        raise _too_deep()
    message.SetInParent()
    _filler(message.DESCRIPTOR)(message, value, depth, roundings)


@lru_cache(maxsize=4096)
def _filler(descriptor: Descriptor) -> Fill:
    if not has_own_form(descriptor):
        members = [(field, _Member.of(field)) for field in descriptor.fields]
        by_key = {field.name: member for field, member in members}
        by_key |= {field.json_name: member for field, member in members}
        for extension in descriptor.file.pool.FindAllExtensions(descriptor):
            by_key[f"[{extension.full_name}]"] = member = _Member.of(extension)
            if extension.message_type is not None and extension.message_type == extension.extension_scope:
                by_key[f"[{extension.message_type.full_name}]"] = member
        return partial(_fill_fields, by_key)
    if descriptor.full_name in _OWN_FORMS:
        return partial(_fill_own_form, _OWN_FORMS[descriptor.full_name])
    wrapped = descriptor.fields_by_name.get("value")
    return partial(_fill_own_form, _Member.of(wrapped).fill if wrapped else partial(_fill_fields, {}))


def _fill_own_form(fill: Fill, message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    try:
        fill(message, value, depth, roundings)
    except (AttributeError, TypeError):
        raise Refusal(f"the schema's {message.DESCRIPTOR.full_name} does not have the usual fields") from None


class _Member(NamedTuple):
    number: int
    oneof: str | None
    holds_null: bool
    """If not, null stands for the field's absence."""
    fill: Fill

    @classmethod
    def of(cls, field: FieldDescriptor) -> "_Member":
        inner, fill = field.message_type, None
        if inner is not None and inner.GetOptions().map_entry:
            key, item = inner.fields_by_name["key"], inner.fields_by_name["value"]
            fill = partial(_fill_map, key_converter(key), None if item.message_type else converter(item))
        elif field.is_repeated:
            fill = partial(_fill_list, None if inner else converter(field))
        named = inner or field.enum_type
        return cls(
            field.number,
            field.containing_oneof.name if field.containing_oneof else None,
            named is not None and named.full_name in (_VALUE, _NULL) and not field.is_repeated,
            _setter(field) if inner is None and fill is None else _entering(field, fill),
        )


def _setter(field: FieldDescriptor) -> Fill:
    name, convert = field.name, converter(field)

    def set_field(message: Any, value: Any, _: int, roundings: Roundings) -> None:
        setattr(message, name, convert(value, roundings))

    def set_extension(message: Any, value: Any, _: int, roundings: Roundings) -> None:
        message.Extensions[field] = convert(value, roundings)

    return set_extension if field.is_extension else set_field


def _entering(field: FieldDescriptor, fill_items: Fill | None) -> Fill:
    name, is_extension, fill = field.name, field.is_extension, fill_items or _fill

    def enter(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
        fill(message.Extensions[field] if is_extension else getattr(message, name), value, depth + 1, roundings)

    return enter


def _pairs(value: Any) -> tuple[tuple[str, Any], ...]:
    if type(value) is not tuple:
        raise unexpected("a JSON object", value)
    return value


def _fill_fields(members: dict[str, _Member], message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    given: dict[int | str, str] = {}
    for key, item in _pairs(value):
        if key not in members:
            raise Refusal(f'Message type "{message.DESCRIPTOR.full_name}" has no field named {shown(key)}')
        number, oneof, holds_null, fill = members[key]
        try:
            if number in given:
                raise Refusal("it is given twice" + f", first as {given[number]}" * (given[number] != key))
            given[number] = key
            if item is None and not holds_null:
                continue
            if oneof is not None and given.setdefault(oneof, key) != key:
                raise Refusal(f"it shares the oneof {oneof} with {given[oneof]}, so only one of them can be given")
            fill(message, item, depth, roundings)
        except Refusal as refusal:
            raise refusal.within(f".{key}") from None


def _fill_list(convert: Convert | None, items: Any, value: Any, depth: int, roundings: Roundings) -> None:
    if type(value) is not list:
        raise unexpected("a JSON array", value)
    for place, item in enumerate(value):
        try:
            if convert is None:
                _fill(items.add(), item, depth, roundings)
            else:
                items.append(convert(item, roundings))
        except Refusal as refusal:
            raise refusal.within(f"[{place}]") from None


def _fill_map(
    convert_key: Convert, convert: Convert | None, items: Any, value: Any, depth: int, roundings: Roundings
) -> None:
    for text, item in _pairs(value):
        try:
            if depth > _MOST_DEPTH:
                raise _too_deep()
            if (key := convert_key(text, roundings)) in items:
                raise Refusal("the key is given twice")
            if convert is None:
                _fill(items[key], item, depth + 1, roundings)
            else:
                items[key] = convert(item, roundings)
        except Refusal as refusal:
            raise refusal.within(f"[{shown(text)}]") from None


def _fill_value(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    kind = type(value)
    if kind is Number:
        if value in ("NaN", "Infinity", "-Infinity"):
            raise Refusal(f"{value} is not a JSON number, and a {_VALUE} could not give it back")
        message.number_value = to_double(value, roundings)
    elif kind is str:
        message.string_value = to_string(value, roundings)
    elif kind is bool:
        message.bool_value = value
    elif value is None:
        message.null_value = 0
    else:
        _fill(message.struct_value if kind is tuple else message.list_value, value, depth + 1, roundings)


def _fill_struct(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    _fill_map(to_string, None, message.fields, value, depth + 1, roundings)


def _fill_list_value(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    _fill_list(None, message.values, value, depth + 1, roundings)


def _fill_time(form: re.Pattern[str], wanted: str, message: Any, value: Any, _: int, roundings: Roundings) -> None:
    if type(value) is not str or not (found := form.fullmatch(value)):
        raise unexpected(wanted, value)
    fraction = (found[2] or "").rstrip("0")
    if len(fraction) > _NANOSECOND_DIGITS:
        raise Refusal(f"{shown(value)} is finer than the nanoseconds that a {message.DESCRIPTOR.name} keeps")
    try:
        message.FromJsonString(f"{found[1]}.{fraction or 0}{found[3]}")
    except ValueError:
        raise Refusal(f"{shown(value)} is out of range for a {message.DESCRIPTOR.name}") from None


def _fill_mask(message: Any, value: Any, _: int, roundings: Roundings) -> None:
    try:
        message.FromJsonString(to_string(value, roundings))
        is_kept = message.ToJsonString() == value
    except ValueError:
        is_kept = False
    if not is_kept:
        raise unexpected("paths in lowerCamelCase, with commas between them", value)


def _fill_any(message: Any, value: Any, depth: int, roundings: Roundings) -> None:
    if not _pairs(value):
        return
    urls = [to_string(item, roundings) for key, item in value if key == "@type"]
    if len(urls) != 1:
        raise Refusal(f'expected one "@type", found {len(urls)}')
    try:
        descriptor = message.DESCRIPTOR.file.pool.FindMessageTypeByName(name := urls[0].rpartition("/")[2])
    except KeyError:
        descriptor = None
    if descriptor is None or descriptor.full_name != name:
        raise Refusal(f"the schema has no message {shown(name)}: import the file that defines it")
    content: Any = tuple(pair for pair in value if pair[0] != "@type")
    if has_own_form(descriptor):
        if [key for key, _ in content] != ["value"]:
            raise Refusal(f'expected just "@type" and "value" for a {descriptor.full_name}')
        content = content[0][1]
    _fill(packed := GetMessageClass(descriptor)(), content, depth + 1, roundings)
    try:
        message.type_url, message.value = urls[0], packed.SerializeToString(deterministic=True)
    except EncodeError as error:
        raise Refusal(str(error)) from None


_OWN_FORMS: dict[str, Fill] = {
    _VALUE: _fill_value,
    "google.protobuf.Struct": _fill_struct,
    "google.protobuf.ListValue": _fill_list_value,
    "google.protobuf.Timestamp": partial(_fill_time, _TIMESTAMP, 'a time such as "2020-01-02T03:04:05Z"'),
    "google.protobuf.Duration": partial(_fill_time, _DURATION, 'a duration such as "1.5s"'),
    "google.protobuf.FieldMask": _fill_mask,
    "google.protobuf.Any": _fill_any,
}
