"""A foreign file or pipe, with its general compression undone."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, Self

from goby_py.errors import UsageError, located
from goby_py.io import bgzf_blocks
from goby_py.io.compression import decompressed, is_compressed, peek, read_blocks
from goby_py.io.pipes import descriptor_named, duplicate
from goby_py.io.storage import is_url, shown_name
from goby_py.parallel.pipeline import Pipeline
from goby_tools.formats.inflater import Inflater, OpenFile

PIPE = "-"
_SAMPLE = 1 << 16
_USUAL_RATIO = 4


def is_pipe(path: str, standard: int = 0) -> bool:
    """Whether reading or writing it can block. `standard` is the descriptor that - stands for."""
    with suppress(OSError, ValueError):
        mode = os.stat(standard if path == PIPE else path).st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)
    return False


def is_read_once(path: str) -> bool:
    """Whether opening it again would not give the same bytes, as with a descriptor that is part way into a file."""
    if path == PIPE or not os.path.isfile(path):
        return True
    descriptor = descriptor_named(path)
    return descriptor is not None and os.lseek(descriptor, 0, os.SEEK_CUR) > 0


def refuse_url(path: str) -> None:
    if is_url(path):
        raise UsageError(f"{shown_name(path)}: only archives are read by URL: download this, or pipe it in as -")


@contextmanager
def open_source(path: str) -> Iterator[BinaryIO]:
    """A pipe is unbuffered: a thread blocked in a read would hold the buffer's lock, and so block `close`."""
    if path == PIPE:
        yield sys.stdin.buffer
        return
    refuse_url(path)
    if os.path.isdir(path):
        raise UsageError(f"{path}: it is a folder, and this takes one file: name one of those in it")
    descriptor = descriptor_named(path) if is_read_once(path) else None
    with open(path if descriptor is None else duplicate(descriptor, path), "rb", 0 if is_pipe(path) else -1) as file:
        yield file


class Input:
    def __init__(self, path: str, pipeline: Pipeline, served: BinaryIO | None = None) -> None:
        """`served` gives the bytes of a pipe that is open already."""
        refuse_url(path)
        self.name = "standard input" if path == PIPE else path
        self.is_standard_input = path == PIPE
        self.is_read_once = is_read_once(path)
        self._pipeline, self._read = pipeline, 0
        self._is_plain = True
        self.inflater: Inflater | None = None
        with ExitStack() as exits, located(self.name):
            self._file = served or exits.enter_context(open_source(path))
            status = None if served else os.fstat(self._file.fileno())
            self.size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
            start, blocks = peek(self._stored_blocks(), bgzf_blocks.HEADER_SIZE)
            self._is_plain = not is_compressed(start)
            pipeline.expect(self.content_size or 0)
            is_file = self.size is not None and not self.is_read_once
            if bgzf_blocks.is_bgzf(start):
                self.inflater = Inflater(OpenFile(self._file) if is_file else blocks, pipeline)
            self.bgzf_path = path if is_file and self.inflater else None
            """Set if another machine could read any stretch of the content for itself."""
            self.start, self.content = peek(self.inflater or decompressed(blocks), _SAMPLE)
            self._exits = exits.pop_all()

    def _stored_blocks(self) -> Iterator[bytes]:
        for block in read_blocks(self._file):
            self._read += len(block)
            if self.size is None:
                self._pipeline.expect(len(block) * (1 if self._is_plain else _USUAL_RATIO))
            yield block

    @property
    def position(self) -> int:
        """The stored bytes read so far."""
        return max(self._read, self.inflater.position if self.inflater else 0)

    @property
    def content_size(self) -> int | None:
        """About how many bytes of content the file has. None for a pipe."""
        return None if self.size is None else self.size * (1 if self._is_plain else _USUAL_RATIO)

    def close(self) -> None:
        self._exits.close()
        self.start, self.content, self.inflater = b"", iter(()), None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
