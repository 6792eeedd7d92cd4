"""verify: decodes all of an archive, and checks it against its digests."""

from collections.abc import Iterator
from contextlib import contextmanager

from goby_py.batch import Batch
from goby_py.errors import GobyError
from goby_py.header import is_linked
from goby_tools.formats.output import PLAIN
from goby_tools.operations import samples
from goby_tools.operations.digesting import checked_map
from goby_tools.operations.export import renderer_for
from goby_tools.operations.rendering import write_files
from goby_tools.operations.run import Run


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
    reader = run.open_records(path)
    reader.check_reference()
    run.show_progress("verifying")
    index, header, kind = reader.container.index, reader.header.message, reader.header.schema.kind
    may_be_exact = bool((header.source.header or header.source.files) and (index is None or index.source_digests))
    may_be_exact = may_be_exact and not is_linked(header)
    if may_be_exact and kind == "genome":
        samples.check(reader)
    elif may_be_exact and kind != "records":
        formats = [file.format for file in header.source.files] or ["bam"]
        write_files(reader, renderer_for(reader, formats), [None] * len(formats), [PLAIN] * len(formats))
    else:
        for _ in checked_map(reader, _parse_all):
            pass
    matched = ", and they match the digest of the source" * bool(
        (may_be_exact and reader.index.source_digests) or reader.index.records_digest
    )
    return f"{reader.name}: OK: {reader.index.records:,} records decode{matched}"


def _parse_all(batch: Batch) -> None:
    for _ in batch.messages():
        pass
