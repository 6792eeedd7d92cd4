"""Changes that keep a field's name, number and wire form, but not what is read from it: rules E9 to E15."""

from collections.abc import Iterator

from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

REMOVED = "was removed from its enum"
_OWN_MEANINGS = {
    f"google.protobuf.{name}"
    for name in ("Any", "Duration", "FieldMask", "ListValue", "NullValue", "Struct", "Timestamp", "Value")
}
_LENGTH_DELIMITED = 2


def misreadings(field: FieldDescriptor, twin: FieldDescriptor) -> Iterator[str]:
    old_type, new_type = field.message_type or field.enum_type, twin.message_type or twin.enum_type
    if old_type and new_type and _meaning(old_type) != _meaning(new_type):
        yield f"its type changes from {old_type.full_name} to {new_type.full_name}, which means something else"
    if twin.enum_type and twin.enum_type.is_closed and not (field.enum_type and field.enum_type.is_closed):
        yield "it becomes a closed enum, which hides the numbers that it has no name for"
    if field.enum_type and twin.enum_type:
        yield from _enum_changes(field.enum_type, twin.enum_type)
    # A map's entry is always written with both its fields.
    if not (field.message_type or field.is_repeated or _is_entry(field.containing_type)):
        if _unset_value(field) != _unset_value(twin):
            shown = "an empty list" if twin.is_repeated else repr(twin.default_value)
            yield f"its default changes from {field.default_value!r} to {shown}"
        elif field.has_presence and not (twin.has_presence or twin.is_repeated):
            yield "it loses its presence, so a stored zero or empty value reads as unset"
    if _is_entry(twin.message_type) and not _is_entry(field.message_type):
        yield "it becomes a map, which keeps neither the order nor repeats of a key"
    if twin.type == twin.TYPE_STRING and _needs_utf8(twin) and not _needs_utf8(field):
        yield "it must now be UTF-8, so a record with other bytes in it cannot be read"
    if not (field.is_extension or twin.is_extension) and field.json_name != twin.json_name:
        yield f"its JSON name changes from {field.json_name} to {twin.json_name}"


def _meaning(named: Descriptor | EnumDescriptor) -> str | None:
    if named.file.name == "google/protobuf/wrappers.proto":
        return "wrapper"
    return named.full_name if named.full_name in _OWN_MEANINGS else None


def _is_entry(message: Descriptor | None) -> bool:
    return message is not None and message.GetOptions().map_entry


def _enum_changes(old: EnumDescriptor, new: EnumDescriptor) -> Iterator[str]:
    for value in old.values:
        namesake, heir = new.values_by_name.get(value.name), new.values_by_number.get(value.number)
        if namesake is not None and namesake.number != value.number:
            reading = f", so it is read as {heir.name}" if heir else ""
            yield f"its value {value.name} changes from {value.number} to {namesake.number}{reading}"
        elif namesake is None and old.values_by_number[value.number].name == value.name:
            yield f"its value {value.name} " + (f"is read as {heir.name}" if heir else REMOVED)


def _unset_value(field: FieldDescriptor) -> str:
    """In a form that widening keeps, and in which NaN equals itself. The zero of every type is the same."""
    value = None if field.is_repeated else field.default_value
    if isinstance(value, float):
        return "" if repr(value) == "0.0" else repr(value)
    if not value:
        return ""
    return repr(value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else int(value))


def _needs_utf8(field: FieldDescriptor) -> bool:
    """Descriptors have no public word on this, so the runtime is given a string that is not UTF-8."""
    key, record = field.number << 3 | _LENGTH_DELIMITED, bytearray()
    while key >= 128:
        record.append(key & 127 | 128)
        key >>= 7
    assert field.containing_type is not None
    try:
        GetMessageClass(field.containing_type).FromString(bytes([*record, key, 1, 0xFF]))
    except (DecodeError, UnicodeDecodeError):
        return True
    return False
