"""Prints a schema as .proto text that compiles back to it. Comments are not stored."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.resources import files as package_files
from typing import Any

from google.protobuf import descriptor_pb2, text_encoding, text_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    EnumDescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    ServiceDescriptorProto,
)
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from goby_py.descriptors.schema import Schema

_LAST_FIELD = (1 << 29) - 1
_LAST_ENUM_VALUE = (1 << 31) - 1
_F = FieldDescriptorProto


def proto_files(schema: Schema) -> dict[str, str]:
    """Return the text of each file by its name, the records' own first. Imports that come with protoc are left out."""
    own, *imported = reversed(descriptor_pb2.FileDescriptorSet.FromString(schema.descriptors).file)
    shown = [own, *(file for file in imported if not _comes_with_protoc(file.name))]
    return {file.name: "\n".join(_Printer(file, schema).lines()) for file in shown}


def print_schema(schema: Schema) -> str:
    texts = proto_files(schema)
    lines = [f"// Records are {schema.name}."]
    if len(texts) > 1:
        lines.append(f"// These are {len(texts)} files, which do not compile as one: -o DIR/ writes each of them.")
    for name, text in texts.items():
        lines += [f"// {_quoted(name)[1:-1]}", text]
    return "\n".join(lines)


def _comes_with_protoc(name: str) -> bool:
    return name.startswith("google/protobuf/") and (package_files("grpc_tools") / "_proto" / name).is_file()


def _quoted(text: str | bytes) -> str:
    """Bytes outside ASCII are escaped, and letters outside it are not."""
    if isinstance(text, bytes):
        return f'"{text_encoding.CEscape(text, False)}"'
    return '"' + "".join(_quoted(letter.encode())[1:-1] if letter.isascii() else letter for letter in text) + '"'


def _block(opening: str, lines: Iterable[str]) -> list[str]:
    return [f"{opening} {{", *(f"  {line}" for line in lines), "}"]


def _bracketed(options: Sequence[str]) -> str:
    return f" [{', '.join(options)}]" if options else ""


def _type(field: FieldDescriptorProto) -> str:
    return field.type_name or _F.Type.Name(field.type).removeprefix("TYPE_").lower()


def _visibility(declared: DescriptorProto | EnumDescriptorProto) -> str:
    return ("", "local ", "export ")[getattr(declared, "visibility", 0)]


def _option_value(field: FieldDescriptor, value: Any) -> str:
    if isinstance(value, Message):
        return f"{{ {text_format.MessageToString(value, as_one_line=True)} }}"
    if field.enum_type is not None and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return _quoted(value) if isinstance(value, str | bytes) else str(value).lower()


def _settings(options: Message, prefix: str = "") -> Iterator[str]:
    for field, value in options.ListFields():
        name = prefix + (f"(.{field.full_name})" if field.is_extension else field.name)
        if name.startswith("features") and isinstance(value, Message):
            yield from _settings(value, f"{name}.")
        else:
            yield from (f"{name} = {_option_value(field, item)}" for item in (value if field.is_repeated else [value]))


