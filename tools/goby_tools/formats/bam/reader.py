"""A BAM stream, read as a header and a series of batches.

Cutting it into chunks is the one step that cannot be shared out. So it reads only the start of each record, where the
content lies, and leaves joining the pieces to the job.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.errors import InputError
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.kernels.intrinsics import load, prefetch, read32, store
from goby_py.kernels.jit import kernel
from goby_py.parallel.pieces import Origin, Pieces
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.bam.parse import parse_records
from goby_tools.formats.bam.record import FIXED_FIELDS, FIXED_SIZE, SIZE_FIELD

MOST_BYTES = limits.RECORD_BYTES
_NAME_LENGTH, _BASE_COUNT = (FIXED_FIELDS[name][0] for name in ("name_length", "base_count"))
_START_SIZE = _BASE_COUNT + 4
"""The bytes of a record that say how large it is."""
_RECORDS_AHEAD = 8


class BamReader:
    def __init__(self, content: Iterable[Buffer], path: str | None = None) -> None:
        """`content` is the file with BGZF undone. `path` is its file, if that can be read in parts."""
        self._content, self._path = iter(content), path
        self._held, self._size = Pieces([]), 0
        self._position = 0
        """The content before what is held."""
        self.records = range(0)
        """The numbers of the latest chunk's records, from zero."""
        self.header = BamHeader.read(lambda size: self._take(size).joined().tobytes())

    def _hold(self, size: int) -> bool:
        """Return whether the content goes on for `size` bytes."""
        while self._size < size and (piece := next(self._content, None)) is not None:
            self._held.parts.append(as_bytes(piece))
            self._size += len(piece)
        return self._size >= size

    def _take(self, size: int) -> Pieces:
        self._hold(size)
        taken = self._held.between(0, size, None if self._path is None else Origin(self._path, self._position))
        self._held = self._held.between(size, self._size)
        self._position, self._size = self._position + size, max(self._size - size, 0)
        return taken

    def loaders(self, bounds: Bounds) -> Iterator[Callable[[], Batch]]:
        while len(ends := self._cut(bounds)) > 1:
            self.records = range(self.records.stop, self.records.stop + len(ends) - 1)
            yield partial(_parse, self._take(int(ends[-1])), ends, self.records.start, len(self.header.sequences))
        if self._size:
            raise InputError(f"record {self.records.stop + 1}: the file is cut short within it")

    def _cut(self, bounds: Bounds) -> Int64s:
        """Return the bounds of the next chunk's records. They depend on the content alone, and not on its pieces."""
        ends, numbers, found = np.zeros(bounds.records + 1, np.int64), np.zeros(1, np.int64), 0
        while found < bounds.records and (at := int(ends[found])) < bounds.bytes and numbers[0] < bounds.numbers:
            if not self._hold(at + _START_SIZE):
                break
            rest = self._held.between(at, self._size)
            data = rest.parts[0] if len(rest.parts[0]) >= _START_SIZE else rest.between(0, _START_SIZE).joined()
            found, size = _find_records(data, ends, found, bounds, numbers)
            if not FIXED_SIZE <= size <= MOST_BYTES:
                raise InputError(
                    f"record {self.records.stop + found + 1}: "
                    f"expected a size of {FIXED_SIZE} to {MOST_BYTES:,} bytes, found {size:,}"
                )
        return ends[: found + self._hold(int(ends[found]))]


def _parse(content: Pieces, bounds: Int64s, first: int, sequences: int) -> Batch:
    return parse_records(content.joined(), bounds, first, sequences)


@kernel
def _find_records(data: Bytes, ends: Int64s, found: int, bounds: Bounds, numbers: Int64s) -> tuple[int, int]:
    """`data` starts where record `found` does. Return the records found so far, and the last size read.

    Each byte of a CIGAR or of tags counts as one of the chunk's numbers.
    """
    start, at, size, count = load(ends, found), 0, FIXED_SIZE, load(numbers, 0)
    while found < bounds.records and start + at < bounds.bytes and count < bounds.numbers:
        if at + _START_SIZE > len(data):
            break
        size, bases = SIZE_FIELD + read32(data, at), read32(data, at + _BASE_COUNT)
        if not FIXED_SIZE <= size <= MOST_BYTES:
            break
        prefetch(data, at + _RECORDS_AHEAD * size)
        count += size - FIXED_SIZE - load(data, at + _NAME_LENGTH) - bases - (bases >> 1)
        at, found = at + size, found + 1
        store(ends, found, start + at)
    store(numbers, 0, count)
    return found, size
