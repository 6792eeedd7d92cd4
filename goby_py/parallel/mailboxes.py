"""Shared memory that carries jobs to workers and results back, so that only a few bytes pass through pipes.

It is a few sparse files with no name, which vanish however the processes end. Workers use system calls, or pages that
they have reserved in a few boxes. So a lack of room is an error and not a signal, and a worker's resident size does not
grow with their number.
"""

import io
import mmap
import os
import pickle
import sys
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from goby_py.limits import CALL_BYTES
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import Resident, Room, number_of, resident_numbered
from goby_py.parallel.pieces import Bytes, Pieces, write_gathered

_BOX_BYTES = 1 << 36
_ALIGNMENT = 64
# A smaller buffer costs less within the pickle than with a system call of its own.
_LEAST_APART = 1 << 13
_MAPPED_STEP = 1 << 24
_LARGE_JOB = 1 << 21
_ROOM_BYTES, _ROOMS_KEPT = 1 << 26, 6
_MADV_POPULATE_WRITE = 23


def nameless_file(in_memory: bool = True) -> IO[bytes]:
    if in_memory and hasattr(os, "memfd_create"):
        with suppress(OSError):  # A sandbox may forbid it.
            return open(os.memfd_create("goby-py"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


def write_at(descriptor: int, offset: int, parts: Sequence[Bytes]) -> None:
    def write(some: list[memoryview], done: int) -> int:
        if hasattr(os, "pwritev"):
            return os.pwritev(descriptor, some, offset + done)
        return os.pwrite(descriptor, some[0], offset + done)

    if views := [part.data for part in parts if len(part)]:
        write_gathered(write, views)


def read_at(descriptor: int, offset: int, target: Bytes) -> None:
    """Fill all of `target`."""
    rest = target.data
    while rest:
        if hasattr(os, "preadv"):
            count = os.preadv(descriptor, [rest[:CALL_BYTES]], offset)
        else:
            count = len(part := os.pread(descriptor, min(len(rest), CALL_BYTES), offset))
            rest[:count] = part
        if not count:
            raise OSError("it was cut short")
        rest, offset = rest[count:], offset + count


class NoRoomError(Exception):
    """A worker could not store its result. The job can be run again elsewhere."""


class Span(NamedTuple):
    box: int
    start: int
    size: int


class Letter(NamedTuple):
    """Where a pickled value lies."""

    box: int
    pickled: Span
    """The pickle, and with it the spans of each of its buffers."""
    end: int
    """Where the box is free from."""


class _Unread(Pieces):
    """Its job reads it from the box, so that a worker holds one job's bytes and not a whole part's."""

    def __init__(self, read: Callable[[], Bytes], size: int) -> None:
        self._read, self._size, self.origin = read, size, None

    def __len__(self) -> int:
        return self._size

    def __getattr__(self, name: str) -> Any:
        if name != "parts":
            raise AttributeError(name)
        self.parts = [self._read()]
        return self.parts

    def joined(self) -> Bytes:
        return self._read()


def _as_pieces(buffer: Bytes | Pieces) -> Pieces:
    return buffer if isinstance(buffer, Pieces) else Pieces([buffer])


class Packer(pickle.Pickler):
    """Pickles a value, keeping its large buffers apart and naming residents by number."""

    def __init__(self, value: object) -> None:
        self._file = io.BytesIO()
        self.buffers: list[list[Bytes]] = []
        self.in_pieces: set[int] = set()
        """The numbers of the buffers that are Pieces."""
        self.residents: set[int] = set()
        self._gathered: dict[int, tuple[pickle.PickleBuffer, Pieces]] = {}
        # The pickler gets no bound method, since a cycle would keep the buffers alive until the next collection.
        buffers, gathered, in_pieces = self.buffers, self._gathered, self.in_pieces

        def is_within(buffer: pickle.PickleBuffer) -> bool:
            if id(buffer) in gathered:
                in_pieces.add(len(buffers))
                buffers.append(gathered[id(buffer)][1].parts)
            elif buffer.raw().nbytes >= _LEAST_APART:
                buffers.append(Pieces([buffer.raw()]).parts)
            else:
                return True
            return False

        super().__init__(self._file, 5, buffer_callback=is_within)
        try:
            self.dump(value)
        except (TypeError, AttributeError) as error:
            raise pickle.PicklingError(str(error)) from error
        self.clear_memo()
        self.pickled = self._file.getvalue()
        self.size = len(self.pickled) + sum(len(part) for parts in buffers for part in parts)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Resident):
            self.residents.add(number := number_of(value))
            return resident_numbered, (number,)
        if isinstance(value, Pieces):
            marker = pickle.PickleBuffer(bytearray())
            self._gathered[id(marker)] = marker, value
            return _as_pieces, (marker,)
        if isinstance(value, memoryview):
            return memoryview, (pickle.PickleBuffer(value),)
        return NotImplemented


class Mailboxes:
    """The parent takes a box for each job, and the worker answers in the same one."""

    def __init__(self, files: int, most_lent: int) -> None:
        """Writers to one file wait for each other, so there should be about as many `files` as workers."""
        self._files = [nameless_file() for _ in range(files)]
        self._most_lent = most_lent
        self._free: dict[bool, list[int]] = {False: [], True: []}
        self._homes: list[list[int]] = []
        """By box: the list that it is in when it is free."""
        self._mapped: dict[int, mmap.mmap] = {}
        self._lent: dict[int, range] = {}
        """By box: the addresses of a result that still lies in it."""
        self._reserved: dict[int, int] = {}
        """In a worker, by box: how much of its mapping has pages."""
        self._lock = Lock()

    def take(self, packer: Packer) -> int:
        """A box keeps its pages, so the one that was freed last comes first.

        Large jobs tend to have small results and the reverse. They get different boxes, or all would grow large.
        """
        with self._lock:
            if home := self._free[packer.size >= _LARGE_JOB]:
                return home.pop()
            self._homes.append(home)
            return len(self._homes) - 1

    def free(self, box: int) -> None:
        self._lent.pop(box, None)
        self._homes[box].append(box)

    def _place(self, box: int) -> tuple[int, int]:
        row, column = divmod(box, len(self._files))
        return self._files[column].fileno(), row * _BOX_BYTES

    def post(self, packer: Packer, box: int, start: int = 0) -> Letter:
        """Bytes that already lie in a box stay there, so the value must be kept until the letter is read."""
        descriptor, base = self._place(box)

        def write(parts: list[Bytes]) -> Span:
            nonlocal start
            span = Span(box, start, sum(map(len, parts)))
            write_at(descriptor, base + start, parts)
            start += -span.size % _ALIGNMENT + span.size
            return span

        spans = [self._spans_of(parts) or [write(parts)] for parts in packer.buffers]
        return Letter(box, write(Pieces([pickle.dumps((packer.pickled, spans, packer.in_pieces))]).parts), start)

    def answer(self, letter: Letter, run: Callable[[Any, Room], object]) -> tuple[Letter, int]:
        """In a worker: post what `run` makes of a letter's value. Return where that is, and its size."""
        box, end = letter.box, letter.end
        self._lent.clear()

        def room(size: int) -> memoryview | None:
            nonlocal end
            if end + size > _ROOM_BYTES or (mapping := self._reserve(box, end + size)) is None:
                return None
            address = np.frombuffer(mapping, np.uint8).__array_interface__["data"][0]
            self._lent[box] = range(address, address + _ROOM_BYTES)
            start, end = end, end + size + -size % _ALIGNMENT
            return memoryview(mapping)[start : start + size]

        packer = Packer(run(self.read(letter), room))
        if packer.in_pieces:  # The parent expects each buffer in one place.
            self._lent.clear()
        try:
            return self.post(packer, box, end), packer.size
        except OSError as error:
            raise NoRoomError(error.strerror) from None

    def _reserve(self, box: int, size: int) -> mmap.mmap | None:
        if sys.platform != "linux":  # The advice's number is Linux's own.
            return None
        reserved = self._reserved.pop(box, 0)
        self._mapped = {
            kept: self._mapped[kept] for kept in [*self._reserved, box][-_ROOMS_KEPT:] if kept in self._mapped
        }
        self._reserved = {kept: done for kept, done in self._reserved.items() if kept in self._mapped}
        if (mapping := self._mapping(box, _ROOM_BYTES)) is None:
            return None
        if size > reserved:
            try:
                mapping.madvise(_MADV_POPULATE_WRITE, start := reserved - reserved % mmap.PAGESIZE, size - start)
            except OSError:  # There is no room, or the system is too old to say.
                return None
        self._reserved[box] = max(size, reserved)
        return mapping

    def _spans_of(self, parts: list[Bytes]) -> list[Span] | None:
        """Return where the parts lie, if all are within results that were lent."""
        lent, spans = list(self._lent.items()), list[Span]()
        for part in parts if lent else ():
            address = part.__array_interface__["data"][0]
            span = next((Span(box, address - own.start, len(part)) for box, own in lent if address in own), None)
            if span is None:
                return None
            if spans and (spans[-1].box, spans[-1].start + spans[-1].size) == span[:2]:
                span = spans[-1]._replace(size=spans.pop().size + span.size)
            spans.append(span)
        return spans or None

    def read(self, letter: Letter) -> Any:
        """Return a copy of the value, for as long as the letter's bytes stay where they are."""
        pickled, spans, in_pieces = pickle.loads(self._copy([letter.pickled]).data)
        buffers = (
            _Unread(partial(self._copy, own), sum(span.size for span in own))
            if number in in_pieces
            else self._copy(own)
            for number, own in enumerate(spans)
        )
        return pickle.loads(pickled, buffers=buffers)

    def _copy(self, spans: list[Span]) -> Bytes:
        data, at = np.empty(sum(span.size for span in spans), np.uint8), 0
        for box, start, size in spans:
            descriptor, base = self._place(box)
            read_at(descriptor, base + start, data[at : at + size])
            at += size
        return data

    def receive(self, letter: Letter) -> Any:
        """Return a worker's answer. Its arrays stay in the box, which is free again when the last of them goes."""
        box, end = letter.box, letter.pickled.start + letter.pickled.size
        pickled, spans, _ = pickle.loads(self._copy([letter.pickled]).data)
        # A program may keep every result, and each mapping holds a file descriptor.
        mapping = self._mapping(box, end) if spans and (box in self._mapped or box < self._most_lent) else None
        if mapping is None:
            buffers = list(map(self._copy, spans))
            self.free(box)
            return pickle.loads(pickled, buffers=buffers)
        whole = np.frombuffer(mapping, np.uint8, end)
        address = whole.__array_interface__["data"][0]
        self._lent[box] = range(address, address + end)
        weakref.finalize(whole, self.free, box).atexit = False
        return pickle.loads(pickled, buffers=[whole[start : start + size] for ((_, start, size),) in spans])

    def _mapping(self, box: int, size: int) -> mmap.mmap | None:
        if box not in self._mapped or len(self._mapped[box]) < size:
            (descriptor, base), size = self._place(box), -size % _MAPPED_STEP + size
            try:
                os.pwrite(descriptor, b"\0", base + _BOX_BYTES - 1)  # A mapping may not reach past the end.
                self._mapped[box] = mmap.mmap(descriptor, size, offset=base)
            except OSError:
                return None
        return self._mapped[box]

    def close(self) -> None:
        """Results that were lent stay valid."""
        self._mapped.clear()
        for file in self._files:
            file.close()
