"""The byte-level writer and reader of recipes, and the range checks on what is read."""

from collections.abc import Mapping, Sequence

import numpy as np

from goby_py import limits
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Int64s, made_by_ones, offsets_of
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel

_WORD = 1 << 64


class Sink:
    def __init__(self, shared: Mapping[bytes, int] | None = None) -> None:
        self.data = bytearray()
        self.shared = shared or {}
        """The place of each table that the shared chunk holds."""
        self.uses_shared = False
        self.unplanned = False
        """Whether a stream had no model, so that one was searched for on the spot."""
        self.work = 0
        """An estimate of the nanoseconds that coding took, which is the same on every machine."""
        self.features: set[str] = set()
        """The required features that reading these bytes takes."""

    def number(self, value: int) -> None:
        """Write an unsigned varint."""
        while value >= 128:
            self.data.append(value & 127 | 128)
            value >>= 7
        self.data.append(value)

    def numbers(self, values: Sequence[int]) -> None:
        self.number(len(values))
        for value in values:
            self.number(value)

    def signed(self, value: int) -> None:
        self.number((value << 1 ^ value >> 63) % _WORD)

    def blob(self, data: Buffer) -> None:
        self.number(len(data))
        self.data += data

    def table(self, table: bytes) -> None:
        """Write a table, or only its place if the shared chunk has it."""
        self.number(self.shared.get(table, -1) + 1)
        if table in self.shared:
            self.uses_shared = True
        else:
            self.blob(table)

    def absorb(self, part: "Sink") -> None:
        """Add the flags, work and features of a part that was written to another sink."""
        self.uses_shared |= part.uses_shared
        self.unplanned |= part.unplanned
        self.work += part.work
        self.features |= part.features


class Cursor:
    def __init__(self, data: Buffer, shared: Sequence[bytes] = (), depth: int = 0) -> None:
        self._data = memoryview(data)
        self._at = 0
        self.shared = shared
        self.depth = depth
        """How deeply the model being read is nested."""

    @property
    def at_end(self) -> bool:
        return self._at == len(self._data)

    def number(self, limit: int = _WORD - 1, what: str = "a number") -> int:
        value = shift = 0
        while self._at < len(self._data) and shift < 64:
            byte = self._data[self._at]
            self._at += 1
            value |= (byte & 127) << shift
            if byte < 128:
                return value if value <= limit else limits.check(value, limit, what)
            shift += 7
        raise DamagedArchiveError("the recipe is cut short", "recipe-length")

    def numbers(self, most: int, what: str) -> tuple[int, ...]:
        return tuple(self.number() for _ in range(self.number(most, f"a number of {what}")))

    def signed(self) -> int:
        value = self.number()
        return value >> 1 ^ -(value & 1)

    def blob(self) -> memoryview:
        size = self.number()
        if size > len(self._data) - self._at:
            raise DamagedArchiveError("the recipe is cut short", "recipe-length")
        self._at += size
        return self._data[self._at - size : self._at]

    def inner(self) -> "Cursor":
        """Return a cursor over the next blob."""
        return Cursor(self.blob(), self.shared, self.depth)

    def table(self) -> bytes:
        place = self.number(len(self.shared), "a shared table's number")
        return self.shared[place - 1] if place else bytes(self.blob())

    def finish(self) -> None:
        if not self.at_end:
            raise DamagedArchiveError(
                f"{len(self._data) - self._at} bytes follow the end of the recipe", "recipe-length"
            )


def check_range(values: Int64s, largest: int, what: str) -> Int64s:
    """Return decoded values, once they are known to be from zero to `largest`."""
    if len(values) and int(values.view(np.uint64).max()) > largest:
        limits.check(int(values[values.view(np.uint64).argmax()]), largest, what)
    return values


def checked_offsets(counts: Int64s, limit: int, what: str) -> Int64s:
    """Return the offsets of decoded counts, once their total is known to be within `limit`."""
    if made_by_ones(counts):
        return offsets_of(counts)
    offsets = np.empty(len(counts) + 1, np.int64)
    limits.check(_add_up(counts, limit, offsets), limit, what)
    return offsets


@quick_kernel
def _add_up(counts: Int64s, limit: int, offsets: Int64s) -> int:
    """Return the total, or the first count that is out of range."""
    total = offsets[0] = 0
    for row in range(len(counts)):
        if not 0 <= load(counts, row) <= limit:
            return load(counts, row)
        total += load(counts, row)
        store(offsets, row + 1, total)
    return total
