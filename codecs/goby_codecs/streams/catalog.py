"""The catalog: which streams a chunk may hold, and how they map to the columns of a Batch."""

from collections.abc import Collection, Iterable

from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.ids import CHUNK, RECORD_TEMPLATE, RECORDS, Form, counts_id, items_id, template_id
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Packed, pack, unpack
from goby_py.descriptors.layout import RECORD, Field, Layout, Shape, layout_of
from goby_py.errors import DamagedArchiveError
from goby_py.plugins.codec import Context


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
                self.templates[own] = template_id(field)
                self.specs[template_id(field)] = Spec("(templates)", own, Form.TEMPLATE)

    def spec(self, stream: int) -> Spec:
        if stream not in self.specs:
            raise DamagedArchiveError(f"the recipe names stream {stream}, which the schema lacks", "stream")
        return self.specs[stream]

    def streams_of(self, batch: Batch, context: Context) -> ChunkStreams:
        chunk = ChunkStreams(self, batch.count, context)
        self.fill(batch, chunk)
        return chunk

    def fill(self, batch: Batch, chunk: ChunkStreams) -> None:
        """Put a batch's streams in a chunk that is being encoded."""
        self.fill_fields(batch, chunk, self.layout.fields)

    def fill_fields(self, batch: Batch, chunk: ChunkStreams, fields: list[Field]) -> None:
        for index, (counts, items) in pack(batch, fields).items():
            field = self.layout.fields[index]
            chunk.put(counts_id(field), counts)
            if items is not None:
                chunk.put(items_id(field), items)

    def order(self, chunk: ChunkStreams) -> list[int]:
        """Return the streams to store or offer. Each may be predicted only from those before it.

        Any two streams come in the same order in every chunk, so that one plan suits them all.
        """
        return self.field_order(self.layout.top)

    def order_with(self, before: Iterable[tuple[str, Iterable[int]]]) -> list[int]:
        """Return the order of the fields, with some streams just before the items of each of these paths."""
        order = self.field_order(self.layout.top)
        for path, streams in before:
            at = order.index(items_id(self.layout.by_path[path]))
            order[at:at] = streams
        return order

    def field_order(self, fields: list[Field]) -> list[int]:
        order = []
        for field in fields:
            order += [counts_id(field), *self.field_order(field.children)]
            order += [] if field.shape == Shape.MESSAGE else [items_id(field)]
        return order

    def columns(self, chunk: ChunkStreams, fields: Collection[Field]) -> dict[str, Column]:
        """Decode these fields, which include their ancestors."""
        packed = {}
        for field in fields:
            if chunk.holds(counts_id(field)) or self.specs[counts_id(field)].derive:
                items = None if field.shape == Shape.MESSAGE else chunk.get(items_id(field))
                packed[field.index] = Packed(chunk.numbers(counts_id(field)), items)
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
