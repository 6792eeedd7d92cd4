"""One sequence of a reference."""

import hashlib
import mmap
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from goby_py.columns.strings import copy_ranges
from goby_py.io.compression import BLOCK_SIZE
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import in_worker

# Bases past this many stay in a temporary file, so that a large genome is paged and not held.
IN_MEMORY = 1 << 27

UPPER = bytes(range(256)).upper()
NOT_BASES = bytes(range(33)) + bytes(range(127, 256))


class Contig:
    """One sequence of a reference. Its bases are read when first needed."""

    def __init__(self, name: str, read: Callable[[], Iterable[bytes]], size: int, spool: "Spool") -> None:
        """`read` gives `size` bytes, line ends included."""
        self.size = size
        self.share: Callable[[Iterable[bytes]], Bytes] | None = None
        """In a worker: what keeps the bases where the other workers find them."""
        self.name = name
        self.raw_pieces = read
        self._spool = spool
        self._identity: tuple[int, bytes] | None = None
        self._bases: Bytes | None = None
        self._lock = Lock()

    def pieces(self) -> Iterator[bytes]:
        """Yield the bases in upper case, and note their length and digest on the way."""
        digest, length = hashlib.md5(usedforsecurity=False), 0
        for piece in self.raw_pieces():
            piece = piece.translate(UPPER, NOT_BASES)
            length += len(piece)
            if self._identity is None:
                digest.update(piece)
            yield piece
        self._identity = self._identity or (length, digest.digest())

    @property
    def identity(self) -> tuple[int, bytes]:
        """The length and the MD5 digest."""
        while self._identity is None:
            for _ in self.pieces():
                pass
        return self._identity

    @property
    def bases(self) -> Bytes:
        with self._lock:
            if self._bases is None and self.share is not None and in_worker():
                with suppress(OSError):  # With no room there, each worker has a copy.
                    self._bases = self.share(self.pieces())
            if self._bases is None:
                self._bases = as_bytes(memoryview(self._spool.keep(self.pieces())))
            return self._bases

    def copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        """Copy `lengths[i]` bases from `starts[i]` to `to[i]`, for every i. Those past the end are left out."""
        size = self.identity[0]
        starts = np.minimum(starts, size)
        self._copy(target, to, starts, np.minimum(lengths, size - starts))

    def between(self, start: int, end: int | None) -> bytes:
        start, end, _ = slice(start, end).indices(self.identity[0])
        bases = np.empty(max(end - start, 0), np.uint8)
        self.copy(bases, *np.array([[0], [start], [len(bases)]], np.int64))
        return bases.tobytes()

    def _copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        copy_ranges(target, to, self.bases, starts, lengths)


class Spool:
    def __init__(self) -> None:
        self._room = IN_MEMORY

    def keep(self, pieces: Iterable[bytes]) -> bytes | mmap.mmap:
        held, pieces = [], iter(pieces)
        size = 0
        for piece in pieces:
            held.append(piece)
            size += len(piece)
            if size > max(self._room, BLOCK_SIZE):
                with tempfile.TemporaryFile() as file:
                    file.writelines(held)
                    file.writelines(pieces)
                    file.flush()
                    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._room -= size
        return b"".join(held)


def slices(text: bytes | mmap.mmap, start: int, end: int) -> Iterator[bytes]:
    return (text[at : min(at + BLOCK_SIZE, end)] for at in range(start, end, BLOCK_SIZE))
