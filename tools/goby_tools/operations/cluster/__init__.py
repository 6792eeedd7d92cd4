"""compress and recode on Dask workers: a plan, parts that can be repeated, and a finish."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_tools.formats.base import Importer
from goby_tools.kinds import kind_of
from goby_tools.run import Run
from goby_tools.settings import Coding, Reading

if TYPE_CHECKING:
    from goby_tools.operations.cluster.job import Job


def compress_job(
    address: str, run: Run, paths: Sequence[str], importer: Importer, reading: Reading, coding: Coding
) -> "Job":
    """`importer` is the one opened on `paths`, before any chunk is taken from it."""
    from goby_tools.operations.cluster.files import FileSource
    from goby_tools.operations.cluster.job import Job

    _refuse_numbering(run, importer, reading.drop, reading.tier2)
    return Job(address, FileSource(paths, importer, reading), run.reference, reading.drop, coding.verify)


def recode_job(
    address: str,
    run: Run,
    path: str,
    reader: BatchReader,
    importer: Importer,
    coding: Coding,
    drop: str | None,
    tier2: bool,
) -> "Job":
    from goby_tools.operations.cluster.archives import ArchiveSource
    from goby_tools.operations.cluster.job import Job

    _refuse_numbering(run, importer, drop, tier2)
    source = ArchiveSource(path, reader, importer, coding.chunk_records is not None)
    return Job(address, source, run.reference, drop, coding.verify)


def _refuse_numbering(run: Run, importer: Importer, drop: str | None, tier2: bool) -> None:
    """Alignments without names get numbers, and a template's depends on every record before it."""
    nameless = drop is not None and "names" in (*map(str.strip, drop.split(",")), *importer.header.dropped)
    kind = kind_of(importer.schema)
    linked = run.reads_path is not None or kind.is_linked(importer.header)
    if kind.has_tiers and (tier2 or nameless or linked):
        raise UsageError(
            "alignments without names (--tier2, --reads, --drop names) are numbered across the whole file: "
            "leave out --scheduler"
        )
