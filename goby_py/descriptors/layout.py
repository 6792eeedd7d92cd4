"""A message type unrolled into the flat list of columns that a Batch of it has."""

import enum
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from goby_py.errors import UsageError

LEFT_OVER = "<left-over>"
"""The last part of the path of the column that holds a message's unknown fields, as wire bytes."""

RECORD = -1
"""The `parent` of a top-level field."""

# A message field stays serialized once unrolling it would pass either bound.
MAX_COLUMNS = 4096
MAX_DEPTH = 32


class Shape(enum.IntEnum):
    NUMBER = 0
    TEXT = 1
    MESSAGE = 2
    SERIALIZED = 3
    """A message kept as wire bytes, because its type contains itself or the schema is too large."""
    LEFT_OVER = 4


_F = FieldDescriptor
_DTYPES = {
    _F.CPPTYPE_INT32: "int32",
    _F.CPPTYPE_INT64: "int64",
    _F.CPPTYPE_UINT32: "uint32",
    _F.CPPTYPE_UINT64: "uint64",
    _F.CPPTYPE_DOUBLE: "float64",
    _F.CPPTYPE_FLOAT: "float32",
    _F.CPPTYPE_BOOL: "bool",
    _F.CPPTYPE_ENUM: "int32",
}


@dataclass(frozen=True, eq=False)
class Field:
    index: int
    path: str
    parent: int
    shape: Shape
    descriptor: FieldDescriptor | None = None
    repeated: bool = False
    tracks_presence: bool = False
    dtype: str = "uint8"
    children: list["Field"] = field(default_factory=list)

    @property
    def holds_bytes(self) -> bool:
        return self.shape not in (Shape.NUMBER, Shape.MESSAGE)


class Layout:
    """The fields of a message type, breadth first; each message's by number, then its left-over."""

    def __init__(self, descriptor: Descriptor) -> None:
        self.descriptor = descriptor
        self.fields: list[Field] = []
        self.top: list[Field] = []
        planned = len(descriptor.fields) + 1
        pending = deque([(RECORD, "", self.top, [descriptor])])
        while pending:
            parent, prefix, siblings, ancestry = pending.popleft()
            for member in sorted(ancestry[-1].fields, key=lambda member: member.number):
                inner = member.message_type
                if inner is None:
                    shape = Shape.NUMBER if member.cpp_type in _DTYPES else Shape.TEXT
                elif inner in ancestry or len(ancestry) >= MAX_DEPTH or planned + len(inner.fields) >= MAX_COLUMNS:
                    shape = Shape.SERIALIZED
                else:
                    shape = Shape.MESSAGE
                added = Field(
                    len(self.fields),
                    prefix + member.name,
                    parent,
                    shape,
                    member,
                    member.is_repeated,
                    member.has_presence,
                    _DTYPES.get(member.cpp_type, "uint8"),
                )
                self.fields.append(added)
                siblings.append(added)
                if inner is not None and shape == Shape.MESSAGE:
                    planned += len(inner.fields) + 1
                    pending.append((added.index, added.path + ".", added.children, [*ancestry, inner]))
            self.fields.append(Field(len(self.fields), prefix + LEFT_OVER, parent, Shape.LEFT_OVER))
            siblings.append(self.fields[-1])
        self.by_path = {item.path: item for item in self.fields}

    def select(self, paths: Iterable[str] | None) -> list[Field]:
        """Return the named fields with their ancestors and descendants, in order. None selects all."""
        if paths is None:
            return self.fields
        chosen: set[int] = set()
        for path in paths:
            if path not in self.by_path:
                near = get_close_matches(path, self.by_path, 1)
                hint = f"; did you mean {near[0]!r}?" if near else ""
                raise UsageError(f"{self.descriptor.full_name} has no field {path!r}{hint}")
            chosen.update(
                item.index
                for item in self.fields
                if f"{item.path}.".startswith(f"{path}.") or path.startswith(f"{item.path}.")
            )
        return [self.fields[index] for index in sorted(chosen)]


@lru_cache(maxsize=256)
def layout_of(descriptor: Descriptor) -> Layout:
    return Layout(descriptor)
