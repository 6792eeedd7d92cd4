"""Genomes, as segments of sequences. The modules for regions are imported on first use, for start-up time."""

from typing import TYPE_CHECKING

from goby_py.columns.batch import Batch
from goby_py.container.index import Index, Tally
from goby_py.descriptors.schema import Schema
from goby_py.kinds.base import RecordKind
from goby_py.kinds.coverage import Chunks, CoverageBuilder
from goby_py.schemas.genomes_pb2 import Segment

if TYPE_CHECKING:
    from goby_py.kinds.regions import Locator

COLLECTIONS = "collections"
"""The required feature of chunks that build on any earlier ones. Those are read only as far as they are needed."""


class GenomeKind(RecordKind):
    name, message = "genome", Segment
    chunk_bytes = 1 << 22
    has_samples = True
    suits_workers = False

    def coverage_builder(self, index: Index, schema: Schema) -> CoverageBuilder:
        from goby_py.kinds.genome_coverage import GenomeCoverage, measure_genome

        return GenomeCoverage(index, measure_genome if self.has_columns_of(schema) else None)

    def tally(self, batch: Batch, in_order: bool) -> Tally:
        from goby_py.kinds.tallies import tally_genome

        return tally_genome(batch)

    def locator(self, chunks: Chunks) -> "Locator":
        from goby_py.kinds.genome_regions import GenomeLocator

        return GenomeLocator(chunks)
