"""A Layout as arrays that the wire kernels can read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from google.protobuf.descriptor import FieldDescriptor

from goby_py.descriptors.layout import Field, Layout, Shape
from goby_py.kernels.arrays import Int64s

# Wire types.
VARINT, FIXED64, DELIMITED, GROUP_START, GROUP_END, FIXED32 = range(6)

# How a column's item differs from the number on the wire.
PLAIN, SIGNED32, UNSIGNED32, ZIGZAG32, ZIGZAG64, BOOLEAN = range(6)

# Kernels take plain integers.
NUMBER, MESSAGE, LEFT_OVER = int(Shape.NUMBER), int(Shape.MESSAGE), int(Shape.LEFT_OVER)

_F = FieldDescriptor
_ENCODINGS = {
    _F.TYPE_DOUBLE: (FIXED64, PLAIN),
    _F.TYPE_FLOAT: (FIXED32, PLAIN),
    _F.TYPE_INT64: (VARINT, PLAIN),
    _F.TYPE_UINT64: (VARINT, PLAIN),
    _F.TYPE_INT32: (VARINT, SIGNED32),
    _F.TYPE_FIXED64: (FIXED64, PLAIN),
    _F.TYPE_FIXED32: (FIXED32, PLAIN),
    _F.TYPE_BOOL: (VARINT, BOOLEAN),
    _F.TYPE_STRING: (DELIMITED, PLAIN),
    _F.TYPE_GROUP: (GROUP_START, PLAIN),
    _F.TYPE_MESSAGE: (DELIMITED, PLAIN),
    _F.TYPE_BYTES: (DELIMITED, PLAIN),
    _F.TYPE_UINT32: (VARINT, UNSIGNED32),
    _F.TYPE_ENUM: (VARINT, SIGNED32),
    _F.TYPE_SFIXED32: (FIXED32, SIGNED32),
    _F.TYPE_SFIXED64: (FIXED64, PLAIN),
    _F.TYPE_SINT32: (VARINT, ZIGZAG32),
    _F.TYPE_SINT64: (VARINT, ZIGZAG64),
}


class FieldTable(NamedTuple):
    """One element per field of the layout, and a last one for the record itself."""

    number: Int64s
    shape: Int64s
    wire_type: Int64s
    conversion: Int64s
    repeated: Int64s
    packed: Int64s
    omits_default: Int64s
    exclusive: Int64s
    """The field that stands for this one's oneof, or the field itself."""
    first_child: Int64s
    left_over: Int64s
    """A message's children run from `first_child` to this one."""


@lru_cache(maxsize=256)
def table_of(layout: Layout) -> FieldTable:
    rows = [_describe(field, layout) for field in layout.fields]
    rows.append((1, MESSAGE, DELIMITED, PLAIN, 1, 0, 0, len(rows), 0, layout.top[-1].index))
    return FieldTable(*np.array(rows, np.int64).T.copy())


def _describe(field: Field, layout: Layout) -> tuple[int, ...]:
    member = field.descriptor
    if member is None:
        return (0, LEFT_OVER, DELIMITED, PLAIN, 0, 0, 1, field.index, 0, 0)
    exclusive = field.index
    if member.containing_oneof is not None:
        prefix = field.path.removesuffix(member.name)
        exclusive = layout.by_path[prefix + member.containing_oneof.fields[0].name].index
    children = (field.children[0].index, field.children[-1].index) if field.children else (0, 0)
    omits_default = not field.repeated and not field.tracks_presence
    flags = (field.repeated, member.is_packed, omits_default)
    return (member.number, field.shape, *_ENCODINGS[member.type], *flags, exclusive, *children)
