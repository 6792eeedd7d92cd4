"""What append, concat and merge reconcile besides the SAM header: kinds of reads, references and query indices."""

from copy import copy

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError
from goby_py.schemas.container_pb2 import Header
from goby_tools.operations.combine.headers import Translation


def require_same_reads(known: Header, added: Header) -> None:
    ours, theirs = known.source, added.source
    if ours.files and theirs.files and (ours.format, ours.paired) != (theirs.format, theirs.paired):
        raise InputError(
            f"the archive holds {'paired' if ours.paired else 'single'} {ours.format.upper()} reads, and this does not"
        )


def add_references(joined: Header, own: Header, translation: Translation) -> None:
    for field in ("references", "variation_references"):
        listed = getattr(joined, field)
        known = {item.index: item.md5 for item in listed}
        for item in map(copy, getattr(own, field)):
            if item.index >= len(translation.indices):
                raise InputError(f"its reference sequence {item.name} is not in its SAM header")
            item.index = int(translation.indices[item.index])
            if item.index not in known:
                listed.append(item)
            elif known[item.index] != item.md5:
                raise InputError(f"its sequence {item.name} has other bases than in an earlier input")
        listed.sort(key=lambda item: item.index)


def add_too_many_hits(joined: Header, own: Header, first_query: int) -> None:
    for item in own.too_many_hits:
        joined.too_many_hits.add(query_index=item.query_index + first_query, hits=item.hits)


def numbers_queries(header: Header) -> bool:
    """Whether alignments are known by their query indices."""
    return "names" in header.dropped or header.source.format == "entries"


def queries_used(reader: BatchReader) -> int:
    """Return the lowest query index past all those of an archive."""
    kind = reader.kind.name
    if kind == "reads":
        return reader.index.records
    return stored_queries_end(reader) if kind == "alignments" and numbers_queries(reader.header.message) else 0


def stored_queries_end(reader: BatchReader) -> int:
    ends = reader.map(queries_end, reader.loaders(["query_index"]))
    return max([*ends, listed_queries_end(reader.header.message)])


def listed_queries_end(header: Header) -> int:
    return max((item.query_index + 1 for item in header.too_many_hits), default=0)


def queries_end(batch: Batch) -> int:
    indices, present = batch.numbers("query_index"), batch["query_index"].present
    return int(np.max(indices if present is None else indices[present], initial=-1)) + 1


def shifted(batch: Batch, first_query: int) -> Batch:
    if first_query and (indices := batch.columns.get("query_index")) is not None:
        moved = (batch.numbers("query_index") + first_query) * (True if indices.present is None else indices.present)
        return batch.replacing({"query_index": Column(moved.view("uint64"), present=indices.present)})
    return batch
