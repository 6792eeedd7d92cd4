"""Cuts a stream of bytes into runs of whole records, each of which becomes a chunk."""

from collections.abc import Callable, Iterable

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes

FindRecords = Callable[[Bytes, Int64s, int, bool], int]
"""Given data, bounds, the records found so far and whether the data is all that there is: sets the
bounds of further whole records, as far as `bounds` has room, and returns the new number found."""

_FIRST_GUESS = 1 << 20


class Cutter:
    """The cuts depend on the content alone, and not on the pieces that it arrives in."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        self._pending = memoryview(b"")
        self.position = 0
        """The bytes of the pieces up to the end of the latest run."""
        self._guess, self._ended = _FIRST_GUESS, False
        self.left_over = np.zeros(0, np.uint8)
        """After the last run: the bytes that make no whole record."""

    def read(self, size: int) -> bytes:
        """Take bytes from before the first record."""
        parts = []
        while size > 0 and (part := self._take(size)):
            parts.append(part)
            size -= len(part)
        self.position += sum(map(len, parts))
        return b"".join(parts)

    def _take(self, most: int) -> memoryview:
        while not self._pending and (piece := next(self._pieces, None)) is not None:
            self._pending = memoryview(piece)
        part, self._pending = self._pending[:most], self._pending[most:]
        return part

    def next_run(self, find: FindRecords, most_records: int, most_bytes: int) -> Texts | None:
        """A run ends at `most_records`, or with the record that takes it to `most_bytes`."""
        data, bounds, found, size = self.left_over, np.zeros(most_records + 1, np.int64), 0, self._guess
        while True:
            if len(data) < size and not self._ended:
                data = self._filled(data, size)
                self._ended = len(data) < size
            found = find(data, bounds, found, self._ended)
            if found == most_records or bounds[found] >= most_bytes or self._ended:
                break
            size = 2 * len(data) if len(data) > most_bytes else min(4 * len(data), most_bytes + _FIRST_GUESS)
        found = min(found, int(np.searchsorted(bounds[: found + 1], most_bytes)))
        end = int(bounds[found])
        self.position += end
        self.left_over, self._guess = data[end:], max(end + end // 32, 1)
        return Texts(bounds[: found + 1], data[:end]) if found else None

    def _filled(self, data: Bytes, size: int) -> Bytes:
        parts: list[memoryview] = [data.data]
        size -= len(data)
        while size > 0 and (part := self._take(size)):
            parts.append(part)
            size -= len(part)
        # Unlike bytes.join, this copies without the GIL.
        return np.concatenate([as_bytes(part) for part in parts])
