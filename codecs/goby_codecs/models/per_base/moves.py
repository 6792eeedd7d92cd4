"""Nanopore's move tables: a stride, and then a flag for each step of the signal, which is set where a base starts.

They are coded as the steps that each base took, which line up with the bases and the qualities.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import ByteModel, NumberModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import PER_BASE, Sources
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

_LONG = 255


class Dwells(NamedTuple):
    strides: Int64s
    """By row: its first byte."""
    stays: Texts
    """By move: the zeros before it, up to `_LONG`."""
    excess: Int64s
    """By stay of `_LONG`: the further zeros."""

    @classmethod
    def of(cls, texts: Texts) -> "Dwells | None":
        """Return None unless all bytes but each row's first are 0 or 1."""
        filled, strides = texts.lengths > 0, np.zeros(texts.rows, np.int64)
        strides[filled] = texts.data[texts.bounds[:-1][filled]]
        if np.count_nonzero(texts.data > 1) != np.count_nonzero(strides > 1):
            return None
        stays = Texts(np.zeros(texts.rows + 1, np.int64), np.empty(len(texts.data), np.uint8))
        excess = np.empty(len(texts.data) // _LONG + 1, np.int64)
        count = _measure(texts, stays, excess)
        return cls(strides, Texts(stays.bounds, stays.data[: stays.bounds[-1]]), excess[:count])


@kernel
def _measure(texts: Texts, stays: Texts, excess: Int64s) -> int:
    moves = count = 0
    for row in range(len(texts.bounds) - 1):
        zeros = 0
        for at in range(load(texts.bounds, row) + 1, load(texts.bounds, row + 1)):
            flag = load(texts.data, at)
            store(stays.data, moves, min(zeros, _LONG))
            if zeros >= _LONG and flag:
                store(excess, count, zeros - _LONG)
                count += 1
            moves, zeros = moves + flag, (zeros + 1) & flag - 1
        store(stays.bounds, row + 1, moves)
    return count


@kernel
def _mark(dwells: Dwells, out: Texts) -> bool:
    """Return whether every move lies within its string."""
    count = 0
    for row in range(len(dwells.strides)):
        at, end = load(out.bounds, row), load(out.bounds, row + 1)
        if at < end:
            store(out.data, at, load(dwells.strides, row))
        for move in range(load(dwells.stays.bounds, row), load(dwells.stays.bounds, row + 1)):
            at += load(dwells.stays.data, move) + 1
            if load(dwells.stays.data, move) == _LONG:
                at, count = at + load(dwells.excess, count), count + 1
            if at >= end:
                return False
            store(out.data, at, 1)
    return True


@dataclass(frozen=True)
class Moves(ByteModel, id=38):
    counts: NumberModel
    stays: ByteModel
    features: ClassVar = PER_BASE

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        dwells = Dwells.of(texts)
        sink.number(int(dwells is not None))
        if dwells is None:
            write_bytes(sink, Zstd(9), texts, sources)
            return
        write_numbers(sink, Adaptive(), dwells.strides, sources)
        write_numbers(sink, self.counts, dwells.stays.lengths, sources)
        write_bytes(sink, self.stays, dwells.stays, sources)
        write_numbers(sink, Adaptive(), dwells.excess)
        sink.work += len(texts.data)

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        if not cursor.number(1, "a flag"):
            return read_bytes(cursor, bounds, sources)
        size, strides = int(bounds[-1]), check_range(read_numbers(cursor, sources), 255, "a stride")
        offsets = checked_offsets(read_numbers(cursor, sources), size, "a number of moves")
        stays = Texts(offsets, read_bytes(cursor, offsets, sources))
        excess = check_range(read_numbers(cursor, Sources(int(np.count_nonzero(stays.data == _LONG)))), size, "a stay")
        out = Texts(bounds, np.zeros(size, np.uint8))
        if not _mark(Dwells(strides, stays, excess), out):
            raise DamagedArchiveError("a move lies past the end of its string", "coded-data")
        return out.data
