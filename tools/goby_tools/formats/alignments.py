"""Alignments in and out, all by way of a BAM stream."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import xxhash

from goby_py.arrays import Buffer
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.pipeline import Pipeline
from goby_py.reference import Reference
from goby_py.schema import Schema
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source
from goby_tools.formats import bgzf, htslib
from goby_tools.formats.bam.build import build_records, fields_left_out
from goby_tools.formats.bam.header import BamHeader
from goby_tools.formats.bam.reader import BamReader
from goby_tools.formats.base import Importer, Load, Renderer
from goby_tools.formats.input import Input


class AlignmentImporter(Importer):
    def __init__(self, source: Input, format: str, reference: Reference, pipeline: Pipeline, exits: ExitStack) -> None:
        self.schema = Schema.of(Alignment)
        self._inflater = source.inflater if format == "bam" else None
        content: Iterable[bytes] = source.content
        if format != "bam":
            content = bgzf.Inflater(htslib.as_bam(source.name, content, format == "cram", reference, exits), pipeline)
        self._reader = BamReader(self._digested(content))
        stated = Source(format=format, header=self._reader.header.serialize())
        self.header = Header(source=stated, references=self._reader.header.match(reference))

    def _digested(self, content: Iterable[bytes]) -> Iterator[bytes]:
        digest = xxhash.xxh3_128()
        for block in content:
            digest.update(block)
            yield block
        if self._inflater is not None and not self._inflater.complete:
            raise InputError("the BGZF end-of-file marker is missing: the file is cut short")
        self.digest = digest.digest()

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        return self._reader.loaders(most_records, most_bytes)


class BamRenderer(Renderer):
    exact = True

    def __init__(self, header: Header, schema: Schema) -> None:
        self._header = BamHeader.parse(header.source.header)
        self._layout = schema.layout if schema.extends(Alignment) else Schema.of(Alignment).layout
        self._left_out: set[str] = set()

    def opening(self) -> bytes:
        return self._header.serialize()

    def render(self, batch: Batch) -> Buffer:
        batch = batch.with_layout(self._layout)
        self._left_out.update(fields_left_out(batch))
        return build_records(batch, len(self._header.sequences)).data.data

    def notes(self) -> list[str]:
        return [f"BAM cannot hold these fields, so they were left out: {', '.join(sorted(self._left_out))}"] * bool(
            self._left_out
        )
