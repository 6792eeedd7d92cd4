"""A genome as the FASTA file that it was, with its .fai; a collection as a folder of those."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.selection import take
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.kinds.genome_coverage import samples_of, sequences_of
from goby_py.schemas.container_pb2 import TextFile
from goby_tools.files import fasta_index
from goby_tools.files.decoded import DecodedChunks, Parts
from goby_tools.files.file import File, Folder, IndexFile
from goby_tools.files.names import free_name
from goby_tools.files.text import Text, TextSource, encoded
from goby_tools.formats.fastx.genomes import GenomeRenderer


class GenomeSource(TextSource):
    def __init__(self, reader: BatchReader, decoded: DecodedChunks, modified: int | None) -> None:
        super().__init__(reader, decoded, modified)
        if reader.index.coverage is None:
            raise UsageError(f"{reader.name}: its samples are mixed, so they cannot be shown as files")
        self._coverage = reader.index.coverage
        self._chunks: dict[int, list[int]] = defaultdict(list)
        self.stated = list(reader.header.message.source.files) or [TextFile()]
        for chunk, covered in enumerate(self._coverage):
            if samples_of(covered).stop > len(self.stated):
                raise UsageError(f"{reader.name}: it has a sample that its header gives no name")
            for sample in samples_of(covered):
                self._chunks[sample].append(chunk)

    def files(self, stem: str) -> Folder:
        found: dict[str, File] = {}
        for sample, stated in enumerate(self.stated):
            name = free_name((stated.name or "genome.fa") if len(self.stated) > 1 else f"{stem}.fa", found)
            found[name] = fasta = Text(self, sample)
            if not stated.encoding:
                found.setdefault(f"{name}.fai", IndexFile(self, partial(self._index, sample, fasta)))
        return {stem: found} if len(self.stated) > 1 else found

    def renderer(self) -> Callable[[Batch], Parts]:
        renderer, stated = GenomeRenderer(self.reader.header.schema, tidy=False), self.stated

        def render(batch: Batch) -> Parts:
            samples, parts = batch.numbers("sample"), {}
            for sample in np.unique(samples[samples < len(stated)]).tolist():
                own = batch if (samples == sample).all() else take(batch, np.flatnonzero(samples == sample))
                parts[sample] = encoded(renderer.render(own)[0], stated[sample])
            return parts

        return render

    def stated_sizes(self, number: int) -> dict[int, int]:
        tallies = {chunk: self.reader.index.tallies.get(self.entries[chunk].offset) for chunk in self._chunks[number]}
        return {chunk: tally[0].size if tally else 0 for chunk, tally in tallies.items()}

    def _index(self, sample: int, fasta: File) -> bytes:
        """Bases are decoded only where the coverage does not give the segments' lengths."""
        chunks = self._chunks[sample]
        listed = [chunk for chunk in chunks if sequences_of(self._coverage[chunk])]
        spans = {self.entries[chunk].first_record: self._coverage[chunk].spans for chunk in listed}
        found = self.scanned("titles", listed, lambda: partial(fasta_index.by_spans, spans), fasta_index.FIELDS)
        found |= self.scanned(
            "lines", [chunk for chunk in chunks if not found.get(chunk)], lambda: fasta_index.by_bases
        )
        segments = (segment for chunk in chunks for segment in found[chunk].get(str(sample), ()))
        with located(self.reader.name):
            return fasta_index.build_index(segments, len(fasta.layout().head), fasta.size)
