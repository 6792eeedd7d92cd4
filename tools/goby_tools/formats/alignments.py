"""Alignments in and out, all by way of a BAM stream."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Self

import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, changed
from goby_py.columns.packed import Texts
from goby_py.columns.strings import filled
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError, located
from goby_py.io.encodings import whole_lines
from goby_py.kernels.arrays import Buffer, counts_of
from goby_py.kinds import ALIGNMENTS
from goby_py.parallel.behind import Behind
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source, TextFile
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.cigars import cigar_tags, with_real_cigars
from goby_py.sequences.reference import NeededSequences, Reference
from goby_tools.formats.bam import far
from goby_tools.formats.bam.build import build_records, with_last_tags
from goby_tools.formats.bam.reader import BamReader
from goby_tools.formats.bam.reference import Stated, match_reference, usual_reference
from goby_tools.formats.base import Importer, KindRenderer, Renderer, RenderRequest, naming, numbered
from goby_tools.formats.cram.limits import CramLimits
from goby_tools.formats.input import Input
from goby_tools.formats.request import ImportRequest
from goby_tools.formats.sam import htslib, parsing
from goby_tools.formats.sam.text import SamText


def digesting(content: Iterable[bytes], digest: xxhash.xxh3_128, pipeline: Pipeline) -> Iterator[bytes]:
    with Behind(pipeline) as behind:
        for block in content:
            behind.call(partial(digest.update, block))
            yield block


class AlignmentImporter(Importer):
    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        with located(request.source.name):
            reference, pipeline = request.open_reference(), request.resources.pipeline
            return cls(request.source, request.format, reference, pipeline, request.exits)

    def __init__(self, source: Input, format: str, reference: Reference, pipeline: Pipeline, exits: ExitStack) -> None:
        self.schema = Schema.of(Alignment)
        self._name = source.name
        self._inflater = source.inflater if format == "bam" else None
        if self._inflater is not None:
            self._inflater.lends = True
        self._text = SamText(whole_lines(source.content)) if format == "sam" else None
        content: Iterable[bytes] = source.content
        if self._text is not None:
            content = parsing.as_bam(source.name, self._text, pipeline, exits)
        elif format == "cram":
            content = htslib.cram_as_bam(source.name, content, reference, pipeline, exits)
        self.reader = BamReader(self._digested(content, pipeline), source.bgzf_path if format == "bam" else None)
        stated = Source(format=format, header=self.reader.header.serialize())
        self.header = Header(source=stated, references=match_reference(self.reader.header, reference))

    def _digested(self, content: Iterable[bytes], pipeline: Pipeline) -> Iterator[bytes]:
        digest = xxhash.xxh3_128()
        yield from digesting(content, digest, pipeline)
        if self._inflater is not None and not self._inflater.complete:
            raise InputError("the BGZF end-of-file marker is missing: the file is cut short")
        # The digest is of the BAM stream, which cannot hold positions past 32 bits.
        self.digests = [] if self._text is not None and self._text.has_far_records else [digest.digest()]

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return naming(self._name, map(self._with_far_numbers, self.reader.loaders(bounds)))

    def _with_far_numbers(self, load: Load) -> Load:
        records = self.reader.records
        aside = None if self._text is None else self._text.take_aside(records.start, records.stop)
        return load if aside is None else changed(partial(far.put_back, aside=aside), load)


def names_of(batch: Batch) -> Texts:
    """Return each record's name, or else its query index, or else "*"."""
    if batch["name"].present is None:
        return Texts.of(batch["name"])
    others = numbered(batch.numbers("query_index"))
    if (indexed := batch["query_index"].present) is not None:
        others.data[others.bounds[:-1][~indexed]] = ord("*")
    return Texts.of(filled(batch["name"], others))


class WithRealCigars(Renderer):
    """For a format that has room for any number of operations."""

    def __init__(self, inner: Renderer) -> None:
        self._inner = inner

    def render(self, batch: Batch) -> list[Buffer]:
        return self._inner.render(with_real_cigars(batch))

    def notes(self) -> list[str]:
        return self._inner.notes()


class FarRecords(bytes):
    """BAM records of which some carry their positions in a tag, on their way to SAM."""


class BamRenderer(KindRenderer):
    """A record with no bases gets them from its variations and the reference."""

    carries_far_records = False
    """Set it if the records are to become SAM."""
    cram_limits: CramLimits | None = None
    """Set it if they are to become CRAM."""

    @classmethod
    def open(cls, request: RenderRequest) -> Self:
        return cls(request.header, request.schema, request.reference)

    def __init__(self, header: Header, schema: Schema, reference: Reference | None = None) -> None:
        super().__init__("BAM", schema, Alignment)
        self._link = header.reads.name if ALIGNMENTS.lacks_bases(header) else None
        self.header = BamHeader.parse(header.source.header)
        self._has_variations = ALIGNMENTS.is_tier2(header) or header.source.format == "entries"
        self._stated, self._reference = header.variation_references, reference or Reference()
        self.exact, self.files = (
            not (header.dropped or ALIGNMENTS.is_linked(header)),
            [TextFile(preamble=self.header.serialize())],
        )

    def render(self, batch: Batch) -> list[Buffer]:
        batch = self.conformed(batch)
        if batch["name"].present is not None or batch["bases"].present is not None:
            batch = self._completed(batch)
        if self.cram_limits is not None:
            self.note("not kept", self.cram_limits.check(batch))
        sequences = len(self.header.sequences)
        if self.carries_far_records and (is_far := far.is_far(batch)).any():
            near, tags = far.carried(batch, is_far)
            return [FarRecords(with_last_tags(build_records(near, sequences), tags).data)]
        return [build_records(batch, sequences).data.data]

    def notes(self) -> list[str]:
        missing = f"its names, bases and qualities are in {self._link}: give --reads to see them"
        lost = "; ".join(self.noted("not kept"))
        return super().notes() + [missing] * (self._link is not None) + [f"CRAM does not keep {lost}"] * bool(lost)

    @cached_property
    def _sequences(self) -> NeededSequences:
        stated = [Stated(item.name, item.length, item.md5.hex()) for item in self._stated]
        if not (reference := usual_reference(stated, self._reference)).paths:
            return NeededSequences()
        return NeededSequences(self._stated or match_reference(self.header, reference), reference)

    def _completed(self, batch: Batch) -> Batch:
        from goby_tools.alignments.differences import with_bases

        if (present := batch["bases"].present) is not None:
            # A placeholder CIGAR states the number of bases, so records without bases get their real CIGAR.
            batch = with_real_cigars(batch, cigar_tags(batch) & ~present.repeat(counts_of(batch.offsets("tags"))))
        if batch["name"].present is not None:
            names = names_of(batch)
            batch = batch.replacing({"name": Column(names.data, names.bounds)})
        return with_bases(batch, self._sequences) if "variations" in batch.columns or self._has_variations else batch
