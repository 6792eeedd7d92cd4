"""The content of a BGZF file, of which only the blocks that are looked at are inflated."""

import mmap
import os
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from goby_py.errors import InputError, located
from goby_py.io.bgzf_blocks import Walk, inflate

_KEPT_BLOCKS = 8


def block_table(path: str, known: bytes = b"") -> bytes:
    """Return where each block starts in the file and in the content, and then both sizes. `known` is its start."""
    table = array("Q", known or bytes(16))
    with open(path, "rb", buffering=0) as file:
        walk, size = Walk(file, table[-2]), os.fstat(file.fileno()).st_size
        walk.content = table[-1]
        while walk.offset < size:
            walk.step()
            table.extend((walk.offset, walk.content))
    return table.tobytes()


def stated_table(path: str) -> bytes | None:
    """Return the table that a .gzi file gives. It may be of another file."""
    with suppress(OSError, ValueError, OverflowError, InputError):
        numbers = np.frombuffer(Path(f"{path}.gzi").read_bytes(), "<i8")
        rows = np.append([0, 0], numbers[1:]).reshape(-1, 2)
        if (rows[1:] >= rows[:-1]).all() and rows[-1, 0] < os.path.getsize(path) and not rows[-1, 1] >> 48:
            return block_table(path, rows.tobytes())
    return None


class BgzfText:
    """It is sliced and searched as bytes are."""

    def __init__(self, path: str, data: mmap.mmap, table: bytes) -> None:
        self.table = table
        rows = memoryview(table).cast("Q")
        self._starts = rows[1::2]
        self._block = lru_cache(_KEPT_BLOCKS)(partial(_inflated, path, data, rows))

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, part: slice) -> bytes:
        start, end, _ = part.indices(len(self))
        return b"".join(block[max(start - at, 0) : end - at] for at, block in self._blocks(start, end))

    def find(self, byte: bytes, start: int, end: int) -> int:
        for at, block in self._blocks(start, min(end, len(self))):
            if (found := block.find(byte, max(start - at, 0), end - at)) >= 0:
                return at + found
        return -1

    def _blocks(self, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        number = bisect_right(self._starts, start) - 1
        while start < end:
            yield self._starts[number], self._block(number)
            number += 1
            start = self._starts[number]


def _inflated(path: str, data: mmap.mmap, rows: memoryview, number: int) -> bytes:
    offset, start, following, end = rows[2 * number : 2 * number + 4]
    with located(path):
        block = b"".join(inflate(memoryview(data)[offset:], 0, following - offset, offset, 1)[0])
        if len(block) != end - start:
            raise InputError(f"the BGZF block at byte {offset} has {len(block):,} bytes, and not {end - start:,}")
    return block
