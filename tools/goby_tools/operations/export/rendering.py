"""Renders an archive's chunks into files, and checks the digests of their content."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import BinaryIO

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.engine.decoding import BatchReader
from goby_py.io.pipes import may_block
from goby_py.parallel.behind import Behind
from goby_tools.formats.base import Renderer
from goby_tools.formats.output import Compression
from goby_tools.operations.export.destination import Destination, RenderedPart, prepare
from goby_tools.operations.records_digest import checked_map


def write_files(
    reader: BatchReader,
    renderer: Renderer,
    files: Sequence[BinaryIO | None],
    compressions: Sequence[Compression],
    loaders: Iterable[Load] | None = None,
) -> None:
    def render(batch: Batch) -> list[RenderedPart]:
        return list(map(prepare, renderer.render(batch), renderer.files, compressions))

    index = reader.container.index
    if renderer.exact and loaders is None and index is not None and len(index.source_digests) == len(files):
        # The source's digest covers every record, so chunk digests are computed only to find those that are missing.
        reader.checks_digests = False
    destinations = list(map(Destination, files, renderer.files, compressions))
    rendered = checked_map(reader, render) if loaders is None else reader.map(render, loaders, in_workers=True)
    with Behind(reader.pipeline, any(file is not None and may_block(file) for file in files)) as behind:
        for parts in rendered:
            for destination, part in zip(destinations, parts, strict=True):
                behind.call(partial(destination.write, part, renderer.has_whole_lines))
    digests = reader.index.source_digests if renderer.exact and loaders is None else []
    for destination, digest in zip(
        destinations, digests if len(digests) == len(files) else [None] * len(files), strict=True
    ):
        destination.finish(reader.name, digest)
