"""Random schemas and random records of them."""

import math
import struct

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto as F

_SCALARS = [kind for kind in F.Type.values() if kind not in (F.TYPE_GROUP, F.TYPE_MESSAGE)]
_KEYS = [F.TYPE_INT32, F.TYPE_UINT64, F.TYPE_BOOL, F.TYPE_STRING]
_RANGES = {"int32": (-(2**31), 2**31), "int64": (-(2**63), 2**63), "uint32": (0, 2**32), "uint64": (0, 2**64)}
_FLOATS = [math.nan, -math.nan, -0.0, 0.0, math.inf, -math.inf, 0.1, 2.5, 1e-45, struct.unpack("d", b"\1" * 8)[0]]


def random_file(rng):
    syntax = rng.choice(["proto2", "proto3", "editions"])
    file = descriptor_pb2.FileDescriptorProto(name="random.proto", syntax=syntax)
    if syntax == "editions":
        file.edition = descriptor_pb2.EDITION_2023
    colour = file.enum_type.add(name="Colour")
    for name, number in (("NONE", 0), ("RED", 1), ("DARK", -5)):
        colour.value.add(name=name, number=number)
    count = rng.randint(1, 3)
    for place in range(count):
        message = file.message_type.add(name=f"M{place}")
        numbers = sorted(rng.sample([*range(1, 20), 300, 2**29 - 1], rng.randint(0, 8)))
        in_oneof = rng.choice([0, 0, 2, 3])
        if in_oneof and numbers:
            message.oneof_decl.add(name="choice")
        for order, number in enumerate(numbers):
            _add_field(rng, message, number, syntax, count, order < in_oneof)
        for field in message.field:
            if field.proto3_optional:
                field.oneof_index = len(message.oneof_decl)
                message.oneof_decl.add(name=f"_{field.name}")
    return file


def _set_type(rng, field, messages):
    field.type = rng.choice([*_SCALARS, *[F.TYPE_MESSAGE] * 6])
    if field.type in (F.TYPE_MESSAGE, F.TYPE_ENUM):
        field.type_name = ".Colour" if field.type == F.TYPE_ENUM else f".M{rng.randrange(messages)}"


def _add_field(rng, message, number, syntax, messages, in_oneof):
    field = message.field.add(name=f"f{number}", number=number, label=F.LABEL_OPTIONAL)
    _set_type(rng, field, messages)
    is_message, style = field.type == F.TYPE_MESSAGE, "oneof" if in_oneof else rng.choice(["one", "one", "list", "map"])
    if is_message and syntax == "editions" and style != "map" and rng.random() < 0.4:
        field.options.features.message_encoding = descriptor_pb2.FeatureSet.DELIMITED
    if style == "oneof":
        field.oneof_index = 0
    elif style == "map":
        entry = message.nested_type.add(name=f"F{number}Entry", options={"map_entry": True})
        entry.field.add(name="key", number=1, label=F.LABEL_OPTIONAL, type=rng.choice(_KEYS))
        _set_type(rng, entry.field.add(name="value", number=2, label=F.LABEL_OPTIONAL), messages)
        field.label, field.type, field.type_name = F.LABEL_REPEATED, F.TYPE_MESSAGE, f".{message.name}.{entry.name}"
    elif style == "list":
        field.label = F.LABEL_REPEATED
        if field.type not in (F.TYPE_MESSAGE, F.TYPE_STRING, F.TYPE_BYTES):
            if syntax == "editions":
                field.options.features.repeated_field_encoding = rng.choice([1, 2])
            else:
                field.options.packed = rng.random() < 0.5
    elif not is_message and rng.random() < 0.5:
        if syntax == "proto3":
            field.proto3_optional = True
        elif syntax == "editions":
            field.options.features.field_presence = descriptor_pb2.FeatureSet.IMPLICIT


def with_fields_removed(rng, file):
    """Return an older version of a schema: without some fields, at any depth."""
    older = descriptor_pb2.FileDescriptorProto.FromString(file.SerializeToString())
    for message in older.message_type:
        for field in [field for field in message.field if not field.HasField("oneof_index") and rng.random() < 0.5]:
            message.field.remove(field)
        entries = {field.type_name.rpartition(".")[2] for field in message.field}
        for entry in [entry for entry in message.nested_type if entry.name not in entries]:
            message.nested_type.remove(entry)
    return older


