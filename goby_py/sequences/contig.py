"""One sequence of a reference."""

import hashlib
import mmap
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from goby_py.columns.strings import copy_ranges
from goby_py.errors import DamagedArchiveError
from goby_py.io.compression import BLOCK_SIZE
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of, ranges
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import in_worker
from goby_py.sequences.fasta_index import Kept, Survey

if TYPE_CHECKING:
    from goby_py.io.bgzf_text import BgzfText

# Bases past this many stay in a temporary file, so that a large genome is paged and not held.
IN_MEMORY = 1 << 27

UPPER = bytes(range(256)).upper()
NOT_BASES = bytes(range(33)) + bytes(range(127, 256))

Text: TypeAlias = "bytes | mmap.mmap | BgzfText"
Copy = Callable[[Bytes, Int64s, Int64s, Int64s], None]
"""As `Contig.copy`, for stretches that end within the sequence."""


class Contig:
    """One sequence of a reference. Its bases are read when first needed."""

    def __init__(
        self, name: str, read: Callable[[], Iterable[bytes]], size: int, spool: "Spool", kept: Kept | None = None
    ) -> None:
        """`read` gives `size` bytes, line ends included. With `kept`, it must raise if they have changed."""
        self.size = size
        self.share: Callable[[Iterable[bytes]], Bytes] | None = None
        """In a worker: what keeps the bases where the other workers find them."""
        self.name = name
        self.raw_pieces = read
        self._spool, self._kept = spool, kept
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
        if self._identity is None and self._kept is not None and (survey := self._kept.find()) is not None:
            self._identity = survey[:2]
        if self._identity is None:
            for _ in self.pieces():
                pass
            assert self._identity is not None
            if self._kept is not None:
                self._kept.keep(Survey(*self._identity))
        return self._identity

    @property
    def needs_room(self) -> bool:
        """Whether workers may come to hold its bases, and have no place yet to share them."""
        return self.share is None and self._bases is None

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
        self._copy(target, to, *clipped(starts, lengths, self.identity[0]))

    def between(self, start: int, end: int | None) -> bytes:
        start, end, _ = slice(start, end).indices(self.identity[0])
        bases = np.empty(max(end - start, 0), np.uint8)
        self.copy(bases, *np.array([[0], [start], [len(bases)]], np.int64))
        return bases.tobytes()

    def _copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        copy_ranges(target, to, self.bases, starts, lengths)


class JoinedContig(Contig):
    """Several sequences, end to end."""

    def __init__(self, parts: list[Contig], spool: "Spool", kept: Kept | None) -> None:
        def read() -> Iterator[bytes]:
            return (piece for part in parts for piece in part.raw_pieces())

        name = f"{parts[0].name} and {len(parts) - 1:,} more"
        super().__init__(name, read, sum(part.size for part in parts), spool, kept)
        self._parts = parts

    @cached_property
    def _bounds(self) -> Int64s:
        return offsets_of(np.array([part.identity[0] for part in self._parts], np.int64))

    def _copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        check_stretches(target, to, starts, lengths)
        bounds, ends = self._bounds, starts + lengths
        firsts = np.searchsorted(bounds, starts, "right") - 1
        counts = (np.searchsorted(bounds, ends) - firsts) * (lengths > 0)
        parts, rows = ranges(firsts, counts), np.arange(len(starts)).repeat(counts)
        low, high = np.maximum(starts[rows], bounds[parts]), np.minimum(ends[rows], bounds[parts + 1])
        places = to[rows] + low - starts[rows]
        for part, own in grouped(parts):
            self._parts[part].copy(target, places[own], low[own] - bounds[part], high[own] - low[own])


def clipped(starts: Int64s, lengths: Int64s, size: int) -> tuple[Int64s, Int64s]:
    starts = np.minimum(starts, size)
    return starts, np.minimum(lengths, size - starts)


def check_stretches(target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
    if len(starts) and (min(to.min(), starts.min(), lengths.min()) < 0 or (lengths > len(target) - to).any()):
        raise DamagedArchiveError("a string lies outside its column", "structure")


def grouped(keys: Int64s) -> Iterator[tuple[int, Int64s]]:
    """Yield each key with the rows that have it."""
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
        yield int(keys[rows[0]]), rows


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


def slices(text: Text, start: int, end: int) -> Iterator[bytes]:
    return (text[at : min(at + BLOCK_SIZE, end)] for at in range(start, end, BLOCK_SIZE))
