"""Writes BGZF, the blocked gzip of BAM files."""

import struct

import deflate

from goby_py.io.bgzf_blocks import EMPTY_BLOCK, HEADER_SIZE, TRAILER
from goby_py.kernels.arrays import Buffer

END_MARKER = EMPTY_BLOCK
_FIXED_HEADER = EMPTY_BLOCK[:16]
_STORED_START = struct.Struct("<BHH")
_MOST_DATA = 0xFF00


def compress(data: Buffer, level: int) -> list[Buffer]:
    """Return the pieces of the blocks that hold `data`. Level 0 stores it."""
    view, trailer = memoryview(data), b""
    pieces: list[Buffer] = []
    for at in range(0, len(view), _MOST_DATA):
        part = view[at : at + _MOST_DATA]
        body: Buffer = part
        start = _STORED_START.pack(1, len(part), len(part) ^ 0xFFFF)
        if level and len(deflated := deflate.deflate_compress(part, level)) < len(start) + len(part):
            start, body = b"", deflated
        size = HEADER_SIZE + len(start) + len(body) + TRAILER.size
        pieces += [trailer + _FIXED_HEADER + (size - 1).to_bytes(2, "little") + start, body]
        trailer = TRAILER.pack(deflate.crc32(part), len(part))
    return [*pieces, trailer] if pieces else []
