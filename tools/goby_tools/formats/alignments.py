"""Alignments in and out, all by way of a BAM stream."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import xxhash

from goby_py.arrays import Buffer
from goby_py.bam_header import BamHeader
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.pipeline import Pipeline
from goby_py.reference import Reference
from goby_py.schema import Schema
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source, TextFile
from goby_tools.formats import bgzf, htslib
from goby_tools.formats.bam.build import build_records
from goby_tools.formats.bam.reader import BamReader
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.base import Importer, KindRenderer, Load, naming
from goby_tools.formats.input import Input


class AlignmentImporter(Importer):
    def __init__(self, source: Input, format: str, reference: Reference, pipeline: Pipeline, exits: ExitStack) -> None:
        self.schema = Schema.of(Alignment)
        self._name = source.name
        self._inflater = source.inflater if format == "bam" else None
        content: Iterable[bytes] = source.content
        if format != "bam":
            content = bgzf.Inflater(htslib.as_bam(source.name, content, format == "cram", reference, exits), pipeline)
        self._reader = BamReader(self._digested(content))
        stated = Source(format=format, header=self._reader.header.serialize())
        self.header = Header(source=stated, references=match_reference(self._reader.header, reference))

    def _digested(self, content: Iterable[bytes]) -> Iterator[bytes]:
        digest = xxhash.xxh3_128()
        for block in content:
            digest.update(block)
            yield block
        if self._inflater is not None and not self._inflater.complete:
            raise InputError("the BGZF end-of-file marker is missing: the file is cut short")
        self.digests = [digest.digest()]

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        return naming(self._name, self._reader.loaders(most_records, most_bytes))


class BamRenderer(KindRenderer):
    def __init__(self, header: Header, schema: Schema) -> None:
        super().__init__("BAM", schema, Alignment, unheld=("variations",))
        self._header = BamHeader.parse(header.source.header)
        self.exact, self.files = not header.dropped, [TextFile(preamble=self._header.serialize())]

    def render(self, batch: Batch) -> list[Buffer]:
        return [build_records(self.conformed(batch), len(self._header.sequences)).data.data]
