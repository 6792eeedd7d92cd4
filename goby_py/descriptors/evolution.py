"""Which changes to a schema keep its records readable. spec/evolution.md gives the rules."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from goby_py.descriptors.layout import layout_of
from goby_py.descriptors.misreadings import REMOVED, misreadings
from goby_py.errors import SchemaError

_Pair = tuple[str, Descriptor, Descriptor]
"""The path to a message, with its old type and its new one."""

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


class Conflict(NamedTuple):
    text: str
    bars_reading: bool
    """True for rules E1 to E8. The others stop only what would write, and a reader is warned."""


def conflicts(old: Descriptor, new: Descriptor) -> list[str]:
    """List the changes by which `new` would misread records written with `old`, one line each."""
    return [conflict.text for conflict in _conflicts(old, new)]


def is_readable(old: Descriptor, new: Descriptor) -> bool:
    return not any(conflict.bars_reading for conflict in _conflicts(old, new))


def require_readable(old: Descriptor, new: Descriptor) -> str | None:
    """Return what to warn of, if `new` reads the records but may see other values in them."""
    found = _conflicts(old, new)
    if barring := [conflict.text for conflict in found if conflict.bars_reading]:
        raise _incompatible(new, barring)
    return f"{new.full_name} may misread the records: {_summary([item.text for item in found])}" if found else None


def later(old: Descriptor, new: Descriptor) -> Descriptor:
    """Return the one of two compatible schemas to go on with: `old` only if it has more than `new`."""
    if extends(old, new) and (not extends(new, old) or _has_only_lost_values(old, new)):
        old, new = new, old
    if found := conflicts(old, new):
        raise _incompatible(new, found)
    return new


def conflicts_with_earlier(history: Sequence[Descriptor], new: Descriptor) -> list[str]:
    """List what `new` would misread in an archive's earlier schemas, and the last of them does not.

    A number that one schema drops and the next uses again conflicts with neither neighbour.
    """
    earlier = [old for old in history if old is not history[-1]]
    found = (text for old in earlier for text in conflicts(old, new) if text not in conflicts(old, history[-1]))
    return list(dict.fromkeys(found))


def require_fit_for_earlier(history: Sequence[Descriptor], new: Descriptor) -> None:
    if found := conflicts_with_earlier(history, new):
        raise _incompatible(new, found)


def _has_only_lost_values(old: Descriptor, new: Descriptor) -> bool:
    """Whether `new` is `old` from before its enums gained values, which their columns do not show."""
    found = _conflicts(old, new)
    return bool(found) and all(conflict.text.endswith(REMOVED) for conflict in found) and not _conflicts(new, old)


def _summary(found: list[str]) -> str:
    return found[0] + f" (and {len(found) - 1} more)" * (len(found) > 1)


def _incompatible(new: Descriptor, found: list[str]) -> SchemaError:
    return SchemaError(f"{new.full_name} is incompatible with the archive's schema: {_summary(found)}")


def _conflicts(old: Descriptor, new: Descriptor) -> list[Conflict]:
    found: list[Conflict] = []
    seen = {(old, new)}
    # Pairs that only an extension or an Any leads to wait until the end, so that a field's path is found first.
    direct: deque[_Pair] = deque([("", old, new)] * (old is not new))
    indirect: deque[_Pair] = deque()
    while direct or indirect:
        is_direct = bool(direct)
        prefix, before, after = (direct or indirect).popleft()
        if not is_direct:
            if (before, after) in seen:
                continue
            seen.add((before, after))
        for field, twin in _twins(before, after):
            path = prefix + (f"[{field.full_name}]" if field.is_extension else field.name)
            is_plain = is_direct and not field.is_extension and not (twin and twin.is_extension)
            causes = list(_changes(field, twin, before, after))
            found += [Conflict(f"field {path}: {cause}", is_plain) for cause in causes]
            if twin is None or twin.name != field.name:
                continue
            if not causes:
                found += [Conflict(f"field {path}: {cause}", False) for cause in misreadings(field, twin)]
            if (
                field.message_type
                and twin.message_type
                and (pair := (field.message_type, twin.message_type)) not in seen
            ):
                if is_plain:
                    seen.add(pair)
                (direct if is_plain else indirect).append((f"{path}.", *pair))
            if field.message_type and field.message_type.full_name == "google.protobuf.Any":
                indirect.extend((f"{path}.[{one.full_name}].", one, other) for one, other in _namesakes(old, new))
        found += [
            Conflict(f"field {prefix}{field.name}: it is new and required, so older records lack it", is_direct)
            for field in after.fields
            if field.is_required and field.number not in before.fields_by_number
        ]
    return found


def _twins(before: Descriptor, after: Descriptor) -> Iterator[tuple[FieldDescriptor, FieldDescriptor | None]]:
    """Pair each old field and extension with the new one of its number."""
    numbered = {field.number: field for field in (*after.fields, *after.file.pool.FindAllExtensions(after))}
    extensions = sorted(before.file.pool.FindAllExtensions(before), key=lambda field: field.number)
    for field in before.fields:
        yield field, after.fields_by_number.get(field.number)
        if field.number in numbered and numbered[field.number].is_extension:
            yield field, numbered[field.number]
    yield from ((field, numbered.get(field.number)) for field in extensions)


def _namesakes(old: Descriptor, new: Descriptor) -> Iterator[tuple[Descriptor, Descriptor]]:
    """Pair the types that an Any may hold, which it finds by name."""
    files = [old.file]
    messages: list[Descriptor] = []
    for file in files:
        files += [other for other in file.dependencies if other not in files]
        messages += [] if file.package == "google.protobuf" else file.message_types_by_name.values()
    for message in messages:
        messages += [nested for nested in message.nested_types if not nested.GetOptions().map_entry]
        with suppress(KeyError):
            yield message, new.file.pool.FindMessageTypeByName(message.full_name)


def _changes(
    field: FieldDescriptor, twin: FieldDescriptor | None, before: Descriptor, after: Descriptor
) -> Iterator[str]:
    namesake = None if field.is_extension else after.fields_by_name.get(field.name)
    if field.is_extension:
        with suppress(KeyError):
            namesake = after.file.pool.FindExtensionByName(field.full_name)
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
