"""For the formats that are converted a message at a time."""

import logging
from collections.abc import Iterable, Iterator

from google.protobuf.message import Message

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.descriptors.layout import Layout
from goby_py.errors import InputError


def in_batches(records: Iterable[bytes], layout: Layout, bounds: Bounds) -> Iterator[Batch]:
    held: list[bytes] = []
    size = 0
    for number, record in enumerate(records, 1):
        if len(record) > limits.RECORD_BYTES:
            raise InputError(f"record {number}: its size, {len(record):,}, is past the limit")
        held.append(record)
        size += len(record)
        if len(held) == bounds.records or size >= bounds.any_bytes:
            yield Batch.from_records(layout, held)
            held, size = [], 0
    if held:
        yield Batch.from_records(layout, held)


class LeftOut(set[str]):
    """What a conversion had no place for."""

    def note_fields(self, message: Message, fields: Iterable[str]) -> None:
        self.update(field for field in fields if message.HasField(field))

    def note_unknown(self, message: Message) -> None:
        size = message.ByteSize()
        message.DiscardUnknownFields()
        if message.ByteSize() < size:
            self.add("unknown fields")

    def warn(self, name: str, target: str) -> None:
        if self:
            logging.getLogger("goby_py").warning(
                "%s: %s has no place for these, so they were left out: %s", name, target, ", ".join(sorted(self))
            )
