"""Bytes that lie in several buffers, and reach a job as one."""

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from goby_py.limits import CALL_BYTES

Bytes = NDArray[np.uint8]

_MOST_AT_ONCE = 1024


def write_gathered(write: Callable[[list[memoryview], int], int], views: Iterable[memoryview]) -> None:
    """`write` is given some views and the bytes written so far. Like `writev`, it may take only a part."""
    rest, done = list(views), 0
    size = sum(map(len, rest))
    while True:
        some = rest[:_MOST_AT_ONCE] if size - done <= CALL_BYTES else _first_bytes(rest[:_MOST_AT_ONCE], CALL_BYTES)
        if (done := done + (written := write(some, done))) >= size:
            return
        whole = 0
        while written >= len(rest[whole]):
            written, whole = written - len(rest[whole]), whole + 1
        del rest[:whole]
        rest[0] = rest[0][written:]


def _first_bytes(views: list[memoryview], size: int) -> list[memoryview]:
    starts = accumulate(map(len, views), initial=0)
    return [view[: size - start] for view, start in zip(views, starts, strict=False) if start < size]


class Origin(NamedTuple):
    """A stretch of a BGZF file's content."""

    path: str
    start: int


class Pieces:
    """Sending them to another process joins them on the way, so they are not copied twice."""

    def __init__(self, parts: Iterable[bytes | bytearray | memoryview | Bytes], origin: Origin | None = None) -> None:
        """With an `origin`, a worker on another machine reads the bytes for itself."""
        self.parts = [part if isinstance(part, np.ndarray) else np.frombuffer(part, np.uint8) for part in parts]
        self.origin = origin

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def between(self, start: int, end: int, origin: Origin | None = None) -> "Pieces":
        """Return a stretch of the bytes, with no copy."""
        parts = []
        for part in self.parts:
            if start < len(part) and end > 0:
                parts.append(part[max(start, 0) : end])
            start, end = start - len(part), end - len(part)
        return Pieces(parts, origin)

    def joined(self) -> Bytes:
        return self.parts[0] if len(self.parts) == 1 else np.concatenate([np.zeros(0, np.uint8), *self.parts])

    def __reduce__(self) -> tuple[Any, ...]:
        return Pieces, ([self.joined()],)
