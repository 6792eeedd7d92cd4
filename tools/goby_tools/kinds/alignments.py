"""Alignments: whole, Tier II, or linked to an archive of their reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load
from goby_py.container.index import Index
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.kinds.alignments import AlignmentKind
from goby_py.plugins.codec import Codec
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_py.sequences.alignments import reference_ends
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Importer, Renderer
from goby_tools.formats.detect import is_empty
from goby_tools.formats.request import ImportRequest
from goby_tools.formats.table import ANY_SCHEMA
from goby_tools.kinds.base import CommandKind, Preview
from goby_tools.kinds.long_reads import codec_for_long_reads
from goby_tools.settings import Coding

if TYPE_CHECKING:
    from goby_tools.kinds.joining import Append, Join


class Alignments(CommandKind, AlignmentKind):
    codecs = ("act", "long")
    # Names give way to query indices and a CG tag stays, so neither is a matter of removing columns.
    droppable: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "names": (),
        "qualities": ("qualities", "variations.qualities"),
        "tags": (),
    }
    takes_reference = True
    has_tiers = True
    has_sam_header = True

    def importer(self, request: ImportRequest) -> Importer:
        if (count := len(request.sources)) > 1:
            raise UsageError(f"expected one file of alignments, found {count}: store each, then use concat or merge")
        if request.before is not None and is_empty(request.source, request.schema):
            return _NoAlignments()
        return super().importer(request)

    def best_codec(self, coding: Coding, preview: Preview) -> str:
        # A BAM header that lists no sequence ends with their count. No other file need be looked into.
        is_unaligned = preview.header.source.header.endswith(bytes(4))
        return (is_unaligned and codec_for_long_reads(coding, preview)) or "act"

    def matched_references(self, header: Header, reference: Reference) -> Sequence[ReferenceSequence]:
        from goby_tools.formats.bam.reference import match_reference

        return match_reference(BamHeader.parse(header.source.header), reference)

    def view_format(self, reader: BatchReader) -> str:
        return "sam"

    def renderer(self, reader: BatchReader, formats: Sequence[str], tidy: bool = False) -> Renderer:
        from goby_tools.formats.alignments import WithRealCigars

        renderer = super().renderer(reader, formats, tidy)
        shows_real_cigars = formats[0] in ANY_SCHEMA and reader.header.message.source.format not in ANY_SCHEMA
        return WithRealCigars(renderer) if shows_real_cigars else renderer

    def source_renderer(self, reader: BatchReader) -> Renderer | None:
        from goby_tools.formats.alignments import BamRenderer

        renderer = super().source_renderer(reader)
        if isinstance(renderer, BamRenderer):
            # Records past BAM's range must not be an error: their archive has no digest, but on a pipe that is
            # known only at the end.
            renderer.carries_far_records = True
        return renderer

    def start_join(self, readers: Sequence[BatchReader], header: Header) -> "Join":
        from goby_tools.kinds.alignment_joining import AlignmentJoin

        return AlignmentJoin(readers, header)

    def start_append(self, reader: BatchReader, index: Index, codec: Codec) -> "Append":
        from goby_tools.kinds.alignment_joining import AlignmentAppend

        return AlignmentAppend(reader, index, codec)

    def guessed_references(self, reference: Reference) -> Sequence[ReferenceSequence]:
        return [
            ReferenceSequence(index=index, name=contig.name, length=contig.identity[0], md5=contig.identity[1])
            for index, contig in enumerate(reference.contigs)
        ]

    def make_up_source(self, header: Header, batches: Iterator[Batch]) -> None:
        """The SAM header lists each sequence that a record is on, long enough to hold its records."""
        lengths = {item.index: item.length for item in header.references}
        for batch in batches:
            for prefix, ends in (("", reference_ends(batch)), ("mate.", batch.numbers("mate.position") + 1)):
                indices = batch.numbers(f"{prefix}reference_index")
                for index in set(indices[indices >= 0].tolist()):
                    lengths[index] = max(lengths.get(index, 1), int(ends[indices == index].max()))
        names = {item.index: item.name for item in header.references}
        sequences = [
            (names.get(index, f"unknown{index + 1}").encode(), lengths.get(index, 1))
            for index in range(max(lengths, default=-1) + 1)
        ]
        text = b"".join(b"@SQ\tSN:%s\tLN:%d\n" % sequence for sequence in sequences)
        listed = tuple((name + b"\0", min(length, 0xFFFFFFFF)) for name, length in sequences)
        header.source.header = BamHeader(text, listed).serialize()


class _NoAlignments(Importer):
    def __init__(self) -> None:
        self.schema, self.header = Schema.of(Alignment), Header()

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return iter(())
