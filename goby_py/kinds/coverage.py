"""Works out, as chunks are written, which stretches of sequence each one covers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from goby_py.columns.batch import Batch
from goby_py.container.index import Coverage, Index
from goby_py.descriptors.schema import Schema
from goby_py.schemas.container_pb2 import Header

Fields = Sequence[str] | None


@dataclass(frozen=True)
class Chunks:
    """An open archive, as far as a kind looks into it."""

    name: str
    header: Header
    schema: Schema
    index: Index
    load: Callable[[int, Fields], Batch]
    """Decodes some fields, or all, of the record chunk with this number."""


class Extent(NamedTuple):
    coverage: Coverage
    last_position: int = 0
    """For alignments: that of the last record."""


Measure = Callable[[Batch], Extent | None]
"""Gives None for records that are not in order."""


class CoverageBuilder:
    def __init__(self, index: Index, measure: Measure | None) -> None:
        """With no `measure`, the index has no coverage."""
        self._index, self._measure = index, measure
        self.last_position = 0
        """That of the last alignment so far. A caller that appends sets it, if it knows."""
        if measure is None:
            index.coverage = None
        elif not index.record_entries:
            index.coverage = []

    @property
    def measure(self) -> Measure:
        """What a job calls on a chunk. It does no work once the coverage is lost."""
        return _no_extent if self._measure is None or self._index.coverage is None else self._measure

    def add(self, extent: Extent | None) -> None:
        if extent is None:
            self._index.coverage = None
        elif self._index.coverage is not None:
            self._index.coverage.append(extent.coverage)


def _no_extent(batch: Batch) -> None:
    return None
