"""The table of contents at the end of a file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from goby_py.container.framing import PREAMBLE_SIZE, Chunk, Kind, pack_metadata, unpack_metadata
from goby_py.errors import DamagedArchiveError
from goby_py.schemas import container_pb2


class Entry(NamedTuple):
    kind: int
    offset: int
    size: int
    records: int
    first_record: int
    id: int
    """Zero unless other chunks may need this one."""


@dataclass
class Index:
    entries: list[Entry] = field(default_factory=list)
    field_sizes: Counter[str] = field(default_factory=Counter)
    source_digest: bytes = b""

    @property
    def records(self) -> int:
        return self.entries[-1].first_record + self.entries[-1].records if self.entries else 0

    def add(self, chunk: Chunk) -> None:
        shared_id = chunk.id if chunk.kind == Kind.SHARED else 0
        self.entries.append(Entry(chunk.kind, chunk.offset, chunk.size, chunk.records, self.records, shared_id))

    def payload(self) -> bytes:
        message = container_pb2.Index(source_digest=self.source_digest)
        end = PREAMBLE_SIZE
        for entry in self.entries:
            message.kinds.append(entry.kind)
            message.gaps.append(entry.offset - end)
            message.sizes.append(entry.size)
            message.record_counts.append(entry.records)
            if entry.kind == Kind.SHARED:
                message.shared_ids.append(entry.id)
            end = entry.offset + entry.size
        for name, size in sorted(self.field_sizes.items()):
            message.field_sizes.add(field=name, size=size)
        return pack_metadata(message)

    @classmethod
    def parse(cls, chunk: Chunk) -> "Index":
        message = unpack_metadata(chunk.payload, container_pb2.Index)
        lists = (message.kinds, message.gaps, message.sizes, message.record_counts)
        shared = list(message.kinds).count(Kind.SHARED)
        if len(set(map(len, lists))) != 1 or shared != len(message.shared_ids):
            raise DamagedArchiveError("the lists in the index differ in length")
        index = cls([], Counter({item.field: item.size for item in message.field_sizes}), message.source_digest)
        end, ids = PREAMBLE_SIZE, iter(message.shared_ids)
        for kind, gap, size, records in zip(*lists, strict=True):
            shared_id = next(ids) if kind == Kind.SHARED else 0
            index.entries.append(Entry(kind, end + gap, size, records, index.records, shared_id))
            end += gap + size
        if end != chunk.offset or message.kinds[:1] != [Kind.HEADER]:
            raise DamagedArchiveError("the index does not list the chunks before it")
        return index
