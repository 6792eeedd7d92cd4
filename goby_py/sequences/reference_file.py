"""One file of a reference, which is read only as far as it is used."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from goby_py.columns.strings import copy_ranges
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes
from goby_py.parallel.forking import Lock
from goby_py.sequences.contig import NOT_BASES, UPPER, Contig, Copy, JoinedContig, Spool
from goby_py.sequences.fasta_index import Kept

# Stretches this close are read together, in runs of about the second size at most.
_BRIDGED_BASES, _RUN_BASES = 1 << 16, 1 << 22


class ReferenceFile(ABC):
    """`contigs` is what the file holds. `likely` and `glance` cost less, and give what a caller must check."""

    kept_whole: Kept | None = None
    """Where the digest of all its sequences is kept."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.made: dict[object, Contig] = {}
        """The sequences that have been looked at."""
        self._contigs: list[Contig] | None = None
        self._lock = Lock()

    @property
    def contigs(self) -> list[Contig]:
        with self._lock:
            if self._contigs is None:
                self._contigs = self._read()
            return self._contigs

    @cached_property
    def by_name(self) -> dict[str, Contig]:
        return {contig.name: contig for contig in reversed(self.contigs)}

    @cached_property
    def whole(self) -> Contig:
        """Its sequences, end to end."""
        return self.contigs[0] if len(self.contigs) == 1 else JoinedContig(self.contigs, self.spool, self.kept_whole)

    def former_files(self, length: int) -> Iterator[Contig]:
        """Yield the runs of its sequences, of this length, that may once have been a file of their own."""
        return iter(())

    @property
    def suits_workers(self) -> bool:
        """False if each worker process would decode the same parts of it for itself."""
        return True

    def expect(self, count: int) -> None:  # noqa: B027
        """This many sequences are about to be looked for."""

    @abstractmethod
    def _read(self) -> list[Contig]: ...

    @abstractmethod
    def likely(self, name: str, length: int) -> Contig | None:
        """Return what seems to be this sequence."""

    @abstractmethod
    def glance(self, name: str, length: int) -> Copy | None:
        """Return what copies stretches that seem to be this sequence's, and reads no others."""


def in_runs(read: Callable[[int, int], bytes]) -> Copy:
    """`read` gives the letters from one position up to another."""
    return partial(_copy_runs, read)


def _copy_runs(read: Callable[[int, int], bytes], target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
    for rows in _runs(starts, lengths):
        first, end = int(starts[rows[0]]), int((starts[rows] + lengths[rows]).max())
        bases = as_bytes(read(first, end).translate(UPPER, NOT_BASES))
        copy_ranges(target, to[rows], bases, starts[rows] - first, lengths[rows])


def _runs(starts: Int64s, lengths: Int64s) -> Iterator[Int64s]:
    order = np.flatnonzero(lengths)
    order = order[np.argsort(starts[order], kind="stable")]
    firsts, ends = starts[order], np.maximum.accumulate(starts[order] + lengths[order])
    is_apart = (firsts[1:] - ends[:-1] > _BRIDGED_BASES) | (np.diff(firsts // _RUN_BASES) > 0)
    bounds = [0, *(np.flatnonzero(is_apart) + 1).tolist(), len(order)]
    return (order[first:end] for first, end in pairwise(bounds) if first < end)
