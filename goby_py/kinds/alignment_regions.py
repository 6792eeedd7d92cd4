"""Finds regions among alignments."""

import logging
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.selection import take
from goby_py.kernels.arrays import Bools, Int64s
from goby_py.kinds.alignment_coverage import UNPLACED, measured_coverage
from goby_py.kinds.coverage import Chunks
from goby_py.kinds.regions import END, Locator, Region
from goby_py.sequences.alignments import reference_ends
from goby_py.sequences.bam_header import BamHeader


class AlignmentLocator(Locator):
    def __init__(self, chunks: Chunks) -> None:
        coverage = chunks.index.coverage
        if coverage is None and (coverage := measured_coverage(chunks)):
            logging.getLogger("goby_py").warning(
                "%s: its index has no regions, so every chunk was read: recode gives it one that has", chunks.name
            )
        super().__init__(chunks, coverage, "it is not sorted by position: run gobypy sort")

    @cached_property
    def _header(self) -> BamHeader:
        return BamHeader.parse(self._chunks.header.source.header)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {"*": UNPLACED} | self._header.indices

    @cached_property
    def _ranks(self) -> dict[int | None, int]:
        return {sequence: rank for rank, (_, sequence) in enumerate(self._spans)}

    def in_file_order(self, regions: Iterable[Region]) -> list[Region]:
        """Return regions of alignments in the order of their records, each under its sequence's own name."""
        placed = []
        for region in regions:
            index = self._indices[region.name]
            name = region.name if index == UNPLACED else self._header.names[index]
            placed.append((self._ranks.get(index, END), region._replace(name=name)))
        return [region for _, region in sorted(placed)]

    def lengths(self, sample: str | None) -> dict[str, int]:
        return {name: length for name, (_, length) in zip(self._header.names, self._header.sequences, strict=True)}

    def names(self, sample: str | None) -> list[str]:
        return list(self._indices)

    def knows(self, name: str, sample: str | None) -> bool:
        return name in self._indices

    def chunks(self, region: Region, sample: str | None) -> list[int]:
        index = self._indices[region.name]
        found = self._spans_of(0, index)[:, 0].tolist() if index == UNPLACED else self._overlapping(0, index, region)
        return sorted(set(found))

    def places(self, batch: Batch) -> tuple[Int64s, Int64s]:
        return batch.numbers("position"), reference_ends(batch)

    def select(self, chunk: int, batch: Batch, overlaps: Bools, region: Region) -> Batch:
        sequences, index = batch.numbers("reference_index"), self._indices[region.name]
        return take(batch, np.flatnonzero(sequences < 0 if index == UNPLACED else overlaps & (sequences == index)))
