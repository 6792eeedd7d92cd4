"""Turns a file's content back into the file, by its recipe, and takes the digests of both."""

import hashlib
import io
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any, BinaryIO

import xxhash
from isal import isal_zlib

from goby_py.container.framing import unpack_metadata
from goby_py.errors import DamagedArchiveError
from goby_py.io import bgzf_blocks
from goby_py.parallel.pipeline import Pipeline, Stage
from goby_py.schemas.container_pb2 import GzipMethod, GzipRecipe, Original
from goby_tools.formats import bgzf
from goby_tools.operations.delivery.deflaters import (
    MOST_HELD,
    PIECE,
    USUAL,
    Deflater,
    deflated,
    deflating,
    is_available,
    trailer,
)
from goby_tools.operations.delivery.gzip_search import is_block_header, is_header

_JOB_BYTES = 1 << 21
_GZIP = 31

_Steps = Generator[int, bytes, None]
"""Yields how much content it needs next, and is sent that."""


class Rebuilder(io.RawIOBase):
    """Takes the content. Whatever the libraries here do, the file gets that content in valid gzip."""

    def __init__(self, file: BinaryIO | None, original: Original, pipeline: Pipeline) -> None:
        """With no file, only the digests are taken."""
        self._file, self._original = file, original
        self._content, self._md5 = xxhash.xxh3_128(), hashlib.md5(usedforsecurity=False)
        self._stage: Stage[bytes] = Stage(pipeline)
        self._waiting = bytearray()
        self._steps = self._follow(_parsed(original.recipe)) if original.recipe else None
        self._needed = next(self._steps, None) if self._steps else None

    def seekable(self) -> bool:
        """Writers ask this to learn whether a write can block."""
        return self._file is None or self._file.seekable()

    def write(self, data: Any) -> int:
        self._content.update(data)
        if self._steps is None:
            self._put([data])
            return len(data)
        self._waiting += memoryview(data)
        while (size := self._needed) is not None and size <= len(self._waiting):
            content = bytes(self._waiting[:size])
            del self._waiting[:size]
            try:
                self._needed = self._steps.send(content)
            except StopIteration:
                self._needed = None
        if self._needed is None and self._waiting:
            raise _misfit()
        return len(data)

    def finish(self) -> bool:
        """Return whether the file has its stored MD5, or has none stored."""
        self.write(b"")
        if self._needed is not None:
            raise _misfit()
        return self._original.md5 in (b"", self._md5.digest())

    @property
    def content_digest(self) -> bytes:
        return self._content.digest()

    def _put(self, parts: Iterable[bytes]) -> None:
        for part in parts:
            if self._original.md5:
                self._md5.update(part)
            if self._file is not None:
                self._file.write(part)

    def _follow(self, recipe: GzipRecipe) -> _Steps:
        kept, job, held = deque(recipe.kept), list[Callable[[], bytes]](), 0
        for size, choice in zip(recipe.sizes, recipe.choices, strict=True):
            if size <= MOST_HELD:
                content = yield size
                maker = partial(_made, recipe.methods[choice - 1]) if choice else partial(_kept, kept.popleft())
                job.append(partial(maker, content))
            if (held := held + size) >= _JOB_BYTES or size > MOST_HELD:
                self._put(self._stage.push(partial(_joined, job)))
                job, held = [], 0
            if size > MOST_HELD:
                self._put(self._stage.drain())
                yield from self._stream(recipe.methods[choice - 1], size)
        self._put(self._stage.push(partial(_joined, job)))
        self._put(self._stage.drain())

    def _stream(self, method: GzipMethod, size: int) -> _Steps:
        crc = 0
        self._put([method.header])
        with deflating(_deflater(method, size)) as stream:
            for at in range(0, size, PIECE):
                piece = yield min(PIECE, size - at)
                crc = isal_zlib.crc32(piece, crc)
                self._put([stream.compress(piece)])
            self._put([stream.flush(), trailer(crc, size)])


def _parsed(packed: bytes) -> GzipRecipe:
    recipe = unpack_metadata(packed, GzipRecipe)
    kept = [size for size, choice in zip(recipe.sizes, recipe.choices, strict=False) if not choice]
    is_whole = len(recipe.sizes) == len(recipe.choices) and len(kept) == len(recipe.kept)
    if not is_whole or max(recipe.choices, default=0) > len(recipe.methods) or max(kept, default=0) > MOST_HELD:
        raise _misfit()
    if not all(is_header(method.header) for method in recipe.methods):
        raise _misfit()
    return recipe


def _misfit() -> DamagedArchiveError:
    return DamagedArchiveError("the recipe of its gzip file does not fit: give --level to do without it", "index")


def _deflater(method: GzipMethod, size: int) -> Deflater:
    stated = Deflater(method.library, method.level, method.memory_level)
    return stated if is_available(stated, size) else USUAL


def _joined(makers: Iterable[Callable[[], bytes]]) -> bytes:
    return b"".join(make() for make in makers)


def _made(method: GzipMethod, content: bytes) -> bytes:
    header = method.header
    rest = deflated(_deflater(method, len(content)), content) + trailer(isal_zlib.crc32(content), len(content))
    if not is_block_header(header):
        return header + rest
    if (size := len(header) + len(rest)) > bgzf_blocks.MOST_BLOCK:
        return _as_blocks(content)
    return header[:-2] + (size - 1).to_bytes(2, "little") + rest


def _kept(member: bytes, content: bytes) -> bytes:
    """The records decide the content, so a member that holds any other is not used."""
    inflater = zlib.decompressobj(_GZIP)
    try:
        is_right = inflater.decompress(member, len(content) + 1) == content and inflater.eof
    except zlib.error:
        is_right = False
    return member if is_right else _as_blocks(content)


def _as_blocks(content: bytes) -> bytes:
    return b"".join(bgzf.compress(content, USUAL.level))
