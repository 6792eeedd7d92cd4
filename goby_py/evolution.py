"""Which changes to a schema keep its records readable. spec/evolution.md gives the rules."""

from collections.abc import Iterator
from functools import lru_cache

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from goby_py.errors import SchemaError
from goby_py.layout import layout_of

# The changes of type that keep every stored value, from old to new.
_WIDENINGS = {
    ("int32", "int64"),
    ("uint32", "uint64"),
    ("uint32", "int64"),
    ("sint32", "sint64"),
    ("bool", "int32"),
    ("bool", "int64"),
    ("bool", "uint32"),
    ("bool", "uint64"),
    ("enum", "int32"),
    ("enum", "int64"),
    ("int32", "enum"),
    ("string", "bytes"),
}
_WIRE_TYPES = {
    **dict.fromkeys(("double", "fixed64", "sfixed64"), "64-bit"),
    **dict.fromkeys(("float", "fixed32", "sfixed32"), "32-bit"),
    **dict.fromkeys(("string", "bytes", "message"), "length-delimited"),
    "group": "group",
}


def type_name(field: FieldDescriptor) -> str:
    return FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()  # type: ignore[arg-type]


def conflicts(old: Descriptor, new: Descriptor) -> list[str]:
    """List the changes by which `new` would misread records written with `old`, one line each."""
    found = []
    pending, seen = [("", old, new)], {(old, new)}
    while pending:
        prefix, before, after = pending.pop(0)
        for field in before.fields:
            found += [f"field {prefix}{field.name}: {cause}" for cause in _changes(field, before, after)]
            twin = after.fields_by_number.get(field.number)
            if twin and field.message_type and twin.message_type and twin.name == field.name:
                pair = (field.message_type, twin.message_type)
                if pair not in seen:
                    seen.add(pair)
                    pending.append((f"{prefix}{field.name}.", *pair))
        found += [
            f"field {prefix}{field.name}: it is new and required, so older records lack it"
            for field in after.fields
            if field.is_required and field.number not in before.fields_by_number
        ]
    return found


def require_compatible(old: Descriptor, new: Descriptor) -> None:
    if found := conflicts(old, new):
        more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
        raise SchemaError(f"{new.full_name} is incompatible with the archive's schema: {found[0]}{more}")


def later(old: Descriptor, new: Descriptor) -> Descriptor:
    """Return the one of two compatible schemas to go on with: `old` only if it has more than `new`."""
    if extends(old, new) and not extends(new, old):
        old, new = new, old
    require_compatible(old, new)
    return new


def _changes(field: FieldDescriptor, before: Descriptor, after: Descriptor) -> Iterator[str]:
    twin, namesake = after.fields_by_number.get(field.number), after.fields_by_name.get(field.name)
    if namesake is not None and namesake.number != field.number:
        yield f"its number changes from {field.number} to {namesake.number}"
    if twin is None:
        if field.is_required:
            yield "it is required and was removed"
        return
    if twin.name != field.name:
        yield f"its number, {field.number}, is reused by {twin.name}"
        return
    types = type_name(field), type_name(twin)
    wire_types = [_WIRE_TYPES.get(name, "varint") for name in types]
    if wire_types[0] != wire_types[1]:
        yield f"its wire type changes from {wire_types[0]} ({types[0]}) to {wire_types[1]} ({types[1]})"
    elif types[0] != types[1] and types not in _WIDENINGS:
        yield f"its type changes from {types[0]} to {types[1]}"
    if field.is_repeated and not twin.is_repeated:
        yield "it is no longer repeated"
    if twin.is_required and not field.is_required:
        yield "it becomes required"
    if field.has_presence and twin.has_presence and types[0] == types[1] and _default(field) != _default(twin):
        yield f"its default changes from {_default(field)} to {_default(twin)}"
    for rival in twin.containing_oneof.fields if twin.containing_oneof else ():
        earlier = before.fields_by_number.get(rival.number)
        together = earlier and field.containing_oneof and earlier.containing_oneof == field.containing_oneof
        if earlier is not None and rival.number < field.number and not together:
            yield f"it moves into a oneof with {rival.name}"


def _default(field: FieldDescriptor) -> str:
    return "" if field.message_type else repr(field.default_value)


@lru_cache(maxsize=256)
def extends(schema: Descriptor, base: Descriptor) -> bool:
    """Whether `schema` has every column of `base`, with the same number, type and presence."""
    return _signatures(base) <= _signatures(schema)


def _signatures(descriptor: Descriptor) -> set[tuple[object, ...]]:
    return {
        (field.path, field.shape, field.repeated, field.tracks_presence, member.number, member.type)
        for field in layout_of(descriptor).fields
        if (member := field.descriptor) is not None
    }
