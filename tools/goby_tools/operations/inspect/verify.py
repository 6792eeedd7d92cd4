"""verify: decodes all of an archive, and checks it against its digests."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.errors import GobyError, MissingReferenceError
from goby_tools.formats.output import PLAIN
from goby_tools.kinds import kind_of
from goby_tools.operations.export import genomes
from goby_tools.operations.export.rendering import write_files
from goby_tools.operations.inspect.recount import Recount
from goby_tools.operations.open_records import open_records
from goby_tools.operations.records_digest import checked_map
from goby_tools.run import Run


@contextmanager
def _naming_rule() -> Iterator[None]:
    try:
        yield
    except GobyError as error:
        if error.rule:
            error.args = (f"{error} [rule {error.rule}]",)
        raise


@_naming_rule()
def verify(run: Run, path: str) -> str:
    """Decode everything. Return a line that says what was checked."""
    reader = open_records(run, path)
    reader.check_reference()
    run.show_progress("verifying")
    recount = Recount(reader)
    has_source_digest, index = check_all(reader), reader.index
    recount.compare(index)
    lacking = len(index.record_entries) - len(index.chunk_digests)
    if has_source_digest:
        matched = ", and they match the digest of the source"
    elif lacking:
        matched = f"; {lacking:,} of {len(index.record_entries):,} chunks have nothing to be compared with"
    else:
        matched = ", and they match the digests of their chunks"
    return f"{reader.name}: OK: {index.records:,} records decode{matched}"


def check_all(reader: BatchReader) -> bool:
    """Decode every record. Return whether they were compared with a digest of their source."""
    index, header, kind = reader.container.index, reader.header.message, kind_of(reader.header.schema)
    may_be_exact = bool((header.source.header or header.source.files) and (index is None or index.source_digests))
    may_be_exact = may_be_exact and not kind.is_linked(header)
    if may_be_exact and kind.has_samples:
        genomes.check(reader)
    elif may_be_exact and (renderer := kind.source_renderer(reader)):
        write_files(reader, renderer, [None] * len(renderer.files), [PLAIN] * len(renderer.files))
    else:
        for _ in checked_map(reader, _parse_all):
            pass
    return bool((may_be_exact and reader.index.source_digests) or reader.index.records_digest)


def complete_digests(reader: BatchReader) -> dict[int, int]:
    """Return the digest of each record chunk, by offset, for a command that is to drop the source's digest.

    An archive that lacks some is verified once to find them.
    """
    index = reader.index
    if len(index.chunk_digests) < len(index.record_entries):
        try:
            reader.check_reference()
        except MissingReferenceError:
            logging.getLogger("goby_py").warning(
                "%s: its records get no digest, since they cannot be decoded: give --reference", reader.name
            )
        else:
            reader.finds_digests = True
            check_all(reader)
    return reader.found_digests | index.chunk_digests


def _parse_all(batch: Batch) -> None:
    for _ in batch.messages():
        pass
