"""Inflates a BGZF file on the pool, a span of it at a time.

The caller does not look for the blocks. Each job guesses where the first one in its span starts, and the caller only
checks that the span before ended there. After a wrong guess or an error, it inflates that span again itself.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import BinaryIO, NamedTuple

from goby_py.errors import InputError
from goby_py.io.bgzf_blocks import MOST_BLOCK, inflate, likely_start
from goby_py.parallel.jobs import Portable, Resident
from goby_py.parallel.pieces import Bytes, Pieces
from goby_py.parallel.pipeline import Pipeline

# A span is sized to give about this much content. A job that finds four times as much leaves the rest.
_CONTENT_PER_JOB = 1 << 22
_MOST_BLOCKS = 4 * _CONTENT_PER_JOB // MOST_BLOCK
_LEAST_SPAN = 1 << 12
_FIRST_SPAN = 1 << 17


class _Span(NamedTuple):
    offset: int
    size: int
    read: Callable[[], Bytes]
    """Gives its bytes, and a block's worth of those after it."""


class _Inflated(NamedTuple):
    start: int
    end: int
    """Where its first block starts in the file, and where the block after its last does."""
    content: Pieces
    ends_empty: bool


class OpenFile(Resident):
    """A regular file, of which each job reads its own span."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def span(self, offset: int, size: int) -> _Span:
        size = min(size, os.fstat(self._file.fileno()).st_size - offset)
        return _Span(offset, size, partial(self._read, offset, size + MOST_BLOCK))

    def _read(self, offset: int, size: int) -> Bytes:
        parts = []
        while size > 0 and (part := os.pread(self._file.fileno(), size, offset)):
            parts.append(part)
            offset, size = offset + len(part), size - len(part)
        return Pieces(parts).joined()


class _Stream:
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        self._held = Pieces([])

    def span(self, offset: int, size: int) -> _Span:
        """Each span must follow the one before."""
        while len(self._held) < size + MOST_BLOCK and (piece := next(self._pieces, None)) is not None:
            self._held.parts += Pieces([piece]).parts
        data, size = self._held.between(0, size + MOST_BLOCK), min(size, len(self._held))
        self._held = self._held.between(size, len(self._held))
        return _Span(offset, size, data.joined)


def _inflate_from(span: _Span, data: memoryview, at: int) -> _Inflated:
    contents, end = inflate(data, at, span.size, span.offset, _MOST_BLOCKS)
    return _Inflated(span.offset + at, span.offset + end, Pieces(contents), bool(contents) and not contents[-1])


def _guess(span: _Span) -> _Inflated | None:
    data = span.read().data
    with suppress(InputError):
        if (at := likely_start(data)) is not None and at < span.size:
            return _inflate_from(span, data, at)
    return None


class Inflater:
    """Iterates over the content of a BGZF file. Afterwards `complete` says if it had its end marker."""

    def __init__(self, source: OpenFile | Iterable[bytes], pipeline: Pipeline, in_workers: bool = True) -> None:
        self._source = source if isinstance(source, OpenFile) else _Stream(source)
        self._pipeline, self._in_workers = pipeline, in_workers
        self._span_size = _FIRST_SPAN
        self.position = 0
        """Where the next block starts."""
        self.complete = False
        self.lends = False
        """Whether to yield views in place of bytes. A view of a worker's result reaches the next job with no copy."""

    def __iter__(self) -> Iterator[bytes]:
        # No job starts until more than the first span is asked for, which is often just for a header.
        first = self._source.span(0, _FIRST_SPAN)
        yield from self._rest_of(first, None)
        spans: deque[_Span] = deque()

        def jobs(offset: int) -> Iterator[Callable[[], _Inflated | None]]:
            while (span := self._source.span(offset, self._span_size)).size > 0:
                spans.append(span)
                offset += span.size
                yield (Portable if self._in_workers else partial)(_guess, span)

        # A part's memory is held until the last chunk in it is coded, so few workers get small parts.
        threads = self._pipeline.threads
        for guessed in self._pipeline.run(jobs(first.size), ahead=threads // 2 + 1, most_per_part=threads):
            yield from self._rest_of(spans.popleft(), guessed)

    def _rest_of(self, span: _Span, inflated: _Inflated | None) -> Iterator[bytes]:
        while self.position < span.offset + span.size:
            if inflated is None or inflated.start != self.position:
                inflated = _inflate_from(span, span.read().data, self.position - span.offset)
            content, stored = inflated.content.joined(), inflated.end - inflated.start
            self.position, self.complete = inflated.end, inflated.ends_empty
            self._span_size = min(max(stored * _CONTENT_PER_JOB // (len(content) + 1), _LEAST_SPAN), _CONTENT_PER_JOB)
            if len(content):
                yield content.data if self.lends else content.tobytes()  # type: ignore[misc]
