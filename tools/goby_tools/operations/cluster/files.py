"""The parts of BGZF files. The plan inflates them once, for the cuts and the digests, and parses no record."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.engine.reopening import absolute, changed, kept_reference
from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import read_blocks
from goby_py.parallel.pipeline import Pipeline
from goby_tools.formats import bgzf
from goby_tools.formats.alignments import AlignmentImporter
from goby_tools.formats.base import Importer, Load
from goby_tools.formats.cutting import Cutter
from goby_tools.formats.fastx.reads import ReadImporter
from goby_tools.formats.input import PIPE
from goby_tools.operations.cluster.parts import Part, Source
from goby_tools.operations.open_input import open_importer
from goby_tools.run import Run
from goby_tools.settings import Reading


class Stretch(NamedTuple):
    """A part's share of one file."""

    path: str
    block: int
    """The offset of the block that it starts in."""
    skip: int
    """The bytes of that block's content before it."""
    size: int
    records_before: int
    fingerprint: bytes


def _cutters(importer: Importer) -> list[Cutter]:
    if isinstance(importer, AlignmentImporter):
        return [importer.reader.cutter]
    assert isinstance(importer, ReadImporter)
    return [file.cutter for file in importer.files]


class FileSource(Source):
    def __init__(self, paths: Sequence[str], importer: Importer, reading: Reading) -> None:
        source = importer.header.source
        if source.format not in ("bam", "fastq") or not isinstance(importer, AlignmentImporter | ReadImporter):
            raise UsageError(
                f"{paths[0]}: --scheduler takes BAM, or FASTQ in BGZF, and this is {source.format.upper()}: "
                f"convert it, or leave out --scheduler"
            )
        for path in paths:
            if path == PIPE or not os.path.isfile(path):
                raise UsageError(f"{path}: --scheduler needs a file that all workers see, not a pipe")
            with open(path, "rb") as file:
                if not bgzf.is_bgzf(file.read(bgzf.HEADER_SIZE)):
                    raise UsageError(f"{path}: --scheduler needs BGZF, which can be read in parts: use bgzip on it")
        for path, stated in zip(paths, source.files, strict=False):
            if stated.encoding:
                raise UsageError(f"{path}: --scheduler needs 8-bit text, not {stated.encoding}: leave out --scheduler")
        self._paths, self._cutters = absolute(paths), _cutters(importer)
        self._reading = replace(reading, format=source.format)
        # A cutter never sees a byte order mark.
        self._marks = [len(codecs.BOM_UTF8) * file.byte_order_mark for file in source.files] or [0]
        self._first = self._places()

    def _places(self) -> list[tuple[int, int]]:
        """By file: the bytes and the records before the next chunk."""
        return [
            (mark + cutter.position, cutter.records_cut)
            for mark, cutter in zip(self._marks, self._cutters, strict=True)
        ]

    def plan(self, loaders: Iterator[Load], chunks: int, most_records: int) -> Iterator[Part]:
        with ExitStack() as exits:
            walks = [bgzf.Walk(exits.enter_context(open(path, "rb", buffering=0))) for path in self._paths]
            starts = self._first
            while count := sum(1 for _ in islice(loaders, chunks)):
                ends, stretches = self._places(), []
                for path, walk, (start, records), (end, _) in zip(self._paths, walks, starts, ends, strict=True):
                    with located(path):
                        walk.advance(start)
                        block, skip = walk.offset, start - walk.content
                        stretches.append(Stretch(path, block, skip, end - start, records, walk.advance(end - 1)))
                yield FilePart(tuple(stretches), count, self._reading)
                starts = ends


@dataclass(frozen=True)
class FilePart(Part):
    stretches: tuple[Stretch, ...]
    chunks: int
    reading: Reading

    def open(self, exits: ExitStack, references: tuple[str, ...]) -> Importer:
        """Open the files as a local run does, for their headers, and then move on to the part."""
        contents = [_content(stretch, exits) for stretch in self.stretches]
        run = exits.enter_context(Run(threads=1))
        run.reference = kept_reference(references)
        importer = open_importer(run, [stretch.path for stretch in self.stretches], self.reading, None)
        for cutter, content, stretch in zip(_cutters(importer), contents, self.stretches, strict=True):
            cutter.resume(content, stretch.skip, stretch.records_before)
        return _PartImporter(importer, self)


def _content(stretch: Stretch, exits: ExitStack) -> bgzf.Inflater:
    file = exits.enter_context(open(stretch.path, "rb"))  # noqa: SIM115
    try:
        if bgzf.Walk(file, stretch.block).advance(stretch.skip + stretch.size - 1) != stretch.fingerprint:
            raise InputError
    except InputError:
        raise changed(stretch.path) from None
    file.seek(stretch.block)
    return bgzf.Inflater(read_blocks(file), Pipeline(1), stretch.block)


class _PartImporter(Importer):
    def __init__(self, inner: Importer, part: FilePart) -> None:
        self.schema, self.header = inner.schema, inner.header
        self._inner, self._part = inner, part

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        loaders = islice(self._inner.loaders(bounds), self._part.chunks)
        return (
            (partial(self._renumbered, load) for load in loaders) if isinstance(self._inner, ReadImporter) else loaders
        )

    def _renumbered(self, load: Load) -> Batch:
        """Reads are numbered from the start of the file, and not of the part."""
        batch, stretches = load(), self._part.stretches
        before = stretches[0].records_before // (2 if self.header.source.paired and len(stretches) == 1 else 1)
        return batch.replacing({"query_index": Column((batch.numbers("query_index") + before).astype(np.uint64))})
