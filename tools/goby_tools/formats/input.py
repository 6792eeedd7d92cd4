"""A foreign file or pipe, with its general compression undone."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Self

from goby_py.compression import decompressed, is_compressed, peek, read_blocks
from goby_py.container.storage import is_url, shown_name
from goby_py.errors import UsageError, located
from goby_py.pipeline import Pipeline
from goby_tools.formats import bgzf

PIPE = "-"
_SAMPLE = 1 << 16
_USUAL_RATIO = 4


class Input:
    def __init__(self, path: str, pipeline: Pipeline) -> None:
        if is_url(path):
            raise UsageError(f"{shown_name(path)}: only archives are read by URL: download this, or pipe it in as -")
        self.name = "standard input" if path == PIPE else path
        self.is_standard_input = path == PIPE
        self.position = 0
        """The stored bytes read so far."""
        with ExitStack() as exits, located(self.name):
            self._file = sys.stdin.buffer if path == PIPE else exits.enter_context(open(path, "rb"))
            status = os.fstat(self._file.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
            start, blocks = peek(self._stored_blocks(), bgzf.HEADER_SIZE)
            self._is_plain = not is_compressed(start)
            self.inflater = bgzf.Inflater(blocks, pipeline) if bgzf.is_bgzf(start) else None
            self.start, self.content = peek(self.inflater or decompressed(blocks), _SAMPLE)
            self._exits = exits.pop_all()

    def _stored_blocks(self) -> Iterator[bytes]:
        for block in read_blocks(self._file):
            self.position += len(block)
            yield block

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
