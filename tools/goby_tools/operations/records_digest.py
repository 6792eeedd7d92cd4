"""The digest of protobuf records. They come back as equal messages, so it is taken of their one canonical form."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load, already_loaded
from goby_py.engine.decoding import BatchReader
from goby_py.errors import DamagedArchiveError
from goby_py.parallel.jobs import Portable
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.container_pb2 import Header
from goby_tools.formats.table import ANY_SCHEMA

Result = TypeVar("Result")


def canonical(batch: Batch) -> Batch:
    """Equal records may be serialized in several ways. Rebuilding them from columns always gives the same one."""
    return Batch(batch.layout, batch.count, batch.columns)


def has_records_digest(header: Header) -> bool:
    return header.source.format in ANY_SCHEMA and not header.dropped


def digested(loaders: Iterable[Load], digest: xxhash.xxh3_128, pipeline: Pipeline) -> Iterator[Load]:
    for batch, content in pipeline.run(Portable(_with_content, load) for load in loaders):
        digest.update(content)
        yield already_loaded(batch)


def _with_content(load: Load) -> tuple[Batch, bytes]:
    batch = load()
    return batch, canonical(batch).serialized


def checked_map(reader: BatchReader, function: Callable[[Batch], Result]) -> Iterator[Result]:
    """As `reader.map` in workers. After the last result, check the digest if there is one."""
    if not has_records_digest(reader.header.message):
        yield from reader.map(function, in_workers=True)
        return
    digest = xxhash.xxh3_128()
    for content, result in reader.map(lambda batch: (canonical(batch).serialized, function(batch)), in_workers=True):
        digest.update(content)
        yield result
    if reader.index.records_digest not in (b"", digest.digest()):
        raise DamagedArchiveError(
            f"{reader.name}: the decoded records do not match the digest of the source", "source-digest"
        )
