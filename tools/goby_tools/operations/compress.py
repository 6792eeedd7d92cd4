"""compress and recode: the commands that write a new archive of one source's records."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING

from goby_py.bam_header import BamHeader
from goby_py.batch import Batch
from goby_py.codec import Codec
from goby_py.container.writer import ContainerWriter
from goby_py.errors import UsageError, located
from goby_py.writing import BatchWriter, chunk_bounds, make_header
from goby_tools import cluster
from goby_tools.formats.base import Importer, Load, already_loaded
from goby_tools.operations.choosing import default_codec
from goby_tools.operations.importing import ArchiveImporter, all_paths, open_importer
from goby_tools.operations.losses import Dropping
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding, Reading

if TYPE_CHECKING:
    from goby_tools.cluster.job import Job


def compress(
    run: Run, paths: Sequence[str], output: str, reading: Reading, coding: Coding, scheduler: str | None = None
) -> None:
    paths = all_paths(paths, reading)
    importer = open_importer(run, paths, reading, reading.compile())
    job = None if scheduler is None else cluster.compress_job(scheduler, run, paths, importer, reading)
    if reading.drop is not None:
        importer = Dropping(importer, reading.drop)
    store(run, importer, output, coding, "compressing", job)


def recode(run: Run, path: str, output: str, coding: Coding, drop: str | None, scheduler: str | None = None) -> None:
    reader = run.open_archive(path)
    kind = reader.header.schema.kind
    importer: Importer = ArchiveImporter(reader, recuts=coding.chunk_records is not None or kind == "genome")
    if not importer.header.references and run.reference.paths and kind in ("alignments", "genome"):
        from goby_tools.formats.bam.reference import match_reference

        importer.header = copy(importer.header)
        with located(reader.name):
            header = BamHeader.parse(importer.header.source.header)
            importer.header.references.extend(
                match_reference(header, run.reference) if kind == "alignments" else run.reference.describe_files()
            )
    job = None if scheduler is None else cluster.recode_job(scheduler, reader, importer, coding, drop)
    store(run, importer if drop is None else Dropping(importer, drop), output, coding, "recoding", job)


def store(run: Run, importer: Importer, output: str, coding: Coding, label: str, job: "Job | None" = None) -> None:
    if coding.reorder and importer.schema.kind != "reads":
        raise UsageError(f"--reorder is for reads, and these are {importer.schema.kind}")
    if coding.codec is not None:
        make_header(importer.schema, coding.choose(coding.codec))
    file = run.open_output(output)
    run.show_progress(label)
    codec, loaders = _choose(run, importer, coding)
    header = make_header(importer.schema, codec, importer.header)
    writer = BatchWriter(ContainerWriter(file), header, codec, run.reference, run.resources)
    if job is None:
        writer.add_all(loaders)
    else:
        job.encode(writer, header, codec, loaders, chunk_bounds(importer.schema, coding.chunk_records))
    writer.finish(() if header.dropped else importer.digests)


def _choose(run: Run, importer: Importer, coding: Coding) -> tuple[Codec, Iterator[Load]]:
    """The choice may look at the first chunk, so chunks are cut before the codec is known."""
    loaders = importer.loaders(*chunk_bounds(importer.schema, coding.chunk_records))
    peeked: list[Load] = []

    @cache
    def sample() -> Batch | None:
        load = next(loaders, None)
        peeked.extend([already_loaded(load())] if load else [])
        return peeked[0]() if peeked else None

    size = run.content_size
    share = None if size is None else max(size // chunk_bounds(importer.schema, None)[1], 1)
    codec = coding.choose(coding.codec or default_codec(importer, coding, run.reference, sample, share))
    return codec, chain(peeked, loaders)
