"""A file that is made of an archive's rendered chunks, and one program's reading of it."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from goby_py.errors import DamagedArchiveError, GobyError
from goby_py.kernels.arrays import Buffer
from goby_tools.files.decoded import Parts
from goby_tools.files.source import Source, once

_QUIET_SECONDS = 60
_said: dict[str, float] = {}


def report(error: Exception) -> None:
    """Log why a read failed. The kernel and programs try again, so a message is not repeated at once."""
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    else:
        message = str(error) if isinstance(error, GobyError) else repr(error)
    if time.monotonic() >= _said.get(message, 0):
        _said[message] = time.monotonic() + _QUIET_SECONDS
        logging.getLogger("goby_py").warning("%s", message)


class Layout(NamedTuple):
    """A file's pieces, in order."""

    head: bytes
    chunks: Sequence[int] = ()
    sizes: Sequence[int] = ()
    """What each of those chunks adds."""
    tail: bytes = b""

    @property
    def starts(self) -> list[int]:
        """Where the head, each chunk and the tail start, and where the file ends."""
        return list(accumulate([len(self.head), *self.sizes, len(self.tail)], initial=0))


class File(ABC):
    """Nothing is worked out until its size or its bytes are asked for."""

    def __init__(self, source: Source, number: int = 0) -> None:
        """`number` picks its part of each rendered chunk."""
        self.source, self._number = source, number

    @abstractmethod
    def lay_out(self) -> Layout: ...

    @once
    def layout(self) -> Layout:
        return self.lay_out()

    @once
    def starts(self) -> list[int]:
        return self.layout().starts

    @property
    def size(self) -> int:
        return self.starts()[-1]

    def within(self, piece: int, start: int, end: int) -> Iterable[Buffer]:
        """Return a range of one piece."""
        head, chunks, sizes, tail = self.layout()
        if not 0 < piece <= len(chunks):
            return [(tail if piece else head)[start:end]]
        chunk, size = chunks[piece - 1], sizes[piece - 1]
        found, buffers = self.cut(self.source.parts(chunk, size), start, min(end, size))
        if found != size:
            place = f"{self.source.reader.name}: chunk at byte {self.source.entries[chunk].offset}"
            raise DamagedArchiveError(f"{place}: expected {size:,} bytes from its records, found {found:,}")
        return buffers

    def cut(self, parts: Parts, start: int, end: int) -> tuple[int, Iterable[Buffer]]:
        """Return how many bytes a rendered chunk adds to the file, and a range of them."""
        part = parts.get(self._number)
        return (0, []) if part is None else (len(part), [part[start:end].data])


class IndexFile(File):
    """A small file that is made whole."""

    def __init__(self, source: Source, make: Callable[[], bytes]) -> None:
        super().__init__(source)
        self._make = make

    def lay_out(self) -> Layout:
        return Layout(self._make())


Folder = Mapping[str, "File | Folder"]


class Reading:
    """Safe to use from several threads. The longer it goes from chunk to chunk, the more are decoded ahead of it."""

    def __init__(self, file: File) -> None:
        self.file = file
        file.source.readings.add(self)
        self._piece = self._steps = 0
        self._lock = threading.Lock()

    def read(self, offset: int, size: int) -> bytes:
        """Return all the bytes asked for, but for those past the end, or raise."""
        starts, found = self.file.starts(), list[Buffer]()
        end = min(offset + size, starts[-1])
        while offset < end:
            number = bisect_right(starts, offset) - 1
            self._note(number)
            found += self.file.within(number, offset - starts[number], end - starts[number])
            offset = starts[number + 1]
        return b"".join(found)

    def _note(self, piece: int) -> None:
        _, chunks, sizes, _ = self.file.layout()
        with self._lock:
            # The kernel's requests may overtake each other, and its cache may answer for a chunk or two.
            if not 0 < piece <= len(chunks) or self._piece - 1 <= piece <= self._piece:
                return
            self._steps = self._steps + 1 if self._piece and 0 < piece - self._piece <= max(self._steps, 1) else 0
            self._piece, steps = piece, self._steps
        source = self.file.source
        if steps < 2:  # A small region may lie in two chunks.
            source.decoded.leave(self)
            return
        # Memory that is used again costs much less than new, and a lone reader will not be back.
        if len(source.readings) == 1 and piece > 2:
            source.decoded.drop((source.key, chunks[piece - 3]))
        depth = min(source.decoded.depth(self, sizes[piece - 1]), steps * steps)
        for number in range(piece - 1, min(piece + depth, len(chunks))):
            source.expect(chunks[number], sizes[number])

    def close(self) -> None:
        self.file.source.readings.discard(self)
        self.file.source.decoded.leave(self)