def changed(rng, file):
    """Return a schema with a few changes, which may be safe, unsafe or invalid."""
    file = descriptor_pb2.FileDescriptorProto.FromString(file.SerializeToString())
    for _ in range(rng.choice([1, 1, 2, 3])):
        message = rng.choice(file.message_type)
        if message.field and rng.random() < 0.6:
            _change_field(rng, file, message, rng.choice(message.field))
        else:
            _change_file(rng, file)
    return file


def _change_file(rng, file):
    values = file.enum_type[0].value
    one, other = rng.choice(values), rng.choice(values)
    match rng.randrange(7):
        case 0:
            one.name, other.name = other.name, one.name
        case 1:
            one.number = rng.choice([2, 77])
        case 2:
            values.add(name="BLUE", number=rng.choice([2, 77]))
        case 3 if len(values) > 1:
            values.remove(one)
        case 4:
            values.reverse()
        case 5 if file.syntax == "editions":
            file.enum_type[0].options.features.enum_type = descriptor_pb2.FeatureSet.CLOSED
        case _ if file.syntax != "editions":
            file.syntax = "proto2" if file.syntax == "proto3" else "proto3"


def _change_field(rng, file, message, field):
    match rng.randrange(7):
        case 0 | 1:
            field.ClearField("type_name")
            _set_type(rng, field, len(file.message_type))
        case 2:
            field.label = rng.choice(F.Label.values())
        case 3:
            field.default_value = "RED" if field.type == F.TYPE_ENUM else rng.choice(["0", "1", "true"])
        case 4 if message.oneof_decl:
            field.ClearField("oneof_index") if field.HasField("oneof_index") else setattr(field, "oneof_index", 0)
        case 5 if file.syntax == "editions":
            field.options.features.field_presence = rng.choice([1, 2])
        case _:
            other = rng.choice(message.field)
            field.number, other.number = other.number, field.number


def class_of(file):
    return message_factory.GetMessageClass(descriptor_pool.DescriptorPool().Add(file).message_types_by_name["M0"])


def random_record(rng, message, depth=4):
    record = message()
    _fill(rng, record, depth)
    return record


def _fill(rng, record, depth):
    for field in record.DESCRIPTOR.fields:
        if rng.random() < 0.3 or (field.message_type and depth == 0):
            continue
        member = getattr(record, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            key, value = field.message_type.fields
            for _ in range(rng.randrange(3)):
                if value.message_type:
                    _fill(rng, member[_value(rng, key)], depth // 2)
                else:
                    member[_value(rng, key)] = _value(rng, value)
        elif field.is_repeated:
            for _ in range(rng.randrange(4)):
                _fill(rng, member.add(), depth // 2) if field.message_type else member.append(_value(rng, field))
        elif field.message_type:
            member.SetInParent()
            _fill(rng, member, depth - 1)
        elif field.enum_type and field.enum_type.is_closed and not field.containing_oneof and rng.random() < 0.2:
            # A closed enum keeps an unknown value among the unknown fields.
            key, prefix = field.number << 3, b""
            while key >= 128:
                key, prefix = key >> 7, prefix + bytes([key & 127 | 128])
            record.MergeFromString(prefix + bytes([key, 77]))
        else:
            setattr(record, field.name, _value(rng, field))


def _value(rng, field):
    if field.enum_type:
        return rng.choice([0, 1, -5] if field.enum_type.is_closed else [0, 1, -5, 77, -(2**31)])
    if field.type in (F.TYPE_FLOAT, F.TYPE_DOUBLE):
        return rng.choice([*_FLOATS, *[round(rng.gauss(0, 50), 2)] * 20])
    if field.type == F.TYPE_BOOL:
        return rng.random() < 0.5
    if field.type == F.TYPE_STRING:
        return rng.choice(
            ["", "é\0", "red", f"item:{rng.randrange(10 ** rng.randrange(25)):03}", f"{rng.getrandbits(70):x}"]
        )
    if field.type == F.TYPE_BYTES:
        return rng.randbytes(rng.randrange(6))
    name = F.Type.Name(field.type).lower()
    low, high = _RANGES[("u" if "uint" in name or "_fixed" in name else "") + "int" + name[-2:]]
    return rng.choice([0, low, high - 1, rng.randrange(low, high), *[rng.randrange(5)] * (field.number % 3 * 9)])
