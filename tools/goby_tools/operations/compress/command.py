"""compress and recode: the commands that write a new archive of one source's records."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache, partial
from itertools import chain
from typing import TYPE_CHECKING

import xxhash

from goby_py.columns.batch import Batch
from goby_py.container.writer import ContainerWriter
from goby_py.engine.encoding import BatchWriter, chunk_bounds, make_header
from goby_py.errors import UsageError, located
from goby_py.plugins.codec import Codec
from goby_tools.formats.base import Importer, Load, already_loaded
from goby_tools.kinds import kind_of
from goby_tools.kinds.base import Preview
from goby_tools.operations import cluster
from goby_tools.operations.compress.default_codec import default_codec
from goby_tools.operations.drop import reduced
from goby_tools.operations.open_input import ArchiveImporter, all_paths, open_importer
from goby_tools.operations.open_records import open_records
from goby_tools.operations.records_digest import digested, has_records_digest
from goby_tools.run import Run
from goby_tools.settings import Coding, Reading

if TYPE_CHECKING:
    from goby_tools.operations.cluster.job import Job


def compress(
    run: Run, paths: Sequence[str], output: str, reading: Reading, coding: Coding, scheduler: str | None = None
) -> None:
    paths = all_paths(paths, reading)
    importer = open_importer(run, paths, reading, reading.compile())
    job = None if scheduler is None else cluster.compress_job(scheduler, run, paths, importer, reading, coding)
    importer = reduced(run, importer, reading.drop, reading.tier2, run.reads_path is not None)
    store(run, importer, output, coding, "compressing", job)


def recode(
    run: Run, path: str, output: str, coding: Coding, drop: str | None, tier2: bool, scheduler: str | None = None
) -> None:
    """With --reads, whole alignments become linked, and linked ones become whole."""
    reader = open_records(run, path)
    kind = kind_of(reader.header.schema)
    links = run.reads_path is not None and kind.has_tiers and not reader.index.permutation_digest
    importer = ArchiveImporter(reader, recuts=coding.chunk_records is not None or kind.has_samples)
    if kind.is_linked(reader.header.message):
        from goby_tools.tiers.permutation import read_permutation

        importer.read_permutation = partial(read_permutation, run, reader)
    elif not importer.header.references and run.reference.paths and kind.takes_reference:
        importer.header = copy(importer.header)
        with located(reader.name):
            importer.header.references.extend(kind.matched_references(importer.header, run.reference))
    job = None if scheduler is None else cluster.recode_job(scheduler, run, path, reader, importer, coding, drop, tier2)
    store(run, reduced(run, importer, drop, tier2, links), output, coding, "recoding", job)


def store(run: Run, importer: Importer, output: str, coding: Coding, label: str, job: "Job | None" = None) -> None:
    kind = kind_of(importer.schema)
    if coding.reorder and not kind.can_reorder:
        raise UsageError(f"--reorder is for reads, and these are {kind.name}")
    if coding.codec is not None:
        make_header(importer.schema, coding.choose(coding.codec))
    file = run.open_output(output)
    permutation = None
    if kind.is_linked(importer.header):
        from goby_tools.tiers.permutation import PermutationWriter

        permutation = PermutationWriter(run, output, importer.header.reads)
    run.show_progress(label)
    codec, loaders = _choose(run, importer, coding)
    header = make_header(importer.schema, codec, importer.header)
    if coding.verify and job is None:
        from goby_tools.operations.check_while_writing import CheckingWriter

        writer: BatchWriter = CheckingWriter(file, header, codec, run.reference, run.resources)
    else:
        writer = BatchWriter(ContainerWriter(file), header, codec, run.reference, run.resources)
    if job is not None:
        job.encode(
            writer,
            header,
            codec,
            loaders,
            chunk_bounds(importer.schema, coding.chunk_records, coding.profile, run.resources.memory),
        )
    elif has_records_digest(header) and importer.records_digest is None:
        digest = xxhash.xxh3_128()
        writer.add_all(digested(loaders, digest, run.pipeline))
        writer.container.index.records_digest = digest.digest()
    else:
        writer.add_all(loaders)
    if importer.records_digest is not None:
        writer.container.index.records_digest = importer.records_digest
    if permutation is not None:
        writer.container.index.permutation_digest = permutation.write(importer.permutation())
    writer.finish(() if header.dropped else importer.digests)


def _choose(run: Run, importer: Importer, coding: Coding) -> tuple[Codec, Iterator[Load]]:
    """The choice may look at the first chunk, so chunks are cut before the codec is known."""
    loaders = importer.loaders(
        chunk_bounds(importer.schema, coding.chunk_records, coding.profile, run.resources.memory)
    )
    peeked: list[Load] = []

    @cache
    def first_chunk() -> Batch | None:
        load = next(loaders, None)
        peeked.extend([already_loaded(load())] if load else [])
        return peeked[0]() if peeked else None

    size = run.content_size
    chunks = None if size is None else max(size // chunk_bounds(importer.schema, None)[1], 1)
    preview = Preview(importer.header, run.reference, first_chunk, chunks)
    codec = coding.choose(coding.codec or default_codec(importer.schema, coding, preview))
    return codec, chain(peeked, loaders)
