"""The streams that a chunk may hold, and the tables whose rows they describe.

Every stream has one value per row of its table. A stream of counts defines a table of its own, with
that many rows for each of its rows, so the tables form a tree. The root has one row: the chunk.
"""

import enum
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Packed, Stream, pack, unpack
from goby_py.descriptors.layout import RECORD, Field, Layout, Shape, layout_of
from goby_py.errors import DamagedArchiveError

if TYPE_CHECKING:
    from goby_codecs.streams.frame import Frame

CHUNK = -1
RECORDS = 0
"""The count of records, and so the table of records."""
RECORD_TEMPLATE = 32
FIRST_DOMAIN_ID = 33
FIRST_FIELD_ID = 128
_COUNTS, _ITEMS, _TEMPLATE = range(3)


class Form(enum.Enum):
    NUMBERS = enum.auto()
    FLOAT32 = enum.auto()
    FLOAT64 = enum.auto()
    STRINGS = enum.auto()
    COUNTS = enum.auto()
    PRESENCE = enum.auto()
    """Counts that are zero or one, as a rule."""
    LINKS = enum.auto()
    SWITCH = enum.auto()
    TEMPLATE = enum.auto()
    """Links to the row before, where a set of the table's columns repeats."""


class Spec(NamedTuple):
    field: str
    """What its bytes are reported under."""
    table: int
    form: Form = Form.NUMBERS
    derive: "Callable[[Frame], Stream] | None" = None
    """For a stream that is not stored: how both sides work it out."""
    offered: bool = True
    """Whether an encoder may predict other streams from it."""
    message: Layout | None = None


def counts_id(field: Field) -> int:
    return FIRST_FIELD_ID + 3 * field.index + _COUNTS


def items_id(field: Field) -> int:
    return FIRST_FIELD_ID + 3 * field.index + _ITEMS


class Catalog:
    """Streams for any schema: each field has its counts and its items. A domain adds to them."""

    domain = 0

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.specs = {
            RECORDS: Spec("", CHUNK, Form.COUNTS, offered=False),
            RECORD_TEMPLATE: Spec("(templates)", RECORDS, Form.TEMPLATE),
        }
        self.templates = {RECORDS: RECORD_TEMPLATE}
        """By table."""
        for field in layout.fields:
            table = RECORDS if field.parent == RECORD else counts_id(layout.fields[field.parent])
            own = counts_id(field)
            self.specs[own] = Spec(field.path, table, Form.COUNTS if field.repeated else Form.PRESENCE)
            if field.shape != Shape.MESSAGE:
                self.specs[items_id(field)] = _items_spec(field)
            elif field.repeated:
                self.templates[own] = own + _TEMPLATE
                self.specs[own + _TEMPLATE] = Spec("(templates)", own, Form.TEMPLATE)

    def spec(self, stream: int) -> Spec:
        if stream not in self.specs:
            raise DamagedArchiveError(f"the recipe names stream {stream}, which the schema lacks", "stream")
        return self.specs[stream]

    def fill(self, batch: Batch, frame: "Frame") -> None:
        """Put a batch's streams in an encoder's frame."""
        self.fill_fields(batch, frame, self.layout.fields)

    def fill_fields(self, batch: Batch, frame: "Frame", fields: list[Field]) -> None:
        for index, (counts, items) in pack(batch, fields).items():
            field = self.layout.fields[index]
            frame.put(counts_id(field), counts)
            if items is not None:
                frame.put(items_id(field), items)

    def order(self, frame: "Frame") -> list[int]:
        """Return the streams to store or offer. Each may be predicted only from those before it.

        Any two streams come in the same order in every chunk, so that one plan suits them all.
        """
        return self.field_order(self.layout.top)

    def field_order(self, fields: list[Field]) -> list[int]:
        order = []
        for field in fields:
            order += [counts_id(field), *self.field_order(field.children)]
            order += [] if field.shape == Shape.MESSAGE else [items_id(field)]
        return order

    def columns(self, frame: "Frame", fields: Collection[Field]) -> dict[str, Column]:
        """Decode these fields, which include their ancestors."""
        packed = {}
        for field in fields:
            if frame.holds(counts_id(field)) or self.specs[counts_id(field)].derive:
                items = None if field.shape == Shape.MESSAGE else frame.get(items_id(field))
                packed[field.index] = Packed(frame.numbers(counts_id(field)), items)
        return unpack(self.layout, packed)


def _items_spec(field: Field) -> Spec:
    if field.shape == Shape.SERIALIZED:
        # Nested coding may reorder the bytes of a message, so nothing may be predicted from them.
        assert field.descriptor is not None and field.descriptor.message_type is not None
        inner = layout_of(field.descriptor.message_type)
        return Spec(field.path, counts_id(field), Form.STRINGS, offered=False, message=inner)
    forms = {"float32": Form.FLOAT32, "float64": Form.FLOAT64}
    return Spec(
        field.path,
        counts_id(field),
        Form.STRINGS if field.holds_bytes else forms.get(field.dtype, Form.NUMBERS),
    )
