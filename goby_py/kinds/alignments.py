"""Alignments. The modules that have kernels are imported on first use, for start-up time."""

from collections.abc import Callable
from copy import copy
from typing import TYPE_CHECKING

from goby_py.columns.batch import Batch
from goby_py.container.index import Index, Tally, as_one_share
from goby_py.descriptors.layout import Layout
from goby_py.descriptors.schema import Schema
from goby_py.kinds.base import RecordKind
from goby_py.kinds.coverage import Chunks, CoverageBuilder, Fields
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader

if TYPE_CHECKING:
    from goby_py.kinds.regions import Locator
    from goby_py.sequences.reference import Reference

UNPLACED_READS = "unplaced reads"
"""What the header of a Tier II archive lists as dropped, and no other's does."""


class AlignmentKind(RecordKind):
    name, message = "alignments", Alignment
    chunk_bytes = 1 << 23
    needs_last_header = True

    def chunk_records(self, profile: str) -> int:
        """Chunks are small, since a region query decodes a whole one. Twice the size saves a tenth of the time."""
        return 32_000 if profile == "fast" else 16_000

    def is_linked(self, header: Header) -> bool:
        return header.HasField("reads")

    def is_tier2(self, header: Header) -> bool:
        return UNPLACED_READS in header.dropped

    def arrow_metadata(self, header: Header) -> dict[str, str]:
        import json

        stated = header.source.header
        return {"goby.references": json.dumps(BamHeader.parse(stated).names)} if stated else {}

    def shown(self, decode: Callable[[Fields], Batch], layout: Layout, fields: Fields) -> Batch:
        """Programs get the real CIGAR in place of BAM's placeholder."""
        from goby_py.sequences.cigars import decoded_with_real_cigars

        return decoded_with_real_cigars(decode, layout, fields)

    def coverage_builder(self, index: Index, schema: Schema) -> CoverageBuilder:
        from goby_py.kinds.alignment_coverage import AlignmentCoverage

        return AlignmentCoverage(index) if self.has_columns_of(schema) else CoverageBuilder(index, None)

    def tally(self, batch: Batch, in_order: bool) -> Tally:
        from goby_py.kinds.tallies import tally_alignments

        return tally_alignments(batch, in_order)

    def flag_classes(self, batch: Batch) -> dict[int, int]:
        from goby_py.kinds.flag_classes import count_classes

        return count_classes(batch)

    def kept_tally(self, tally: Tally, index: Index) -> Tally:
        """Jobs hear late that the order is lost, and the bytes must not depend on how late."""
        return tally if index.coverage is not None else as_one_share(tally)

    def sequences_of(self, batch: Batch) -> frozenset[int] | None:
        indices = batch.numbers("reference_index")
        return frozenset(indices[:1].tolist() + indices[1:][indices[1:] != indices[:-1]].tolist())

    def sequences_covered(self, index: Index) -> frozenset[int] | None:
        if index.coverage is None or not all(chunk.spans for chunk in index.coverage):
            return None
        return frozenset(span.sequence for chunk in index.coverage for span in chunk.spans)

    def list_other_sequences(self, header: Header, reference: "Reference") -> None:
        stated, listed = BamHeader.parse(header.source.header), {item.index for item in header.references}
        others = [index for index in range(len(stated.sequences)) if index not in listed] if listed else []
        for source in () if not others else [reference] if reference.paths else reference.usual_files():
            for index in others:
                name, length = stated.names[index], stated.sequences[index][1]
                if index not in listed and (contig := source.by_name.get(name)) is not None:
                    found, md5 = contig.identity
                    if found == length and stated.digests.get(name) in (None, md5.hex()):
                        header.references.add(index=index, name=name, length=length, md5=md5)
                        listed.add(index)
        header.references.sort(key=lambda item: item.index)

    def last_position(self, chunks: Chunks) -> int:
        from goby_py.kinds.alignment_coverage import last_position

        return last_position(chunks)

    def header_after_append(self, header: Header, index: Index) -> Header:
        from goby_py.kinds.alignment_coverage import is_sorted

        stated = BamHeader.parse(header.source.header)
        if (true := stated.for_joined_records(is_sorted(index.coverage))) != stated:
            header = copy(header)
            header.source.header = true.serialize()
        return header

    def locator(self, chunks: Chunks) -> "Locator":
        from goby_py.kinds.alignment_regions import AlignmentLocator

        return AlignmentLocator(chunks)
