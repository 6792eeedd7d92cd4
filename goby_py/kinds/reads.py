"""Reads, single or in pairs."""

from goby_py.columns.batch import Batch
from goby_py.container.index import Tally
from goby_py.kinds.base import RecordKind
from goby_py.schemas.container_pb2 import Header
from goby_py.schemas.reads_pb2 import Read
from goby_py.sequences.reference import Reference

PLACING_CODEC = "placed"
"""The one codec that stores reads against a reference."""
IN_STEP = "files-in-step"
"""The required feature of reads from three or more files."""


class ReadKind(RecordKind):
    name, message = "reads", Read
    chunk_bytes = 1 << 23

    def chunk_records(self, profile: str) -> int:
        return 1 << 17

    def tally(self, batch: Batch, in_order: bool) -> Tally:
        from goby_py.kinds.tallies import tally_reads

        return tally_reads(batch)


def list_reference(header: Header, codec: str, reference: Reference) -> None:
    """Have a header list the files that reads are to be placed on, unless it lists some already."""
    if codec == PLACING_CODEC and not header.references:
        header.references.extend(reference.describe_files())
