"""Reads from files that may give fewer bytes than were asked for, or wait for them."""

import io
from typing import BinaryIO

_PIPE_READ = 1 << 16


def read_fully(file: BinaryIO, size: int) -> bytes:
    """Return `size` bytes, or all that are left.

    A buffered `read` goes back to waiting on a pipe without running the handler of a signal that came
    with the last bytes. So pipes get one system call at a time.
    """
    pipe = file if isinstance(file, io.BufferedReader) and not file.seekable() else None
    parts = []
    while size > 0 and (part := file.read(size) if pipe is None else pipe.read1(min(size, _PIPE_READ))):
        parts.append(part)
        size -= len(part)
    return b"".join(parts)
