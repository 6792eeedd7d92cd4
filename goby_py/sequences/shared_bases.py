"""The bases of a reference, held once for all worker processes."""

import fcntl
import mmap
import os
import weakref
from collections.abc import Iterable, Sequence
from itertools import accumulate

from goby_py.kernels.arrays import Bytes, as_bytes
from goby_py.parallel.mailboxes import nameless_file, write_at

_MARK = 8


class SharedBases:
    """A sparse file with room for each sequence. The first worker that needs one writes it, and then its length."""

    def __init__(self, sizes: Sequence[int], in_memory: bool) -> None:
        """`sizes` are at least the sequences' lengths."""
        self._starts = list(accumulate((size + _MARK for size in sizes), initial=0))
        self._file = nameless_file(in_memory)
        weakref.finalize(self, self._file.close).atexit = False
        os.ftruncate(self._file.fileno(), self._starts[-1])
        self._mapped = as_bytes(memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)))

    def bases(self, number: int, pieces: Iterable[bytes]) -> Bytes:
        descriptor, start = self._file.fileno(), self._starts[number]
        fcntl.lockf(descriptor, fcntl.LOCK_EX, 1, start)
        try:
            if not (end := int.from_bytes(os.pread(descriptor, _MARK, start), "little")):
                end = start + _MARK
                for piece in pieces:
                    write_at(descriptor, end, [as_bytes(piece)])
                    end += len(piece)
                write_at(descriptor, start, [as_bytes(end.to_bytes(_MARK, "little"))])
        finally:
            fcntl.lockf(descriptor, fcntl.LOCK_UN, 1, start)
        return self._mapped[start + _MARK : end]
