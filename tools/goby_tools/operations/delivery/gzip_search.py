"""Finds how a gzip file was compressed, by compressing each member again and comparing every byte."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import deflate
from isal import isal_zlib

from goby_py.container.framing import pack_metadata
from goby_py.io import bgzf_blocks
from goby_py.io.bgzf_blocks import TRAILER
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.container_pb2 import GzipRecipe
from goby_tools.operations.delivery.deflaters import (
    DEFLATERS,
    FLUSHED,
    FLUSHED_END,
    MOST_HELD,
    PIECE,
    Deflater,
    deflated,
    deflating,
    is_available,
    pieces_of,
    trailer,
)

KEPT_PERCENT = 2
"""The share of a file that may be kept as it is, within the two bounds below."""
_LEAST_KEPT, _MOST_KEPT = 1 << 12, 1 << 25
_JOB_BYTES = 1 << 21
_MISSES_BEFORE_HASTE = 4
_SAMPLE, _SAMPLE_COMPARED = 1 << 19, 1 << 8
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_HINT_AT, _HINTED_LEVELS = 8, {b"\2": 9, b"\4": 1}
"""A gzip header says whether the slowest or the fastest level was used."""
_MOST_HEADER = 1 << 17
_GZIP, _NO_CONTENT = 31, b"\3\0" + bytes(8)


class NotReproducible(Exception):
    """Its text says why."""


class _Member(NamedTuple):
    start: int
    end: int
    header: bytes
    size: int
    content: bytes | None
    """None if it is too large to hold."""


_Found = tuple[_Member, Deflater | None]


def find_recipe(path: str, pipeline: Pipeline) -> bytes:
    with open(path, "rb") as file:
        descriptor = file.fileno()
        allowed = min(max(os.fstat(descriptor).st_size * KEPT_PERCENT // 100, _LEAST_KEPT), _MOST_KEPT)
        recipe, methods = GzipRecipe(), dict[tuple[bytes, Deflater], int]()
        for member, deflater in _search(descriptor, pipeline):
            recipe.sizes.append(member.size)
            if deflater is not None:
                header = member.header[:-2] + bytes(2) if is_block_header(member.header) else member.header
                recipe.choices.append(methods.setdefault((header, deflater), len(methods) + 1))
            elif (allowed := allowed - (member.end - member.start)) < 0 or member.content is None:
                raise NotReproducible(f"no deflate library here reproduces {100 - KEPT_PERCENT}% of it")
            else:
                recipe.choices.append(0)
                recipe.kept.append(os.pread(descriptor, member.end - member.start, member.start))
    for header, deflater in methods:
        if not is_header(header):
            raise NotReproducible("it has a gzip header that is not valid")
        recipe.methods.add(header=header, **deflater._asdict())
    return pack_metadata(recipe)


def is_header(header: bytes) -> bool:
    """Whether an empty member that starts so is one that zlib reads."""
    inflater = zlib.decompressobj(_GZIP)
    try:
        return not inflater.decompress(header + _NO_CONTENT, 1) and inflater.eof and not inflater.unused_data
    except zlib.error:
        return False


def is_block_header(header: bytes) -> bool:
    return len(header) == bgzf_blocks.HEADER_SIZE and bgzf_blocks.is_bgzf(header)


def _search(descriptor: int, pipeline: Pipeline) -> Iterator[_Found]:
    """Every job starts from the order that the first one left, so the choices do not depend on the cores."""
    hinted = _HINTED_LEVELS.get(os.pread(descriptor, 1, _HINT_AT))
    jobs, order = _in_jobs(_members(descriptor)), sorted(DEFLATERS, key=lambda own: own.level != hinted)
    yield from _match_all(descriptor, next(jobs, []), order)
    for found in pipeline.run(partial(_match_all, descriptor, members, order.copy()) for members in jobs):
        yield from found


def _in_jobs(members: Iterable[_Member]) -> Iterator[list[_Member]]:
    job, size = [], 0
    for member in members:
        job.append(member)
        if (size := size + member.size) >= _JOB_BYTES:
            yield job
            job, size = [], 0
    if job:
        yield job


def _match_all(descriptor: int, members: list[_Member], order: list[Deflater]) -> list[_Found]:
    """What succeeds moves to the front of `order`. After several misses in a row, only the front is tried."""
    found: list[_Found] = []
    misses = 0
    for member in members:
        tried = order if misses < _MISSES_BEFORE_HASTE else order[:2]
        deflater = next((own for own in tried if _reproduces(descriptor, member, own)), None)
        misses = misses + 1 if deflater is None else 0
        if deflater is not None:
            order.insert(0, order.pop(order.index(deflater)))
        found.append((member._replace(content=None if member.content is None else b""), deflater))
    return found


def _reproduces(descriptor: int, member: _Member, deflater: Deflater) -> bool:
    at, content = member.start + len(member.header), member.content
    if (deflater.library == "gzip" and is_block_header(member.header)) or not is_available(deflater, member.size):
        return False
    ending = os.pread(descriptor, len(FLUSHED_END), member.end - TRAILER.size - len(FLUSHED_END))
    if (ending == FLUSHED_END) != (deflater.library == FLUSHED):
        return False
    if deflater.library == "libdeflate" and content is not None and member.size > _SAMPLE:
        start = deflated(deflater, content[:_SAMPLE])[:_SAMPLE_COMPARED]
        if start != os.pread(descriptor, len(start), at):
            return False
    pieces, crc = _inflated(descriptor, at, lambda _: None) if content is None else pieces_of(content), 0
    with deflating(deflater) as stream:
        for piece in pieces:
            made, crc = stream.compress(piece), isal_zlib.crc32(piece, crc)
            if made != os.pread(descriptor, len(made), at):
                return False
            at += len(made)
        made = stream.flush() + trailer(crc, member.size)
    return at + len(made) == member.end and made == os.pread(descriptor, len(made), at)


def _members(descriptor: int) -> Iterator[_Member]:
    at, length = 0, os.fstat(descriptor).st_size
    while at < length:
        header = os.pread(descriptor, bgzf_blocks.HEADER_SIZE, at)
        try:
            member = _block(descriptor, at, header) if is_block_header(header) else _member(descriptor, at)
        except (zlib.error, deflate.DeflateError, ValueError):
            raise NotReproducible(f"there is no whole gzip member at byte {at:,}") from None
        yield member
        at = member.end


def _block(descriptor: int, at: int, header: bytes) -> _Member:
    size = int.from_bytes(header[-2:], "little") + 1
    content = bytes(deflate.gzip_decompress(os.pread(descriptor, size, at), bgzf_blocks.MOST_BLOCK))
    return _Member(at, at + size, header, len(content), content)


def _member(descriptor: int, at: int) -> _Member:
    header = _header(os.pread(descriptor, _MOST_HEADER, at))
    ends: list[int] = []
    held, size = [], 0
    for piece in _inflated(descriptor, at + len(header), ends.append):
        if (size := size + len(piece)) <= MOST_HELD:
            held.append(piece)
    return _Member(at, ends[0] + TRAILER.size, header, size, b"".join(held) if size <= MOST_HELD else None)


def _header(data: bytes) -> bytes:
    if len(data) < 10 or not data.startswith(b"\x1f\x8b\x08"):
        raise ValueError
    flags, end = data[3], 10
    if flags & _HAS_EXTRA:
        end += 2 + int.from_bytes(data[end : end + 2], "little")
    for flag in (_HAS_NAME, _HAS_COMMENT):
        end = data.index(0, end) + 1 if flags & flag else end
    return data[: end + 2 * bool(flags & _HAS_CRC)]


def _inflated(descriptor: int, at: int, note_end: Callable[[int], None]) -> Iterator[bytes]:
    """Yield the content of the deflate stream that starts here, in whole pieces, and then note where it ends."""
    inflater, piece, data = zlib.decompressobj(-15), b"", b""
    while not inflater.eof:
        if not data:
            data = os.pread(descriptor, PIECE, at)
            at += len(data)
        more = inflater.decompress(data, PIECE - len(piece))
        if not (data or more or inflater.eof):
            raise ValueError
        piece, data = piece + more, inflater.unconsumed_tail
        if len(piece) == PIECE or (piece and inflater.eof):
            yield piece
            piece = b""
    note_end(at - len(inflater.unused_data))
