"""A message type with the descriptors that define it, as an archive's header holds them."""

import copyreg
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor import Descriptor, FileDescriptor
from google.protobuf.message import DecodeError, Message

from goby_py.descriptors import evolution
from goby_py.descriptors.layout import Layout, layout_of
from goby_py.errors import SchemaError
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.genomes_pb2 import Segment
from goby_py.schemas.reads_pb2 import Read

# Loading one of these gives the generated class, and not a copy of it.
_BUILT_IN: tuple[type[Message], ...] = (Alignment, Read, Segment)


@dataclass(frozen=True, eq=False)
class Schema:
    descriptor: Descriptor

    @classmethod
    def of(cls, message: type[Message]) -> "Schema":
        descriptor = getattr(message, "DESCRIPTOR", None)
        if not isinstance(message, type) or not isinstance(descriptor, Descriptor):
            raise SchemaError(f"expected a protobuf message class, found {message!r}")
        return Schema.described_by(descriptor)

    @staticmethod
    @lru_cache(maxsize=256)
    def described_by(descriptor: Descriptor) -> "Schema":
        return Schema(descriptor)

    @staticmethod
    @lru_cache(maxsize=64)
    def load(descriptors: bytes, name: str) -> "Schema":
        """Build the type called `name` from a serialized FileDescriptorSet."""
        for own in map(Schema.of, _BUILT_IN):
            if (own.name, own.descriptors) == (name, descriptors):
                return own
        pool = descriptor_pool.DescriptorPool()
        try:
            for file in descriptor_pb2.FileDescriptorSet.FromString(descriptors).file:
                if not isinstance(file.name, str):  # protobuf gives bytes for what is not UTF-8.
                    raise ValueError("a file's name is not UTF-8")
                pool.Add(file)
            return Schema.described_by(pool.FindMessageTypeByName(name))
        except KeyError:
            raise SchemaError(f"the schema has no message {name!r}", "schema") from None
        except (DecodeError, TypeError, ValueError) as error:
            raise SchemaError(f"the schema is invalid ({error})", "schema") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Schema.load, (self.descriptors, self.name)

    @property
    def name(self) -> str:
        return self.descriptor.full_name

    @property
    def layout(self) -> Layout:
        return layout_of(self.descriptor)

    @cached_property
    def message(self) -> type[Message]:
        return message_factory.GetMessageClass(self.descriptor)

    @cached_property
    def descriptors(self) -> bytes:
        files: dict[str, descriptor_pb2.FileDescriptorProto] = {}

        def add(file: FileDescriptor) -> None:
            if file.name not in files:
                for dependency in file.dependencies:
                    add(dependency)
                files[file.name] = proto = descriptor_pb2.FileDescriptorProto()
                file.CopyToProto(proto)
                for message in proto.message_type:
                    _drop_default_json_names(message)

        add(self.descriptor.file)
        return descriptor_pb2.FileDescriptorSet(file=files.values()).SerializeToString(deterministic=True)

    def extends(self, message: type[Message]) -> bool:
        """Whether a Batch of this schema has every column that one of `message` has, in the same form."""
        return evolution.extends(self.descriptor, message.DESCRIPTOR)


def _layout_of(schema: Schema) -> Layout:
    return schema.layout


copyreg.pickle(Layout, lambda layout: (_layout_of, (Schema.described_by(layout.descriptor),)))


def _drop_default_json_names(message: descriptor_pb2.DescriptorProto) -> None:
    for field in message.field:
        first, *rest = field.name.split("_")
        if field.json_name == first + "".join(word[:1].upper() + word[1:] for word in rest):
            field.ClearField("json_name")
    for nested in message.nested_type:
        _drop_default_json_names(nested)
