"""Prints a schema as .proto text that compiles back to it."""

from collections.abc import Iterable, Iterator

from google.protobuf import descriptor_pb2, text_encoding
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    EnumDescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
)
from google.protobuf.message import Message

from goby_py.schema import Schema

_LAST_FIELD = (1 << 29) - 1
_F = FieldDescriptorProto


def print_schema(schema: Schema) -> str:
    """Return the text of each file but protobuf's own. Comments and custom options are not stored."""
    files = descriptor_pb2.FileDescriptorSet.FromString(schema.descriptors).file
    shown = [file for file in files[:-1] if not file.name.startswith("google/protobuf/")] + [files[-1]]
    parts = [f"// Records are {schema.name}.", *("\n".join(_file(file)) for file in reversed(shown))]
    return "\n".join(parts)


def _file(file: FileDescriptorProto) -> Iterator[str]:
    yield f"// {file.name}"
    if file.syntax == "editions":
        yield f'edition = "{descriptor_pb2.Edition.Name(file.edition).removeprefix("EDITION_")}";'
    else:
        yield f'syntax = "{file.syntax or "proto2"}";'
    yield from [f"package {file.package};"] * bool(file.package)
    for place, name in enumerate(file.dependency):
        yield f'import {"public " * (place in file.public_dependency)}"{name}";'
    yield from (f"option {option};" for option in _options(file.options) if option.startswith("features."))
    for lines in (*map(_enum, file.enum_type), *(_message(item, file.syntax) for item in file.message_type)):
        yield from ("", *lines)
    yield ""


def _block(opening: str, lines: Iterable[str]) -> list[str]:
    return [f"{opening} {{", *(f"  {line}" for line in lines), "}"]


def _options(options: Message, prefix: str = "") -> Iterator[str]:
    for field, value in options.ListFields():
        if isinstance(value, Message) and not field.is_extension:
            yield from _options(value, f"{prefix}{field.name}.")
        elif field.enum_type is not None and not field.is_repeated:
            yield f"{prefix}{field.name} = {field.enum_type.values_by_number[value].name}"
        elif isinstance(value, bool):
            yield f"{prefix}{field.name} = {str(value).lower()}"


def _enum(enum: EnumDescriptorProto) -> list[str]:
    options = [f"option {option};" for option in _options(enum.options)]
    return _block(f"enum {enum.name}", options + [f"{value.name} = {value.number};" for value in enum.value])


def _message(message: DescriptorProto, syntax: str, opening: str | None = None) -> list[str]:
    groups = {field.type_name.rpartition(".")[2] for field in message.field if field.type == _F.TYPE_GROUP}
    lines = [f"option {option};" for option in _options(message.options)]
    lines += [line for enum in message.enum_type for line in _enum(enum)]
    for nested in message.nested_type:
        if not nested.options.map_entry and nested.name not in groups:
            lines += _message(nested, syntax)
    shown: set[int] = set()
    for field in message.field:
        if not field.HasField("oneof_index") or field.proto3_optional:
            lines += _field(field, message, syntax, labelled=True)
        elif field.oneof_index not in shown:
            shown.add(field.oneof_index)
            members = [
                item for item in message.field if item.HasField("oneof_index") and item.oneof_index == field.oneof_index
            ]
            inner = [line for member in members for line in _field(member, message, syntax, labelled=False)]
            lines += _block(f"oneof {message.oneof_decl[field.oneof_index].name}", inner)
    for keyword, spans in (("extensions", message.extension_range), ("reserved", message.reserved_range)):
        lines += [f"{keyword} {span.start} to {'max' if span.end > _LAST_FIELD else span.end - 1};" for span in spans]
    lines += [
        f"reserved {name if syntax == 'editions' else chr(34) + name + chr(34)};" for name in message.reserved_name
    ]
    return _block(opening or f"message {message.name}", lines)


def _type(field: FieldDescriptorProto) -> str:
    return field.type_name or _F.Type.Name(field.type).removeprefix("TYPE_").lower()


def _field(field: FieldDescriptorProto, message: DescriptorProto, syntax: str, labelled: bool) -> list[str]:
    label = _F.Label.Name(field.label).removeprefix("LABEL_").lower() + " "
    if not labelled or (syntax not in ("", "proto2") and label == "optional " and not field.proto3_optional):
        label = ""
    nested = next(
        (item for item in message.nested_type if field.type_name.endswith(f"{message.name}.{item.name}")),
        None,
    )
    if nested is not None and field.type == _F.TYPE_GROUP:
        return _message(nested, syntax, f"{label}group {nested.name} = {field.number}")
    kind = label + _type(field)
    if nested is not None and nested.options.map_entry:
        kind = f"map<{_type(nested.field[0])}, {_type(nested.field[1])}>"
    options = list(_options(field.options))
    if field.HasField("default_value"):
        text = (
            text_encoding.CEscape(field.default_value.encode(), True)
            if field.type == _F.TYPE_STRING
            else field.default_value
        )
        options.append(f'default = "{text}"' if field.type in (_F.TYPE_STRING, _F.TYPE_BYTES) else f"default = {text}")
    if field.HasField("json_name"):
        options.append(f'json_name = "{text_encoding.CEscape(field.json_name.encode(), True)}"')
    suffix = f" [{', '.join(options)}]" if options else ""
    return [f"{kind} {field.name} = {field.number}{suffix};"]
