"""A .perm file, which gives back the query indices that Goby replaced with small ones."""

import os
import struct

import numpy as np

from goby_py.errors import InputError
from goby_py.kernels.arrays import Int64s, first_true

_WORD = np.dtype(">u4")
_BLOCK_HEAD = struct.Struct(">II")


class Permutation:
    """Only the blocks' heads are held in memory."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.fault = "" if os.path.exists(path) else f"{path} is missing"
        """Why it cannot be used. Original indices and small ones would clash, so it serves for all or for none."""
        size = 0 if self.fault else os.path.getsize(path)
        data = np.memmap(path, np.uint8, "r") if size else np.zeros(0, np.uint8)
        blocks, at = [(-1, 0, 0)], 0
        while at < size:
            start = at + _BLOCK_HEAD.size
            count, first = _BLOCK_HEAD.unpack_from(data.data, at) if start <= size else (0, 0)
            if (end := start + count * _WORD.itemsize) > size:
                raise InputError(f"{path}: block at byte {at}: the file is cut short")
            if count:
                blocks.append((first, count, start // _WORD.itemsize))
            at = end
        self._words = data.view(_WORD)
        self._firsts, self._counts, self._starts = np.array(sorted(blocks), np.int64).T.copy()
        if (row := first_true((self._firsts + self._counts)[:-1] > self._firsts[1:])) is not None:
            raise InputError(f"{path}: it has query index {self._firsts[row + 1]:,} twice")

    def _find(self, small: Int64s) -> tuple[Int64s, Int64s]:
        """Return the block that each index would be in, and how far in."""
        blocks = np.searchsorted(self._firsts, small, "right") - 1
        return blocks, small - self._firsts[blocks]

    def check(self, small: Int64s) -> None:
        blocks, steps = self._find(small)
        if not self.fault and (row := first_true(steps >= self._counts[blocks])) is not None:
            self.fault = f"{self._path} lacks query index {small[row]:,}"

    def original(self, small: Int64s) -> Int64s:
        """The indices must have been checked."""
        blocks, steps = self._find(small)
        return self._words[self._starts[blocks] + steps].astype(np.int64)
