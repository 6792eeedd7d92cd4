"""Genomes from FASTA. Each file is a sample, and a long sequence is cut into segments."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Self

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.packed import Texts
from goby_py.columns.strings import concatenate, interleave, take
from goby_py.descriptors.schema import Schema
from goby_py.errors import UsageError
from goby_py.kernels.arrays import Buffer, as_bytes, offsets_of
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.schemas.genomes_pb2 import Segment
from goby_py.sequences.reference import Reference
from goby_py.sequences.samples import folded_digests, sample_name
from goby_tools.formats.base import Importer, KindRenderer, RenderRequest
from goby_tools.formats.fastx.files import RecordFile
from goby_tools.formats.fastx.lines import GENOME, GREATER, USUAL_LAYOUTS
from goby_tools.formats.fastx.parsing import Fields
from goby_tools.formats.fastx.rendering import map_layouts, render, with_line_feeds
from goby_tools.formats.fastx.sample_files import NamedPath, stored_names
from goby_tools.formats.input import Input
from goby_tools.formats.request import ImportRequest

Opener = Callable[[str], Input]


class GenomeImporter(Importer):
    """Files are opened one at a time, since a collection may have more than a process can hold open."""

    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        return cls(request.paths, request.files.take, request.open_reference(), request.before)

    def __init__(
        self, paths: Sequence[str], opener: Opener, reference: Reference, before: Header | None = None
    ) -> None:
        """To append, give the archive's header as `before`."""
        self.schema = Schema.of(Segment)
        self.header = Header(source=Source(format="fasta"), references=reference.describe_files())
        self.header.source.files.extend(before.source.files if before else ())
        self._first_sample = len(self.header.source.files)
        self._paths, self._opener = paths, opener
        self._piped: dict[str, RecordFile] = {}
        taken = {sample_name(file.name): f"the archive's {file.name}" for file in self.header.source.files}
        for path, stored in zip(paths, stored_names(paths), strict=True):
            source = opener(path)
            file = RecordFile(source, "fasta", is_genome=True)
            if source.is_read_once:
                self._piped[path] = file
            else:
                source.close()
            file.stated.name = "genome.fa" if source.is_standard_input and not isinstance(path, NamedPath) else stored
            if (name := sample_name(file.stated.name)) in taken:
                raise UsageError(
                    f"{taken[name]} and {path} would both be sample {name!r}: "
                    "name one in a second column of --inputs-from"
                )
            taken[name] = path
            self.header.source.files.append(file.stated)

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        digests, sizes = [], []
        for sample, path in enumerate(self._paths, self._first_sample):
            with ExitStack() as exits:
                file = self._piped.get(path) or RecordFile(
                    exits.enter_context(self._opener(path)), "fasta", is_genome=True
                )
                yield from self._batches(file, sample, bounds)
            digests.append(file.digest)
            sizes.append(file.cutter.position)
        self.digests = folded_digests(digests, sizes)

    def _batches(self, file: RecordFile, sample: int, bounds: Bounds) -> Iterator[Load]:
        """Parsing is not left to the pool, since a segment's start depends on all those before it."""
        name, position = Texts.empty(1), 0
        while run := file.next_run(bounds.records, bounds.bytes):
            fields, titled = file.text.parse(run, file.lines), run.data[run.bounds[:-1]] == GREATER
            # Row zero stands for the sequence that the last run ended in.
            title_rows = np.maximum.accumulate(np.arange(1, run.rows + 1) * titled)
            names = take(concatenate(name, fields.names), title_rows)
            starts = fields.bases.bounds[:-1] - np.concatenate([[-position], fields.bases.bounds])[title_rows]
            name, position = take(names, np.array([run.rows - 1])), int(starts[-1] + fields.bases.lengths[-1])
            described = fields.descriptions.lengths > 0
            # The short fields are copied, since each lies in room for the whole run, and batches may wait.
            columns = {
                "sample": Column(np.full(run.rows, sample, np.uint32)),
                "name": Column(names.data, names.bounds),
                "description": Column(fields.descriptions.data.copy(), fields.descriptions.bounds, present=described),
                "start": Column(starts.view(np.uint64)),
                "bases": Column(fields.bases.data, fields.bases.bounds),
                "layout": Column(fields.layouts.data.copy(), fields.layouts.bounds),
            }
            yield already_loaded(Batch(self.schema.layout, run.rows, columns))


class GenomeRenderer(KindRenderer):
    @classmethod
    def open(cls, request: RenderRequest) -> Self:
        return cls(request.schema, request.tidy)

    def __init__(self, schema: Schema, tidy: bool) -> None:
        super().__init__("FASTA", schema, Segment)
        self._tidy = tidy

    def render(self, batch: Batch) -> list[Buffer]:
        batch = self.conformed(batch)
        names, descriptions, bases, layouts = (
            Texts.of(batch[path]) for path in ("name", "description", "bases", "layout")
        )
        if self._tidy:
            layouts = map_layouts(layouts, _tidied)
        # A segment that a program wrote may have no layout.
        opening = np.flatnonzero((Texts.of(batch["layout"]).lengths == 0) & (batch.numbers("start") == 0))
        if len(opening):
            usual = [title + USUAL_LAYOUTS[GENOME] for title in (b">%n\n", b">%n %d\n")]
            titles = Texts(offsets_of(np.array([len(item) for item in usual])), as_bytes(b"".join(usual)))
            stated = np.flatnonzero(layouts.lengths)
            chosen = take(titles, np.minimum(descriptions.lengths[opening], 1))
            layouts = interleave(batch.count, [(stated, take(layouts, stated)), (opening, chosen)])
        fields = Fields(names, descriptions, bases, Texts.empty(batch.count), layouts)
        return [render(fields, GENOME, batch.first_record).data.data]


def _tidied(layout: bytes) -> bytes:
    """A segment with no lines writes no bases; an empty layout would mean the usual one."""
    return with_line_feeds(layout) or b"%b"
