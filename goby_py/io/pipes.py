"""Files that may give fewer bytes than were asked for, or wait for them, and names that stand for descriptors."""

import errno
import io
import os
import re
import select
import sys
from typing import BinaryIO

PIPE_READ = 1 << 16
_MOST_LINKS = 40
_SIGNAL_MILLISECONDS = 100

only_inherited = False
"""Set by a command. A name can then mean only a descriptor that it was started with, and none that it opened."""


def read_fully(file: BinaryIO, size: int) -> bytes:
    """Return `size` bytes, or all that are left.

    A buffered `read` goes back to waiting on a pipe without running the handler of a signal that came
    with the last bytes. So pipes get one system call at a time.
    """
    is_pipe = isinstance(file, io.BufferedReader | io.FileIO) and not file.seekable()
    read = getattr(file, "read1", file.read) if is_pipe else file.read
    may_be_buffered = not isinstance(file, io.FileIO)
    parts = []
    while size > 0:
        if is_pipe and not may_be_buffered:
            wait_for_bytes(file)
        wanted = min(size, PIPE_READ) if is_pipe else size
        if not (part := read(wanted)):
            break
        parts.append(part)
        size -= len(part)
        may_be_buffered = may_be_buffered and len(part) == wanted
    return b"".join(parts)


def wait_for_bytes(file: BinaryIO) -> None:
    """Wait in steps, since a signal that comes just before a system call, or to another thread, does not end it.

    A wake-up descriptor would do without the steps, but a process has only one, and it is not a library's to take.
    """
    if sys.platform == "darwin" or not hasattr(select, "poll"):  # There, `poll` can miss the end of a named pipe.
        return
    poll = select.poll()
    try:
        poll.register(file, select.POLLIN)
    except io.UnsupportedOperation:
        return
    while not poll.poll(_SIGNAL_MILLISECONDS):
        pass


def descriptor_named(path: str) -> int | None:
    """Return the descriptor of this process that a name such as /dev/stdout or /dev/fd/3 stands for, or links to."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if re.fullmatch("[0-9]{1,9}", name):
            own = re.escape(os.path.realpath("/proc/self"))
            if re.fullmatch(rf"/dev/fd|{own}(/task/\d+)?/fd", os.path.realpath(folder)):
                return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def duplicate(descriptor: int, name: str) -> int:
    """Unlike opening its name, this keeps the descriptor's place in its file, and works for a socket."""
    try:
        if only_inherited and not os.get_inheritable(descriptor):
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        return os.dup(descriptor)
    except OSError as error:
        error.filename = name
        raise


def may_block(file: object) -> bool:
    """Whether writing to it can wait without end, as on a full pipe."""
    return not (hasattr(file, "seekable") and file.seekable())
