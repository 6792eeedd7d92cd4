"""A genome as an indexed FASTA file that is never written: each sequence is on one line."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from goby_py.columns.packed import Texts
from goby_py.engine.regions import Regions
from goby_py.kinds.regions import Region
from goby_py.sequences.reference import Reference


class _Placed(NamedTuple):
    name: str
    title: bytes
    offset: int
    """Of the title."""
    length: int

    @property
    def first_base(self) -> int:
        return self.offset + len(self.title)

    @property
    def end(self) -> int:
        return self.first_base + self.length + 1


class Genome(ABC):
    @abstractmethod
    def lengths(self) -> dict[str, int]: ...

    @abstractmethod
    def bases(self, region: Region) -> bytes: ...

    @cached_property
    def _sequences(self) -> list[_Placed]:
        placed: list[_Placed] = []
        for name, length in self.lengths().items():
            placed.append(_Placed(name, f">{name}\n".encode(), placed[-1].end if placed else 0, length))
        return placed

    def size(self) -> int:
        return self._sequences[-1].end if self._sequences else 0

    def index(self) -> str:
        """Return the .fai file."""
        return "".join(
            f"{item.name}\t{item.length}\t{item.first_base}\t{item.length}\t{item.length + 1}\n"
            for item in self._sequences
        )

    def read(self, start: int, end: int) -> bytes:
        """Return a range of the FASTA file."""
        parts = []
        for item in islice(self._sequences, bisect_right(self._sequences, start, key=lambda item: item.end), None):
            if item.offset >= end:
                break
            parts.append(item.title[max(start - item.offset, 0) : end - item.offset])
            region = Region(item.name, max(start - item.first_base, 0), min(end - item.first_base, item.length))
            if region.start < region.end:
                parts.append(self.bases(region))
            parts.append(b"\n" * (end >= item.end))
        return b"".join(parts)


class ArchiveGenome(Genome):
    def __init__(self, regions: Regions, sample: str | None) -> None:
        self._regions = regions
        self._sample = sample

    def lengths(self) -> dict[str, int]:
        return self._regions.locator.lengths(self._sample)

    def bases(self, region: Region) -> bytes:
        found = b"".join(Texts.of(job()["bases"]).data.tobytes() for job in self._regions.jobs(region, self._sample))
        return found[: region.end - region.start].ljust(region.end - region.start, b"N")


class FastaGenome(Genome):
    def __init__(self, reference: Reference) -> None:
        self._reference = reference

    def lengths(self) -> dict[str, int]:
        return {contig.name: self._reference.by_name[contig.name].identity[0] for contig in self._reference.contigs}

    def bases(self, region: Region) -> bytes:
        return self._reference.by_name[region.name].between(region.start, region.end)
