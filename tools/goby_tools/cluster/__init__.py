"""compress and recode on Dask workers: a plan, parts that can be repeated, and a finish."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from goby_py.reading import Reader
from goby_tools.formats.base import Importer
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding, Reading

if TYPE_CHECKING:
    from goby_tools.cluster.job import Job


def compress_job(address: str, run: Run, paths: Sequence[str], importer: Importer, reading: Reading) -> "Job":
    """`importer` is the one opened on `paths`, before any chunk is taken from it."""
    from goby_tools.cluster.files import FileSource
    from goby_tools.cluster.job import Job

    return Job(address, FileSource(paths, importer, reading), run.reference, reading.drop)


def recode_job(address: str, reader: Reader, importer: Importer, coding: Coding, drop: str | None) -> "Job":
    from goby_tools.cluster.archives import ArchiveSource
    from goby_tools.cluster.job import Job

    return Job(address, ArchiveSource(reader, importer, coding.chunk_records is not None), reader.reference, drop)