class _Printer:
    def __init__(self, file: FileDescriptorProto, schema: Schema) -> None:
        self._file = file
        self._syntax = file.syntax or "proto2"
        self._pool = schema.descriptor.file.pool

    def lines(self) -> Iterator[str]:
        file = self._file
        if self._syntax == "editions":
            yield f'edition = "{descriptor_pb2.Edition.Name(file.edition).removeprefix("EDITION_")}";'
        else:
            yield f'syntax = "{self._syntax}";'
        yield from [f"package {file.package};"] * bool(file.package)
        for place, name in enumerate(file.dependency):
            manner = "public " * (place in file.public_dependency) + "weak " * (place in file.weak_dependency)
            yield f"import {manner}{_quoted(name)};"
        yield from self._statements(file.options)
        scope = f".{file.package}" if file.package else ""
        declared = self._members(scope, file.message_type, [[field] for field in file.extension])
        for lines in (*map(self._enum, file.enum_type), *declared, *map(self._service, file.service)):
            yield from ("", *lines)
        yield ""

    def _options(self, options: Message) -> list[str]:
        # Only the schema's own pool knows its custom options.
        with suppress(KeyError, DecodeError):
            known = GetMessageClass(self._pool.FindMessageTypeByName(options.DESCRIPTOR.full_name))
            options = known.FromString(options.SerializeToString())
        return list(_settings(options))

    def _statements(self, options: Message) -> list[str]:
        return [f"option {option};" for option in self._options(options)]

    def _reserved(self, spans: Iterable[tuple[int, int]], last: int, names: Iterable[str]) -> list[str]:
        return [
            *(f"reserved {start} to {'max' if end >= last else end};" for start, end in spans),
            *(f"reserved {name if self._syntax == 'editions' else _quoted(name)};" for name in names),
        ]

    def _enum(self, enum: EnumDescriptorProto) -> list[str]:
        lines = self._statements(enum.options)
        lines += [f"{value.name} = {value.number}{_bracketed(self._options(value.options))};" for value in enum.value]
        spans = [(span.start, span.end) for span in enum.reserved_range]
        lines += self._reserved(spans, _LAST_ENUM_VALUE, enum.reserved_name)
        return _block(f"{_visibility(enum)}enum {enum.name}", lines)

    def _service(self, service: ServiceDescriptorProto) -> list[str]:
        lines = self._statements(service.options)
        for method in service.method:
            takes = "stream " * method.client_streaming + method.input_type
            gives = "stream " * method.server_streaming + method.output_type
            opening = f"rpc {method.name}({takes}) returns ({gives})"
            lines += (
                _block(opening, self._statements(method.options)) if method.HasField("options") else [f"{opening};"]
            )
        return _block(f"service {service.name}", lines)

    def _body(self, scope: str, message: DescriptorProto) -> list[str]:
        lines = self._statements(message.options)
        lines += [line for enum in message.enum_type for line in self._enum(enum)]
        together: dict[tuple[bool, int], list[FieldDescriptorProto]] = {}
        for field in message.field:
            in_oneof = field.HasField("oneof_index") and not field.proto3_optional
            together.setdefault((in_oneof, field.oneof_index if in_oneof else field.number), []).append(field)
        units = [*together.values(), *([field] for field in message.extension)]
        for member in self._members(f"{scope}.{message.name}", message.nested_type, units, message):
            lines += member
        for span in message.extension_range:
            end = "max" if span.end > _LAST_FIELD else span.end - 1
            lines.append(f"extensions {span.start} to {end}{_bracketed(self._options(span.options))};")
        spans = [(span.start, span.end - 1) for span in message.reserved_range]
        return lines + self._reserved(spans, _LAST_FIELD, message.reserved_name)

    def _members(
        self,
        scope: str,
        types: Sequence[DescriptorProto],
        units: Sequence[Sequence[FieldDescriptorProto]],
        owner: DescriptorProto | None = None,
    ) -> Iterator[list[str]]:
        """A unit is a field, an extension or the fields of a oneof.

        A map or a group declares its type where the field stands, so the other types go around those in their order.
        """
        by_name = {f"{scope}.{item.name}": item for item in types}
        groups = {field.type_name for unit in units for field in unit if field.type == _F.TYPE_GROUP}
        implied = {name: item for name, item in by_name.items() if item.options.map_entry or name in groups}
        waiting = list(by_name)

        def declared() -> Iterator[list[str]]:
            while waiting and waiting[0] not in implied:
                item = by_name[waiting.pop(0)]
                yield _block(f"{_visibility(item)}message {item.name}", self._body(scope, item))

        for unit in units:
            yield from declared()
            first = unit[0]
            in_oneof = first.HasField("oneof_index") and not first.proto3_optional
            lines = [
                line for field in unit for line in self._field(scope, field, implied.get(field.type_name), in_oneof)
            ]
            if in_oneof and owner is not None:
                oneof = owner.oneof_decl[first.oneof_index]
                lines = _block(f"oneof {oneof.name}", self._statements(oneof.options) + lines)
            yield _block(f"extend {first.extendee}", lines) if first.extendee else lines
            waiting = [name for name in waiting if name not in implied or all(name != f.type_name for f in unit)]
        waiting = [name for name in waiting if name not in implied]
        yield from declared()

    def _field(
        self, scope: str, field: FieldDescriptorProto, implied: DescriptorProto | None, in_oneof: bool
    ) -> list[str]:
        label = _F.Label.Name(field.label).removeprefix("LABEL_").lower() + " "
        if in_oneof or (self._syntax != "proto2" and label == "optional " and not field.proto3_optional):
            label = ""
        options = self._options(field.options)
        if field.HasField("default_value"):
            # The default of a bytes field is stored with its escapes.
            forms = {_F.TYPE_STRING: _quoted(field.default_value), _F.TYPE_BYTES: f'"{field.default_value}"'}
            options.append(f"default = {forms.get(field.type, field.default_value)}")
        if field.HasField("json_name") and not field.extendee:
            options.append(f"json_name = {_quoted(field.json_name)}")
        ending = f" = {field.number}{_bracketed(options)}"
        if implied is not None and field.type == _F.TYPE_GROUP:
            return _block(f"{label}group {implied.name}{ending}", self._body(scope, implied))
        kind = label + _type(field) if implied is None else f"map<{', '.join(map(_type, implied.field))}>"
        return [f"{kind} {field.name}{ending};"]
