"""Reads, single or in pairs."""

from goby_py.kinds.base import RecordKind
from goby_py.schemas.reads_pb2 import Read


class ReadKind(RecordKind):
    name, message = "reads", Read
    chunk_bytes = 1 << 23

    def chunk_records(self, profile: str) -> int:
        return 1 << 17
