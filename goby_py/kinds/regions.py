"""Regions, and how a kind finds them among an archive's chunks."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import Coverage
from goby_py.errors import UsageError
from goby_py.kernels.arrays import Bools, Int64Matrix, Int64s
from goby_py.kinds.coverage import Chunks

END = 1 << 62
"""Past any position."""

_NO_SPANS = np.zeros((0, 3), np.int64)


class Region(NamedTuple):
    """Zero-based and half-open. For alignments, the name "*" stands for the records with no position."""

    name: str
    start: int = 0
    end: int = END


class Locator(ABC):
    """Safe to use from several threads. The regions that it is given lie within END."""

    def __init__(self, chunks: Chunks, coverage: Sequence[Coverage] | None, why_none: str) -> None:
        if coverage is None:
            raise UsageError(f"{chunks.name}: a region cannot be looked up, since {why_none}")
        self._chunks, self._coverage = chunks, coverage

    @cached_property
    def _spans(self) -> dict[tuple[int, int | None], Int64Matrix]:
        """By sample and sequence, a row for each span: its chunk, start and end. None has the unlisted chunks."""
        found = defaultdict(list)
        for chunk, (sample, spans) in enumerate(self._coverage):
            for sequence, start, end in spans or [(None, 0, END)]:
                found[sample, sequence].append((chunk, min(max(start, 0), END), min(max(end, 0), END)))
        return {key: np.array(rows, np.int64) for key, rows in found.items()}

    def _spans_of(self, sample: int, sequence: int | None) -> Int64Matrix:
        return self._spans.get((sample, sequence), _NO_SPANS)

    def _overlapping(self, sample: int, sequence: int | None, region: Region) -> list[int]:
        rows = self._spans_of(sample, sequence)
        return rows[(rows[:, 1] < region.end) & (rows[:, 2] > region.start), 0].tolist()

    def in_file_order(self, regions: Iterable[Region]) -> list[Region]:
        return sorted(regions)

    @abstractmethod
    def lengths(self, sample: str | None) -> dict[str, int]:
        """Return the length of each sequence, by name."""

    def names(self, sample: str | None) -> list[str]:
        return list(self.lengths(sample))

    @abstractmethod
    def knows(self, name: str, sample: str | None) -> bool: ...

    @abstractmethod
    def chunks(self, region: Region, sample: str | None) -> list[int]:
        """Return, in order, the numbers of the record chunks that may have records in a region of a known name."""

    @abstractmethod
    def places(self, batch: Batch) -> tuple[Int64s, Int64s]:
        """Return where each record starts and ends."""

    def keep_sample(self, batch: Batch, overlaps: Bools, sample: str | None) -> Bools:
        """Return `overlaps`, less the records of other samples."""
        return overlaps

    @abstractmethod
    def select(self, chunk: int, batch: Batch, overlaps: Bools, region: Region) -> Batch:
        """Return a chunk's records in the region. `overlaps` compares their places alone, not their sequences."""
