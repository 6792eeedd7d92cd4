"""Bytes that are kept for long and read at random: in memory up to a bound, and past it in a mapped temporary file."""

import mmap
import os
import tempfile
import weakref
from typing import Self

from goby_py.kernels.arrays import Buffer, as_bytes
from goby_py.parallel.forking import Lock, after_fork
from goby_py.sequences.mapped_contig import let_go

SHARE_OF_MEMORY = 3
_LEAST_SHELVED = (1 << 20) + 1
"""A smaller shared chunk may be sent to a worker, and a view cannot be."""
_FILE_BYTES = 1 << 28


class _Mapping(mmap.mmap):
    pass


class Shelf:
    """Safe to use from several threads."""

    def __init__(self, memory: int, folder: str | None = None) -> None:
        self._memory, self._folder = memory, folder
        self._lock = Lock()
        self._leave_file()
        after_fork(self, Shelf._leave_file)

    @classmethod
    def within(cls, memory: int, folder: str | None = None) -> Self:
        """Return the shelf of a job that has this much working memory in all."""
        return cls(memory // SHARE_OF_MEMORY, folder)

    def _leave_file(self) -> None:
        self._free = memoryview(b"")

    def keep(self, data: Buffer) -> Buffer:
        """Return `data` itself, or a view of a copy on disk."""
        with self._lock:
            if len(data) <= self._memory or len(data) < _LEAST_SHELVED:
                self._memory -= len(data)
                return data
            from goby_py.parallel.mailboxes import write_at

            try:
                if len(self._free) < len(data):
                    self._start_file(max(len(data), _FILE_BYTES))
                write_at(self._file.fileno(), self._file_bytes - len(self._free), [as_bytes(data)])
            except OSError as error:
                folder = self._folder or tempfile.gettempdir()
                error.filename = f"a temporary file in {folder} (choose another with --tmp-dir, or give more --memory)"
                raise
            kept, self._free = self._free[: len(data)], self._free[len(data) :]
            return kept

    def _start_file(self, size: int) -> None:
        """It is sparse, and lives as long as a view of it does."""
        self._file, self._file_bytes = tempfile.TemporaryFile(buffering=0, dir=self._folder), size  # noqa: SIM115
        os.ftruncate(self._file.fileno(), size)
        self._free = memoryview(mapping := _Mapping(self._file.fileno(), size, access=mmap.ACCESS_READ))
        weakref.finalize(mapping, self._file.close)


def is_shelved(data: Buffer) -> bool:
    return isinstance(data, memoryview) and isinstance(data.obj, _Mapping)


def put_back(data: Buffer) -> None:
    """After a use of what `keep` returned, or of a slice of it: take its pages out of the process's memory."""
    if isinstance(data, memoryview) and isinstance(data.obj, _Mapping):
        start = as_bytes(data).ctypes.data - as_bytes(memoryview(data.obj)).ctypes.data
        # A fault maps the pages around it too.
        let_go(data.obj, max(start - _LEAST_SHELVED, 0), start + len(data) + _LEAST_SHELVED)
