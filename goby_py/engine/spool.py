"""Batches put aside in a temporary file. It has no name, so it is gone however the processes end."""

import fcntl
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Self

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.descriptors.layout import Layout
from goby_py.kernels.arrays import AnyArray, Bytes
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import Resident
from goby_py.parallel.mailboxes import nameless_file, read_at, write_at

_ALIGNMENT = 8
_PADDING = np.zeros(_ALIGNMENT, np.uint8)


@dataclass(frozen=True)
class SpooledArray:
    """The job that reads an array back."""

    spool: "Spool"
    start: int
    items: int
    dtype: np.dtype[np.generic]

    @property
    def end(self) -> int:
        """Where the next array may start."""
        return self.start + (size := self.items * self.dtype.itemsize) + -size % _ALIGNMENT

    def __call__(self) -> AnyArray:
        return self.spool.read(self.start, self.start + self.items * self.dtype.itemsize).view(self.dtype)


@dataclass(frozen=True)
class SpooledBatch:
    """The job that reads a batch back."""

    layout: Layout
    records: int
    parts: dict[tuple[str, str], SpooledArray]
    """By the path of a column and the name of its part."""
    paths: tuple[str, ...]

    def __call__(self) -> Batch:
        parts: dict[str, dict[str, AnyArray]] = {path: {} for path in self.paths}
        for (path, name), get in self.parts.items():
            parts[path][name] = get()
        return Batch(self.layout, self.records, {path: Column(**own) for path, own in parts.items()})


class Spool(Resident):
    """Safe to use from several threads and workers."""

    def __init__(self, folder: str | None, in_memory: bool = False) -> None:
        folder = folder or tempfile.gettempdir()
        self._name = "shared memory" if in_memory else f"a temporary file in {folder} (choose another with --tmp-dir)"
        try:
            self._file = nameless_file() if in_memory else tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        except OSError as error:
            error.filename = folder
            raise
        self._size = nameless_file()  # Apart, since a cluster's file system may have no locks.
        self._close_files = weakref.finalize(self, _close, self._file, self._size)
        self._lock = Lock()
        self._mapped = (0, 0), np.zeros(0, np.uint8)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = self._name
            raise

    @property
    def size(self) -> int:
        """The bytes that have been put so far."""
        return int.from_bytes(os.pread(self._size.fileno(), 8, 0))

    def _reserve(self, size: int) -> int:
        with self._lock:
            fcntl.lockf(self._size, fcntl.LOCK_EX)
            try:
                os.pwrite(self._size.fileno(), ((start := self.size) + size).to_bytes(8), 0)
            finally:
                fcntl.lockf(self._size, fcntl.LOCK_UN)
        return start

    def put_arrays(self, arrays: Sequence[AnyArray]) -> list[SpooledArray]:
        """They lie side by side, each aligned for its type."""
        data = [np.ascontiguousarray(array).view(np.uint8) for array in arrays]
        padded = [part for own in data for part in (own, _PADDING[: -len(own) % _ALIGNMENT])]
        with self._named():
            write_at(self._file.fileno(), start := self._reserve(sum(map(len, padded))), padded)
        spooled = []
        for array in arrays:
            spooled.append(SpooledArray(self, start, len(array), array.dtype))
            start = spooled[-1].end
        return spooled

    def put_array(self, array: AnyArray) -> SpooledArray:
        return self.put_arrays([array])[0]

    def put(self, batch: Batch) -> SpooledBatch:
        columns = batch.columns.items()
        parts = {(path, name): part for path, own in columns for name, part in vars(own).items() if part is not None}
        spooled = dict(zip(parts, self.put_arrays(list(parts.values())), strict=True))
        return SpooledBatch(batch.layout, batch.count, spooled, tuple(batch.columns))

    def read(self, start: int, end: int) -> Bytes:
        data = np.empty(end - start, np.uint8)
        with self._named():
            read_at(self._file.fileno(), start, data)
        return data

    def mapped(self, start: int, end: int) -> Bytes:
        """Return a stretch with no copy. The last one stays mapped."""
        span, data = self._mapped
        if span != (start, end):
            first = start - start % mmap.ALLOCATIONGRANULARITY
            with self._named():
                mapping = mmap.mmap(self._file.fileno(), end - first, access=mmap.ACCESS_WRITE, offset=first)
            self._mapped = (start, end), (data := np.frombuffer(mapping, np.uint8, offset=start - first))
        return data

    def release(self, start: int, end: int) -> None:
        """Give back the whole pages of a stretch that is never read again, where the system can."""
        start, end = start + -start % mmap.PAGESIZE, end - end % mmap.PAGESIZE
        if start < end and not self._file.closed:
            with suppress(OSError, AttributeError), mmap.mmap(self._file.fileno(), end - start, offset=start) as pages:
                pages.madvise(mmap.MADV_REMOVE)

    def close(self) -> None:
        self._mapped = (0, 0), np.zeros(0, np.uint8)
        self._close_files()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _close(*files: IO[bytes]) -> None:
    for file in files:
        file.close()
