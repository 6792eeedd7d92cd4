"""compress and recode: the commands that write a new archive of one source's records."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import BinaryIO

import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load, already_loaded
from goby_py.container.writer import ContainerWriter
from goby_py.engine.encoding import BatchWriter, chunk_bounds, make_header
from goby_py.errors import UsageError, located
from goby_py.kinds.reads import PLACING_CODEC
from goby_py.plugins.codec import Codec, Resources
from goby_py.schemas.container_pb2 import Header, Original
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Importer
from goby_tools.kinds import kind_of
from goby_tools.kinds.base import Preview
from goby_tools.operations.compress.default_codec import default_codec
from goby_tools.operations.compress.originals import names_of, without_md5
from goby_tools.operations.drop import reduced
from goby_tools.operations.open_input import ArchiveImporter, all_paths, open_importer
from goby_tools.operations.open_records import open_records
from goby_tools.operations.records_digest import digested, has_records_digest
from goby_tools.run import Run
from goby_tools.settings import Coding, Reading


def compress(
    run: Run,
    paths: Sequence[str],
    output: str,
    reading: Reading,
    coding: Coding,
    scheduler: str | None = None,
    originals: Sequence[Original] = (),
) -> None:
    """Without `originals`, just the files' names are kept. A collection has those in its header."""
    paths = all_paths(paths, reading)
    importer = open_importer(run, paths, reading, reading.compile())
    importer = reduced(run, importer, reading.drop, reading.tier2, run.reads_path is not None)
    if not originals and not (kind_of(importer.schema).has_samples and len(paths) > 1):
        originals = names_of(paths)
    store(run, importer, output, coding, "compressing", scheduler, lambda: originals)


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
    kept = reduced(run, importer, drop, tier2, links)
    store(run, kept, output, coding, "recoding", scheduler, lambda: reader.index.originals)


def store(
    run: Run,
    importer: Importer,
    output: str,
    coding: Coding,
    label: str,
    scheduler: str | None = None,
    originals: Callable[[], Sequence[Original]] = tuple,
) -> None:
    kind = kind_of(importer.schema)
    if coding.reorder and not kind.can_reorder:
        raise UsageError(f"--reorder is for reads, and these are {kind.name}")
    if coding.codec is not None:
        make_header(importer.schema, coding.choose(coding.codec))
    resources = replace(run.resources, input_bytes=run.content_size)
    if scheduler is not None:
        from goby_tools.operations.cluster.pipeline import ClusterPipeline

        # The memory that encoding takes is the workers' own.
        resources = replace(resources, pipeline=run.enter_context(ClusterPipeline(scheduler)), memory=sys.maxsize)
    file = run.open_output(output)
    permutation = None
    if kind.is_linked(importer.header):
        from goby_tools.tiers.permutation import PermutationWriter

        permutation = PermutationWriter(run, output, importer.header.reads)
    run.show_progress(label)
    codec, loaders = _choose(run, importer, coding, scheduler is not None)
    header = make_header(importer.schema, codec, importer.header)
    kind.settle_references(header, [codec.name], run.reference)
    writer = _writer(file, header, codec, run.reference, resources, coding.verify)
    digest = xxhash.xxh3_128() if has_records_digest(header) and importer.records_digest is None else None
    if digest is not None:
        loaders = digested(loaders, digest, run.pipeline)
    if scheduler is not None:
        from goby_tools.operations.cluster.travel import Loadable

        if not writer.encoder.is_portable:
            advice = "leave out --reorder" if codec.name == PLACING_CODEC else "give --codec act"
            raise UsageError(
                f"codec {codec.name} needs the whole file in one place: {advice}, or leave out --scheduler"
            )
        loaders = map(Loadable, loaders)
    writer.add_all(loaders)
    if digest is not None:
        writer.container.index.records_digest = digest.digest()
    if importer.records_digest is not None:
        writer.container.index.records_digest = importer.records_digest
    if permutation is not None:
        writer.container.index.permutation_digest = permutation.write(importer.permutation())
    is_exact = importer.digests and not header.dropped and permutation is None
    writer.container.index.originals = list(originals()) if is_exact else without_md5(originals())
    writer.finish(() if header.dropped else importer.digests)


def _writer(
    file: BinaryIO, header: Header, codec: Codec, reference: Reference, resources: Resources, verify: bool
) -> BatchWriter:
    if not verify:
        return BatchWriter(ContainerWriter(file), header, codec, reference, resources)
    from goby_tools.operations.check_while_writing import CheckingWriter

    return CheckingWriter(file, header, codec, reference, resources)


def _choose(run: Run, importer: Importer, coding: Coding, on_cluster: bool) -> tuple[Codec, Iterator[Load]]:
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
    preview = Preview(importer.header, run.reference, first_chunk, chunks, run.resources)
    name = coding.codec or default_codec(importer.schema, coding, preview)
    if on_cluster and name == "long" and coding.codec is None:
        logging.getLogger("goby_py").warning("with --scheduler, the overlaps of long reads go unused")
        name = "act"
    return coding.choose(name), chain(peeked, loaders)
