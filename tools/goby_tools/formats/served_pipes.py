"""Serves each of several pipes on a thread of its own, so that the other side may take them in any order.

A pipe's backlog is bounded, which holds the quicker side back. Only while that would stall another pipe
does the backlog grow further, in a temporary file.
"""

import io
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any, BinaryIO, cast

from goby_py.io.pipes import PIPE_READ, wait_for_bytes

MEMORY = 1 << 25
"""What the backlogs of one set of pipes hold in memory, in all."""
_STALL_SECONDS = 0.1

Opener = AbstractContextManager[BinaryIO]
"""It opens its pipe only once it is entered."""


class _Backlog:
    """Bytes in order: the oldest in memory, and the rest in a file."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._held: deque[bytes] = deque()
        self._file: IO[bytes] | None = None
        self._taken_from_file = 0
        self.size = 0

    @property
    def is_full(self) -> bool:
        return self.size >= self._room

    def put(self, data: bytes) -> None:
        if self._file is None and not self.is_full:
            self._held.append(data)
        else:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.seek(0, io.SEEK_END)
            self._file.write(data)
        self.size += len(data)

    def take(self, most: int) -> bytes:
        if self._file is not None and not self._held:
            self._file.seek(self._taken_from_file)
            data = self._file.read(most)
            self._taken_from_file += len(data)
        else:
            data = self._held.popleft() if self._held else b""
            if len(data) > most:
                self._held.appendleft(data[most:])
                data = data[:most]
        self.size -= len(data)
        if not self.size:
            self.clear()
        return data

    def clear(self) -> None:
        self._held.clear()
        if self._file is not None:
            self._file.close()
        self._file, self._taken_from_file, self.size = None, 0, 0


class _Served(io.RawIOBase):
    """One of `pipes`, which share the condition `changed`. It guards all their state."""

    def __init__(self, opener: Opener, pipes: list[Any], count: int, changed: threading.Condition) -> None:
        self._opener, self._pipes, self._changed = opener, pipes, changed
        self._backlog = _Backlog(max(MEMORY // count, PIPE_READ))
        self._failure: BaseException | None = None
        self._is_done = False
        self._moved_at = time.monotonic()

    def run(self) -> None:
        try:
            with self._opener as file:
                self._serve(file)
        except BaseException as error:
            self._failure = error
        with self._changed:
            self._is_done = True
            self._changed.notify_all()

    def _serve(self, file: BinaryIO) -> None:
        raise NotImplementedError

    def _wait(self, is_ready: Callable[[], object]) -> None:
        while not is_ready():
            self._changed.wait(_STALL_SECONDS)

    @property
    def _is_stalled(self) -> bool:
        return time.monotonic() - self._moved_at > _STALL_SECONDS

    def close(self) -> None:
        with self._changed:
            super().close()
            self._backlog.clear()
            self._changed.notify_all()


class _Incoming(_Served):
    _is_awaited = False

    def readable(self) -> bool:
        return True

    def _serve(self, file: BinaryIO) -> None:
        read = getattr(file, "read1", file.read)
        while True:
            if isinstance(file, io.FileIO):
                wait_for_bytes(file)
            data = read(PIPE_READ)
            with self._changed:
                if self.closed or not data:
                    return
                self._backlog.put(data)
                self._changed.notify_all()
                self._wait(lambda: not self._backlog.is_full or any(pipe._starves for pipe in self._pipes))

    @property
    def _starves(self) -> bool:
        return self._is_awaited and self._is_stalled

    def read(self, size: int = -1, /) -> bytes:
        if size < 0:
            return self.readall()
        with self._changed:
            self._is_awaited, self._moved_at = True, time.monotonic()
            try:
                self._wait(lambda: self._backlog.size or self._is_done or self.closed)
            finally:
                self._is_awaited = False
            if self._failure is not None and not self._backlog.size:
                raise self._failure
            self._changed.notify_all()
            return self._backlog.take(size)


class _Outgoing(_Served):
    _has_ended = False

    def writable(self) -> bool:
        return True

    def _serve(self, file: BinaryIO) -> None:
        while True:
            with self._changed:
                self._wait(lambda: self._backlog.size or self._has_ended or self.closed)
                data, self._moved_at = self._backlog.take(PIPE_READ), time.monotonic()
                self._changed.notify_all()
            if not data:
                return
            file.write(data)
            file.flush()

    def _check(self) -> None:
        for pipe in self._pipes:
            if pipe._failure is not None:
                raise pipe._failure

    def _takes_more(self) -> bool:
        self._check()
        return not self._backlog.is_full or (self._is_stalled and any(not pipe._backlog.size for pipe in self._pipes))

    def write(self, data: Any, /) -> int:
        view = memoryview(data).cast("B")
        for start in range(0, len(view), PIPE_READ):
            with self._changed:
                self._wait(self._takes_more)
                self._backlog.put(bytes(view[start : start + PIPE_READ]))
                self._changed.notify_all()
        return len(view)

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def join(self) -> None:
        with self._changed:
            self._wait(lambda: self._is_done or any(pipe._failure for pipe in self._pipes))
        self._check()


@contextmanager
def _serving(kind: type[_Served], openers: Sequence[Opener]) -> Iterator[list[Any]]:
    changed = threading.Condition()
    pipes: list[_Served] = []
    pipes.extend(kind(opener, pipes, len(openers), changed) for opener in openers)
    try:
        for pipe in pipes:
            # A daemon, since nothing ends its wait for the other side to open the pipe.
            threading.Thread(target=pipe.run, daemon=True).start()
        yield pipes
    finally:
        for pipe in pipes:
            pipe.close()


def served_inputs(openers: Sequence[Opener]) -> AbstractContextManager[list[BinaryIO]]:
    return _serving(_Incoming, openers)


@contextmanager
def served_outputs(outputs: Sequence[Opener]) -> Iterator[list[BinaryIO]]:
    with _serving(_Outgoing, outputs) as pipes:
        yield cast(list[BinaryIO], pipes)
        # End all pipes before waiting for any: the reader may finish one before it opens the next.
        for pipe in pipes:
            pipe.end()
        for pipe in pipes:
            pipe.join()
